"""The priors of group effects and smooths, and of their deviations, in the user's units.

A group's effect in a state may be the sum of a part that all states share and one of its own. The
variables are then the shared part's deviation, and the sum with its whole deviation.
"""

import copy
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import Noise, ParameterLaw, ValueOf, only_if
from pymc_nhpg.model.equation_effects import SD_DEGREES_OF_FREEDOM, EquationEffects
from pymc_nhpg.numerics.jit import Floats


class EffectLaw(ParameterLaw):
    """Each entry repeats the one at its ``source``, or is 0 where that is -1.

    Attributes
    ----------
    start : ndarray or None
        Where gradient-based samplers begin, in their coordinates.
    """

    start: Floats | None = None
    beside: list[Any]  # the values of the variables that it ``follows``

    def given(self, value_of: ValueOf) -> Self:
        """Return the law beside the values of the variables that it ``follows``."""
        result = copy.copy(self)
        result.beside = [value_of(role) for role in self.follows]
        return result

    def _repeated(self, values: Variable) -> Variable:
        return values.ravel()[self.source] * (self.source >= 0)

    def _on_support(self, value: Variable, is_in: Variable, density: Variable) -> Variable:
        density = pt.switch(is_in, density, only_if(pt.eq(value, 0)))
        places = np.arange(self.source.size).reshape(self.source.shape)
        if (repeats := (self.source >= 0) & (self.source != places)).any():
            density = pt.switch(repeats, only_if(pt.eq(value, value[0])), density)
        return density


class Deviations(EffectLaw):
    """Half-Student-t in these ``units``, and 0 where the term is excluded.

    Beside a shared part's deviation, that is the law of what is left of the whole one.
    """

    label = "SpikeAndHalfStudentT"

    def __init__(self, effects: EquationEffects, units: Floats, of_shared_part: bool) -> None:
        equation, self.of_shared_part = effects.equation, of_shared_part
        self.source = effects.sd_source.reshape(effects.sd_shape)
        self.units, share = units.reshape(effects.sd_shape), 0.5
        if of_shared_part:
            self.source = effects.shared_sd_source.reshape(effects.sd_shape[1:])
            self.units, share = self.units[0], 0.25
        elif any(equation.has_shared_part):
            self.follows = (f"{equation.name}_effect_shared_sd",)
        self.units = self.units * (self.source >= 0)
        self.support_point = share * self.units
        self.indicator = np.array([(*equation.candidates, n).index(n) for n in effects.names])

    def draw(self, noise: Noise, **given: Variable) -> Variable:
        """Return a symbolic draw."""
        shape, half = self.source.shape, SD_DEGREES_OF_FREEDOM / 2
        standard = noise.normal(*shape) * pt.sqrt(half / noise.gamma(half, *shape))
        own = self._repeated(self._scale(given) * standard)
        return pt.sqrt(own**2 + self.given(given.get)._shared_variance)

    def logp(self, value: Variable, **given: Variable) -> Variable:
        """Return the log-density."""
        scale, shared = self._scale(given), self.given(given.get)._shared_variance
        is_in = scale > 0
        whole, scale = (pt.switch(is_in, own, 1.0) for own in (value, scale))
        own = pt.sqrt(abs(whole**2 - shared))
        law = pm.HalfStudentT.dist(np.float64(SD_DEGREES_OF_FREEDOM), sigma=scale)
        density = pm.logp(law, own) + pt.log(abs(whole) / own)
        density = pt.switch((whole > 0) & (whole**2 > shared), density, -np.inf)
        density = self._on_support(value, is_in, density)
        return check_parameters(density, given["scale"] > 0, msg="scale > 0")

    def _scale(self, given: dict[str, Variable]) -> Variable:
        scale = given["scale"].mean(axis=0) if self.of_shared_part else given["scale"]
        scale = (scale if scale.ndim == self.units.ndim else scale[..., None, :]) * self.units
        if (included := given.get("included")) is None:
            return scale
        always = pt.ones_like(included[..., :1])
        return scale * pt.concatenate([included, always], axis=-1)[..., self.indicator]

    @property
    def _shared_variance(self) -> Any:
        return self.beside[0] ** 2 if self.follows else 0.0

    def to_sampler(self, value: Any) -> Any:
        """Return the logarithm of each one's own part."""
        return np.log(value**2 - self._shared_variance + (self.source < 0)) / 2

    def from_sampler(self, log_excess: Any) -> Any:
        """Undo ``to_sampler``."""
        return np.sqrt(np.exp(2 * log_excess) + self._shared_variance) * (self.source >= 0)

    unconstrain, constrain = to_sampler, from_sampler

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return each entry's term in that of ``constrain``."""
        return 2 * log_excess - pt.log(pt.exp(2 * log_excess) + self._shared_variance) / 2


class NormalEffects(EffectLaw):
    """Normal given their deviations, and independent but for any shared part.

    Gradient-based samplers move each effect over its deviation to a ``power``: 1 is the non-centred
    form, which suits an effect that the data say little of, and 0 the centred one. What sets the
    states apart is likewise divided by its share in the deviation.
    """

    label = "Normal"

    def __init__(self, effects: EquationEffects) -> None:
        self.source, equation = effects.source.reshape(effects.shape), effects.equation
        self.sd_of, self.power = effects.sd_of.reshape(effects.shape), np.ones(effects.shape)
        self.support_point = np.zeros(effects.shape)
        parts = ["sd", *["shared_sd"] * any(equation.has_shared_part)]
        self.follows = tuple(f"{equation.name}_effect_{part}" for part in parts)

    def _variances(self) -> tuple[Any, Any, Any]:
        """Return whether each is in, its own part's variance or else 1, and the shared one's."""
        whole, *parts = (own.ravel() for own in self.beside)
        whole, shared = whole[self.sd_of] ** 2, parts[0][self.sd_of[0]] ** 2 if parts else 0.0
        return whole > 0, whole - shared + (whole <= 0), shared

    def draw(self, noise: Noise, **given: Variable) -> Variable:
        """Return a symbolic draw."""
        is_in, own, shared = self.given(given.get)._variances()
        values = pt.sqrt(own) * noise.normal(*self.source.shape)
        if len(self.follows) > 1:
            values += pt.sqrt(shared) * noise.normal(*self.source.shape[1:])
        return self._repeated(values * is_in)

    def logp(self, value: Variable, **given: Variable) -> Variable:
        """Return the log-density. The states share the terms that a shared part adds."""
        is_in, own, shared = self.given(given.get)._variances()
        density = -(value**2 / own + pt.log(2 * np.pi * own)) / 2
        if len(self.follows) > 1:
            widening = 1 + shared * (1 / own).sum(axis=0)
            explained = shared * (value / own).sum(axis=0) ** 2 / widening
            density += (explained - pt.log(widening)) / (2 * len(self.source))
        return self._on_support(value, is_in, density)

    def _divisors(self) -> tuple[Any, Any]:
        _, own, shared = self._variances()
        share = own.mean(axis=0) / (own.mean(axis=0) + shared)
        return (own + shared) ** (self.power / 2), share ** (self.power.mean(axis=0) / 2)

    def to_sampler(self, value: Any) -> Any:
        """Return what gradient-based samplers move."""
        whole, apart = self._divisors()
        return _stretched(value / whole, 1 / apart)

    def from_sampler(self, log_excess: Any) -> Any:
        """Undo ``to_sampler``."""
        whole, apart = self._divisors()
        return _stretched(log_excess, apart) * whole

    unconstrain, constrain = to_sampler, from_sampler

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return each entry's term in that of ``constrain``."""
        whole, apart = self._divisors()
        return pt.log(whole) + (1 - 1 / len(self.source)) * pt.log(apart)


def _stretched(values: Any, factor: Any) -> Any:
    return values + (factor - 1) * (values - values.mean(axis=0))
