import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from pymc_nhpg import compare_forecasts, score
from tests.results.handmade import make_data, make_results, make_structure

Y, X = make_data(16)


def ensemble(draws):
    """A forecast with nothing but draws, (draw, time)."""
    return xr.Dataset({"y": (("chain", "draw", "time"), np.asarray(draws, float)[None])})


@pytest.fixture(scope="module")
def forecast():
    results = make_results(
        make_structure(Y[:10], X[:10]), (2, 30), mean_coef=[[-2, 1, 0], [2, 0, 1]]
    )
    return results.rolling_forecast(Y[10:], X[10:], random_seed=0)


def test_scores_equal_their_definitions(forecast):
    draws, y = forecast["y"].values.reshape(60, 6), Y[10:].to_numpy()
    spread = np.abs(draws - draws[:, None]).mean(axis=(0, 1))
    density = stats.norm.pdf(y[:, None], forecast["mixture_loc"]) * forecast["state_probability"]
    edges = np.percentile(draws, [5, 25, 75, 95], axis=0)
    expected = {
        "crps": np.abs(draws - y).mean(axis=0) - spread / 2,
        "log_score": -np.log(density.sum("state").mean(("chain", "draw"))),
        "mae": np.abs(np.median(draws, axis=0) - y),
        "mse": (draws.mean(axis=0) - y) ** 2,
        "mafe": np.abs(draws - y).mean(axis=0),
        "msfe": ((draws - y) ** 2).mean(axis=0),
        "coverage_50": (edges[1] < y) & (y < edges[2]),
        "coverage_90": (edges[0] < y) & (y < edges[3]),
    }
    expected = pd.DataFrame(expected, index=Y.index[10:].rename("time"), dtype=float)
    pd.testing.assert_frame_equal(
        score(forecast, Y[10:], pointwise=True), expected, check_freq=False
    )
    assert_allclose(score(forecast, Y[10:]), expected.mean())


@pytest.mark.parametrize("nu", [np.inf, 3.0, 1e12])
def test_log_score_is_exact_far_in_the_tail(nu):
    results = make_results(make_structure(Y, n_states=1, nu=nu), mean_coef=1, variance=4)
    expected = -stats.t(nu, 1, 2).logpdf(201)
    assert score(results.forecast(), 201.0)["log_score"] == pytest.approx(expected)


def test_rows_are_matched_by_label(forecast):
    expected = score(forecast, Y[10:])
    for y in (Y, Y[::-1], Y.to_frame(), Y[10:].tolist(), Y.rename_axis("date").to_xarray()):
        assert score(forecast, y).equals(expected)
    assert score(forecast.transpose("time", ...), Y).equals(expected)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[9:15], "no row for the time 2001-04-30"),
        (Y[10:].reset_index(drop=True), "does not match"),
        (Y[10:].to_period(), "does not match"),
        (Y[10:].tz_localize("UTC"), "does not match"),
        (Y.to_numpy(), "16 values and the forecast has 6"),
        (pd.concat([Y, Y[-1:]]), "repeats 2001-04-30"),
        (Y * np.nan, "nothing to score"),
    ],
)
def test_a_mismatch_is_refused(forecast, y, message):
    with pytest.raises(ValueError, match=message):
        score(forecast, y)


def test_other_mistakes_are_refused(forecast):
    with pytest.raises(TypeError, match="must be the Dataset"):
        score(Y, forecast)
    with pytest.raises(ValueError, match="chain, draw and time"):
        score(forecast.isel(time=0), Y)
    with pytest.raises(ValueError, match="levels must lie between 0 and 1"):
        score(forecast, Y, levels=[90])
    with pytest.raises(ValueError, match="same rows"):
        compare_forecasts(forecast.isel(time=[0, 1]), forecast.isel(time=[1, 2]), Y)
    with pytest.raises(ValueError, match="at least two rows"):
        compare_forecasts(forecast.isel(time=[0]), forecast.isel(time=[0]), Y)


def test_missing_outcomes_are_left_out(forecast):
    y = Y.mask(Y.index == Y.index[10])
    assert score(forecast, y, pointwise=True).iloc[0].isna().all()
    assert_allclose(score(forecast, y), score(forecast.isel(time=slice(1, None)), Y))


def test_plain_draws_get_every_score_but_the_log_score():
    scores = score(ensemble([[0], [1], [5]]), [2.0], levels=[0.1, 0.975])
    assert_allclose(scores, [2 - 10 / 9, np.nan, 1, 0, 2, 14 / 3, 0, 1])
    assert list(scores.index[-2:]) == ["coverage_10", "coverage_97.5"]


def autoregression(rng, n_rows, rho):
    values = rng.normal(size=n_rows + 50)
    for t in range(1, len(values)):
        values[t] += rho * values[t - 1]
    return values[50:]


def test_comparison_equals_newey_west_in_statsmodels():
    errors = 20 + autoregression(np.random.default_rng(0), 200, 0.6)
    first, second = ensemble([errors]), ensemble([np.full(200, 21)])
    found = compare_forecasts(first, second, np.zeros(200), max_lag=7).loc["crps"]
    options = {"maxlags": 7, "use_correction": True}
    peer = sm.OLS(errors - 21, np.ones(200)).fit(cov_type="HAC", cov_kwds=options)
    assert_allclose(found, [errors.mean(), 21, peer.params[0], peer.bse[0]])


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_default_standard_error_allows_for_autocorrelation(rho):
    errors = 50 + autoregression(np.random.default_rng(1), 20_000, rho)
    table = compare_forecasts(ensemble([errors]), ensemble([0 * errors]), 0 * errors)
    assert table.loc["mae", "std_error"] == pytest.approx(1 / (1 - rho) / 20_000**0.5, rel=0.15)
