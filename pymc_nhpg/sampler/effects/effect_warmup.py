"""One chain's moves in a model with effects, and what it learns for them during tuning."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER
from pymc_nhpg.numerics.vector_loops import one_thread
from pymc_nhpg.sampler.effects.deviation_moves import centred_sds, given_the_sums
from pymc_nhpg.sampler.effects.effect_flips import flip_column_term, flip_effect_term
from pymc_nhpg.sampler.effects.effect_information import information
from pymc_nhpg.sampler.effects.effect_metric import Curvature, Metric
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, Point
from pymc_nhpg.sampler.effects.effect_trajectories import (
    Trajectory,
    joint_trajectory,
    non_centred_trajectory,
)
from pymc_nhpg.sampler.effects.level_swaps import LevelSwaps
from pymc_nhpg.sampler.gibbs.state_moves import renew_states
from pymc_nhpg.sampler.resumable import Resumable
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Effects, Filtered
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.sampler.tuning.marginal_rounds import MOVES
from pymc_nhpg.sampler.tuning.warmup import autocorrelation_time

# Tuning averages the information at draws this far apart, over about so many of the latest.
_INFORMATION_INTERVAL, _INFORMATION_MEMORY = 16, 8
# Trajectories lengthen until this share of them have begun to come back, within the limit.
_TURNED, _MOST_STEPS, _LONGEST_STEP = 0.2, 40, 1.6
# Shares of the length. Near half a period, a deviation's next value is opposite to its last, which
# makes up for the part of it that the effects hold fast.
_LENGTHS = 0.8, 1.6
# The swaps of levels, and the steps that condition on the states, run so many rounds apart.
_REST = 12
# Where this share of the swaps succeeds, some levels are in doubt, and every round has swaps.
_AMPLE_SWAPS = 0.03
# A round costs as much as many rounds of a model without effects.
_MOST_ROUNDS = 6


@dataclass
class Pace:
    """The step size and the length of one kind of trajectory."""

    step: float = constants.FIRST_STEP
    length: float = constants.TRAJECTORY_LENGTH

    def choose(self, rng: np.random.Generator) -> tuple[float, int]:
        """Return a step and their number. Now and then a short one crosses a sharp region."""
        length = self.length * rng.uniform(*_LENGTHS)
        n_steps = min(math.ceil(length / self.step), _MOST_STEPS)
        return min(self.step, length / n_steps) * min(1.0, 0.2 + 16 * rng.random()), n_steps

    def learn(self, passed: Trajectory) -> None:
        """Adapt both to what became of a trajectory."""
        rate = constants.STEP_SIZE_RATE
        self.length *= math.exp(2 * rate * passed.chance * (_TURNED - passed.has_turned))
        self.step *= math.exp(2 * rate * (passed.chance - constants.BEST_ACCEPTANCE))
        self.length = min(max(self.length, constants.TRAJECTORY_LENGTH), _MOST_STEPS / 2)
        self.step = min(max(self.step, 1e-4), _LONGEST_STEP)


@dataclass
class EffectRounds:
    """The moves to make, as ``Rounds`` are for a model without effects."""

    target: EffectTarget
    swaps: list[LevelSwaps]
    matrix: tuple  # the information, as the arrays of a sparse matrix
    labels: Ints  # those of the draws whose numbering it has
    moves: Collection[str] = MOVES
    jump_chance: float = 1 / _REST  # that a round has swaps
    joint: Pace = field(default_factory=Pace)
    non_centred: Pace = field(default_factory=Pace)
    n_tuned: int = 0
    _curvature: tuple[Any, Curvature] | None = field(default=None, init=False)

    @classmethod
    def at(cls, target: EffectTarget, draw: Draw, swaps: list[LevelSwaps]) -> "EffectRounds":
        """Return moves that suit the region of a draw."""
        with one_thread():
            matrix = information(target, draw)
        return cls(target, swaps, (matrix.data, matrix.indices, matrix.indptr), draw.effects.labels)

    def curvature(self, labels: Ints) -> Curvature:
        """Return what has been learned, in the numbering of a draw with these labels."""
        if self._curvature is None or self._curvature[0] != labels.tolist():
            self._curvature = labels.tolist(), Curvature(self._matrix(labels), self.target.effects)
        return self._curvature[1]

    def _matrix(self, labels: Ints) -> sparse.csr_array:
        change, target = np.argsort(self.labels)[labels], self.target
        of_theta = relabelled_positions(target.plain, change)
        source = np.r_[of_theta, of_theta.size + target.relabelled(change)[0]]
        return sparse.csr_array(self.matrix, (source.size,) * 2)[source][:, source]

    def make(self, draw: Draw, rng: np.random.Generator, *, tune: bool) -> dict[str, float]:
        """Move the parameters, leaving the path stale; return the acceptance of each move made."""
        target, accepted = self.target, {}
        with one_thread(), np.errstate(all="ignore"):
            draw.effects = given_the_sums(target, draw.effects, rng)
            if tune:
                self._learn(draw)
            if "jump" in self.moves and self.swaps and rng.random() < self.jump_chance:
                accepted["jump"] = self.swaps[rng.integers(len(self.swaps))].make(target, draw, rng)
                if tune:
                    wanted = min(max(accepted["jump"] / _AMPLE_SWAPS, 1 / _REST), 4.0)
                    self.jump_chance += constants.STEP_SIZE_RATE * (wanted - self.jump_chance)
            # As in ``Rounds``, a capped parameter has no density to move on.
            if draw.theta[target.prior.loc.size :].max(initial=0) < LARGEST_LOG_PARAMETER:
                accepted |= self._move_point(draw, rng, tune)
        target.follow(draw)
        return accepted

    def _learn(self, draw: Draw) -> None:
        self.n_tuned += 1
        if self.n_tuned % _INFORMATION_INTERVAL == 1:
            labels, count = draw.effects.labels, 1 + self.n_tuned // _INFORMATION_INTERVAL
            share = 1 / min(count, _INFORMATION_MEMORY)
            own = share * information(self.target, draw) + (1 - share) * self._matrix(labels)
            self.matrix, self.labels = (own.data, own.indices, own.indptr), labels
            self._curvature = None

    def _move_point(self, draw: Draw, rng: np.random.Generator, tune: bool) -> dict[str, float]:
        target, (_, sds, labels), accepted = self.target, draw.effects, {}
        curvature, point = self.curvature(labels), target.at(draw)
        metric = Metric(curvature, sds)

        def is_taken(passed: Trajectory, pace: Pace) -> bool:
            if tune:
                pace.learn(passed)
            return rng.random() < passed.chance and target.is_inside(passed.point.theta)

        if "hamiltonian" in self.moves:
            passed = joint_trajectory(target, metric, point, rng, *self.joint.choose(rng))
            accepted["hamiltonian"] = passed.chance
            point = passed.point if is_taken(passed, self.joint) else point
        if "flip" in self.moves:
            before, (point, sds) = point.included, self._flips(curvature, metric, point, sds, rng)
            n_terms = target.candidates.size + target.effect_candidates.size
            accepted["flip"] = (before != point.included).sum() / max(n_terms, 1)
        if "hamiltonian" in self.moves and sds.any():
            sds, pace = centred_sds(target, point.values, sds, rng), self.non_centred
            passed = non_centred_trajectory(target, curvature, point, sds, rng, *pace.choose(rng))
            if is_taken(passed, pace):
                point, sds = passed.point, np.abs(sds + passed.shift)
        draw.theta, draw.included = point.theta, point.included
        draw.effects = Effects(point.values, sds, labels)
        return accepted

    def _flips(
        self,
        curvature: Curvature,
        metric: Metric,
        point: Point,
        sds: Floats,
        rng: np.random.Generator,
    ) -> tuple[Point, Floats]:
        target = self.target
        n_offers = math.ceil(math.sqrt(target.candidates.size))
        for term in rng.permutation(target.candidates)[:n_offers]:
            point = flip_column_term(target, metric, point, term, rng)
        for term in target.effect_candidates:
            point, sds = flip_effect_term(target, curvature, point, sds, term, rng)
        return point, sds


@dataclass
class EffectWarmup(Resumable):
    """Stands in for ``Warmup``. Nothing about the moves changes once tuning has stopped."""

    rounds: EffectRounds
    most_rounds: int
    n_rounds: int = 1
    gibbs_interval: int = _REST
    count: int = 0
    accepted: dict[str, float] = field(default_factory=dict)
    history: list[Floats] = field(default_factory=list)
    n_components = 1
    _shared = (*Resumable._shared, "swaps", "_curvature")

    @classmethod
    def shared(
        cls, search: Any, target: Any, moves: Collection[str], most_rounds: int
    ) -> "EffectWarmup":
        """Return what all chains begin from."""
        rounds = EffectRounds.at(search.target, search.modes[0].draw, search.swaps)
        return cls(search, replace(rounds, target=target, moves=moves), most_rounds)

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> Filtered:
        """Make one draw's rounds, and draw the states again."""
        self.count += 1
        if tune and self.count == constants.FIRST_WINDOW:
            self._look_further(draw, rng)
        for _ in range(self.n_rounds):
            self.accepted |= self.rounds.make(draw, rng, tune=tune)
        passed = renew_states(self.rounds.target, draw, rng)
        if tune:  # no renumbering changes these
            layout, sds = self.rounds.target.effects, draw.effects.sds
            by_term = np.bincount(layout.flag_of, sds**2)[np.unique(layout.flag_of)] ** 0.5
            rows_in = np.sort(passed.probabilities.sum(axis=1))
            self.history.append(np.r_[passed.log_likelihood, passed.stays, rows_in, by_term])
        return passed

    def _look_further(self, draw: Draw, rng: np.random.Generator) -> None:
        """Go to any better mode that starts of the chain's own find. The others then disagree."""
        for mode in self.search.further_modes(rng)[:1]:
            if mode.fit > self.search.modes[0].fit:
                found = mode.draw.copy()
                draw.theta, draw.included, draw.effects = found.theta, found.included, found.effects
                self.rounds.n_tuned = 0

    def stop_tuning(self) -> None:
        """Make as many rounds a draw as the later half of tuning calls for."""
        if len(self.history) >= 2 * constants.FIRST_WINDOW:
            time = autocorrelation_time(np.array(self.history[len(self.history) // 2 :]), 1e-3)
            wanted = round(time / constants.AUTOCORRELATION_TIMES[1])
            self.n_rounds = min(max(wanted, 1), self.most_rounds, _MOST_ROUNDS)
            self.gibbs_interval = math.ceil(_REST / self.n_rounds)
        self.history = []
