"""The posterior with the states summed out, and its gradient in ``theta``.

These kernels take the rows as ``segmented_rows`` lays them out. By Fisher's identity, the
derivatives are those given the states, averaged over the states.
"""

from functools import partial

import numpy as np
from numba import boolean, float64, int64

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, INITIAL, MEAN, TRANSITION
from pymc_nhpg.filtering.forward_backward import log_recursion, smooth
from pymc_nhpg.filtering.segmented_filter import in_time_order, segmented_likelihood
from pymc_nhpg.filtering.transition_matrices import is_moderate, move_index
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, SLOPE, VALUE, Callback, call
from pymc_nhpg.numerics.jit import Bools, Floats, Int, Ints, inner_kernel, kernel
from pymc_nhpg.numerics.lanes import WIDTH, load, repeat, sum_lanes
from pymc_nhpg.numerics.vector_loops import dot, total
from pymc_nhpg.sampler.target.flat_posterior import (
    BEND_SLOPES,
    EXPANDED_FILTER,
    FIRST_SLOPES,
    GARCH_SLOPES,
    OFFSET_SLOPES,
    ORDERS,
    PLAIN_TYPE,
    Plain,
    excess_share,
    filter_inputs,
    log_bound,
    log_prior,
    named,
)

# The addresses of ``log_density`` and of a ``segmented_likelihood``, and the model.
Posterior = tuple[tuple[int, int], Plain]


@inner_kernel
def _in_logarithms(logits: Floats, log_emission: Floats, starts: Ints, initial: Floats) -> float:
    """Return the log-likelihood, and leave its slopes as ``segmented_likelihood`` does."""
    (n_states, size), rows = log_emission.shape, np.empty(starts.size, np.int64)
    n_steps = size // WIDTH
    for n in range(starts.size):
        rows[n] = starts[n] % WIDTH * n_steps + starts[n] // WIDTH
    given = in_time_order(logits, size), in_time_order(log_emission, size), rows, initial
    pointwise, filtered, reverse, transition = log_recursion(*given)
    smoothed = smooth(filtered, reverse)
    for t in range(size):
        at = t % n_steps * WIDTH + t // n_steps
        for i in range(n_states):
            log_emission[i, at] = smoothed[i, t]
            for rank in range(n_states - 1):
                j = rank + (rank >= i)
                made = reverse[i, j, t] * smoothed[j, t]
                logits[move_index(i, j, n_states), at] = (
                    made - smoothed[i, t - 1] * transition[i, j, t]
                )
    return total(pointwise)


@inner_kernel
def _add_slopes(
    pulls: Floats, columns: Floats, wanted: Bools, at: Ints, begin: Int, result: Floats
) -> None:
    """Add the pulls' inner products with the columns, the terms from ``begin``, to ``result``."""
    for row in range(0, len(at), 3):
        middle, last = min(row + 1, len(at) - 1), min(row + 2, len(at) - 1)
        for term in range(begin, begin + columns.shape[0]):
            if wanted[term]:
                first = second = third = repeat(0.0)
                for t in range(0, columns.shape[1], WIDTH):
                    column = load(columns, term - begin, t)
                    first += load(pulls, row, t) * column
                    second += load(pulls, middle, t) * column
                    third += load(pulls, last, t) * column
                # A forbidden move adds its slope of zero to the last position.
                result[at[row, term]] += sum_lanes(first)
                result[at[middle, term]] += sum_lanes(second) if middle > row else 0.0
                result[at[last, term]] += sum_lanes(third) if last > middle else 0.0


@partial(Callback, float64(int64, PLAIN_TYPE, float64[::1], boolean[::1], float64[::1]))
def log_density(
    likelihood: int, segmented: Plain, theta: Floats, included: Bools, gradient: Floats
) -> float:
    """Return a point's log-density up to a constant; fill ``gradient`` unless that is empty.

    With a gradient ``log_bound`` is left out, since a trajectory may cross the bound and return.
    One that is longer than ``theta`` goes on with the slopes in the offsets, as effects need them.
    """
    rows, layout, prior = named(segmented)
    value, result = log_prior(segmented, theta, included)
    with_gradient = gradient.size > 0
    if not (with_gradient or value + log_bound(segmented, theta) > -np.inf):
        return -np.inf
    n_mean, width = layout.at[MEAN].shape[1], rows.columns[MEAN].shape[0]
    by_parameter = BY_PARAMETER + n_mean // width - 1
    depth = by_parameter + prior.laws.size if with_gradient else 1
    logits, weight, emission = filter_inputs(segmented, theta, depth)
    if rows.options[EXPANDED_FILTER]:
        given = segmented, theta, logits, weight, emission, result if with_gradient else gradient
        value += call(rows.options[EXPANDED_FILTER], given)
    elif is_moderate(logits, rows.initial):
        value += call(likelihood, (logits, weight, rows.starts, rows.initial, with_gradient))
    else:
        value += _in_logarithms(logits, weight, rows.starts, rows.initial)
    if with_gradient:
        for move in range(logits.shape[0]):
            for t in rows.starts:
                logits[move, t] = 0.0
        if rows.options[FIRST_SLOPES]:
            call(rows.options[FIRST_SLOPES], (segmented, theta, weight, logits, result))
        if rows.options.size > ORDERS:  # in Hamilton's form the slopes are weighed already
            weight.fill(1.0)
        columns, moving = rows.columns[TRANSITION], included[n_mean:]
        _add_slopes(logits, columns, moving, layout.at[TRANSITION], np.int64(0), result)
        if rows.pattern.size:
            emission[VALUE].fill(0.0)
            for t in range(rows.pattern.size):
                for k in range(len(weight)):
                    emission[VALUE, k, np.uint64(rows.pattern[t])] += weight[k, t]
            weight = emission[VALUE]
        for k in range(weight.shape[0]):
            for p in range(prior.laws.size):
                i = layout.parameter_at[k, p]
                by_log = dot(weight[k], emission[by_parameter + p, k])
                result[i] += by_log * excess_share(prior.floor[p], theta[i])
            for p in range(INITIAL - FIRST_PARAMETER):
                at, columns = layout.at[FIRST_PARAMETER + p], rows.columns[FIRST_PARAMETER + p]
                for j in range(columns.shape[0]):
                    pull = 0.0
                    for t in range(weight.shape[1]):
                        pull += weight[k, t] * emission[by_parameter + p, k, t] * columns[j, t]
                    result[at[0, j]] += pull
        for r in range(n_mean // width):
            pulls = emission[SLOPE + r]
            for k in range(weight.shape[0]):
                for t in range(weight.shape[1]):
                    pulls[k, t] *= weight[k, t]
        if rows.options[GARCH_SLOPES]:
            call(rows.options[GARCH_SLOPES], (segmented, theta, emission, result))
        if gradient.size > theta.size:
            call(rows.options[OFFSET_SLOPES], (segmented, emission, logits, gradient[theta.size :]))
        if rows.options[BEND_SLOPES]:
            call(rows.options[BEND_SLOPES], (segmented, theta, emission, result))
        for r in range(n_mean // width):
            pulls = emission[SLOPE + r]
            _add_slopes(pulls, rows.columns[MEAN], included, layout.at[MEAN], r * width, result)
        for i in range(result.size):
            gradient[i] = result[i]
    return value if value < np.inf else -np.inf


@kernel
def log_posterior(posterior: Posterior, theta: Floats, included: Bools, gradient: Floats) -> float:
    """Call ``log_density``. By its address, each move is spared compiling a copy of it."""
    (address, likelihood), segmented = posterior
    return call(address, (likelihood, segmented, theta, included, gradient))


def density_addresses(n_states: int) -> tuple[int, int]:
    """Return the first part of a ``Posterior``."""
    return log_density.address, segmented_likelihood(n_states).address
