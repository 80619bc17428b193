"""A short side chain that settles into one region of the posterior and describes it."""

from collections.abc import Iterator

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas, locate
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import draw_states, matching_labels, relabel, swap_labels
from pymc_nhpg.sampler.gibbs.sweep import fit_to_states
from pymc_nhpg.sampler.marginal.flips import flip_terms
from pymc_nhpg.sampler.marginal.hamiltonian import (
    FIRST_STEP_SIZE,
    hamiltonian_move,
    tuned_step_size,
)
from pymc_nhpg.sampler.marginal.jumps import importance_estimate
from pymc_nhpg.sampler.marginal.walker import Walker
from pymc_nhpg.sampler.tuning.charts import Sample, fit_chart

_IMPORTANCE_TRIES = 16


class Explorer:
    """After each run it holds its later draws, their chart and their mean state probabilities.

    The region's log-mass lies, but for noise, between ``least_mass`` and ``most_mass``.
    """

    sample: Sample
    chart: Atlas
    least_mass: float
    most_mass: float

    def __init__(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        self.target, self.draw, self.rng = target, draw, rng
        self.step_size, self.has_chart = FIRST_STEP_SIZE, False
        self.probabilities = self.filtered = np.empty(0)

    def run(self, sweeps: int, kept: int) -> Iterator[None]:
        """Run so many sweeps, yielding after each, and describe the last ``kept`` of them."""
        target, draw = self.target, self.draw
        thetas: list[Floats] = []
        included: list[Bools] = []
        for left in range(sweeps, 0, -1):
            self.filtered = filtered = self._sweep(settling=left > kept)
            if left == kept:
                self.probabilities = np.zeros_like(filtered)
            if left <= kept:
                labels = matching_labels(filtered, self.probabilities if thetas else filtered)
                self.probabilities += filtered[labels] / kept
                thetas.append(draw.theta[relabelled_positions(target.layout, labels)])
                included.append(draw.included.copy())
            yield
        self._describe(Sample(np.array(thetas), np.array(included)))

    def distance(self, other: "Explorer") -> float:
        """Return how unlike two regions are in their least alike state or term, from 0 to 1."""
        terms = np.abs(self.chart.inclusion - other.chart.inclusion)
        # Short runs differ on doubtful terms by chance, so only a flat contradiction counts.
        return max(self.gap_to(other.probabilities), terms.max() - 0.8)

    def gap_to(self, probabilities: Floats) -> float:
        """Return how unlike its own these state probabilities are, in the least alike state."""
        theirs = probabilities[matching_labels(probabilities, self.probabilities)]
        apart = np.abs(self.probabilities - theirs).sum(axis=1)
        return float(np.max(apart / ((self.probabilities + theirs).sum(axis=1) + 2)))

    def novelty(self, atlas: Atlas) -> float:
        """Return by how many nats its own chart fits its draws better than an atlas does."""
        return float(np.mean(self._log_densities(self.chart) - self._log_densities(atlas)))

    def take_labels_of(self, other: "Explorer") -> None:
        """Renumber the states to match another explorer's."""
        labels = matching_labels(self.probabilities, other.probabilities)
        if (labels != np.arange(labels.size)).any():
            relabel(self.target, self.draw, labels)
            self.probabilities = self.probabilities[labels]
            source = relabelled_positions(self.target.layout, labels)
            thetas = np.ascontiguousarray(self.sample.thetas[:, source])
            self.sample = self.sample._replace(thetas=thetas)
            self.chart = fit_chart(self.target, self.sample)

    def _sweep(self, settling: bool) -> Floats:
        target, draw, rng = self.target, self.draw, self.rng
        fit_to_states(target, draw, rng)
        if self.has_chart:
            walker = Walker(target, self.chart, draw, rng)
            acceptance = hamiltonian_move(walker, self.step_size)
            self.step_size = tuned_step_size(self.step_size, acceptance, rate=0.3)
            if target.candidates.size:
                flip_terms(walker)
        elif settling and not target.symmetric:
            swap_labels(target, draw, rng)
        passed = target.filter(draw.theta)
        draw_states(draw, passed, rng)
        return passed.filtered

    def _describe(self, sample: Sample) -> None:
        target = self.target
        self.sample, self.has_chart = sample, True
        self.chart = fit_chart(target, sample)
        few = self._few_draws()
        weights = [target.log_density(*point) for point in few] - self._log_densities(self.chart)
        least = importance_estimate(target, self.chart, self.rng, _IMPORTANCE_TRIES)
        self.most_mass = float(np.nan_to_num(np.mean(weights), nan=-np.inf))
        self.least_mass = min(float(np.nan_to_num(least, nan=-np.inf)), self.most_mass)

    def _few_draws(self) -> list[tuple[Floats, Bools]]:
        step = 1 + len(self.sample.thetas) // 9
        return list(zip(*self.sample.subset(slice(None, None, step)), strict=True))

    def _log_densities(self, atlas: Atlas) -> Floats:
        plain = tuple(atlas), self.target.plain
        densities = [locate(*plain, *point)[0] for point in self._few_draws()]
        return np.logaddexp.reduce(densities, axis=1)
