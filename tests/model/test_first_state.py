"""A known or a fixed start stays at its row, and time passes over the rows without lags."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import pymc_nhpg as nhpg
from tests.fits import declare, fit, one_way

NAN = np.nan
Y, X = np.random.default_rng(0).normal(size=(2, 8))


def labelled(row):
    return {"known_states": np.where(np.arange(8) == row, 0, NAN)}


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize(
    ("n_blank", "options", "first_state", "first_counted"),
    [
        (0, {"ar": 2}, 2, 2),
        (0, {"ar": 2, "initial_probs": [0.9, 0.1]}, 2, 2),
        (0, {"ar": 2, "initial_probs": [0, 1]}, 0, 2),
        (0, {"ar": 2, **labelled(1)}, 1, 2),
        (0, {"ar": 2, **labelled(5)}, 2, 2),
        (0, {"X": X, "lag": 3, "moves": "forward"}, 0, 3),
        (0, {"X": np.r_[NAN, NAN, X[2:]], **labelled(0)}, 0, 3),
        (0, {"X": np.r_[NAN, NAN, X[2:]], "lag": 0, **labelled(1)}, 1, 2),
        (3, {}, 3, 3),
        (3, labelled(1), 1, 3),
        (3, {"ar": 1, **labelled(1)}, 1, 4),
        (3, {"X": X, "moves": "forward"}, 0, 3),
    ],
)
def test_where_the_states_and_the_likelihood_begin(n_blank, options, first_state, first_counted):
    hmm = declare(np.where(np.arange(8) < n_blank, NAN, Y), **options)
    design = hmm._structure.design
    assert design.index.tolist() == list(range(first_state, 8))
    assert design.index[design.observed].tolist() == list(range(first_counted, 8))


def test_the_likelihood_sums_over_the_paths_from_the_first_row():
    y, x = np.r_[Y[:4], NAN, Y[4:7]], X
    known = [NAN, NAN, NAN, NAN, 1, NAN, NAN, NAN]
    found = fit(y, x, groups=[4, 4], known_states=known, initial_probs=[0.3, 0.7], ar=1, draws=10)
    at = found.results.idata.posterior.isel(chain=0, draw=-1)
    coef, moves = at["y_mean_coef"].values, at["y_transition_coef"].values
    expected = 0.0
    # The first sequence begins with its lags, and the second at its label.
    for rows, first_counted in (([1, 2, 3], 1), ([4, 5, 6, 7], 6)):
        total = 0.0
        for path in itertools.product([0, 1], repeat=len(rows)):
            chance = [0.3, 0.7][path[0]] * (rows[0] != 4 or path[0] == 1)
            for t, before, state in zip(rows[1:], path, path[1:], strict=False):
                leave = expit(moves[before] @ [1, x[t - 1]])
                chance *= leave if state != before else 1 - leave
            for t, state in zip(rows, path, strict=True):
                if t >= first_counted:
                    mean = coef[state] @ [1, y[t - 1], x[t - 1]]
                    chance *= stats.norm.pdf(y[t], mean, at["y_variance"].values[state] ** 0.5)
            total += chance
        expected += np.log(total)
    assert found.results.log_likelihood()[0, -1].sum() == pytest.approx(expected)
    assert np.isfinite(found.results.forecast(1, random_seed=1)["y"]).all()


def test_a_labelled_first_row_without_y_starts_the_sequence():
    """Mark and resight: the row of the release has a known state and no outcome."""
    rng = np.random.default_rng(0)
    dead = one_way(rng, 300, 6, 0.4)
    seen = ((rng.random(dead.shape) < 0.9) & (dead == 0)).astype(float)
    known = np.where(seen == 1, 0, NAN)
    seen[:, 0], known[:, 0] = NAN, 0
    options = {"family": "bernoulli", "moves": "forward", "known_states": known.ravel()}
    found = fit(seen.ravel(), groups=[6] * 300, **options)
    assert expit(found.means["mean_coef"][0, 0]) == pytest.approx(0.9, abs=0.08)
    assert not found.said()


@pytest.fixture(scope="module")
def lagged_panel():
    age = pd.DataFrame({"age": np.random.default_rng(1).normal(size=200).repeat(5)})
    options = {"groups": [5] * 200, "moves": "forward", "mean": []}
    truth = {"mean_coef": {"intercept": [0, 3]}, "transition_coef": {"intercept": -0.4}}
    y, states = nhpg.simulate(age, variance=1, random_seed=1, **truth, **options)
    return fit(y, age, **options), states.to_numpy().reshape(200, 5)


def test_a_lag_does_not_move_a_fixed_start(lagged_panel):
    found, states = lagged_panel
    assert states[:, 1].mean() == pytest.approx(0.4, abs=0.12)
    assert (np.diff(states) >= 0).all()
    np.testing.assert_allclose(found.means["mean_coef"][:, 0], [0, 3], atol=0.25)
    replicates = pm.sample_posterior_predictive(
        found.results.idata, model=found.hmm.model, progressbar=False
    ).posterior_predictive["y"]
    assert (np.isnan(replicates[0, 0]) == (np.arange(1000) % 5 == 0)).all()


def test_a_new_sequence_has_its_start_at_the_same_row(lagged_panel):
    results = lagged_panel[0].results
    with pytest.warns(nhpg.DataWarning, match="no group 200"):
        forecast = results.rolling_forecast(np.zeros(3), np.zeros(3), groups=[3], random_seed=1)
    assert forecast.sizes["time"] == 2
    assert forecast["state_probability"][..., 0, 1].mean() == pytest.approx(0.4, abs=0.12)


def test_lengths_continue_the_sample_only_one_for_one_and_say_so():
    path = np.repeat([0, 1, 2], 5)
    y = 5 * path + np.random.default_rng(4).normal(size=(7, 15))
    results = fit(y[:6].ravel(), groups=[15] * 6, n_states=3, moves="forward", draws=50).results
    with pytest.warns(nhpg.DataWarning, match="starts as a new sequence"):
        assert (results.most_likely_states(y=y[6], groups=[15]) == path).mean() > 0.9
    with pytest.warns(nhpg.DataWarning, match="taken to continue"):
        assert (results.most_likely_states(y=np.full(12, 7.5), groups=[2] * 6) == 2).all()


def test_a_labelled_sequence_too_short_for_a_forecast_is_left_out():
    found = fit(Y, ar=2, groups=[7, 1], draws=10, **labelled(7))
    assert "Left out 1 group" in found.said()
    assert found.results.forecast(1).sizes["time"] == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_backtest_takes_a_late_sequence_with_a_labelled_start():
    y = pd.Series(np.random.default_rng(0).normal(size=38), np.r_[0:30, 22:30])
    known = np.where(np.isin(np.arange(38), [0, 30]), 0, NAN)
    forecast = nhpg.backtest(
        y,
        start=20,
        refit_every=5,
        groups=[30, 8],
        model_kwargs={"ar": 1, "known_states": known},
        sample_kwargs={"draws": 10, "tune": 10, "chains": 1},
        progressbar=False,
    )
    assert forecast.sizes["time"] == 10 + 7


def test_what_a_fixed_start_has_to_assume_is_said():
    with pytest.warns(nhpg.DataWarning, match="time passes from that row on"):
        declare(np.r_[NAN, Y], moves="forward")
    with pytest.warns(nhpg.DataWarning, match="no row for the move into row 1.*2 moves"):
        declare(Y, X, lag=3, moves="forward")


def test_known_states_in_words_are_asked_for_as_numbers():
    labels = pd.Series(["asleep"] * 3 + [None] * 4 + ["awake"])
    with pytest.raises(ValueError, match=r"map\(\{'asleep': 0, 'awake': 1\}\)"):
        declare(Y, known_states=labels.astype("category"))
