"""One normal or Student-t response whose variance follows a GARCH recursion in each state."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.emission.emission import Emission
from pymc_nhpg.families.emission.garch_recursion import (
    recursion_settings,
    standard_errors,
    variance_ratios,
)
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.garch_weights import GarchWeight, WeightLaw, garch_weights
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.units import Units

VOLATILITIES = {"garch": "GARCH", "gjr": "GJR-GARCH"}


@dataclass(frozen=True)
class GarchEmission(Emission):
    """Haas, Mittnik and Paolella's (2004) form, in which no variance depends on the path of states.

    The parameters are the variance, then the weights, then any degrees of freedom.
    """

    volatility: str = "garch"

    @property
    def weights(self) -> tuple[GarchWeight, ...]:
        """The parameters of the recursion."""
        return garch_weights(is_asymmetric=self.volatility == "gjr")

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those apart from the mean, in the order in which kernels take them."""
        variance, *others = self.members[0].parameters
        return variance, *self.weights, *others

    def columns_of(self, r: int) -> list[int]:
        """Return the positions of the family's own parameters."""
        return [0, *range(1 + len(self.weights), len(self.parameters))]

    def describe(self) -> str:
        """Return the family and the recursion in a few words."""
        return f"{VOLATILITIES[self.volatility]}, {super().describe()}"

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Add the laws of the weights to the family's."""
        prior = super().complete_prior(design, request, units)
        laws = {weight.name: WeightLaw(weight, request.source) for weight in self.weights}
        return replace(prior, laws={**prior.laws, **laws})

    def recursion(self, parameters: Floats) -> Floats:
        """Return each state's weights and then its long-run variance, (K, 5)."""
        return np.column_stack(recursion_settings(parameters, len(self.weights)))

    def ratios(
        self,
        y: Floats,
        eta: Floats,
        parameters: Floats,
        log_factors: Floats,
        missing: Ints,
        starts: Ints,
    ) -> Floats:
        """Return each state's variance over its long-run level, (K, T)."""
        weights, levels = recursion_settings(parameters, len(self.weights))
        errors = standard_errors(y, eta, levels, log_factors)[0]
        return variance_ratios(errors, weights, missing, starts, 1)


def with_volatility(emission: Emission, volatility: Any, nu: Any = None) -> Emission:
    """Return the emission that ``volatility=`` asks for."""
    if volatility is None:
        return emission
    if not isinstance(volatility, str) or volatility not in VOLATILITIES:
        raise ValueError(f"volatility must be 'garch', 'gjr' or None, not {volatility!r}.")
    if not emission.is_elliptical:
        what = emission.subject
        raise ValueError(
            f"volatility= takes one normal or Student-t response, and not {what}. Leave it out."
        )
    if isinstance(nu, Real) and float(nu) <= 2:
        raise ValueError(
            f"volatility= needs noise that has a variance, and nu={nu:g} gives it none. Set nu "
            "above 2."
        )
    return GarchEmission(emission.members, volatility=volatility)
