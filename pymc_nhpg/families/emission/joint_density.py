"""The log-density of a row of several responses, of which some may be missing."""

from functools import partial

import numpy as np
from numba import float64

from pymc_nhpg.families.emission.response_table import (
    COLUMNS,
    CORRELATED,
    DENSITY,
    LAYERS,
    PRESENT,
    WIDTH,
)
from pymc_nhpg.numerics.callbacks import (
    BY_PARAMETER,
    GENERATOR,
    MATRIX,
    SLOPE,
    TABLE,
    VALUE,
    VECTOR,
    Callback,
    call,
)
from pymc_nhpg.numerics.covariance_factors import (
    cholesky_factor,
    complete_errors,
    fill_in_means,
    missing_spread,
    precision_of,
    solve_lower,
)
from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel, vector_kernel
from pymc_nhpg.numerics.triangular import student_constant
from pymc_nhpg.numerics.vector_loops import log_in_place


@inner_kernel
def _correlated(table: Ints) -> Ints:
    members, size = np.empty(table.shape[0], np.int64), 0
    for r in range(table.shape[0]):
        members[size] = r
        size += table[r, CORRELATED]
    return members[:size]


@inner_kernel
def _nu_column(table: Ints, r: int) -> int:
    return table[r, COLUMNS + 1] if table.shape[1] > COLUMNS + 1 else -1


@vector_kernel
def _quadratic_slopes(
    lower: Floats, parameters: Floats, errors: Floats, white: Floats, weight: Floats, offset: float
) -> Floats:
    """Differentiate ``-weight * sum(white ** 2) / 2 - offset * log(det(lower))``.

    The rows are the slopes in the n means, and then in the logarithm of each parameter.
    """
    size, n_rows = errors.shape
    result, pair = np.empty((size * (size + 3) // 2, n_rows)), 2 * size
    for i in range(size - 1, -1, -1):
        pull, scale = result[i], 1.0 / lower[i, i]
        for t in range(n_rows):
            pull[t] = scale * weight[t] * white[i, t]
        for j in range(i + 1, size):
            share = scale * lower[j, i]
            for t in range(n_rows):
                pull[t] -= share * result[j, t]
    for i in range(size):
        pull, rest, left = result[i], errors[i].copy(), np.sqrt(parameters[i])
        for t in range(n_rows):
            result[size + i, t] = 0.5 * (pull[t] * rest[t] - offset)
        for j in range(i):
            odds, explained = parameters[pair - size], lower[i, j]
            half, cosine = 0.5 * (odds - 1) / (odds + 1), 2 * np.sqrt(odds) / (odds + 1)
            direct = 0.5 * left * cosine**2
            for t in range(n_rows):
                rest[t] -= explained * white[j, t]
                result[pair, t] = pull[t] * (direct * white[j, t] - half * rest[t]) + half * offset
            left, pair = left * cosine, pair + 1
    return result


@vector_kernel
def _add_correlated(
    table: Ints, data: Floats, eta: Floats, parameters: Floats, out: Floats, k: int
) -> None:
    """Add one state's multivariate normal or Student-t density.

    A missing error takes its conditional mean. What its spread adds to the density and its slopes
    is the same for all rows that lack the same responses.
    """
    members, n_rows, depth = _correlated(table), data.shape[1], out.shape[0]
    size, nu_at, first = members.size, _nu_column(table, members[0]), SLOPE + table.shape[0] + 1
    nu, lower = parameters[nu_at] if nu_at >= 0 else np.inf, cholesky_factor(parameters, size)
    errors, pattern, log_root = np.empty((size, n_rows)), np.zeros(n_rows, np.int64), 0.0
    for i in range(size):
        y, present = data[members[i] * LAYERS], data[members[i] * LAYERS + PRESENT]
        mean, log_root = eta[k * table.shape[0] + members[i]], log_root + np.log(lower[i, i])
        for t in range(n_rows):
            errors[i, t] = y[t] - mean[t] if present[t] else 0.0
            pattern[t] += 0 if present[t] else 1 << i

    # What depends on the number of responses that a row has: first as if it had all.
    n_seen, extra = np.full(n_rows, float(size)), np.zeros(n_rows)
    constant, sampled_nu = student_constant(nu, size) - log_root, 0 <= nu_at < depth - first
    for begin in range(n_rows):
        code = pattern[begin]
        if code != 0:
            missing, count = np.empty(size, np.int64), 0
            for i in range(size):
                missing[count] = i
                count += (code >> i) & 1
            precision = precision_of(lower)
            spread, log_spread = missing_spread(precision, missing[:count])
            white = solve_lower(lower, spread)
            slopes = _quadratic_slopes(lower, parameters, spread, white, np.ones(count), 0.0)
            change = log_spread + student_constant(nu, size - count) - student_constant(nu, size)
            for t in range(begin, n_rows):
                if pattern[t] == code:
                    fill_in_means(precision, spread, errors, t)
                    pattern[t], n_seen[t], extra[t] = 0, size - count, change
                    for p in range(slopes.shape[0] - size if depth > 1 else 0):
                        for m in range(count):
                            out[first + p, k, t] += slopes[size + p, m]

    white, square, weight = solve_lower(lower, errors), np.zeros(n_rows), np.ones(n_rows)
    for i in range(size):
        for t in range(n_rows):
            square[t] += white[i, t] ** 2
    if nu == np.inf:
        for t in range(n_rows):
            out[VALUE, k, t] += constant + extra[t] - 0.5 * square[t]
    else:
        logs, by_nu = np.empty(n_rows), np.zeros(size + 1)
        for t in range(n_rows):
            logs[t], weight[t] = 1.0 + square[t] / nu, (nu + n_seen[t]) / (nu + square[t])
        log_in_place(logs)
        for n in range(size + 1 if sampled_nu else 0):
            by_nu[n] = (student_constant(nu + 1e-4, n) - student_constant(nu - 1e-4, n)) / 2e-4
        for t in range(n_rows):
            out[VALUE, k, t] += constant + extra[t] - 0.5 * (nu + n_seen[t]) * logs[t]
        for t in range(n_rows if sampled_nu else 0):
            slope = by_nu[int(n_seen[t])] - 0.5 * logs[t]
            out[first + nu_at, k, t] += nu * slope + 0.5 * weight[t] * square[t]
    if depth > 1:
        slopes = _quadratic_slopes(lower, parameters, errors, white, weight, 1.0)
        for row in range(slopes.shape[0]):
            layer = out[SLOPE + members[row] if row < size else first + row - size, k]
            for t in range(n_rows):
                layer[t] += slopes[row, t]


@vector_kernel
def _add_independent(
    table: Ints, data: Floats, eta: Floats, parameters: Floats, out: Floats, r: int
) -> None:
    """Add what one response's own family gives, in the rows that have it."""
    depth, n_states, n_rows = out.shape
    layers, size, first = np.empty(table.shape[1], np.int64), 0, SLOPE + table.shape[0] + 1
    layers[VALUE], layers[SLOPE], layers[SLOPE + 1] = VALUE, SLOPE + r, -1
    own_depth = BY_PARAMETER if depth > 1 else 1
    while COLUMNS + size < table.shape[1] and table[r, COLUMNS + size] >= 0:
        layers[BY_PARAMETER + size] = first + table[r, COLUMNS + size]
        own_depth += layers[BY_PARAMETER + size] < depth
        size += 1
    own_eta, own = np.empty((n_states, n_rows)), np.empty((n_states, size))
    for k in range(n_states):
        for t in range(n_rows):
            own_eta[k, t] = eta[k * table.shape[0] + r, t]
        for p in range(size):
            own[k, p] = parameters[k, table[r, COLUMNS + p]]
    result, present = np.empty((own_depth, n_states, n_rows)), data[r * LAYERS + PRESENT]
    call(table[r, DENSITY], (data[r * LAYERS : r * LAYERS + PRESENT], own_eta, own, result))
    for layer in range(own_depth):
        for k in range(n_states if layers[layer] >= 0 else 0):
            target = out[layers[layer], k]
            for t in range(n_rows):
                target[t] += result[layer, k, t] if present[t] else 0.0


@partial(Callback, float64(TABLE, MATRIX, MATRIX, MATRIX, float64[:, :, ::1]))
def joint_log_density(
    table: Ints, data: Floats, eta: Floats, parameters: Floats, out: Floats
) -> float:
    """Fill ``out`` as a ``log_density`` does, with a slope for each response and no curvature."""
    out.fill(0.0)
    n_correlated = 0
    for r in range(table.shape[0]):
        n_correlated += table[r, CORRELATED]
        if table[r, WIDTH] > 1:
            call(table[r, DENSITY], (table, data, eta, out, r))
        elif table[r, WIDTH] and not table[r, CORRELATED]:
            _add_independent(table, data, eta, parameters, out, r)
    for k in range(out.shape[1] if n_correlated else 0):
        _add_correlated(table, data, eta, parameters[k], out, k)
    return 0.0


@partial(Callback, float64(GENERATOR, TABLE, VECTOR, VECTOR, VECTOR))
def draw_correlated(
    rng: np.random.Generator, table: Ints, eta: Floats, parameters: Floats, values: Floats
) -> float:
    """Draw the correlated responses whose ``values`` are NaN, given the others."""
    members = _correlated(table)
    errors, nu_at = np.empty((members.size, 1)), _nu_column(table, members[0])
    for i in range(members.size):
        errors[i, 0] = values[members[i]] - eta[members[i]]
    complete_errors(rng, parameters, parameters[nu_at] if nu_at >= 0 else np.inf, errors)
    for i in range(members.size):
        if np.isnan(values[members[i]]):
            values[members[i]] = eta[members[i]] + errors[i, 0]
    return 0.0
