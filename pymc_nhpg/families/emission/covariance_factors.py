"""A covariance matrix from a family's parameters.

For n responses, those begin with the n variances. The odds ``(1 + z) / (1 - z)`` of the canonical
partial correlations follow, row by row below the diagonal. Any positive values give a valid matrix.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.triangular import colour, factorise


@kernel
def cholesky_factor(parameters: Floats, size: int) -> Floats:
    """Return the lower factor of one state's covariance matrix."""
    lower, pair = np.zeros((size, size)), size
    for i in range(size):
        left = np.sqrt(parameters[i])
        for j in range(i):
            odds = parameters[pair]
            lower[i, j] = left * (odds - 1) / (odds + 1)
            left *= 2 * np.sqrt(odds) / (odds + 1)
            pair += 1
        lower[i, i] = left
    return lower


@inner_kernel
def store_factor(lower: Floats, floor: Floats, at: Ints, theta: Floats) -> float:
    """Undo ``cholesky_factor``, and write each ``log(parameter - floor)`` into ``theta[at]``.

    Returns the logarithm of the factor's Jacobian in those, up to a constant.
    """
    result, pair = 0.0, len(lower)
    for i in range(len(lower)):
        rest = lower[i, i] ** 2
        for j in range(i - 1, -1, -1):
            whole = rest + lower[i, j] ** 2
            log_odds = np.log((np.sqrt(whole) + abs(lower[i, j])) ** 2 / rest)
            theta[at[pair + j]] = log_odds if lower[i, j] > 0 else -log_odds
            result += (i - j) / 2 * np.log(rest / whole)
            rest = whole
        theta[at[i]], pair = np.log(rest - floor[i]), pair + i
        result += (i - 1) / 2 * np.log(rest) + theta[at[i]]
    return result


@kernel
def covariances(parameters: Floats, size: int) -> Floats:
    """Return the matrix for each row of parameters, symmetric to the last bit."""
    result = np.zeros((parameters.shape[0], size, size))
    for k in range(parameters.shape[0]):
        lower = cholesky_factor(parameters[k], size)
        for i in range(size):
            result[k, i, i] = parameters[k, i]
            for j in range(i):
                for m in range(j + 1):
                    result[k, i, j] += lower[i, m] * lower[j, m]
                result[k, j, i] = result[k, i, j]
    return result


@vector_kernel
def solve_lower(lower: Floats, values: Floats) -> Floats:
    """Return ``inv(lower) @ values``."""
    result = values.copy()
    for i in range(lower.shape[0]):
        for j in range(i):
            weight = lower[i, j]
            for t in range(values.shape[1]):
                result[i, t] -= weight * result[j, t]
        weight = 1.0 / lower[i, i]
        for t in range(values.shape[1]):
            result[i, t] *= weight
    return result


@inner_kernel
def precision_of(lower: Floats) -> Floats:
    """Return the inverse of ``lower @ lower.T``, with one more column of zeros."""
    size = lower.shape[0]
    inverse, result = solve_lower(lower, np.eye(size)), np.zeros((size, size + 1))
    for i in range(size):
        for j in range(size):
            for m in range(max(i, j), size):
                result[i, j] += inverse[m, i] * inverse[m, j]
    return result


@kernel
def precisions(parameters: Floats, size: int) -> Floats:
    """Return ``precision_of`` for each row of parameters."""
    result = np.empty((parameters.shape[0], size, size + 1))
    for k in range(parameters.shape[0]):
        own = precision_of(cholesky_factor(parameters[k], size))
        for i in range(size):
            for j in range(size + 1):
                result[k, i, j] = own[i, j]
    return result


@inner_kernel
def missing_spread(precision: Floats, missing: Ints) -> tuple[Floats, float]:
    """Describe the missing errors given the others.

    Returns columns whose outer products sum to their covariance, and half its log-determinant.
    """
    size = precision.shape[0]
    upper, shift = factorise(precision, missing, np.zeros(size))
    spread, log_root = np.zeros((size, missing.size)), 0.0
    for m in range(missing.size):
        white, column = np.zeros(missing.size), np.zeros(size)
        white[m] = 1.0
        colour(upper, shift, white, missing, column)
        log_root -= np.log(upper[m, m])
        for i in range(size):
            spread[i, m] = column[i]
    return spread, log_root


@inner_kernel
def fill_in_means(precision: Floats, spread: Floats, errors: Floats, t: int) -> None:
    """Replace the zeros that stand for missing errors in column t by their conditional means."""
    size, pulls = precision.shape[0], np.zeros(spread.shape[1])
    for m in range(pulls.size):
        for i in range(size):
            for j in range(size if spread[i, m] else 0):
                pulls[m] += spread[i, m] * precision[i, j] * errors[j, t]
    for m in range(pulls.size):
        for i in range(size):
            errors[i, t] -= spread[i, m] * pulls[m]


@kernel
def complete_errors(
    rng: np.random.Generator, parameters: Floats, nu: float, errors: Floats
) -> Floats:
    """Draw the errors that are NaN, and the weights that make Student-t rows normal; return those.

    ``errors`` is (n, rows), all of one state.
    """
    size, n_rows = errors.shape
    lower, weight = cholesky_factor(parameters, size), np.ones(n_rows)
    precision, missing = precision_of(lower), np.empty(size, np.int64)
    for t in range(n_rows):
        count, square = 0, 0.0
        for i in range(size):
            if np.isnan(errors[i, t]):
                missing[count], errors[i, t] = i, 0.0
                count += 1
        spread = lower
        if 0 < count < size:
            spread = missing_spread(precision, missing[:count])[0]
            fill_in_means(precision, spread, errors, t)
        if nu < np.inf:
            for i in range(size):
                for j in range(size):
                    square += errors[i, t] * precision[i, j] * errors[j, t]
            weight[t] = 2 * rng.standard_gamma((nu + size - count) / 2) / (nu + max(square, 0.0))
        for m in range(count):
            noise = rng.standard_normal() / np.sqrt(weight[t])
            for i in range(size):
                errors[i, t] += spread[i, m] * noise
    return weight
