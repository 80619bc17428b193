"""Pólya-Gamma weights, which make a logit Gaussian."""

import numpy as np
from polyagamma import random_polyagamma

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.vector_loops import all_within

# polyagamma's default method is silently wrong beyond 177; its slower one was checked up to 1e8.
_DEFAULT_METHOD_UP_TO, _ALTERNATE_METHOD_UP_TO = 100.0, 1e8


def polya_gamma(logits: Floats, rng: np.random.Generator) -> Floats:
    """Draw PG(1, logit) for each logit."""
    if all_within(logits, _DEFAULT_METHOD_UP_TO):
        return random_polyagamma(1.0, logits, random_state=rng, disable_checks=True)
    size = np.abs(logits)
    if not np.isfinite(size).all():
        raise FloatingPointError(
            "A logit is not finite. Rescale X, or use priors with autoscale=True."
        )
    draws = polya_gamma(np.minimum(size, _DEFAULT_METHOD_UP_TO), rng)
    large = size > _DEFAULT_METHOD_UP_TO
    bounded = np.minimum(size[large], _ALTERNATE_METHOD_UP_TO)
    draws[large] = random_polyagamma(1.0, bounded, method="alternate", random_state=rng)
    # Further out, PG(1, z) is normal with mean 1 / (2 z) and a relative spread of sqrt(2 / z).
    far = size > _ALTERNATE_METHOD_UP_TO
    draws[far] = (1 + np.sqrt(2 / size[far]) * rng.standard_normal(far.sum())) / (2 * size[far])
    return draws
