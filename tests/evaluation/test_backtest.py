import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.results.row_coordinates import row_labels

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")

DATES = pd.date_range("2000-01-01", periods=72, freq="MS")
QUICK = {"draws": 20, "tune": 20, "chains": 1}


def run(y, X=None, **options):
    defaults = {
        "start": "2005-01",
        "refit_every": 6,
        "model_kwargs": {"ar": 1},
        "sample_kwargs": QUICK,
        "random_seed": 1,
        "progressbar": False,
    }
    return nhpg.backtest(y, X, **defaults | options)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(72, 2)), DATES, ["a", "b"])
    y = 3.0 * (np.arange(72) // 9 % 2) + X["a"].shift(fill_value=0) + rng.normal(0, 0.5, 72)
    return y, X


@pytest.fixture(scope="module")
def serial(data):
    return run(*data)


def test_one_forecast_covers_all_rows_from_start(data, serial):
    assert serial.get_index("time").equals(DATES[60:])
    np.testing.assert_array_equal(serial["origin"], DATES[59:-1])
    np.testing.assert_array_equal(serial["window"], [0] * 6 + [1] * 6)
    assert serial["y"].shape == (1, 20, 12)
    assert serial.attrs["failed_windows"] == ""
    assert nhpg.score(serial, data[0])["mse"] < data[0].var()


def test_the_scheme_chooses_the_steps(data):
    def reported(scheme):
        names = set()

        def note(trace, draw):
            names.update(*draw.stats)

        run(*data, refit_every=12, scheme=scheme, sample_kwargs=QUICK | {"callback": note})
        return names

    assert "backtest_jump_accept" in reported("auto") - reported("paper")


@pytest.mark.slow
def test_a_process_pool_gives_the_same(data, serial):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(run(*data, executor=pool), serial)


def test_threads_give_the_same(data, serial):
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(run(*data, executor=pool), serial)


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_dask_cluster_gives_the_same(data, serial, processes):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        xr.testing.assert_identical(run(*data, executor=client.get_executor()), serial)


def test_later_rows_change_no_earlier_forecast(data, serial):
    y, X = (part.copy() for part in data)
    y.iloc[63:] += 100
    X.iloc[63:] *= -7
    changed = run(y.iloc[:-1], X.iloc[:-1])
    xr.testing.assert_identical(changed.isel(time=slice(4)), serial.isel(time=slice(4)))
    assert (changed["y"].isel(time=4) != serial["y"].isel(time=4)).all()


def test_no_fit_sees_past_the_origin_of_a_longer_horizon(data):
    y = data[0].iloc[:63]
    first, second = (run(y + 50 * (y.index >= DATES[row]), horizon=3) for row in (58, 71))
    np.testing.assert_array_equal(first["origin"], DATES[57:60])
    xr.testing.assert_identical(first.isel(time=[0]), second.isel(time=[0]))
    assert (first["y"].isel(time=1) != second["y"].isel(time=1)).all()


def test_sliding_windows_match_the_closed_form_of_a_one_state_model():
    y = pd.Series(np.random.default_rng(2).normal(size=40) + np.arange(40) / 2)
    forecast = run(
        y,
        start=30,
        refit_every=5,
        window=8,
        model_kwargs={"n_states": 1, "priors": nhpg.Priors.paper()},
        sample_kwargs={"draws": 1500, "tune": 10, "chains": 1},
    )
    for begin in (30, 35):
        seen = y[begin - 8 : begin].to_numpy()
        precision, shape = 8 + 1 / 100, 0.1 + 8 / 2
        centre = seen.sum() / precision
        scale = 0.1 + (seen @ seen - precision * centre**2) / 2
        exact = stats.t(2 * shape, centre, np.sqrt(scale / shape * (1 + 1 / precision)))
        assert stats.kstest(forecast["y"].sel(time=begin + 4)[0], exact.cdf).pvalue > 0.001


def test_a_failing_window_is_named_and_the_others_are_kept(data):
    y = data[0].copy()
    y["2004"] = 0.0
    with pytest.warns(RuntimeWarning, match="1 of 2 windows failed") as seen:
        forecast = run(y, window=12)
    report = "2005-01-01 to 2005-06-01 (fitted on 2004-01-01 to 2004-12-01): ValueError: y is const"
    assert report in str(seen.pop(RuntimeWarning).message)
    assert report in forecast.attrs["failed_windows"]
    assert forecast.get_index("time").equals(DATES[66:])
    with pytest.raises(RuntimeError, match=r"2005-01-01 to 2005-12-01.*y is constant"):
        run(y, window=12, refit_every=12)


@pytest.mark.parametrize("after", [45, 75], ids=["while tuning", "while drawing"])
def test_ctrl_c_keeps_the_finished_windows(data, serial, after):
    calls = iter(range(1000))

    def interrupt(**_):
        if next(calls) == after:
            raise KeyboardInterrupt

    with pytest.warns(RuntimeWarning, match="2005-07-01 to 2005-12-01.*KeyboardInterrupt"):
        forecast = run(*data, sample_kwargs=QUICK | {"callback": interrupt})
    xr.testing.assert_equal(forecast, serial.isel(time=slice(6)))


def test_groups_share_a_calendar_and_may_begin_or_end_at_any_time(data):
    spans = {"old": slice(0, 40), "all": slice(0, 72), "late": slice(63, 70), "ends": slice(9, 62)}
    y, X = (pd.concat({g: part.iloc[s] for g, s in spans.items()}, names=["firm"]) for part in data)
    forecast = run(y, X, groups="firm")
    wanted = (y.index.get_level_values(1) >= "2005") & (y.index != ("late", DATES[63]))
    np.testing.assert_array_equal(forecast["time"], np.flatnonzero(wanted))
    assert list(nhpg.score(forecast, y, pointwise=True).index) == list(y.index[wanted])


def test_a_sorted_table_of_groups_is_backtested_by_its_dates(data):
    table = data[1].assign(y=data[0], date=DATES[:36].append(DATES[:36]), site="north")
    table = table.assign(animal=np.repeat([1, 2], 36)).set_axis(np.arange(72)[::-1])
    table.loc[[36, 0], "a"] = np.nan
    options = {"mean": "a", "transition": [], "n_states": 1}
    keys = ["site", "animal"]
    forecast = run(table["y"], table, groups=keys, start="2002-10", model_kwargs=options)
    assert list(forecast["date"]) == [38, 37, 36, 2, 1, 0]
    assert list(forecast["origin"]) == [39, 38, 37, 3, 2, 1]
    assert list(forecast["group"].values) == ["('north', 1)"] * 3 + ["('north', 2)"] * 3
    outcomes = table["y"][[38, 37, 36, 2, 1, 0]].to_numpy()
    assert nhpg.score(forecast, table["y"]).equals(nhpg.score(forecast, outcomes))


def test_a_list_of_sequences_is_backtested_from_each_ones_start(data):
    y = [data[0].to_numpy()[:38], data[0].to_numpy()[38:]]
    forecast = run(y, start=32, model_kwargs={"n_states": 1})
    assert list(forecast["group"]) == [0] * 6 + [1] * 2
    assert nhpg.score(forecast, y).equals(nhpg.score(forecast, np.r_[y[0][32:], y[1][32:]]))


@pytest.mark.slow
def test_a_function_may_declare_hyperpriors_and_progress_is_shown(data, capsys):
    def options():
        return {"priors": nhpg.Priors(mean_inclusion=pm.Beta("share", 2, 2))}

    y, X = (part.to_period("M") for part in data)
    with pm.Model() as outer:
        forecast = run(y, X, refit_every=12, model_kwargs=options, progressbar=True)
    assert not outer.named_vars
    assert forecast.get_index("time").equals(y.index[60:])
    assert "1/1" in capsys.readouterr().err


def test_windows_whose_chains_disagree_are_named():
    # Until 2005 a and b are one, and adding or removing a term cannot swap them.
    rng = np.random.default_rng(1)
    a = rng.normal(size=72)
    X = pd.DataFrame({"a": a, "b": a + (DATES >= "2005") * rng.normal(size=72)}, DATES)
    y = X["a"].shift(fill_value=0) + rng.normal(0, 0.01, 72)
    priors = nhpg.Priors(mean_inclusion=1e-9)
    starts = [{"backtest_mean_included": included} for included in ([1, 0], [0, 1])]
    with pytest.warns(nhpg.ConvergenceWarning, match="1 of 2 windows:\n  2005-01-01 to") as seen:
        forecast = run(
            y,
            X,
            model_kwargs={"n_states": 1, "priors": priors},
            sample_kwargs={"draws": 100, "tune": 50, "initvals": starts},
            scheme="paper",
        )
    assert len(seen) == 1
    assert list(forecast["converged"]) == [False] * 6 + [True] * 6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"refit_every": 0}, ValueError, "refit_every"),
        ({"refit_every": "1Y"}, TypeError, "refit_every"),
        ({"window": 1}, ValueError, "window must be at least 2"),
        ({"horizon": 2}, ValueError, "conditional=True"),
        ({"start": "2010"}, ValueError, "nothing to forecast"),
        ({"scheme": "nuts"}, ValueError, "scheme must be"),
        ({"executor": 4}, TypeError, "executor"),
        ({"model_kwargs": {"states": 2}}, TypeError, "states"),
        ({"model_kwargs": {"mean": ["c"]}}, ValueError, "mean names 'c'"),
        ({"model_kwargs": {"groups": "a"}}, ValueError, "backtest itself"),
        ({"sample_kwargs": {"step": []}}, ValueError, "may not hold 'step'"),
        ({"sample_kwargs": {"draw": 50}}, TypeError, "no 'draw'. Did you mean 'draws'"),
    ],
)
def test_mistakes_are_refused_before_any_fit(data, options, error, message):
    with pytest.raises(error, match=message):
        run(*data, **options)


@pytest.mark.parametrize("groups", [None, np.repeat(["p", "q"], [72, 9])])
def test_sums_paths_and_the_filter_as_it_was_known(groups, monkeypatch):
    y = pd.Series(np.random.default_rng(0).normal(size=72), DATES)
    y = y if groups is None else pd.concat([y, -y[-9:]])
    fits, rolling = [], nhpg.Results.rolling_forecast

    def noting(results, y, X, **options):
        fits.append(results.append(y, X, groups=options["groups"]))
        return rolling(results, y, X, **options)

    monkeypatch.setattr(nhpg.Results, "rolling_forecast", noting)
    forecast = run(y, groups=groups, horizon=3, cumulative=True, paths=4)
    assert forecast.sizes["draw"] == 80
    assert np.isfinite(nhpg.score(forecast, y, groups=groups)).all()
    for t, label in enumerate(row_labels(forecast)):
        row = forecast.isel(time=t)
        origin = (
            row["origin"].to_numpy()[()]
            if groups is None
            else (label[0], row["origin"].to_numpy()[()])
        )
        expected = (
            fits[int(row["window"])].state_probabilities("filtered").reindex([origin]).iloc[0]
        )
        np.testing.assert_allclose(row["filtered_probability"], expected)
