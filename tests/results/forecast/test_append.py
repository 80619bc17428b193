"""Later rows and other sequences under the same draws."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from tests.results.forecast.made_up import tables, with_random_draws

Y, X = tables()
COUNTS = np.floor(np.exp(Y["out"]))
SWING = np.cos(np.arange(60))
CASES = {
    "plain": (Y["out"], {"ar": 2}),
    "variance": (Y["out"], {"variance": "recent_change + a + ar2", "noise": "student_t"}),
    "formula": (Y["out"], {"mean": "center(a) + I(b**2)", "known_ahead": ["b"], "lag": 2}),
    "responses": (Y, {"ar": [1, 3], "transition": ["ar2_rate", "a"], "n_states": 3}),
    "counts": (COUNTS, {"ar": 1, "family": "poisson", "exposure": 2 + SWING}),
    "offsets": (Y["out"], {"offset": SWING}),
    "forward": (Y["out"], {"ar": 1, "moves": "forward"}),
}


def rows_of(case, begin, end):
    y, options = CASES[case]
    by_row = {name: options[name][begin:end] for name in ("exposure", "offset") if name in options}
    return {"y": y[begin:end], "X": X[begin:end], **by_row}


def fitted(case):
    return with_random_draws(**CASES[case][1] | rows_of(case, 0, 40))


def next_row(results, case, t):
    rows = rows_of(case, t, t + 1)
    return results.forecast(1, **{name: own for name, own in rows.items() if name != "y"})


@pytest.mark.parametrize("case", CASES)
def test_in_one_piece_or_many_it_is_the_filter_of_a_rolling_forecast(case):
    results = stepwise = fitted(case)
    rolling = results.rolling_forecast(**rows_of(case, 40, 60))
    for t in range(40, 60):
        ahead = next_row(stepwise, case, t)
        for name in ("state_probability", "mixture_loc", "origin"):
            xr.testing.assert_allclose(ahead[name], rolling[name].isel(time=[t - 40]), rtol=1e-12)
        stepwise = stepwise.append(**rows_of(case, t, t + 1))
    at_once = results.append(**rows_of(case, 40, 60))
    xr.testing.assert_identical(at_once.log_likelihood(), stepwise.log_likelihood())
    predicted = rolling["state_probability"].mean(("chain", "draw"))
    np.testing.assert_allclose(
        at_once.state_probabilities("predicted")[-20:], predicted, atol=1e-14
    )
    xr.testing.assert_allclose(at_once.log_likelihood()[..., :-20], results.log_likelihood())
    assert at_once.idata is results.idata
    assert results.state_probabilities().index[-1] == Y.index[39]


@pytest.mark.parametrize("case", CASES)
def test_it_is_saved_and_appended_to_again(case, tmp_path):
    results = fitted(case).append(**rows_of(case, 40, 50))
    results.save(tmp_path / "fit.nc")
    ours, loaded = (
        own.append(**rows_of(case, 50, 59)) for own in (results, nhpg.load(tmp_path / "fit.nc"))
    )
    xr.testing.assert_identical(ours.log_likelihood(), loaded.log_likelihood())
    xr.testing.assert_equal(*(next_row(own, case, 59)["mixture_loc"] for own in (ours, loaded)))


def test_many_appends_hold_no_more_than_one():
    results = fitted("plain")
    stepwise = results.append(**rows_of("plain", 40, 41))
    between = weakref.ref(stepwise.structure.design)
    for t in range(41, 60):
        stepwise = stepwise.append(**rows_of("plain", t, t + 1))
    gc.collect()
    assert between() is None
    at_once = results.append(**rows_of("plain", 40, 60))
    assert len(pickle.dumps(stepwise)) < 1.05 * len(pickle.dumps(at_once))


@pytest.mark.parametrize("case", CASES)
def test_applied_to_the_sample_it_gives_the_fit(case, tmp_path):
    results = fitted(case)
    again = results.apply(**rows_of(case, 0, 40))
    xr.testing.assert_allclose(again.log_likelihood(), results.log_likelihood())
    other = results.apply(**rows_of(case, 45, 55))
    other.save(tmp_path / "fit.nc")
    longer = nhpg.load(tmp_path / "fit.nc").append(**rows_of(case, 55, 60))
    expected = results.apply(**rows_of(case, 45, 60)).log_likelihood()
    xr.testing.assert_identical(longer.log_likelihood(), expected)


def test_applied_sequences_start_afresh_and_may_have_groups_that_the_fit_lacks():
    results = fitted("plain")
    both = results.apply(Y["out"][30:], X[30:], groups=[*"p" * 12, *"q" * 18])
    apart = [results.apply(**rows_of("plain", *ends)) for ends in ((30, 42), (42, 60))]
    expected = np.concatenate([own.log_likelihood() for own in apart], axis=2)
    np.testing.assert_allclose(both.log_likelihood(), expected)
    np.testing.assert_array_equal(both.state_probabilities("predicted").loc["q"].iloc[0], 0.5)
    assert both.forecast()["group"].to_numpy().tolist() == ["p", "q"]


def test_groups_without_new_rows_stay_and_new_groups_join():
    groups = np.repeat(["p", "q", "r"], 20)
    old, new = np.r_[:15, 20:35], np.r_[15:20, 40:60]
    results = with_random_draws(Y["out"].iloc[old], X.iloc[old], ar=1, groups=groups[old])
    with pytest.warns(nhpg.DataWarning, match="no group 'r'"):
        longer = results.append(Y["out"].iloc[new], X.iloc[new], groups=groups[new])
    every = np.r_[:35, 40:60]
    expected = results.apply(Y["out"].iloc[every], X.iloc[every], groups=groups[every])
    pd.testing.assert_frame_equal(longer.state_probabilities(), expected.state_probabilities())


def test_new_rows_may_have_known_states():
    results, rows = fitted("plain"), rows_of("plain", 40, 43)
    labelled = results.append(**rows, known_states=[np.nan, 1, np.nan])
    np.testing.assert_allclose(labelled.state_probabilities().iloc[-2], [0, 1], atol=1e-12)
    with pytest.raises(ValueError, match="known_states is 2 at 2003-05"):
        results.append(**rows, known_states=[2, 1, 1])


def test_a_ragged_edge_is_simulated_and_not_read_as_data():
    results = with_random_draws(Y[:40], ar=1, transition=["ar1_rate"], shape=(1, 50))
    ragged = Y[40:41].assign(rate=np.nan)
    loc = results.append(ragged).forecast(random_seed=0)["mixture_loc"]
    again = results.append(ragged).forecast(random_seed=1)["mixture_loc"]
    assert np.isfinite(loc).all()
    assert (loc != again).all()


@pytest.mark.parametrize("index", [pd.RangeIndex(60), Y.index.strftime("%Y-%m-01")])
def test_rows_without_labels_continue_the_sample(index):
    results = with_random_draws(Y["out"].set_axis(index)[:40], ar=1)
    longer = results.append(Y["out"].to_numpy()[40:42]).append([0.3])
    expected = 43 if index.dtype == int else pd.Timestamp("2003-08-01")
    assert longer.forecast().get_index("time")[0] == expected


def test_what_is_refused():
    results = fitted("plain")
    longer = results.append(**rows_of("plain", 40, 45))
    with pytest.raises(ValueError, match="overlap"):
        longer.append(**rows_of("plain", 44, 46))
    for method in (results.append, results.apply):
        with pytest.raises(ValueError, match="X is needed"):
            method(Y["out"][40:])
        with pytest.raises(TypeError, match="y must hold"):
            method(None, X[40:])
    with pytest.raises(ValueError, match="too short"):
        results.apply(**rows_of("plain", 40, 42))
    with pytest.raises(ValueError, match="'a' of X is missing"):
        results.apply(Y["out"], X.assign(a=X["a"].mask(X.index == "2001-01")))
