"""What one chain learns while it tunes: a finer mixture, and how much work a draw needs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.kernels.mixture import choose_component, traits
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import draw_states, relabel
from pymc_nhpg.sampler.tuning import constants
from pymc_nhpg.sampler.tuning.approximation import (
    Sample,
    fit_gaussian,
    join_samples,
    mix,
    one_thread,
)
from pymc_nhpg.sampler.tuning.rounds import Rounds
from pymc_nhpg.sampler.tuning.search import Mode


def proposal_weights(shares: Floats) -> Floats:
    """Return weights that follow these shares, and leave every component a chance."""
    return (1 - constants.EVEN_SHARE) * shares / shares.sum() + constants.EVEN_SHARE / shares.size


def mode_weights(modes: list[Mode]) -> Floats:
    """Return the chance of each mode as a chain's start, and as a jump's aim."""
    return proposal_weights(np.exp(np.nan_to_num([mode.fit - modes[0].fit for mode in modes])))


def start_in_a_mode(target: Target, modes: list[Mode], rng: np.random.Generator) -> Draw:
    """Return one of the search's draws, under any numbering that the posterior is blind to."""
    sample = modes[rng.choice(len(modes), p=mode_weights(modes))].sample
    theta, included = sample.subset(rng.integers(len(sample.thetas)))
    draw = Draw(theta.copy(), included.copy(), np.zeros(target.n_rows, np.int8))
    if target.symmetric:
        relabel(target, draw, rng.permutation(target.n_states))
    draw_states(draw, target.filter(draw.theta), rng)
    return draw


def first_rounds(target: Target, modes: list[Mode], moves: Collection[str]) -> Rounds:
    """Return the moves that every chain begins with."""
    mixture = mix([fit_gaussian(target, mode.sample) for mode in modes], mode_weights(modes))
    return Rounds(target, mixture, np.array([mode.step_size for mode in modes]), moves)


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
    n_rounds : int
        In each kept draw. A tuning draw makes a third as many.
    gibbs_interval, jump_interval : int
        How many draws apart the steps that condition on the states run, and the jumps.
    """

    rounds: Rounds
    pilot: Sample
    n_modes: int
    n_rounds: int = 1
    gibbs_interval: int = 1
    jump_interval: int = 1
    count: int = 0
    accepted: dict[str, float] = field(default_factory=dict)
    history: list[tuple[Floats, Bools, list[float]]] = field(default_factory=list)
    window_end: int = constants.FIRST_WINDOW
    jump_rates: list[float] = field(default_factory=list)

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> None:
        """Make one draw's rounds, leaving the path stale."""
        self.count += 1
        tries = constants.JUMP_TRIES * (self.count % self.jump_interval == 0)
        for _ in range(self._tuning_rounds if tune else self.n_rounds):
            self.accepted |= (made := self.rounds.make(draw, rng, tries, tune=tune))
            if tune and "jump" in made:
                self.jump_rates.append(made["jump"])
        if tune:
            passed = self.rounds.target.filter(draw.theta)
            watched = [passed.log_likelihood, *sorted(passed.filtered.sum(axis=1).tolist())]
            self.history.append((draw.theta, draw.included.copy(), watched))
            if self.count == self.window_end:
                self._choose_effort()
                self._refit(rng)
                self.window_end += min(self.window_end, 2 * constants.MOST_DRAWS_FITTED)

    def stop_tuning(self) -> None:
        """Fix the settings, and let go of what only tuning needs."""
        if len(self.history) >= constants.FIRST_WINDOW:
            self._choose_effort()
        self.history, self.jump_rates = [], []

    @property
    def _tuning_rounds(self) -> int:
        return math.ceil(self.n_rounds / 3)

    def _choose_effort(self) -> None:
        later = self.history[len(self.history) // 4 :]
        slowest = autocorrelation_time(np.array([np.append(row[2], row[1]) for row in later]))
        wanted = slowest * self._tuning_rounds / constants.AUTOCORRELATION_TIME
        self.n_rounds = min(max(round(wanted), 1), constants.MOST_ROUNDS)
        reaches = self._step_size * constants.MOST_STEPS >= constants.TRAJECTORY_LENGTH
        self.gibbs_interval = constants.GUARD_INTERVAL if reaches else 1
        needed = self.n_modes > 1 or self._is_slow or not reaches
        rates = self.jump_rates[len(self.jump_rates) // 2 :]
        pay = needed and sum(rates) > constants.LEAST_JUMP_RATE * len(rates)
        self.jump_interval = 1 if pay else constants.GUARD_INTERVAL

    @property
    def _is_slow(self) -> bool:
        return self.n_rounds > 2  # an estimate from a few hundred draws is often off by one

    @property
    def _step_size(self) -> float:
        """The mean over the components, or 0 if there are no trajectories."""
        weights = np.exp(self.rounds.mixture.log_weight)
        return float(weights @ self.rounds.step_size) * ("hamiltonian" in self.rounds.moves)

    def _refit(self, rng: np.random.Generator) -> None:
        """Share all draws among the components, split the largest if need be, and fit each again."""
        rounds, target = self.rounds, self.rounds.target
        del self.history[: -4 * constants.MOST_DRAWS_FITTED]
        thetas, included, _ = map(np.array, zip(*self.history, strict=True))
        drawn = join_samples([self.pilot, Sample(thetas, included)])
        owner, mixture, plain = (
            np.empty(len(drawn.thetas), int),
            tuple(rounds.mixture),
            target.plain,
        )
        for n, (theta, uniform) in enumerate(
            zip(drawn.thetas, rng.random(owner.size), strict=True)
        ):
            owner[n], labels, _ = choose_component(mixture, plain, theta, uniform)
            theta[:] = theta[relabelled_positions(target.layout, labels)]
        parents = list(range(rounds.step_size.size))
        wants_more = self._is_slow or self._step_size < constants.LONG_STEP
        for c in np.argsort(-np.bincount(owner), kind="stable")[: 2 * wants_more]:
            members = np.flatnonzero(owner == c)
            if (
                members.size > 2 * constants.FIRST_WINDOW
                and len(parents) < constants.MOST_COMPONENTS
            ):
                owner[members[self._far_side(drawn.thetas[members])]] = len(parents)
                parents.append(c)
        kept = np.flatnonzero(np.bincount(owner) >= min(10, np.bincount(owner).max()))
        shares = np.bincount(owner[len(self.pilot.thetas) :], minlength=len(parents))[kept] + 1.0
        gaussians = [fit_gaussian(target, drawn.subset(owner == c)) for c in kept]
        rounds.mixture = mix(gaussians, proposal_weights(shares))
        rounds.step_size = rounds.step_size[parents][kept]

    def _far_side(self, thetas: Floats) -> Bools:
        """Cut draws in two across the direction in which their traits vary most."""
        layout, weight = self.rounds.target.layout, np.sqrt(self.rounds.mixture.trait_weight)
        described = np.array([(traits(layout, theta) * weight).ravel() for theta in thetas])
        described -= described.mean(axis=0)
        with one_thread():
            return described @ np.linalg.eigh(described.T @ described)[1][:, -1] > 0


def autocorrelation_time(draws: Floats) -> float:
    """Return the longest among the columns, each summed up to its first small autocorrelation."""
    centred = (draws - draws.mean(axis=0))[:, draws.std(axis=0) > 0.15]
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(draws), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(draws)]
    correlation = covariance / covariance[0]
    counted = np.logical_and.accumulate(correlation > 0.1, axis=0)
    return float(np.max(2 * (correlation * counted).sum(axis=0) - 1, initial=1.0))
