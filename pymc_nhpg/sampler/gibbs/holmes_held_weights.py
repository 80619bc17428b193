"""Holmes and Held's (2006) auxiliary variables for a binary logit.

An outcome happens where its utility, the logit plus logistic noise, is positive. That noise is
normal given a variance ``(2 ψ)²``, in which ψ has the Kolmogorov-Smirnov distribution.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, inner_kernel, kernel

# The first series has falling terms above this variance, and the second below it.
_SERIES_MEET = 4 / 3


@kernel
def draw_auxiliaries(
    logits: Floats, made: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw the utilities with the variances summed out, then the precisions given the utilities.

    The logits must be finite.
    """
    utility, precision = np.empty(logits.size), np.empty(logits.size)
    for n in range(logits.size):
        sign = 1.0 if made[n] else -1.0
        # Inverting the tail in logarithms keeps an outcome exact, however unlikely it was.
        log_tail = -rng.standard_exponential() - np.logaddexp(0.0, -sign * logits[n])
        noise = np.log(max(-np.expm1(log_tail), 1e-300)) - log_tail
        utility[n] = logits[n] + sign * noise
        precision[n] = 1.0 / _mixing_variance(abs(noise), rng)
    return utility, precision


@inner_kernel
def _mixing_variance(distance: float, rng: np.random.Generator) -> float:
    """Draw by rejection from GIG(1/2, 1, distance²); at least a quarter of the tries succeed."""
    while True:
        square = rng.standard_normal() ** 2
        # Michael, Schucany and Haas's two roots, in a form that holds at a distance of zero.
        variance = distance + 0.5 * (square + np.sqrt(square * (square + 4 * distance)))
        if rng.random() * (variance + distance) > variance:
            variance = distance * distance / variance
        if variance > _SERIES_MEET:
            if _accepts_large(variance, rng.random()):
                return variance
        elif variance > 0.0 and _accepts_small(variance, rng.random()):
            return variance


@kernel
def _accepts_large(variance: float, uniform: float) -> bool:
    """Compare with the prior density over its envelope, squeezed by an alternating series."""
    bound, j = 1.0, 2.0
    while True:
        bound -= j * j * np.exp(-0.5 * variance * (j * j - 1))
        if bound >= uniform:
            return True
        bound += (j + 1) ** 2 * np.exp(-0.5 * variance * j * (j + 2))
        if bound < uniform:
            return False
        j += 2


@kernel
def _accepts_small(variance: float, uniform: float) -> bool:
    """Do the same with the series that Jacobi's transformation gives."""
    rate, ratio = np.pi**2 / (2 * variance), variance / np.pi**2
    factor = np.exp(0.5 * np.log(2.0) + 2.5 * np.log(np.pi / variance) - rate + 0.5 * variance)
    bound, j = 1.0, 1.0
    while True:
        bound -= ratio * np.exp(-rate * (j * j - 1))
        if factor * bound > uniform:
            return True
        j += 2
        bound += j * j * np.exp(-rate * (j * j - 1))
        if not factor * bound > uniform:
            return False
