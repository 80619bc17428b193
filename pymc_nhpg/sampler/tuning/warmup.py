"""What tuning learns from draws: a finer mixture, and how much work a draw needs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.kernels.mixture import choose_component, traits
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import draw_states, relabel, swap_labels
from pymc_nhpg.sampler.tuning import constants
from pymc_nhpg.sampler.tuning.approximation import (
    Sample,
    fit_gaussian,
    join_samples,
    mix,
    one_thread,
)
from pymc_nhpg.sampler.tuning.rounds import MOVES, Rounds
from pymc_nhpg.sampler.tuning.search import Mode, Search

_WINDOW, _MOST_DRAWS = constants.FIRST_WINDOW, constants.MOST_DRAWS_FITTED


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
        relabel(target, draw, rng.permutation(target.n_states))
    draw_states(draw, target.filter(draw.theta), rng)
    return draw


@dataclass
class Warmup:
    """One chain's marginal moves. Nothing about them changes once tuning has stopped.

    Attributes
    ----------
    rounds : Rounds
    pilot : Sample
        The search's draws, which keep the modes that the chain has not been in.
    n_modes : int
        That the search found.
    n_rounds, fewest_rounds : int
        In each kept draw; and as many as the pilot chains needed to agree.
    gibbs_interval, jump_interval : int
        How many draws apart the steps that condition on the states run, and the jumps.
    """

    rounds: Rounds
    pilot: Sample
    n_modes: int
    n_rounds: int = 1
    fewest_rounds: int = 1
    gibbs_interval: int = 1
    jump_interval: int = 1
    count: int = 0
    window_end: int = _WINDOW
    accepted: dict[str, float] = field(default_factory=dict)
    history: list[tuple[Floats, Bools, list[float]]] = field(default_factory=list)

    @classmethod
    def shared(cls, search: Search, target: Target, moves: Collection[str]) -> "Warmup":
        """Return what all chains begin from.

        A jump needs a good fit to a mode that its chain may never have been in. So where there are
        several, pilot chains take turns under one mixture, until they agree or their turns run out.
        """
        modes, rng = search.modes, np.random.default_rng(search.seed)
        gaussians = [fit_gaussian(search.target, mode.sample) for mode in modes]
        step_size = np.array([mode.step_size for mode in modes])
        rounds = Rounds(search.target, mix(gaussians, _mode_weights(modes)), step_size, MOVES)
        pilots = cls(rounds, join_samples([mode.sample for mode in modes]), len(modes))
        draws = [modes[n % len(modes)].draw.copy() for n in range(constants.PILOT_CHAINS)]
        for _ in range(constants.PILOT_TURNS * (len(modes) > 1)):
            pilots.history = []
            for draw in draws:
                for _ in range(constants.PILOT_TURN):
                    pilots._record(draw, rng, constants.JUMP_TRIES, 1)
                    if not target.symmetric:
                        swap_labels(search.target, draw, rng)
            pilots._choose_effort(pilots.history, 1)
            pilots.pilot = pilots._refit(rng)
            if not pilots._is_slow:
                break
        rounds = replace(rounds, target=target, moves=moves)
        return cls(rounds, pilots.pilot, len(modes), pilots.n_rounds, pilots.n_rounds)

    def begin(self) -> "Warmup":
        """Return a copy for a new chain."""
        rounds = replace(self.rounds, step_size=self.rounds.step_size.copy())
        return replace(self, rounds=rounds, accepted={}, history=[])

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> None:
        """Make one draw's rounds, leaving the path stale."""
        self.count += 1
        tries = constants.JUMP_TRIES * (self.count % self.jump_interval == 0)
        if not tune:
            for _ in range(self.n_rounds):
                self.accepted |= self.rounds.make(draw, rng, tries, tune=False)
            return
        self._record(draw, rng, tries, self._tuning_rounds)
        if self.count == self.window_end:
            del self.history[: -2 * _MOST_DRAWS]
            self._choose_effort(self.history[len(self.history) // 4 :], self._tuning_rounds)
            self._refit(rng)
            self.window_end += min(self.window_end, _MOST_DRAWS)

    def stop_tuning(self) -> None:
        """Fix the settings, and let go of what only tuning needs."""
        if len(self.history) >= _WINDOW:
            self._choose_effort(self.history[len(self.history) // 4 :], self._tuning_rounds)
        self.history = []

    def _record(self, draw: Draw, rng: np.random.Generator, tries: int, n_rounds: int) -> None:
        for _ in range(n_rounds):
            self.accepted |= self.rounds.make(draw, rng, tries, tune=True)
        fit, filtered, _, transition = self.rounds.target.filter(draw.theta)
        stays = np.einsum("kt,kkt->", filtered[:, :-1], transition[:, :, 1:])
        watched = [fit, stays, *sorted(filtered.sum(axis=1).tolist())]
        self.history.append((draw.theta.copy(), draw.included.copy(), watched))

    @property
    def _tuning_rounds(self) -> int:
        return math.ceil(self.n_rounds * constants.TUNING_SHARE)

    @property
    def _is_slow(self) -> bool:
        return self.n_rounds > 2  # an estimate from a few hundred draws is often off by one

    @property
    def _step_size(self) -> float:
        """The mean over the components, or 0 if there are no trajectories."""
        weights = np.exp(self.rounds.mixture.log_weight)
        return float(weights @ self.rounds.step_size) * ("hamiltonian" in self.rounds.moves)

    def _choose_effort(self, history: list, rounds_apart: int) -> None:
        slowest = autocorrelation_time(np.array([np.append(row[2], row[1]) for row in history]))
        wanted = round(slowest * rounds_apart / constants.AUTOCORRELATION_TIME)
        self.n_rounds = min(max(wanted, self.fewest_rounds), constants.MOST_ROUNDS)
        reaches = self._step_size * constants.MOST_STEPS >= constants.TRAJECTORY_LENGTH
        # A state that empties takes on its prior, which only a Gibbs draw crosses at once.
        reaches &= min(row[2][2] for row in history) > constants.NEARLY_EMPTY
        guard = max(constants.GUARD_INTERVAL // self.n_rounds, 1)
        selects = self.rounds.target.candidates.size > 0
        longest = max(constants.SELECTION_INTERVAL // self.n_rounds, 1) if selects else guard
        self.gibbs_interval = longest if reaches else 1
        self.jump_interval = guard if reaches and self.n_modes == 1 and not self._is_slow else 1

    def _refit(self, rng: np.random.Generator) -> Sample:
        """Share all draws among the components, split the largest if need be, and fit each again.

        Returns those draws.
        """
        rounds, target = self.rounds, self.rounds.target
        thetas, included, _ = map(np.array, zip(*self.history, strict=True))
        drawn = join_samples([self.pilot, Sample(thetas, included)])
        owner, given = np.empty(len(drawn.thetas), int), (tuple(rounds.mixture), target.plain)
        for n, uniform in enumerate(rng.random(owner.size)):
            owner[n], labels, _ = choose_component(*given, drawn.thetas[n], uniform)
            drawn.thetas[n] = drawn.thetas[n, relabelled_positions(target.layout, labels)]
        parents = list(range(rounds.step_size.size))
        wants_more = self._is_slow or self._step_size < constants.LONG_STEP
        for c in np.argsort(-np.bincount(owner), kind="stable")[: 2 * wants_more]:
            members = np.flatnonzero(owner == c)
            if members.size > _MOST_DRAWS / 2 and len(parents) < constants.MOST_COMPONENTS:
                owner[members[self._far_side(drawn.thetas[members])]] = len(parents)
                parents.append(c)
        counts = np.bincount(owner)
        kept = np.flatnonzero(counts >= min(10, int(counts.max())))
        gaussians = [fit_gaussian(target, drawn.subset(owner == c)) for c in kept]
        rounds.mixture = mix(gaussians, proposal_weights(counts[kept].astype(float)))
        rounds.step_size = rounds.step_size[parents][kept]
        return drawn

    def _far_side(self, thetas: Floats) -> Bools:
        """Cut draws in two across the direction in which their traits vary most."""
        layout = self.rounds.target.layout
        weight = np.sqrt(self.rounds.mixture.trait_weight.min(axis=(0, 1)))
        described = np.array([(traits(layout, theta) * weight).ravel() for theta in thetas])
        described -= described.mean(axis=0)
        with one_thread():
            return described @ np.linalg.eigh(described.T @ described)[1][:, -1] > 0


def autocorrelation_time(draws: Floats) -> float:
    """Return the longest among the columns, each summed up to its first small autocorrelation.

    Columns that hardly vary, such as an indicator that flipped once, are left out.
    """
    centred = (draws - draws.mean(axis=0))[:, draws.std(axis=0) > 0.15]
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(draws), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(draws)]
    correlation = covariance / covariance[0]
    counted = np.logical_and.accumulate(correlation > 0.1, axis=0)
    return float(np.max(2 * (correlation * counted).sum(axis=0) - 1, initial=1.0))
