"""Between the parameters in the user's units and the flat vector that the moves work on."""

from typing import Any, NamedTuple

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Ints, kernel


class Units(NamedTuple):
    """How one equation is standardised: ``(value - centre) / spread``.

    The first column has centre 0, and an intercept spread 1. With several responses, the outcome's
    centre and spread have a row for each.
    """

    outcome_centre: Any
    outcome_spread: Any
    centre: Floats
    spread: Floats

    def of(self, response: int) -> "Units":
        """Return those of one response."""
        centre, spread = (float(np.ravel(outcome)[response]) for outcome in self[:2])
        return Units(centre, spread, self.centre, self.spread)


def moments(values: Floats) -> tuple[float, float]:
    """Return the centre and the spread by which values are standardised."""
    centre, spread = float(values.mean()), float(values.std())
    # What varies by rounding alone is constant, and must not be blown up into a predictor.
    if spread <= 1e-15 * abs(centre):
        return float(values[0]), abs(centre) or 1.0
    return centre, spread


@kernel
def store_standardised(coef: Floats, plain_units: tuple, at: Ints, theta: Floats) -> None:
    """Write coefficients given in the user's units into ``theta``."""
    units = Units(*plain_units)
    for row in range(at.shape[0]):
        intercept = coef[row, 0] - units.outcome_centre
        for term in range(1, at.shape[1]):
            intercept += coef[row, term] * units.centre[term]
            theta[at[row, term]] = coef[row, term] * units.spread[term] / units.outcome_spread
        theta[at[row, 0]] = intercept * units.spread[0] / units.outcome_spread


@kernel
def in_user_units(theta: Floats, plain_units: tuple, at: Ints) -> Floats:
    """Read one equation's coefficients from ``theta``."""
    units, coef = Units(*plain_units), np.empty(at.shape)
    for row in range(at.shape[0]):
        intercept = theta[at[row, 0]] * units.outcome_spread / units.spread[0]
        for term in range(1, at.shape[1]):
            coef[row, term] = theta[at[row, term]] * units.outcome_spread / units.spread[term]
            intercept -= coef[row, term] * units.centre[term]
        coef[row, 0] = intercept + units.outcome_centre
    return coef
