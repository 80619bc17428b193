"""Successes out of a known number of trials, with a logit link."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.families.link_family import OFFSET, PRECOMPUTED, SIZE, LinkFamily, Y
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.special_functions import log1p_each
from pymc_nhpg.numerics.vector_loops import exp_in_place


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    y, trials, offset, constant = data[Y], data[SIZE], data[OFFSET], data[PRECOMPUTED]
    logit, odds = np.empty(y.size), np.empty(y.size)  # the odds of the rarer outcome
    for k in range(eta.shape[0]):
        for t in range(y.size):
            logit[t] = eta[k, t] + offset[t]
            odds[t] = -abs(logit[t])
        exp_in_place(odds)
        logs = log1p_each(odds)
        for t in range(y.size):
            against = y[t] - trials[t] if logit[t] > 0 else y[t]
            out[VALUE, k, t] = constant[t] + against * logit[t] - trials[t] * logs[t]
        for t in range(y.size if out.shape[0] > 1 else 0):
            likelier = 1.0 / (1.0 + odds[t])
            out[SLOPE, k, t] = y[t] - trials[t] * likelier * (1.0 if logit[t] > 0 else odds[t])
            out[INFORMATION, k, t] = trials[t] * odds[t] * likelier * likelier
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    # Devroye's halving: the middle one of the trials' uniforms settles half of them.
    chance, successes = 1.0 / (1.0 + np.exp(-eta)), 0.0
    while size > 16:
        rank = np.ceil(size / 2)
        lower = rng.standard_gamma(rank)
        middle = lower / (lower + rng.standard_gamma(size + 1 - rank))
        if middle < chance:
            successes += rank
            size, chance = size - rank, (chance - middle) / (1 - middle)
        else:
            size, chance = rank - 1, chance / middle
    for _ in range(int(size)):
        successes += rng.random() < chance
    return successes


@callbacks.lag_value
def _share(y: float, size: float) -> float:
    return y / size


@dataclass(frozen=True)
class Binomial(LinkFamily):
    """``y`` successes in ``trials``, each with the log-odds ``eta``."""

    name = "binomial"
    log_density, random_draw, lag_value = _log_density, _random_draw, _share
    conjugacy = "logit"
    size_argument: ClassVar[str | None] = "trials"
    needs_size, discrete = True, True
    support = "whole numbers from 0 to the row's trials"
    if_overdispersed = (
        "Pass family='negative_binomial' with the trials as exposure= if successes are rare, and "
        "else model the logit of their share as normal."
    )
    least_intercept_scale, lags_follow_link, largest_effect = 2.0, False, np.inf

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return (y >= 0) & (y <= size) & (y == np.floor(y))

    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return the log of the binomial coefficient."""
        return -np.log1p(size) - special.betaln(y + 1, size - y + 1)

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Give each row one more trial, at the pooled rate."""
        rate = (y.sum() + 0.5) / (size.sum() + 1)
        return float(special.logit(rate)), np.log((y + rate) / (size - y + 1 - rate))

    def mean(self, eta: Floats) -> Floats:
        """Undo the logit link."""
        return special.expit(eta)

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.Binomial.dist(size.astype(np.int64), logit_p=eta)

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return 0 and the trials."""
        return 0.0, size

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        below = special.betainc(size - y + 1, np.maximum(y, 1), special.expit(-eta))
        above = special.betainc(y + 1, np.maximum(size - y, 1), special.expit(eta))
        return below * (y > 0), above * (y < size)

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return them from the size-biased law, which is of the same family."""
        mean, fewer = size * special.expit(eta), np.maximum(size - 1, 0)
        below, above = self.tails(np.clip(y - 1, 0, fewer), eta, fewer)
        return mean * below, mean * np.where(y > 0, above, 1.0)
