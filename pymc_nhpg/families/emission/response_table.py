"""Several responses as one law, and the draw of a row of any number of them.

An emission's ``table`` has a row for each response. It holds the addresses of that response's
callbacks, whether it is one of the correlated ones, its ``WIDTH``, and which of the parameters are
its own, padded with -1. Each response has ``LAYERS`` layers of the data. State k's linear predictor
for response r is row ``k * R + r``. A categorical response has all that for each level; its first
level has their number as its width, and the others have 0.
"""

import numpy as np

from pymc_nhpg.numerics.callbacks import call
from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel

DENSITY, DRAW, LAG_VALUE, CORRELATED, WIDTH, COLUMNS = range(6)
# The response's own family has all but the last, which is 1 where the value is present.
LAYERS, PRESENT = 5, 4


@inner_kernel
def own_parameters(table: Ints, r: int, parameters: Floats) -> Floats:
    """Return those of one state's parameters that response r has."""
    own, size = np.empty(table.shape[1] - COLUMNS), 0
    while size < own.size and table[r, COLUMNS + size] >= 0:
        own[size] = parameters[table[r, COLUMNS + size]]
        size += 1
    return own[:size]


@inner_kernel
def complete_row(
    rng: np.random.Generator,
    table: Ints,
    eta: Floats,
    parameters: Floats,
    row: Floats,
    values: Floats,
) -> Floats:
    """Draw those ``values`` that are NaN, given the others; return all as own lags take them.

    ``row`` holds that row of each layer of the data.
    """
    as_lags = np.empty(values.size)
    for r in range(values.size):
        if table[r, CORRELATED] and np.isnan(values[r]):
            call(table[r, DRAW], (rng, table, eta, parameters, values))
        elif table[r, WIDTH] > 1 and np.isnan(values[r]):
            end = r + table[r, WIDTH]
            call(table[r, DRAW], (rng, eta[r:end], values[r:end]))
        elif np.isnan(values[r]):
            own = parameters if values.size == 1 else own_parameters(table, r, parameters)
            values[r] = call(table[r, DRAW], (rng, eta[r], own, row[r * LAYERS + 1]))
        as_lags[r] = call(table[r, LAG_VALUE], (values[r], row[r * LAYERS + 1]))
    return as_lags
