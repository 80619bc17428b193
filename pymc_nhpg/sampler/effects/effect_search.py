"""The search for modes in a model with effects, which it fits along with the regimes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_nhpg.numerics.vector_loops import one_thread
from pymc_nhpg.sampler.effects.deviation_moves import centred_sds
from pymc_nhpg.sampler.effects.effect_information import information
from pymc_nhpg.sampler.effects.effect_metric import Curvature, Metric
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, Point
from pymc_nhpg.sampler.effects.effect_warmup import EffectRounds
from pymc_nhpg.sampler.effects.level_swaps import LevelSwaps, level_swaps
from pymc_nhpg.sampler.target.target import Draw, Effects
from pymc_nhpg.sampler.tuning.mode_search import Mode, Search

# No move jumps between modes, so chains begin only in those within so many nats of the best.
_MARGIN = 2.0
_MOST_HALVINGS = 6


class EffectSearch(Search):
    """Its modes have their effects in their last ``draw``."""

    @cached_property
    def swaps(self) -> list[LevelSwaps]:
        """The moves that let a level's states trade places."""
        target: Any = self.target
        return level_swaps(target)

    @property
    def _leading(self) -> list[Mode]:
        return [mode for mode in super()._leading if not mode.fit < self._settled[0].fit - _MARGIN]

    def _sweep(self, target: Any, draw: Draw) -> None:
        super()._sweep(target, draw)
        with one_thread(), np.errstate(all="ignore"):
            _rough_draw(target, draw, self.rng)
            for swaps in self.swaps:
                swaps.make(target, draw, self.rng)
        target.follow(draw)

    def _pilot(self, target: Any, mode: Mode, n_rounds: int) -> Mode:
        rounds = _Pilot(EffectRounds.at(target, mode.draw, self.swaps))
        piloted = self._run(target, mode.draw, n_rounds, rounds)
        masses = rounds.masses[len(rounds.masses) // 3 :]
        return replace(piloted, fit=float(np.nan_to_num(np.mean(masses), nan=-np.inf)))


class _Pilot:
    """Makes rounds, and estimates the mass of their region as if it were Gaussian."""

    def __init__(self, rounds: EffectRounds) -> None:
        self.rounds, self.masses = rounds, list[float]()

    def make(self, draw: Draw, rng: np.random.Generator, *, tune: bool) -> None:
        self.rounds.make(draw, rng, tune=tune)
        target, (_, sds, labels) = self.rounds.target, draw.effects
        with one_thread():
            metric = Metric(self.rounds.curvature(labels), sds)
            entropy = metric.entropy(draw.included[target.layout.term_of])
        self.masses.append(target.log_joint(draw) + entropy)


def _rough_draw(target: EffectTarget, draw: Draw, rng: np.random.Generator) -> None:
    """Take a Newton step in the coefficients and the effects, add noise, and draw the deviations.

    This is inexact, and unlike a trajectory it reaches a mode from afar.
    """
    (_, sds, labels), point, size = draw.effects, target.at(draw), draw.theta.size
    metric = Metric(Curvature(information(target, draw, whole=False), target.effects), sds)
    directions = metric.white_directions(draw.included[target.layout.term_of])

    def height(own: Point) -> float:
        return own.fit - metric.prior @ own.values**2 / 2

    def stepped(start: Point, along: Any, alone: Any, most_loss: float) -> Point:
        change = directions @ along + np.r_[np.zeros(size), metric.solve(alone)]
        for _ in range(_MOST_HALVINGS):
            theta, values = start.theta + change[:size], start.values + change[size:]
            end = target.evaluate(theta, start.included, values)
            if height(end) > height(start) - most_loss and target.is_inside(theta):
                return end
            change = change / 2
        return start

    by_value = (point.by_value - metric.prior * point.values) * metric.is_in
    point = stepped(point, np.r_[point.by_theta, by_value] @ directions, by_value, 0.0)
    noise = rng.standard_normal(directions.shape[1]), metric.momentum(rng)
    point = stepped(point, *noise, 2.0 * len(directions))
    draw.theta = point.theta
    draw.effects = Effects(point.values, centred_sds(target, point.values, sds, rng), labels)
