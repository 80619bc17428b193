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
from pymc_nhpg.numerics.angles import IMAGES, TURN, UNIFORM_SD, wrapped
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

    ``fixed`` holds the standardised value of each that has no prior, and NaN for the others. Those
    that sum to zero are independent normal variables less their mean, and their density is that of
    all but one. The direction of an angle has a wrapped normal law.
    """

    label = "SpikeAndSlab"

    def __init__(
        self,
        equation: Equation,
        units: Units,
        fixed: Floats | None = None,
        scaled: Any = False,
        bound: BoundedLags | None = None,
    ) -> None:
        shape, several = equation.shape, bool(equation.layout.columns)
        self.units, self.scaled, self.bound = units, np.asarray(scaled), bound
        self.candidates = equation.candidate_columns
        self.first_columns = equation.terms.first_columns
        self.shared, self.is_intercept = equation.is_shared, np.arange(shape[-1]) == 0
        self.offered = equation.is_offered if several else equation.is_offered[0]
        self.is_direction = equation.is_direction if several else equation.is_direction[0]
        self.owners = equation.layout.owners if equation.layout.categories else None
        self.sums, self.set_size = equation.sums_to_zero, np.zeros(shape)
        self.set_number = np.zeros(shape, np.int64)  # from 1
        for number, entries in enumerate((row for at in self.sums for row in at), 1):
            self.set_size.flat[entries], self.set_number.flat[entries] = entries.size, number
        self.origin = np.zeros(shape) + self.is_intercept * units.outcome_centre
        self.is_fixed = np.zeros(shape, bool) if fixed is None else ~np.isnan(fixed)
        known = np.zeros(shape) if fixed is None else np.nan_to_num(fixed)
        self.support_point = self._in_user_units(known - self.means(known))
        self.fixed_values = self.support_point * self.is_fixed

    def means(self, coef: Any, xp: Any = np) -> Any:
        """Return for each coefficient the mean of those that it sums to zero with, or else 0."""
        if not self.sums:
            return 0.0
        flat = coef.ravel()
        means = xp.concatenate([np.zeros(1), *(flat[at].mean(axis=1) for at in self.sums)])
        return means[self.set_number]

    @property
    def is_determined(self) -> Bools:
        """Whether each is fixed, or is the last of those that sum to zero."""
        result = self.is_fixed.copy()
        for at in self.sums:
            result.flat[at[:, -1]] = True
        return result

    def completed(self, coef: Any, xp: Any = np) -> Any:
        """Fill in the coefficients that are ``is_determined``, given zeros there."""
        if self.sums:
            coef = coef - self.is_determined * self.set_size * self.means(coef, xp)
        return coef + self.fixed_values if self.is_fixed.any() else coef

    def _in_user_units(self, coef: Any) -> Any:
        coef = coef * (self.units.outcome_spread / self.units.spread)
        offset = (coef * (self.units.centre * self.units.centred)).sum(axis=-1, keepdims=True)
        return coef - offset * self.is_intercept + self.origin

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
        coef = self._in_user_units(coef - self.means(coef, pt))
        if self.is_direction.any():
            coef = pt.switch(self.is_direction, wrapped(coef, pt), coef)
        return pt.switch(self.is_fixed, self.fixed_values, coef) if self.is_fixed.any() else coef

    def logp(self, value: Variable, loc: Variable, scale: Variable, **given: Variable) -> Variable:
        """Return the log-density. Centring is triangular, and adds nothing to the Jacobian."""
        units = self.units
        stretch = units.spread / units.outcome_spread
        offset = (value * (units.centre * units.centred)).sum(axis=-1, keepdims=True)
        coef = (value + offset * self.is_intercept - self.origin) * stretch
        if self.is_fixed.any():
            scale = pt.switch(self.is_fixed, 1.0, scale)
        sd, loc = self._sd(scale, given), loc - self.means(loc + 0 * self.origin, pt)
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
        log_height = np.log(stretch / np.sqrt(2 * np.pi)) - pt.log(sd)
        density = log_height - 0.5 * standard**2
        if self.is_direction.any():
            density = pt.switch(self.is_direction, _log_wrapped_normal(coef - loc, sd), density)
        if self.sums:
            size = np.maximum(self.set_size, 1)
            density += (0.5 * np.log(size) - log_height) * (self.set_size > 0) / size
            density += _near_zero(self.means(value, pt), self.means(abs(value), pt))
        if self.is_fixed.any():
            is_kept = _near_zero(value - self.fixed_values, np.abs(self.fixed_values))
            density = pt.switch(self.is_fixed, is_kept, density)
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
            included = given["included"]
            if included.type.shape[-1] != self.candidates.size:  # the others are those of effects
                included = included[..., : self.candidates.size]
            if self.owners is not None and included.ndim == 2:
                included = included[self.owners]
            active = pt.set_subtensor(active[..., self.candidates], included)
        is_own = self.first_columns == np.arange(self.shared.size)
        return active if is_own.all() else active[..., self.first_columns]


def _near_zero(value: Variable, size: Any) -> Variable:
    return only_if(abs(value) <= np.float64(1e-9) * size + np.float64(1e-14))


def _log_wrapped_normal(away: Variable, sd: Variable) -> Variable:
    sd = pt.minimum(sd, UNIFORM_SD)
    images = (wrapped(away, pt)[..., None] + IMAGES) / sd[..., None]
    squares = images**2 - images[..., IMAGES.size // 2, None] ** 2
    nearest = -0.5 * images[..., IMAGES.size // 2] ** 2 - pt.log(np.sqrt(TURN) * sd)
    return nearest + pt.log(pt.exp(-0.5 * squares).sum(axis=-1))


def _mixed(coef: Variable, basis: Floats) -> Variable:
    """Take the lags' coefficients through one of the two matrices of ``Units``."""
    if not basis.size:
        return coef
    return pt.set_subtensor(coef[..., 1 : 1 + len(basis)], pt.tensordot(coef, basis.T, 1))
