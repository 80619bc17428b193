"""Shares strictly between 0 and 1, with a logit link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.tied_values import notice_point_mass
from pymc_nhpg.families.derived.derived_family import DerivedFamily
from pymc_nhpg.families.family import SMALLEST_POSITIVE, Parameter
from pymc_nhpg.families.link_family import LARGEST_MEDIAN_SHAPE
from pymc_nhpg.families.priors.parameter_laws import LogNormal, Noise, ParameterLaw, PriorRequest
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Bools, Floats

KAPPA_MEDIAN, KAPPA_LOG_SCALE = 10.0, 2.0
_FARTHEST = 30.0  # of a draw's log-odds; beyond, a shape would round to 0


@callbacks.lag_value
def _logit(y: float, size: float) -> float:
    return np.log(y) - np.log1p(-y)


@dataclass(frozen=True)
class Beta(DerivedFamily):
    """A beta variable with the mean ``expit(eta)``, whose two shapes sum to ``kappa``."""

    name, parameters = "beta", (Parameter("kappa", "precision"),)
    lag_value, stand_in = _logit, 0.5
    support = "values strictly between 0 and 1; family='binomial' takes successes out of trials="

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        kappa = parameters["kappa"]
        return pm.Beta.dist(kappa * pt.sigmoid(eta), kappa * pt.sigmoid(-eta))

    def draw(self, noise: Noise, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return a symbolic draw, which never rounds to 0 or 1."""
        law = self.distribution(pt.clip(eta, -_FARTHEST, _FARTHEST), size, **parameters)
        return pt.clip(noise.draw(law), SMALLEST_POSITIVE, np.nextafter(1.0, 0.0))

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of kappa."""
        return {"kappa": LogNormal(KAPPA_MEDIAN, KAPPA_LOG_SCALE, request.source)}

    def shapes(
        self, centre: float, residual_sd: float, has_lags: bool, request: PriorRequest
    ) -> dict[str, ParameterLaw]:
        """Centre kappa where the log-odds would have that deviation."""
        median = np.clip((2 + 2 * np.cosh(centre)) / residual_sd**2, 1.0, LARGEST_MEDIAN_SHAPE)
        return {"kappa": LogNormal(median, KAPPA_LOG_SCALE, request.source)}

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return (y > 0) & (y < 1)

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return 0 and 1."""
        return 0.0, 1.0

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of a value on which a state could collapse."""
        notice_point_mass(design, resolution)

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Take log-odds."""
        return float(special.logit(y.mean())), special.logit(np.where(y > 0, y, 0.5))

    def _rough_link_less(self, y: Floats, size: Floats, offset: Floats) -> tuple[float, Floats]:
        """Take the offset from the log-odds, since it is no factor of a share."""
        average = float(offset.mean())
        log_odds = np.clip(special.logit(y) - (offset - average), -_FARTHEST, _FARTHEST)
        centre, each = self.rough_link(special.expit(log_odds), size)
        return centre - average, each - average

    def mean(self, eta: Floats) -> Floats:
        """Undo the logit link."""
        return special.expit(eta)

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        return _tails(y, eta, parameters[0], 0)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them from the size-biased law, whose first shape is one more."""
        (below, above), mean = _tails(y, eta, parameters[0], 1), self.mean(eta)
        return mean * below, mean * above


def _tails(y: Floats, eta: Floats, kappa: Floats, more: int) -> tuple[Any, Any]:
    first, second = kappa * special.expit(eta) + more, kappa * special.expit(-eta)
    return special.betainc(first, second, y), special.betainc(second, first, 1 - y)
