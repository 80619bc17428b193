"""Derivatives in ``theta`` of the log-likelihood with the states summed out.

By Fisher's identity they are the derivatives given the states, averaged over the states.
"""

import numpy as np

from pymc_nhpg.kernels.callbacks import BY_PARAMETER, SLOPE, VALUE
from pymc_nhpg.kernels.filtering import (
    RESCALE_BELOW,
    log_likelihood,
    scaled_emissions,
    scaled_forward,
)
from pymc_nhpg.kernels.jit import Bools, Floats, kernel
from pymc_nhpg.kernels.posterior import Plain, excess_share, ingredients, log_prior, named
from pymc_nhpg.kernels.transitions import is_moderate, moderate_transitions, move_index
from pymc_nhpg.kernels.vector import dot


@kernel
def _scaled_backward(transition: Floats, weight: Floats) -> Floats:
    """Return ``p(y[t+1:] | z[t] = k)`` at ``[k, t]``, up to a factor for each row.

    ``weight[j, t]`` becomes ``p(y[t:] | z[t] = j)``, with the factor of row t - 1.
    """
    n_states, n_rows = weight.shape
    result, p = np.empty((n_states, n_rows)), transition
    for k in range(n_states):
        result[k, n_rows - 1] = 1.0
    a = b = c = 1.0
    for back in range(1, n_rows):
        t, before = np.uint64(n_rows - back), np.uint64(n_rows - back - 1)
        if n_states == 2:
            u, v = weight[0, t], weight[1, t]
            weight[0, t], weight[1, t] = a * u, b * v
            a, b = (
                a * (p[0, 0, t] * u) + b * (p[0, 1, t] * v),
                a * (p[1, 0, t] * u) + b * (p[1, 1, t] * v),
            )
            result[0, before], result[1, before], mass = a, b, a + b
        elif n_states == 3:
            u, v, w = a * weight[0, t], b * weight[1, t], c * weight[2, t]
            weight[0, t], weight[1, t], weight[2, t] = u, v, w
            a = u * p[0, 0, t] + v * p[0, 1, t] + w * p[0, 2, t]
            b = u * p[1, 0, t] + v * p[1, 1, t] + w * p[1, 2, t]
            c = u * p[2, 0, t] + v * p[2, 1, t] + w * p[2, 2, t]
            result[0, before], result[1, before], result[2, before], mass = a, b, c, a + b + c
        else:
            mass = 0.0
            for j in range(n_states):
                weight[j, t] *= result[j, t]
            for i in range(n_states):
                value = 0.0
                for j in range(n_states):
                    value += p[i, j, t] * weight[j, t]
                result[i, before], mass = value, mass + value
        if mass < RESCALE_BELOW:
            a, b, c = a / mass, b / mass, c / mass
            for k in range(n_states):
                result[k, before] /= mass
                weight[k, t] /= mass
    return result


@kernel
def log_posterior(plain: Plain, theta: Floats, included: Bools) -> float:
    """Return the log-density of a point, up to a constant."""
    rows, value = named(plain)[0], log_prior(plain, theta, included)[0]
    if value > -np.inf:
        logits, emission = ingredients(plain, theta, 1)
        value += log_likelihood(logits, emission[VALUE], rows.starts, rows.initial)
    return value if value < np.inf else -np.inf


@kernel
def with_gradient(
    plain: Plain,
    theta: Floats,
    included: Bools,
) -> tuple[float, Floats, tuple]:
    """Return ``log_posterior``, its gradient in the included positions, and the forward pass.

    That pass is the log-likelihood, and the arguments of ``finish_forward``. Where logits are not
    moderate it is void, with NaN first, and the gradient rough, which costs a move only acceptance.
    """
    rows, layout, prior = named(plain)
    value, result = log_prior(plain, theta, included)
    logits, emission = ingredients(plain, theta, BY_PARAMETER + prior.laws.size)
    transition = moderate_transitions(logits, rows.starts, rows.initial)
    largest, ahead = scaled_emissions(emission[VALUE], rows.starts, rows.initial)
    fit, forward = scaled_forward(transition, ahead)
    if is_moderate(logits, rows.initial):
        fit += largest
        value += fit
    else:
        fit = np.nan
        value += log_likelihood(logits, emission[VALUE], rows.starts, rows.initial)
    backward = _scaled_backward(transition, ahead)

    n_states, n_rows = forward.shape
    n_mean, scale = layout.mean_at.shape[1], np.zeros(n_rows)
    smoothed, pull = np.empty(n_rows), np.empty(n_rows)
    for k in range(n_states):
        for t in range(n_rows):
            scale[t] += forward[k, t] * backward[k, t]
    for t in range(n_rows):
        scale[t] = 1.0 / scale[t]
    for k in range(n_states):
        own, slope, later = forward[k], emission[SLOPE, k], backward[k]
        for t in range(n_rows):
            own[t] *= scale[t]
        for t in range(n_rows):
            smoothed[t] = own[t] * later[t]
            pull[t] = smoothed[t] * slope[t]
        for term in range(n_mean):
            if included[term]:
                result[layout.mean_at[k, term]] += dot(pull, rows.mean_columns[term])
        for p in range(prior.laws.size):
            i = layout.parameter_at[k, p]
            by_log = dot(smoothed, emission[BY_PARAMETER + p, k])
            result[i] += by_log * excess_share(prior.floor[p], theta[i])
        for j in range(n_states):
            if j != k:
                chance, arrived, into = transition[k, j, 1:], ahead[j, 1:], pull[1:]
                for t in range(n_rows - 1):
                    into[t] = chance[t] * (own[t] * arrived[t] - smoothed[t])
                for t in rows.starts:
                    pull[t] = 0.0
                at = layout.move_at[move_index(k, j, n_states)]
                for term in range(at.size):
                    if included[n_mean + term]:
                        result[at[term]] += dot(pull, rows.transition_columns[term])
    return value if value < np.inf else -np.inf, result, (fit, forward, transition)


@kernel
def row_scores(
    plain: Plain,
    theta: Floats,
    entered: Bools,
    slopes: Floats,
    filtered: Floats,
    reverse: Floats,
    transition: Floats,
) -> Floats:
    """Return the gradient of ``log p(y[t] | y[:t])`` at ``[t]``, for every term.

    ``now[j]`` is the expected gradient of everything up to row t, given the data so far and that
    the state is j, less the same without knowing the state.
    """
    rows, layout, prior = named(plain)
    n_states, n_rows = filtered.shape
    mean_at, move_at, size = layout.mean_at, layout.move_at, layout.term_of.size
    mean_columns, transition_columns = rows.mean_columns, rows.transition_columns
    result = np.zeros((n_rows, size))
    before, now = np.zeros((n_states, size)), np.empty((n_states, size))
    stretch = np.empty((n_states, prior.laws.size))
    for j in range(n_states):
        for p in range(prior.laws.size):
            stretch[j, p] = excess_share(prior.floor[p], theta[layout.parameter_at[j, p]])
    for t in range(n_rows):
        for j in range(n_states):
            for n in range(size):
                now[j, n] = 0.0
            for i in range(n_states if entered[t] else 0):
                came = reverse[i, j, t]
                for n in range(size):
                    now[j, n] += came * before[i, n]
                for other in range(n_states):
                    if other != i:
                        pull = came * ((other == j) - transition[i, other, t])
                        move = move_index(i, other, n_states)
                        for term in range(move_at.shape[1]):
                            now[j, move_at[move, term]] += pull * transition_columns[term, t]
            for term in range(mean_at.shape[1]):
                now[j, mean_at[j, term]] += slopes[SLOPE, j, t] * mean_columns[term, t]
            for p in range(prior.laws.size):
                now[j, layout.parameter_at[j, p]] += slopes[BY_PARAMETER + p, j, t] * stretch[j, p]
            for n in range(size):
                result[t, n] += filtered[j, t] * now[j, n]
        for j in range(n_states):
            for n in range(size):
                before[j, n] = now[j, n] - result[t, n]
    return result
