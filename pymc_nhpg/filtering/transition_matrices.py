"""The transition probabilities at each row.

``logits[m, t]`` is the log-odds of move m into row t against staying, and minus infinity for a
forbidden move. ``starts`` lists the rows that begin a sequence; there the state comes from
``initial``, whatever the row before it was.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, inlined_kernel, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.lanes import WIDTH, load, repeat, store, sum_lanes
from pymc_nhpg.numerics.vector_loops import (
    aligned,
    all_within,
    copy_columns,
    exp,
    exp_in_place,
    in_lanes,
    log_in_place,
)

# While one row's logits span less than this, what the filter loses to underflow is over 30 orders
# of magnitude below the least that any transition puts back.
_MODERATE_SPAN = 280.0


@inner_kernel
def move_index(origin: int, destination: int, n_states: int) -> int:
    """Return the position of the move between two different states."""
    return origin * (n_states - 1) + destination - (destination > origin)


@inner_kernel
def moderate_bound(n_states: int) -> float:
    """Return the largest logit that needs no logarithms."""
    return _MODERATE_SPAN if n_states == 2 else _MODERATE_SPAN / 2


@inner_kernel
def is_moderate(logits: Floats, initial: Floats) -> bool:
    """Tell whether probabilities, and not only their logarithms, can represent the chain."""
    extremes, bound = 0, moderate_bound(initial.size)
    for move in range(logits.shape[0]):
        extremes += not all_within(logits[move], bound)
    for state in range(initial.size):
        extremes += 0.0 < initial[state] < 1e-80
    return extremes == 0


@vector_kernel
def log_transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``log P(z[t] = j | z[t-1] = i)`` at ``[i, j, t]``."""
    n_states, n_rows = initial.size, logits.shape[1]
    result, odds = np.zeros((n_states, n_states, n_rows)), np.empty(n_rows)
    for i in range(n_states):
        largest, mass = np.zeros(n_rows), np.zeros(n_rows)
        for j in range(n_states):
            for t in range(n_rows if j != i else 0):
                result[i, j, t] = logits[move_index(i, j, n_states), t]
                largest[t] = max(largest[t], result[i, j, t])
        for j in range(n_states):
            for t in range(n_rows):
                odds[t] = result[i, j, t] = result[i, j, t] - largest[t]
            exp_in_place(odds)
            for t in range(n_rows):
                mass[t] += odds[t]
        log_in_place(mass)
        for j in range(n_states):
            for t in range(n_rows):
                result[i, j, t] -= mass[t]
        for j in range(n_states):
            for t in starts:
                result[i, j, t] = np.log(initial[j])
    return result


@inlined_kernel
def repeats(logits: Floats, first: int, end: int, t: int) -> bool:
    """Tell whether these moves' lanes hold what they held a step before."""
    if t == 0 or first == end or logits[first, t] != logits[first, t - WIDTH]:
        return False
    change = repeat(0.0)
    for move in range(first, end):
        difference = load(logits, move, t) - load(logits, move, t - WIDTH)
        change += difference * difference
    return sum_lanes(change) == 0.0


@inlined_kernel
def fill_moves(n_states: int, logits: Floats, origin: int, t: int, out: Floats, at: int) -> None:
    """Write the chances of the moves from one state in the lanes at t, into those at ``at``."""
    mass = repeat(1.0)
    for rank in range(n_states - 1):
        odds = exp(load(logits, origin * (n_states - 1) + rank, t))
        store(out, odds, rank + (rank >= origin), at)
        mass += odds
    staying = 1.0 / mass
    store(out, 1.0, origin, at)
    for j in range(n_states):
        store(out, load(out, j, at) * staying, j, at)


@inner_kernel
def _moderate_transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``transitions`` of moderate logits, as (K * K, T). The rows fill whole lanes."""
    n_states, n_rows = initial.size, logits.shape[1]
    result = aligned(n_states * n_states, n_rows)
    for i in range(n_states):
        own = result[i * n_states :]
        for t in range(0, n_rows, WIDTH):
            fill_moves(n_states, logits, i, t, own, t)
        for j in range(n_states):
            for t in starts:
                own[j, t] = initial[j]
    return result


@kernel
def transitions(logits: Floats, starts: Ints, initial: Floats) -> Floats:
    """Return ``P(z[t] = j | z[t-1] = i)`` at ``[i, j, t]``."""
    n_states, n_rows = initial.size, logits.shape[1]
    if is_moderate(logits, initial):
        padded = _moderate_transitions(copy_columns(logits, 0, in_lanes(n_rows)), starts, initial)
        return copy_columns(padded, 0, n_rows).reshape(n_states, n_states, n_rows)
    result = log_transitions(logits, starts, initial)
    exp_in_place(result.reshape(result.size))
    return result
