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


@kernel
def store_standardised(coef: Floats, plain_units: tuple, at: Ints, theta: Floats) -> None:
    """Write coefficients given in the user's units into ``theta``."""
    units, own = Units(*plain_units), np.empty(at.shape[1])
    for row in range(at.shape[0]):
        intercept = coef[row, 0] - units.outcome_centre
        for term in range(1, at.shape[1]):
            intercept += coef[row, term] * (units.centre[term] * units.centred)
            own[term] = coef[row, term] * units.spread[term] / units.outcome_spread
        own[0] = intercept * units.spread[0] / units.outcome_spread
        for term, value in enumerate(_mixed(units.inverse, own)):
            theta[at[row, term]] = value


def reading_tables(units: Units) -> tuple[Floats, Floats, Floats]:
    """Return what ``in_user_units`` takes of them. Few arguments make a call cheap."""
    each = (units.of(r) for r in range(np.size(units.outcome_spread)))
    outcomes = np.array([[own.outcome_centre, own.outcome_spread, own.centred] for own in each])
    return outcomes, np.array([units.centre, units.spread], float), units.basis


@kernel
def in_user_units(
    theta: Floats, at: Ints, outcomes: Floats, columns: Floats, basis: Floats
) -> Floats:
    """Read one equation's coefficients from ``theta``; a row of ``at`` has each response's."""
    width = columns.shape[1]
    coef, given = np.empty(at.shape), np.empty(width)
    for row in range(at.shape[0]):
        for r in range(len(outcomes)):
            for term in range(width):
                given[term] = theta[at[row, r * width + term]]
            own, spread = _mixed(basis, given), outcomes[r, 1]
            intercept = own[0] * spread / columns[1, 0]
            for term in range(1, width):
                coef[row, r * width + term] = slope = own[term] * spread / columns[1, term]
                intercept -= slope * (columns[0, term] * outcomes[r, 2])
            coef[row, r * width] = intercept + outcomes[r, 0]
    return coef
