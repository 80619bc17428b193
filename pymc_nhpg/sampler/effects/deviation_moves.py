"""Moves of the deviations given the effects, which need no likelihood.

The two form a funnel. So these, the centred form, are interwoven with a trajectory in the
non-centred one (Yu and Meng 2011).
"""

import math
from functools import partial

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.slice_sampling import slice_step
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, half_student_kernel
from pymc_nhpg.sampler.target.target import Effects

# The variances of a shared and an own part trade against each other, and need several turns.
_ALTERNATIONS = 4


def centred_sds(
    target: EffectTarget, values: Floats, sds: Floats, rng: np.random.Generator
) -> Floats:
    """Propose each deviation as its effects alone would have it, and accept by its prior."""
    squares, counts = (np.bincount(target.effects.sd_of, own) for own in (values**2, None))
    proposed = np.sqrt(squares / rng.chisquare(counts - 1))
    new, old = half_student_kernel((np.array([proposed, sds]) / target.sd_scale) ** 2)
    is_accepted = (proposed > 0) & (new - old > -rng.standard_exponential(sds.size))
    return np.where(is_accepted, proposed, sds)


def given_the_sums(target: EffectTarget, effects: Effects, rng: np.random.Generator) -> Effects:
    """Draw the deviations and the effects' parts, leaving the sums of those as they are.

    A shared part's deviation is drawn with the part integrated out, and the sums are then split.
    """
    layout, values, sds = target.effects, effects.values.copy(), effects.sds.copy()
    own = np.flatnonzero((layout.shared_of >= 0) & (sds[layout.sd_of] > 0))
    shared, of = np.unique(layout.shared_of[own], return_inverse=True)
    sums, own_sd, shared_sd = (
        values[own] + values[shared[of]],
        *map(layout.sd_of.take, (own, shared)),
    )
    members = {at: np.flatnonzero(shared_sd == at) for at in set(shared_sd.tolist())}
    for _ in range(_ALTERNATIONS if own.size else 1):
        weights = 1 / sds[own_sd] ** 2
        precision, pull = np.bincount(of, weights), np.bincount(of, weights * sums)
        for at, its in sorted(members.items()):
            given: tuple = its.size, pull[its] @ pull[its], precision[its[0]], target.sd_scale[at]
            density = partial(_shared_sd_density, *map(float, given))
            sds[at] = math.exp(slice_step(density, math.log(sds[at]), rng))
        precision = precision + 1 / sds[shared_sd] ** 2
        parts = (pull + np.sqrt(precision) * rng.standard_normal(shared.size)) / precision
        values[shared], values[own] = parts, sums - parts[of]
        sds = centred_sds(target, values, sds, rng)
    return Effects(values, sds, effects.labels)


def _shared_sd_density(
    count: float, squares: float, precision: float, scale: float, log_sd: float
) -> float:
    """Return that of its logarithm, with the shared parts integrated out."""
    variance = math.exp(min(2 * log_sd, 300.0))
    widening, prior = 1 + variance * precision, log_sd + half_student_kernel(variance / scale**2)
    return prior + (variance * squares / widening - count * math.log(widening)) / 2
