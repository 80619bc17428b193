"""A variance that differs by row, and the recent size of a series' changes that may drive it."""

import numpy as np

from pymc_nhpg.kernels.callbacks import SLOPE, VALUE, emissions
from pymc_nhpg.kernels.jit import Bools, Floats, Ints, inner_kernel, kernel, vector_kernel
from pymc_nhpg.kernels.vector import exp_in_place

# docs/variance.md gives the reason for each. Sizes are in typical changes.
DECAY, LARGEST_CHANGE, LEAST_LEVEL = 0.94, 20.0, 0.05


@inner_kernel
def next_level(level: float, last: float, value: float, typical: float) -> float:
    """Return the moving average of the changes' sizes, once ``value`` has followed ``last``."""
    change = abs(value - last) / typical
    # A repeated value is skipped. Runs of them would teach the equation a slope that explodes.
    return DECAY * level + (1 - DECAY) * min(change, LARGEST_CHANGE) if change > 0 else level


@inner_kernel
def as_term(level: float) -> float:
    """Return it on the scale of a log-variance."""
    return 2 * np.log(level + LEAST_LEVEL)


@kernel
def recent_changes(y: Floats, is_start: Bools, typical: float) -> Floats:
    """Return what is known before each row, (3, T): the level, the last value, and the term."""
    result, level, last = np.empty((3, y.size)), 1.0, np.nan
    for t in range(y.size):
        if is_start[t]:
            level, last = 1.0, np.nan
        result[0, t], result[1, t], result[2, t] = level, last, as_term(level)
        if not np.isnan(y[t]):
            level, last = next_level(level, last, y[t], typical), y[t]
    return result


@vector_kernel
def scaled_emissions(
    address: int,
    data: Floats,
    missing: Ints,
    eta: Floats,
    parameters: Floats,
    depth: int,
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
