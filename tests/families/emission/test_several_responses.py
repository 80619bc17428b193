"""What users do with several responses: input, results, forecasts, scores, files and plots."""

import pickle

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import scoringrules
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, sample, short_search
from tests.families.emission.joint_models import (
    CASES,
    MIXED,
    declare,
    log_density,
    make_data,
    prior_draws,
)
from tests.results.handmade import make_results

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_nhpg.DataWarning", "ignore::pymc_nhpg.ConvergenceWarning"
)
Y, X = make_data(CASES["normal"]["family"], 40)


def build(y, X=None, **options):
    return nhpg.NHHMM("h", y, X, model=pm.Model(), **options)


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda y: y.to_dict("list"), lambda y: xr.DataArray(y, dims=["time", "r"]).T],
)
def test_any_table_holds_responses(convert):
    design = build(convert(Y), ar=2)._structure.design
    assert design.table.responses == ("a", "b", "c")
    assert_allclose(design.mean_matrix[0, 1:], Y.iloc[[1, 0]].to_numpy().ravel())


def test_unnamed_columns_and_lists_of_tables():
    assert build(Y.to_numpy())._structure.responses == ("y0", "y1", "y2")
    design = build([Y[:20], Y[20:][["c", "a", "b"]]])._structure.design
    assert design.starts.tolist() == [0, 20]
    assert_allclose(design.y, Y)


def test_a_table_of_one_column_is_one_series():
    table, series = build(Y[["a"]], X, family={"a": "normal"}), build(Y["a"], X)
    assert table._structure.fingerprint == series._structure.fingerprint
    assert table.model.named_vars_to_dims == series.model.named_vars_to_dims


def test_the_variables_have_the_designed_dimensions():
    dims = declare("mixed", ar=1)[0].model.named_vars_to_dims
    assert dims["h"] == ("h_time", "h_response")
    assert dims["h_mean_coef"] == ("h_state", "h_response", "h_mean_term")
    assert dims["h_mean_included"] == ("h_response", "h_mean_candidate")
    assert dims["h_alpha"] == ("h_state", "h_alpha_response")
    assert declare("mixed")[0].model.coords["h_variance_response"] == ("b", "d")
    dims = declare("normal")[0].model.named_vars_to_dims
    assert dims["h_variance"] == ("h_state", "h_response")
    assert dims["h_correlation"] == ("h_state", "h_response", "h_response_bis")


@pytest.mark.parametrize(
    ("y", "options", "said"),
    [
        (Y.assign(d=2 * Y["b"] + 1), {}, "'d' duplicates 'b'"),
        (Y.assign(d=Y["a"] - Y["c"]), {}, "'d' is a linear combination of 'a', 'c'"),
        (Y.assign(b=3.0), {}, "response 'b': y is constant"),
        (Y.assign(b=np.nan), {}, "response 'b': No row can be fitted"),
        (Y.assign(b="text"), {}, r"y\['b'\]"),
        (Y[["a", "b", "a"]], {}, "y has duplicate column names: 'a'"),
        (Y.to_numpy().T, {}, "Time runs down the rows"),
        (Y, {"family": {"a": "normal"}}, "family says nothing of 'b', 'c'"),
        (Y, {"family": {"A": "normal"}}, "Did you mean 'a'"),
        (Y["a"], {"family": dict.fromkeys("ab", "normal")}, "y is one series"),
        (Y, {"family": "poisson"}, "response 'a': y is .* at 2000-01-31"),
        (Y, {"family": {"a": "normal", "b": "t", "c": "t"}}, "covariance='diagonal'"),
        (Y, {"covariance": "none"}, "covariance must be 'full' or 'diagonal'"),
        (Y, {"exposure": 2}, "exposure means nothing"),
        (Y, {"priors": nhpg.Priors(nu=4)}, "nu is set"),
        (Y.abs().round(), {"family": "binomial", "trials": {"a": 9}}, "'b': .* needs trials="),
    ],
)
def test_bad_input_is_refused_by_name(y, options, said):
    with pytest.raises(ValueError, match=said):
        build(y, **options)


def test_basad_refuses_several_and_a_warning_names_its_response():
    with pytest.raises(ValueError, match="BASAD fits one response"):
        nhpg.baselines.BASAD("h", Y, X, model=pm.Model())
    with pytest.warns(nhpg.DataWarning, match="response 'b': y has a wild value"):
        build(Y.assign(b=Y["b"].mask(Y.index == Y.index[5], -9999)))


@pytest.fixture(scope="module")
@short_search
def mixed():
    y, X = make_data(MIXED, 70, gaps=((9, "b"), (20, "abcde"), (58, "d"), (64, "ab")))
    options = {"family": MIXED, "ar": 1, "trials": {"e": 4}, "exposure": {"a": "size"}}
    X["size"] = 1 + np.arange(70) % 2
    hmm = build(y[:60], X[:60], **options)
    return hmm, hmm.results(sample(60, 70, model=hmm.model)), y, X


def test_every_method(mixed, tmp_path):
    hmm, results, y, X = mixed
    reported = results.idata.sample_stats["h_log_likelihood"]
    assert_allclose(results.log_likelihood().sum("time"), reported)
    table = results.inclusion_probabilities()
    assert table["mean"].columns.tolist() == list(MIXED)
    assert table["transition"].notna().tolist() == [True, True, False]
    assert list(results.model_probabilities()["mean"][0]) == list(MIXED)
    assert "u in the mean of b" in results.diagnose().table.index
    assert "h_correlation[0, b, d]" in results.summary().index
    assert "responses   a, b, c, d, e" in repr(results)
    assert "transition" in results._repr_html_()
    residuals = results.residuals()
    assert (residuals.notna() == results.structure.design.counted).all(axis=None)
    assert abs(residuals.std() - 1).max() < 0.3
    assert results.state_probabilities(y=y[60:], X=X[60:]).shape == (10, 2)
    assert results.loo().n_data_points == results.structure.design.observed.sum()

    forecast = results.rolling_forecast(y[60:], X[60:], random_seed=1)
    assert forecast["y"].dims == ("chain", "draw", "time", "response")
    shuffled = results.rolling_forecast(y[60:].iloc[:, ::-1].assign(more=1), X[60:], random_seed=1)
    xr.testing.assert_identical(shuffled, forecast)
    early = results.rolling_forecast(y[60:66], X[60:66], random_seed=1)
    xr.testing.assert_equal(early, forecast.isel(time=slice(6)))
    with pytest.raises(ValueError, match="y lacks the response 'c'"):
        results.rolling_forecast(y[60:].drop(columns="c"), X[60:])

    results.save(tmp_path / "fit.nc")
    again = nhpg.load(tmp_path / "fit.nc").rolling_forecast(y[60:], X[60:], random_seed=1)
    xr.testing.assert_identical(again, forecast)
    forecast.to_netcdf(tmp_path / "forecast.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "forecast.nc", engine="h5netcdf") as reopened:
        assert_allclose(nhpg.score(reopened, y), nhpg.score(forecast, y))

    quickly = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
    thinned = results.idata.isel(draw=slice(3))
    replicates = pm.sample_posterior_predictive(thinned, hmm.model, **quickly).posterior_predictive
    assert replicates["h"].sel(h_response="e").max() <= 4


def test_plots_take_a_response(mixed):
    _, results, y, X = mixed
    forecast = results.rolling_forecast(y[60:], X[60:], random_seed=1)
    panels = nhpg.plot_states(results).figure.axes
    assert [panel.get_ylabel() for panel in panels] == [*MIXED, "P(stay)"]
    [line] = nhpg.plot_states(results, response="d").lines
    assert_allclose(line.get_ydata(), y["d"][1:60])
    assert len(nhpg.plot_inclusion(results).containers) == 6
    assert len(nhpg.plot_inclusion(results, response="b").containers) == 2
    assert nhpg.plot_transitions(results).get_xlabel() in X
    assert_allclose(
        nhpg.plot_forecast(forecast, y, response="c").lines[-1].get_ydata()[-10:], y["c"][60:]
    )
    assert "probability" in nhpg.plot_predictive(forecast, y=y, response="a").get_ylabel()
    assert (
        sum(
            bar.get_height()
            for bar in nhpg.plot_calibration(forecast, y["b"], response="b").patches
        )
        == 9
    )
    with pytest.raises(ValueError, match="Name one in response="):
        nhpg.plot_forecast(forecast)
    plt.close("all")


def one_draw(case, size, n_rows=30, **options):
    """Return one set of parameters as many draws, and the data."""
    priors = nhpg.Priors(variance_shape=4, variance_scale=2)
    hmm, y, X = declare(case, n_rows, priors=priors, select=False, **options)
    [point] = prior_draws(hmm, 1, seed=3)
    values = {name.removeprefix("h_"): value for name, value in point.items()}
    return make_results(hmm._structure, (1, size), **values), point, y, X


@pytest.mark.parametrize("case", CASES)
def test_the_joint_log_score_is_the_one_step_likelihood(case):
    results, point, _, _ = one_draw(case, 300, ar=1)
    family = CASES[case]["family"]
    y, X = make_data(family, 36, seed=1, gaps=((35, "b"),))
    forecast = results.rolling_forecast(y[30:], X[30:], random_seed=0)
    scores, first = nhpg.score(forecast, y, pointwise=True), forecast.isel(chain=0, draw=0)
    for t, row in enumerate(y[30:].to_numpy()):
        loc, full = first["mixture_loc"].values[t], case != "diagonal"
        terms = [log_density(family, row, loc[k], point, k, full) for k in range(2)]
        expected = -np.log(first["mixture_weight"].values[t] @ np.exp(terms))
        assert scores["log_score"].iloc[t] == pytest.approx(expected)
        seen = ~np.isnan(row)
        exact = scoringrules.es_ensemble(row[seen], forecast["y"].values[0, :, t][:, seen])
        assert scores["energy_score"].iloc[t] == pytest.approx(exact, rel=0.03)
    alone = nhpg.score(forecast, y, response="a")
    pd.testing.assert_series_equal(alone, nhpg.score(forecast.sel(response="a"), y["a"]))
    assert np.isfinite(alone).all()
    assert (nhpg.compare_forecasts(forecast, forecast, y)["difference"] == 0).all()
    rival = (
        forecast.sel(response="a").drop_vars("response").drop_dims("response_bis", errors="ignore")
    )
    assert (nhpg.compare_forecasts(rival, forecast, y, response="a")["first"] == alone[:6]).all()
    with pytest.raises(ValueError, match="y is one series"):
        nhpg.score(forecast, y["a"])


@pytest.mark.parametrize("case", ["normal", "student_t"])
def test_the_responses_that_a_last_row_has_inform_the_one_that_it_lacks(case):
    results, point, y, _ = one_draw(case, 4_000, gaps=((29, "b"),), n_states=1, ar=1, mean=[])
    coef, sd = point["h_mean_coef"][0], np.sqrt(point["h_variance"][0])
    covariance, seen = point["h_correlation"][0] * np.outer(sd, sd), [0, 2]
    mean, last = coef @ np.r_[1, y.iloc[-2]], y.iloc[-1].to_numpy().copy()
    errors, inner = (last - mean)[seen], covariance[np.ix_(seen, seen)]
    pull = np.linalg.solve(inner, covariance[seen, 1])
    last[1], variance = mean[1] + pull @ errors, covariance[1, 1] - pull @ covariance[seen, 1]
    if nu := point.get("h_nu"):
        variance *= (nu + errors @ np.linalg.solve(inner, errors)) / nu
    forecast = results.forecast(random_seed=0)
    surprise = (forecast["mixture_loc"].values[0, :, 0, 0] - coef @ np.r_[1, last]) / coef[:, 2]
    assert_mean(
        np.c_[surprise, surprise**2] / np.sqrt(variance) ** np.repeat([1, 2], 3),
        np.repeat([0, 1], 3),
        resolves=0.1,
    )
    noise = (forecast["y"] - forecast["mixture_loc"].sel(state=0)).values[0, :, 0]
    square = np.einsum("dr,rs,ds->d", noise, np.linalg.inv(covariance), noise)
    assert stats.kstest(square / 3, stats.f(3, nu or 1e9).cdf).pvalue > 1e-3


@short_search
@pytest.mark.slow
def test_restricting_gives_each_response_its_own_columns(tmp_path):
    hmm = build(Y, X).restrict(({"a": ["u"], "c": ["u", "v"]}, ["v"]), model=pm.Model())
    results = hmm.results(sample(20, 70, model=hmm.model))
    used = (results.idata.posterior["h_mean_coef"] != 0).any(["chain", "draw", "h_state"])
    assert used.values.tolist() == [[1, 1, 0], [1, 0, 0], [1, 1, 1]]
    results.save(tmp_path / "fit.nc")
    expected = {"a": ("u",), "b": (), "c": ("u", "v")}, ("v",)
    assert nhpg.load(tmp_path / "fit.nc").median_model() == expected


@short_search
@pytest.mark.slow
def test_a_backtest_with_groups_and_sizes():
    y, X = make_data({"a": "poisson", "b": "normal", "c": "normal"}, 30)
    y, X = (
        pd.concat({"north": part, "south": part[::-1].set_axis(part.index)}, names=["shop", "day"])
        for part in (y, X)
    )
    options = {"start": "2002-01-31", "refit_every": 3, "groups": "shop", "progressbar": False}
    forecast = nhpg.backtest(
        y,
        X,
        exposure=np.linspace(1, 2, 60),
        model_kwargs={"family": {"a": "poisson", "b": "normal", "c": "normal"}, "ar": 1},
        sample_kwargs={"draws": 10, "tune": 5, "chains": 1},
        scheme="paper",
        **options,
    )
    assert forecast["y"].shape == (1, 10, 12, 3)
    assert_allclose(forecast["exposure"].sel(response="a")[0, 0, -1], 2)
    assert np.isfinite(nhpg.score(forecast, y)).all()


@short_search
def test_hyperpriors_and_pickled_steps():
    with pm.Model() as model:
        hyper = {"mean_inclusion": pm.Beta("p", 2, 2), "nu": pm.Gamma("tails", 8, 1)}
        priors = nhpg.Priors(variance_scale=pm.Gamma("b", 4, 4), **hyper)
        hmm = nhpg.NHHMM("h", Y, X, noise="student_t", priors=priors)
    steps = hmm.steps()
    first = run_steps(model, steps, 5)
    second = run_steps(model, pickle.loads(cloudpickle.dumps(steps)), 5)
    assert (first["h_correlation"] == second["h_correlation"]).all()
    start = model.initial_point() | {"h_correlation": np.full((2, 3, 3), 1.0)}
    with pytest.raises(ValueError, match="positive definite"):
        run_steps(model, steps, 1, point=start)


def test_simulate_takes_the_shapes_of_the_trace():
    coef = np.zeros((1, 2, 3))
    coef[0, 1, 1], correlation = 0.5, [[1, -0.6], [-0.6, 1]]
    y, _ = nhpg.simulate(
        n_rows=4_000,
        mean_coef=coef,
        ar=1,
        variance=[[1, 4]],
        correlation=correlation,
        random_seed=0,
    )
    errors = np.c_[y["y0"], y["y1"] - 0.5 * y["y0"].shift()][1:]
    assert_mean(np.c_[errors**2, errors.prod(axis=1)], [1, 4, -1.2], resolves=0.15)
    with pytest.raises(ValueError, match="variance must be positive, in a shape"):
        nhpg.simulate(n_rows=9, mean_coef=coef, ar=1, variance=[1, 4])
    with pytest.raises(ValueError, match="correlation must be symmetric and positive definite"):
        nhpg.simulate(n_rows=9, mean_coef=coef, ar=1, variance=1, correlation=1.5)
