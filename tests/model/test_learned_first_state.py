"""A learned or stationary first state, and sets of known states, through a whole analysis."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean
from tests.fits import declare, fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
TRUTH = {
    "mean_coef": {"intercept": [0, 4]},
    "variance": 1,
    "transition_coef": {"intercept": [-1, -2]},
}
QUICKLY = {"sample_kwargs": {"draws": 30, "tune": 10, "chains": 1}, "progressbar": False}


def panel(n_people, **first):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_people, 2)).repeat(4, axis=0), columns=["age", "noise"])
    X["id"] = np.arange(n_people).repeat(4)
    first = first or {"initial_coef": {"intercept": [0, -1], "age": [0, 2]}}
    return *nhpg.simulate(X, groups="id", lag=0, random_seed=0, **TRUTH, **first), X


@pytest.fixture(scope="module")
def fitted():
    y, _, X = panel(150)
    return fit(y, X, groups="id", lag=0, mean=[], transition=[], initial="age + noise")


def test_simulate_draws_the_first_states():
    _, states, X = panel(3_000)
    errors = (states - special.expit(2 * X["age"] - 1))[::4]
    assert_mean(np.c_[errors, errors * X["age"][::4]], 0.0, resolves=0.02)
    leave = special.expit([-1, -2])
    assert_mean(panel(3_000, initial_probs="stationary")[1][::4], leave[0] / leave.sum())


def test_the_predictor_is_found_and_a_new_sequence_reads_it(fitted, tmp_path):
    fitted.results.save(tmp_path / "fit.nc")
    results = nhpg.load(tmp_path / "fit.nc")
    assert (results.inclusion_probabilities()["initial"].dropna() > 0.9).tolist() == [True, False]
    X = pd.DataFrame({"age": [-1.0, 1.5], "noise": 0.0, "id": [900, 901]})
    coef = results.idata.posterior["y_initial_coef"].values[0]
    expected = special.softmax(coef @ [[1, 1], [-1, 1.5], [0, 0]], axis=1).transpose(0, 2, 1)
    np.testing.assert_allclose(results.initial_probabilities(X), expected.mean(axis=0))
    np.testing.assert_allclose(expected.mean(axis=0)[:, 1], special.expit([-3, 2]), atol=0.12)
    assert results.initial_probabilities().shape == (150, 2)

    y = pd.Series([1.0, 2.5])
    with pytest.warns(nhpg.DataWarning, match="no group"):
        forecast = results.rolling_forecast(y, X, conditional=True, random_seed=0)
    np.testing.assert_allclose(forecast["state_probability"][0], expected)
    draws = results.idata.posterior.isel(chain=0)
    loc, sd = draws["y_mean_coef"].values[:, None, :, 0], draws["y_variance"].values[:, None] ** 0.5
    by_hand = np.log((expected * stats.norm.pdf(y.to_numpy()[:, None], loc, sd)).sum(axis=-1))
    np.testing.assert_allclose(results.apply(y, X).log_likelihood()[0], by_hand)


def test_restrict_keeps_the_chosen_terms(fitted):
    model = fitted.hmm.restrict(fitted.results.median_model(), model=pm.Model()).model
    assert model.coords["y_initial_term"] == ("intercept", "age")


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize("first", [{"initial": "age"}, {"initial_probs": "stationary"}])
def test_a_backtest_takes_it_with_sets_of_states(first):
    y, states, X = panel(12)
    y, X = (own.set_axis(np.tile(range(4), 12)) for own in (y, X))
    possible = (states.to_numpy()[:, None] == [0, 1]) | (np.arange(48) % 5 > 0)[:, None]
    options = {"mean": [], "transition": [], "known_states": possible} | first
    forecast = nhpg.backtest(
        y, X, start=3, refit_every=1, groups="id", model_kwargs=options, **QUICKLY
    )
    assert forecast.sizes["time"] == 12


def test_a_table_of_known_states_is_read_by_its_columns_and_checked():
    y, table = np.arange(6.0), pd.DataFrame({2: True, 0: True, 1: [False, *[True] * 5]})
    possible = declare(y, n_states=3, known_states=table)._structure.possible_states
    assert possible[0].tolist() == [True, False, True]
    with pytest.raises(ValueError, match="row 0"):
        declare(y, n_states=3, known_states=table & (table.index > 0)[:, None])
    with pytest.raises(ValueError, match=r"known_states.*3 col"):
        declare(y, known_states=table)


def test_contradictions_are_refused():
    y, _, X = panel(5)
    with pytest.raises(ValueError, match="contradicts"):
        declare(y, X, groups="id", initial="age", initial_probs="stationary")
    with pytest.raises(ValueError, match="'learned' or 'stationary'"):
        declare(y, initial_probs="estimated")


def test_a_stationary_fit_is_saved(tmp_path):
    y, _, X = panel(30)
    results = fit(y, X, groups="id", lag=0, mean=[], initial_probs="stationary", draws=20).results
    results.save(tmp_path / "fit.nc")
    loaded = nhpg.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.log_likelihood(), results.log_likelihood())
    sampled = results.idata.sample_stats["y_log_likelihood"]
    np.testing.assert_allclose(loaded.log_likelihood().sum("time"), sampled)
    rows = X[:2].drop(columns="id")
    np.testing.assert_allclose(
        loaded.initial_probabilities(rows), loaded.stationary_probabilities(rows)
    )
