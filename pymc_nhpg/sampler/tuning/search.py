"""The search for the posterior's modes, made once for all chains.

Short Gibbs runs from many starts find regimes. Pilot chains then settle into the best of them, and
give each mode draws to fit a Gaussian to.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import draw_states, matching_labels, swap_labels
from pymc_nhpg.sampler.gibbs.sweep import fit_to_states
from pymc_nhpg.sampler.tuning import constants
from pymc_nhpg.sampler.tuning.approximation import Gaussian, Sample, fit_gaussian, log_mass, mix
from pymc_nhpg.sampler.tuning.rounds import Rounds
from pymc_nhpg.sampler.tuning.starts import random_start, split_and_merge


@dataclass
class Mode:
    """What a run has learned of the region that it is in.

    Attributes
    ----------
    draw : Draw
        The run's last.
    sample : Sample
        Its later draws, all numbered alike.
    probabilities : ndarray (K, T)
        Their mean filtered state probabilities.
    radius : float
        The largest ``distance`` of a draw's probabilities from those.
    fit : float
        Their mean log-likelihood; after a pilot chain, the logarithm of the region's mass.
    gaussian, step_size
        What a pilot chain leaves for the next.
    n_starts : int
        How many of the search's starts ended nearest to it.
    """

    draw: Draw
    sample: Sample
    probabilities: Floats
    radius: float
    fit: float
    gaussian: Gaussian | None = None
    step_size: float = constants.LONG_STEP
    n_starts: int = 0


def distance(first: Floats, second: Floats) -> float:
    """Return how unlike two sets of state probabilities are in their least alike state, 0 to 1."""
    second = second[matching_labels(second, first)]
    return float(np.max(np.abs(first - second).sum(axis=1) / ((first + second).sum(axis=1) + 2)))


def nearest_mode(modes: list[Mode], probabilities: Floats) -> int:
    """Return the number of the mode that these regimes belong to, or -1 if none is near."""
    beyond = [distance(mode.probabilities, probabilities) - mode.radius for mode in modes]
    return beyond.index(min(beyond)) if min(beyond) <= constants.SAME_MODE else -1


class Search:
    """Runs each stage when it is first needed. The same seed gives the same modes."""

    def __init__(self, target: Target, seed: int | None) -> None:
        # A copy keeps one prior, so that masses stay comparable under hyperpriors.
        self.target = replace(target)
        self.rng = np.random.default_rng(constants.SEARCH_SEED if seed is None else seed)
        size = target.layout.term_of.size
        self.fits_gaussians = (
            size <= constants.MOST_PARAMETERS and size * target.n_rows <= constants.MOST_SCORES
        )

    @property
    def best(self) -> Mode:
        """The best region that is known so far."""
        return vars(self).get("modes", self.runs)[0]

    @cached_property
    def runs(self) -> list[Mode]:
        """The short Gibbs runs, best first."""
        target, rng, runs = self.target, self.rng, []
        n_starts = min(constants.STARTS_A_STATE * (target.n_states - 1), constants.MOST_STARTS)
        for kind in range(n_starts):
            runs.append(self._run(random_start(target, rng, kind), constants.SWEEPS))
            if len(runs) == constants.FEWEST_STARTS and len(_distinct(runs)) == 1:
                break
        for _ in range(constants.SPLITS_A_STATE * target.n_states * (target.n_states > 2)):
            parent = max(runs, key=lambda run: run.fit).draw
            runs.append(self._run(split_and_merge(target, parent, rng), constants.SWEEPS))
        return sorted(runs, key=lambda run: -run.fit)

    @cached_property
    def modes(self) -> list[Mode]:
        """The distinct regions whose mass is not negligible, best first."""
        margin = constants.RUN_MARGIN + constants.RUN_MARGIN_A_ROW * self.target.n_rows
        modes = _distinct([run for run in self.runs if not run.fit < self.runs[0].fit - margin])
        if self.fits_gaussians:
            for n_rounds, n_chains, margin in constants.PILOT_STAGES:
                modes = [self._pilot(mode, n_rounds) for mode in modes[:n_chains]]
                modes = _distinct(sorted(modes, key=lambda mode: -mode.fit))
                modes = [mode for mode in modes if mode.fit >= modes[0].fit - margin] or modes[:1]
        else:
            modes = [self._run(modes[0].draw, 2 * constants.SWEEPS)]
        for run in self.runs:
            if (found := nearest_mode(modes, run.probabilities)) >= 0:
                modes[found].n_starts += 1
        for mode in modes:
            mode.n_starts = max(mode.n_starts, 1)
            # With one numbering, a jump between modes moves the states that they share least.
            labels = matching_labels(mode.probabilities, modes[0].probabilities)
            source = relabelled_positions(self.target.layout, labels)
            mode.sample = Sample(mode.sample.thetas.take(source, axis=1), mode.sample.included)
            mode.probabilities = mode.probabilities[labels]
        return modes

    def _pilot(self, mode: Mode, n_rounds: int) -> Mode:
        mixture = mix([mode.gaussian or fit_gaussian(self.target, mode.sample)], np.ones(1))
        rounds = Rounds(self.target, mixture, np.array([mode.step_size]))
        piloted = self._run(mode.draw, n_rounds, rounds)
        piloted.gaussian = fit_gaussian(self.target, piloted.sample)
        piloted.fit = log_mass(self.target, piloted.sample, piloted.gaussian)
        piloted.step_size = float(rounds.step_size[0])
        return piloted

    def _run(self, draw: Draw, length: int, rounds: Rounds | None = None) -> Mode:
        """Run on from a draw, by Gibbs sweeps and any marginal ``rounds``; keep the later part."""
        target, rng, draw = self.target, self.rng, draw.copy()
        thetas, included, filtered, fit = [], [], [], 0.0
        for n in range(length):
            if rounds is None or n % 8 == 0:
                fit_to_states(target, draw, rng)
            if rounds is not None:
                rounds.make(draw, rng, tune=True)
            if not target.symmetric:
                swap_labels(target, draw, rng)
            passed = target.filter(draw.theta)
            draw_states(draw, passed, rng)
            if n == length // 3:
                total = np.zeros_like(passed.filtered)
            if n >= length // 3:
                labels = matching_labels(passed.filtered, total if thetas else passed.filtered)
                total, fit = total + passed.filtered[labels], fit + passed.log_likelihood
                thetas.append(draw.theta[relabelled_positions(target.layout, labels)])
                included.append(draw.included.copy())
                if n % (length // 8) == 0:
                    filtered.append(passed.filtered)
        mean = total / len(thetas)
        radius = max(distance(mean, probabilities) for probabilities in filtered)
        sample = Sample(np.array(thetas), np.array(included))
        return Mode(draw, sample, mean, radius, fit / len(thetas))


def _distinct(modes: list[Mode]) -> list[Mode]:
    """Keep the first of those that have the same regimes."""
    kept: list[Mode] = []
    for mode in modes:
        if all(distance(k.probabilities, mode.probabilities) > constants.SAME_MODE for k in kept):
            kept.append(mode)
    return kept
