"""The recent size of a series' changes, a term that is computed from its past."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, inner_kernel, kernel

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
