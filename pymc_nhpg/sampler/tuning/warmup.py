"""What tuning learns from draws: a closer mixture, and how much work a draw needs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.gibbs.state_moves import relabel, renew_states
from pymc_nhpg.sampler.marginal.state_flips import has_state_flips
from pymc_nhpg.sampler.resumable import Resumable
from pymc_nhpg.sampler.target.target import Draw, Filtered, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.sampler.tuning.gaussian_approximation import (
    Gaussian,
    Sample,
    by_component,
    fit_gaussian,
    join_samples,
    mix,
)
from pymc_nhpg.sampler.tuning.marginal_rounds import Rounds
from pymc_nhpg.sampler.tuning.mode_search import Mode, Search


def proposal_weights(shares: Floats) -> Floats:
    """Return weights that follow these shares, and leave every component a chance."""
    return (1 - constants.EVEN_SHARE) * shares / shares.sum() + constants.EVEN_SHARE / shares.size


def _mode_weights(modes: list[Mode]) -> Floats:
    return proposal_weights(np.exp(np.nan_to_num([mode.fit - modes[0].fit for mode in modes])))


def start_in_a_mode(target: Target, modes: list[Mode], rng: np.random.Generator) -> Draw:
    """Return one of the search's draws, under any numbering that the posterior is blind to."""
    mode = modes[rng.choice(len(modes), p=_mode_weights(modes))]
    theta, included = mode.sample.subset(rng.integers(len(mode.sample.thetas)))
    draw = Draw(theta.copy(), included.copy(), np.zeros(target.n_rows, np.int8))
    if mode.draw.effects:  # only the last draw has them
        target.follow(draw := mode.draw.copy())
    if target.symmetric:
        relabel(target, draw, target.relabellings.random(rng))
    target.draw_states(draw, rng)
    return draw


@dataclass
class Warmup(Resumable):
    """One chain's marginal moves. Nothing about them changes once tuning has stopped."""

    search: Search
    rounds: Rounds
    gaussians: list[Gaussian]  # the components of the rounds' mixtures
    pilot: Sample  # the search's draws, which keep the modes that the chain has not been in
    most_rounds: int  # this and the next two are for each kept draw
    n_rounds: int = 1
    pilot_rounds: int = 1  # as many as the pilot chains needed
    gibbs_interval: int = 1  # how many draws apart the steps that condition on the states run
    count: int = 0
    window_end: int = constants.FIRST_WINDOW
    accepted: dict[str, float] = field(default_factory=dict)
    history: list[tuple] = field(default_factory=list)  # what ``_make`` keeps of tuning draws

    @classmethod
    def shared(
        cls, search: Search, target: Target, moves: Collection[str], most_rounds: int
    ) -> "Warmup":
        """Return what all chains begin from.

        A jump needs a good fit to a mode that its chain may never have been in, and chains that
        each judge a slow posterior alone make very unequal efforts. So with several modes, or more
        than two states, pilot chains take turns under one mixture until they mix. They get fewer
        turns than a draw may make rounds, so that one limit bounds both costs.
        """
        modes, rng = search.modes, np.random.default_rng(search.seed)
        step_size, offers = np.empty((len(target.blocks), 0)), np.ones(target.offered.size)
        rounds = Rounds(search.target, [], step_size, offers)
        pilots = cls(search, rounds, [], modes[0].sample.subset(slice(0)), most_rounds)
        pilots._add(modes, _mode_weights(modes))
        draws = [modes[n % len(modes)].draw.copy() for n in range(constants.MOST_MODES)]
        n_turns = min(round(constants.PILOT_TURNS * search.share), most_rounds - 1)
        for turn in range(n_turns * (len(modes) > 1 or target.n_states > 2)):
            pilots.history = []
            for draw in draws:
                search.report(f"pilot chains explore {len(modes)}, in turn {turn + 1}")
                for _ in range(constants.FIRST_WINDOW << max(turn - 1, 0)):
                    pilots._make(draw, rng, 1, tune=True)
            is_slow = pilots._choose_effort(pilots.history)
            pilots.pilot = pilots._refit(rng)
            if not is_slow:
                break
        rounds = replace(rounds, target=target, moves=moves, momenta=None)
        return replace(pilots, rounds=rounds, pilot_rounds=pilots.n_rounds, history=[], accepted={})

    @property
    def n_components(self) -> int:
        """How many Gaussians the moves propose from."""
        return len(self.gaussians)

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> Filtered:
        """Make one draw's rounds, and draw the states again."""
        self.count += 1
        n_rounds = math.ceil(self.n_rounds * (constants.TUNING_SHARE if tune else 1))
        passed = self._make(draw, rng, n_rounds, tune=tune)
        if tune and self.count == self.window_end:
            del self.history[: -2 * constants.MOST_DRAWS_FITTED]
            self._choose_effort(self.history[len(self.history) // 4 :])
            if 4 * self.count * n_rounds > len(self.pilot.thetas):  # or little is new
                self._refit(rng)
            if self.count == constants.FIRST_WINDOW and (found := self.search.further_modes(rng)):
                self._add(found, np.ones(len(self.gaussians) + len(found)))
            self.window_end += min(self.window_end, constants.MOST_DRAWS_FITTED)
        return passed

    def stop_tuning(self) -> None:
        """Fix the settings, and let go of what only tuning needs."""
        if len(self.history) >= constants.FIRST_WINDOW:
            self._choose_effort(self.history[len(self.history) // 4 :])
        self.history = []

    def _add(self, modes: list[Mode], weights: Floats) -> None:
        rounds = self.rounds
        self.gaussians = self.gaussians + [fit_gaussian(rounds.target, m.sample) for m in modes]
        self.pilot = join_samples([self.pilot, *(mode.sample for mode in modes)])
        rounds.step_size = np.column_stack([rounds.step_size, *(mode.step_size for mode in modes)])
        rounds.mixtures, rounds.jump_chance = mix(rounds.target, self.gaussians, weights), 1.0

    def _make(self, draw: Draw, rng: np.random.Generator, n_rounds: int, tune: bool) -> Filtered:
        for _ in range(n_rounds):
            self.accepted |= self.rounds.make(draw, rng, tune=tune)
        passed = renew_states(self.rounds.target, draw, rng)
        if tune:  # no renumbering changes the summary
            rows_in = sorted(passed.probabilities.sum(axis=1).tolist())
            summary = [*rows_in, passed.log_likelihood, passed.stays]
            self.history.append((draw.theta.copy(), draw.included.copy(), summary, n_rounds))
        return passed

    def _choose_effort(self, history: list[tuple]) -> bool:
        """Set how often each move is made, and tell whether one round a draw would be too few."""
        rounds, target = self.rounds, self.rounds.target
        _, included, summaries, made = map(np.array, zip(*history, strict=True))
        watched, (short, long) = np.c_[included, summaries], constants.AUTOCORRELATION_TIMES
        # Indicators that seldom change give a rough estimate, so they count only if that is cheap.
        time, rough = (autocorrelation_time(watched.repeat(made, 0), sd) for sd in (0.15, 0.05))
        cheapness = constants.CHEAP / target.cost
        # Tuning may have seen none of the rare excursions, which a few cheap rounds cut short.
        # Those to a wide prior's narrow modes last so long that more rounds pay at any cost.
        aim = short if self.search.is_wide and len(self.gaussians) > 1 else long
        wanted = max(np.clip(cheapness**2, time / aim, rough / short), math.sqrt(cheapness))
        if self.pilot_rounds > 1:  # two estimates err less, and chains that are alike waste least
            wanted = math.sqrt(max(wanted, self.pilot_rounds) * self.pilot_rounds)
        self.n_rounds = min(max(round(wanted), 1), self.most_rounds)

        reach = rounds.step_size @ np.exp(rounds.mixtures[0].log_weight) * constants.MOST_STEPS
        may_rest = "hamiltonian" in rounds.moves and reach.min() >= constants.TRAJECTORY_LENGTH
        # A state that empties takes on its prior, which only a Gibbs draw crosses at once.
        may_rest = may_rest and reach.size == 1 and summaries[:, 0].min() > constants.NEARLY_EMPTY
        guard, terms = constants.GUARD_INTERVAL, target.candidates
        apart = constants.SELECTION_INTERVAL * max(target.n_states - 1, 1) if terms.size else guard
        self.gibbs_interval = math.ceil(min(apart, guard) / self.n_rounds) if may_rest else 1
        rounds.state_chance = has_state_flips(target) / self.gibbs_interval

        # Jumps get their time by how often they would succeed within an autocorrelation time. With
        # several modes they keep a share, since tuning may have seen too little of the rarer ones.
        successes = constants.JUMP_TRIES * rounds.jump_rate * time
        least = constants.EVEN_SHARE if len(self.gaussians) > 1 else 1 / guard
        most = least if may_rest and len(self.gaussians) == 1 else 1.0
        rounds.jump_chance = min(max((successes / rounds.jump_cost / 2) ** 2, least), most)

        if terms.size:  # one that changes seldom, for how uncertain it is, gets more of the flips
            flags, changes = included[:, terms], np.diff(included[:, terms], axis=0).sum(axis=0)
            slowness = (flags.var(axis=0) * len(flags) + 1) / (changes + 5)
            rounds.offers[terms] = terms.size * proposal_weights(rounds.offers[terms] * slowness)
        return time > 1.5 * long

    def _refit(self, rng: np.random.Generator) -> Sample:
        """Share all draws among the components, and fit each again; return those draws."""
        rounds, target = self.rounds, self.rounds.target
        seen = Sample(*map(np.array, [*zip(*self.history, strict=True)][:2]))
        owned = by_component(target, rounds.mixtures[0], join_samples([self.pilot, seen]), rng)
        self.gaussians = [fit_gaussian(target, sample) for sample in owned.values()]
        weights = proposal_weights(np.array([len(sample.thetas) for sample in owned.values()]))
        rounds.mixtures = mix(target, self.gaussians, weights)
        rounds.step_size = rounds.step_size.take(list(owned), axis=1)
        return join_samples(list(owned.values()))


def autocorrelation_time(draws: Floats, least_sd: float) -> float:
    """Return the longest among the columns, each summed while its autocorrelation stands out.

    Columns that vary by less than ``least_sd`` are left out.
    """
    centred = (draws - draws.mean(axis=0))[:, draws.std(axis=0) > least_sd]
    spectrum = np.abs(np.fft.rfft(centred, 2 << len(draws).bit_length(), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(draws)]
    correlation = covariance / covariance[0]
    counted = np.logical_and.accumulate(correlation > 0.05, axis=0)
    return float(np.max(2 * (correlation * counted).sum(axis=0) - 1, initial=1.0))
