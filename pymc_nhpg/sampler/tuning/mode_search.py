"""The search for the posterior's modes, made once for all chains.

Short Gibbs runs from many starts find regimes. Pilot chains then settle into the best of them, and
give each mode draws to fit a Gaussian to.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.model.relabellings import Relabellings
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
from pymc_nhpg.sampler.tuning.starting_points import (
    cluster_start,
    random_start,
    rough_fit,
    split_and_merge,
)


@dataclass
class Mode:
    """What a run has learned of the region that it is in.

    Attributes
    ----------
    relabellings : Relabellings
        The numberings under which regimes count as the same.
    draw : Draw
        The run's last.
    sample : Sample
        Its later draws, all numbered alike.
    probabilities : ndarray (K, T)
        Their mean filtered state probabilities.
    log_parameters : ndarray (K, P)
        Their mean of the family's parameters, such as the variances, on the log scale.
    fit : float
        Their mean log-likelihood; after a pilot chain, the logarithm of the region's mass.
    radius : float
        The largest ``distance`` of a draw's probabilities.
    gaussian, step_size
        What a pilot chain leaves for the next.
    n_starts : int
        How many of the search's starts ended nearest to it.
    """

    relabellings: Relabellings
    draw: Draw
    sample: Sample
    probabilities: Floats
    log_parameters: Floats
    fit: float
    radius: float = 0.0
    gaussian: Gaussian | None = None
    step_size: float = constants.FIRST_STEP
    n_starts: int = 0

    def distance(self, probabilities: Floats) -> float:
        """Return how unlike its own these are in their least alike state, from 0 to 1."""
        own = self.probabilities
        other = probabilities[self.relabellings.matching(probabilities, own)]
        return float(np.max(np.abs(own - other).sum(axis=1) / ((own + other).sum(axis=1) + 2)))


def nearest_mode(modes: list[Mode], probabilities: Floats) -> int:
    """Return the number of the mode that these regimes belong to, or -1 if none is near."""
    beyond = [mode.distance(probabilities) - mode.radius for mode in modes]
    return beyond.index(min(beyond)) if min(beyond) <= constants.SAME_MODE else -1


class Search:
    """Runs each stage when it is first needed. The same seed gives the same modes."""

    def __init__(self, target: Target, seed: int | None) -> None:
        # A copy keeps one prior, so that masses stay comparable under hyperpriors.
        self.target = replace(target)
        self.seed = constants.SEARCH_SEED if seed is None else seed
        self.rng, self.n_starts = np.random.default_rng(self.seed), 0
        size = target.layout.term_of.size
        self.fits_gaussians = (
            size <= constants.MOST_PARAMETERS and size * target.n_rows <= constants.MOST_SCORES
        )

    @property
    def best(self) -> Mode:
        """The best region that is known so far."""
        return vars(self).get("modes", self._first_runs)[0]

    @cached_property
    def _first_runs(self) -> list[Mode]:
        return self._short_runs()

    def _short_runs(self) -> list[Mode]:
        """Return a Gibbs run from each of a fresh set of starts, best first."""
        target, rng, runs = self._narrowed, self.rng, []
        n_starts = constants.STARTS * min(target.n_states - 1, 2)
        for kind in range(n_starts):
            runs.append(self._run(target, random_start(target, rng, kind), constants.SWEEPS))
            if len(runs) == constants.FEWEST_STARTS and len(_distinct(runs)) == 1:
                break
        else:
            for _ in range(constants.STARTS // 2):
                runs.append(self._run(target, cluster_start(target, rng), constants.SWEEPS))
        for _ in range(constants.SPLITS_A_STATE * target.n_states * (target.n_states > 2)):
            parent = max(runs, key=lambda run: run.fit).draw
            runs.append(self._run(target, split_and_merge(target, parent, rng), constants.SWEEPS))
        self.n_starts += len(runs)
        return sorted(runs, key=lambda run: -run.fit)

    @cached_property
    def modes(self) -> list[Mode]:
        """The distinct regions whose mass is not negligible, best first."""
        runs, modes = self._first_runs, self._follow(self._first_runs)
        for _ in range(constants.WIDE_REPEATS * (self._is_wide and self.fits_gaussians)):
            further = self._short_runs()
            runs = runs + further
            modes = _leading(modes + self._follow(further), constants.PILOT_STAGES[-1])
        for run in runs:
            if (found := nearest_mode(modes, run.probabilities)) >= 0:
                modes[found].n_starts += 1
        for mode in modes:
            mode.n_starts = max(mode.n_starts, 1)
            # With one numbering, a jump between modes moves the states that they share least.
            labels = mode.relabellings.matching(mode.probabilities, modes[0].probabilities)
            source = relabelled_positions(self.target.layout, labels)
            mode.sample = Sample(mode.sample.thetas.take(source, axis=1), mode.sample.included)
            mode.probabilities = mode.probabilities[labels]
            mode.log_parameters = mode.log_parameters[labels]
        return modes

    def _follow(self, runs: list[Mode]) -> list[Mode]:
        """Return the modes that the best of these runs lead to."""
        margin = constants.PILOT_STAGES[0][2] + constants.RUN_MARGIN_A_ROW * self.target.n_rows
        modes = _distinct([run for run in runs if not run.fit < runs[0].fit - margin])
        if not self.fits_gaussians:
            return [self._run(self.target, modes[0].draw, 2 * constants.SWEEPS)]
        if self._is_wide:
            modes = self._settle(self._narrowed, modes)
        modes = self._settle(self.target, modes)
        if self.target.selectable[TRANSITION].terms.size and (len(modes) > 1 or self._is_wide):
            modes += self._settle(self.target, self._from_the_full_model(runs))
        return _leading(modes, constants.PILOT_STAGES[-1])

    @property
    def _is_wide(self) -> bool:
        return self._narrowed is not self.target

    @cached_property
    def _narrowed(self) -> Target:
        """The posterior that is explored first.

        Under wide slopes, selection drops a predictor before the regimes that need it can form.
        """
        target, slopes = self.target, self.target.layout.free(TRANSITION)[:, 1:]
        scale, spread = target.prior.scale.copy(), target.rows.columns[TRANSITION][1:].std(axis=1)
        excess = np.maximum(scale[slopes] * spread / constants.WIDE_SLOPE, 1.0)
        if not (target.selectable[TRANSITION].terms.size and (excess > 1).any()):
            return target
        scale[slopes] /= excess
        return replace(target, prior=target.prior._replace(scale=scale))

    def _settle(self, target: Target, modes: list[Mode]) -> list[Mode]:
        for stage in constants.PILOT_STAGES:
            piloted = [self._pilot(target, mode, stage[0]) for mode in modes[: stage[1]]]
            modes = _leading(piloted, stage)
        return modes

    def _from_the_full_model(self, runs: list[Mode]) -> list[Mode]:
        """Run on with every transition term held in: no flip leads to modes that need many.

        The better half go on.
        """
        target, prior = self.target, self._narrowed.prior
        held = np.isin(np.arange(prior.log_odds.size), target.selectable[TRANSITION].terms)
        full = replace(target, prior=prior._replace(log_odds=prior.log_odds + 50 * held))
        modes = []
        for n in range(constants.PILOT_CHAINS * (1 + self._is_wide)):
            draw = runs[n % len(runs)].draw
            start = Draw(draw.theta, draw.included | held, draw.states)
            mode = self._run(full, start, constants.SWEEPS)
            for n_rounds, *_ in constants.PILOT_STAGES:
                mode = self._pilot(full, mode, n_rounds)
            modes.append(mode)
        best = sorted(modes, key=lambda mode: -mode.fit)[: len(modes) // 2]
        return [self._pilot(target, mode, constants.PILOT_STAGES[1][0]) for mode in best]

    def _pilot(self, target: Target, mode: Mode, n_rounds: int) -> Mode:
        mixture = mix([mode.gaussian or fit_gaussian(target, mode.sample)], np.ones(1))
        rounds = Rounds(target, mixture, np.array([mode.step_size]))
        piloted = self._run(target, mode.draw, n_rounds, rounds)
        piloted.gaussian = fit_gaussian(target, piloted.sample)
        piloted.fit = log_mass(target, piloted.sample, piloted.gaussian)
        piloted.step_size = float(rounds.step_size[0])
        return piloted

    def _run(self, target: Target, draw: Draw, length: int, rounds: Rounds | None = None) -> Mode:
        """Run on from a draw, by Gibbs sweeps and any marginal ``rounds``; keep the later part."""
        rng, draw = self.rng, draw.copy()
        thetas: list[Floats] = []
        included, filtered, fit = [], [], 0.0
        for n in range(length):
            if rounds is None or n % 8 == 0:
                rough_fit(target, draw, rng)
            if rounds is not None:
                rounds.make(draw, rng, tune=True)
            passed = renew_states(target, draw, rng)
            if n == length // 3:
                total = np.zeros_like(passed.probabilities)
            if n >= length // 3:
                labels = target.relabellings.matching(
                    passed.probabilities, total if thetas else passed.probabilities
                )
                total, fit = total + passed.probabilities[labels], fit + passed.log_likelihood
                thetas.append(draw.theta[relabelled_positions(target.layout, labels)])
                included.append(draw.included.copy())
                if n % (length // 8) == 0:
                    filtered.append(passed.probabilities)
        sample, size = Sample(np.array(thetas), np.array(included)), len(thetas)
        log_parameters = sample.thetas.mean(axis=0)[target.layout.parameter_at]
        mode = Mode(target.relabellings, draw, sample, total / size, log_parameters, fit / size)
        return replace(mode, radius=max(map(mode.distance, filtered)))


def _leading(modes: list[Mode], stage: tuple[int, int, float]) -> list[Mode]:
    """Keep the distinct ones that lie within a stage's margin of the best."""
    modes = _distinct(sorted(modes, key=lambda mode: -mode.fit))
    return [mode for mode in modes[: stage[1]] if not mode.fit < modes[0].fit - stage[2]]


def _are_alike(first: Mode, second: Mode) -> bool:
    # Which state holds two outliers is a matter of few rows, and of quite another variance.
    labels = first.relabellings.matching(second.probabilities, first.probabilities)
    apart = np.abs(first.log_parameters - second.log_parameters[labels]).max(initial=0)
    is_near = first.distance(second.probabilities) <= constants.SAME_MODE
    return bool(is_near and apart <= constants.SAME_LOG_PARAMETER)


def _distinct(modes: list[Mode]) -> list[Mode]:
    """Keep the first of those that have the same regimes."""
    kept: list[Mode] = []
    for mode in modes:
        if not any(_are_alike(other, mode) for other in kept):
            kept.append(mode)
    return kept
