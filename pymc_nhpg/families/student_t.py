"""Student-t noise: normal noise whose precision has a gamma weight in each row."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special, stats

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.normal import Normal, fill_normal
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest, ShiftedGamma
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.triangular import student_constant
from pymc_nhpg.numerics.units import Units
from pymc_nhpg.numerics.vector_loops import log_in_place

# The learned degrees of freedom are NU_FLOOR + Gamma(NU_SHAPE, rate NU_RATE). The floor keeps the
# noise's variance finite.
NU_FLOOR, NU_SHAPE, NU_RATE = 2.0, 2.0, 0.1
_ONE = np.int64(1)  # a plain number would have Numba compile a kernel once more


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    # The degrees of freedom come last, after any weights of a GARCH recursion.
    y, depth, by_nu = data[0], out.shape[0], BY_PARAMETER + parameters.shape[1] - 1
    for k in range(eta.shape[0]):
        variance, nu = parameters[k, 0], parameters[k, -1]
        if nu == np.inf:
            fill_normal(y, eta[k], variance, out, k)
            continue
        precision, spread = 1.0 / variance, out[VALUE, k]
        for t in range(y.size):
            spread[t] = 1.0 + precision / nu * (y[t] - eta[k, t]) ** 2
        log_in_place(spread)
        for t in range(y.size if depth > 1 else 0):
            error = y[t] - eta[k, t]
            weight = precision * (nu + 1) / (nu + precision * error * error)
            out[SLOPE, k, t], out[INFORMATION, k, t] = weight * error, weight
            out[BY_PARAMETER, k, t] = 0.5 * (weight * error * error - 1)
        if depth > by_nu:
            slope = (student_constant(nu + 1e-4, _ONE) - student_constant(nu - 1e-4, _ONE)) / 2e-4
            for t in range(y.size):
                by_variance = out[BY_PARAMETER, k, t]
                out[by_nu, k, t] = nu * (slope - 0.5 * spread[t]) + by_variance + 0.5
        constant = student_constant(nu, _ONE) - 0.5 * np.log(variance)
        for t in range(y.size):
            spread[t] = constant - 0.5 * (nu + 1) * spread[t]
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    nu = parameters[-1]
    return eta + np.sqrt(parameters[0]) * (rng.standard_t(nu) if nu < np.inf else rng.normal())


@dataclass(frozen=True)
class StudentT(Normal):
    """``variance`` is the squared scale. ``nu`` is None where the trace holds it."""

    nu: float | None = None

    name = conjugacy = "student_t"
    log_density, random_draw = _log_density, _random_draw

    @classmethod
    def with_priors(cls, nu: Any) -> Self:
        """Fix the degrees of freedom if they are a number."""
        return cls(None if nu is None or isinstance(nu, Variable) else float(np.squeeze(nu)))

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The squared scale and the degrees of freedom."""
        return *Normal.parameters, Parameter("nu", "degrees of freedom", False, NU_FLOOR, self.nu)

    def describe(self) -> str:
        """Return the family in a few words."""
        if self.nu is None:
            return "Student-t, degrees of freedom learned"
        return f"Student-t, {self.nu:g} degrees of freedom"

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Add the law of the degrees of freedom to the normal family's."""
        prior = super().complete_prior(design, request, units)
        law = ShiftedGamma(NU_SHAPE, NU_RATE, floor=NU_FLOOR, start=10.0)
        return replace(prior, laws={**prior.laws, "nu": law})

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.StudentT.dist(parameters["nu"], mu=eta, sigma=pt.sqrt(parameters["variance"]))

    def _lower_tail(self, z: Floats, *shape: Floats) -> Floats:
        return special.stdtr(shape[0], z)

    def _upper_mean(self, z: Floats, *shape: Floats) -> Floats:
        [nu] = shape
        with np.errstate(divide="ignore"):
            return np.where(nu > 1, stats.t.pdf(z, nu) * (1 + (z**2 + 1) / (nu - 1)), np.inf)
