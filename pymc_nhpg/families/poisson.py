"""Counts whose variance is their mean, with a log link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.data.tables.trials_and_exposures import LARGEST_COUNT
from pymc_nhpg.families.link_family import OFFSET, PRECOMPUTED, LinkFamily, Y
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.special_functions import capped_exp

# Paths that explode stay here, where their draws are still counts that the family takes.
LARGEST_RATE = LARGEST_COUNT / 10


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    y, offset, constant, log_rate = data[Y], data[OFFSET], data[PRECOMPUTED], np.empty(eta.shape[1])
    for k in range(eta.shape[0]):
        for t in range(y.size):
            log_rate[t] = eta[k, t] + offset[t]
        rate = capped_exp(log_rate)
        for t in range(y.size):
            out[VALUE, k, t] = constant[t] + y[t] * log_rate[t] - rate[t]
        for t in range(y.size if out.shape[0] > 1 else 0):
            out[SLOPE, k, t], out[INFORMATION, k, t] = y[t] - rate[t], rate[t]
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    rate = size * np.exp(eta)
    return float(rng.poisson(rate if rate < LARGEST_RATE else LARGEST_RATE))


@callbacks.lag_value
def _log1p(y: float, size: float) -> float:
    return np.log1p(y)


@dataclass(frozen=True)
class Poisson(LinkFamily):
    """A count with the mean ``exposure * exp(eta)``."""

    name = "poisson"
    log_density, random_draw, lag_value = _log_density, _random_draw, _log1p
    size_argument, discrete, largest_draw = "exposure", True, LARGEST_RATE
    support = "whole numbers from 0 to 1e15; for a rate, pass the count as y and give exposure="
    if_overdispersed = "Pass family='negative_binomial'."

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return (y >= 0) & (y <= LARGEST_COUNT) & (y == np.floor(y))

    def offset(self, size: Floats) -> Floats:
        """Return the log of the exposure."""
        return np.log(size)

    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return minus the log of y's factorial."""
        return -special.gammaln(y + 1)

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Add half a count to each row, or half of what the pooled rate expects if that is less."""
        rate = (y.sum() + 0.5) / size.sum()
        return float(np.log(rate)), np.log((y + 0.5 * np.minimum(rate * size, 1.0)) / size)

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.Poisson.dist(pt.exp(eta + pt.log(size)))

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        rate = np.exp(np.minimum(eta + np.log(size), 700.0))
        return special.gammaincc(np.maximum(y, 1), rate) * (y > 0), special.gammainc(y + 1, rate)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them from the size-biased law, which is of the same family."""
        mean, (below, above) = size * self.mean(eta), self.tails(np.maximum(y - 1, 0), eta, size)
        return mean * below, mean * np.where(y > 0, above, 1.0)
