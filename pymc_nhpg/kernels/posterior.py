"""The posterior that every move targets, as a function of one flat vector.

``theta`` holds the mean coefficients, the transition coefficients, ``log(variance - floor)``
and, where it is learned, ``log(nu - 2)``, all in standardised units. A shared coefficient or
variance appears once. ``included`` has a flag for each mean term and then each transition term; the
coefficients of an excluded term are zero.
"""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.densities import log_emissions
from pymc_nhpg.kernels.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.kernels.roots import lags_within
from pymc_nhpg.kernels.vector import linear_predictors

# The learned degrees of freedom are NU_FLOOR + Gamma(NU_SHAPE, rate NU_RATE).
NU_FLOOR, NU_SHAPE, NU_RATE = 2.0, 2.0, 0.1
# The shape of the gamma prior of a learned variance scale. It is nearly flat in the logarithm, so
# a state may be far tighter than the one-state fit that sets its mean.
SCALE_SHAPE = 0.2
# Keeps the draws of an empty state finite under a very flat prior.
LARGEST_LOG_VARIANCE = 230.0


class Rows(NamedTuple):
    """The data. Rows that are not observed hold zeros in ``y`` and ``mean_columns``."""

    y: Floats
    observed: Bools
    mean_columns: Floats  # (p, T)
    transition_columns: Floats  # (q, T)
    starts: Ints
    initial: Floats


class Layout(NamedTuple):
    """Where each parameter sits in ``theta``."""

    mean_at: Ints  # (K, p)
    move_at: Ints  # (M, q)
    variance_at: Ints  # (K,)
    nu_at: int  # -1 where it is not learned
    term_of: Ints  # each position's term; the mean's intercept for what is no coefficient
    scaled_by: Ints  # the variance that scales each coefficient's prior, or -1


class Prior(NamedTuple):
    """The current values of the priors' parameters."""

    loc: Floats  # of each coefficient
    scale: Floats
    variance_shape: Floats  # of each distinct variance
    variance_scale: Floats  # zeros where it is learned
    log_odds: Floats  # of each term's inclusion; 0 for one that always stays
    nu: float  # infinite for normal noise; unused where it is learned
    scale_rate: float  # of the gamma prior of a learned variance scale, and otherwise 0
    variance_floor: float
    n_bounded_lags: int  # all own lags, or none
    largest_root: float


# Rows, Layout and Prior as plain tuples. Numba takes longer to recognise a named tuple than most
# kernels take to run, so those that are called at every draw take plain ones, and name them inside.
Plain = tuple[tuple, tuple, tuple]


@kernel
def named(plain: Plain) -> tuple[Rows, Layout, Prior]:
    """Give plain tuples their names back."""
    return Rows(*plain[0]), Layout(*plain[1]), Prior(*plain[2])


@kernel
def take(theta: Floats, at: Ints) -> Floats:
    """Return ``theta[at]`` for a matrix of positions."""
    result = np.empty(at.shape)
    for row in range(at.shape[0]):
        for column in range(at.shape[1]):
            result[row, column] = theta[at[row, column]]
    return result


@kernel
def noise(layout: Layout, prior: Prior, theta: Floats) -> tuple[Floats, float]:
    """Return each state's variance, and the degrees of freedom."""
    variance = np.empty(layout.variance_at.size)
    for k in range(variance.size):
        variance[k] = prior.variance_floor + np.exp(theta[layout.variance_at[k]])
    return variance, prior.nu if layout.nu_at < 0 else NU_FLOOR + np.exp(theta[layout.nu_at])


@kernel
def ingredients(plain: Plain, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the logits (M, T), the log-emissions (K, T) and the means (K, T)."""
    rows, layout, prior = named(plain)
    means = linear_predictors(take(theta, layout.mean_at), rows.mean_columns)
    logits = linear_predictors(take(theta, layout.move_at), rows.transition_columns)
    variance, nu = noise(layout, prior, theta)
    return logits, log_emissions(rows.y, rows.observed, means, variance, nu), means


@kernel
def prior_sd(layout: Layout, prior: Prior, theta: Floats) -> Floats:
    """Return each coefficient's prior standard deviation, given the variances in ``theta``."""
    result = np.empty(prior.scale.size)
    for i in range(result.size):
        result[i], by = prior.scale[i], layout.scaled_by[i]
        if by >= 0:
            result[i] *= np.sqrt(prior.variance_floor + np.exp(theta[by]))
    return result


@kernel
def scale_posterior(prior: Prior, theta: Floats) -> tuple[float, float]:
    """Return the shape and the rate of a learned variance scale's gamma, given the variances."""
    shape, rate = SCALE_SHAPE, prior.scale_rate
    for k in range(prior.variance_shape.size):
        shape += prior.variance_shape[k]
        rate += 1.0 / (prior.variance_floor + np.exp(theta[prior.loc.size + k]))
    return shape, rate


@kernel
def log_prior(plain: Plain, theta: Floats, included: Bools) -> float:
    """Return the log-density of ``theta`` and ``included``, up to a constant."""
    _, layout, prior = named(plain)
    if not lags_within(theta, layout.mean_at, prior.n_bounded_lags, prior.largest_root):
        return -np.inf
    result, sd = 0.0, prior_sd(layout, prior, theta)
    for i in range(sd.size):
        if included[layout.term_of[i]]:
            distance = (theta[i] - prior.loc[i]) / sd[i]
            result -= 0.5 * distance * distance + np.log(np.sqrt(2 * np.pi) * sd[i])
    for k in range(prior.variance_shape.size):
        log_excess = theta[sd.size + k]
        if not abs(log_excess) <= LARGEST_LOG_VARIANCE + 1e-6:
            return -np.inf
        variance = prior.variance_floor + np.exp(log_excess)
        result += log_excess - (prior.variance_shape[k] + 1) * np.log(variance)
        result -= prior.variance_scale[k] / variance
    if prior.scale_rate:
        shape, rate = scale_posterior(prior, theta)
        result -= shape * np.log(rate)
    if layout.nu_at >= 0:
        result += NU_SHAPE * theta[layout.nu_at] - NU_RATE * np.exp(theta[layout.nu_at])
    for term in range(included.size):
        if included[term]:
            result += prior.log_odds[term]
    return result
