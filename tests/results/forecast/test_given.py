"""Paths through given values, against Gaussian conditionals and against plain weighted draws."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.results.forecast.made_up import Var, assert_means_agree, tables, with_draws

Y = tables(30)[0]
SCENARIO = pd.DataFrame({"rate": [0.8, np.nan, -1.0], "out": [np.nan, 1.0, np.nan]})
VALUES = SCENARIO[["out", "rate"]].to_numpy().ravel()
SET = ~np.isnan(VALUES)
# Resampling repeats some paths, and those of one draw share their ancestors.
REPEATS = 2.0


def conditional(states):
    """Return the density of the scenario, and the paths' first two moments, given the states."""
    mean, loading, means, loadings = Y.to_numpy()[-1], np.zeros((2, 6)), [], []
    for t, k in enumerate(states):
        mean, loading = Var.intercept[k] + Var.lags[k] @ mean, Var.lags[k] @ loading
        loading[:, 2 * t : 2 * t + 2] = np.linalg.cholesky(Var.cov[k])
        means, loadings = [*means, mean], [*loadings, loading]
    mean, cov = np.concatenate(means), np.vstack(loadings) @ np.vstack(loadings).T
    density = stats.multivariate_normal(mean[SET], cov[np.ix_(SET, SET)]).pdf(VALUES[SET])
    gain = cov[:, SET] @ np.linalg.inv(cov[np.ix_(SET, SET)])
    mean, cov = mean + gain @ (VALUES - mean)[SET], cov - gain @ cov[SET]
    return density, mean, cov + np.outer(mean, mean)


def check(forecast, mean, second):
    y = forecast["y"].to_numpy().reshape(-1, 6)
    np.testing.assert_array_equal(y[:, SET], np.tile(VALUES[SET], (len(y), 1)))
    assert_means_agree(y, mean, repeats=REPEATS)
    assert_means_agree(y[:, :, None] * y[:, None], second, repeats=REPEATS)


def test_draws_are_weighed_and_each_gives_the_gaussian_conditional():
    which = np.arange(3000) % 2  # half of the draws have each state's parameters
    coef = np.concatenate([Var.intercept[..., None], Var.lags], axis=2)
    values = {"mean_coef": coef, "variance": Var.variance, "correlation": Var.correlation}
    values = {name: own[which, None] for name, own in values.items()}
    results = with_draws(Y, n_draws=3000, values=values, n_states=1, ar=1)
    forecast = results.forecast(3, given=SCENARIO, random_seed=0)
    density, means, seconds = map(
        np.array, zip(*(conditional([k] * 3) for k in (0, 1)), strict=True)
    )
    check(forecast, *(np.average(own, 0, density) for own in (means, seconds)))
    assert forecast.attrs["given_log_density"] == pytest.approx(np.log(density.mean()), abs=0.03)


def test_two_states_agree_with_the_enumeration_of_their_paths():
    results, paths = Var.results(Y, 1500), np.array([*product((0, 1), repeat=3)])
    first = results.state_probabilities("filtered").to_numpy()[-1] @ Var.moves
    density, means, seconds = map(np.array, zip(*map(conditional, paths), strict=True))
    weights = density * first[paths[:, 0]] * Var.moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    forecast = results.forecast(3, given=SCENARIO, paths=4, random_seed=0)
    check(forecast, *(np.average(own, 0, weights) for own in (means, seconds)))
    is_path = (forecast["states"].to_numpy()[0][:, None] == paths).all(axis=2)
    chances = weights / weights.sum()
    error = np.sqrt(REPEATS * chances * (1 - chances) / len(is_path))
    assert (abs(is_path.mean(axis=0) - chances) < 4.5 * error).all(), (
        is_path.mean(axis=0),
        chances,
    )
    np.testing.assert_array_equal(forecast["state_probability"][..., 1], forecast["states"])


@pytest.mark.slow
@pytest.mark.parametrize("ragged", [False, True])
def test_lags_in_the_transitions_agree_with_draws_that_land_near_the_values(ragged):
    rng, n = np.random.default_rng(1), 1_500_000
    results = Var.results(Y, 3000, feeds_back=True)
    state = 1 * (rng.random(n) < results.state_probabilities("filtered").iloc[-1, 1])
    y, rows, near = np.tile(Y.to_numpy()[-1], (n, 1)), [], np.ones(n, bool)
    if ragged:
        results = results.append(pd.DataFrame({"out": [1.0], "rate": [np.nan]}))
        state, y = Var.step(state, y, rng, feeds_back=True)
        picked = rng.choice(np.flatnonzero(abs(y[:, 0] - 1) < 0.1), n)
        state, y = state[picked], y[picked]
    for _ in range(3):
        state, y = Var.step(state, y, rng, feeds_back=True)
        rows.append(np.c_[y, state])
    near = abs(y[:, 1] + 1.5) < 0.03
    for given, chosen in (({"rate": [np.nan, np.nan, -1.5]}, near), (None, slice(20_000))):
        forecast = results.forecast(3, given=given, random_seed=0)
        ours = np.dstack([forecast["y"][0], forecast["states"][0]]).reshape(-1, 9)
        free = np.arange(9) != 7
        assert_means_agree(ours[:, free], np.hstack(rows)[chosen][:, free], repeats=REPEATS)


def test_student_t_noise_with_a_variance_equation_agrees_with_weighted_draws():
    values = {"mean_coef": [0.0, 0.8], "variance": 1.0, "nu": 4.0, "variance_coef": [0.5]}
    options = {"n_states": 1, "ar": 1, "noise": "student_t", "variance": ["ar1"]}
    results, lags = with_draws(Y["out"], n_draws=3000, values=values, **options), Y["out"][:-1]

    def law(last):
        scale = np.exp(0.25 * (np.clip(last, lags.min(), lags.max()) - lags.mean()))
        return stats.t(4, 0.8 * last, scale)

    first = law(Y["out"].iloc[-1]).rvs(100_000, np.random.default_rng(0))
    ours = results.forecast(2, given=[np.nan, -4.0], random_seed=0)["y"].to_numpy()[0, :, 0]
    summaries = (np.c_[special.expit(own), own < -2] for own in (ours, first))
    assert_means_agree(*summaries, law(first).pdf(-4.0), repeats=REPEATS)


def test_values_go_by_their_labels_and_sums_follow():
    results = Var.results(Y, 20)
    dated = SCENARIO.set_axis(pd.period_range("2002-07", periods=3, freq="M"))[::-1]
    plain, by_label, sums = (
        results.forecast(4, given=given, cumulative=cumulative, random_seed=0)
        for given, cumulative in ((SCENARIO, False), (dated, False), (SCENARIO, True))
    )
    assert plain.identical(by_label)
    np.testing.assert_allclose(sums["y"], plain["y"].cumsum("time"))
    held = results.forecast(2, given={"rate": 0.25})
    assert (held["y"].sel(response="rate") == 0.25).all()
    assert np.isfinite(nhpg.expected_shortfall(plain, 0.1)).all()
    free = results.forecast(3, given=SCENARIO * np.nan, random_seed=0)
    assert free.identical(results.forecast(3, random_seed=0))


def test_each_group_has_its_own_values():
    results = Var.results(Y, 20, groups=np.repeat(["p", "q"], 15))
    index = pd.MultiIndex.from_tuples([("q", pd.Period("2002-08", "M"))])
    rate = results.forecast(2, given=pd.Series([0.5], index, name="rate"))["y"].sel(response="rate")
    assert (rate == 0.5).all(("chain", "draw")).to_numpy().tolist() == [False, False, False, True]


def test_weights_on_few_draws_are_reported(recwarn):
    results = Var.results(Y, 400)
    results.forecast(3, given=SCENARIO, random_seed=0)
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="rest on few draws"):
        results.forecast(3, given={"rate": [np.nan, np.nan, 40]}, random_seed=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"price": [1.0]}, "given names 'price'"),
        ({"rate": [1.0] * 4}, "4 rows without labels"),
        ([1.0, 2.0], "1 unnamed column"),
        (Y[-1:], "none of the forecast's"),
        ({"rate": [np.inf]}, r"given\['rate'\]"),
    ],
)
def test_what_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        Var.results(Y, 2).forecast(3, given=given)
