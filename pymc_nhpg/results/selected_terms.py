"""Which predictors the draws include: one by one, and as whole models."""

import functools
from collections import namedtuple
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.model.equation import Equation
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools
from pymc_nhpg.results.parameter_draws import Draws

# With fewer, the ends of a 90% interval rest on under five draws each.
MIN_MODEL_DRAWS = 100


class Selection(tuple):
    """One model: a named tuple of the terms in each of its equations. `NHHMM.restrict` takes it.

    With several responses, ``mean`` maps each to its columns.
    """

    _fields: tuple[str, ...]

    def __reduce__(self) -> tuple:
        return _named_selection, (dict(zip(self._fields, self, strict=True)),)


@functools.cache
def _selection_type(equations: tuple[str, ...]) -> type:
    name = "With".join(["Selection", *(equation.title() for equation in equations[2:])])
    return type(name, (namedtuple(name, equations), Selection), {"__doc__": Selection.__doc__})


def _named_selection(terms: dict[str, Any]) -> Selection:
    return _selection_type(tuple(terms))(**terms)


def inclusion_probabilities(structure: Structure, draws: Draws) -> pd.DataFrame:
    """Return the share of draws that include each predictor in each equation."""
    return by_predictor(structure, draws.included.mean(axis=0), 1.0)


def by_predictor(structure: Structure, values: np.ndarray, if_kept: float) -> pd.DataFrame:
    """Lay out a value for each indicator by predictor and equation; NaN where none is offered."""
    predictors, each, result = structure.design.predictors, iter(values), {}
    for equation, response, offered in _offered(structure):
        drawn = {term: next(each) for term in equation.candidates}
        key = (equation.name, response) if structure.layout.names else equation.name
        known = {term: drawn.get(term, if_kept) for term in (*offered, *equation.terms.own)}
        result[key] = [known.get(column, np.nan) for column in predictors]
    index = pd.Index(list(predictors.values()), name="predictor", tupleize_cols=False)
    return pd.DataFrame(result, index=index, dtype=float)


def model_probabilities(structure: Structure, draws: Draws) -> pd.DataFrame:
    """Return the visited models, most probable first."""
    models, counts = _visited(draws)
    frame = pd.DataFrame([_selection(structure, model) for model in models])
    return frame.assign(probability=counts / len(draws), draws=counts)


def chosen_model(structure: Structure, draws: Draws, using: str) -> Selection:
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
    pooled = draws.pooled(matches)
    names = {term for _, _, kept in _kept(structure, indicators) for term in kept}
    # A continuous spike, as in BASAD, leaves an excluded column a small coefficient.
    for equation in structure.present:
        terms, coef = equation.terms, pooled.coef[equation.name]
        moved = compress(terms.owners, coef.reshape(-1, len(terms.owners)).any(axis=0))
        names |= set(moved) - set(terms.own)
    return pooled, tuple(c for c in design.sources(names) if c in design.used_columns)


def _offered(structure: Structure) -> Iterator[tuple[Equation, str, list[str]]]:
    """Yield the terms that each equation offers: to each of several responses, or else to ""."""
    for equation in structure.equations.values():
        offered = equation.terms.offered if equation.n_rows else ()
        for r, response in zip(equation.layout.firsts, equation.layout.levels, strict=True):
            without = equation.excluded[r] if equation.excluded else ()
            if offered or equation.kind.is_main:
                yield equation, response, [term for term in offered if term not in without]


def _kept(structure: Structure, indicators: Bools) -> Iterator[tuple[Equation, str, list[str]]]:
    """Yield the same, less the terms that these indicators drop."""
    flags = iter(indicators.tolist())
    for equation, response, offered in _offered(structure):
        dropped = {term for term in equation.candidates if not next(flags)}
        yield equation, response, [term for term in offered if term not in dropped]


def _visited(draws: Draws) -> tuple[Bools, np.ndarray]:
    """Return the distinct models and their counts; of two equally common, the smaller is first."""
    models, counts = np.unique(draws.included, axis=0, return_counts=True)
    order = np.lexsort([models.sum(axis=1), -counts])
    return models[order], counts[order]


def _chosen_indicators(draws: Draws, using: str) -> Bools:
    return draws.included.mean(axis=0) >= 0.5 if using == "median" else _visited(draws)[0][0]


def _selection(structure: Structure, indicators: Bools) -> Selection:
    labels, parts = structure.design.predictors, dict[str, Any]()
    for equation, response, kept in _kept(structure, indicators):
        own = tuple(labels[term] for term in kept)
        several = equation.layout.names
        parts[equation.name] = parts.get(equation.name, {}) | {response: own} if several else own
    return _named_selection(parts)
