"""Slice samplers: Neal's (2003) in one variable, and the elliptical one of Murray et al. (2010)."""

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


def elliptical_slice(
    log_weight: Callable[[Floats], float], turn: Callable[[float], Floats], rng: np.random.Generator
) -> bool:
    """Find the next point on an ellipse, whose angle 0 is the current one; False if that stays.

    The point found is the last that ``log_weight`` was given.
    """
    level, angle = log_weight(turn(0.0)) - rng.standard_exponential(), 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-9:
        if log_weight(turn(angle)) > level:
            return True
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return False
