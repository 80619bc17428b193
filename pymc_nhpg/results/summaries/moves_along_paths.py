"""The law of each row's move, under one draw and a path of states that goes with it."""

import numpy as np
from scipy import special

from pymc_nhpg.data.terms.time_in_state import times_in_state
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.results.parameter_draws import Draws


def leaves_state(path: Ints, entered: Bools, n_states: int) -> Bools:
    """Tell at (state, row) whether the move into that row starts from that state."""
    return (np.roll(path, 1) == np.arange(n_states)[:, None]) & entered


def logits_along(draws: Draws, draw: int, path: Ints) -> Floats:
    """Return the log-odds of all moves, (moves, T), at the path's times in state."""
    logits, expansion = draws.predictors("transition", draw), draws.expansion
    if expansion and expansion.age_column:
        ages = times_in_state(path, ~draws.rows.entered, expansion.n_ages)
        logits += np.outer(draws.coef["transition"][draw, :, expansion.age_column], np.log(ages))
    return logits


def move_chances(logits: Floats, n_states: int) -> Floats:
    """Turn log-odds (moves, T) into probabilities at ``[origin, other state, t]``."""
    moving = logits.reshape(n_states, n_states - 1, logits.shape[1])
    staying = np.zeros((n_states, 1, logits.shape[1]))
    return special.softmax(np.concatenate([staying, moving], axis=1), axis=1)[:, 1:]
