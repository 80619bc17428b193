"""Hamiltonian moves of the effects: with ``theta``, and in proportion to their deviations."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.effects.effect_metric import Curvature, Metric
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, Point

_DIVERGED = 1e3  # nats
# The steps follow an oscillation of this frequency exactly. It is below 1, since the metric has the
# information of the complete data. That allows steps twice as long as the plain leapfrog's.
_FREQUENCY = 0.88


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
) -> Trajectory:
    """Follow a shift from 0. ``density`` gives the log-density at one, and its gradient."""
    point, shift = start, np.zeros(momentum.size)
    value, force = density(point, shift)
    first, energy = value, momentum @ velocity(momentum) / 2 - value
    kick, drift = (
        math.tan(_FREQUENCY * step / 2) / _FREQUENCY,
        math.sin(_FREQUENCY * step) / _FREQUENCY,
    )
    for n in range(n_steps):
        momentum = momentum + (2 * kick if n else kick) * force
        shift = shift + drift * velocity(momentum)
        value, force = density(point := moved(shift), shift)
        if not value > first - _DIVERGED - shift.size:
            return Trajectory(start, shift, 0.0, True)
    momentum = momentum + kick * force
    ratio = float(energy + value - momentum @ velocity(momentum) / 2)
    chance = math.exp(min(ratio, 0.0)) if ratio > -np.inf else 0.0
    return Trajectory(point, shift, chance, bool(shift @ momentum < 0))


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
    return _leapfrog(start, moved, density, velocity, momentum, step, n_steps)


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
    passed = _leapfrog(start, moved, density, np.asarray, momentum, step, n_steps)
    return passed._replace(shift=spread * passed.shift)
