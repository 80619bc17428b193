"""Values that are either exactly zero, or positive and gamma."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.gamma import Gamma, draw_gamma, fill_gamma
from pymc_nhpg.families.link_family import Y
from pymc_nhpg.families.priors.parameter_laws import (
    ParameterLaw,
    PriorRequest,
    UniformChance,
)
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats

_BY_ODDS = BY_PARAMETER + 1


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    y = data[Y]
    for k in range(eta.shape[0]):
        fill_gamma(data, eta[k], parameters[k, 0], out, k)
        odds = parameters[k, 1]
        log_zero, log_positive, chance = -np.log1p(1.0 / odds), -np.log1p(odds), odds / (1.0 + odds)
        for t in range(y.size):
            out[VALUE, k, t] = log_zero if y[t] == 0 else out[VALUE, k, t] + log_positive
        for layer in range(1, min(out.shape[0], _BY_ODDS)):
            for t in range(y.size):
                out[layer, k, t] = 0.0 if y[t] == 0 else out[layer, k, t]
        for t in range(y.size if out.shape[0] > _BY_ODDS else 0):
            out[_BY_ODDS, k, t] = (y[t] == 0) - chance
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    positive = draw_gamma(rng, eta, parameters[0])
    return positive if rng.random() * (1.0 + parameters[1]) < 1.0 else 0.0


@callbacks.lag_value
def _relative_log1p(y: float, size: float) -> float:
    return np.log1p(y / size)


@dataclass(frozen=True)
class HurdleGamma(Gamma):
    """Zero with the chance ``zero_prob``, and else gamma.

    ``typical`` is the sample's median positive value, the unit of the own lags.
    """

    typical: float = 1.0

    name = "hurdle_gamma"
    parameters = (*Gamma.parameters, Parameter("zero_prob", "chance of a zero", is_chance=True))
    log_density, random_draw, lag_value = _log_density, _random_draw, _relative_log1p
    support = "zero and positive values"

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Add the chance of a zero, which each state has to itself even where alpha is common."""
        return super().laws(request) | {"zero_prob": UniformChance(request.source.size)}

    def fitted_to(self, y: Floats) -> Self:
        """Fix the own lags' unit, so that new rows do not change it."""
        return type(self)(float(np.median(y[y > 0]))) if (y > 0).any() else self

    def sizes(self, table: Table) -> Floats:
        """Return the own lags' unit."""
        return np.full(table.y.size, self.typical)

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return y >= 0

    def has_mass(self, y: Floats) -> Bools:
        """Mark the zeros."""
        return y == 0

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        alpha, positive = parameters["alpha"], 1 - parameters["zero_prob"]
        # Without a shape, PyMC 5 would leave a random variable in the density's graph.
        return pm.HurdleGamma.dist(positive, alpha, alpha * pt.exp(-eta), shape=eta.shape)

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        (below, above), odds = super().tails(y, eta, size, *parameters), parameters[1]
        return (odds * (y > 0) + below) / (1 + odds), above / (1 + odds)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return those of the positive values, to which a zero adds nothing."""
        (below, above), odds = super().partial_means(y, eta, size, *parameters), parameters[1]
        return below / (1 + odds), above / (1 + odds)
