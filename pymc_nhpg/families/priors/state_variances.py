"""The variances of normal noise, and their prior."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import Noise, ParameterLaw, only_if
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER

# The shapes of the variances under a learned scale, and of that scale's gamma prior. The latter is
# nearly flat in the logarithm, so a state may be far tighter than the fit that sets its mean.
LEARNED_SHAPE, SCALE_SHAPE = 2.0, 0.2
# A learned scale is drawn by rejection. With the floor below its mean, about a tenth or more pass.
_TRIES = 400
# The logarithms of a learned scale over its mean, at which the trapezoid rule sums it out.
_SPACING = 0.25
_NODES = np.arange(-80.0, 7.0, _SPACING)


@callbacks.log_prior
def _log_density(values: Floats, settings: Floats, slopes: Floats) -> float:
    result, shape, rate = 0.0, SCALE_SHAPE, settings[0, 2]
    for n in range(values.size):
        result -= (settings[n, 0] + 1) * np.log(values[n]) + settings[n, 1] / values[n]
        shape, rate = shape + settings[n, 0], rate + 1.0 / values[n]
    for n in range(values.size):
        scale = shape / rate if settings[0, 2] else settings[n, 1]
        slopes[n] = scale / values[n] - settings[n, 0] - 1
    return result - shape * np.log(rate) if settings[0, 2] else result


class Variances(ParameterLaw):
    """An inverse gamma for each state, or one that all states repeat.

    A learned scale has a gamma law with the mean ``scale``, and is summed out. The joint law is
    cut off at the floor.
    """

    label = "InverseGamma"
    log_density = _log_density
    fields = MappingProxyType({"shape": "variance_shape", "scale": "variance_scale"})

    def __init__(
        self, source: Ints, learns_scale: bool, floor: float, unit: float, typical: float
    ) -> None:
        self.source, self.size, self.learns_scale = source, int(source.max()) + 1, learns_scale
        self.floor, self.unit = np.float64(floor), np.float64(unit)
        self.support_point = np.full(source.size, max(typical, 2 * unit * floor))

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return the shape, the scale if it is given, and else the rate of its gamma prior."""
        shape, scale = inputs["shape"], inputs["scale"]
        return (shape, 0.0, SCALE_SHAPE / scale) if self.learns_scale else (shape, scale, 0.0)

    def draw(self, noise: Noise, shape: Variable, scale: Variable) -> Variable:
        """Return a symbolic draw."""
        shape, scale = shape[: self.size], scale[: self.size]
        if self.learns_scale:
            tries = noise.gamma(SCALE_SHAPE, _TRIES) * scale[0] / np.float64(SCALE_SHAPE)
            chance = self._above_floor(shape, tries[:, None]).prod(axis=1)
            passed = noise.uniform(_TRIES) < chance
            scale = tries[pt.argmax(passed + 0.5 * chance * ~passed)]
        if self.floor:
            level = noise.uniform(self.size) * self._above_floor(shape, scale)
            # Where even that chance underflows, the density is a power of the variance.
            variance = pt.switch(
                level > 1e-300,
                scale / pt.gammaincinv(shape, level),
                self.floor * noise.uniform(self.size) ** (-1 / shape),
            )
        else:
            variance = scale / noise.gamma(shape, self.size)
        return self.unit * pt.minimum(variance, np.exp(LARGEST_LOG_PARAMETER))[self.source]

    def logp(self, value: Variable, shape: Variable, scale: Variable) -> Variable:
        """Return the log-density; the first state's term holds what all have in common."""
        variance, shapes = value[: self.size] / self.unit, shape[: self.size]
        scales = scale[: self.size]
        own = -(shapes + 1) * pt.log(variance) - pt.gammaln(shapes) - np.log(self.unit)
        if self.learns_scale:
            rate, total = np.float64(SCALE_SHAPE) / scale[0], np.float64(SCALE_SHAPE) + shapes.sum()
            common = np.float64(SCALE_SHAPE) * pt.log(rate) - np.float64(math.lgamma(SCALE_SHAPE))
            common += pt.gammaln(total) - total * pt.log(rate + (1 / variance).sum())
            gamma = SCALE_SHAPE * np.exp(_NODES)
            weight = _SPACING * gamma**SCALE_SHAPE * np.exp(-gamma) / math.gamma(SCALE_SHAPE)
            above = self._above_floor(shapes, scale[0] * np.exp(_NODES)[:, None]).prod(axis=1)
            common -= pt.log((weight * above).sum())
            own = pt.inc_subtensor(own[0], common)
        else:
            own += shapes * pt.log(scales) - scales / variance
            if self.floor:
                own -= pt.log(pt.maximum(self._above_floor(shapes, scales), 1e-300))
        density = pt.concatenate([own, only_if(pt.eq(value[self.size :], value[0]))])
        # The margin admits a variance that the change of units has rounded down.
        inside = (value > 0) & (value >= self.unit * self.floor * (1 - 1e-12))
        density = pt.switch(inside.all(), density, -np.inf)
        return check_parameters(density, shape > 0, scale > 0, msg="variance prior > 0")

    def _above_floor(self, shape: Variable, scale: Variable) -> Variable:
        # The chance is 1 long before the cap, and its gradient is slow to converge beyond.
        return pt.gammainc(shape, pt.minimum(scale / self.floor, 2 * shape + 100))
