"""Special functions for the families' inner loops."""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place, log_in_place

# Beyond this a density is below exp(-1e100) anyway, and its slopes can still be squared.
_LARGEST_EXPONENT = 300.0
# Keeps the draws of an empty state finite under a very flat prior.
LARGEST_LOG_PARAMETER = 230.0


@vector_kernel
def capped_exp(exponents: Floats) -> Floats:
    """Return the exponentials of a vector, kept finite."""
    result = np.empty(exponents.size)
    for t in range(result.size):
        result[t] = min(exponents[t], _LARGEST_EXPONENT)
    exp_in_place(result)
    return result


@vector_kernel
def log1p_each(values: Floats) -> Floats:
    """Return ``log(1 + value)`` for a vector that is not negative, exact also for tiny values."""
    result = np.empty(values.size)
    for t in range(result.size):
        result[t] = 1.0 + values[t]
    log_in_place(result)
    for t in range(result.size):
        rounded = 1.0 + values[t]
        result[t] += (values[t] - (rounded - 1.0)) / rounded
    return result


@kernel
def stirling_remainder(x: float) -> tuple[float, float]:
    """Return what Stirling's formula leaves of ``lgamma(x)``, and its slope; x is 16 or more."""
    r = 1.0 / x
    s = r * r
    value = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680)))
    return value, -s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@kernel
def log_less_digamma(x: float) -> float:
    """Return ``log(x) - digamma(x)``."""
    result, shifted = 0.0, x
    while shifted < 16.0:
        result += 1.0 / shifted
        shifted += 1.0
    return result + np.log(x / shifted) + 0.5 / shifted - stirling_remainder(shifted)[1]
