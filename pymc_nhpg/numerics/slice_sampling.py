"""Neal's (2003) slice sampler, in one variable."""

from collections.abc import Callable

import numpy as np

from pymc_nhpg.numerics.jit import Floats

_SLICE_WIDTH = 4.0  # a factor of 50 in a parameter whose logarithm is sampled


def slice_step(
    log_density: Callable[[float], float], current: float, rng: np.random.Generator
) -> float:
    """Take one step of Neal's slice sampler, shrinking an interval of fixed width."""
    level = log_density(current) - rng.standard_exponential()
    low = current - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while high - low > 1e-12:
        value = low + (high - low) * rng.random()
        if log_density(value) > level:
            return value
        low, high = (value, high) if value < current else (low, value)
    return current


def slice_in_place(
    log_density: Callable[[], float], theta: Floats, at: int, rng: np.random.Generator
) -> None:
    """Take a ``slice_step`` in one element of ``theta``, which ``log_density`` reads."""

    def with_value(value: float) -> float:
        theta[at] = value
        return log_density()

    theta[at] = slice_step(with_value, theta[at], rng)
