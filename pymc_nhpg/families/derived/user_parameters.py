"""The parameters of a user's family, whose ranges and laws come from PyMC distributions."""

import functools
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import CircularTransform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_nhpg.families.derived.derived_kernels import (
    NO_DERIVATIVE,
    in_double_precision,
    jit_function,
)
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.parameter_laws import Noise, ParameterLaw, ValueOf, counted_once
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats

_QUICKLY = {"mode": "FAST_COMPILE"}  # for graphs that run once


@dataclass(frozen=True)
class RangedParameter(Parameter):
    """A parameter between two bounds, either of which may be infinite.

    Kernels take a positive number: its distance from one bound, its odds between two, or without
    any the exponential of its inverse hyperbolic sine, which suits values of any size.
    """

    low: float = -np.inf
    high: float = np.inf
    start: float = 0.0
    prior: Any = field(default=None, repr=False)

    @classmethod
    def read(cls, name: str, prior: Any) -> Self:
        """Check an entry of ``priors``, and find its range."""
        place = f"Family: priors[{name!r}]"
        is_random = isinstance(prior, Variable) and prior.owner is not None
        if not is_random or prior.ndim or not prior.dtype.startswith("float"):
            raise TypeError(
                f"{place} must be one continuous PyMC distribution, such as pm.HalfNormal.dist(2), "
                f"not {prior!r}. Write a fixed value into the distribution itself."
            )
        if named := [own.name for own in ancestors([prior]) if own.owner and own.name]:
            raise ValueError(
                f"{place} is or depends on the model's variable {named[0]!r}. Make it with .dist() "
                "from plain numbers."
            )
        try:
            pt.grad(pm.logp(prior, value := pt.dscalar()), value, disconnected_inputs="ignore")
            start = float(np.median(pm.draw(pt.stack([prior]), 101, random_seed=0, **_QUICKLY)))
        except NO_DERIVATIVE as error:
            raise ValueError(
                f"{place} needs a density that PyMC can differentiate, and draws ({error}). Choose "
                "a proper distribution."
            ) from error
        ends, transform = [-np.inf, np.inf], _default_transform(prior.owner.op, prior)
        if isinstance(transform, CircularTransform):
            ends = [-np.pi, np.pi]
        elif transform is not None:
            with np.errstate(all="ignore"):
                far = transform.backward(
                    pt.constant(np.array([-800.0, 800.0])), *prior.owner.inputs
                )
                ends = sorted(far.eval(**_QUICKLY).tolist())
        return cls(name, name, lowest=ends[0], low=ends[0], high=ends[1], start=start, prior=prior)

    @property
    def rule(self) -> str:
        """The values that it can take, for a message."""
        return f"between {self.low:g} and {self.high:g}"

    def to_kernel(self, value: Any, value_of: ValueOf = {}.get) -> Floats:
        """Return the positive number, or NaN outside its range."""
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = (value >= self.low) & (value <= self.high)
            return np.where(inside, np.clip(self.positive(value, np), 1e-99, 1e99), np.nan)

    def positive(self, value: Any, xp: Any) -> Any:
        """Do so without checks, in NumPy or in PyTensor."""
        low, high = np.float64(self.low), np.float64(self.high)
        if np.isfinite([low, high]).all():
            return (value - low) / (high - value)
        if np.isfinite([low, high]).any():
            return value - low if np.isfinite(low) else high - value
        return xp.exp(xp.arcsinh(value))

    def from_kernel(self, value: Any, value_of: ValueOf = {}.get) -> Any:
        """Undo ``to_kernel``, on numbers or on expressions."""
        low, high = np.float64(self.low), np.float64(self.high)
        if np.isfinite([low, high]).all():
            return low + (high - low) * value / (1 + value)
        if np.isfinite([low, high]).any():
            return low + value if np.isfinite(low) else high - value
        return (value - 1 / value) / 2

    def log_slope(self, log_value: Variable) -> Variable:
        """Return the logarithm of the size of ``from_kernel``'s slope in a logarithm."""
        n_bounds = np.isfinite([self.low, self.high]).sum()
        if n_bounds == 2:
            return np.log(self.high - self.low) - pt.softplus(log_value) - pt.softplus(-log_value)
        return log_value if n_bounds else pt.logaddexp(log_value, -log_value) - np.log(2)


@functools.cache
@in_double_precision
def _prior_density(parameter: RangedParameter) -> callbacks.Callback:
    logs = pt.dvector()
    each = pm.logp(parameter.prior, parameter.from_kernel(pt.exp(logs)))
    each += parameter.log_slope(logs) - logs
    evaluate = jit_function([logs], [each, pt.grad(each.sum(), logs)])

    def log_density(values: Floats, settings: Floats, slopes: Floats) -> float:
        result = 0.0
        for n in range(values.size):
            slopes[n] = np.log(values[n])
        densities, found = evaluate(slopes)
        for n in range(values.size):
            result, slopes[n] = result + densities[n], found[n]
        return result if result < np.inf else -np.inf

    return callbacks.log_prior(log_density)


class UserLaw(ParameterLaw):
    """The user's prior, for each state or for one value that all repeat."""

    label = "Prior"

    def __init__(self, parameter: RangedParameter, source: np.ndarray) -> None:
        self.parameter, self.source, self.highest = parameter, source, parameter.high
        self.support_point = np.full(source.shape, parameter.start)
        self.usual_log_excess = float(self.to_sampler(np.array(parameter.start)))

    @property
    def log_density(self) -> callbacks.Callback:  # type: ignore[override]
        """That of the positive number which kernels take."""
        return _prior_density(self.parameter)

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return zeros, since the compiled density holds them all."""
        return 0.0, 0.0, 0.0

    def to_sampler(self, value: Floats) -> Floats:
        """Return the logarithm of what kernels take."""
        return np.log(self.parameter.to_kernel(value))

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Undo ``to_sampler``."""
        return np.asarray(self.parameter.from_kernel(np.exp(log_excess)))

    def unconstrain(self, value: Variable) -> Variable:
        """Do what ``to_sampler`` does, symbolically."""
        return pt.log(self.parameter.positive(value, pt))

    def constrain(self, log_excess: Variable) -> Variable:
        """Do what ``from_sampler`` does, symbolically."""
        return self.parameter.from_kernel(pt.exp(log_excess))

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return the logarithm of its slope."""
        return self.parameter.log_slope(log_excess)

    def draw(self, noise: Noise) -> Variable:
        """Return a symbolic draw."""
        each = pm.distributions.shape_utils.change_dist_size(self.parameter.prior, self.source.size)
        return noise.draw(each)[self.source]

    def logp(self, value: Variable) -> Variable:
        """Return the log-density."""
        return counted_once(pm.logp(self.parameter.prior, value), value, self.source)
