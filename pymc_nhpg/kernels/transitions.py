"""The transition probabilities at each row.

``logits[m, t]`` is the log-odds of move m into row t against staying. ``starts`` lists the rows
that begin a sequence; there the state comes from ``initial``, whatever the row before it was.
"""

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Ints, kernel
from pymc_nhpg.kernels.vector import all_within, exp_in_place

# While one row's logits span less than this, what the filter loses to underflow is over 30 orders
# of magnitude below the least that any transition puts back.
_MODERATE_SPAN = 280.0


@kernel
def move_index(origin: int, destination: int, n_states: int) -> int:
    """Return the position of the move between two different states."""
    return origin * (n_states - 1) + destination - (destination > origin)


@kernel
def moderate_bound(n_states: int) -> float:
    """Return the largest logit that needs no logarithms."""
    return _MODERATE_SPAN if n_states == 2 else _MODERATE_SPAN / 2


@kernel
def is_moderate(logits: Floats, initial: Floats) -> bool:
    """Tell whether probabilities, and not only their logarithms, can represent the chain."""
    extremes, bound = 0, moderate_bound(initial.size)
    for move in range(logits.shape[0]):
        extremes += not all_within(logits[move], bound)
    for state in range(initial.size):
        extremes += 0.0 < initial[state] < 1e-80
    return extremes == 0


@kernel
def log_transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``log P(z[t] = j | z[t-1] = i)`` at ``[i, j, t]``."""
    n_states, n_rows = initial.size, logits.shape[1]
    result = np.zeros((n_states, n_states, n_rows))
    for i in range(n_states):
        for t in range(n_rows):
            normaliser = 0.0
            for j in range(n_states):
                if j != i:
                    result[i, j, t] = logits[move_index(i, j, n_states), t]
                    normaliser = np.logaddexp(normaliser, result[i, j, t])
            for j in range(n_states):
                result[i, j, t] -= normaliser
        for j in range(n_states):
            for t in starts:
                result[i, j, t] = np.log(initial[j])
    return result


@kernel
def moderate_transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``transitions``, with logits that are not moderate cut back to their bound."""
    n_states, n_rows = initial.size, logits.shape[1]
    bound = moderate_bound(n_states)
    result = np.empty((n_states, n_states, n_rows))
    for i in range(n_states):
        staying = result[i, i]
        staying.fill(1.0)
        for j in range(n_states):
            if j != i:
                odds, move = result[i, j], move_index(i, j, n_states)
                for t in range(n_rows):
                    odds[t] = min(max(logits[move, t], -bound), bound)
                exp_in_place(odds)
                for t in range(n_rows):
                    staying[t] += odds[t]
        for t in range(n_rows):
            staying[t] = 1.0 / staying[t]
        for j in range(n_states):
            if j != i:
                odds = result[i, j]
                for t in range(n_rows):
                    odds[t] *= staying[t]
        for j in range(n_states):
            for t in starts:
                result[i, j, t] = initial[j]
    return result


@kernel
def transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``P(z[t] = j | z[t-1] = i)`` at ``[i, j, t]``."""
    if is_moderate(logits, initial):
        return moderate_transitions(logits, starts, initial)
    result = log_transitions(logits, starts, initial)
    exp_in_place(result.reshape(result.size))
    return result
