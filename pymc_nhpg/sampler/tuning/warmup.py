"""What tuning learns from draws: a closer mixture, and how much work a draw needs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.sampler.gibbs.state_moves import relabel, renew_states
from pymc_nhpg.sampler.marginal.gaussian_mixture import choose_component
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Filtered, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.sampler.tuning.gaussian_approximation import Sample, fit_gaussian, join_samples, mix
from pymc_nhpg.sampler.tuning.marginal_rounds import MOVES, Rounds
from pymc_nhpg.sampler.tuning.mode_search import Mode, Search


def proposal_weights(shares: Floats) -> Floats:
    """Return weights that follow these shares, and leave every component a chance."""
    return (1 - constants.EVEN_SHARE) * shares / shares.sum() + constants.EVEN_SHARE / shares.size


def _mode_weights(modes: list[Mode]) -> Floats:
    return proposal_weights(np.exp(np.nan_to_num([mode.fit - modes[0].fit for mode in modes])))


def start_in_a_mode(target: Target, modes: list[Mode], rng: np.random.Generator) -> Draw:
    """Return one of the search's draws, under any numbering that the posterior is blind to."""
    sample = modes[rng.choice(len(modes), p=_mode_weights(modes))].sample
    theta, included = sample.subset(rng.integers(len(sample.thetas)))
    draw = Draw(theta.copy(), included.copy(), np.zeros(target.n_rows, np.int8))
    if target.symmetric:
        relabel(target, draw, target.relabellings.random(rng))
    target.draw_states(draw, rng)
    return draw


class Record(NamedTuple):
    """What tuning keeps of its draws; ``rows_in`` is sorted, so that the labels do not matter."""

    theta: Floats
    included: Bools
    log_likelihood: Floats
    stays: Floats
    rows_in: Floats


@dataclass
class Warmup:
    """One chain's marginal moves. Nothing about them changes once tuning has stopped.

    Attributes
    ----------
    rounds : Rounds
    pilot : Sample
        The search's draws, which keep the modes that the chain has not been in.
    most_rounds, n_rounds, fewest_rounds : int
        For each kept draw: the limit, the number made, and as many as the pilot chains needed.
    gibbs_interval, jump_interval : int
        How many draws apart the steps that condition on the states run, and the jumps.
    history : list of tuple
        The fields of a ``Record`` for each tuning draw.
    """

    rounds: Rounds
    pilot: Sample
    most_rounds: int
    n_rounds: int = 1
    fewest_rounds: int = 1
    gibbs_interval: int = 1
    jump_interval: int = 1
    count: int = 0
    window_end: int = constants.FIRST_WINDOW
    accepted: dict[str, float] = field(default_factory=dict)
    history: list[tuple] = field(default_factory=list)

    @classmethod
    def shared(
        cls, search: Search, target: Target, moves: Collection[str], most_rounds: int
    ) -> "Warmup":
        """Return what all chains begin from.

        A jump needs a good fit to a mode that its chain may never have been in. So where there are
        several, pilot chains take turns under one mixture, until they agree or their turns run out.
        They get no more turns than a draw may make rounds, so that one limit bounds both costs.
        """
        modes, rng = search.modes, np.random.default_rng(search.seed)
        gaussians = [fit_gaussian(search.target, mode.sample) for mode in modes]
        step_size = np.array([mode.step_size for mode in modes])
        rounds = Rounds(search.target, mix(gaussians, _mode_weights(modes)), step_size, MOVES)
        pilots = cls(rounds, join_samples([mode.sample for mode in modes]), most_rounds)
        draws = [modes[n % len(modes)].draw.copy() for n in range(constants.PILOT_CHAINS)]
        for _ in range(min(constants.PILOT_TURNS, most_rounds) * (len(modes) > 1)):
            pilots.history = []
            for draw in draws:
                rounds.momenta = None
                for _ in range(constants.PILOT_TURN):
                    pilots._make(draw, rng, 1, tune=True)
            pilots._choose_effort(pilots.history, 1)
            pilots.pilot = pilots._refit(rng)
            if pilots.n_rounds <= 2:  # an estimate from a few hundred draws is often off by one
                break
        rounds = replace(rounds, target=target, moves=moves)
        return cls(rounds, pilots.pilot, most_rounds, pilots.n_rounds, pilots.n_rounds)

    def begin(self) -> "Warmup":
        """Return a copy for a new chain."""
        rounds = replace(self.rounds, step_size=self.rounds.step_size.copy(), momenta=None)
        return replace(self, rounds=rounds, accepted={}, history=[])

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> Filtered:
        """Make one draw's rounds, and draw the states again."""
        self.count += 1
        passed = self._make(draw, rng, self._tuning_rounds if tune else self.n_rounds, tune=tune)
        if tune and self.count == self.window_end:
            del self.history[: -2 * constants.MOST_DRAWS_FITTED]
            self._choose_effort(self.history[len(self.history) // 4 :], self._tuning_rounds)
            self._refit(rng)
            self.window_end += min(self.window_end, constants.MOST_DRAWS_FITTED)
        return passed

    def stop_tuning(self) -> None:
        """Fix the settings, and let go of what only tuning needs."""
        if len(self.history) >= constants.FIRST_WINDOW:
            self._choose_effort(self.history[len(self.history) // 4 :], self._tuning_rounds)
        self.history = []

    def _make(self, draw: Draw, rng: np.random.Generator, n_rounds: int, tune: bool) -> Filtered:
        tries = constants.JUMP_TRIES * (self.count % self.jump_interval == 0)
        for _ in range(n_rounds):
            self.accepted |= self.rounds.make(draw, rng, tries, tune=tune)
        passed = renew_states(self.rounds.target, draw, rng)
        if tune:
            rows_in = sorted(passed.probabilities.sum(axis=1).tolist())
            point = draw.theta.copy(), draw.included.copy()
            self.history.append((*point, passed.log_likelihood, passed.stays, rows_in))
        return passed

    @property
    def _tuning_rounds(self) -> int:
        return math.ceil(self.n_rounds * constants.TUNING_SHARE)

    def _choose_effort(self, history: list[tuple], rounds_apart: int) -> None:
        rounds, seen = self.rounds, Record(*map(np.array, zip(*history, strict=True)))
        watched = np.column_stack([seen.included, seen.log_likelihood, seen.stays, seen.rows_in])
        wanted = autocorrelation_time(watched) * rounds_apart / constants.AUTOCORRELATION_TIME
        self.n_rounds = min(max(round(wanted), self.fewest_rounds), self.most_rounds)
        reach = float(np.exp(rounds.mixture.log_weight) @ rounds.step_size) * constants.MOST_STEPS
        may_rest = "hamiltonian" in rounds.moves and reach >= constants.TRAJECTORY_LENGTH
        # A state that empties takes on its prior, which only a Gibbs draw crosses at once.
        may_rest = may_rest and float(seen.rows_in.min()) > constants.NEARLY_EMPTY

        def interval(in_rounds: int) -> int:
            return max(in_rounds // self.n_rounds, 1) if may_rest else 1

        guard, selects = constants.GUARD_INTERVAL, rounds.target.candidates.size > 0
        self.gibbs_interval = interval(constants.SELECTION_INTERVAL if selects else guard)
        self.jump_interval = interval(guard if rounds.step_size.size == 1 else 1)

    def _refit(self, rng: np.random.Generator) -> Sample:
        """Share all draws among the components, and fit each again; return those draws."""
        rounds, target = self.rounds, self.rounds.target
        seen = Record(*map(np.array, zip(*self.history, strict=True)))
        drawn = join_samples([self.pilot, Sample(seen.theta, seen.included)])
        owner, given = np.empty(len(drawn.thetas), int), (tuple(rounds.mixture), target.layout)
        for n, uniform in enumerate(rng.random(owner.size)):
            owner[n], labels, _ = choose_component(*given, drawn.thetas[n], uniform)
            drawn.thetas[n] = drawn.thetas[n, relabelled_positions(target.layout, labels)]
        counts = np.bincount(owner)
        kept = np.flatnonzero(counts >= min(10, int(counts.max())))
        gaussians = [fit_gaussian(target, drawn.subset(owner == c)) for c in kept]
        rounds.mixture = mix(gaussians, proposal_weights(counts[kept].astype(float)))
        rounds.step_size = rounds.step_size[kept]
        return drawn


def autocorrelation_time(draws: Floats) -> float:
    """Return the longest among the columns, each summed while its autocorrelation stands out.

    Columns that hardly vary, such as an indicator that flipped once, are left out.
    """
    centred = (draws - draws.mean(axis=0))[:, draws.std(axis=0) > 0.15]
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(draws), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(draws)]
    correlation = covariance / covariance[0]
    counted = np.logical_and.accumulate(correlation > 0.05, axis=0)
    return float(np.max(2 * (correlation * counted).sum(axis=0) - 1, initial=1.0))
