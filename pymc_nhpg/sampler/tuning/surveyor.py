"""Learning a chain's atlas during tuning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas, locate
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.tuning.charts import Sample, fit_chart, join_charts, join_samples
from pymc_nhpg.sampler.tuning.explorer import Explorer
from pymc_nhpg.sampler.tuning.guide import Guide, fit_guide
from pymc_nhpg.sampler.tuning.scouts import (
    Departure,
    full_departures,
    has_wide_slopes,
    is_rugged,
    quick_departures,
    scout,
)
from pymc_nhpg.sampler.tuning.search import search

_SWEEPS_A_DRAW = 16
_N_FULL, _N_QUICK, _N_LATE = 16, 40, 70  # scouts
_MOST_CHARTS = 16
_MOST_HISTORY = 2000
_EVEN_SHARE = 0.3  # of the jumps' proposals, spread over all charts whatever their mass


@dataclass
class Region:
    """A chart, the draws that it began from, and what the chain has learned of it."""

    chart: Atlas
    seed: Sample
    step_size: float
    share: float = np.inf  # of the chain's recent draws; infinite until it is known
    peak_share: float = 0.0


class Surveyor:
    """Runs the search and the scouts beside the chain, and refits charts to the chain's draws.

    The side work takes a few sweeps for each draw, so it needs no notice of when tuning will end.
    """

    def __init__(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        self.regions: list[Region] = []
        self.atlas: Atlas | None = None
        self.guide: Guide | None = None
        self.searching = True
        self._history: list[tuple[Floats, Bools]] = []
        self._fresh = 0
        # A copy keeps one prior, so that masses stay comparable under hyperpriors.
        self._work = self._explore(replace(target), draw.copy())

    def advance(self, draw: Draw) -> None:
        """Do this draw's share of the side work, which may move the chain to a better region."""
        for better in islice(self._work, _SWEEPS_A_DRAW):
            if better is not None:
                draw.theta, draw.included = better.theta.copy(), better.included.copy()

    def record(self, draw: Draw) -> None:
        """Remember a draw for the next refit."""
        self._history.append((draw.theta.copy(), draw.included.copy()))
        self._fresh += 1

    def refit(self, grow: bool) -> None:
        """Share the chain's draws among the charts, and fit each again.

        With ``grow``, the recent draws that the atlas covers worst get a chart of their own.
        """
        assert self.atlas is not None
        target, layout, regions = self.target, self.target.layout, self.regions
        del self._history[:-_MOST_HISTORY]
        size = len(self._history)
        recent = np.arange(size) >= size - self._fresh
        owner, weight, thetas = np.empty(size, int), np.full(size, -np.inf), []
        for n, (theta, included) in enumerate(self._history):
            densities, labels = locate(tuple(self.atlas), target.plain, theta, included)
            owner[n] = np.argmax(densities + self.rng.gumbel(size=densities.size))
            thetas.append(theta[relabelled_positions(layout, labels[owner[n]])])
            if grow and recent[n]:
                weight[n] = target.log_density(theta, included) - np.logaddexp.reduce(densities)
        drawn = Sample(np.array(thetas), np.array([included for _, included in self._history]))
        if grow and len(regions) < _MOST_CHARTS:
            uncovered = weight >= np.quantile(weight[recent], 0.7, method="higher")
            parent = np.bincount(owner[uncovered]).argmax()
            if (split := uncovered & (owner == parent)).sum() >= 10:
                owner[split] = len(regions)
                regions.append(replace(regions[parent], seed=drawn.subset(split), peak_share=0.0))
        for c, region in enumerate(regions):
            region.share = float(np.mean(owner[recent] == c))
            region.peak_share = max(region.peak_share, region.share)
            if np.sum(owner[recent] == c) >= 5:
                sample = join_samples([region.seed, drawn.subset(owner == c)])
                region.chart = fit_chart(target, sample)
        self._fresh = 0
        self._publish()

    def _explore(self, target: Target, draw: Draw) -> Iterator[Draw | None]:
        known: list[Explorer] = []
        for survivors in search(target, draw, self.rng):
            if survivors is not None:
                known = survivors
                self.regions = [Region(e.chart, e.sample, e.step_size) for e in known]
                self._publish()
            # No jump leaves a region that has no chart, however poor it is; so the chain is moved.
            yield survivors[0].draw if survivors else None
        self.searching = False
        if is_rugged(known):
            yield from self._explore_further(target, known)

    def _explore_further(self, target: Target, known: list[Explorer]) -> Iterator[None]:
        """Send out the scouts, in the order that leaves a short tuning best served."""
        rng = self.rng
        if not has_wide_slopes(target):
            yield from self._scout(target, known, quick_departures(target, known, _N_QUICK, rng))
            return
        # Copied, since the modes with many terms are poor parents for those with few.
        parents = list(known)
        yield from self._scout(target, known, full_departures(target, _N_FULL, rng))
        yield from self._scout(target, known, quick_departures(target, parents, _N_QUICK, rng))
        if recent := self._history[len(self._history) // 2 :]:
            self.guide = yield from fit_guide(target, recent, rng)
        yield from self._scout(target, known, quick_departures(target, parents, _N_LATE, rng))

    def _scout(
        self, target: Target, known: list[Explorer], departures: Iterator[Departure]
    ) -> Iterator[None]:
        for found in scout(target, known, departures, self._publish, self.rng):
            if found is not None:
                if len(self.regions) == _MOST_CHARTS:
                    # The latest share alone would drop a main mode while the chain is elsewhere.
                    worth = [max(region.share, region.peak_share) for region in self.regions]
                    del self.regions[int(np.argmin(worth))]
                self.regions.append(Region(found.chart, found.sample, found.step_size))
                self._publish()
            yield None

    def _publish(self) -> Atlas:
        even = 1 / len(self.regions)
        share = np.array([even if r.share == np.inf else r.share for r in self.regions])
        weights = (1 - _EVEN_SHARE) * share + _EVEN_SHARE * even
        self.atlas = join_charts([region.chart for region in self.regions], weights)
        return self.atlas
