"""Derivatives in ``theta`` of the log-likelihood with the states summed out.

By Fisher's identity they are the derivatives given the states, averaged over the states.
"""

import numpy as np

from pymc_nhpg.kernels.densities import move_index, student_constant
from pymc_nhpg.kernels.filtering import smooth
from pymc_nhpg.kernels.jit import Bools, Floats, kernel
from pymc_nhpg.kernels.posterior import (
    NU_FLOOR,
    NU_RATE,
    NU_SHAPE,
    Layout,
    Plain,
    Prior,
    named,
    noise,
    prior_sd,
    scale_posterior,
)
from pymc_nhpg.kernels.vector import dot


@kernel
def _excess_share(prior: Prior, log_excess: float) -> float:
    """Differentiate a log-variance by its entry in ``theta``."""
    return 1.0 / (1.0 + prior.variance_floor * np.exp(-log_excess))


@kernel
def emission_slopes(plain: Plain, theta: Floats, means: Floats) -> Floats:
    """Differentiate each log-emission by its mean, and by the noise's entries in ``theta``.

    The result is indexed ``[which, k, t]``.
    """
    rows, layout, prior = named(plain)
    variance, nu = noise(layout, prior, theta)
    y, observed = rows.y, rows.observed
    slopes = np.empty((2 + (layout.nu_at >= 0), variance.size, y.size))
    for k in range(variance.size):
        precision = 1.0 / variance[k]
        for t in range(y.size):
            error = y[t] - means[k, t]
            weight = precision
            if nu < np.inf:
                weight *= (nu + 1) / (nu + precision * error * error)
            slopes[0, k, t] = weight * error if observed[t] else 0.0
            slopes[1, k, t] = 0.5 * (weight * error * error - 1) if observed[t] else 0.0
        if layout.nu_at >= 0:
            constant = (student_constant(nu + 1e-4) - student_constant(nu - 1e-4)) / 2e-4
            for t in range(y.size):
                spread = np.log1p(precision * (y[t] - means[k, t]) ** 2 / nu)
                by_nu = constant - 0.5 * spread + (slopes[1, k, t] + 0.5) / nu
                slopes[2, k, t] = (nu - NU_FLOOR) * by_nu if observed[t] else 0.0
        stretch = _excess_share(prior, theta[layout.variance_at[k]])
        for t in range(y.size):
            slopes[1, k, t] *= stretch
    return slopes


@kernel
def posterior_gradient(
    plain: Plain,
    theta: Floats,
    included: Bools,
    means: Floats,
    filtered: Floats,
    reverse: Floats,
    transition: Floats,
) -> Floats:
    """Return the gradient for the included terms and the noise, and zero for other terms."""
    rows, layout, prior = named(plain)
    slopes, smoothed = emission_slopes(plain, theta, means), smooth(filtered, reverse)
    n_states, n_rows = smoothed.shape
    n_mean = layout.mean_at.shape[1]
    result, pull = _prior_gradient(layout, prior, theta, included), np.empty(n_rows)
    for k in range(n_states):
        for t in range(n_rows):
            pull[t] = smoothed[k, t] * slopes[0, k, t]
        for term in range(n_mean):
            if included[term]:
                result[layout.mean_at[k, term]] += dot(pull, rows.mean_columns[term])
        result[layout.variance_at[k]] += dot(smoothed[k], slopes[1, k])
        if layout.nu_at >= 0:
            result[layout.nu_at] += dot(smoothed[k], slopes[2, k])
        for j in range(n_states):
            if j != k:
                for t in range(n_rows - 1):
                    made = reverse[k, j, t + 1] * smoothed[j, t + 1]
                    pull[t + 1] = made - smoothed[k, t] * transition[k, j, t + 1]
                for t in rows.starts:
                    pull[t] = 0.0
                at = layout.move_at[move_index(k, j, n_states)]
                for term in range(at.size):
                    if included[n_mean + term]:
                        result[at[term]] += dot(pull, rows.transition_columns[term])
    return result


@kernel
def _prior_gradient(layout: Layout, prior: Prior, theta: Floats, included: Bools) -> Floats:
    gradient, sd = np.zeros(theta.size), prior_sd(layout, prior, theta)
    for i in range(sd.size):
        if included[layout.term_of[i]]:
            distance = (theta[i] - prior.loc[i]) / sd[i]
            gradient[i] -= distance / sd[i]
            if layout.scaled_by[i] >= 0:
                gradient[layout.scaled_by[i]] += 0.5 * (distance * distance - 1)
    shape, rate = scale_posterior(prior, theta)
    for k in range(prior.variance_shape.size):
        i = sd.size + k
        scale = shape / rate if prior.scale_rate else prior.variance_scale[k]
        gradient[i] += scale / (prior.variance_floor + np.exp(theta[i])) - prior.variance_shape[k]
        gradient[i] = 1 + (gradient[i] - 1) * _excess_share(prior, theta[i])
    if layout.nu_at >= 0:
        gradient[layout.nu_at] += NU_SHAPE - NU_RATE * np.exp(theta[layout.nu_at])
    return gradient


@kernel
def row_scores(
    plain: Plain,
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
    rows, layout, _ = named(plain)
    n_states, n_rows = filtered.shape
    mean_at, move_at, size = layout.mean_at, layout.move_at, layout.term_of.size
    mean_columns, transition_columns = rows.mean_columns, rows.transition_columns
    result = np.zeros((n_rows, size))
    before, now = np.zeros((n_states, size)), np.empty((n_states, size))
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
                now[j, mean_at[j, term]] += slopes[0, j, t] * mean_columns[term, t]
            now[j, layout.variance_at[j]] += slopes[1, j, t]
            if layout.nu_at >= 0:
                now[j, layout.nu_at] += slopes[2, j, t]
            for n in range(size):
                result[t, n] += filtered[j, t] * now[j, n]
        for j in range(n_states):
            for n in range(size):
                before[j, n] = now[j, n] - result[t, n]
    return result
