"""Loops over time that the compiler turns into vector instructions."""

import functools
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_nhpg.numerics.jit import (
    Floats,
    Int,
    inlined_kernel,
    inner_kernel,
    kernel,
    summing_kernel,
    vector_kernel,
)
from pymc_nhpg.numerics.lanes import WIDTH, Lanes, if_above, load, power_of_two, repeat, store

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to a whole number
_SMALLEST_EXPONENT = -708.0
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@inner_kernel
def in_lanes(size: int) -> int:
    """Round a length up to a whole number of ``WIDTH``."""
    return (size + WIDTH - 1) // WIDTH * WIDTH


@kernel
def aligned(n_rows: int, n_columns: int) -> Floats:
    """Return an empty matrix that begins at a cache line. Lanes that straddle two load slowly."""
    spare = np.empty(n_rows * n_columns + 7)
    first = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[first : first + n_rows * n_columns].reshape(n_rows, n_columns)


def keep_freed_memory() -> None:
    """Spare a large model's kernels from fetching their work arrays from the system at each call.

    glibc gives back what exceeds twice the largest block that was freed, up to 32 MB. This block is
    never touched, and so takes no memory. Without it, page faults treble the time of a gradient.
    """
    np.empty(30_000_000, np.uint8)


def one_thread() -> Any:
    """Return a context in which sums are the same, however many cores the chains run on."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@inlined_kernel
def exp(x: Lanes) -> Lanes:
    """Exponentiate values up to 709, with a relative error below 1e-15.

    Numba calls the scalar C function, which is many times slower and would dominate the filter.
    """
    power = x * _LOG2_E + _ROUNDER - _ROUNDER
    r = x - power * _LN2_HIGH - power * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return if_above(_SMALLEST_EXPONENT, x, 0.0, series * power_of_two(power))


@kernel
def exp_in_place(values: Floats) -> None:
    """Apply ``exp`` to a vector."""
    whole, rest = values.size - values.size % WIDTH, np.zeros(WIDTH)
    for t in range(0, whole, WIDTH):
        store(values, exp(load(values, t)), t)
    for t in range(whole, values.size):
        rest[t - whole] = values[t]
    store(rest, exp(load(rest, 0)), 0)
    for t in range(whole, values.size):
        values[t] = rest[t - whole]


@vector_kernel
def log_in_place(values: Floats) -> None:
    """Take the logarithm of a vector of values from 1e-300 on, with an error below 1e-15."""
    for t in range(values.size):
        x = values[t]
        # The exponent that brings the value between the roots of 1/2 and of 2.
        bits = np.float64(x).view(np.int64)
        power = (bits - _ROOT_HALF_BITS) >> 52
        mantissa = np.int64(bits - (power << 52)).view(np.float64)
        s = (mantissa - 1.0) / (mantissa + 1.0)
        s2 = s * s
        s4 = s2 * s2
        even = 1 + s4 * (1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17))))
        odd = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
        result = np.int32(power) * (_LN2_HIGH + _LN2_LOW) + 2 * s * (even + s2 * odd)
        values[t] = result if x < np.inf else x


@summing_kernel
def total(values: Floats) -> float:
    """Return the sum of a vector."""
    result = 0.0
    for t in range(values.size):
        result += values[t]
    return result


@summing_kernel
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product of two vectors."""
    result = 0.0
    for t in range(left.size):
        result += left[t] * right[t]
    return result


@vector_kernel
def all_within(values: Floats, bound: float) -> bool:
    """Tell whether no value of a vector is further from zero than the bound, or NaN."""
    beyond = 0
    for t in range(values.size):
        beyond += not abs(values[t]) <= bound
    return beyond == 0


@inner_kernel
def sum_of_logs(values: Floats) -> float:
    """Return the sum of the logarithms of values in (1e-150, 1e150), taking few logarithms."""
    result, product = 0.0, 1.0
    for t in range(values.size):
        product *= values[t]
        if not 1e-150 < product < 1e150:
            result += np.log(product)
            product = 1.0
    return result + np.log(product)


@kernel
def linear_predictors(coef: Floats, columns: Floats) -> Floats:
    """Return ``coef @ columns``, (rows, terms) by (terms, T), skipping the zero coefficients."""
    (n_rows, n_terms), size = coef.shape, columns.shape[1]
    result, terms = aligned(n_rows, size), np.empty(n_terms, np.uint64)
    whole = size - size % WIDTH
    # Three rows at a time share the columns that they read, and do not wait for each other.
    for row in range(0, n_rows, 3):
        middle, last, count = min(row + 1, n_rows - 1), min(row + 2, n_rows - 1), 0
        for term in range(n_terms):
            terms[count] = term
            count += coef[row, term] != 0.0 or coef[middle, term] != 0.0 or coef[last, term] != 0.0
        for t in range(0, whole, WIDTH):
            first = second = third = repeat(0.0)
            for n in range(count):
                column = load(columns, terms[n], t)
                first += coef[row, terms[n]] * column
                second += coef[middle, terms[n]] * column
                third += coef[last, terms[n]] * column
            store(result, first, row, t)
            store(result, second, middle, t)
            store(result, third, last, t)
    for row in range(n_rows):
        for t in range(whole, size):
            value = 0.0
            for term in range(n_terms):
                if coef[row, term] != 0.0:
                    value += coef[row, term] * columns[term, t]
            result[row, t] = value
    return result


@kernel
def linear_recursion(
    values: Floats, kept: Floats, first: float, stride: Int, direction: Int
) -> None:
    """Replace ``values`` by x, which begins at ``first``, and goes on to ``values + kept * x``.

    ``direction`` is 1, or -1 to begin at the end. With a ``stride`` of ``WIDTH`` each lane holds a
    stretch of time, as in ``filtering.segmented_filter``; otherwise it is 1.
    """
    n_steps = values.size // stride
    begin = (n_steps - 1) * stride * (direction < 0)
    if stride == 1:
        for step in range(n_steps):
            at = np.uint64(begin + step * direction)
            values[at], first = first, values[at] + kept[at] * first
        return
    ends, x, product = np.empty((2, WIDTH)), repeat(0.0), repeat(1.0)
    for step in range(n_steps):
        t = begin + step * direction * WIDTH
        x, product = load(values, t) + load(kept, t) * x, load(kept, t) * product
        product = if_above(product, 1e-200, product, 0.0)  # subnormal numbers are slow
    store(ends, x, 0, 0)
    store(ends, product, 1, 0)
    for n in range(WIDTH):
        lane = n if direction > 0 else WIDTH - 1 - n
        ends[0, lane], first = first, ends[0, lane] + ends[1, lane] * first
    x = load(ends, 0, 0)
    for step in range(n_steps):
        t = begin + step * direction * WIDTH
        later = load(values, t) + load(kept, t) * x
        store(values, x, t)
        x = later


@vector_kernel
def copy_columns(values: Floats, begin: Int, end: int) -> Floats:
    """Return ``values[:, begin:end]`` as an array of its own, with zeros beyond the last column."""
    result = np.zeros((values.shape[0], end - begin))
    for i in range(values.shape[0]):
        source, target = values[i, begin:end], result[i]
        for t in range(source.size):
            target[t] = source[t]
    return result


@kernel
def overlaps(first: Floats, second: Floats) -> Floats:
    """Return ``first @ second.T``, with sums that do not depend on the number of threads."""
    result = np.empty((first.shape[0], second.shape[0]))
    for i in range(first.shape[0]):
        for j in range(second.shape[0]):
            result[i, j] = dot(first[i], second[j])
    return result
