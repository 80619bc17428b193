"""Untidy and degenerate data, all the way through pm.sample and a forecast."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg

# The chains are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

N, TRAIN = 130, 120
DATES = pd.date_range("2000-01-01", periods=N, freq="MS")
REGIME = np.arange(N) // 13 % 2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 3)), DATES, ["a", "b", "c"])
    return 4.0 * REGIME + X["a"].shift(fill_value=0) + rng.normal(0, 0.5, N), X


def fit(y, X=None, draws=40, **options):
    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X is constant|X has duplicate|An own lag")
        warnings.simplefilter("error", RuntimeWarning)
        hmm = nhpg.NHHMM("y", y, X, **options)
        idata = pm.sample(
            draws, tune=40, chains=1, random_seed=1, quiet=True, compute_convergence_checks=False
        )
    for name in hmm.parameter_names:
        assert np.isfinite(idata.posterior[name]).all(), name
    assert (idata.posterior["y_variance"] > 0).all()
    return idata, hmm.results(idata)


def fit_and_forecast(y, X, **options):
    _, results = fit(y.iloc[:TRAIN], X.iloc[:TRAIN], **options)
    forecast = results.rolling_forecast(y.iloc[TRAIN:], X.iloc[TRAIN:], random_seed=2)
    np.testing.assert_allclose(results.state_probabilities().sum(axis=1), 1)
    assert np.isfinite(forecast["y"]).all()
    assert np.isfinite(nhpg.score(forecast, y)).all()
    return results, forecast


def regime_accuracy(results):
    found = results.state_probabilities().to_numpy().argmax(axis=1)
    right = np.mean(found == REGIME[TRAIN - len(found) : TRAIN])
    return max(right, 1 - right)


PAPER = {"priors": nhpg.Priors.paper()}
SOUND = {
    "degenerate columns": lambda y, X: (y, X.assign(one=1, zero=0, twin=X.a, sum=X.b + X.c)),
    "perfect separation": lambda y, X: (y, X.assign(next=np.roll(REGIME, -1) == 1)),
    "tiny values": lambda y, X: (y * 1e-12, X * 1e-12),
    "huge values": lambda y, X: (y * 1e12, X * 1e12),
    "huge level": lambda y, X: (y + 1e12, X + 1e12),
    "missing y": lambda y, X: (y.mask(np.arange(N) % 20 == 5), X),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SOUND)
def test_awkward_data_still_give_the_regimes(data, case):
    y, X = SOUND[case](*data)
    results, _ = fit_and_forecast(y, X, mean=X.columns.drop("next", errors="ignore"))
    assert regime_accuracy(results) > 0.93


HARD = SOUND | {
    "rates at zero": lambda y, X: (y.where(REGIME == 0, 0.0), X),
    "outlier": lambda y, X: (y + 50 * y.std() * (np.arange(N) % 62 == 61), X),
    "unit root": lambda y, X: (7 + (y / 100).cumsum(), X.cumsum()),
    "exact fit": lambda y, X: (2 * X["a"].shift(fill_value=0), X),
}


@pytest.mark.parametrize("case", sorted(HARD.keys() - SOUND.keys()))
def test_degenerate_series_give_finite_fits_and_scores(data, case):
    fit_and_forecast(*HARD[case](*data), ar=1)


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize(
    "options",
    [
        PAPER,
        pytest.param(PAPER | {"n_states": 3}, marks=pytest.mark.study),
        {"n_states": 3, "noise": "student_t", "shared": "ar1"},
    ],
    ids=["unscaled", "unscaled, three states", "all options"],
)
def test_they_do_so_under_other_priors_and_options(data, case, options):
    fit_and_forecast(*HARD[case](*data), ar=1, **options)


@pytest.mark.parametrize("n_rows", [2, 3])
@pytest.mark.slow
def test_tiny_series_with_more_predictors_than_rows(data, n_rows):
    y, X = data
    _, results = fit(y.iloc[:n_rows], X.iloc[:n_rows], ar=1)
    assert len(results.state_probabilities()) == n_rows - 1
    forecast = results.forecast()
    assert list(forecast.get_index("time")) == [DATES[n_rows]]
    assert np.isfinite(forecast["y"]).all()


def test_the_container_and_leading_gaps_change_no_draw(data):
    y, X = data
    idata, results = fit(y.iloc[2:TRAIN], X.iloc[2:TRAIN])
    new = (y.iloc[TRAIN:], X.iloc[TRAIN:])
    expected = results.rolling_forecast(*new, random_seed=2)["y"]

    gappy = X.iloc[:TRAIN].astype("Float64")
    gappy.iloc[:2, 1] = pd.NA
    with pytest.warns(UserWarning, match="Trimmed 2 leading rows"):
        other, results = fit(pl.from_pandas(y.iloc[:TRAIN]), pl.from_pandas(gappy))
    xr.testing.assert_equal(other.posterior["y_mean_coef"], idata.posterior["y_mean_coef"])
    reordered = new[0].tolist(), pl.from_pandas(new[1].iloc[:, ::-1])
    np.testing.assert_array_equal(
        results.rolling_forecast(*reordered, random_seed=2)["y"], expected
    )


@pytest.mark.parametrize(
    "index",
    [DATES.to_period("M"), pd.bdate_range("2024", periods=N, tz="Europe/Athens")],
    ids=["periods", "zoned business days"],
)
def test_results_and_forecasts_carry_the_users_labels(data, index):
    y, X = data[0].set_axis(index), data[1].set_axis(index).set_axis([10, 20, 30], axis=1)
    results, forecast = fit_and_forecast(y, X, transition=[20], keep=[10])
    assert results.state_probabilities().index.equals(index[1:TRAIN])
    assert forecast.get_index("time").equals(index[TRAIN:])
    ahead = results.forecast(3, X.iloc[TRAIN : TRAIN + 2].to_numpy())
    assert ahead.get_index("time").equals(index[TRAIN : TRAIN + 3])
    assert results.inclusion_probabilities().loc[10, "mean"] == 1
    with pytest.raises(ValueError, match="overlap"):
        results.rolling_forecast(y.iloc[TRAIN - 1 :], X.iloc[TRAIN - 1 :])


def test_the_chain_moves_on_through_a_missing_value(data):
    y, X = data[0].copy(), data[1]
    y.iloc[[30, TRAIN + 2]] = np.nan
    results, _ = fit_and_forecast(y, X, ar=1)
    filtered, predicted = map(results.state_probabilities, ("filtered", "predicted"))
    unchanged = (filtered - predicted).abs().max(axis=1) < 1e-12
    assert list(unchanged.index[unchanged]) == list(DATES[30:32])


def test_units_do_not_matter_under_the_default_priors(data):
    y, X = data[0], data[1].assign(b=data[1]["b"] + 0.2 * data[0].diff().shift(-1).fillna(0))
    y_unit, y_shift = 2.5e-7, 3e-5
    unit, shift = np.array([1e6, 0.02, 7.0]), np.array([-4e7, 0.5, 1000.0])

    def quantities(y, X, y_unit=1.0, y_shift=0.0, unit=1.0, shift=0.0):
        """Return draws of everything of interest, brought back to the first units."""
        y, X = y * y_unit + y_shift, X * unit + shift
        idata, results = fit(y.iloc[:TRAIN], X.iloc[:TRAIN], draws=1000, ar=1)
        draws = {name: values[0].to_numpy() for name, values in idata.posterior.items()}
        mean, move = draws["y_mean_coef"], draws["y_transition_coef"]
        level = mean[..., 0] + y_shift * (mean[..., 1] - 1) + (mean[..., 2:] * shift).sum(axis=-1)
        forecast = results.rolling_forecast(y.iloc[TRAIN:], X.iloc[TRAIN:], random_seed=2)
        return {
            "inclusion": np.hstack([draws["y_mean_included"], draws["y_transition_included"]]),
            "states": draws["y_states"],
            "variance": draws["y_variance"] / y_unit**2,
            "intercept": level / y_unit,
            "own lag": mean[..., 1],
            "slopes": mean[..., 2:] * unit / y_unit,
            "transition intercept": move[..., 0] + (move[..., 1:] * shift).sum(axis=-1),
            "transition slopes": move[..., 1:] * unit,
            "forecast": (forecast["y"][0].to_numpy() - y_shift) / y_unit,
        }

    first, second = quantities(y, X), quantities(y, X, y_unit, y_shift, unit, shift)
    for name in first:
        batches = (first[name] - second[name]).reshape(20, 50, -1).mean(axis=1)
        # The floor is a few draws' worth, for events too rare to show in the batches.
        error = batches.std(axis=0, ddof=1) / np.sqrt(20) + 1e-3
        assert (np.abs(batches.mean(axis=0)) < 5 * error).all(), name
