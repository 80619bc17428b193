"""A point that moves with the states summed out, guided by an atlas."""

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas, locate
from pymc_nhpg.kernels.jit import Bools, Floats, Ints
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.posterior.target import Draw, Target

# Overlapping charts differ much at any one point; at full sharpness they would fence a move in.
_LOCAL_SHARPNESS = 0.3


class Walker:
    """A draw, with a chart and the labels that align the two as auxiliary variables.

    The chart is drawn in proportion to its density to the power ``sharpness``. Moves keep the
    labels, and are accepted on the joint law, so they are exact whether or not the posterior
    treats all states alike.
    """

    def __init__(
        self,
        target: Target,
        atlas: Atlas,
        draw: Draw,
        rng: np.random.Generator,
        sharpness: float = _LOCAL_SHARPNESS,
    ) -> None:
        self.target, self.atlas, self.draw, self.rng = target, atlas, draw, rng
        self.sharpness = sharpness
        self.densities, labels = locate(tuple(atlas), target.plain, draw.theta, draw.included)
        self.chart = 0
        if self.densities.size > 1:
            self.chart = int(np.argmax(sharpness * self.densities + rng.gumbel(size=len(labels))))
        self.labels: list[int] = labels[self.chart].tolist()
        self.source: Ints = relabelled_positions(target.layout, labels[self.chart])

    def densities_at(self, theta: Floats, included: Bools, chart: int) -> Floats | None:
        """Return the charts' densities at a point, or None if ``chart`` would label it anew."""
        densities, labels = locate(tuple(self.atlas), self.target.plain, theta, included)
        return densities if labels[chart].tolist() == self.labels else None

    def try_within_chart(self, theta: Floats, included: Bools) -> bool:
        """Finish a move that the posterior has accepted, by testing the chart's chance there."""
        densities = self.densities_at(theta, included, self.chart)
        if densities is None:
            return False
        if densities.size > 1:
            ratio = self._log_chance(densities) - self._log_chance(self.densities)
            if not ratio > -self.rng.standard_exponential():
                return False
        self.draw.theta, self.draw.included, self.densities = theta, included, densities
        return True

    def _log_chance(self, densities: Floats) -> float:
        tempered = self.sharpness * densities
        return tempered[self.chart] - np.logaddexp.reduce(tempered)
