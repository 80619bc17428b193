"""The step for the hidden states."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymc.blocking import PointType

from pymc_nhpg.numerics.angles import TURN, wrapped
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.tuning.label_pivot import find_pivot
from pymc_nhpg.steps.hmm_step import HMMStep


class FFBS(HMMStep):
    """Draw the whole path by forward filtering and backward sampling.

    Where ``order`` applies, it then renumbers the states to match a pivot that all chains share.
    It turns the direction of an angle to within pi of the best mode's, so that plain means hold.
    Reports ``{name}_log_likelihood``, with the states summed out. The parameters are those of
    ``HMMStep``.
    """

    name = "ffbs"
    roles = ("states",)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        order, target = self.binding.declaration.order, self.target
        self.pivot = None
        if order is not None and target.symmetric and not target.relabellings.are_none:
            self.pivot = find_pivot(self.binding.search, order)
        self._unchanged = list(range(target.n_states))
        self._directions = np.empty(0)
        if target.directions.size:
            best = self.binding.search.best
            if self.pivot is not None:
                best = best.numbered_like(replace(best, probabilities=self.pivot))
            theta = target.unwrapped(best.sample.thetas).mean(axis=0)
            # The trace's directions, which add the sampler's centre, then lie around -pi to pi.
            coef = self.binding.value_of(replace(best.draw, theta=theta), "mean_coef")
            at = self.binding.positions("mean_coef").reshape(coef.shape)
            theta[at] += wrapped(coef) - coef
            self._directions = theta[target.directions]

    def statistics(self) -> list[str]:
        """Name the log-likelihood."""
        return ["log_likelihood"]

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point and its log-likelihood."""
        binding, changed = self.binding, []
        draw = binding.read(point)
        if (passed := binding.fresh_path()) is None:
            passed, changed = self.target.draw_states(draw, self.rng), self.owned
        if self.pivot is not None:
            labels = self.target.relabellings.matching(passed.probabilities, self.pivot)
            if labels.tolist() != self._unchanged:
                relabel(self.target, draw, labels)
                changed = binding.by_state
        if self._directions.size:
            away = draw.theta[self.target.directions] - self._directions
            if (turns := np.rint(away / TURN)).any():
                draw.theta[self.target.directions] -= TURN * turns
                changed = [*changed, "mean_coef"]
        point = binding.write(point, draw, changed) if changed else point
        return point, [passed.log_likelihood + binding.log_jacobian]
