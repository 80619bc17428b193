"""The Bayes factor for including each predictor in each equation."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.selected_terms import by_predictor


def inclusion_bayes_factors(
    structure: Structure, draws: Draws, known: Floats | None, prior: Any, as_text: bool
) -> pd.DataFrame:
    """Return what ``Results.inclusion_bayes_factors`` does; ``known`` is the fit's own prior."""
    if prior is not None and not (np.ndim(prior) == 0 and 0 < prior < 1):
        raise ValueError(f"prior must be one probability, such as 0.5, not {prior!r}.")
    if prior is not None and known is not None:
        raise ValueError(
            "This fit knows the prior that it was sampled under, and its Bayes factors do not "
            "depend on that choice. Leave prior out."
        )
    counts = draws.included.sum(axis=0)
    if prior is None and known is None and counts.size:
        raise ValueError(
            "This fit does not know its prior inclusion probabilities, since its file has a format "
            "before 13, or their hyperprior is improper. Pass the probability that it was sampled "
            "under, as in prior=0.5, which is the default of Priors."
        )
    chance = np.broadcast_to(prior or (0.5 if known is None else known), counts.shape)
    n_draws, is_bound = len(draws), np.isin(counts, [0, len(draws)])
    # At a bound, it is as if one more draw had gone the other way.
    odds = np.maximum(counts, 1) / np.maximum(n_draws - counts, 1)
    table = by_predictor(structure, odds * (1 - chance) / chance, np.nan)
    sides = by_predictor(structure, np.where(is_bound, np.sign(counts - 0.5), 0.0), np.nan)
    if as_text:
        numbers = table.map(lambda own: f"{own:,.0f}" if own >= 100 else f"{own:.3g}")
        signs = sides.map(lambda side: {1: "> ", -1: "< "}.get(side, ""))
        return (signs + numbers).where(table.notna(), "")
    for name, side in (("at_least", 1), ("at_most", -1)):
        places = np.argwhere(sides.to_numpy() == side)
        table.attrs[name] = [(table.index[row], table.columns[column]) for row, column in places]
    return table
