"""The log-densities of a location and scale family whose variance differs by row."""

import numpy as np

from pymc_nhpg.numerics.callbacks import SLOPE, VALUE, emissions
from pymc_nhpg.numerics.jit import Floats, Int, Ints, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place


@vector_kernel
def scaled_emissions(
    address: int,
    data: Floats,
    missing: Ints,
    eta: Floats,
    parameters: Floats,
    depth: Int,
    log_factor: Floats,
) -> Floats:
    """Return ``emissions`` of a location and scale family whose variance has a factor in each row.

    ``eta`` is overwritten. The slope in the log-variance is also that in ``log_factor``.
    """
    shrink, scaled = np.empty(log_factor.size), data.copy()
    for t in range(shrink.size):
        shrink[t] = -0.5 * log_factor[t]
    exp_in_place(shrink)
    for t in range(shrink.size):
        scaled[0, t] *= shrink[t]
    for k in range(eta.shape[0]):
        for t in range(shrink.size):
            eta[k, t] *= shrink[t]
    result = emissions(address, scaled, missing, eta, parameters, depth)
    for k in range(eta.shape[0]):
        for t in range(shrink.size):
            result[VALUE, k, t] -= 0.5 * log_factor[t]
        for t in range(shrink.size if depth > SLOPE else 0):
            result[SLOPE, k, t] *= shrink[t]
        for t in missing:
            result[VALUE, k, t] = 0.0
    return result
