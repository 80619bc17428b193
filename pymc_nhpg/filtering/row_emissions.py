"""The log-densities that the filter takes: of each row in each state, given what is known of it."""

import numpy as np

from pymc_nhpg.numerics.callbacks import SLOPE, VALUE, emissions
from pymc_nhpg.numerics.jit import Floats, Int, Ints, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place


@vector_kernel
def row_emissions(
    address: int,
    data: Floats,
    missing: Ints,
    eta: Floats,
    parameters: Floats,
    depth: Int,
    log_factors: Floats,
    known: Ints,
) -> Floats:
    """Return ``emissions``, with minus infinity off each ``known`` pair of a row and its state.

    ``log_factors`` is (0, T), or (1, T) to multiply the squared scale of a location and scale
    family. ``eta`` is then overwritten, and the slope in that parameter's logarithm is theirs too.
    """
    shrink = np.empty(log_factors.size)
    if shrink.size:
        for t in range(shrink.size):
            shrink[t] = -0.5 * log_factors[0, t]
        exp_in_place(shrink)
        data = data.copy()
        for t in range(shrink.size):
            data[0, t] *= shrink[t]
        for k in range(eta.shape[0]):
            for t in range(shrink.size):
                eta[k, t] *= shrink[t]
    result = emissions(address, data, missing, eta, parameters, depth)
    for k in range(result.shape[1]):
        for t in range(shrink.size):
            result[VALUE, k, t] -= 0.5 * log_factors[0, t]
        for t in range(shrink.size if depth > SLOPE else 0):
            result[SLOPE, k, t] *= shrink[t]
        for t in missing:
            result[VALUE, k, t] = 0.0
        for n in range(known.shape[0]):
            if k != known[n, 1]:
                result[VALUE, k, known[n, 0]] = -np.inf
    return result
