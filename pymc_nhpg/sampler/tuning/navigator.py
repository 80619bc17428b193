"""One chain's moves with the states summed out, and the settings that tuning gives them."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas
from pymc_nhpg.kernels.posterior import LARGEST_LOG_PARAMETER
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.marginal.flips import flip_terms
from pymc_nhpg.sampler.marginal.hamiltonian import hamiltonian_move, tuned_step_size
from pymc_nhpg.sampler.marginal.jumps import jump
from pymc_nhpg.sampler.marginal.walker import Walker
from pymc_nhpg.sampler.tuning.guide import Guide
from pymc_nhpg.sampler.tuning.race import race
from pymc_nhpg.sampler.tuning.surveyor import Region, Surveyor

MOVES = ("jump", "hamiltonian", "flip")
_FIRST_WINDOW, _WINDOW_GROWTH, _LONGEST_WINDOW = 80, 1.3, 1000
_MOST_TRIES = 32
_GOOD_ACCEPTANCE = 0.2
# Where jumps between several charts are accepted this seldom, each kept draw makes more rounds.
_POOR_ACCEPTANCE, _RUGGED_ROUNDS, _RUGGED_TRIES = 0.08, 3, 20
_GUIDED_MOVES = 3  # in each such round, where there is a guide
# With one chart and steps this long, Hamiltonian draws are nearly independent by themselves. The
# other moves then only guard the tails, and run this many draws apart.
_LONG_STEP, _EASY_INTERVAL = 0.45, 20
# Gibbs sweeps mix the indicators better than flips do, so with selection only long series skip any.
_ROWS_FOR_EACH_SKIP, _MOST_SKIPS = 500, 9
# Beyond these sizes charts cost more than they give, and tuning only races a few starts.
_MOST_PARAMETERS, _MOST_SCORES, _RACE_AT = 250, 50_000_000, 50


class Navigator:
    """Makes the chosen moves. Nothing about them changes once tuning has stopped."""

    def __init__(self, target: Target, moves: Collection[str]) -> None:
        self.target, self.moves = target, moves
        self.atlas: Atlas | None = None
        self.regions: list[Region] = []
        self.guide: Guide | None = None
        self.tries, self.interval, self.rounds = 4, 1, 1
        self._is_rugged = False
        skips = min(target.n_rows // _ROWS_FOR_EACH_SKIP, _MOST_SKIPS)
        self._easy_interval = 1 + skips if target.candidates.size else _EASY_INTERVAL
        self._count, self._jump_rate = 0, 0.0
        self._surveyor: Surveyor | None = None
        self._tuned, self._window = 0, _FIRST_WINDOW
        self._jump_rates: list[float] = []

    def move(self, draw: Draw, rng: np.random.Generator, tune: bool) -> dict[str, float]:
        """Move the parameters, leaving the path stale; return each move's acceptance."""
        if tune and self.moves:
            self._survey(draw, rng)
        for _ in range(self.rounds):
            accepted = self._round(draw, rng, tune)
        return accepted

    def _round(self, draw: Draw, rng: np.random.Generator, tune: bool) -> dict[str, float]:
        accepted = dict.fromkeys(self.moves, 0.0)
        # A capped variance stands for the prior's whole far tail, which has no density to move on.
        largest = draw.theta[self.target.prior.loc.size :].max(initial=0.0)
        if self.atlas is None or largest > LARGEST_LOG_PARAMETER - 1e-6:
            return accepted
        self._count += 1
        if "jump" in accepted:
            if self._count % self.interval == 0:
                self._jump_rate = jump(self.target, self.atlas, draw, rng, self.tries)
            accepted["jump"] = self._jump_rate
        if "hamiltonian" in accepted or "flip" in accepted:
            walker = Walker(self.target, self.atlas, draw, rng)
        if "hamiltonian" in accepted:
            region = self.regions[walker.chart]
            long = self.interval == _EASY_INTERVAL
            accepted["hamiltonian"] = chance = hamiltonian_move(walker, region.step_size, long=long)
            if tune:
                region.step_size = tuned_step_size(region.step_size, chance, rate=0.08)
        if "flip" in accepted:
            accepted["flip"] = flip_terms(walker)
        if self.guide is not None:
            self._follow_guide(self.guide, draw, rng)
        if tune:
            self._learn(draw, accepted.get("jump", 1.0))
        return accepted

    def _follow_guide(self, guide: Guide, draw: Draw, rng: np.random.Generator) -> None:
        walker = Walker(self.target, guide.chart, draw, rng)
        for _ in range(_GUIDED_MOVES):
            if "hamiltonian" in self.moves:
                hamiltonian_move(walker, guide.step_size, long=True)
            if "flip" in self.moves:
                flip_terms(walker)

    def stop_tuning(self) -> None:
        """Fix the settings, and let go of what only tuning needs."""
        if self._is_rugged and self._surveyor is not None:
            self.rounds, self.tries = _RUGGED_ROUNDS, _RUGGED_TRIES
            self.guide = self._surveyor.guide
        self._surveyor = None

    def settings(self) -> dict[str, Any] | None:
        """Return all that was learned; None while the search runs, which cannot be copied."""
        if self._surveyor is not None:
            return None
        learned = {name: value for name, value in vars(self).items() if name != "target"}
        return learned | {"regions": [vars(region) for region in self.regions]}

    def restore(self, settings: dict[str, Any]) -> None:
        """Take over what ``settings`` returned."""
        vars(self).update(settings, regions=[Region(**fields) for fields in settings["regions"]])

    def __getstate__(self) -> dict[str, Any]:
        # An interrupted run leaves a running generator, which cannot be pickled.
        return self.__dict__ | {"_surveyor": None}

    def _survey(self, draw: Draw, rng: np.random.Generator) -> None:
        self._tuned += 1
        if self._tuned == 1:
            return  # the chain's first draw follows from its start
        size = draw.theta.size
        if size > _MOST_PARAMETERS or size * draw.states.size > _MOST_SCORES:
            if self._tuned == _RACE_AT:
                best = race(self.target, rng, draw.copy()).draw
                draw.theta, draw.included = best.theta, best.included
            return
        self._surveyor = self._surveyor or Surveyor(self.target, draw, rng)
        self._surveyor.advance(draw)
        self.atlas, self.regions = self._surveyor.atlas, list(self._surveyor.regions)

    def _learn(self, draw: Draw, jump_rate: float) -> None:
        surveyor = self._surveyor
        if surveyor is None or surveyor.searching:
            return
        easy = len(self.regions) == 1 and self.regions[0].step_size > _LONG_STEP
        easy &= "hamiltonian" in self.moves
        self.interval = self._easy_interval if easy else 1
        surveyor.record(draw)
        self._jump_rates.append(jump_rate)
        if len(self._jump_rates) == self._window:
            rate = float(np.mean(self._jump_rates))
            surveyor.refit(grow=not easy and rate < _GOOD_ACCEPTANCE)
            self._is_rugged = len(self.regions) > 1 and rate < _POOR_ACCEPTANCE
            wanted = 1.0 if len(self.regions) == 1 else 2.5
            self.tries = min(math.ceil(wanted / max(rate, 1e-3)), 2 if easy else _MOST_TRIES)
            self._window = min(round(_WINDOW_GROWTH * self._window), _LONGEST_WINDOW)
            self._jump_rates = []
