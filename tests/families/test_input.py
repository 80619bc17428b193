"""Sizes, supports and gaps: what is taken, what is refused, and what the message says."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace
from tests.chains import assert_mean, sample, short_search

DAYS = pd.date_range("2020-01-01", periods=12)
COUNTS = pd.Series([1, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1.0], DAYS)


def declare(y=COUNTS, X=None, **options):
    return nhpg.NHHMM("h", y, X, model=pm.Model(), **options)


def at_parameters(hmm, n_draws=1, **values):
    """Return the results of a trace that repeats one point."""
    dims, variables = hmm.model.named_vars_to_dims, {}
    for name, value in values.items():
        repeated = np.broadcast_to(value, (1, n_draws, *np.shape(value)))
        variables[f"h_{name}"] = ("chain", "draw", *dims[f"h_{name}"]), repeated
    return nhpg.Results(hmm._structure, make_trace(posterior=xr.Dataset(variables)))


@pytest.mark.parametrize(
    ("family", "value"),
    [
        ("bernoulli", 2),
        ("binomial", 4),
        ("poisson", 0.5),
        ("negativebinomial", -1),
        ("gamma", 0),
        ("hurdle_gamma", -0.1),
    ],
)
def test_a_value_outside_the_support_is_named_wherever_it_comes(family, value):
    good = COUNTS + (family == "gamma")
    bad = good.mask(good.index == "2020-01-10", value)
    options = {"family": family, "n_states": 1} | ({"trials": 3} if family == "binomial" else {})
    others = {"alpha": [2.0]} if family[0] in "ngh" else {}
    others |= {"zero_prob": [0.3]} if family == "hurdle_gamma" else {}
    results = at_parameters(declare(good[:8], **options), mean_coef=[[0.0]], **others)
    forecast = results.rolling_forecast(good[8:])
    for call in (
        lambda: declare(bad, **options),
        lambda: results.rolling_forecast(bad[8:]),
        lambda: results.state_probabilities(y=bad[8:]),
        lambda: nhpg.score(forecast, bad),
        lambda: nhpg.plot_calibration(forecast, bad),
    ):
        with pytest.raises(ValueError, match=f"y is {value} at 2020-01-10"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "binomial"}, "needs trials="),
        ({"family": "poisson", "trials": 3}, "trials means nothing.*'binomial'"),
        ({"exposure": 3}, "exposure means nothing.*'poisson' or"),
        ({"family": "binomial", "trials": 2.5}, "trials is 2.5 at 2020-01-01.*whole"),
        ({"family": "poisson", "exposure": COUNTS}, "exposure is 0 at 2020-01-02.*NaN"),
        ({"family": "poisson", "exposure": [1, 2]}, "exposure has 2 values for 12 rows"),
        ({"family": "poisson", "exposure": COUNTS[::-1] + 1}, "different indexes"),
        ({"family": "poisson", "exposure": "people"}, "exposure names the column 'people'"),
        ({"family": "poisson", "priors": nhpg.Priors(variance_scale=1)}, "variance_scale"),
        ({"family": "poisson", "priors": nhpg.Priors.paper(variance_shape=3)}, "variance_shape"),
        ({"family": "bernoulli", "priors": nhpg.Priors(resolution=1)}, "resolution"),
        ({"family": "hurdle_gamma", "priors": nhpg.Priors(nu=4)}, "nu is set"),
        ({"family": "poisson", "noise": "student_t"}, "contradicts"),
        ({"family": "poison"}, "family must be one of.*'poisson'"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        declare(**options)


def test_sizes_belong_to_their_own_row_and_reach_new_rows():
    X = pd.DataFrame({"x": np.sin(np.arange(12)), "n": np.arange(1.0, 13)}, DAYS)
    options = {"family": "poisson", "n_states": 1, "lag": 2, "select": False}
    by_name, by_row, by_number = (
        at_parameters(declare(COUNTS[:8], table[:8], exposure=size, **options), mean_coef=[[0, 0]])
        for table, size in ((X, "n"), (X[["x"]], X["n"][:8]), (X[["x"]], 5))
    )
    n, y = X["n"].to_numpy(), COUNTS.to_numpy()
    for results in (by_name, by_row):
        np.testing.assert_allclose(results.log_likelihood()[0, 0], (y * np.log(n) - n)[2:8])
    for forecast, expected in (
        (by_name.forecast(4, X[8:]), n[8:]),
        (by_name.forecast(4, X[8:].reset_index(drop=True)), n[8:]),
        (by_name.forecast(2, exposure=[3, 4]), [3, 4]),
        (by_name.rolling_forecast(COUNTS[8:], X[8:]), n[8:]),
        (by_row.rolling_forecast(COUNTS[8:], X[8:], exposure="n"), n[8:]),
        (by_number.forecast(2), [5, 5]),
    ):
        np.testing.assert_array_equal(forecast["exposure"][0, 0], expected)
    with pytest.raises(ValueError, match="new rows need exposure="):
        by_row.forecast()
    with pytest.raises(ValueError, match="Give X all 4 rows"):
        by_name.forecast(4, X[8:10])
    assert by_number.structure.fingerprint["data"] != by_row.structure.fingerprint["data"]


def test_a_row_without_y_needs_no_size():
    y, trials = COUNTS.mask(DAYS.day == 3), np.where(DAYS.day == 3, 0, 4)
    results = at_parameters(
        declare(y, family="binomial", trials=trials, n_states=1), mean_coef=[[0]]
    )
    assert np.isfinite(results.log_likelihood()).all()


def test_a_forecast_after_a_gap_weighs_the_missing_lag_by_what_followed():
    y, coef = np.r_[COUNTS, np.nan, 1.0], np.array([-2.0, 3.0, 1.5])
    with pytest.warns(nhpg.DataWarning, match="own lag"):
        hmm = declare(y, family="bernoulli", n_states=1, ar=2)
    forecast = at_parameters(hmm, 4_000, mean_coef=[coef]).forecast(random_seed=0)

    def chance(last, before):
        return special.expit(coef[0] + coef[1] * last + coef[2] * before)

    gap, first = np.array([0.0, 1.0]), chance(y[-3], y[-4])
    weight = np.array([1 - first, first]) * chance(gap, y[-3])
    expected = weight @ chance(1.0, gap) / weight.sum()
    assert_mean(special.expit(forecast["mixture_loc"].values.ravel()), expected, resolves=0.002)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma", "hurdle_gamma"])
@pytest.mark.parametrize("growth", [3.0, -3.0])
def test_explosive_paths_stay_in_the_support(family, growth):
    others = {} if family == "poisson" else {"alpha": [0.5]}
    others |= {"zero_prob": [0.01]} if family == "hurdle_gamma" else {}
    hmm = declare(COUNTS + 1, family=family, n_states=1, ar=1)
    forecast = at_parameters(hmm, 20, mean_coef=[[2.0, growth]], **others).forecast(
        300, random_seed=0
    )
    assert np.isfinite(forecast["y"]).all()
    assert np.isfinite(nhpg.score(forecast, np.ones(300))).all()


def test_forecasts_of_two_families_are_not_scored_as_one():
    parts = [
        at_parameters(declare(family=family, n_states=1), mean_coef=[[0.0]]).forecast(2)
        for family in ("bernoulli", "poisson")
    ]
    joined = xr.concat([parts[0].isel(time=[0]), parts[1].isel(time=[1])], "time")
    with pytest.raises(ValueError, match="'bernoulli', 'poisson'"):
        nhpg.score(joined, [0, 1])


def test_simulate_names_what_it_lacks_or_cannot_use():
    given = {"n_rows": 50, "mean_coef": [0.0]}
    with pytest.raises(TypeError, match="needs alpha="):
        nhpg.simulate(family="gamma", **given)
    with pytest.raises(ValueError, match="variance means nothing"):
        nhpg.simulate(family="poisson", variance=1, **given)
    with pytest.raises(ValueError, match="zero_prob must be between 0 and 1"):
        nhpg.simulate(family="hurdle_gamma", alpha=1, zero_prob=2, **given)
    with pytest.raises(ValueError, match="explodes"):
        nhpg.simulate(n_rows=50, family="poisson", ar=1, mean_coef=[1.0, 2.0])


def test_simulate_gives_a_hurdles_lags_the_unit_that_a_fit_does():
    y = nhpg.simulate(
        n_rows=300,
        mean_coef=[5, 0.6],
        ar=1,
        family="hurdle_gamma",
        alpha=1e12,
        zero_prob=0.3,
        random_seed=0,
    ).y.to_numpy()
    expected = np.exp(5 + 0.6 * np.log1p(y[:-1] / np.median(y[y > 0])))
    np.testing.assert_allclose(y[1:][y[1:] > 0], expected[y[1:] > 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("draw", "family", "message"),
    [
        (lambda rng: rng.random(200) < 0.3, None, "family='bernoulli'"),
        (lambda rng: rng.poisson(3, 200), None, "family='poisson'"),
        (lambda rng: np.ceil(rng.gamma(0.5, 5, 200)), "gamma", None),
        (lambda rng: np.minimum(rng.gamma(2, 5, 200), 15), "gamma", "exactly 15 in"),
        (lambda rng: rng.normal(0, 2, 200).round(), None, None),
        (lambda rng: rng.normal(5, 1, 200).round(), None, None),
        (lambda rng: rng.normal(20, 6, 200).round(), None, None),
    ],
)
def test_a_warning_names_the_family_to_use(draw, family, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nhpg.DataWarning)
        declare(draw(np.random.default_rng(0)), family=family)
    heard = " ".join(str(w.message) for w in caught if w.category is nhpg.DataWarning)
    assert message in heard if message else not heard


@short_search
def test_many_independent_responses_and_a_silent_one_are_taken():
    states = np.arange(60) // 10 % 2
    y = np.random.default_rng(0).poisson(np.outer(1 + 2 * states, np.arange(40) > 0))
    hmm = nhpg.NHHMM("h", y, family="poisson", model=pm.Model())
    results = hmm.results(sample(30, 30, chains=1, model=hmm.model))
    assert abs(np.corrcoef(results.most_likely_states(), states)[0, 1]) > 0.99
    assert results.idata.posterior["h_mean_coef"][:, :, :, 0].mean() < -2
    with pytest.raises(ValueError, match="Leave out ar="):
        nhpg.NHHMM("h", y[:, 1:], family="poisson", ar=1, model=pm.Model())
    with pytest.raises(ValueError, match="constant"):
        nhpg.NHHMM("h", y + 1.0, family="gamma", model=pm.Model())
