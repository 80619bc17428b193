import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from pymc_nhpg import simulate
from tests.results.handmade import make_data

X = make_data(20_000, index=pd.RangeIndex(20_000))[1]
TWO = {"mean_coef": {"intercept": [0, 3]}, "variance": 1, "transition_coef": {"intercept": -1}}


@pytest.mark.parametrize(("lag", "nu"), [(0, None), (2, 4)])
def test_series_follows_the_model(lag, nu):
    mean = np.array([[0, 0.5, -0.2, 1, 0], [3, 0, 0.3, 0, -2], [-2, -0.4, 0, 1, 1]])
    move = np.random.default_rng(0).normal(-0.5, 0.7, size=(6, 3))
    variance = np.array([1, 4, 0.25])
    y, states = simulate(
        X,
        mean_coef=mean,
        variance=variance,
        transition_coef=move,
        ar=2,
        lag=lag,
        nu=nu,
        random_seed=1,
    )
    terms = np.c_[np.ones(len(X)), y.shift(1), y.shift(2), X.shift(lag)][3:]
    now, before = states.to_numpy()[3:], states.to_numpy()[2:-1]
    noise = (y[3:] - (terms * mean[now]).sum(axis=1)) / np.sqrt(variance[now])
    assert stats.kstest(noise, stats.t(nu or np.inf).cdf).pvalue > 1e-3
    # State 0 is the reference of a multinomial logit, so it recovers the moves out of state 0.
    fit = sm.MNLogit(now[before == 0], terms[before == 0][:, [0, 3, 4]]).fit(disp=0)
    assert (np.abs(fit.params.T - move[:2]) < 4 * fit.bse.T).all()


def test_a_mapping_by_term_equals_the_array():
    by_term = simulate(
        X[:50],
        mean_coef={"b": [1, 2], "intercept": 3},
        variance=2,
        transition_coef=pd.DataFrame({"a": [1, -1]}),
        random_seed=0,
    )
    by_position = simulate(
        X[:50],
        mean_coef=[[3, 0, 1], [3, 0, 2]],
        variance=[2, 2],
        transition_coef=[[0, 1, 0], [0, -1, 0]],
        random_seed=0,
    )
    assert by_term.y.equals(by_position.y)
    assert by_term.states.index.equals(X.index[:50])


def test_each_group_starts_afresh_at_its_first_modelled_row():
    options = TWO | {"transition_coef": {"intercept": [9, -9]}, "initial_probs": [0.7, 0.3]}
    _, states = simulate(groups=np.arange(500).repeat(4), ar=2, random_seed=0, **options)
    assert_allclose(states.to_numpy().reshape(-1, 4).mean(axis=0), [0.3, 1, 0.3, 1], atol=0.08)


def test_the_seed_that_drew_the_predictors_gives_unrelated_noise():
    y, _ = simulate(X[:200], mean_coef={"intercept": 0}, variance=1, random_seed=0)
    assert not np.isin(y, X).any()


def test_own_lags_start_at_the_level_of_the_series():
    y, states = simulate(n_rows=5, mean_coef=[100, 0.9], variance=1, ar=1, random_seed=0)
    assert_allclose(y, 1000, atol=10)
    assert (states == 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": None}, "Give X, or n_rows"),
        ({"n_rows": 3}, "X has 5 rows, and n_rows is 3"),
        ({"X": X[:5].shift()}, r"'a' of X is missing \(NaN\) at row 0"),
        ({"mean_coef": {"c": 1}}, "mean_coef names 'c'"),
        ({"mean_coef": np.ones((2, 2))}, "a column for each of 'intercept', 'a', 'b'"),
        ({"mean_coef": {"a": [1, 2], "b": [1, 2, 3]}}, "differ in length"),
        ({"mean_coef": {"a": np.nan}}, "must be finite"),
        ({"transition_coef": None}, "transition_coef needs values for each move"),
        ({"variance": [1, 2, 3]}, "mean_coef needs values for each state: 3, not 2"),
        ({"variance": -1}, "variance must be positive"),
        ({"nu": 0}, "nu must be positive"),
        ({"initial_probs": [0.5, 0.6]}, "sum to 1"),
        ({"X": X[:2000], "ar": 1, "mean_coef": {"ar1": [3, 3]}}, "explodes"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate(**({"X": X[:5]} | TWO | change))


def test_labels_that_would_be_misread_are_refused():
    moves = pd.DataFrame({"intercept": [-1, -3]}, ["1->0", "0->1"])
    with pytest.raises(ValueError, match="in that order"):
        simulate(n_rows=9, mean_coef={"intercept": [0, 1]}, variance=1, transition_coef=moves)
    with pytest.raises(ValueError, match="column named 'intercept'"):
        simulate(pd.DataFrame({"intercept": [1.0] * 9}), mean_coef={"intercept": 5}, variance=1)
