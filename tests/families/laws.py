"""The families with a link as SciPy has them, and data to fit each to."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg

FAMILIES = ("bernoulli", "binomial", "poisson", "negative_binomial", "gamma", "hurdle_gamma")
INFLATED = ("zero_inflated_poisson", "zero_inflated_negative_binomial")
# These get their kernels from PyMC's graphs, and share their moves.
DERIVED = ("beta", "weibull", *INFLATED)
EVERY = [*FAMILIES, *(pytest.param(family, marks=pytest.mark.slow) for family in DERIVED)]
CONTINUOUS = ("gamma", "beta", "weibull")
SIZE = {"binomial": "trials"} | dict.fromkeys(
    ["poisson", "negative_binomial", *INFLATED], "exposure"
)
PARAMETERS = {
    "negative_binomial": {"alpha": [4.0, 12.0]},
    "gamma": {"alpha": [2.0, 6.0]},
    "hurdle_gamma": {"alpha": [2.0, 6.0], "zero_prob": [0.4, 0.05]},
    "beta": {"kappa": [8.0, 25.0]},
    "weibull": {"alpha": [1.5, 3.0]},
    "zero_inflated_poisson": {"zero_prob": [0.4, 0.05]},
    "zero_inflated_negative_binomial": {"alpha": [4.0, 12.0], "zero_prob": [0.4, 0.05]},
}
ALPHA_MEDIAN = {"negative_binomial": 10.0, "gamma": 3.0, "hurdle_gamma": 3.0}
ALPHA_MEDIAN |= {"weibull": 1.5, "zero_inflated_negative_binomial": 10.0}


class Hurdle(NamedTuple):
    chance: np.ndarray
    positive: object

    def logpdf(self, y):
        rest = np.log1p(-self.chance) + self.positive.logpdf(np.where(y == 0, 1.0, y))
        return np.where(y == 0, np.log(self.chance), rest)

    def cdf(self, y):
        return self.chance + (1 - self.chance) * self.positive.cdf(y)

    def rvs(self, size=None, random_state=None):
        values = self.positive.rvs(size=size, random_state=random_state)
        return values * (random_state.random(values.shape) > self.chance)


class Inflated(Hurdle):
    def pmf(self, y):
        return np.exp(self.logpmf(y))

    def logpmf(self, y):
        counted = np.log1p(-self.chance) + self.positive.logpmf(y)
        return np.where(y == 0, np.logaddexp(np.log(self.chance), counted), counted)


def law(family, eta, size=1, alpha=None, zero_prob=None, kappa=None):
    if family in INFLATED:
        return Inflated(zero_prob, law(family.removeprefix("zero_inflated_"), eta, size, alpha))
    if family == "beta":
        return stats.beta(kappa * special.expit(eta), kappa * special.expit(-eta))
    if family == "weibull":
        return stats.weibull_min(alpha, scale=np.exp(eta) / special.gamma(1 + 1 / alpha))
    if family in ("bernoulli", "binomial"):
        return stats.binom(np.asarray(size, int), special.expit(eta))
    mean = size * np.exp(eta)
    if family == "poisson":
        return stats.poisson(mean)
    if family == "negative_binomial":
        return stats.nbinom(alpha, alpha / (alpha + mean))
    positive = stats.gamma(alpha, scale=mean / alpha)
    return positive if family == "gamma" else Hurdle(zero_prob, positive)


def log_density(frozen, y):
    return frozen.logpmf(y) if hasattr(frozen, "pmf") else frozen.logpdf(y)


def sizes(family, n_rows, rng, most_trials=30):
    """Return each row's size, and the argument that passes it."""
    if family not in SIZE:
        return np.ones(n_rows), {}
    is_trials = SIZE[family] == "trials"
    size = rng.integers(1, most_trials + 1, n_rows) if is_trials else rng.uniform(0.5, 2, n_rows)
    return size, {SIZE[family]: size}


def simulated(family, n_rows, seed=0, **options):
    """Return y, X and the family's arguments: a drives the mean, b the moves, and c nothing."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=list("abc"))
    arguments = {"family": family}
    if family in SIZE:
        X["n"], arguments[SIZE[family]] = sizes(family, n_rows, rng)[0], "n"
    levels = {"bernoulli": [-2.5, 2.5], "binomial": [-1.5, 0.5], "beta": [-1.0, 1.0]}
    levels = levels.get(family, [0.3, 2.0])
    slope = 1.0 if family == "bernoulli" else 0.3
    options = {"mean_coef": {"intercept": levels, "a": slope}} | options
    y, _ = nhpg.simulate(
        X,
        transition_coef={"intercept": -3.0, "b": [1.5, -1.5]},
        random_seed=rng,
        **PARAMETERS.get(family, {}) | arguments | options,
    )
    return y, X, arguments
