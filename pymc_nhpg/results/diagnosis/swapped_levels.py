"""Groups in which the states' means lie the other way round than in the others."""

import itertools

import numpy as np

from pymc_nhpg.data.messages import listing
from pymc_nhpg.results.parameter_draws import Draws

_MOST_DRAWS, _SURE = 500, 0.95


def swapped_levels(draws: Draws) -> str | None:
    """Name the levels whose intercepts surely reverse two states, where most keep them in order."""
    if (effects := draws.effects.get("mean")) is None:
        return None
    layout, rows, step = effects.layout, draws.rows, 1 + len(draws) // _MOST_DRAWS
    shape = layout.source.shape
    usual = draws.coef["mean"][::step] @ rows.columns["mean"][:, rows.observed].mean(axis=1)
    means = usual.reshape(-1, *shape[:2], 1) + effects.values[::step].reshape(-1, *shape)
    for n, term in enumerate(layout.terms):
        for i, j in itertools.permutations(range(shape[0] * term.name.startswith("1|")), 2):
            in_order = np.mean((means[:, j, 0] > means[:, i, 0])[:, layout.term_of == n], axis=0)
            is_reversed = in_order < 1 - _SURE
            if 0 < is_reversed.sum() < np.sum(in_order > _SURE):
                return (
                    f"Under {term.name!r}, state {j} has a higher mean than state {i} in most "
                    f"groups, and a lower one in {listing(term.levels[is_reversed])}. If the "
                    f"states are to stand for levels, pass shared=[{term.name!r}], which moves "
                    "all states of a group together."
                )
    return None
