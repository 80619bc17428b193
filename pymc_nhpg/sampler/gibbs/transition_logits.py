"""The transition equation given the states: a multinomial logit for each state that is left.

Rows are grouped by the state that they leave, as ``sort_rows`` orders them. A state's K - 1
destinations have ranks 0 to K - 2, so that move m leaves ``m // (K - 1)`` for rank ``m % (K - 1)``.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, Path8, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.least_squares import grouped_predictors, sort_rows
from pymc_nhpg.numerics.vector_loops import exp_in_place, log_in_place
from pymc_nhpg.sampler.target.flat_posterior import take


@inner_kernel
def _moves_made(states: Path8, order: Ints, n_states: int) -> Bools:
    """Tell at ``[rank, n]`` whether the row moved to that destination."""
    result = np.empty((n_states - 1, order.size), np.bool_)
    for rank in range(n_states - 1):
        for n in range(order.size):
            t = np.uint64(order[n])
            result[rank, n] = states[t] == rank + (rank >= states[np.uint64(order[n] - 1)])
    return result


@kernel
def sorted_logits(
    columns: Floats,
    offset: Floats,
    theta: Floats,
    move_at: Ints,
    states: Path8,
    entered: Bools,
    n_states: int,
) -> tuple[Floats, Bools, Ints, Ints]:
    """Return the rows' own logits, the moves that they made, and their ``order`` and ``bounds``."""
    order, bounds = sort_rows(states, entered, n_states, np.int64(1))
    logits = grouped_predictors(columns, take(theta, move_at), offset, order, bounds)
    return logits, _moves_made(states, order, n_states), order, bounds


@vector_kernel
def working_response(made: Bools, weight: Floats) -> Floats:
    """Return what the logits are regressed on, given Pólya-Gamma weights."""
    result = np.empty(weight.size)
    for n in range(result.size):
        result[n] = (0.5 if made[n] else -0.5) / weight[n]
    return result


@vector_kernel
def rival_log_odds(logits: Floats, rank: int) -> Floats:
    """Return the log-odds of all that is not this destination against staying.

    Given the other destinations, this one is a binary logit with that offset.
    """
    size = logits.shape[1]
    largest, result, term = np.zeros(size), np.zeros(size), np.empty(size)
    for other in range(logits.shape[0]):
        for n in range(size if other != rank else 0):
            largest[n] = max(largest[n], logits[other, n])
    for other in range(logits.shape[0]):
        for n in range(size):  # this destination's turn stands for staying
            term[n] = (0.0 if other == rank else logits[other, n]) - largest[n]
        exp_in_place(term)
        for n in range(size):
            result[n] += term[n]
    log_in_place(result)
    for n in range(size):
        result[n] += largest[n]
    return result
