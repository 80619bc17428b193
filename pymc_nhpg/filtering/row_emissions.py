"""The log-density of each row in each state."""

import numpy as np

from pymc_nhpg.numerics.callbacks import INFORMATION, SLOPE, VALUE, emissions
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
) -> Floats:
    """Return ``emissions``, with any factors on the variances.

    ``log_factors`` is (0, T); or (1, T) or (K, T) to multiply the squared scale of a location and
    scale family. ``eta`` is then overwritten, and the slope in that parameter's logarithm is theirs
    too.
    """
    n_factors, shrink = len(log_factors), np.empty(log_factors.shape)
    if n_factors:
        for k in range(n_factors):
            for t in range(shrink.shape[1]):
                shrink[k, t] = -0.5 * log_factors[k, t]
            exp_in_place(shrink[k])
        # The density of a standardised error about 0 is that of 0 about minus the error.
        for k in range(eta.shape[0]):
            own = shrink[k % n_factors]
            for t in range(own.size):
                eta[k, t] = (eta[k, t] - data[0, t]) * own[t]
        data = np.zeros(data.shape)
    result = emissions(address, data, missing, eta, parameters, depth)
    for k in range(result.shape[1]):
        if n_factors:
            own, log_factor = shrink[k % n_factors], log_factors[k % n_factors]
            for t in range(own.size):
                result[VALUE, k, t] -= 0.5 * log_factor[t]
            for t in range(own.size if depth > SLOPE else 0):
                result[SLOPE, k, t] *= own[t]
                result[INFORMATION, k, t] *= own[t] ** 2
        for t in missing:
            result[VALUE, k, t] = 0.0
    return result
