"""Moves of the deviations given the effects, which need no likelihood.

The two form a funnel. So these, the centred form, are interwoven with a trajectory in the
non-centred one (Yu and Meng 2011).
"""

import math
from functools import partial

import numpy as np

from pymc_nhpg.model.equation_effects import SD_DEGREES_OF_FREEDOM
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.slice_sampling import slice_step
from pymc_nhpg.sampler.effects.effect_target import EffectTarget
from pymc_nhpg.sampler.target.target import Effects


def centred_sds(
    target: EffectTarget, values: Floats, sds: Floats, rng: np.random.Generator
) -> Floats:
    """Propose each deviation as its effects alone would have it, and accept by its prior."""
    squares, counts = (np.bincount(target.effects.sd_of, own) for own in (values**2, None))
    proposed = np.sqrt(squares / rng.chisquare(counts - 1))
    ratio = target.sd_prior(proposed)[0] - target.sd_prior(sds)[0]
    return np.where((proposed > 0) & (ratio > -rng.standard_exponential(sds.size)), proposed, sds)


def with_fresh_parts(target: EffectTarget, effects: Effects, rng: np.random.Generator) -> Effects:
    """Draw each shared part's deviation given the effects' sums, and then split those anew."""
    layout, values, sds = target.effects, effects.values.copy(), effects.sds.copy()
    own = np.flatnonzero((layout.shared_of >= 0) & (sds[layout.sd_of] > 0))
    shared, of = np.unique(layout.shared_of[own], return_inverse=True)
    sums, weights = values[own] + values[shared[of]], sds[layout.sd_of[own]] ** -2.0
    precision, pull, sd_of = (
        np.bincount(of, weights),
        np.bincount(of, weights * sums),
        layout.sd_of[shared],
    )
    for at in np.unique(sd_of):
        pulls = pull[sd_of == at]
        given = pulls.size, pulls @ pulls, precision[sd_of == at][0], target.sd_scale[at]
        density = partial(_shared_sd_density, *map(float, given))
        sds[at] = math.exp(slice_step(density, math.log(sds[at]), rng))
    precision = precision + sds[sd_of] ** -2.0
    values[shared] = (pull + np.sqrt(precision) * rng.standard_normal(shared.size)) / precision
    values[own] = sums - values[shared[of]]
    return Effects(values, sds, effects.labels)


def _shared_sd_density(
    count: float, squares: float, precision: float, scale: float, log_sd: float
) -> float:
    """Return that of its logarithm, with the shared parts integrated out."""
    variance, nu = math.exp(min(2 * log_sd, 300.0)), SD_DEGREES_OF_FREEDOM
    widening = 1 + variance * precision
    prior = log_sd - (nu + 1) / 2 * math.log1p(variance / (nu * scale**2))
    return prior + (variance * squares / widening - count * math.log(widening)) / 2
