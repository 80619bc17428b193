"""A learned or stationary first state: its log-probabilities, and their part in the gradient.

The slopes take each state's smoothed probabilities, (K, T). They add to the slopes in the logits,
or to the gradient.
"""

from functools import partial

import numpy as np
from numba import float64

from pymc_nhpg.data.terms.equation_kinds import INITIAL, TRANSITION
from pymc_nhpg.filtering.forward_backward import exponentiate
from pymc_nhpg.filtering.long_run import LEAST_CHANCE
from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.callbacks import MATRIX, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, inner_kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import dot, exp_in_place, linear_predictors, log_in_place
from pymc_nhpg.sampler.target.flat_posterior import PLAIN_TYPE, Plain, Rows, named, take

_log_probs = partial(Callback, float64(PLAIN_TYPE, VECTOR, MATRIX))
_slopes = partial(Callback, float64(PLAIN_TYPE, VECTOR, MATRIX, MATRIX, VECTOR))


@vector_kernel
def log_softmax(logits: Floats) -> Floats:
    """Turn log-odds (levels, n) into log-probabilities in place, and return them."""
    largest, mass = np.full(logits.shape[1], -np.inf), np.zeros(logits.shape[1])
    for k in range(len(logits)):
        for n in range(mass.size):
            largest[n] = max(largest[n], logits[k, n])
    for k in range(len(logits)):
        for n in range(mass.size):
            logits[k, n] -= largest[n]
        odds = logits[k].copy()
        exp_in_place(odds)
        for n in range(mass.size):
            mass[n] += odds[n]
    log_in_place(mass)
    for k in range(len(logits)):
        for n in range(mass.size):
            logits[k, n] -= mass[n]
    return logits


@inner_kernel
def _learned(plain: Plain, theta: Floats) -> Floats:
    rows, layout, _ = named(plain)
    return log_softmax(linear_predictors(take(theta, layout.at[INITIAL]), rows.columns[INITIAL]))


@_log_probs
def learned_log_probs(plain: Plain, theta: Floats, out: Floats) -> float:
    """Fill in the softmax of the first state's equation."""
    logs = _learned(plain, theta)
    for k in range(len(out)):
        for n in range(out.shape[1]):
            out[k, n] = logs[k, n]
    return 0.0


@_slopes
def learned_slopes(
    plain: Plain, theta: Floats, smoothed: Floats, by_logit: Floats, gradient: Floats
) -> float:
    """Add those in that equation's coefficients."""
    (rows, layout, _), pulls = named(plain), _learned(plain, theta)
    for k in range(len(pulls)):
        exp_in_place(pulls[k])
        for n in range(pulls.shape[1]):
            pulls[k, n] = smoothed[k, rows.starts[n]] - pulls[k, n]
        for j, column in enumerate(rows.columns[INITIAL]):
            gradient[layout.at[INITIAL][k, j]] += dot(pulls[k], column)
    return 0.0


@inner_kernel
def _eliminate(rows: Rows, coef: Floats, t: int, work: Floats, shares: Floats) -> None:
    """Find the long-run shares of row t's matrix, as ``filtering.long_run`` does.

    ``work`` gets that matrix, and then what the elimination leaves of it: above the diagonal the
    ratios, and on it each state's chance of moving to an earlier one.
    """
    n_states, columns, offset = shares.size, rows.columns[TRANSITION], rows.offsets[TRANSITION]
    moving, left = work[0], work[1]
    for i in range(n_states):
        for j in range(n_states):
            moving[i, j], move = 0.0, move_index(i, j, n_states)
            for term in range(len(columns) if j != i else 0):
                moving[i, j] += coef[move, term] * columns[term, t]
            moving[i, j] += offset[move, t] if j != i and offset.size else 0.0
        exponentiate(moving[i])
        for j in range(n_states):
            left[i, j] = moving[i, j] + LEAST_CHANCE
    for k in range(n_states - 1, 0, -1):
        left[k, k] = 0.0
        for j in range(k):
            left[k, k] += left[k, j]
        for i in range(k):
            left[i, k] /= left[k, k]
            for j in range(k):
                left[i, j] += left[i, k] * left[k, j]
    shares[0] = 1.0
    for k in range(1, n_states):
        shares[k] = 0.0
        for i in range(k):
            shares[k] += shares[i] * left[i, k]
        mass = 1.0 + shares[k]
        for i in range(k + 1):
            shares[i] /= mass


@_log_probs
def stationary_log_probs(plain: Plain, theta: Floats, out: Floats) -> float:
    """Fill in the long-run shares of each sequence's first matrix."""
    (rows, layout, _), (n_states, n_sequences) = named(plain), out.shape
    coef, work = take(theta, layout.at[TRANSITION]), np.empty((2, n_states, n_states))
    shares = np.empty(n_states)
    for n in range(n_sequences):
        _eliminate(rows, coef, rows.starts[n], work, shares)
        for k in range(n_states):
            out[k, n] = np.log(shares[k])
    return 0.0


@_slopes
def stationary_slopes(
    plain: Plain, theta: Floats, smoothed: Floats, by_logit: Floats, gradient: Floats
) -> float:
    """Set those in the first rows' logits. The same elimination solves their Poisson equation."""
    (rows, layout, _), n_states = named(plain), len(smoothed)
    coef, work = take(theta, layout.at[TRANSITION]), np.empty((2, n_states, n_states))
    moving, left, shares, worth = work[0], work[1], np.empty(n_states), np.empty(n_states)
    for t in rows.starts[: rows.columns[INITIAL].shape[1]]:
        _eliminate(rows, coef, t, work, shares)
        for k in range(n_states):
            worth[k] = smoothed[k, t] / shares[k] - 1.0
        for k in range(n_states - 1, 0, -1):
            for i in range(k):
                worth[i] += left[i, k] * worth[k]
        worth[0] = 0.0
        for k in range(1, n_states):
            for j in range(k):
                worth[k] += left[k, j] * worth[j]
            worth[k] /= left[k, k]
        for i in range(n_states):
            expected = dot(moving[i], worth)
            for j in range(n_states):
                if j != i:
                    pull = moving[i, j] * (worth[j] - expected)
                    by_logit[move_index(i, j, n_states), t] = shares[i] * pull
    return 0.0
