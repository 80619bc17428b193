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
    store_factor,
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
    tilt: Floats,
    triangle: Floats,
    fewer: float,
) -> tuple[float, Floats]:
    """Write the matrix that a Bartlett triangle stands for into ``theta``.

    Returns the log-ratio of the posterior to the tilted inverse Wishart law, and its slope in each
    log-variance.
    """
    size, floor = triangle.shape[0], named(plain)[2].floor
    factor, result = np.zeros((size, size)), 0.0
    for i in range(size):
        for m in range(i + 1):
            result -= tilt[i, m] * (triangle[i, m] if m < i else np.log(triangle[i, m]))
            for j in range(m + 1):
                factor[i, j] += triangle[i, m] * inverse_root[m, j]
    lower, slopes = solve_lower(factor, np.eye(size)), np.empty(size)
    result -= store_factor(lower, floor, at, theta)
    value, gradient = log_prior(plain, theta, included)
    for i in range(size):
        result += (i + 1 - fewer) * np.log(lower[i, i])
        slopes[i] = (gradient[at[i]] - 1) * (1 + floor[i] * np.exp(-theta[at[i]])) + 1 - fewer / 2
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
        root = np.asarray(np.linalg.cholesky(scatter), np.float64)
    except np.linalg.LinAlgError:  # the errors lie in a plane
        return
    # So many fewer degrees of freedom cancel the correlations' prior, and leave the variances'.
    fewer = min(2 * CONCENTRATION + size - 1, n_rows - size - 1.0)
    df = np.asarray(n_rows - fewer - np.arange(size)[::-1], np.float64)
    given = target.plain, theta, draw.included, at
    triangle = solve_lower(cholesky_factor(target.parameters(theta)[state], size), root)
    inverse, tilt = _tilt(*given, root, df, fewer)
    noise, across = rng.standard_normal((size, size)), rng.chisquare(df + tilt.diagonal() - 1)
    turn = partial(_turn, triangle, tilt, noise, across)
    if elliptical_slice(lambda own: _weigh(*given, inverse, tilt, own, fewer)[0], turn, rng):
        draw.theta[at] = theta[at]


@kernel
def _tilt(
    plain: Plain, theta: Floats, included: Bools, at: Ints, root: Floats, df: Floats, fewer: float
) -> tuple[Floats, Floats]:
    """Return the root's inverse, and a tilt of the law by the prior's slope at its centre.

    That keeps the steps long. It holds the normal variables' means, and on the diagonal what the
    chi variables gain in degrees of freedom.
    """
    size = df.size
    inverse, tilt, centre = solve_lower(root, np.eye(size)), np.zeros((size, size)), np.eye(size)
    for i in range(size):
        centre[i, i] = np.sqrt(df[i])
    slopes = _weigh(plain, theta, included, at, inverse, tilt, centre, fewer)[1]
    for m in range(size):
        variance = 0.0
        for i in range(m + 1):
            variance += root[m, i] ** 2 / df[i]
        for i in range(m + 1):
            for j in range(i + 1):
                share = root[m, i] * root[m, j] / (variance * centre[i, i] * centre[j, j])
                tilt[i, j] -= 2 * slopes[m] * share / (centre[j, j] if j < i else 1.0)
    is_mild = True  # or else a slope says little
    for i in range(size):
        tilt[i, i] = max(tilt[i, i] if np.isfinite(tilt[i, i]) else 0.0, 1 - df[i] / 2)
        for j in range(i):
            is_mild &= abs(tilt[i, j]) < _AMPLE_ROWS
    for i in range(0 if is_mild else size):
        for j in range(i):
            tilt[i, j] = 0.0
    return inverse, tilt


@kernel
def _turn(triangle: Floats, tilt: Floats, noise: Floats, across: Floats, angle: float) -> Floats:
    """Rotate toward the noise. A chi variable is the length of a normal vector, which turns too."""
    result, cos, sin = np.zeros(tilt.shape), np.cos(angle), np.sin(angle)
    for i in range(across.size):
        for j in range(i):
            result[i, j] = tilt[i, j] + cos * (triangle[i, j] - tilt[i, j]) + sin * noise[i, j]
        result[i, i] = np.sqrt((cos * triangle[i, i] + sin * noise[i, i]) ** 2 + sin**2 * across[i])
    return result
