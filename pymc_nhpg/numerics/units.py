"""Between the parameters in the user's units and the flat vector that the moves work on."""

from typing import Any, NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel, kernel


class Units(NamedTuple):
    """How one equation is standardised: ``(value - centre) / spread``.

    The first column has centre 0, and an intercept spread 1. With several responses, the outcome's
    centre and spread have a row for each.

    Own lags may be mixed as well: ``basis`` (lags, terms) turns the sampler's coefficients into
    those of the standardised lags, and ``inverse`` does the reverse. Other terms are never mixed.

    A response's slopes are ``centred`` unless that is 0 for it. Its intercept then holds where the
    columns are 0.
    """

    outcome_centre: Any
    outcome_spread: Any
    centre: Floats
    spread: Floats
    basis: Floats = np.empty((0, 0))
    inverse: Floats = np.empty((0, 0))
    centred: Any = 1.0

    def of(self, response: int) -> "Units":
        """Return those of one response."""
        centre, spread = (float(np.ravel(outcome)[response]) for outcome in self[:2])
        centred = float(np.ravel(self.centred)[response % np.size(self.centred)])
        return self._replace(outcome_centre=centre, outcome_spread=spread, centred=centred)

    def standardise(self, matrix: Floats) -> Floats:
        """Return (rows, terms) as the sampler's coefficients multiply them."""
        result = (matrix - self.centre) / self.spread
        lags = result[:, 1 : 1 + len(self.basis)]
        if lags.size:
            mixed = np.einsum("tl,lj->tj", lags, self.basis)
            lags[:] = 0.0
            result += mixed
        return result


def moments(values: Floats) -> tuple[float, float]:
    """Return the centre and the spread by which values are standardised."""
    centre, spread = float(values.mean()), float(values.std())
    # What varies by rounding alone is constant, and must not be blown up into a predictor.
    if spread <= 1e-15 * abs(centre):
        return float(values[0]), abs(centre) or 1.0
    return centre, spread


@inner_kernel
def _mixed(basis: Floats, coef: Floats) -> Floats:
    """Return a copy of one row of coefficients, with the lags' taken through a basis."""
    result = coef.copy()
    for lag in range(basis.shape[0]):
        result[1 + lag] = 0.0
        for term in range(coef.size):
            result[1 + lag] += basis[lag, term] * coef[term]
    return result


@inner_kernel
def _centres(units: Units) -> Floats:
    result = units.centre.copy()
    for term in range(result.size):
        result[term] *= units.centred
    return result


@kernel
def store_standardised(coef: Floats, plain_units: tuple, at: Ints, theta: Floats) -> None:
    """Write coefficients given in the user's units into ``theta``."""
    units, own = Units(*plain_units), np.empty(at.shape[1])
    centre = _centres(units)
    for row in range(at.shape[0]):
        intercept = coef[row, 0] - units.outcome_centre
        for term in range(1, at.shape[1]):
            intercept += coef[row, term] * centre[term]
            own[term] = coef[row, term] * units.spread[term] / units.outcome_spread
        own[0] = intercept * units.spread[0] / units.outcome_spread
        for term, value in enumerate(_mixed(units.inverse, own)):
            theta[at[row, term]] = value


@kernel
def in_user_units(theta: Floats, plain_units: tuple, at: Ints) -> Floats:
    """Read one equation's coefficients from ``theta``."""
    units, coef = Units(*plain_units), np.empty(at.shape)
    centre = _centres(units)
    for row in range(at.shape[0]):
        for term in range(at.shape[1]):
            coef[row, term] = theta[at[row, term]]
        own = _mixed(units.basis, coef[row])
        intercept = own[0] * units.outcome_spread / units.spread[0]
        for term in range(1, at.shape[1]):
            coef[row, term] = own[term] * units.outcome_spread / units.spread[term]
            intercept -= coef[row, term] * centre[term]
        coef[row, 0] = intercept + units.outcome_centre
    return coef
