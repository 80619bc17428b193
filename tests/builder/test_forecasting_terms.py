"""Columns known ahead, chosen lags, lags outside the mean, and each response's own terms."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.families.priors.autoregression_prior import spectral_radius
from tests.chains import sample, short_search
from tests.results.forecast.made_up import (
    assert_means_agree,
    structure_of,
    tables,
    with_draws,
    with_random_draws,
)

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
Y, X = tables()
y = Y["out"]


def test_columns_known_ahead_belong_to_their_own_row():
    design = structure_of(y, X, mean="a + month + a:month", lag=2, known_ahead="month").design
    a, month = X["a"].to_numpy()[:-2], X["month"].to_numpy()[2:]
    np.testing.assert_allclose(design.mean_matrix[:, 1:], np.c_[a, month, a * month])
    assert len(structure_of(y, X[["month"]], known_ahead=["month"]).design.rows) == 60
    with pytest.raises(ValueError, match="known_ahead names 'moth'"):
        structure_of(y, X, known_ahead=["moth"])
    with pytest.raises(ValueError, match=r"'month' of X is missing \(NaN\) at 2004-12"):
        structure_of(y, X.assign(month=X["month"].shift(-1)), known_ahead=["month"])
    with pytest.raises(ValueError, match="with known_ahead it would explain y"):
        structure_of(y, X.assign(copy=y), known_ahead=["copy"])


def test_they_make_no_forecast_conditional():
    values = {"mean_coef": [0.0, 1.0, 10.0], "variance": 1.0}
    options = {"n_states": 1, "lag": 2, "known_ahead": ["month"], "mean": ["a", "month"]}
    results = with_draws(y[:40], X[:40], values=values, **options)
    expected = (X["a"].shift(2) + 10 * X["month"])[40:]
    for forecast in (
        results.rolling_forecast(y[40:], X[40:], horizon=2),
        results.forecast(2, X[["month"]][40:42]),
        results.forecast(3, X[40:43].assign(a=[X["a"].iloc[40], np.nan, np.nan])),
    ):
        loc = forecast["mixture_loc"].squeeze()
        np.testing.assert_allclose(loc, expected[: loc.size])
    with pytest.raises(ValueError, match=r"values of 'a' that .* Make those columns responses"):
        results.rolling_forecast(y[40:], X[40:], horizon=3)
    with pytest.raises(ValueError, match=r"the 1 row that follow.* 'month'"):
        results.forecast()


def test_chosen_lags_forecast_as_all_lags_with_zeros_do():
    gappy = y.mask(y.index == "2003-08")
    few = with_draws(y[:40], n_draws=5, values={"mean_coef": [0.1, 0.5, -0.3]}, ar=[3, 1])
    every = with_draws(y[:40], n_draws=5, values={"mean_coef": [0.1, 0.5, 0, -0.3]}, ar=3)
    assert few.structure.mean.terms.labels == ("intercept", "ar1", "ar3")
    ours, theirs = (
        own.rolling_forecast(gappy[40:], horizon=2, random_seed=0) for own in (few, every)
    )
    np.testing.assert_allclose(ours["y"], theirs["y"])
    assert structure_of(y, ar=[2, 1]).fingerprint == structure_of(y, ar=2).fingerprint
    for ar in ([0, 1], [1, 1], [1.5]):
        with pytest.raises((ValueError, TypeError), match="ar"):
            structure_of(y, ar=ar)


@pytest.mark.parametrize("data", [y, Y], ids=["one", "two"])
def test_the_bound_on_the_roots_knows_which_lags_they_are(data):
    hmm = nhpg.NHHMM("h", data.cumsum(), ar=[1, 4], n_states=1, model=pm.Model())
    bound, target = hmm._declaration.prior.largest_root, hmm.steps("paper")[0].target
    size, density = (
        data.size // 60,
        hmm.model.compile_logp(hmm.model["h_mean_coef"], mode="FAST_COMPILE"),
    )
    point, binding = hmm.model.initial_point(), hmm.steps("paper")[0].binding
    for share in (0.97, 1.03):
        coef = np.zeros((size, 1 + 2 * size))
        coef[0, 1 + size] = (share * bound) ** 4
        assert spectral_radius(coef[:, 1:], (1, 4)) == pytest.approx(share * bound)
        point["h_mean_coef"] = coef.reshape(point["h_mean_coef"].shape)
        draw = binding.read(point)
        assert np.isfinite(density(point)) == (share < 1)
        assert np.isfinite(target.log_density(draw.theta, draw.included)) == (share < 1)


def test_lags_outside_the_mean_are_the_shifted_columns():
    options = {"mean": [], "transition": ["ar2_rate", "a"]}
    ours = with_random_draws(Y, X, **options)
    theirs = with_random_draws(
        Y[1:], X.assign(ar2_rate=Y["rate"].shift()).iloc[1:, [3, 0]], **options
    )
    np.testing.assert_allclose(ours.log_likelihood(), theirs.log_likelihood())
    assert theirs.structure.design.used_columns == ("ar2_rate", "a")
    at = pd.Series({"a": 0.5, "ar2_rate": -1.0})
    np.testing.assert_allclose(ours.transition_matrices(at), theirs.transition_matrices(at))
    lines = [nhpg.plot_transitions(own, "ar2_rate").lines[0].get_xydata() for own in (ours, theirs)]
    np.testing.assert_allclose(*lines)
    plt.close("all")
    with pytest.raises(ValueError, match=r"own lag 'ar2_rate'\. Give X a column"):
        ours.transition_matrices(X)
    with pytest.raises(ValueError, match="'ar1' can only be a term by itself"):
        structure_of(y, X, transition="ar1:a")


def test_a_move_whose_lag_is_missing_takes_the_last_value_seen():
    with pytest.warns(nhpg.DataWarning, match="takes the last value"):
        structure = structure_of(y.mask(y.index == "2000-06"), transition=["ar1"])
    np.testing.assert_array_equal(
        structure.equations["transition"].matrix[4:7, 1], y.iloc[[4, 4, 6]]
    )
    assert structure.design.observed[3:7].tolist() == [True, False, False, True]


COEF = {"mean": np.array([-1.0, 1.0]), "moves": np.array([[-1.0, 1.2], [-0.5, -0.8]]), "slope": 0.6}


def step(state, earlier, rng, lags):
    """Move paths on, where the second lag drives the moves and the first the variance."""
    logit = COEF["moves"][state, 0] + COEF["moves"][state, 1] * earlier[1]
    state = np.where(rng.random(state.size) < special.expit(logit), 1 - state, state)
    scale = np.exp(COEF["slope"] / 2 * (earlier[0].clip(lags.min(), lags.max()) - lags.mean()))
    return state, [COEF["mean"][state] + scale * rng.normal(size=state.size), earlier[0]]


def test_paths_feed_the_lags_back():
    values = {"mean_coef": COEF["mean"][:, None], "transition_coef": COEF["moves"]}
    values |= {"variance": 1.0, "variance_coef": COEF["slope"]}
    results = with_draws(y, values=values, transition=["ar2"], variance=["ar1"])
    forecast, rng, n = (
        results.forecast(5, paths=40_000, random_seed=0),
        np.random.default_rng(1),
        100_000,
    )
    state = 1 * (rng.random(n) < results.state_probabilities().iloc[-1, 1])
    earlier = [np.full(n, value) for value in y[:-3:-1]]
    for t in range(5):
        state, earlier = step(state, earlier, rng, y[1:-1])
        ours = forecast.isel(chain=0, time=t)
        theirs = np.c_[state, earlier[0], earlier[0] ** 2, state]
        found = np.c_[ours["states"], ours["y"], ours["y"] ** 2, ours["state_probability"][:, 1]]
        assert_means_agree(found, theirs)


def test_simulate_takes_the_same_terms():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 1)), columns=["plan"])
    series, states = nhpg.simulate(
        frame,
        mean_coef={"intercept": [0, 1], "ar3": 0.5, "plan": 2.0},
        variance=1.0,
        transition_coef={"intercept": -1.0, "ar2": 0.7},
        ar=[3],
        known_ahead=["plan"],
        random_seed=0,
    )
    errors = series - states - 0.5 * series.shift(3) - 2 * frame["plan"]
    assert stats.kstest(errors[4:], "norm").pvalue > 0.001
    surprise = (states != states.shift()) - special.expit(0.7 * series.shift(2) - 1)
    assert_means_agree(np.c_[surprise, surprise * series.shift(2)][4:], np.zeros(2))


@pytest.mark.parametrize("scheme", ["auto", "paper"])
@short_search
def test_each_response_selects_among_its_own_terms(scheme, tmp_path):
    data = Y.add(2 * X["a"].shift(fill_value=0), axis=0)
    with pm.Model():
        hmm = nhpg.NHHMM("h", data, X, mean={"rate": "b", "out": ["b", "a"]}, transition=[])
        results = hmm.results(sample(60, 40, step=hmm.steps(scheme)))
    drawn = results.idata.posterior
    assert (drawn["h_mean_coef"].sel(h_response="rate", h_mean_term="a") == 0).all()
    table = results.inclusion_probabilities()["mean"]
    assert np.isnan(table.loc["a", "rate"])
    assert table.loc["a", "out"] > 0.9
    assert 0 < table.loc["b", "rate"] < 1
    prior = pm.draw(hmm.model["h_mean_included"], 30, random_seed=0, mode="FAST_COMPILE")
    assert prior.any(axis=0).tolist() == [[True, True], [False, True]]
    last = {name: drawn[name].to_numpy()[0, -1] for name in hmm.model.initial_point()}
    assert np.isfinite(hmm.model.compile_logp(mode="FAST_COMPILE")(last))
    results.save(tmp_path / "fit.nc")
    assert nhpg.load(tmp_path / "fit.nc").median_model() == results.median_model()
    fewer = hmm.restrict((["a"], []), model=pm.Model())._structure
    assert fewer.mean.is_offered.tolist() == [[True, True], [True, False]]
    with pytest.raises(ValueError, match="no terms for the response 'rate'"):
        structure_of(data, X, mean={"out": ["a"]})
