"""The prior of a gamma shape where ``y`` is rounded."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import LogNormal, Noise
from pymc_nhpg.numerics.jit import Floats


class RoundedShape(LogNormal):
    """A shape under which a state's variance is at least ``resolution**2 / (2 pi)``.

    That floor is added to the variance that a log-normal shape would give, at the state's mean in a
    typical row. So the law is given the mean's coefficients, and has a ceiling that they set.
    """

    label = "RoundedLogNormal"
    reads_coefficients = True

    def __init__(
        self, plain: LogNormal, resolution: float, typical_row: Floats, eta: float
    ) -> None:
        vars(self).update(vars(plain))
        self.resolution, self.typical_row = resolution, typical_row
        # Chains begin where ``eta`` is the linear predictor.
        self.usual_log_excess = min(self.loc, self.log_ceiling(eta) - np.log(2))
        self.support_point = np.full(self.source.shape, np.exp(self.usual_log_excess))

    def log_ceiling(self, eta: Any) -> Any:
        """Return the logarithm of the shape at which the variance reaches its floor."""
        return 2 * eta + np.log(2 * np.pi) - 2 * np.log(self.resolution)

    def draw(self, noise: Noise, **given: Variable) -> Variable:
        """Return a symbolic draw."""
        return 1 / (1 / super().draw(noise) + self._reciprocal_ceiling(given["coef"]))

    def logp(self, value: Variable, **given: Variable) -> Variable:
        """Return the log-density."""
        left = 1 - value * self._reciprocal_ceiling(given["coef"])
        return pt.switch(left > 0, super().logp(value / left) - 2 * pt.log(left), -np.inf)

    def _reciprocal_ceiling(self, coef: Variable) -> Variable:
        return pt.exp(-self.log_ceiling((coef * self.typical_row).sum(axis=-1)))
