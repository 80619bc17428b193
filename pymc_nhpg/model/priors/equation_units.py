"""The units that the priors speak of."""

import numpy as np

from pymc_nhpg.data.outliers import wild_predictors
from pymc_nhpg.families.priors.parameter_laws import PriorRequest
from pymc_nhpg.model.equation import Equation, equation_matrix
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.units import Units, moments

_LARGEST_UNSCALED = 1e40


def find_units(structure: Structure, request: PriorRequest) -> tuple[dict[str, Units], float]:
    """Take each equation's centres and spreads from the sample, or leave the data as they are.

    Also returns what multiplies the prior scale of the mean's intercept.
    """
    design, units = structure.design, {}
    for name, equation in structure.equations.items():
        outcome = np.ones((equation.n_responses, 1)) if equation.layout.columns else np.float64(1)
        spread = np.ones(len(equation.terms.labels))
        units[name] = Units(0 * outcome, outcome, 0 * spread, spread)
    if not request.autoscale:
        for argument, values in (("y", design.table.y), ("X", design.table.X)):
            if (np.abs(values) > _LARGEST_UNSCALED).any():
                raise ValueError(
                    f"{argument} has values beyond {_LARGEST_UNSCALED:g}, too large for priors on "
                    "the data as given. Rescale it, or use autoscale=True."
                )
        return units, 1.0
    for equation in structure.present:
        fill = _fill_moments if equation.kind.has_intercept else _fill_spreads
        fill(units[equation.name], equation, request)

    centre, spread, lag_centre = structure.emission.outcome_units(design, request)
    units["mean"] = mean = units["mean"]._replace(outcome_centre=centre, outcome_spread=spread)
    # Lags are scaled as their response is, so that own lags' coefficients keep their meaning. In
    # Hamilton's form they take nothing from the intercept.
    lags = slice(1, 1 + design.n_lags)
    mean.centre[lags] = 0.0 if design.ar_form else np.tile(np.ravel(lag_centre), design.ar)
    mean.spread[lags] = np.tile(np.ravel(spread), design.ar)
    if (is_angle := structure.mean.is_direction[:, 0]).any():
        units["mean"] = mean = mean._replace(centred=np.reshape(1.0 - is_angle, np.shape(centre)))
    if not structure.mean.is_shared[0]:
        return units, 1.0
    # Centring a switching column would give each state an intercept of its own.
    switching = ~structure.mean.is_shared
    widening = float(np.sqrt(1 + np.sum((mean.centre / mean.spread)[switching] ** 2)))
    mean.centre[switching] = 0.0
    return units, widening


def _fill_moments(units: Units, equation: Equation, request: PriorRequest) -> None:
    """Leave a predictor's wild values out, unless a prior that the user gave speaks of them."""
    said = request.said[equation.field("loc")] | request.said[equation.field("scale")]
    matrix, wild = equation.matrix, wild_predictors(equation.design, equation.name)
    for term in range(len(equation.terms.own), said.size):
        known = ~np.isnan(matrix[:, term])
        values, usual = matrix[known, term], matrix[known & ~wild[:, term], term]
        robust = not said[term] and usual.size > 1 and np.ptp(usual) > 0
        units.centre[term] = moments(usual if robust and not said[0] else values)[0]
        units.spread[term] = moments(usual if robust else values)[1]


def _fill_spreads(units: Units, equation: Equation, request: PriorRequest) -> None:
    """Do so for a parameter's centred columns. Its built-in terms are on its own scale already."""
    matrix, centre = equation_matrix(equation.design, equation.emission, equation.name)
    wild = wild_predictors(equation.design, equation.name) & ~request.said[equation.field("scale")]
    spread = matrix.T.copy().std(axis=1, where=(~wild | wild.all(axis=0)).T)
    units.spread[:] = np.where(spread <= 1e-15 * np.abs(centre), 1.0, spread)
    units.spread[equation.terms.built_in_columns] = 1.0
