"""Hamiltonian moves of the effects, and the two moves of their deviations.

The deviations and the effects form a funnel. So each deviation is drawn given its effects, and also
moved with them in proportion: the centred and the non-centred form, interwoven (Yu and Meng 2011).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.effects.effect_metric import Curvature, Metric
from pymc_nhpg.sampler.effects.effect_target import EffectLayout, EffectTarget, Point
from pymc_nhpg.sampler.target.target import Effects

_DIVERGED = 1e3  # nats


class Trajectory(NamedTuple):
    """Where it led, its chance of acceptance, and whether it had begun to come back."""

    point: Point
    shift: Floats
    chance: float
    has_turned: bool


def _leapfrog(
    start: Point,
    moved: Callable[[Floats], Point],
    density: Callable[[Point, Floats], tuple[float, Floats]],
    velocity: Callable[[Floats], Floats],
    momentum: Floats,
    step: float,
    n_steps: int,
    watched: slice,
) -> Trajectory:
    """Follow a shift from 0. ``density`` gives the log-density at one, and its gradient."""
    point, shift = start, np.zeros(momentum.size)
    value, force = density(point, shift)
    first, energy = value, momentum @ velocity(momentum) / 2 - value
    for n in range(n_steps):
        momentum = momentum + (step if n else step / 2) * force
        shift = shift + step * velocity(momentum)
        value, force = density(point := moved(shift), shift)
        if not value > first - _DIVERGED - shift.size:
            return Trajectory(start, shift, 0.0, True)
    momentum = momentum + step / 2 * force
    ratio = float(energy + value - momentum @ velocity(momentum) / 2)
    chance = math.exp(min(ratio, 0.0)) if ratio > -np.inf else 0.0
    return Trajectory(point, shift, chance, bool(shift[watched] @ momentum[watched] < 0))


def joint_trajectory(
    target: EffectTarget,
    metric: Metric,
    start: Point,
    rng: np.random.Generator,
    step: float,
    n_steps: int,
) -> Trajectory:
    """Move ``theta`` and the effects, given the deviations."""
    directions = metric.white_directions(start.included[target.layout.term_of])
    size, n = start.theta.size, directions.shape[1]

    def moved(shift: Floats) -> Point:
        change = directions @ shift[:n]
        values = start.values + change[size:] + shift[n:]
        return target.evaluate(start.theta + change[:size], start.included, values)

    def density(point: Point, _: Floats) -> tuple[float, Floats]:
        pull = metric.prior * point.values
        by_value = (point.by_value - pull) * metric.is_in
        along = point.by_theta @ directions[:size] + by_value @ directions[size:]
        return point.fit - pull @ point.values / 2, np.concatenate([along, by_value])

    def velocity(momentum: Floats) -> Floats:
        return np.concatenate([momentum[:n], metric.solve(momentum[n:])])

    momentum = np.concatenate([rng.standard_normal(n), metric.momentum(rng)])
    return _leapfrog(start, moved, density, velocity, momentum, step, n_steps, slice(n))


def non_centred_trajectory(
    target: EffectTarget,
    curvature: Curvature,
    start: Point,
    sds: Floats,
    rng: np.random.Generator,
    step: float,
    n_steps: int,
) -> Trajectory:
    """Move the deviations as coefficients of either sign, with the effects in proportion."""
    sd_of, prior = target.effects.sd_of, target.sd_scale**-2.0
    standard = start.values / (sds + (sds == 0))[sd_of]
    spread = (sds > 0) / np.sqrt(curvature.of_sds(standard) + prior)

    def moved(shift: Floats) -> Point:
        values = (sds + spread * shift)[sd_of] * standard
        return target.evaluate(start.theta, start.included, values)

    def density(point: Point, shift: Floats) -> tuple[float, Floats]:
        own, slopes = sds + spread * shift, np.bincount(sd_of, standard * point.by_value)
        heights, pulls = target.sd_prior(own)
        return point.fit + heights.sum(), spread * (slopes + pulls)

    momentum = rng.standard_normal(sds.size) * (sds > 0)
    passed = _leapfrog(start, moved, density, np.asarray, momentum, step, n_steps, slice(None))
    return passed._replace(shift=spread * passed.shift)


def with_fresh_parts(layout: EffectLayout, effects: Effects, rng: np.random.Generator) -> Effects:
    """Split each effect anew into its shared part and its own, given their sum."""
    values, sds = effects.values.copy(), effects.sds[layout.sd_of]
    own = np.flatnonzero((layout.shared_of >= 0) & (sds > 0))
    shared, of = np.unique(layout.shared_of[own], return_inverse=True)
    sums = values[own] + values[shared[of]]
    precision = sds[shared] ** -2.0 + np.bincount(of, sds[own] ** -2.0)
    values[shared] = rng.normal(np.bincount(of, sums / sds[own] ** 2) / precision, precision**-0.5)
    values[own] = sums - values[shared[of]]
    return effects._replace(values=values)


def centred_sds(
    target: EffectTarget, values: Floats, sds: Floats, rng: np.random.Generator
) -> Floats:
    """Propose each deviation as its effects alone would have it, and accept by its prior."""
    squares, counts = (np.bincount(target.effects.sd_of, own) for own in (values**2, None))
    proposed = np.sqrt(squares / rng.chisquare(counts - 1))
    ratio = target.sd_prior(proposed)[0] - target.sd_prior(sds)[0]
    return np.where((proposed > 0) & (ratio > -rng.standard_exponential(sds.size)), proposed, sds)
