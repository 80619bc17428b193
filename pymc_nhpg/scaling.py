"""The units that the priors speak of."""

from dataclasses import dataclass

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.outliers import find_wild
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.units import Units
from pymc_nhpg.structure import Structure

_LARGEST_UNSCALED = 1e40


@dataclass(frozen=True)
class Scaling:
    """How each equation is standardised.

    ``intercept_widening`` multiplies the prior scale of the mean's intercept.
    """

    mean: Units
    transition: Units
    intercept_widening: float = 1.0


def find_scaling(structure: Structure, autoscale: bool, said: dict[str, Bools]) -> Scaling:
    """Take centres and spreads from the modelled rows, or leave the data as they are.

    Wild values of ``y`` are left out, unless a prior that the user has ``said`` speaks of its mean
    or its standard deviation.
    """
    design = structure.design
    n_mean, n_transition = len(design.mean_terms), len(design.transition_terms)
    mean = Units(0.0, 1.0, np.zeros(n_mean), np.ones(n_mean))
    transition = Units(0.0, 1.0, np.zeros(n_transition), np.ones(n_transition))
    if not autoscale:
        for argument, values in (("y", design.table.y), ("X", design.table.X)):
            if (np.abs(values) > _LARGEST_UNSCALED).any():
                raise ValueError(
                    f"{argument} has values beyond {_LARGEST_UNSCALED:g}, too large for priors on "
                    "the data as given. Rescale it, or use autoscale=True."
                )
        return Scaling(mean, transition)

    y_centre, y_spread = outcome_moments(design, without_wild=True)
    plain_centre, plain_spread = outcome_moments(design, without_wild=False)
    if said["mean_loc"][0] or said["mean_scale"][0]:
        y_centre = plain_centre
    if said["mean_loc"].any() or said["mean_scale"].any() or said["variance_scale"].any():
        y_spread = plain_spread
    mean = Units(y_centre, y_spread, mean.centre, mean.spread)
    for term in range(1, n_mean):
        # Own lags are scaled as y is, so that their coefficients keep their usual meaning.
        mean.centre[term], mean.spread[term] = (
            (y_centre, y_spread) if term <= design.ar else _moments(design.mean_matrix[:, term])
        )
    for term in range(1, n_transition):
        transition.centre[term], transition.spread[term] = _moments(
            design.transition_matrix[:, term]
        )

    widening = 1.0
    if "intercept" in structure.shared and structure.n_states > 1:
        # Centring a switching column would give each state an intercept of its own.
        switching = ~np.isin(design.mean_terms, structure.shared)
        widening = float(np.sqrt(1 + np.sum((mean.centre / mean.spread)[switching] ** 2)))
        mean.centre[switching] = 0.0
    return Scaling(mean, transition, widening)


def outcome_moments(design: Design, *, without_wild: bool) -> tuple[float, float]:
    """Return the mean and the standard deviation of ``y`` over the modelled rows."""
    table = design.table
    usable = ~np.isnan(table.y)
    if without_wild:
        usable &= ~find_wild(table.y)
    y = design.y[design.observed & usable[design.rows]]
    return _moments(y if y.size and y.min() < y.max() else table.y[usable])


def _moments(values: Floats) -> tuple[float, float]:
    centre, spread = float(values.mean()), float(values.std())
    # What varies by rounding alone is constant, and must not be blown up into a predictor.
    if spread <= 1e-15 * abs(centre):
        return float(values[0]), abs(centre) or 1.0
    return centre, spread
