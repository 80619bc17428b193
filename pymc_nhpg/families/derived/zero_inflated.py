"""Counts with extra zeros. The mean equation is that of the count, without them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.families.derived.derived_family import DerivedFamily
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.negative_binomial import NegativeBinomial
from pymc_nhpg.families.poisson import Poisson
from pymc_nhpg.families.priors.parameter_laws import (
    Noise,
    ParameterLaw,
    PriorRequest,
    UniformChance,
)
from pymc_nhpg.numerics.jit import Floats


@dataclass(frozen=True)
class ZeroInflatedPoisson(DerivedFamily, Poisson):  # type: ignore[override]
    """Zero with the chance ``zero_prob``, and else a ``count``, which may be zero too."""

    name = "zero_inflated_poisson"
    count: ClassVar[Poisson] = Poisson()
    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter("zero_prob", "chance of an extra zero", is_chance=True),
    )
    if_overdispersed = "Pass family='zero_inflated_negative_binomial'."

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return the count's law. PyMC's mixtures would take four times as long to compile."""
        return self.count.distribution(eta, size, **parameters)

    def logp(self, y: Variable, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return the symbolic log-density."""
        chance = parameters["zero_prob"]
        counted = pt.log1p(-chance) + super().logp(y, eta, size, **parameters)
        return pt.switch(pt.eq(y, 0), pt.log(chance + pt.exp(counted)), counted)

    def draw(self, noise: Noise, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return a symbolic draw."""
        is_counted = noise.draw(pm.Bernoulli.dist(1 - parameters["zero_prob"] + pt.zeros_like(eta)))
        return is_counted * super().draw(noise, eta, size, **parameters)

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Add the chance, which each state has to itself even where alpha is common."""
        return self.count.laws(request) | {"zero_prob": UniformChance(request.source.size)}

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        (below, above), odds = self.count.tails(y, eta, size, *parameters[:-1]), parameters[-1]
        return (odds * (y > 0) + below) / (1 + odds), above / (1 + odds)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return those of the count, to which a zero adds nothing."""
        below, above = self.count.partial_means(y, eta, size, *parameters[:-1])
        return below / (1 + parameters[-1]), above / (1 + parameters[-1])


@dataclass(frozen=True)
class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson):
    """The same with a negative binomial count."""

    name, count = "zero_inflated_negative_binomial", NegativeBinomial()
    parameters = (*NegativeBinomial.parameters, *ZeroInflatedPoisson.parameters)
    if_overdispersed = NegativeBinomial.if_overdispersed
