"""What a full prior covariance adds to the precision of independent coefficients."""

from functools import partial

import numpy as np
from numba import boolean, float64, int64
from numba.types import UniTuple

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.numerics.callbacks import MATRIX, TABLE, Callback
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.triangular import factorise, inverse_of_product


@partial(
    Callback, float64(MATRIX, UniTuple(TABLE, len(EQUATIONS)), int64[::1], boolean[::1], MATRIX)
)
def fill_coupling(
    correlation: Floats, positions: tuple, term_of: Ints, included: Bools, out: Floats
) -> float:
    """Write the included coefficients' inverse correlation, less the identity, into zeros.

    Returns half the logarithm of that inverse's determinant. As a callback, it is compiled only
    for the models that have such a prior.
    """
    size, half_logs, offset = correlation.shape[0], np.zeros(out.shape[0]), 0
    system = np.hstack((correlation, np.zeros((size, 1))))
    for at in positions:
        for row in at:
            if row.size and row[0] >= 0:
                columns = np.flatnonzero(included[term_of[row]])
                upper = factorise(system, offset + columns, np.zeros(size))[0]
                inverse = inverse_of_product(upper)
                for a in range(columns.size):
                    half_logs[row[columns[a]]] = -np.log(upper[a, a])
                    for b in range(columns.size):
                        out[row[columns[a]], row[columns[b]]] = inverse[a, b] - (a == b)
        offset += at.shape[1]
    return half_logs.sum()
