"""Cholesky factors of small matrices. A LAPACK call would cost more than the work itself."""

import math

import numpy as np

from pymc_nhpg.numerics.jit import (
    Floats,
    Int,
    Ints,
    inner_kernel,
    kernel,
    summing_kernel,
    vector_kernel,
)
from pymc_nhpg.numerics.lanes import WIDTH, load, store
from pymc_nhpg.numerics.vector_loops import aligned, in_lanes


@kernel
def factorise(system: Floats, index: Ints, floor: Floats) -> tuple[Floats, Floats]:
    """Factorise the part of a Gaussian that the rows ``index`` of its system describe.

    A system holds a precision matrix, with the precision times the mean as one more column.
    ``floor`` bounds each row's pivot from below. The prior's precision is such a bound, so only
    rounding, among collinear columns, can reach it.

    Returns
    -------
    upper : ndarray
        The precision is ``upper.T @ upper``. Only the triangle counts; the rest is arbitrary.
    shift : ndarray
        ``upper @ x - shift`` is standard normal.
    """
    size, width = index.size, in_lanes(index.size + 1)
    upper, shift = aligned(size, width), np.empty(size)
    for j in range(size):
        row = np.uint64(index[j])
        for block in range(j - j % WIDTH, width, WIDTH):
            store(upper, 0.0, j, block)
        for i in range(np.uint64(j), np.uint64(size)):
            upper[j, i] = system[row, np.uint64(index[i])]
        upper[j, size] = system[row, system.shape[1] - 1]
    # Four rows at a time share what they read of the earlier ones, and do not wait for each other.
    for top in range(0, size, 4):
        blocks, end = range(top - top % WIDTH, width, WIDTH), min(top + 4, size)
        a, b, c, d = top, min(top + 1, end - 1), min(top + 2, end - 1), end - 1
        for block in blocks:
            first, second = load(upper, a, block), load(upper, b, block)
            third, fourth = load(upper, c, block), load(upper, d, block)
            for k in range(np.uint64(top)):
                earlier = load(upper, k, block)
                first -= upper[k, np.uint64(a)] * earlier
                second -= upper[k, np.uint64(b)] * earlier
                third -= upper[k, np.uint64(c)] * earlier
                fourth -= upper[k, np.uint64(d)] * earlier
            store(upper, first, a, block)
            store(upper, second, b, block)
            store(upper, third, c, block)
            store(upper, fourth, d, block)
        for j in range(top, end):
            least = max(floor[index[j]], 1e-14 * system[index[j], index[j]])
            pivot = np.sqrt(max(upper[j, j], least))
            for block in blocks:
                store(upper, load(upper, j, block) * (1.0 / pivot), j, block)
            for i in range(j + 1, end):
                weight = upper[j, i]
                for block in blocks:
                    store(upper, load(upper, i, block) - weight * load(upper, j, block), i, block)
            upper[j, j], shift[j] = pivot, upper[j, size]
    return upper, shift


@summing_kernel
def colour(upper: Floats, shift: Floats, white: Floats, at: Ints, theta: Floats) -> None:
    """Write into ``theta[at]`` the point whose whitened coordinates are ``white``.

    Where ``at`` is shorter than the factor, the later coordinates count as zero.
    """
    rest = np.empty(at.size)
    for i in range(at.size):
        rest[i] = white[i] + shift[i]
    # Column by column, the sums do not wait for each other.
    for i in range(at.size - 1, -1, -1):
        value = rest[i] * (1.0 / upper[np.uint64(i), np.uint64(i)])
        theta[at[i]] = value
        for k in range(i):
            rest[k] -= upper[k, np.uint64(i)] * value


@summing_kernel
def whiten(upper: Floats, shift: Floats, at: Ints, theta: Floats) -> Floats:
    """Return the whitened coordinates of ``theta[at]``."""
    white = np.empty(at.size)
    for i in range(at.size):
        white[i] = theta[at[i]]
    for i in range(at.size):
        value = -shift[i]
        for k in range(np.uint64(i), np.uint64(at.size)):
            value += upper[i, k] * white[k]
        white[i] = value
    return white


@inner_kernel
def whitened_gradient(upper: Floats, at: Ints, gradient: Floats) -> Floats:
    """Return a gradient in ``theta[at]`` as one in the whitened coordinates."""
    result = np.empty(at.size)
    for i in range(at.size):
        result[i] = gradient[at[i]]
    for i in range(at.size):
        result[i] = value = result[i] * (1.0 / upper[i, i])
        for k in range(np.uint64(i + 1), np.uint64(at.size)):
            result[k] -= upper[i, k] * value
    return result


@inner_kernel
def student_constant(nu: float, size: Int) -> float:
    """Return the log-density at zero of so many standard Student-t or normal variables."""
    if nu == np.inf:
        return -size / 2 * np.log(2 * np.pi)
    return math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * np.log(nu * np.pi)


@summing_kernel
def student_density(upper: Floats, white: Floats, df: float) -> float:
    """Return the multivariate Student-t log-density at a point given in whitened coordinates."""
    size, square = upper.shape[0], 0.0
    result = student_constant(df, size)
    for n in range(size):
        square += white[n] ** 2
        result += np.log(upper[n, n])
    return result - (df + size) / 2 * np.log1p(square / df)


@vector_kernel
def inverse_of_product(upper: Floats) -> Floats:
    """Return the inverse of ``upper.T @ upper``."""
    size = upper.shape[0]
    inverse, result = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        row = inverse[i]
        row[i] = 1.0
        for k in range(i):
            for j in range(k + 1):
                row[j] -= upper[k, i] * inverse[k, j]
        for j in range(i + 1):
            row[j] /= upper[i, i]
        for j in range(i + 1):
            for k in range(i + 1):
                result[j, k] += row[j] * row[k]
    return result
