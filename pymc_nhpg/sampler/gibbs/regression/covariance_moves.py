"""The update of one covariance matrix, given the scatter matrix of its rows' errors.

The likelihood is an inverse Wishart law. By Bartlett's decomposition that is a triangle of
independent normal and chi variables, on which elliptical slice sampling brings in the prior.
"""

from functools import partial

import numpy as np

from pymc_nhpg.families.emission.correlation_matrices import CONCENTRATION
from pymc_nhpg.families.emission.covariance_factors import (
    cholesky_factor,
    precision_of,
    solve_lower,
)
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.numerics.slice_sampling import elliptical_slice, slice_in_place
from pymc_nhpg.sampler.target.flat_posterior import Plain, family_parameters, log_prior, named
from pymc_nhpg.sampler.target.target import Draw, Target

# With fewer rows for each response, the prior matters so much that correlations are sliced too.
_AMPLE_ROWS = 10
_MOST_SLICES = 10


@kernel
def log_given_scatter(
    plain: Plain, theta: Floats, included: Bools, state: int, scatter: Floats, n_rows: int
) -> float:
    """Return the log-posterior's terms in one covariance matrix, given its rows' cross-products."""
    lower = cholesky_factor(family_parameters(plain, theta)[state], scatter.shape[0])
    result, precision = log_prior(plain, theta, included)[0], precision_of(lower)
    for i in range(scatter.shape[0]):
        result -= n_rows * np.log(lower[i, i])
        for j in range(scatter.shape[0]):
            result -= 0.5 * precision[i, j] * scatter[i, j]
    return result


@kernel
def _weigh(
    plain: Plain,
    theta: Floats,
    included: Bools,
    at: Ints,
    inverse_root: Floats,
    triangle: Floats,
    fewer: float,
) -> tuple[float, Floats]:
    """Write the matrix that a Bartlett triangle stands for into ``theta``.

    Returns the log-ratio of the posterior to the inverse Wishart law, and its slope in each
    log-variance.
    """
    size, floor = triangle.shape[0], named(plain)[2].floor
    factor, result, pair = np.zeros((size, size)), 0.0, size
    for i in range(size):
        for m in range(i + 1):
            for j in range(m + 1):
                factor[i, j] += triangle[i, m] * inverse_root[m, j]
    lower, slopes = solve_lower(factor, np.eye(size)), np.empty(size)
    for i in range(size):
        rest = lower[i, i] ** 2
        for j in range(i - 1, -1, -1):
            whole = rest + lower[i, j] ** 2
            log_odds = np.log((np.sqrt(whole) + abs(lower[i, j])) ** 2 / rest)
            theta[at[pair + j]] = log_odds if lower[i, j] > 0 else -log_odds
            result += (j + 1 - fewer) / 2 * np.log(rest / whole)
            rest = whole
        theta[at[i]], slopes[i], pair = np.log(rest - floor[i]), rest / (rest - floor[i]), pair + i
        result += (1 - fewer / 2) * np.log(rest) - theta[at[i]]
    value, gradient = log_prior(plain, theta, included)
    for i in range(size):
        slopes[i] = (gradient[at[i]] - 1) * slopes[i] + 1 - fewer / 2
    return result + value, slopes


def update_covariance(
    target: Target, draw: Draw, rng: np.random.Generator, state: int, scatter: Floats, n_rows: int
) -> None:
    """Move the matrix as a whole, and then some of its parameters one by one."""
    size = len(scatter)
    at = target.layout.parameter_at[state, : size * (size + 1) // 2].copy()
    if n_rows > size:
        move_on_an_ellipse(target, draw, rng, state, scatter, n_rows)
    given = target.plain, draw.theta, draw.included, state, scatter, n_rows
    is_ample = n_rows >= _AMPLE_ROWS * size
    for i in [at[rng.integers(size)]] if is_ample else rng.permutation(at)[:_MOST_SLICES]:
        slice_in_place(partial(log_given_scatter, *given), draw.theta, i, rng)


def move_on_an_ellipse(
    target: Target, draw: Draw, rng: np.random.Generator, state: int, scatter: Floats, n_rows: int
) -> None:
    """Take an elliptical slice step in the matrix's Bartlett triangle."""
    size, theta = len(scatter), draw.theta.copy()
    at = target.layout.parameter_at[state, : size * (size + 1) // 2].copy()
    try:
        root = np.linalg.cholesky(scatter)
    except np.linalg.LinAlgError:  # the errors lie in a plane
        return
    # So many fewer degrees of freedom cancel the correlations' prior, and leave the variances'.
    fewer = min(2 * CONCENTRATION + size - 1, n_rows - size - 1.0)
    df, inverse = n_rows - fewer - np.arange(size)[::-1], solve_lower(root, np.eye(size))
    weigh = partial(_weigh, target.plain, theta, draw.included, at, inverse)

    # The law is tilted by that prior's slope at its centre, which keeps the steps long.
    lower, slopes = root / np.sqrt(df), weigh(np.diag(np.sqrt(df)), fewer)[1]
    pull = -2 * lower.T @ (lower * (slopes / np.sum(lower**2, axis=1))[:, None])
    pull[~np.isfinite(pull)], below = 0.0, np.tri(size)
    centre, more = pull * below / np.sqrt(df), np.maximum(pull.diagonal(), 1 - df / 2)
    np.fill_diagonal(centre, 0.0)
    centre *= np.abs(centre).max() < _AMPLE_ROWS  # beyond that, a slope says little

    def log_weight(triangle: Floats) -> float:
        tilt = np.vdot(centre, triangle) + more @ np.log(triangle.diagonal())
        return weigh(triangle, fewer)[0] - tilt

    own = cholesky_factor(target.parameters(draw.theta)[state], size)
    triangle = solve_lower(own, root)
    noise, across = rng.standard_normal((size, size)) * below, rng.chisquare(df + more - 1)
    if elliptical_slice(log_weight, partial(_turn, triangle, centre, noise, across), rng):
        draw.theta[at] = theta[at]


def _turn(triangle: Floats, centre: Floats, noise: Floats, across: Floats, angle: float) -> Floats:
    """Rotate toward the noise. A chi variable is the length of a normal vector, which turns too."""
    result = centre + np.cos(angle) * (triangle - centre) + np.sin(angle) * noise
    np.fill_diagonal(result, np.sqrt(result.diagonal() ** 2 + np.sin(angle) ** 2 * across))
    return result
