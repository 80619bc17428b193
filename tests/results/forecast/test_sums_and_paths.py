"""Cumulative forecasts, several paths a draw, and that neither looks ahead."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_nhpg as nhpg
from tests.results.forecast.made_up import assert_means_agree, tables, with_draws, with_random_draws

Y, X = tables()
y = Y["out"]


@pytest.mark.parametrize("paths", [1, 3])
def test_a_joint_forecast_sums_its_own_path(paths):
    results = with_random_draws(Y, ar=1, groups=[30, 30])
    plain, sums = (
        results.forecast(4, cumulative=flag, paths=paths, random_seed=0) for flag in (False, True)
    )
    assert sums["y"].shape == (2, 3 * paths, 8, 2)
    np.testing.assert_allclose(
        sums["y"], plain["y"].to_numpy().reshape(-1, 4, 2).cumsum(1).reshape(sums["y"].shape)
    )


def test_each_draws_paths_lie_side_by_side():
    values = {"mean_coef": 100.0 * np.arange(4)[:, None, None], "variance": 1.0}
    results = with_draws(y[:40], n_draws=4, values=values, n_states=1)
    for forecast in (results.forecast(2, paths=3), results.rolling_forecast(y[40:], paths=3)):
        assert ((forecast["y"][0].T / 100).round() == np.arange(4).repeat(3)).all()
        assert np.unique(forecast["y"]).size == forecast["y"].size


def test_the_sum_of_an_autoregression_has_its_normal_law():
    values = {"mean_coef": [0.0, 0.5], "variance": 1.0}
    results = with_draws(y[:50], n_draws=2000, values=values, n_states=1, ar=1)
    forecast = results.rolling_forecast(y[50:], horizon=3, cumulative=True, random_seed=0)
    law = stats.norm(0.875 * y[47:57], np.linalg.norm([1, 1.5, 1.75]))
    assert_means_agree(forecast["y"][0], law.mean())
    scores, sums = nhpg.score(forecast, y, pointwise=True), y.rolling(3).sum()[50:]
    np.testing.assert_allclose(np.exp(-scores["log_score"]), law.pdf(sums), atol=0.015)
    np.testing.assert_allclose(nhpg.quantiles(forecast, 0.2)[:, 0], law.ppf(0.2), atol=0.25)
    many = results.rolling_forecast(y[50:], horizon=3, cumulative=True, paths=50, random_seed=0)
    np.testing.assert_allclose(nhpg.quantiles(many, 0.2)[:, 0], law.ppf(0.2), atol=0.05)
    np.testing.assert_allclose(nhpg.plot_forecast(forecast, y).lines[-1].get_ydata(), sums)
    plt.close("all")


def test_the_states_of_a_sum_go_with_its_path():
    values = {"mean_coef": [[0.0], [10.0]], "variance": 1.0, "transition_coef": -30.0}
    with pytest.warns(nhpg.DataWarning, match="no group"):
        forecast = with_draws(y, n_draws=200, values=values, groups=[30, 30]).rolling_forecast(
            [0.0, 0.0], groups="new", horizon=2, cumulative=True, random_seed=0
        )
    np.testing.assert_allclose(nhpg.quantiles(forecast, [0.35, 0.65])[0], [0, 20], atol=2)


@pytest.mark.parametrize(
    ("family", "law"), [("poisson", stats.poisson(3)), ("bernoulli", stats.binom(3, 0.5))]
)
def test_sums_of_counts_are_scored_as_counts(family, law):
    counts = 1.0 * (y > -0.5)
    results = with_draws(
        counts[:50], n_draws=3000, values={"mean_coef": 0.0}, n_states=1, family=family
    )
    forecast = results.rolling_forecast(counts[50:], horizon=3, cumulative=True, random_seed=0)
    scores, sums = nhpg.score(forecast, counts, pointwise=True), counts.rolling(3).sum()[50:]
    np.testing.assert_allclose(np.exp(-scores["log_score"]), law.pmf(sums), atol=0.02)
    assert (nhpg.quantiles(forecast, [0.3, 0.95]) == law.ppf([0.3, 0.95])).all()
    tail = law.ppf(np.linspace(0.7, 1, 30001)[1::2]).mean()
    np.testing.assert_allclose(nhpg.expected_shortfall(forecast, 0.7), tail, rtol=0.04)


def test_outcomes_are_summed_within_groups_and_never_across_a_hole():
    index = pd.MultiIndex.from_product([["p", "q"], y.index[:30]], names=["id", "month"])
    panel = y.set_axis(index)
    early = index.get_level_values(1) < y.index[20]
    results = with_random_draws(panel[early], groups="id")
    forecast = results.rolling_forecast(panel[~early], horizon=3, cumulative=True)
    forecast["y"] = 0 * forecast["y"]
    sums = panel.groupby("id").rolling(3).sum().to_numpy()[~early]
    for outcomes in (panel, panel.sort_index(level=1)):
        np.testing.assert_allclose(nhpg.score(forecast, outcomes, pointwise=True)["mae"], abs(sums))
    with pytest.warns(nhpg.DataWarning, match="too late for the sums of 4 rows"):
        assert nhpg.score(forecast, panel[~early], pointwise=True)["mae"].isna().sum() == 4
    with pytest.raises(ValueError, match="lacks some row between"):
        nhpg.score(forecast.isel(time=slice(0, None, 2)), panel[::2])


@pytest.mark.filterwarnings("ignore:An own lag")
@pytest.mark.parametrize("paths", [1, 2])
@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (y, {"ar": [1, 4]}),
        (y, {"transition": "ar2 + month", "variance": "ar1 + recent_change"}),
        (Y, {"ar": 1, "transition": ["ar3_rate"], "mean": {"out": ["a"], "rate": ["month"]}}),
    ],
)
def test_no_later_row_changes_a_forecast(data, options, horizon, paths):
    results = with_random_draws(data[:40], X[:40], lag=3, known_ahead=["month"], **options)
    new, new_X = data[40:].copy(), X[40:].copy()
    new.iloc[[3, 9]] = np.nan
    given = {"horizon": horizon, "cumulative": True, "paths": paths, "random_seed": 0}
    before = results.rolling_forecast(new, new_X, **given)
    new.iloc[10:], new_X.iloc[10:, :2] = 3 * new.iloc[10:], 5.0
    new.iloc[10] = np.nan
    after = results.rolling_forecast(new, new_X, **given)
    unchanged = {"time": slice(10 + horizon)}
    xr.testing.assert_identical(before.isel(unchanged), after.isel(unchanged))
    assert not before["y"][:, :, -1].equals(after["y"][:, :, -1])


def test_a_pool_has_it_all(tmp_path):
    fits = {
        "one": with_random_draws(Y[:40], n_states=1, ar=1, shape=(1, 50)),
        "two": with_random_draws(Y[:40], ar=2, noise="student_t", shape=(1, 50)),
    }
    pool = nhpg.Comparison(pd.DataFrame({"weight": [0.3, 0.7], "note": ""}, list(fits)), fits)
    rolling = pool.rolling_forecast(Y[40:], paths=2)
    appended = pool.append(Y[40:59]).forecast()
    ours, theirs = (nhpg.quantiles(own.isel(time=[-1]), 0.1) for own in (rolling, appended))
    xr.testing.assert_allclose(ours, theirs)
    assert pool.apply(Y[45:])["two"].log_likelihood().sizes["time"] == 13
    sums = pool.rolling_forecast(Y[40:], horizon=2, cumulative=True, paths=2)
    sums.to_netcdf(tmp_path / "sums.nc", engine="h5netcdf")
    scores = nhpg.score(xr.load_dataset(tmp_path / "sums.nc"), Y)
    np.testing.assert_allclose(scores, nhpg.score(sums, Y), equal_nan=False)
    assert pool.impulse_responses(2)["candidate"].to_numpy().tolist() == ["one", "two", "two"]
    np.testing.assert_allclose(pool.variance_decomposition(2).sum("shock"), 1)

    given = {"out": [3.0], "rate": [0.0]}
    densities = [
        np.exp(-nhpg.score(fit.forecast(), np.array([[3.0, 0.0]]))["log_score"])
        for fit in fits.values()
    ]
    share = 0.3 * densities[0] / np.dot([0.3, 0.7], densities)
    found = pool.forecast(given=given, random_seed=0)["state_probability"].mean(("chain", "draw"))
    assert found[0, 0] == pytest.approx(share, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "error"),
    [({"paths": 0}, ValueError), ({"paths": 10**8}, ValueError), ({"cumulative": "no"}, TypeError)],
)
def test_what_is_refused(options, error):
    with pytest.raises(error, match=next(iter(options))):
        with_random_draws(y).forecast(5, **options)
