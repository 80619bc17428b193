"""Moving single rows of correlated responses to another state, while both regressions follow.

A vector autoregression bends to fit an unusual row, and so keeps it: given the parameters, the row
never changes its state. A row is unusual in its responses or in its columns, and each has a move.
"""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.sampler.marginal.collapsed_flips import flip_collapsed
from pymc_nhpg.sampler.marginal.completed_rows import complete_rows
from pymc_nhpg.sampler.marginal.conjugate_flips import flip_conjugate
from pymc_nhpg.sampler.target.auxiliary_positions import FIXED_SCALE
from pymc_nhpg.sampler.target.target import Draw, Target

# A row of this leverage is about as likely as not to be offered a collapsed flip. That costs the
# cube of its rows and of its columns, so it takes so many of each at most.
_HIGH_LEVERAGE, _MOST_COLLAPSED = 0.15, 8


def has_state_flips(target: Target) -> bool:
    """Tell whether all responses have a covariance matrix by state, and some row can bend it."""
    if not 1 < target.n_responses == len(target.emission.block) or target.expansion:
        return False
    at = target.layout.parameter_at
    return bool(at[0, 0] != at[-1, 0] and target.pooled_fit.influence.max() > 1)


def flip_states(target: Target, draw: Draw, rng: np.random.Generator) -> int:
    """Draw the path, and offer influential rows another state; return how many took it."""
    target.draw_states(draw, rng)
    at = target.layout.at[MEAN].reshape(target.n_states, target.n_responses, -1)
    follows = draw.included[target.layout.term_of[at]] & (target.prior.scale[at] > FIXED_SCALE)
    free, fit = (follows & (at[0] != at[1])).all(axis=(0, 1)), target.pooled_fit
    rows = np.flatnonzero(rng.random(target.n_rows) < 3 * fit.influence)
    moved = flip_conjugate(target, draw, rng, complete_rows(target, draw, free, rng), rows)

    claim = (fit.leverage / _HIGH_LEVERAGE) ** 4 / rng.standard_exponential(target.n_rows)
    rows = np.argsort(-claim, kind="stable")[: min(np.count_nonzero(claim > 1), _MOST_COLLAPSED)]
    if rows.size and free.any():
        extremity = np.where(free, fit.extremity[rows].max(axis=0), -1.0)
        free[np.argsort(-extremity, kind="stable")[_MOST_COLLAPSED:]] = False
        moved += flip_collapsed(target, draw, rng, complete_rows(target, draw, free, rng), rows)
    return moved
