"""Everything that users know beforehand, with every family and every way of reading a fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.families.family import FAMILIES
from tests.chains import short_search
from tests.model.known_models import data, declare, fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

OTHERS = {
    **{name: {"family": name} for name in FAMILIES},
    "responses": {"family": {"a": "normal", "b": "normal", "c": "poisson"}},
    "mixed": {"family": {"a": "von_mises", "b": "categorical", "c": "poisson"}, "ar": 0},
    "first state": {"groups": [41, 40], "initial": "w", "moves": None},
    "groups": {"groups": [41, 40], "shared": ["day"], "switching_variance": False},
    "garch": {"volatility": "gjr", "variance": ["x"], "transition": "day + recent_level"},
    "three states": {"n_states": 3},
    "effects": {"mean": "day + I(x**2) + s(w)", "transition": "day + log(w) + s(x)"},
    "durations": {"transition": "time_in_state + log(w) + s(x)", "family": "gamma", "priors": None},
    "deviation": {"ar_form": "deviation", "transition": "time_in_state + day", "max_duration": 5},
    "BASAD": {"kind": nhpg.baselines.BASAD, "n_states": 3, "priors": None},
}
QUICK = {"normal", "binomial", "categorical", "responses", "groups", "effects"}
OTHERS["von_mises"]["ar"] = 0


def outcome(y, family):
    if family == OTHERS["mixed"]["family"]:
        return pd.DataFrame({name: outcome(y, own) for name, own in family.items()})
    if isinstance(family, dict):
        noise = np.random.default_rng(1).normal(size=90)
        return pd.DataFrame({"a": y, "b": noise - y / 2, "c": outcome(y, "poisson")})
    positive = np.exp(y / 4)
    return {
        "bernoulli": 1.0 * (y > 1),
        "binomial": np.floor(positive).clip(0, 12),
        "poisson": np.floor(positive),
        "negative_binomial": np.floor(positive),
        "zero_inflated_poisson": np.floor(positive),
        "zero_inflated_negative_binomial": np.floor(positive),
        "categorical": np.floor(positive).clip(0, 2),
        "von_mises": 2 * np.arctan(y),
        "beta": positive / (1 + positive),
        "weibull": positive,
        "gamma": positive,
        "hurdle_gamma": positive * (y > 0),
    }.get(family, y)


@pytest.mark.parametrize(
    "other", [pytest.param(o, marks=[pytest.mark.slow] * (o not in QUICK)) for o in OTHERS]
)
@short_search
def test_knowledge_works_with(other, tmp_path):
    y, X, states = data()
    options = {"trials": 12} if other == "binomial" else {}
    y, known = outcome(y, OTHERS[other].get("family")), states.where(np.arange(90) % 20 == 5)[:81]
    size = 4 + y.size // 90
    cov = np.eye(size) + 0.2 * (other != "groups")
    options |= {"mean": "day + I(x**2)", "transition": "day + log(w)", "ar": 1, "moves": "forward"}
    options |= {"priors": nhpg.Priors(mean_cov=cov, transition_cov=np.eye(4) + 0.3)}
    if other == "garch":
        options["priors"] = nhpg.Priors(mean_cov=cov)
    if other in ("categorical", "von_mises", "mixed"):  # their means take no covariance
        options["priors"] = nhpg.Priors(transition_cov=np.eye(4) + 0.3)
    if other == "groups":
        known = known.where(known == 0)
    hmm = declare(y[:81], X[:81], known_states=known, **options | OTHERS[other])
    results = fit(hmm, 12, 8, "auto")

    path = results.most_likely_states().to_numpy()
    assert hmm._structure.is_possible(path).all()
    assert all(
        hmm._structure.is_possible(own).all() for own in results.sample_states(0).to_numpy()[0]
    )
    assert all(
        hmm._structure.is_possible(own).all()
        for own in results.idata.posterior["h_states"].to_numpy()[0]
    )
    for values in (
        results.log_likelihood(),
        results.residuals()[hmm._structure.design.observed],
        results.stationary_probabilities(),
    ):
        assert np.isfinite(np.asarray(values)).all()
    assert len(results.diagnose().table)
    assert "I(x**2)" in results.inclusion_probabilities().index
    assert np.nanmin(results.inclusion_bayes_factors().loc["I(x**2)"]) > 0
    assert results.state_summary()["share"].sum() == pytest.approx(1)
    assert np.isfinite(results.marginal_effects()["effect"].iloc[0])

    new = {"y": y[81:], "X": X[81:]} | ({"groups": 1} if "groups" in OTHERS[other] else {})
    assert len(results.most_likely_states(**new)) == 9
    forecast = results.rolling_forecast(**new, random_seed=0)
    assert np.isfinite(nhpg.score(forecast, y[81:])).all()
    ahead = results.forecast(3, X[81:83], groups=new.get("groups"), random_seed=0)
    assert (ahead["states"].diff("time") >= 0).all() or other == "first state"
    results.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        nhpg.load(tmp_path / "fit.nc").rolling_forecast(**new, random_seed=0), forecast
    )

    summed = {"horizon": 2, "conditional": True, "cumulative": True, "paths": 2}
    if other in ("categorical", "von_mises", "mixed"):
        with pytest.raises(ValueError, match="no order"):
            nhpg.expected_shortfall(forecast.isel(time=[0]), [0.1, 0.9])
    else:
        assert np.isfinite(nhpg.expected_shortfall(forecast.isel(time=[0]), [0.1, 0.9])).all()
        assert np.isfinite(nhpg.quantiles(results.rolling_forecast(**new, **summed), 0.9)).all()
    pd.testing.assert_series_equal(
        results.append(**new).most_likely_states()[-9:], results.most_likely_states(**new)
    )

    if other in ("normal", "responses"):
        ticks = nhpg.plot_stationary(results, "day").get_xticklabels()
        assert [tick.get_text() for tick in ticks] == ["Mon", "Tue", "Wed"]
        assert nhpg.plot_transitions(results, "log(w)").get_xlabel() == "w"
        assert "I(x**2)" in [
            tick.get_text() for tick in nhpg.plot_inclusion(results).get_yticklabels()
        ]
        nhpg.plot_states(results)
        plt.close("all")
    if other == "normal":
        replicates = pm.sample_posterior_predictive(results.idata, hmm.model, progressbar=False)
        assert (np.isfinite(replicates.posterior_predictive["h"]) == (np.arange(81) > 0)).all()
