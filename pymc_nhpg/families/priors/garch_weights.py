"""The weights of a GARCH recursion, and their Dirichlet prior.

``arch``, ``garch`` and what they leave of 1 are the shares of a whole. With asymmetry, half the
weight of a rise and half that of a fall take the place of ``arch``, so both are treated alike. The
trace has one variable after another, each within the range that those before it leave. Its position
in that range has a beta law.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.parameter_laws import (
    BetaOdds,
    Noise,
    UniformChance,
    ValueOf,
    counted_once,
)
from pymc_nhpg.numerics.jit import Floats, Ints

# The Dirichlet's parameter for each weight, and for what is left; see docs/priors.md.
CONCENTRATION = {"arch": 1.0, "asymmetry": 1.0, "garch": 3.0}
CONCENTRATION_LEFT = 1.0
_START = {"arch": 0.1, "asymmetry": 0.0, "garch": 0.6}
_RULES = {
    "arch": "at least 0, and keep arch + asymmetry / 2 + garch below 1",
    "asymmetry": "at least -arch, and keep arch + asymmetry / 2 + garch below 1",
}


@dataclass(frozen=True)
class GarchWeight(Parameter):
    """One weight. Kernels take the odds of its position in its range."""

    is_asymmetric: bool = False

    @property
    def rule(self) -> str:
        """The values that it can take, for a message."""
        return _RULES.get(self.name, _RULES["arch"])

    def interval(self, value_of: ValueOf) -> tuple[Any, Any]:
        """Return its lowest value and the width of its range, as numbers or as expressions."""
        if self.name == "arch":
            return 0.0, 1.0 + self.is_asymmetric
        arch = value_of("arch")
        if self.name == "asymmetry":
            return -arch, 2 - arch
        return 0.0, 1 - arch - (value_of("asymmetry") / 2 if self.is_asymmetric else 0.0)

    def to_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Return the odds, or NaN outside its range."""
        low, width = self.interval(value_of)
        with np.errstate(divide="ignore", invalid="ignore"):
            odds = (value - low) / (low + width - value)
        return np.where((value >= low) & (value < low + width), odds, np.nan)

    def from_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Undo ``to_kernel``."""
        low, width = self.interval(value_of)
        return low + width * value / (1 + value)


def garch_weights(is_asymmetric: bool) -> tuple[GarchWeight, ...]:
    """Return those of ``"garch"`` or of ``"gjr"``, in their order."""
    labels = {"arch": "ARCH weight", "asymmetry": "asymmetry", "garch": "GARCH weight"}
    return tuple(
        GarchWeight(name, label, is_asymmetric=is_asymmetric)
        for name, label in labels.items()
        if is_asymmetric or name != "asymmetry"
    )


class WeightLaw(UniformChance):
    """One weight of each state, or one that all states repeat, given the weights before it."""

    label = "ScaledBeta"
    low: Any = 0.0
    width: Any = 1.0

    def __init__(self, weight: GarchWeight, source: Ints) -> None:
        names = [own.name for own in garch_weights(weight.is_asymmetric)]
        at = names.index(weight.name)
        shape, *later = (CONCENTRATION[name] for name in names[at:])
        BetaOdds.__init__(self, shape, source, sum(later) + CONCENTRATION_LEFT)
        self.weight, self.follows, self.rule = weight, tuple(names[:at]), weight.rule
        self.support_point = np.full(source.size, _START[weight.name])
        self.usual_log_excess = float(np.log(weight.to_kernel(self.support_point, _START.get))[0])

    def given(self, value_of: ValueOf) -> Self:
        """Return a copy that knows its range."""
        law = object.__new__(type(self))  # copy.copy would take a tenth of a draw's time
        vars(law).update(vars(self))
        law.low, law.width = self.weight.interval(value_of)
        return law

    def to_sampler(self, value: Floats) -> Floats:
        """Return the log-odds of its position, or NaN outside its range."""
        position = (value - self.low) / self.width
        return np.where((position >= 0) & (position < 1), super().to_sampler(position), np.nan)

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Undo ``to_sampler``."""
        return self.low + self.width * super().from_sampler(log_excess)

    def unconstrain(self, value: Variable) -> Variable:
        """Return the log-odds."""
        return super().unconstrain((value - self.low) / self.width)

    def constrain(self, log_excess: Variable) -> Variable:
        """Return the weight."""
        return self.low + self.width * super().constrain(log_excess)

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return the logarithm of its slope."""
        return super().log_jacobian(log_excess) + pt.log(self.width)

    def draw(self, noise: Noise, **earlier: Variable) -> Variable:
        """Return a symbolic draw."""
        low, width = self.weight.interval(earlier.get)
        own, other = (noise.gamma(a, self.source.size) for a in (self.shape, self.other_shape))
        return low + width * (own / (own + other))[self.source]

    def logp(self, value: Variable, **earlier: Variable) -> Variable:
        """Return the log-density."""
        low, width = self.weight.interval(earlier.get)
        position = pm.logp(pm.Beta.dist(self.shape, self.other_shape), (value - low) / width)
        density = pt.switch(value < low + width, position - pt.log(pt.abs(width)), -np.inf)
        return counted_once(density, value, self.source)
