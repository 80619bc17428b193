"""Counts that vary more than a Poisson variable does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.families.family import Family, Parameter
from pymc_nhpg.families.link_family import OFFSET, PRECOMPUTED, Y
from pymc_nhpg.families.poisson import LARGEST_RATE, Poisson
from pymc_nhpg.families.priors.parameter_laws import LogNormal, ParameterLaw, PriorRequest
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Floats, kernel, vector_kernel
from pymc_nhpg.numerics.special_functions import capped_exp, log1p_each, stirling_remainder

# 95% of this prior lies between 0.2, which is very lumpy, and 500, which is all but Poisson.
ALPHA_MEDIAN, ALPHA_LOG_SCALE = 10.0, 2.0
_TABULATED = 32  # counts up to here go by a recurrence, and larger ones by Stirling's series


@kernel
def _stirling(y: float, alpha: float, log_ratio: float) -> tuple[float, float]:
    """Return ``_rising`` up to a term in alpha alone, given ``log(1 + y / alpha)``."""
    rest, slope = stirling_remainder(y + alpha)
    power = y + alpha - 0.5
    return power * log_ratio - y + rest, alpha * (log_ratio + slope) - power * y / (y + alpha)


@vector_kernel
def _rising(y: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Return ``lgamma(y + alpha) - lgamma(alpha) - y log(alpha)``, and its slope in log alpha."""
    value, slope, ratio = np.zeros(y.size), np.zeros(y.size), np.empty(y.size)
    table, n_large = np.zeros((2, _TABULATED + 1)), 0
    for j in range(_TABULATED):
        table[0, j + 1] = table[0, j] + np.log1p(j / alpha)
        table[1, j + 1] = table[1, j] - j / (alpha + j)
    for t in range(y.size):
        ratio[t], n_large = y[t] / alpha, n_large + (y[t] > _TABULATED)
    if n_large:
        logs = log1p_each(ratio)
        joint = _stirling(float(_TABULATED), alpha, np.log1p(_TABULATED / alpha))
        shift, tilt = table[0, _TABULATED] - joint[0], table[1, _TABULATED] - joint[1]
        for t in range(y.size):
            own = _stirling(y[t], alpha, logs[t])
            value[t], slope[t] = own[0] + shift, own[1] + tilt
    for t in range(y.size):
        if 0 <= y[t] <= _TABULATED:
            value[t], slope[t] = table[0, int(y[t])], table[1, int(y[t])]
    return value, slope


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    y, offset, constant, excess = data[Y], data[OFFSET], data[PRECOMPUTED], np.empty(eta.shape[1])
    for k in range(eta.shape[0]):
        alpha, log_alpha = parameters[k, 0], np.log(parameters[k, 0])
        for t in range(y.size):
            excess[t] = eta[k, t] + offset[t] - log_alpha
        ratio = capped_exp(excess)  # the mean over alpha
        logs, (rising, by_alpha) = log1p_each(ratio), _rising(y, alpha)
        for t in range(y.size):
            logs[t] = max(logs[t], excess[t])  # which undoes the cap
            own = y[t] * (excess[t] + log_alpha) - (y[t] + alpha) * logs[t]
            out[VALUE, k, t] = constant[t] + rising[t] + own
        for t in range(y.size if out.shape[0] > 1 else 0):
            share = ratio[t] / (1.0 + ratio[t])
            pull = (y[t] + alpha) * share
            out[SLOPE, k, t], out[INFORMATION, k, t] = y[t] - pull, alpha * share
            out[BY_PARAMETER, k, t] = by_alpha[t] - alpha * logs[t] + pull
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    rate = size * np.exp(min(eta, 600.0)) * (rng.standard_gamma(parameters[0]) / parameters[0])
    return float(rng.poisson(rate if rate < LARGEST_RATE else LARGEST_RATE))


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """A Poisson count whose rate has a gamma factor: its variance is ``mean + mean**2 / alpha``."""

    name = "negative_binomial"
    parameters = (Parameter("alpha", "shape"),)
    log_density, random_draw = _log_density, _random_draw
    if_overdispersed = Family.if_overdispersed

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of alpha."""
        return {"alpha": LogNormal(ALPHA_MEDIAN, ALPHA_LOG_SCALE, request.source)}

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        alpha = parameters["alpha"]
        # PyMC's density keeps its digits at any mean if the chance is given as a sigmoid.
        return pm.NegativeBinomial.dist(n=alpha, p=pt.sigmoid(pt.log(alpha / size) - eta))

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        [alpha] = parameters
        excess = eta + np.log(size / alpha)
        below = special.betainc(alpha, np.maximum(y, 1), special.expit(-excess))
        return below * (y > 0), special.betainc(y + 1, alpha, special.expit(excess))

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them from the size-biased law, which is of the same family."""
        [alpha], mean = parameters, size * self.mean(eta)
        below, above = self.tails(np.maximum(y - 1, 0), eta + np.log1p(1 / alpha), size, alpha + 1)
        return mean * below, mean * np.where(y > 0, above, 1.0)
