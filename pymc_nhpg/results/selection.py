"""Which predictors the draws include: one by one, and as whole models."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_nhpg.data.design import own_terms
from pymc_nhpg.data.tables.table import column_names
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools
from pymc_nhpg.results.draws import Draws

# With fewer, the ends of a 90% interval rest on under five draws each.
MIN_MODEL_DRAWS = 100


class Selection(NamedTuple):
    """One model: the terms in each equation. `NHHMM.restrict` takes it.

    With several responses, ``mean`` maps each to its columns.
    """

    mean: Any
    transition: tuple[Any, ...]


class SelectionWithVariance(NamedTuple):
    """The same for a model that has a variance equation."""

    mean: Any
    transition: tuple[Any, ...]
    variance: tuple[Any, ...]


AnySelection = Selection | SelectionWithVariance


def inclusion_probabilities(structure: Structure, draws: Draws) -> pd.DataFrame:
    """Return the share of draws that include each predictor in each equation."""
    predictors = structure.design.predictors
    shares, result = iter(draws.included.mean(axis=0)), {}
    for equation, offered, candidates in _equations(structure):
        known = dict.fromkeys(offered, 1.0) | {column: next(shares) for column in candidates}
        result[equation] = [known.get(column, np.nan) for column in predictors]
    index = pd.Index(list(predictors.values()), name="predictor", tupleize_cols=False)
    return pd.DataFrame(result, index=index, dtype=float)


def model_probabilities(structure: Structure, draws: Draws) -> pd.DataFrame:
    """Return the visited models, most probable first."""
    models, counts = _visited(draws)
    frame = pd.DataFrame([_selection(structure, model) for model in models])
    return frame.assign(probability=counts / len(draws), draws=counts)


def chosen_model(structure: Structure, draws: Draws, using: str) -> AnySelection:
    """Return the median or the most probable model."""
    return _selection(structure, _chosen_indicators(draws, using))


def draws_for(structure: Structure, draws: Draws, using: str) -> tuple[Draws, tuple[str, ...]]:
    """Return the draws behind one way of predicting, and the columns of X that they use."""
    design = structure.design
    if using == "average":
        return draws, design.used_columns
    if using not in ("median", "most_probable"):
        raise ValueError(f"using must be 'average', 'median' or 'most_probable', not {using!r}.")
    indicators = _chosen_indicators(draws, using)
    matches = (draws.included == indicators).all(axis=1)
    if matches.sum() < min(MIN_MODEL_DRAWS, len(draws)):
        raise ValueError(
            f"Only {matches.sum()} of {len(draws):,} draws visit the {using.replace('_', ' ')} "
            f"model, and a forecast needs {MIN_MODEL_DRAWS}. Sample that model alone: in a new "
            f"pm.Model(), call hmm.restrict(results.{using}_model()) and then pm.sample(). "
            "Or forecast with using='average'."
        )
    selection = _selection(structure, indicators)
    means = selection.mean.values() if structure.responses else [selection.mean]
    names = {name for own in (*means, *selection[1:]) for name in column_names(own)}
    pooled = draws.pooled(matches)
    # A continuous spike, as in BASAD, leaves an excluded column a small coefficient.
    for terms, coef in (
        (design.owners("mean"), pooled.mean_coef),
        (design.owners("transition"), pooled.transition_coef),
    ):
        names |= {terms[at] for at in np.flatnonzero(coef.reshape(-1, len(terms)).any(axis=0))}
    return pooled, design.sources(names - set(own_terms(design.ar, structure.responses)))


def _equations(structure: Structure) -> list[tuple[Any, tuple[str, ...], tuple[str, ...]]]:
    """Return the name of each equation's column in a table, its columns, and its candidates."""
    design, responses = structure.design, structure.responses
    moving = design.transition_columns if structure.n_states > 1 else ()
    offered = structure.is_offered.reshape(design.n_responses, -1)
    offered = offered[:, np.unique(design.first_columns("mean"))[1 + design.n_lags :]]
    names = [("mean", name) for name in responses] if responses else ["mean"]
    return [
        *(
            (name, tuple(compress(design.mean_columns, own)), structure.mean_candidates)
            for name, own in zip(names, offered, strict=True)
        ),
        (
            ("transition", "") if responses else "transition",
            moving,
            structure.transition_candidates,
        ),
        *[("variance", design.offered("variance"), structure.candidates("variance"))]
        * bool(design.variance_terms),
    ]


def _visited(draws: Draws) -> tuple[Bools, np.ndarray]:
    """Return the distinct models and their counts; of two equally common, the smaller is first."""
    models, counts = np.unique(draws.included, axis=0, return_counts=True)
    order = np.lexsort([models.sum(axis=1), -counts])
    return models[order], counts[order]


def _chosen_indicators(draws: Draws, using: str) -> Bools:
    return draws.included.mean(axis=0) >= 0.5 if using == "median" else _visited(draws)[0][0]


def _selection(structure: Structure, indicators: Bools) -> AnySelection:
    labels, flags = structure.design.predictors, iter(indicators.tolist())
    parts = []
    for _, offered, candidates in _equations(structure):
        dropped = {column for column in candidates if not next(flags)}
        parts.append(tuple(labels[column] for column in offered if column not in dropped))
    if structure.design.variance_terms:
        return SelectionWithVariance(*parts)
    *means, transition = parts
    responses = structure.responses
    return Selection(
        dict(zip(responses, means, strict=True)) if responses else means[0], transition
    )
