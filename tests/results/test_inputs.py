"""Panels, calendars and missing predictors, as they reach a fit's results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from pymc_nhpg import Results, score, simulate
from pymc_nhpg.compat import make_trace
from pymc_nhpg.data.time.label_matching import choose_rows
from pymc_nhpg.plots.time_axis import choose_group, positions
from pymc_nhpg.results.row_coordinates import row_labels
from tests.results.handmade import (
    make_data,
    make_posterior,
    make_results,
    make_structure,
    random_parameters,
)

MONTHS = pd.date_range("2010-01-01", periods=30, freq="MS")


def fit(y, X=None, n_draws=3, **options):
    structure = make_structure(y, X, **options)
    return make_results(structure, (1, n_draws), **random_parameters(structure, draws=(1, n_draws)))


def test_a_trace_that_numbers_rows_whose_text_is_now_read_still_opens():
    def reopen(labels, time):
        structure = make_structure(make_data(30, index=labels)[0], ar=1)
        posterior = make_posterior(structure).assign_coords(h_time=time)
        return Results(structure, make_trace(posterior=posterior)).state_probabilities().index

    text = MONTHS.strftime("%b-%y")
    assert reopen(text, np.arange(1, 30)).equals(text[1:])
    assert reopen(text, MONTHS[1:]).equals(text[1:])
    for labels, time in [(text, MONTHS[:-1]), (MONTHS, np.arange(1, 30))]:
        with pytest.raises(ValueError, match="other data"):
            reopen(labels, time)


def test_a_missing_predictor_at_the_end_is_refused_by_whatever_reads_it():
    y, X = make_data(14)
    complete = fit(y[:10], X[:10], lag=2)
    X.iloc[9, 1] = np.nan
    results = fit(y[:10], X[:10], lag=2)
    assert results.structure.fingerprint == complete.structure.fingerprint
    assert results.forecast(random_seed=0).identical(complete.forecast(random_seed=0))
    for call in (
        lambda: results.forecast(2),
        lambda: results.forecast(4, X[10:12]),
        lambda: results.rolling_forecast(y[10:], X[10:]),
        lambda: results.state_probabilities(y=y[10:], X=X[10:]),
    ):
        with pytest.raises(ValueError, match=r"'b' of X is missing \(NaN\) at 2000-10-31"):
            call()


def test_a_scenario_may_be_missing_only_where_it_drives_nothing():
    y, X = make_data(14)
    results = fit(y[:10], X[:10])
    expected = results.forecast(4, X[10:], random_seed=0)
    X.iloc[13] = np.nan
    assert results.forecast(4, X[10:], random_seed=0).identical(expected)
    X.iloc[12, 0] = np.nan
    with pytest.raises(ValueError, match=r"'a' of X is missing \(NaN\) at 2001-01-31"):
        results.forecast(4, X[10:])


def test_one_groups_gap_does_not_stop_anothers_forecast():
    y, X = (part.reset_index(drop=True) for part in make_data(20))
    expected = fit(y, X, groups=[10, 10]).forecast(groups=1, random_seed=0)
    X.loc[9, "a"] = np.nan
    results = fit(y, X, groups=[10, 10])
    assert results.forecast(groups=1, random_seed=0).identical(expected)
    with pytest.raises(ValueError, match=r"'a' of X is missing .* row 9 of group 0"):
        results.forecast()


def test_simulate_takes_lists_and_an_unread_gap():
    X = make_data(20)[1].reset_index(drop=True)
    options = {"mean_coef": {"a": 1}, "variance": 1, "random_seed": 0}
    expected = simulate(X, groups=[0] * 12 + [1] * 8, **options).y
    X.iloc[[11, 19]] = np.nan
    assert_array_equal(simulate([X[:12], X[12:]], **options).y, expected)
    with pytest.raises(ValueError, match=r"'a' of X is missing \(NaN\) at row 11"):
        simulate(X, **options)


def test_lists_of_sequences_are_forecast_and_scored():
    y, X = (part.to_numpy() for part in make_data(30))
    results = fit([y[:10], y[15:25]], [X[:10], X[15:25]])
    new_y, new_X = [y[10:15], y[25:28]], [X[10:15], X[25:28]]
    forecast = results.rolling_forecast(new_y, new_X, random_seed=0)
    stacked = np.concatenate(new_y), np.concatenate(new_X)
    assert forecast.identical(results.rolling_forecast(*stacked, groups=[5, 3], random_seed=0))
    assert score(forecast, new_y).equals(score(forecast, stacked[0]))
    assert list(results.forecast(3, [X[10:12], X[25:27]])["group"]) == [0, 0, 0, 1, 1, 1]


def test_groups_of_several_keys_are_forecast_stored_and_scored(tmp_path):
    keys = [("north", 1), ("north", 2)]
    y, X = (
        pd.concat({k: make_data(14, k[1])[i] for k in keys}, names=["site", "animal", "date"])
        for i in (0, 1)
    )
    early = np.tile(np.arange(14) < 10, 2)
    results = fit(y[early], X[early], groups=["site", "animal"])
    forecast = results.rolling_forecast(y[~early], X[~early])
    expected = score(forecast, y[~early].to_numpy())
    assert score(forecast, y).equals(expected)
    dated, labels = y.droplevel([0, 1]), y.index.droplevel(2)
    assert score(forecast, dated, groups=labels).equals(expected)
    assert results.forecast(groups=keys[1])["group"].values.tolist() == ["('north', 2)"]
    one = results.rolling_forecast(dated[-4:], X.droplevel([0, 1])[-4:], groups=keys[1])
    assert_array_equal(one["mixture_loc"], forecast["mixture_loc"][:, :, 4:])
    assert list(choose_group(row_labels(forecast), keys[1])[0]) == [False] * 4 + [True] * 4
    assert choose_group(results.state_probabilities().index, keys[1])[0].sum() == 9

    pytest.importorskip("h5netcdf")
    forecast.to_netcdf(tmp_path / "forecast.nc")
    assert score(xr.load_dataset(tmp_path / "forecast.nc"), y).equals(expected)


def test_a_short_group_takes_its_week_from_the_others():
    days = pd.bdate_range(end="2024-03-08", periods=20)
    y = make_data(23, index=days.append(days[-3:]))[0]
    forecast = fit(y, groups=[20, 3]).forecast()
    assert list(forecast["date"].to_series()) == [pd.Timestamp("2024-03-11")] * 2


@pytest.mark.parametrize("labels", [np.arange(30)[::-1], np.random.default_rng(0).permutation(30)])
def test_a_table_sorted_by_its_dates_is_forecast_scored_and_drawn(labels):
    y, X = make_data(30, index=labels)
    X["date"] = MONTHS
    results = fit(y.iloc[:20], X.iloc[:20], mean="a", transition="b")
    forecast = results.rolling_forecast(y.iloc[20:], X.iloc[20:])
    assert score(forecast, y).equals(score(forecast, y.to_numpy()[20:]))
    assert list(positions(row_labels(forecast))) == list(range(10))
    assert not results.forecast().indexes["time"].isin(labels[:20]).any()
    with pytest.raises(ValueError, match="overlap"):
        results.rolling_forecast(y.iloc[18:], X.iloc[18:])


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%b-%y"])
def test_forecasts_of_groups_are_scored_against_text_dates(layout):
    y = make_data(30, index=MONTHS.strftime(layout))[0]
    panel = pd.concat({"a": y, "b": -y}, names=["firm"])
    forecast = fit(panel[np.tile(np.arange(30) < 27, 2)], groups="firm").forecast(3)
    assert score(forecast, panel).equals(score(forecast, np.r_[y[27:], -y[27:]]))


@pytest.mark.parametrize(
    "labels",
    [MONTHS, MONTHS.tz_localize("Asia/Tokyo"), MONTHS.to_period("M"), MONTHS.strftime("%d/%m/%Y")],
)
@pytest.mark.parametrize(
    "rows",
    [
        MONTHS[12:24].astype(str),
        [*MONTHS[12:18], *MONTHS[18:24].strftime("%Y-%m")],
        MONTHS[12:24].strftime("%d.%m.%Y"),
        MONTHS[12:24].strftime("%b %y"),
        MONTHS[12:24].date,
        MONTHS[12:24].to_period("M"),
        [f"2011 Q{n}" for n in (1, 2, 3, 4)],
        "2011",
    ],
)
def test_rows_are_found_in_any_spelling(labels, rows):
    assert list(np.flatnonzero(choose_rows("rows", labels, rows))) == list(range(12, 24))


def test_rows_of_groups_are_found_and_absent_ones_named():
    labels = pd.MultiIndex.from_product([["a", "b"], MONTHS])
    chosen = choose_rows("rows", labels, [("b", "2010-03-01"), ("a", MONTHS[1])])
    assert list(np.flatnonzero(chosen)) == [1, 32]
    for absent in [("b", "2031-01-01"), ("c", MONTHS[0]), "soon", 3]:
        with pytest.raises(ValueError, match=r"rows holds .* does not fit"):
            choose_rows("rows", labels, [absent])
    with pytest.raises(ValueError, match="rows holds '2010-01-15'"):
        choose_rows("rows", MONTHS, ["2010-01-15"])


@pytest.mark.filterwarnings("ignore")
def test_loo_counts_rows_named_as_text():
    results = fit(make_data(30, index=MONTHS)[0], n_draws=100)
    assert results.loo([*MONTHS[3:10], *MONTHS[10:].astype(str)]).n_data_points == 27
