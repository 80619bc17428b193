"""Cholesky factors of small matrices. A LAPACK call would cost more than the work itself."""

import math

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Ints, summing_kernel


@summing_kernel
def factorise(system: Floats, index: Ints, floor: Floats) -> tuple[Floats, Floats]:
    """Factorise the part of a Gaussian that the rows ``index`` of its system describe.

    A system holds a precision matrix, with the precision times the mean as one more column.
    ``floor`` bounds each row's pivot from below. The prior's precision is such a bound, so only
    rounding, among collinear columns, can reach it.

    Returns
    -------
    lower : ndarray
        The precision is ``lower @ lower.T``.
    shift : ndarray
        ``lower.T @ x - shift`` is standard normal.
    """
    size = index.size
    lower, shift = np.zeros((size, size)), np.empty(size)
    # Column by column, no entry waits for its neighbour, so the processor overlaps them.
    for j in range(size):
        row = system[index[j]]
        pivot, pull = row[index[j]], row[row.size - 1]
        for k in range(j):
            pivot -= lower[j, k] * lower[j, k]
            pull -= lower[j, k] * shift[k]
        lower[j, j] = np.sqrt(max(pivot, floor[index[j]], 1e-14 * row[index[j]]))
        inverse = 1.0 / lower[j, j]
        shift[j] = pull * inverse
        for i in range(np.uint64(j + 1), np.uint64(size)):
            value = system[np.uint64(index[i]), np.uint64(index[j])]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            lower[i, j] = value * inverse
    return lower, shift


@summing_kernel
def colour(lower: Floats, shift: Floats, white: Floats, at: Ints, theta: Floats) -> None:
    """Write into ``theta[at]`` the point whose whitened coordinates are ``white``.

    Where ``at`` is shorter than the factor, the later coordinates count as zero.
    """
    rest = np.empty(at.size)
    for i in range(at.size):
        rest[i] = white[i] + shift[i]
    for i in range(at.size - 1, -1, -1):
        value = rest[i] / lower[i, i]
        theta[at[i]] = value
        for k in range(i):
            rest[k] -= lower[i, k] * value


@summing_kernel
def whiten(lower: Floats, shift: Floats, at: Ints, theta: Floats) -> Floats:
    """Return the whitened coordinates of ``theta[at]``."""
    white = np.empty(at.size)
    for i in range(at.size):
        white[i] = -shift[i]
        value = theta[at[i]]
        for k in range(i + 1):
            white[k] += lower[i, k] * value
    return white


@summing_kernel
def whitened_gradient(lower: Floats, at: Ints, gradient: Floats) -> Floats:
    """Return a gradient in ``theta[at]`` as one in the whitened coordinates."""
    result = np.empty(at.size)
    for i in range(at.size):
        value = gradient[at[i]]
        for k in range(i):
            value -= lower[i, k] * result[k]
        result[i] = value / lower[i, i]
    return result


@summing_kernel
def student_density(lower: Floats, white: Floats, df: float) -> float:
    """Return the multivariate Student-t log-density at a point given in whitened coordinates."""
    size, square = lower.shape[0], 0.0
    result = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * np.log(df * np.pi)
    for n in range(size):
        square += white[n] ** 2
        result += np.log(lower[n, n])
    return result - (df + size) / 2 * np.log1p(square / df)
