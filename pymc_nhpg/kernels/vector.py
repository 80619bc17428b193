"""Loops over time that the compiler turns into vector instructions."""

import numpy as np

from pymc_nhpg.kernels.jit import Floats, kernel, summing_kernel

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves it in the low bits with the exponent's bias.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
_SMALLEST_EXPONENT = -708.0
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@kernel
def exp_in_place(values: Floats) -> None:
    """Exponentiate a vector of values up to 709, with a relative error below 1e-15.

    Numba calls the scalar C function, which is several times slower and would dominate the filter.
    """
    for t in range(values.size):
        x = values[t]
        shifted = x * _LOG2_E + _ROUNDER
        power = shifted - _ROUNDER
        r = x - power * _LN2_HIGH - power * _LN2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
        middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
        high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
        series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
        scale = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
        values[t] = 0.0 if x < _SMALLEST_EXPONENT else series * scale


@kernel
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


@kernel
def all_within(values: Floats, bound: float) -> bool:
    """Tell whether no value of a vector is further from zero than the bound, or NaN."""
    beyond = 0
    for t in range(values.size):
        beyond += not abs(values[t]) <= bound
    return beyond == 0


@kernel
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
    result, terms = np.zeros((coef.shape[0], columns.shape[1])), np.empty(coef.shape[1], np.int64)
    for row in range(coef.shape[0]):
        size, out = 0, result[row]
        for term in range(terms.size):
            terms[size] = term
            size += coef[row, term] != 0.0
        # Three terms a pass read and write the result a third as often.
        for n in range(0, size - 2, 3):
            a, b, c = columns[terms[n]], columns[terms[n + 1]], columns[terms[n + 2]]
            u, v, w = coef[row, terms[n]], coef[row, terms[n + 1]], coef[row, terms[n + 2]]
            for t in range(out.size):
                out[t] += u * a[t] + v * b[t] + w * c[t]
        for n in range(size - size % 3, size):
            a, u = columns[terms[n]], coef[row, terms[n]]
            for t in range(out.size):
                out[t] += u * a[t]
    return result


@kernel
def copy_columns(values: Floats, begin: int, end: int) -> Floats:
    """Return ``values[:, begin:end]`` as an array of its own."""
    result = np.empty((values.shape[0], end - begin))
    for i in range(values.shape[0]):
        source, target = values[i, begin:end], result[i]
        for t in range(target.size):
            target[t] = source[t]
    return result
