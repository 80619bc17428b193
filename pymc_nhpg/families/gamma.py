"""Positive values whose spread grows with their mean, with a log link."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.size_limits import MAX_MAGNITUDE
from pymc_nhpg.data.tied_values import find_resolution, notice_point_mass
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.link_family import OFFSET, PRECOMPUTED, LinkFamily
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    LogNormal,
    ParameterLaw,
    PriorRequest,
)
from pymc_nhpg.families.priors.rounded_shape import RoundedShape
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats, kernel, vector_kernel
from pymc_nhpg.numerics.special_functions import capped_exp, log_less_digamma
from pymc_nhpg.numerics.units import Units

# 95% of this prior gives a coefficient of variation between 0.08 and 4.
ALPHA_MEDIAN, ALPHA_LOG_SCALE = 3.0, 2.0
# Draws stay positive and finite, and so do their squares.
_LOWEST_LOG, _HIGHEST_LOG = -700.0, math.log(MAX_MAGNITUDE / 10)


@vector_kernel
def fill_gamma(data: Floats, eta: Floats, alpha: float, out: Floats, k: int) -> None:
    """Fill one state's part of what a ``log_density`` returns."""
    log_y, offset, log_ratio = data[PRECOMPUTED], data[OFFSET], np.empty(eta.size)
    for t in range(eta.size):
        log_ratio[t] = log_y[t] - eta[t] - offset[t]
    ratio, constant = capped_exp(log_ratio), alpha * (np.log(alpha) - 1.0) - math.lgamma(alpha)
    for t in range(eta.size):
        out[VALUE, k, t] = constant - log_y[t] + alpha * (log_ratio[t] + (1.0 - ratio[t]))
    if out.shape[0] > 1:
        by_alpha = log_less_digamma(alpha)
        for t in range(eta.size):
            out[SLOPE, k, t], out[INFORMATION, k, t] = alpha * (ratio[t] - 1.0), alpha
            out[BY_PARAMETER, k, t] = alpha * (by_alpha + log_ratio[t] + (1.0 - ratio[t]))


@kernel
def draw_gamma(rng: np.random.Generator, eta: float, alpha: float) -> float:
    """Return one value with the mean ``exp(eta)``."""
    log_y = eta + np.log(rng.standard_gamma(alpha) / alpha)
    return np.exp(min(max(log_y, _LOWEST_LOG), _HIGHEST_LOG))


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    for k in range(eta.shape[0]):
        fill_gamma(data, eta[k], parameters[k, 0], out, k)
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    return draw_gamma(rng, eta, parameters[0])


@callbacks.lag_value
def _log(y: float, size: float) -> float:
    return np.log(y)


def _positive(design: Design) -> Design:
    """Return the design with a hurdle's zeros missing, since they are no tie."""
    y = design.table.y
    return replace(design, table=replace(design.table, y=np.where(y > 0, y, np.nan)))


@dataclass(frozen=True)
class Gamma(LinkFamily):
    """A gamma variable with the mean ``exp(eta)`` and the shape ``alpha``."""

    name = "gamma"
    parameters: ClassVar[tuple[Parameter, ...]] = (Parameter("alpha", "shape"),)
    log_density, random_draw, lag_value = _log_density, _random_draw, _log
    largest_draw = MAX_MAGNITUDE / 10
    support = "positive values; family='hurdle_gamma' takes zeros too"
    prior_fields: ClassVar[tuple[str, ...]] = ("resolution",)

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of alpha."""
        return {"alpha": LogNormal(ALPHA_MEDIAN, ALPHA_LOG_SCALE, request.source)}

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Keep each state's alpha from collapsing it onto a rounded value."""
        prior, resolution = super().complete_prior(design, request, units), request.resolution
        if resolution is None:
            resolution = find_resolution(_positive(design)) if request.autoscale else 0.0
        # One alpha for all states has to fit all the rows.
        if not resolution or (request.source.size > 1 and not request.source.any()):
            return prior
        plain = cast(LogNormal, prior.laws["alpha"])
        # The law reads the mean without its offset, so the rounding goes into that unit too.
        resolution /= np.exp(np.median(design.table.mean_offset[design.rows]))
        law = RoundedShape(
            plain, resolution, np.median(request.mean_matrix, axis=0), units.outcome_centre
        )
        return replace(prior, laws={**prior.laws, "alpha": law})

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return y > 0

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of a value on which a state could collapse."""
        notice_point_mass(_positive(design), resolution)

    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return the log of each positive value."""
        return np.log(np.where(y > 0, y, 1.0))

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Take logarithms, and put a zero one unit below the lowest tenth of the others."""
        positive = y[y > 0] if (y > 0).any() else np.ones(1)
        rough = np.log(np.where(y > 0, y, np.quantile(positive, 0.1) / math.e))
        return float(np.log(positive.mean())), rough

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.Gamma.dist(parameters["alpha"], parameters["alpha"] * pt.exp(-eta))

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        alpha = parameters[0]
        scaled = alpha * y * np.exp(np.minimum(-eta, 400.0))
        return special.gammainc(alpha, scaled), special.gammaincc(alpha, scaled)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them from the size-biased law, which is of the same family."""
        alpha, mean = parameters[0], self.mean(eta)
        below, above = Gamma.tails(self, y, eta + np.log1p(1 / alpha), size, alpha + 1)
        return mean * below, mean * above
