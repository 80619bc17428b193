"""The log-density of a row of several responses, of which some may be missing."""

from functools import partial

import numpy as np
from numba import float64

from pymc_nhpg.families.emission.correlated_density import (
    add_correlated,
    correlated_members,
    nu_column,
)
from pymc_nhpg.families.emission.covariance_factors import (
    complete_errors,
)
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
from pymc_nhpg.numerics.jit import Floats, Ints, vector_kernel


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
        add_correlated(table, data, eta, parameters[k], out, k)
    return 0.0


@partial(Callback, float64(GENERATOR, TABLE, VECTOR, VECTOR, VECTOR))
def draw_correlated(
    rng: np.random.Generator, table: Ints, eta: Floats, parameters: Floats, values: Floats
) -> float:
    """Draw the correlated responses whose ``values`` are NaN, given the others."""
    members = correlated_members(table)
    errors, nu_at = np.empty((members.size, 1)), nu_column(table, members[0])
    for i in range(members.size):
        errors[i, 0] = values[members[i]] - eta[members[i]]
    complete_errors(rng, parameters, parameters[nu_at] if nu_at >= 0 else np.inf, errors)
    for i in range(members.size):
        if np.isnan(values[members[i]]):
            values[members[i]] = eta[members[i]] + errors[i, 0]
    return 0.0
