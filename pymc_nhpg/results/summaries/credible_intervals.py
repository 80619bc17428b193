"""Central intervals of posterior draws."""

from typing import Any

import numpy as np

from pymc_nhpg.numerics.jit import Floats


def interval_ends(level: Any) -> list[float]:
    """Return the probabilities of the quantiles that bound the user's ``level``."""
    values = np.ravel(level)
    if values.size != 1 or values.dtype.kind not in "iuf" or not 0 < values[0] < 1:
        raise ValueError(f"level must be one probability, such as 0.9, not {level!r}.")
    return [(1 - float(values[0])) / 2, (1 + float(values[0])) / 2]


def mean_and_interval(values: Floats, ends: list[float]) -> Floats:
    """Return the mean and the two quantiles over the first axis, of the values that are not NaN."""
    return np.array([np.nanmean(values, axis=0), *np.nanquantile(values, ends, axis=0)])
