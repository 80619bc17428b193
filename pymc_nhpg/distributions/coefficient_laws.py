"""The priors as laws of variables in the user's units."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable

from pymc_nhpg.distributions.bounded_lags import BoundedLags
from pymc_nhpg.families.priors.parameter_laws import Noise, only_if
from pymc_nhpg.model.equation import Equation
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.units import Units


class Indicators:
    """Independent Bernoulli variables, which are 0 where they are not ``selectable``."""

    label = "Bernoulli"

    def __init__(self, selectable: Bools) -> None:
        self.support_point = selectable.astype(np.int64)

    def draw(self, noise: Noise, p: Variable) -> Variable:
        """Return a symbolic draw."""
        return noise.uniform(*self.support_point.shape) < self._chance(p)

    def logp(self, value: Variable, p: Variable) -> Variable:
        """Return the log-density."""
        return pm.logp(pm.Bernoulli.dist(self._chance(p)), value)

    def _chance(self, p: Variable) -> Variable:
        return p if self.support_point.all() else pt.switch(self.support_point, p, 0.0)


class Coefficients:
    """One equation's coefficients: normal once standardised, and zero where excluded.

    ``scaled`` marks the terms whose prior variance the state's ``factor`` multiplies. A ``bound``
    cuts off the own lags' normal law. With several responses, these are the middle axis. Under a
    ``correlation``, the included coefficients of a row have its sub-matrix.
    """

    label = "SpikeAndSlab"

    def __init__(
        self,
        equation: Equation,
        units: Units,
        scaled: Any = False,
        bound: BoundedLags | None = None,
    ) -> None:
        shape = [len(labels) for labels in equation.coords("coef").values()]
        self.units, self.scaled, self.bound = units, np.asarray(scaled), bound
        self.candidates = equation.candidate_columns
        self.first_columns = equation.terms.first_columns
        self.shared, self.is_intercept = equation.is_shared, np.arange(shape[-1]) == 0
        self.offered = equation.is_offered if equation.responses else equation.is_offered[0]
        self.origin = np.zeros(shape) + self.is_intercept * units.outcome_centre
        self.support_point = self.origin

    def draw(self, noise: Noise, loc: Variable, scale: Variable, **given: Variable) -> Variable:
        """Return a symbolic draw."""
        units, tries = self.units, () if self.bound is None else (self.bound.n_tries,)
        standard = noise.normal(*tries, *self.support_point.shape)
        if "correlation" in given:
            standard = standard @ pt.linalg.cholesky(given["correlation"]).T
        coef = loc + self._sd(scale, given) * standard
        if tries and self.shared.any():
            coef = pt.switch(self.shared, coef[:, :1], coef)
        coef = _mixed(pt.switch(self._active(given), coef, 0.0), units.basis)
        if self.bound is not None:
            coef = self.bound.first_inside(coef)
        if self.shared.any():
            coef = pt.switch(self.shared, coef[0], coef)
        coef *= units.outcome_spread / units.spread
        offset = (coef * units.centre).sum(axis=-1, keepdims=True)
        return coef - offset * self.is_intercept + self.origin

    def logp(self, value: Variable, loc: Variable, scale: Variable, **given: Variable) -> Variable:
        """Return the log-density. Centring is triangular, and adds nothing to the Jacobian."""
        units = self.units
        stretch = units.spread / units.outcome_spread
        offset = (value * units.centre).sum(axis=-1, keepdims=True)
        coef = (value + offset * self.is_intercept - self.origin) * stretch
        sd = self._sd(scale, given)
        standard = (_mixed(coef, units.inverse) - loc) / sd
        if "correlation" in given:
            # Each coefficient is taken given the included ones before it.
            active = self._active(given)
            both = active[..., None] * active[..., None, :]
            lower = pt.linalg.cholesky(
                pt.switch(both, given["correlation"], np.eye(self.shared.size))
            )
            standard = pt.linalg.solve_triangular(lower, standard, lower=True, b_ndim=1)
            sd *= pt.diagonal(lower, axis1=-2, axis2=-1)
        density = np.log(stretch / np.sqrt(2 * np.pi)) - pt.log(sd) - 0.5 * standard**2
        if n_lags := len(units.inverse):
            log_volume = np.linalg.slogdet(units.inverse[:, 1 : 1 + n_lags])[1]
            density += log_volume * self.is_intercept
        if self.candidates.size or not self.offered.all():
            density = pt.switch(self._active(given), density, only_if(pt.eq(value, 0)))
        if self.shared.any():
            repeats = (np.indices(self.support_point.shape)[0] > 0) & self.shared
            density = pt.switch(repeats, only_if(pt.eq(value, value[0])), density)
        if self.bound is not None:
            weight = self.bound.log_weight(coef[..., self.bound.terms])
            first = (slice(None), *[0] * (self.offered.ndim - 1), self.bound.terms.start)
            density = pt.inc_subtensor(density[first], weight)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def _sd(self, scale: Variable, given: dict[str, Variable]) -> Variable:
        if not self.scaled.any():
            return scale
        sigma = pt.sqrt(given["factor"])[..., None] / np.asarray(self.units.outcome_spread)
        return scale * (sigma if self.scaled.all() else pt.switch(self.scaled, sigma, 1))

    def _active(self, given: dict[str, Variable]) -> Any:
        active = pt.as_tensor(self.offered.astype(np.int64))
        if self.candidates.size:
            active = pt.set_subtensor(active[..., self.candidates], given["included"])
        is_own = self.first_columns == np.arange(self.shared.size)
        return active if is_own.all() else active[..., self.first_columns]


def _mixed(coef: Variable, basis: Floats) -> Variable:
    """Take the lags' coefficients through one of the two matrices of ``Units``."""
    if not basis.size:
        return coef
    return pt.set_subtensor(coef[..., 1 : 1 + len(basis)], pt.tensordot(coef, basis.T, 1))
