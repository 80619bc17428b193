"""The multivariate normal or Student-t log-density of each row, and its slopes.

The work goes through ``WIDTH`` rows at a time, so that what lies between its stages stays in the
processor's nearest cache.
"""

import numpy as np

from pymc_nhpg.families.emission.covariance_factors import (
    cholesky_factor,
    fill_in_means,
    missing_spread,
    precision_of,
)
from pymc_nhpg.families.emission.response_table import COLUMNS, CORRELATED, LAYERS, PRESENT
from pymc_nhpg.numerics.callbacks import SLOPE, VALUE
from pymc_nhpg.numerics.jit import Floats, Int, Ints, inlined_kernel, inner_kernel, vector_kernel
from pymc_nhpg.numerics.lanes import WIDTH, Lanes, load, repeat, store, sum_lanes
from pymc_nhpg.numerics.triangular import student_constant
from pymc_nhpg.numerics.vector_loops import aligned, copy_columns, in_lanes, log_in_place


@inner_kernel
def correlated_members(table: Ints) -> Ints:
    """Return the responses that share the covariance matrix."""
    members, size = np.empty(table.shape[0], np.int64), 0
    for r in range(table.shape[0]):
        members[size] = r
        size += table[r, CORRELATED]
    return members[:size]


@inner_kernel
def nu_column(table: Ints, r: int) -> int:
    """Return the place of a response's degrees of freedom among the parameters, or -1."""
    return table[r, COLUMNS + 1] if table.shape[1] > COLUMNS + 1 else -1


@inner_kernel
def _factors(parameters: Floats, size: int) -> Floats:
    """Stack the Cholesky factor, with its diagonal inverted, and what its slopes are made of."""
    result, lower, pair = np.empty((3, size, size)), cholesky_factor(parameters, size), size
    for i in range(size):
        left, result[0, i, i] = np.sqrt(parameters[i]), 1.0 / lower[i, i]
        for j in range(i):
            odds = parameters[pair]
            cosine = 2 * np.sqrt(odds) / (odds + 1)
            result[0, i, j], result[1, i, j] = lower[i, j], 0.5 * left * cosine**2
            result[2, i, j], left, pair = 0.5 * (odds - 1) / (odds + 1), left * cosine, pair + 1
    return result


@inlined_kernel
def _whiten(factors: Floats, errors: Floats, t: Int, white: Floats) -> Lanes:
    """Write the whitened errors of the rows from t on, and return the sum of their squares."""
    square = repeat(0.0)
    for i in range(len(errors)):
        rest = load(errors, i, t)
        for j in range(i):
            rest -= factors[0, i, j] * load(white, j, 0)
        rest = rest * factors[0, i, i]
        store(white, rest, i, 0)
        square += rest * rest
    return square


@inlined_kernel
def _quadratic_slopes(
    factors: Floats,
    errors: Floats,
    t: Int,
    white: Floats,
    weight: Lanes,
    offset: float,
    out: Floats,
) -> None:
    """Differentiate ``-weight * sum(white ** 2) / 2 - offset * log(det(lower))``.

    The rows of ``out`` get the slopes in the n means, and then in each parameter's logarithm.
    """
    size = len(errors)
    for i in range(size - 1, -1, -1):
        pull = weight * load(white, i, 0)
        for j in range(i + 1, size):
            pull -= factors[0, j, i] * load(out, j, 0)
        store(out, pull * factors[0, i, i], i, 0)
    pair = 2 * size
    for i in range(size):
        pull, rest = load(out, i, 0), load(errors, i, t)
        store(out, 0.5 * (pull * rest - offset), size + i, 0)
        for j in range(i):
            own, half = load(white, j, 0), factors[2, i, j]
            rest -= factors[0, i, j] * own
            store(out, pull * (factors[1, i, j] * own - half * rest) + half * offset, pair, 0)
            pair += 1


@inner_kernel
def _fill_in(
    parameters: Floats, nu: float, pattern: Ints, errors: Floats, out: Floats, k: int, first: int
) -> None:
    """Give the missing errors their conditional means, and add what their spread contributes.

    That is the same for all rows with one ``pattern``. The slopes begin at the layer ``first``.
    """
    size, lower = len(errors), cholesky_factor(parameters, len(errors))
    factors, precision = _factors(parameters, size), precision_of(lower)
    white, slopes = np.empty((size, WIDTH)), np.empty((size * (size + 3) // 2, WIDTH))
    for begin in range(pattern.size):
        code = pattern[begin]
        if code != 0:
            missing, count, sums = np.empty(size, np.int64), 0, np.zeros(len(slopes) - size)
            for i in range(size):
                missing[count] = i
                count += (code >> i) & 1
            spread, log_spread = missing_spread(precision, missing[:count])
            padded = copy_columns(spread, np.int64(0), in_lanes(count))
            for t in range(0, count, WIDTH):
                _whiten(factors, padded, t, white)
                _quadratic_slopes(factors, padded, t, white, repeat(1.0), 0.0, slopes)
                for p in range(sums.size):
                    sums[p] += sum_lanes(load(slopes, size + p, 0))
            change = log_spread + student_constant(nu, size - count) - student_constant(nu, size)
            for t in range(begin, pattern.size):
                if pattern[t] == code:
                    fill_in_means(precision, spread, errors, t)
                    pattern[t] = 0
                    out[VALUE, k, t] += change
                    for p in range(sums.size if len(out) > 1 else 0):
                        out[first + p, k, t] += sums[p]


@vector_kernel
def add_correlated(
    table: Ints, data: Floats, eta: Floats, parameters: Floats, out: Floats, k: int
) -> None:
    """Add one state's density to what a ``log_density`` fills."""
    members, n_rows, depth = correlated_members(table), data.shape[1], out.shape[0]
    size, nu_at, first = members.size, nu_column(table, members[0]), SLOPE + table.shape[0] + 1
    nu, factors = parameters[nu_at] if nu_at >= 0 else np.inf, _factors(parameters, size)
    errors, n_seen = aligned(size, in_lanes(n_rows)), np.zeros(in_lanes(n_rows))
    constant, n_missing = student_constant(nu, size), 0
    for i in range(size):
        y, present = data[members[i] * LAYERS], data[members[i] * LAYERS + PRESENT]
        mean, own = eta[k * table.shape[0] + members[i]], errors[i]
        constant += np.log(factors[0, i, i])
        for t in range(n_rows, own.size):
            own[t] = 0.0
        for t in range(n_rows):
            own[t] = y[t] - mean[t] if present[t] else 0.0
            n_seen[t] += 1.0 if present[t] else 0.0
            n_missing += present[t] == 0.0
    if n_missing:
        pattern = np.zeros(n_rows, np.int64)
        for i in range(size):
            for t in range(n_rows):
                pattern[t] += 0 if data[members[i] * LAYERS + PRESENT, t] else 1 << i
        _fill_in(parameters, nu, pattern, errors, out, k, first)

    # The rows of ``found`` go to these layers: the slopes, any slope in nu, and the value.
    n_slopes = size * (size + 3) // 2 if depth > 1 else 0
    sampled_nu, by_nu = 0 <= nu_at < depth - first, np.zeros(size + 1)
    layers = np.empty(n_slopes + sampled_nu + 1, np.int64)
    for row in range(layers.size):
        layers[row] = SLOPE + members[row] if row < size else first + row - size
    layers[n_slopes], layers[-1] = first + nu_at, VALUE
    for n in range(size + 1 if sampled_nu else 0):
        by_nu[n] = (student_constant(nu + 1e-4, n) - student_constant(nu - 1e-4, n)) / 2e-4
    white, found, logs = aligned(size, WIDTH), aligned(layers.size, WIDTH), np.empty(WIDTH)
    for t in range(0, n_rows, WIDTH):
        square, weight = _whiten(factors, errors, t, white), repeat(1.0)
        fit = square
        if nu < np.inf:
            store(logs, 1.0 + square / nu, 0)
            log_in_place(logs)
            df = nu + load(n_seen, t)
            fit, weight = df * load(logs, 0), df / (nu + square)
        if sampled_nu:
            store(found, 0.5 * (weight * square - nu * load(logs, 0)), n_slopes, 0)
            for lane in range(WIDTH):
                found[n_slopes, lane] += nu * by_nu[int(n_seen[t + lane])]
        if n_slopes:
            _quadratic_slopes(factors, errors, t, white, weight, 1.0, found)
        store(found, constant - 0.5 * fit, layers.size - 1, 0)
        if t + WIDTH <= n_rows:
            for row in range(layers.size):
                store(out, load(out, layers[row], k, t) + load(found, row, 0), layers[row], k, t)
        else:
            for row in range(layers.size):
                for lane in range(n_rows - t):
                    out[layers[row], k, t + lane] += found[row, lane]
