"""The units that the priors speak of."""

from dataclasses import dataclass

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.outliers import wild_predictors
from pymc_nhpg.families.priors.parameter_laws import PriorRequest
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.variance_columns import Volatility
from pymc_nhpg.numerics.units import Units, moments

_LARGEST_UNSCALED = 1e40


@dataclass(frozen=True)
class Scaling:
    """How each equation is standardised.

    ``intercept_widening`` multiplies the prior scale of the mean's intercept.
    """

    mean: Units
    transition: Units
    variance: Units
    intercept_widening: float = 1.0


def find_scaling(structure: Structure, request: PriorRequest) -> Scaling:
    """Take centres and spreads from the modelled rows, or leave the data as they are."""
    design = structure.design
    n_mean, n_transition = len(design.mean_terms), len(design.transition_terms)
    outcome = (design.n_responses, 1) if structure.responses else ()
    mean = Units(np.zeros(outcome)[()], np.ones(outcome)[()], np.zeros(n_mean), np.ones(n_mean))
    transition = Units(0.0, 1.0, np.zeros(n_transition), np.ones(n_transition))
    unsaid = ~request.said.get("variance_slope_scale", np.zeros(0, bool))
    usual = ~(wild_predictors(design, "variance") & unsaid)
    spread = Volatility.of(design).spread(usual.T) ** request.autoscale
    variance = Units(0.0, 1.0, np.zeros(spread.size), spread)
    if not request.autoscale:
        for argument, values in (("y", design.table.y), ("X", design.table.X)):
            if (np.abs(values) > _LARGEST_UNSCALED).any():
                raise ValueError(
                    f"{argument} has values beyond {_LARGEST_UNSCALED:g}, too large for priors on "
                    "the data as given. Rescale it, or use autoscale=True."
                )
        return Scaling(mean, transition, variance)

    centre, spread, lag_centre = structure.family.outcome_units(design, request)
    mean = Units(centre, spread, mean.centre, mean.spread)
    # Lags are scaled as their response is, so that own lags' coefficients keep their meaning.
    lags = slice(1, 1 + design.n_lags)
    mean.centre[lags], mean.spread[lags] = (
        np.tile(np.ravel(x), design.ar) for x in (lag_centre, spread)
    )
    _fill_moments(mean, design, "mean", request, lags.stop)
    if n_transition > 1:
        _fill_moments(transition, design, "transition", request, 1)

    widening = 1.0
    if "intercept" in structure.shared and structure.n_states > 1:
        # Centring a switching column would give each state an intercept of its own.
        switching = ~structure.is_shared
        widening = float(np.sqrt(1 + np.sum((mean.centre / mean.spread)[switching] ** 2)))
        mean.centre[switching] = 0.0
    return Scaling(mean, transition, variance, widening)


def _fill_moments(
    units: Units, design: Design, equation: str, request: PriorRequest, first: int
) -> None:
    """Leave a predictor's wild values out, unless a prior that the user gave speaks of them."""
    said = request.said[f"{equation}_loc"] | request.said[f"{equation}_scale"]
    matrix, wild = getattr(design, f"{equation}_matrix"), wild_predictors(design, equation)
    for term in range(first, said.size):
        values, usual = matrix[:, term], matrix[~wild[:, term], term]
        robust = not said[term] and usual.size > 1 and np.ptp(usual) > 0
        units.centre[term] = moments(usual if robust and not said[0] else values)[0]
        units.spread[term] = moments(usual if robust else values)[1]
