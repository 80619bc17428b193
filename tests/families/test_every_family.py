"""Every family through every method, and with every option."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.stats.convergence import run_convergence_checks
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import run_steps, sample, short_search
from tests.families.laws import (
    CONTINUOUS,
    DERIVED,
    EVERY,
    FAMILIES,
    PARAMETERS,
    SIZE,
    law,
    log_density,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
N_FITTED = 200


@functools.cache
def fitted(family):
    y, X, arguments = simulated(family, 300)
    with pm.Model():
        hmm = nhpg.NHHMM("h", y[:N_FITTED], X[:N_FITTED], ar=1, **arguments)
        idata = sample(100, 40, chains=1, step=hmm.steps("paper"))
    return hmm, hmm.results(idata), y[N_FITTED:], X[N_FITTED:]


@pytest.mark.parametrize("family", EVERY)
def test_every_method(family, tmp_path):
    hmm, results, y, X = fitted(family)
    for name in PARAMETERS.get(family, {}):
        assert results.idata.posterior[f"h_{name}"].dims == ("chain", "draw", "h_state")
    assert "h_variance" not in results.idata.posterior
    assert "included" not in hmm.model.free_RVs[0].name
    assert family in repr(results)
    assert np.isfinite(results.summary()["mean"]).all()
    assert any("smallest" in name for name in results.diagnose().table.index)
    assert results.inclusion_probabilities().dropna().index.tolist() == ["a", "b", "c"]
    sampled = results.idata.sample_stats["h_log_likelihood"]
    np.testing.assert_allclose(results.log_likelihood().sum("time"), sampled)
    agree = results.most_likely_states() == results.state_probabilities().idxmax(axis=1)
    assert agree.mean() > 0.8
    assert len(results.state_probabilities(y=y, X=X)) == len(y)
    assert stats.kstest(results.residuals(), "norm").pvalue > 1e-3
    assert results.residuals(1).equals(results.residuals(1))
    assert results.residuals(1).equals(results.residuals(2)) == (family in CONTINUOUS)
    is_discrete = family not in (*CONTINUOUS, "hurdle_gamma")

    results.save(tmp_path / "fit.nc")
    loaded = nhpg.load(tmp_path / "fit.nc")
    forecast = results.rolling_forecast(y, X, random_seed=0)
    xr.testing.assert_identical(loaded.rolling_forecast(y, X, random_seed=0), forecast)
    # Later rows change nothing before them, such as the unit of the own lags.
    early = results.rolling_forecast(y[:10], X[:10], random_seed=0)
    xr.testing.assert_allclose(early["mixture_loc"], forecast["mixture_loc"][:, :, :10])
    paths = results.forecast(5, X[:5], random_seed=0)
    xr.testing.assert_allclose(paths["mixture_loc"][:, :, 0], forecast["mixture_loc"][:, :, 0])

    scores = nhpg.score(forecast, y, pointwise=True)
    named = {name: forecast[f"mixture_{name}"].values[0] for name in PARAMETERS.get(family, {})}
    size = X["n"].to_numpy()[:, None] if family in SIZE else 1
    terms = log_density(
        law(family, forecast["mixture_loc"].values[0], size, **named), y.values[:, None]
    )
    expected = special.logsumexp(terms, axis=(0, 2), b=forecast["mixture_weight"].values[0] / 100)
    np.testing.assert_allclose(scores["log_score"], -expected)
    assert (scores["mae"] % 1 == 0).all() == is_discrete
    halves = [forecast.isel(time=part) for part in (slice(40), slice(40, None))]
    xr.concat(halves, "time", combine_attrs="drop").to_netcdf(tmp_path / "f.nc", engine="h5netcdf")
    reopened = xr.load_dataset(tmp_path / "f.nc", engine="h5netcdf")
    assert not nhpg.compare_forecasts(reopened, forecast, y)["difference"].any()

    nhpg.plot_states(results), nhpg.plot_inclusion(results), nhpg.plot_transitions(results)
    median = nhpg.plot_forecast(forecast, y).lines[0]
    assert (median.get_drawstyle() == "steps-mid") == is_discrete
    assert median.get_label() == ("P(1)" if family == "bernoulli" else "median")
    label = nhpg.plot_predictive(forecast, y.index[:2], y).get_ylabel()
    assert ("probability" in label) == (family not in CONTINUOUS)
    bars = [bar.get_height() for bar in nhpg.plot_calibration(forecast, y, bins=4).patches]
    assert stats.chisquare(bars).pvalue > 1e-3
    plt.close("all")


@pytest.mark.parametrize("family", EVERY)
def test_pymcs_predictive_sampling(family):
    hmm, results, *_ = fitted(family)
    quietly = {"random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with hmm.model:
        prior = pm.sample_prior_predictive(20, **quietly).prior_predictive["h"]
        after = pm.sample_posterior_predictive(results.idata, progressbar=False, **quietly)
    assert (np.isfinite(prior) & (prior >= 0)).all()
    means = after.posterior_predictive["h"].mean("h_time")
    assert abs(means.mean() - results.idata.observed_data["h"].mean()) < 3 * means.std()


def hyperpriors():
    scale = pm.LogNormal("s", default_transform=None)
    return {"priors": nhpg.Priors(mean_scale=scale, mean_inclusion=0.3)}


OPTIONS = {
    "three_states": {"n_states": 3, "order": "mean"},
    "own_lags_and_gaps": {"ar": 2, "lag": 2},
    "shared": {"shared": ["intercept", "a"], "keep": ["a"]},
    "one_alpha": {"switching_variance": False},
    "by_variance": {"order": "variance"},
    "groups": {"groups": [40, 20], "initial_probs": [0.7, 0.3]},
    "hyperpriors": hyperpriors,
    "paper": {"priors": nhpg.Priors.paper()},
    "conjugate": {"priors": nhpg.Priors.conjugate()},
    "holmes_held": {},
    "restrict": {},
    "HHMM": {},
    "CSS": {},
    "BASAD": {},
}


@pytest.mark.filterwarnings("ignore:An own lag of y is missing", "ignore:The states' means")
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("family", [*FAMILIES, EVERY[-1]])
@short_search
def test_every_pair_works_or_is_refused_by_name(family, option):
    y, X, arguments = simulated(family, 70)
    y[[20, 58, 63]] = np.nan
    with pm.Model() as model:
        options = OPTIONS[option]() if callable(OPTIONS[option]) else OPTIONS[option]
        kind = getattr(nhpg.baselines, option, nhpg.NHHMM)
        declare = functools.partial(kind, "h", y[:60], X[:60], **arguments, **options)
        if option in ("one_alpha", "by_variance") and family not in PARAMETERS:
            with pytest.raises(ValueError, match=f"{next(iter(options))}=.*{family}"):
                declare()
            return
        # The search for a pivot takes most of the time, and the options do not bear on it.
        hmm = declare() if "order" in options else declare(order=None)
    if option == "restrict":
        hmm = hmm.restrict((["a"], ["b"]), model=(model := pm.Model()))
    steps = hmm.steps("holmes_held" if option == "holmes_held" else "paper", model=model)
    point = {
        v.name: v.owner.op.law.support_point for v in model.free_RVs if hasattr(v.owner.op, "law")
    }
    point = model.initial_point() if option == "BASAD" else point | {"s": np.array(0.5)}
    draws = run_steps(model, steps, 10, tune=5, point=point)
    if option == "BASAD":
        draws |= {f"h_{e}_included": draws[f"h_{e}_slab"].max(1) for e in ("mean", "transition")}
    dims = model.named_vars_to_dims
    variables = {n: (("chain", "draw", *dims[n]), v[None]) for n, v in draws.items() if n in dims}
    results = nhpg.Results(hmm._structure, nhpg.compat.make_trace(posterior=xr.Dataset(variables)))
    np.testing.assert_allclose(results.log_likelihood().sum("time")[0], draws["h_log_likelihood"])
    if option == "one_alpha":
        assert not np.ptp(draws["h_alpha"], axis=1).any()
    groups = 1 if option == "groups" else None
    forecast = results.rolling_forecast(y[60:], X[60:], groups=groups, random_seed=0)
    assert np.isfinite(nhpg.score(forecast, y[60:].to_numpy())).all()


@pytest.mark.parametrize("how", ["column", "values"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_backtest_gives_each_row_its_size(family, how):
    y, X, _ = simulated(family, 60)
    size = "n" if how == "column" else X["n"]
    forecast = nhpg.backtest(
        y,
        X if how == "column" else X.drop(columns="n"),
        start=50,
        refit_every=5,
        model_kwargs={"family": family, "n_states": 1},
        sample_kwargs={"draws": 20, "tune": 10, "chains": 1},
        progressbar=False,
        random_seed=0,
        **{SIZE[family]: size},
    )
    np.testing.assert_array_equal(forecast[SIZE[family]][0, 0], X["n"][50:])
    assert np.isfinite(nhpg.score(forecast, y)).all()


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [pytest.param(f, marks=[pytest.mark.study] * (f != "poisson")) for f in FAMILIES + DERIVED],
)
def test_default_fits_converge_select_and_are_calibrated(family):
    y, X, arguments = simulated(family, 1_900, seed=1)
    with pm.Model():
        results = nhpg.NHHMM("h", y[:900], X[:900], **arguments).results(sample(1_000, 1_000))
    assert results.diagnose().converged
    assert results.median_model() == (("a",), ("b",))
    draws = results.rolling_forecast(y[900:], X[900:], random_seed=0)["y"].values
    outcomes, share = y[900:].to_numpy(), np.random.default_rng(0).random(1_000)
    quantiles = ((draws < outcomes) + share * (draws == outcomes)).mean(axis=(0, 1))
    # The error of the fit adds about as much again as that of the 1,000 new rows.
    assert stats.kstest(quantiles, "uniform").statistic < stats.kstwo.isf(1e-3, 1_000 // 2)


def test_booleans_are_taken_as_they_are():
    y = np.arange(30) % 3 == 0
    fits = [
        nhpg.NHHMM("h", given, family="bernoulli", model=pm.Model())
        for given in (y, y * 1.0, pd.Series(y, dtype="boolean"), y.tolist())
    ]
    assert len({str(hmm._structure.fingerprint) for hmm in fits}) == 1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_pymc_warns_of_r_hat_though_an_indicator_is_constant():
    y, X, arguments = simulated("poisson", 200)
    with pm.Model() as model:
        hmm = nhpg.NHHMM("h", y, X, mean=["a"], transition=[], **arguments)
        idata = sample(120, 40, step=hmm.steps("paper"))
    assert (idata.posterior["h_mean_included"] == 1).all()
    idata.posterior["h_mean_coef"].values[0] += 1
    assert any("rhat" in w.message for w in run_convergence_checks(idata, model))
