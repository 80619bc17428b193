"""Fits on disk: reopened in another process, and written by an earlier release."""

import pickle
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.data.formulas.formula_expressions import Expression
from tests import saved_fits
from tests.samples import stored_fit

# The chains are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

ROOT = Path(__file__).parents[3]
REOPEN = """
import pickle, sys
from pathlib import Path
from tests.samples import stored_fit
out, *files = map(Path, sys.argv[1:])
out.write_bytes(pickle.dumps([stored_fit.forecast(stored_fit.read(file)) for file in files]))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data type")
def test_netcdf_and_zarr_give_the_same_forecasts_in_a_new_process(tmp_path):
    pytest.importorskip("zarr")
    idata = stored_fit.sample()
    files = tmp_path / "fit.nc", tmp_path / "fit.zarr"
    idata.to_netcdf(files[0])
    # ArviZ 0 itself cannot write with Zarr 3.
    (idata if isinstance(idata, xr.DataTree) else idata.to_datatree()).to_zarr(
        files[1], consolidated=False
    )
    out = tmp_path / "forecasts.pickle"
    subprocess.run([sys.executable, "-c", REOPEN, out, *files], cwd=ROOT, check=True)
    from_netcdf, from_zarr = pickle.loads(out.read_bytes())
    xr.testing.assert_identical(from_netcdf, stored_fit.forecast(idata))
    xr.testing.assert_identical(from_zarr, from_netcdf)


@pytest.mark.parametrize("groups", [None, ["us"] * 20 + ["eu"] * 26], ids=["plain", "groups"])
def test_zoned_dates_and_groups_survive_a_file(tmp_path, groups):
    dates = pd.date_range("2024-11-02 12:00", periods=46, freq="h", tz="America/New_York")
    with pm.Model():
        hmm = nhpg.NHHMM("y", stored_fit.data()[0].set_axis(dates), groups=groups)
        idata = pm.sample(
            5, tune=0, chains=1, quiet=True, compute_convergence_checks=False, random_seed=1
        )
    idata.to_netcdf(tmp_path / "fit.nc")
    reopened = hmm.results(stored_fit.read(tmp_path / "fit.nc")).state_probabilities()
    pd.testing.assert_frame_equal(reopened, hmm.results(idata).state_probabilities())
    assert reopened.index.get_level_values(-1).equals(dates)


@pytest.mark.slow
@pytest.mark.study  # CI checks the same across versions of PyMC
@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_a_saved_fit_of_each_model_gives_the_same_answers_in_a_new_process(tmp_path):
    fits = {name: saved_fits.fit(name) for name in saved_fits.MODELS}
    assert {"share[2000]", "tails"} < set(fits["every_option"].summary().index)
    saved_fits.write(tmp_path, fits)
    command = [sys.executable, "-m", "tests.saved_fits", "check-exactly", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_the_kept_saved_fit_still_means_what_it_meant(tmp_path):
    results, (y, X) = nhpg.load(stored_fit.SAVED), stored_fit.panel()
    # The sampler computed these as it wrote the file.
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["rate_log_likelihood"]
    )
    assert results.state_probabilities().index.tolist() == [
        (shop, day) for shop, days in y.groupby(X["shop"]) for day in days.index[1:]
    ]
    assert results.inclusion_probabilities().index.tolist() == [("signal", 1), 2, "shop"]
    assert results.summary().index[-1] == "share"
    forecast = results.forecast(groups=[("south", 2)], random_seed=1)
    # The Friday before is a holiday of the index's own calendar.
    assert forecast["date"].item() == pd.Timestamp("2024-04-01", tz="Europe/Athens")

    declared = stored_fit.declare_panel().results(az.from_netcdf(stored_fit.SAVED))
    assert declared.structure.fingerprint == results.structure.fingerprint
    declared.save(tmp_path / "again.nc")
    for other in (declared, nhpg.load(tmp_path / "again.nc")):
        xr.testing.assert_identical(other.forecast(random_seed=1), results.forecast(random_seed=1))


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_the_kept_counts_still_mean_what_they_meant():
    results, (y, X) = nhpg.load(stored_fit.COUNTS), stored_fit.counts()
    posterior = results.idata.posterior
    # The sampler computed these as it wrote the file.
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["cases_log_likelihood"]
    )
    assert results.structure.fingerprint == stored_fit.declare_counts()._structure.fingerprint
    assert posterior["cases_mean_term"].values.tolist() == ["intercept", "ar1", "signal", "noise"]

    # The exposure comes from its column, in the row itself; the predictors from the row before.
    forecast = results.rolling_forecast(y.iloc[-6:], X.iloc[-6:], random_seed=1)
    terms = [1, np.log1p(y.iloc[-2]), *X.iloc[-2][["signal", "noise"]]]
    mean = X["people"].iloc[-1] * np.exp(posterior["cases_mean_coef"].values @ terms)
    alpha = posterior["cases_alpha"].values
    chances = stats.nbinom.pmf(y.iloc[-1], alpha, alpha / (alpha + mean))
    expected = (forecast["mixture_weight"].values[:, :, -1] * chances).sum(axis=2).mean()
    found = nhpg.score(forecast, y, pointwise=True)["log_score"].iloc[-1]
    assert found == pytest.approx(-np.log(expected))


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_the_kept_responses_still_mean_what_they_meant():
    results, (y, X) = nhpg.load(stored_fit.RESPONSES), stored_fit.responses()
    # The sampler computed these as it wrote the file.
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["all_log_likelihood"]
    )
    assert results.structure.fingerprint == stored_fit.declare_responses()._structure.fingerprint
    coef = results.idata.posterior["all_mean_coef"]
    assert coef["all_mean_term"].values.tolist()[1:4] == ["ar1_rate", "ar1_cases", "ar1_price"]
    forecast = results.rolling_forecast(y.iloc[-7:], X.iloc[-7:], random_seed=1)
    rate, cases, price = y.iloc[-2]
    expected = coef.values @ [1, rate, np.log1p(cases), price, X["signal"].iloc[-2]]
    np.testing.assert_allclose(forecast["mixture_loc"].isel(time=-1), expected)


@pytest.fixture(scope="module")
def kept():
    return stored_fit.read(stored_fit.FILE)


def test_the_kept_file_still_means_what_it_meant(kept):
    assert kept.posterior.attrs["inference_library_version"].startswith("5.")
    results = stored_fit.declare().results(kept)
    # The sampler computed these as it wrote the file.
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), kept.sample_stats["rate_log_likelihood"]
    )
    assert results.state_probabilities().index.equals(stored_fit.data()[0].index[1:-6])
    assert results.inclusion_probabilities().loc["signal", "mean"] > 0.9
    forecast = stored_fit.forecast(kept)
    assert forecast.get_index("time").equals(pd.period_range("2010Q1", periods=6, freq="Q"))
    assert np.isfinite(forecast["y"]).all()


def test_the_kept_file_is_refused_for_other_predictors(kept):
    y, X = stored_fit.data()
    with pytest.raises(ValueError, match="other data"):
        stored_fit.declare((y, X.assign(noise=X["noise"] + 1))).results(kept)


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_the_kept_formulas_and_moves_still_mean_what_they_meant():
    results, (y, X) = nhpg.load(stored_fit.KNOWLEDGE), stored_fit.knowledge()
    # The sampler computed these as it wrote the file.
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["rate_log_likelihood"]
    )
    assert results.structure.fingerprint == stored_fit.declare_knowledge()._structure.fingerprint
    assert results.state_probabilities().loc[y.index[10], 1] == 1
    assert (results.transition_matrices()[:, 2] == [0, 0, 1]).all()
    # Without inner knots, the spline is the last three of Bernstein's cubics on the fitted range.
    fitted = X["signal"].iloc[:-6]
    share = (X["signal"].iloc[-2] - fitted.min()) / np.ptp(fitted)
    terms = [
        1,
        *(X["shop"].iloc[-2] == np.array(["north", "south"])),
        *stats.binom.pmf([1, 2, 3], 3, share),
    ]
    forecast = results.rolling_forecast(y.iloc[-6:], X.iloc[-6:], random_seed=1)
    coef = results.idata.posterior["rate_mean_coef"].values
    np.testing.assert_allclose(forecast["mixture_loc"].isel(time=-1), coef @ terms)


@pytest.mark.parametrize(
    ("file", "transition", "period"),
    [(stored_fit.FIRST_CYCLE, "grade", 7), (stored_fit.CYCLE, "grade + I(grade > 'low'):noise", 8)],
)
def test_each_edition_of_formulas_keeps_its_meaning(tmp_path, file, transition, period):
    y, X = stored_fit.cycle()
    declared = stored_fit.declare_cycle(transition).results(az.from_netcdf(file))
    declared.save(tmp_path / "again.nc")
    for results in (nhpg.load(file), declared, nhpg.load(tmp_path / "again.nc")):
        # The sampler computed these as it wrote the file.
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), results.idata.sample_stats["rate_log_likelihood"]
        )
        new = X.iloc[-6:].assign(signal=0.0, noise=0.0, hour=[1, 1 + 4 * period] * 3)
        forecast = results.rolling_forecast(y.iloc[-6:], new, random_seed=1)["mixture_loc"]
        np.testing.assert_allclose(forecast.isel(time=1), forecast.isel(time=2))


def test_draws_of_the_first_edition_are_refused_for_another_model():
    with pytest.raises(ValueError, match="another model"):
        stored_fit.declare_cycle("noise").results(az.from_netcdf(stored_fit.FIRST_CYCLE))


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize(("file", "first"), [(stored_fit.LATE_START, 2), (stored_fit.START, 0)])
def test_a_stored_fit_keeps_the_row_at_which_its_states_begin(file, first):
    y, X = stored_fit.data()
    trace, bare = az.from_netcdf(file), az.from_netcdf(file)
    del bare["constant_data"]
    for results in (nhpg.load(file), *map(stored_fit.declare_start().results, (trace, bare))):
        assert results.state_probabilities().index.equals(y.index[first:-6])
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["rate_log_likelihood"]
        )
        assert results.rolling_forecast(y[-6:], X[-6:], random_seed=1).sizes["time"] == 6


def test_the_first_edition_computes_calls_that_a_declaration_refuses():
    data = {"a": np.array([1.0, 5.0]), "b": np.array([5.0, 2.0]), "c": np.zeros(2)}
    for text, values in {"np.isin(a, b)": [False, True], "np.maximum(a, b, c)": [5, 5]}.items():
        assert Expression("mean", text, list(data), edition=None)(data, {}).tolist() == values
        with pytest.raises(ValueError, match="mean: "):
            Expression("mean", text, list(data))


def test_the_kept_offsets_still_mean_what_they_meant():
    trace, (y, X) = az.from_netcdf(stored_fit.OFFSETS), stored_fit.data()
    for results in (nhpg.load(stored_fit.OFFSETS), stored_fit.declare_offsets().results(trace)):
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["rate_log_likelihood"]
        )
        low, high = (
            results.rolling_forecast(
                y[-6:], X[-6:], offset={"mean": own, "transition": 0}, random_seed=0
            )
            for own in (0, 2)
        )
        np.testing.assert_allclose(high["mixture_loc"] - low["mixture_loc"], 2)


def test_the_kept_lags_and_appended_rows_still_mean_what_they_meant():
    trace, (y, X) = az.from_netcdf(stored_fit.LAGS), stored_fit.with_lags()
    coef = trace.posterior["both_mean_coef"].to_numpy()
    terms = np.r_[1, y.iloc[-3], y.iloc[-6], X["noise"].iloc[-3], X["quarter"].iloc[-2]]
    for results in (nhpg.load(stored_fit.LAGS), stored_fit.appended(trace)):
        np.testing.assert_allclose(
            results.log_likelihood()[..., :-4].sum("time"),
            trace.sample_stats["both_log_likelihood"],
        )
        forecast = results.forecast(1, X[-2:-1])
        np.testing.assert_allclose(forecast["mixture_loc"][:, :, 0], coef @ terms)


def test_the_kept_garch_and_recent_level_still_mean_what_they_meant():
    trace, (y, X) = az.from_netcdf(stored_fit.GARCH), stored_fit.data()
    levels = [y[:-6].ewm(alpha=rate, ignore_na=True).mean().iloc[-1] for rate in (0.25, 0.06)]
    means = trace.posterior["rate_mean_coef"].to_numpy() @ [1, *levels, X["signal"].iloc[-7]]
    for results in (nhpg.load(stored_fit.GARCH), stored_fit.declare_garch().results(trace)):
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["rate_log_likelihood"]
        )
        np.testing.assert_allclose(results.forecast(1)["mixture_loc"][:, :, 0], means)


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_the_kept_levels_angles_and_first_states_still_mean_what_they_meant():
    trace, (_, X) = az.from_netcdf(stored_fit.TRACK), stored_fit.track()
    coef = trace.posterior["all_mean_coef"].sel(all_response="turn").to_numpy()
    turn = coef[..., 0] + 2 * np.arctan(coef[..., 1] * X["signal"].iloc[-7])
    loaded = nhpg.load(stored_fit.TRACK, family=stored_fit.TOBIT)
    for results in (loaded, stored_fit.declare_track().results(trace)):
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["all_log_likelihood"]
        )
        assert results.category_probabilities()["category"].values.tolist() == ["low", "mid", "top"]
        loc = results.forecast(1, groups=1)["mixture_loc"].sel(response="turn")[:, :, 0]
        np.testing.assert_allclose(np.cos(loc - turn), 1)


def test_the_kept_effects_and_smooths_still_mean_what_they_meant():
    trace, (y, X) = az.from_netcdf(stored_fit.EFFECTS), stored_fit.with_sites()
    for results in (nhpg.load(stored_fit.EFFECTS), stored_fit.declare_effects().results(trace)):
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["rate_log_likelihood"]
        )
        assert results.rolling_forecast(y[-6:], X[-6:].assign(site="east")).sizes["time"] == 6


def test_a_file_of_format_12_keeps_its_durations_and_its_form_of_the_lags():
    trace, (y, X) = az.from_netcdf(stored_fit.EXPANDED), stored_fit.data()
    for results in (nhpg.load(stored_fit.EXPANDED), stored_fit.declare_expanded().results(trace)):
        np.testing.assert_allclose(
            results.log_likelihood().sum("time"), trace.sample_stats["rate_log_likelihood"]
        )
        assert results.duration_probabilities().sizes["duration"] == 10
        assert results.append(y[-6:], X[-6:]).state_probabilities().shape == (46, 2)
