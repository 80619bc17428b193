"""Small models with an offset or with the states summed out, and data that suit them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.families.family_arguments import BUILT_IN

FAMILIES = [kind.name for kind in BUILT_IN]
TOBIT = nhpg.Family(
    "tobit",
    lambda mu, sigma: pm.Censored.dist(pm.Normal.dist(mu, sigma), lower=0, upper=None),
    priors={"sigma": pm.LogNormal.dist(0, 0.5)},
)
FIXED = {"mean_scale": [[0.0], [1.0]], "mean_loc": 0.3, "transition_scale": [[1.0], [0.0]]}
OPTIONS = {
    **{family: {"family": family} for family in FAMILIES},
    "lags": {"ar": 2, "shared": ["ar2"], "noise": "student_t", "variance": ["v"]},
    "garch": {"volatility": "gjr", "noise": "student_t", "variance": ["v"], "shared": ["u"]},
    "common": {"shared": ["intercept"], "switching_variance": False},
    "knowledge": {"n_states": 3, "moves": ["0->1", "1->0", "1->2", "2->0"], "known": True},
    "one state": {"n_states": 1, "ar": 1},
    "correlated": {"family": ["student_t"] * 3, "shared": ["u"]},
    "mixed": {"family": ["normal", "hurdle_gamma", "normal"], "switching_variance": False},
    "tobit": {"family": [TOBIT]},
    "track": {"family": ["von_mises", "categorical", "gamma"]},
    "first state": {"n_states": 3, "initial": ["u"], "known": True},
    "stationary": {"n_states": 3, "initial_probs": "stationary"},
    "fixed": {"family": "poisson", "priors": nhpg.Priors(**FIXED)},
}
# 'tobit' and 'track' compose as these do, so CI leaves them out.
REPEATED = FAMILIES[8:]


def cases(quick=(), studies=REPEATED):
    """Return the options as parameters of a test: slow ones, but for those named."""
    slow, study = pytest.mark.slow, pytest.mark.study
    return [
        pytest.param(c, marks=[slow] * (c not in quick) + [study] * (c in studies)) for c in OPTIONS
    ]


def draw_response(family, eta, rng):
    mean, chance = np.exp(eta), 1 / (1 + np.exp(-2 * eta))
    return {
        "normal": lambda: eta + 0.4 * rng.normal(size=eta.size),
        "student_t": lambda: eta + 0.4 * rng.standard_t(5, eta.size),
        "bernoulli": lambda: rng.binomial(1, chance),
        "binomial": lambda: rng.binomial(8, chance),
        "poisson": lambda: rng.poisson(4 * mean),
        "negative_binomial": lambda: rng.poisson(mean * rng.gamma(8, 0.5, eta.size)),
        "gamma": lambda: mean * rng.gamma(6, 1 / 6, eta.size),
        "hurdle_gamma": lambda: mean * rng.gamma(6, 1 / 6, eta.size) * (rng.random(eta.size) > 0.2),
        "categorical": lambda: np.r_[0, 1, 2, rng.binomial(2, chance[3:])],
        "von_mises": lambda: rng.vonmises(eta + 2, 6),
        "beta": lambda: rng.beta(20 / (1 + 1 / mean), 20 / (1 + mean)),
        "weibull": lambda: mean * rng.weibull(3, eta.size),
        "zero_inflated_poisson": lambda: rng.poisson(4 * mean) * (rng.random(eta.size) > 0.2),
        "zero_inflated_negative_binomial": lambda: (
            rng.poisson(mean * rng.gamma(8, 0.5, eta.size)) * (rng.random(eta.size) > 0.2)
        ),
        TOBIT: lambda: np.maximum(eta + 1.2 + 0.4 * rng.normal(size=eta.size), 0),
    }[family]().astype(float)


def declare(case, n_rows, *, learned=False, by_state=True, **more):
    """Return an HMM with two groups, a missing value, and offsets in both equations.

    With ``learned``, the offsets are multiplied by the variable ``b``.
    """
    options, rng = dict(OPTIONS[case]), np.random.default_rng(0)
    families, n_states = np.atleast_1d(options.pop("family", "normal")), options.get("n_states", 2)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["u", "v", "w"])
    path = np.arange(n_rows) // max(n_rows // 12, 2) % n_states
    eta = 2.0 * path - 1 + 0.3 * X["u"].to_numpy() + 0.3 * X["w"].to_numpy()
    y = pd.DataFrame({f"y{r}": draw_response(own, eta, rng) for r, own in enumerate(families)})
    y.iloc[3, 0] = np.nan
    if "noise" not in options:
        options["family"] = dict(zip(y, families.tolist(), strict=True))
    if options.pop("known", False):
        options["known_states"] = np.where(np.arange(n_rows) % 5 == 2, path, np.nan)
    options |= {"trials": 8} if "binomial" in families else {}
    options |= {"groups": [n_rows // 2 + 1, n_rows - n_rows // 2 - 1], "select": False, "lag": 0}
    w = X.pop("w").to_numpy()
    with pm.Model():
        b = pm.Normal("b", 0.3, 0.3) if learned else 0.3
        levels = [3 if own == "categorical" else 1 for own in families]
        by_level = np.linspace(0.5, 1, sum(levels)) * np.ones((n_states, 1)) * w[:, None, None]
        if not by_state:
            by_level = by_level[:, 0]
        offset = {
            "mean": b * (by_level if 3 in levels else w),
            "transition": b * w if n_states > 1 else None,
        }
        options |= {"mean": ["u"], "transition": ["v"], "offset": offset}
        return nhpg.NHHMM("h", y, X, **options | more)


def two_regimes(n_rows=200, seed=0, gap=3.0):
    """Return a series, its predictors, and its states. Only ``x`` is in the mean."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["x", "z"])
    y, states = nhpg.simulate(
        X,
        lag=0,
        mean_coef={"intercept": [0, gap], "x": 0.5},
        variance=[0.5, 1.0],
        transition_coef={"intercept": -2.5},
        random_seed=seed,
    )
    return y, X, states
