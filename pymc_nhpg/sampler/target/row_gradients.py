"""Each row's part in the gradient of the log-likelihood."""

import itertools

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, INITIAL, MEAN, TRANSITION
from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, vector_kernel
from pymc_nhpg.sampler.target.angle_density import inner_sum
from pymc_nhpg.sampler.target.flat_posterior import (
    FIRST_STATES,
    LOG_FACTORS,
    Plain,
    excess_share,
    first_log_probs,
    garch_log_factors,
    ingredients,
    named,
)
from pymc_nhpg.sampler.target.target import Target

_ROWS_AT_A_TIME = 2_000
_DIFFERENCE = 1e-6  # in a coefficient, or in the logarithm of a parameter


def score_and_information(target: Target, theta: Floats) -> tuple[Floats, list[Floats]]:
    """Return the likelihood's gradient, and in each block the outer product of the rows' ones.

    Unlike a Hessian, that product is never indefinite, however far the point is from a mode.
    """
    if target.expansion:
        return _by_differences(target, theta)
    rows, plain, before = target.rows, target.plain, np.zeros((target.n_states, theta.size))
    depth = BY_PARAMETER + target.n_responses - 1 + len(target.laws)
    logits, emission = ingredients(plain, theta, depth)
    if rows.options[LOG_FACTORS]:
        _add_garch_slopes(target, theta, emission)
    _, filtered, reverse, moves = log_recursion(logits, emission[VALUE], rows.starts, rows.initial)
    score, products = np.zeros(theta.size), [np.zeros((at.size,) * 2) for at in target.blocks]
    options = _bends(target, theta), *_first_state_slopes(target, theta)
    for begin in range(0, target.n_rows, _ROWS_AT_A_TIME):
        given = plain, theta, target.entered, emission, filtered, reverse, moves, *options
        scores = _row_scores(*given, begin, begin + _ROWS_AT_A_TIME, before)
        score += scores.sum(axis=0)
        for product, at in zip(products, target.blocks, strict=True):
            own = scores.take(at, axis=1)
            product += own.T @ own
    return score, products


def _by_differences(target: Target, theta: Floats) -> tuple[Floats, list[Floats]]:
    """Do so over expanded states, where carrying all the slopes forward would cost no less."""
    steps = (_DIFFERENCE * (np.arange(theta.size) == at) for at in range(theta.size))
    moved = np.array([target.expanded_filter(theta + step).pointwise for step in steps])
    scores = (moved - target.expanded_filter(theta).pointwise) / _DIFFERENCE
    return scores.sum(axis=1), [scores[at] @ scores[at].T for at in target.blocks]


def _add_garch_slopes(target: Target, theta: Floats, emission: Floats) -> None:
    """Add what the parameters do through the recursion; what the mean does there is slight."""
    by_variance, states = emission[BY_PARAMETER].copy(), (0, target.n_states)
    here = garch_log_factors(target.plain, theta, *states)
    for p in range(len(target.laws)):
        moved, at = theta.copy(), target.layout.parameter_at[:, p]
        moved[at] += _DIFFERENCE * (1 + target.prior.floor[p] * np.exp(-theta[at]))
        change = garch_log_factors(target.plain, moved, *states) - here
        emission[BY_PARAMETER + p] += by_variance * change / _DIFFERENCE


def _bends(target: Target, theta: Floats) -> Floats:
    """Return the slope of each angle's arc tangent, (R, K, T), and NaN for other responses."""
    angles, width = target.layout.angles, target.rows.origin.size
    result = np.full(
        (target.n_responses, target.n_states, target.n_rows if angles.size else 1), np.nan
    )
    for first, k in itertools.product(angles.tolist(), range(target.n_states)):
        inner = inner_sum(target.plain, theta, k, first)
        result[first // width, k] = 2 / (1 + inner**2) if inner.size else 2.0
    return result


def _first_state_slopes(target: Target, theta: Floats) -> tuple[Ints, Floats]:
    """Return the positions that bear on ``first_log_probs``, and its slope in each."""
    if not target.rows.options[FIRST_STATES]:
        return np.empty(0, np.int64), np.empty((0, 0, 0))
    positions = target.layout.free(TRANSITION if target.is_stationary else INITIAL).ravel()
    steps = (_DIFFERENCE * (np.arange(theta.size) == at) for at in positions)
    moved = np.array([first_log_probs(target.plain, theta + step) for step in steps])
    return positions, (moved - first_log_probs(target.plain, theta)) / _DIFFERENCE


@vector_kernel
def _row_scores(
    plain: Plain,
    theta: Floats,
    entered: Bools,
    slopes: Floats,
    filtered: Floats,
    reverse: Floats,
    transition: Floats,
    bends: Floats,
    first_at: Ints,
    by_first: Floats,
    begin: int,
    end: int,
    before: Floats,
) -> Floats:
    """Return the gradient of ``log p(y[t] | y[:t])`` in a range of rows, for every term.

    ``now[j]`` is the expected gradient of everything up to row t, given the data so far and that
    the state is j, less the same without knowing the state. ``before`` carries that from one range
    to the next.
    """
    rows, layout, prior = named(plain)
    n_states, end = filtered.shape[0], min(end, filtered.shape[1])
    mean_at, move_at, size = layout.at[MEAN], layout.at[TRANSITION], layout.term_of.size
    mean_columns, transition_columns = rows.columns[MEAN], rows.columns[TRANSITION]
    width = mean_columns.shape[0]
    n_responses, result = mean_at.shape[1] // width, np.zeros((end - begin, size))
    now, stretch = np.empty((n_states, size)), np.empty((n_states, prior.laws.size))
    for j in range(n_states):
        for p in range(prior.laws.size):
            stretch[j, p] = excess_share(prior.floor[p], theta[layout.parameter_at[j, p]])
    sequence = -1
    for t in range(begin):
        sequence += not entered[t]
    for t in range(begin, end):
        sequence += not entered[t]
        for j in range(n_states):
            for n in range(size):
                now[j, n] = 0.0
            for n in range(0 if entered[t] else first_at.size):
                now[j, first_at[n]] = by_first[n, j, sequence]
            for i in range(n_states if entered[t] else 0):
                came = reverse[i, j, t]
                for n in range(size):
                    now[j, n] += came * before[i, n]
                for other in range(n_states):
                    if other != i:
                        pull = came * ((other == j) - transition[i, other, t])
                        move = move_index(i, other, n_states)
                        for term in range(move_at.shape[1] if move_at[move, 0] >= 0 else 0):
                            now[j, move_at[move, term]] += pull * transition_columns[term, t]
            for r in range(n_responses):
                for term in range(width):
                    column = mean_columns[term, t]
                    if term and not np.isnan(bends[r, 0, 0]):
                        column = (column - rows.origin[term]) * bends[r, j, t]
                    now[j, mean_at[j, r * width + term]] += slopes[SLOPE + r, j, t] * column
            for p in range(INITIAL - FIRST_PARAMETER):
                at, columns = layout.at[FIRST_PARAMETER + p], rows.columns[FIRST_PARAMETER + p]
                for term in range(columns.shape[0]):
                    pull = slopes[BY_PARAMETER + p, j, t] * columns[term, t]
                    now[j, at[0, term]] += pull
            for p in range(prior.laws.size):
                pull = slopes[BY_PARAMETER + n_responses - 1 + p, j, t] * stretch[j, p]
                now[j, layout.parameter_at[j, p]] += pull
            for n in range(size):
                result[t - begin, n] += filtered[j, t] * now[j, n]
        for j in range(n_states):
            for n in range(size):
                before[j, n] = now[j, n] - result[t - begin, n]
    return result
