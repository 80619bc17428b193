"""The moving averages of the earlier y, against pandas' and a simulation in NumPy."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit

import pymc_nhpg as nhpg
from tests.fits import declare, fit
from tests.results.forecast.made_up import assert_means_agree, tables, with_draws, with_random_draws

RATES = {"fast": 0.25, "slow": 0.06}
BOTH = {"mean": ["recent_level"], "transition": ["recent_level"]}
MEAN = np.array([[0.5, 0.6, -0.3], [-1.0, 0.2, 0.5]])
MOVES = np.array([[-1.0, 1.5, 0.0], [-0.5, -1.0, 2.0]])
VALUES = {"mean_coef": MEAN, "transition_coef": MOVES, "variance": [0.5, 1.5]}


def averages(y):
    own = {name: y.ewm(alpha=rate, ignore_na=True).mean() for name, rate in RATES.items()}
    return pd.DataFrame(own)


def simulated(start, chances, steps, rng):
    """Return paths that follow some values, given the chance of each state at the last of them."""
    paths, state = np.tile(start, (40_000, 1)), rng.choice(2, 40_000, p=chances)
    for _ in range(steps):
        weights = (1 - np.array([*RATES.values()])) ** np.arange(paths.shape[1])[::-1, None]
        terms = np.c_[np.ones(len(paths)), paths @ (weights / weights.sum(axis=0))]
        leaves = rng.random(state.size) < expit((terms * MOVES[state]).sum(axis=1))
        state = np.where(leaves, 1 - state, state)
        noise = rng.normal(size=state.size) * np.sqrt(VALUES["variance"])[state]
        paths = np.c_[paths, (terms * MEAN[state]).sum(axis=1) + noise]
    return paths[:, len(start) :]


def test_it_is_two_averages_of_the_values_seen_in_each_sequence():
    y = tables(30)[0]["out"].reset_index(drop=True).mask(lambda own: own.index.isin([7, 8, 20]))
    groups = np.arange(30) // 15
    columns = pd.concat([averages(own) for _, own in y.groupby(groups)])
    ours = with_draws(y, values=VALUES, groups=groups, **BOTH)
    theirs = with_draws(y, columns, values=VALUES, groups=groups)
    assert ours.structure.mean.terms.labels[1:] == ("recent_level[fast]", "recent_level[slow]")
    np.testing.assert_allclose(ours.log_likelihood(), theirs.log_likelihood())
    np.testing.assert_allclose(
        ours.transition_matrices(columns.rename(columns="recent_level[{}]".format)),
        theirs.transition_matrices(columns),
    )
    assert nhpg.plot_transitions(ours, "recent_level").get_xlabel() == "recent_level[fast]"
    plt.close("all")


def test_counts_are_averaged_as_their_lags_enter():
    y = pd.Series(np.random.default_rng(0).poisson(3, 30))
    matrix = declare(y, family="poisson", ar=1, mean=["recent_level"])._structure.mean.matrix
    np.testing.assert_allclose(matrix[:, 2:], averages(pd.Series(matrix[:, 1])))


def test_paths_and_simulate_feed_it_back():
    y, rng = tables(8)[0]["out"], np.random.default_rng(0)
    results = with_draws(y, n_draws=4, values=VALUES, **BOTH)
    paths = results.forecast(5, paths=10_000, random_seed=0)["y"].values[0]
    expected = simulated(y.to_numpy(), results.state_probabilities().iloc[-1], 5, rng)
    assert_means_agree(*(np.c_[own, own * own[:, :1]] for own in (paths, expected)))

    y, states = nhpg.simulate(n_rows=20_000, random_seed=0, **VALUES, **BOTH)
    terms = np.c_[np.ones(len(y)), averages(y).shift()][1:]
    errors = y[1:].to_numpy() - (terms * MEAN[states[1:]]).sum(axis=1)
    assert_means_agree(errors[:, None] * terms, np.zeros(3))
    surprises = (states.diff() != 0)[2:] - expit((terms[1:] * MOVES[states[1:-1]]).sum(axis=1))
    assert_means_agree(surprises.to_numpy()[:, None] * terms[1:], np.zeros(3))


def test_an_impulse_passes_through_the_averages():
    y, values = tables(400)[0], {"mean_coef": 0.1 * np.sin(np.arange(14)).reshape(2, 7)}
    options = {"n_states": 1, "ar": 1, "covariance": "diagonal", "mean": ["recent_level"]}
    shocked = y.copy()
    shocked.iloc[-1, 0] += 1.0
    fits = [with_draws(own, values=values, **options) for own in (shocked, y)]
    paths = [own.forecast(6, random_seed=0)["y"].values[0, 0] for own in fits]
    responses = fits[1].impulse_responses(6).sel(shock="out")[0, 0, 0, 1:]
    np.testing.assert_allclose(responses, paths[0] - paths[1], atol=1e-9)
    values["mean_coef"][0, 5] = 1.5
    with pytest.warns(RuntimeWarning, match="explosive"):
        with_draws(y, values=values, **options).impulse_responses(2)


def test_each_response_may_go_without_it_and_no_later_row_matters(tmp_path):
    y, X = tables()
    y.iloc[[0, 1, 52], 0] = np.nan
    options = {"mean": {"out": "recent_level + a", "rate": ["b"]}, "transition": "recent_level"}
    with pytest.warns(nhpg.DataWarning, match="missing in 2 rows, first at 2000-02"):
        results = with_random_draws(y[:50], X[:50], **options)
    assert results.structure.mean.excluded == (("b",), ("recent_level", "a"))
    results.save(tmp_path / "fit.nc")
    whole = results.rolling_forecast(y[50:], X[50:], random_seed=0)
    part = nhpg.load(tmp_path / "fit.nc").rolling_forecast(y[50:55], X[50:55], random_seed=0)
    xr.testing.assert_equal(whole.isel(time=slice(5)), part)
    assert np.isfinite(whole["y"]).all()
    assert np.isfinite(results.impulse_responses(2, switching=True)).all()


def test_a_column_of_that_name_keeps_its_meaning():
    y, X = tables()
    hmm = declare(y["out"], X.rename(columns={"a": "recent_level"}), mean=["recent_level"])
    np.testing.assert_array_equal(hmm._structure.mean.matrix[:, 1], X["a"][:-1])


def test_it_is_selected_where_the_level_drifts():
    rng = np.random.default_rng(0)
    drifting, noise = rng.normal(0, 0.2, 300).cumsum(), rng.normal(size=300)
    for y, expected in ((drifting + noise, 1.0), (noise, 0.0)):
        y[0] = np.nan
        found = fit(y, n_states=1, ar=1, mean=["recent_level"]).means["mean_included"]
        assert found == pytest.approx(expected, abs=0.3)


def test_mean_effect_narrows_the_prior_of_weak_predictors_alone():
    y, X = tables(200)
    y = y["out"] + 2 * X["a"].shift().fillna(0)

    def deviations(**priors):
        options = {"n_states": 1, "mean": "recent_level + a + b", "select": False}
        model = declare(y, X, priors=nhpg.Priors(**priors), **options).model
        return pm.draw(model["y_mean_coef"], 50, random_seed=0, mode="FAST_COMPILE").std(axis=0)[0]

    ratios = deviations(mean_effect=0.05) / deviations()
    np.testing.assert_allclose(ratios[1:], [1, 1, 1, 0.1])
    with pytest.raises(ValueError, match="mean_effect needs autoscale"):
        nhpg.Priors.paper(mean_effect=0.1)
