"""Normal noise around the linear predictor, with a variance for each state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.outliers import notice_wild_outcomes
from pymc_nhpg.data.tied_values import find_resolution, notice_counts, notice_point_mass
from pymc_nhpg.families.family import Family, Parameter
from pymc_nhpg.families.priors.autoregression_prior import (
    LEAST_SIGMA,
    default_scales,
    fit_autoregression,
    outcome_moments,
)
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.families.priors.state_variances import LEARNED_SHAPE, Variances
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Floats, vector_kernel
from pymc_nhpg.numerics.units import Units


@vector_kernel
def fill_normal(y: Floats, mean: Floats, variance: float, out: Floats, k: int) -> None:
    """Fill one state's part of what a ``log_density`` returns."""
    precision, constant = 1.0 / variance, -0.5 * np.log(2 * np.pi * variance)
    if out.shape[0] == 1:
        for t in range(y.size):
            out[VALUE, k, t] = constant - 0.5 * precision * (y[t] - mean[t]) ** 2
        return
    for t in range(y.size):
        error = y[t] - mean[t]
        half_square = 0.5 * precision * error * error
        out[VALUE, k, t], out[SLOPE, k, t] = constant - half_square, precision * error
        out[INFORMATION, k, t], out[BY_PARAMETER, k, t] = precision, half_square - 0.5


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    for k in range(eta.shape[0]):
        fill_normal(data[0], eta[k], parameters[k, 0], out, k)
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    return eta + np.sqrt(parameters[0]) * rng.standard_normal()


@dataclass(frozen=True)
class Normal(Family):
    """``y = eta + sqrt(variance) * noise``."""

    name = conjugacy = "normal"
    parameters = (Parameter("variance", "variance"),)
    log_density, random_draw = _log_density, _random_draw
    prior_fields = ("variance_shape", "variance_scale", "resolution")

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of counts, wild values and point masses."""
        notice_counts(design)
        notice_wild_outcomes(design, heavy_tails=self.conjugacy == "student_t")
        notice_point_mass(design, resolution)

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[float, float, float]:
        """Leave wild values out, unless a prior that the user gave speaks of those moments."""
        said = request.said
        of_terms = said["mean_loc"] | said["mean_scale"]
        speaks_of_spread = of_terms.any() or said["variance_scale"].any()
        centre = outcome_moments(design, without_wild=not of_terms[0])[0]
        spread = outcome_moments(design, without_wild=not speaks_of_spread)[1]
        # Own lags are those of y itself, with its offset.
        return centre, spread, centre + float(design.table.mean_offset[design.rows].mean())

    def largest_root(self, design: Design) -> float:
        """Return the default prior's bound on the own lags' roots."""
        return fit_autoregression(design).largest_root

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the priors of ``docs/priors.md``."""
        said, unit, resolution = request.said, units.outcome_spread**2, request.resolution
        if resolution is None:
            resolution = find_resolution(design) if request.autoscale else 0.0
        # Below this a rounded value would have a probability over 1.
        floor = float(resolution**2 / unit / (2 * np.pi))
        # A shared term has no one variance to be scaled by, unless all states have the same.
        scaled = ~(request.shared & request.source.any())
        prior, learns_scale = FamilyPrior(laws={}, scaled_terms=scaled), False
        if request.autoscale:
            spread = outcome_moments(design, without_wild=True)[1] / units.outcome_spread
            prior = default_scales(design, request, units, spread)
            sigma = prior.residual_sd
            prior = replace(prior, scaled_terms=scaled & said["mean_scale"])
            if learns_scale := not said["variance_scale"].any():
                # A state that fits its rows exactly would otherwise run to a variance of zero.
                floor = max(floor, (LEAST_SIGMA * spread) ** 2)
                own = {"variance_shape": LEARNED_SHAPE, "variance_scale": max(sigma**2, 10 * floor)}
                prior = replace(prior, defaults={**prior.defaults, **own})
        typical = float(np.nanvar(design.table.outcome)) or 1.0
        law = Variances(request.source, learns_scale, floor, unit, typical)
        return replace(prior, laws={"variance": law})

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.Normal.dist(eta, pt.sqrt(parameters["variance"]))

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return that of the noise."""
        return np.log(parameters[:, 0])

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        z = (y - eta) / np.sqrt(parameters[0])
        tail = self._lower_tail(-np.abs(z), *parameters[1:])
        return np.where(z < 0, tail, 1 - tail), np.where(z < 0, 1 - tail, tail)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return the parts of the mean that come from below ``y`` and from above it."""
        (below, above), scale = self.tails(y, eta, size, *parameters), np.sqrt(parameters[0])
        excess = scale * self._upper_mean((y - eta) / scale, *parameters[1:])
        return eta * below - excess, eta * above + excess

    def _upper_mean(self, z: Floats, *shape: Floats) -> Floats:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    def _lower_tail(self, z: Floats, *shape: Floats) -> Floats:
        return special.ndtr(z)
