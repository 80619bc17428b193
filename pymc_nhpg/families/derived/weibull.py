"""Positive values, such as waiting times and wind speeds, with a log link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.derived.derived_family import DerivedFamily
from pymc_nhpg.families.gamma import Gamma
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    LogNormal,
    ParameterLaw,
    PriorRequest,
)
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.units import Units

# The shape goes as one over the deviation, and a gamma's as its square; so half that log-scale.
ALPHA_MEDIAN, ALPHA_LOG_SCALE = 1.5, 1.0


@dataclass(frozen=True)
class Weibull(DerivedFamily, Gamma):  # type: ignore[override]
    """A Weibull variable with the mean ``exp(eta)`` and the shape ``alpha``."""

    name, support, prior_fields = "weibull", "positive values", ()

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        alpha = parameters["alpha"]
        return pm.Weibull.dist(alpha, pt.exp(eta - pt.gammaln(1 + 1 / alpha)))

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of alpha."""
        return {"alpha": LogNormal(ALPHA_MEDIAN, ALPHA_LOG_SCALE, request.source)}

    def shapes(
        self, centre: float, residual_sd: float, has_lags: bool, request: PriorRequest
    ) -> dict[str, ParameterLaw]:
        """Centre alpha where the logarithm would have that deviation."""
        median = np.pi / np.sqrt(6) / residual_sd
        return {"alpha": LogNormal(median, ALPHA_LOG_SCALE, request.source)}

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Leave out the gamma's floor for rounded values."""
        return super(Gamma, self).complete_prior(design, request, units)

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        hazard = _hazard(y, eta, parameters[0])
        return -np.expm1(-hazard), np.exp(-hazard)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them as incomplete gamma functions."""
        given = 1 + 1 / parameters[0], _hazard(y, eta, parameters[0])
        return self.mean(eta) * special.gammainc(*given), self.mean(eta) * special.gammaincc(*given)


def _hazard(y: Floats, eta: Floats, alpha: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(alpha * (np.log(y) - eta + special.gammaln(1 + 1 / alpha)))
