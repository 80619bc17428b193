"""The search for the posterior's modes.

Short Gibbs runs from a batch of starts find regimes. Pilot chains follow those that are new, by
successive halving, and give each mode draws to fit a Gaussian to. Batches go on while they pay.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.gibbs.state_moves import renew_states
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.sampler.tuning.gaussian_approximation import (
    Gaussian,
    Sample,
    fit_gaussian,
    log_mass,
    mix,
)
from pymc_nhpg.sampler.tuning.marginal_rounds import Rounds
from pymc_nhpg.sampler.tuning.starting_points import random_start, rough_fit, split_and_merge


@dataclass
class Mode:
    """What a run has learned of the region that it is in."""

    target: Target
    draw: Draw  # the run's last
    sample: Sample  # its later draws, all numbered alike
    probabilities: Floats  # (K, T) their mean filtered state probabilities
    log_likelihood: float  # their mean
    fit: float  # the same; after a pilot chain, the logarithm of the region's mass
    radius: float = 0.0  # the largest ``distance`` of a draw's probabilities
    gaussian: Gaussian | None = None  # this and the next are what a pilot chain leaves
    step_size: Floats | float = constants.FIRST_STEP
    n_starts: int = 0  # of the search, that ended nearest to it

    @property
    def n_idle(self) -> float:
        """How many parameters the states have beyond the number of their values."""
        each = self.draw.included[self.target.layout.term_of].sum() / self.target.n_states
        return np.maximum(each - self.probabilities.sum(axis=1) * self.target.n_responses, 0).sum()

    def distance(self, probabilities: Floats) -> float:
        """Return how unlike its own these are in their least alike state, from 0 to 1."""
        own = self.probabilities
        other = probabilities[self.target.relabellings.matching(probabilities, own)]
        return float(np.max(np.abs(own - other).sum(axis=1) / ((own + other).sum(axis=1) + 2)))

    def holds(self, other: "Mode") -> bool:
        """Tell whether another run has found the same regimes, and no far better fit to them."""
        is_near = self.distance(other.probabilities) <= np.clip(self.radius, *constants.SAME_MODE)
        if not is_near or other.log_likelihood > self.log_likelihood + constants.MARGIN:
            return False
        # Which state holds two outliers is a matter of few rows, and of quite another variance.
        at = self.target.layout.parameter_at
        own, its = (m.sample.thetas.mean(axis=0)[at] for m in (self, other.numbered_like(self)))
        return bool(np.abs(own - its).max(initial=0) <= constants.SAME_LOG_PARAMETER)

    def numbered_like(self, other: "Mode") -> "Mode":
        """Return a copy whose sample and probabilities number the states as the other's do."""
        labels = self.target.relabellings.matching(self.probabilities, other.probabilities)
        thetas = self.sample.thetas.take(relabelled_positions(self.target.plain, labels), axis=1)
        sample = Sample(thetas, self.sample.included)
        return replace(self, sample=sample, probabilities=self.probabilities[labels], gaussian=None)


def nearest_mode(modes: list[Mode], probabilities: Floats) -> int:
    """Return the number of the mode that these regimes belong to, or -1 if none is near."""
    beyond = [mode.distance(probabilities) - mode.radius for mode in modes]
    return beyond.index(min(beyond)) if min(beyond) <= constants.SAME_MODE[0] else -1


class Search:
    """Runs when it is first needed, and tells ``report`` how far it is. A seed fixes the modes."""

    def __init__(self, target: Target, seed: int | None, report: Callable[[str], object]) -> None:
        # A copy keeps one prior, so that masses stay comparable under hyperpriors.
        self.target, self.report = replace(target), report
        self.seed = constants.SEARCH_SEED if seed is None else seed
        self.rng, self.n_starts = np.random.default_rng(self.seed), 0
        self.share = min(1.0, constants.LARGE / target.cost)
        self._settled: list[Mode] = []  # light ones too, so that no pilot goes there again
        self._best_run: Mode | None = None

    @cached_property
    def _first_runs(self) -> list[Mode]:
        return self._short_runs(self._eased(held=False), constants.STARTS)

    @cached_property
    def is_wide(self) -> bool:
        """Whether the prior on the transitions allows many narrow modes."""
        return self._eased(held=False) is not self.target

    @property
    def best(self) -> Mode:
        """The best region that is known so far."""
        return (self._settled or self._first_runs)[0]

    @cached_property
    def modes(self) -> list[Mode]:
        """The distinct regions whose mass is not negligible, best first."""
        self._follow(self._eased(held=False), self._first_runs)
        done, last_gain, most = 1, 1, constants.MOST_BATCHES * self.share
        fewest = most if self.is_wide else constants.CHEAP / self.target.cost
        if self.target.n_states > 2:
            fewest = max(fewest, round(constants.FEWEST_STARTS * self.share / self.n_starts))
        while done < min(max(2 * last_gain, fewest), most):
            eased, known, done = self._eased(held=done % 2 == 1), self._leading, done + 1
            self._follow(eased, self._short_runs(eased, constants.STARTS))
            if any(nearest_mode(known, mode.probabilities) < 0 for mode in self._leading):
                last_gain = done
        return self._leading

    def further_modes(self, rng: np.random.Generator) -> list[Mode]:
        """Return what more starts, from a chain's own generator, find beyond the ``modes``."""
        known, own = self.modes, copy.copy(self)
        own.rng, own.report, own._settled = rng, str, [replace(mode) for mode in self._settled]
        eased = self._eased(held=rng.random() < 0.5)
        own._follow(eased, own._short_runs(eased, constants.STARTS // 2))
        return [mode for mode in own._leading if nearest_mode(known, mode.probabilities) < 0]

    @property
    def _leading(self) -> list[Mode]:
        modes = self._settled[: constants.MOST_MODES]
        return [mode for mode in modes if not mode.fit < modes[0].fit - constants.MARGIN]

    def _eased(self, held: bool) -> Target:
        """Return the posterior that is explored first; ``held`` keeps all transition terms in.

        No flip leads to the narrow modes in which many predictors together dictate the state.
        """
        target, slopes = self.target, self.target.layout.free(TRANSITION)[:, 1:]
        scale, log_odds = target.prior.scale.copy(), target.prior.log_odds.copy()
        terms, spread = target.selectable[TRANSITION].terms, target.rows.columns[TRANSITION].std(1)
        scale[slopes] /= np.maximum(scale[slopes] * spread[1:] / constants.WIDE_SLOPE, 1.0)
        log_odds[terms] += 50 * held
        if not (terms.size and (held or (scale < target.prior.scale).any())):
            return target
        return replace(target, prior=target.prior._replace(scale=scale, log_odds=log_odds))

    def _short_runs(self, target: Target, n_starts: int) -> list[Mode]:
        """Return a Gibbs run from each of a batch of starts, best first."""
        n_fresh, runs = max(round(n_starts * self.share) * (target.n_states > 1), 2), []
        for n in range(n_fresh + n_fresh * max(target.n_states - 2, 0) // 4):
            if n < n_fresh or self._best_run is None:
                start = random_start(target, self.rng, self.n_starts)
            else:
                start = split_and_merge(target, self._best_run.draw, self.rng)
            runs.append(self._run(target, start, constants.SWEEPS))
            if _distinct(runs[-1:], self._settled + runs[:-1]):
                runs[-1] = self._run(target, runs[-1].draw, 2 * constants.SWEEPS)
            self._best_run = max(self._best_run or runs[-1], runs[-1], key=lambda run: run.fit)
            self.n_starts += 1
        return _ranked(runs)

    def _follow(self, eased: Target, runs: list[Mode]) -> None:
        """Settle into the new modes that the best of these runs lead to."""
        margin = constants.MARGIN + constants.MARGIN_A_ROW * self.target.n_rows
        lowest = (self._best_run or runs[0]).fit - margin
        # The likelihood rewards a state that overfits, so one run is credited for an empty state.
        frugal = max(runs, key=lambda run: run.fit + run.n_idle)
        rivals = [replace(run, fit=run.fit + run.n_idle * (run is frugal)) for run in runs]
        rivals = [run for run in rivals if not run.fit < lowest]
        # Narrow modes look alike until they have made a long climb under the user's prior.
        released = [(self.target, stage) for stage in (2, 3, 4) if eased is not self.target]
        known = [] if released and len(self._leading) > 1 else self._settled
        for target, stage in [(eased, 0), (eased, 1), (eased, 2), *released]:
            rivals = _distinct(_ranked(rivals), known)[: max(len(runs) >> stage + 1, 1)]
            length = max(constants.PILOT_ROUNDS * 2**stage * self.share, 2 * constants.SWEEPS)
            rivals = [self._pilot(target, mode, round(length)) for mode in rivals]
        for mode in _distinct(_ranked(rivals), self._settled):
            # With one numbering, a jump between modes moves the states that they share least.
            self._settled = _ranked([*self._settled, mode.numbered_like(self.best)])
        for run in runs:
            if (found := nearest_mode(self._leading, run.probabilities)) >= 0:
                self._settled[found].n_starts += 1

    def _sweep(self, target: Target, draw: Draw) -> None:
        rough_fit(target, draw, self.rng)

    def _pilot(self, target: Target, mode: Mode, n_rounds: int) -> Mode:
        mixtures = mix(target, [mode.gaussian or fit_gaussian(target, mode.sample)], np.ones(1))
        step_size = np.full(len(mixtures), mode.step_size)
        rounds = Rounds(target, mixtures, step_size[:, None], np.ones(target.offered.size))
        piloted = self._run(target, mode.draw, n_rounds, rounds)
        piloted.gaussian = fit_gaussian(target, piloted.sample)
        piloted.fit = log_mass(target, piloted.sample, piloted.gaussian)
        piloted.step_size = step_size
        return piloted

    def _run(self, target: Target, draw: Draw, length: int, rounds: Any = None) -> Mode:
        """Run on from a draw, by Gibbs sweeps and any marginal ``rounds``; keep the later part."""
        self.report(f"{self.n_starts} starts have found {len(self._leading)}")
        rng, draw = self.rng, draw.copy()
        target.follow(draw)
        thetas: list[Floats] = []
        included, filtered, fit = [], [], 0.0
        for n in range(length):
            if rounds is None or n % 8 == 0:
                self._sweep(target, draw)
            if rounds is not None:
                rounds.make(draw, rng, tune=True)
            passed = renew_states(target, draw, rng)
            if n == length // 3:  # the first draw that is kept sets the numbering
                total = 1e-100 * passed.probabilities
            if n >= length // 3:
                labels = target.relabellings.matching(passed.probabilities, total)
                total, fit = total + passed.probabilities[labels], fit + passed.log_likelihood
                thetas.append(draw.theta[relabelled_positions(target.plain, labels)])
                included.append(draw.included.copy())
                if n % (length // 8 + 1) == 0:
                    filtered.append(passed.probabilities)
        sample, size = Sample(np.array(thetas), np.array(included)), len(thetas)
        mode = Mode(self.target, draw, sample, total / size, fit / size, fit / size)
        return replace(mode, radius=max(map(mode.distance, filtered)))


def _ranked(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.fit)


def _distinct(modes: list[Mode], known: list[Mode]) -> list[Mode]:
    """Keep the first of those that have the same regimes, unless these are known."""
    kept: list[Mode] = []
    for mode in modes:
        if not any(other.holds(mode) for other in known + kept):
            kept.append(mode)
    return kept
