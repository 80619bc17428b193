"""Ordinary series under the default priors, each of a kind that can lead a default astray."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from macro_panel import hamilton_gnp

import pymc_nhpg as nhpg
from tests.chains import sample


def regimes(seed, n_rows, mean, sd, stay=(0.95, 0.95), ar=()):
    rng, states = np.random.default_rng(seed), np.zeros(n_rows, int)
    for t in range(1, n_rows):
        states[t] = states[t - 1] ^ (rng.random() > stay[states[t - 1]])
    y = np.take(mean, states) + np.take(sd, states) * rng.normal(size=n_rows)
    for t in range(len(ar), n_rows):
        y[t] += sum(coef * y[t - lag] for lag, coef in enumerate(ar, 1))
    return pd.Series(y)


def fit(y, X=None, draws=300, **options):
    hmm = nhpg.NHHMM("y", y, X, model=pm.Model(), **options)
    return hmm.results(sample(draws, 150, model=hmm.model, var_names=hmm.parameter_names))


def median(results, name):
    return results.idata.posterior[f"y_{name}"].median(("chain", "draw")).values


def sigmas(results):
    return np.sqrt(np.sort(median(results, "variance")))


@pytest.mark.study
@pytest.mark.slow
def test_short_samples_with_two_means_use_both_states():
    samples = [regimes(seed, 140, (1.2, -0.3), (0.8, 0.8), (0.9, 0.75)) for seed in range(5)]
    with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        shares = [fit(y, draws=150).state_probabilities().mean().min() for y in samples]
    assert sorted(shares)[1] > 0.1


@pytest.mark.parametrize(
    ("switching", "means", "variances"),
    [(True, [-0.164, 1.199], [0.963, 0.606]), (False, [-0.452, 1.116], 0.693)],
)
def test_hamiltons_gnp_has_expansions_and_recessions(switching, means, variances):
    """The figures are those of maximum likelihood, with a uniform first state."""
    results = fit(hamilton_gnp(), draws=600, switching_variance=switching)
    assert results.state_probabilities().mean().min() > 0.2
    posterior = results.idata.posterior
    for draws, expected in (
        (posterior["y_mean_coef"][..., 0], means),
        (posterior["y_variance"], variances),
    ):
        low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        assert ((low < expected) & (expected < high)).all()
    assert median(results, "mean_coef")[:, 0] == pytest.approx(means, abs=0.35)


def test_a_trending_level_keeps_its_small_noise():
    results = fit(4 + regimes(0, 600, (0.003, 0.003), (0.001, 0.004)).cumsum(), ar=1)
    assert sigmas(results) == pytest.approx([0.001, 0.004], rel=0.2)
    assert results.diagnose().converged


@pytest.mark.parametrize("off", [0.04, 1e-4])
def test_a_machine_that_is_off_or_on_keeps_both_spreads(off):
    results = fit(regimes(0, 600, (0, 120), (off, 5)))
    assert sigmas(results) == pytest.approx([off, 5], rel=0.2)
    assert results.diagnose().converged


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.filterwarnings("error::pymc_nhpg.DataWarning")
@pytest.mark.parametrize("form", ["changes", "level", "index"])
def test_rounding_does_not_become_a_regime(form):
    changes = regimes(0, 600, (0, 0), (0.12, 0.35))
    level = (100 + changes.cumsum()).round(1)
    y = {"changes": changes.round(1), "level": level, "index": 100 * np.log(level).diff()[1:]}[form]
    assert sigmas(fit(y, ar=int(form == "level"))) == pytest.approx([0.12, 0.35], rel=0.2)


def test_a_point_mass_is_named_and_leaves_the_posterior_proper():
    y = regimes(0, 400, (0.2, 0.6), (0.2, 0.4))
    y[np.random.default_rng(1).random(400) < 0.2] = 0.0
    with pytest.warns(nhpg.DataWarning, match=f"exactly 0 in {sum(y == 0)} of 400 rows: a point"):
        results = fit(y, draws=600)
    assert results.diagnose().converged
    assert sigmas(results)[0] > 1e-3


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize(("code", "ar"), [(-9999.0, 0), (3.4e38, 0), (999.0, 1)])
def test_a_wild_value_is_named_and_heavy_tails_keep_the_regimes(code, ar):
    y = regimes(1, 400, (0, 4), (1, 1))
    y[217] = code
    with pytest.warns(nhpg.DataWarning, match="wild value: .* at row 217"):
        results = fit(y, noise="student_t", ar=ar)
    assert median(results, "mean_coef")[:, 0] == pytest.approx([0, 4], abs=0.4)


@pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
def test_many_lags_on_a_short_sample_do_not_explode():
    y = regimes(3, 135, (0.8, 0.8), (1, 1), ar=(0.3,))
    paths = fit(y, ar=4).forecast(12, random_seed=0)["y"].isel(time=-1)
    assert abs(float(paths.mean()) - y.mean()) < y.std()
    assert float(paths.std()) < 3 * y.std()


@pytest.mark.parametrize("coef", [[1.2], [0] * 11 + [0.8]], ids=["explosive", "seasonal"])
def test_lags_that_the_whole_series_shows_are_not_shrunk(coef):
    y = regimes(0, 40 if len(coef) == 1 else 400, (1, 1), (1, 1), ar=coef)
    found = median(fit(y, ar=len(coef), n_states=1), "mean_coef")[0, 1:]
    assert found[-1] == pytest.approx(coef[-1], abs=0.06)


@pytest.mark.study
@pytest.mark.slow
def test_a_state_that_presses_against_the_bound_is_reported():
    rng, y = np.random.default_rng(0), np.ones(300)
    for t in range(1, 300):
        y[t] = (1.3 * y[t - 1] if t % 15 > 6 else 1.0) + rng.normal(0, 0.05)
    with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        bounded = fit(y, ar=1)
    assert "press against" in " ".join(bounded.diagnose().findings)
    lifted = fit(y, ar=1, priors=nhpg.Priors(mean_scale={"ar1": 10}))
    assert median(lifted, "mean_coef")[1, 1] == pytest.approx(1.3, abs=0.03)
    assert "press against" not in " ".join(lifted.diagnose().findings)


def test_slopes_on_trending_or_collinear_predictors_are_not_shrunk():
    rng = np.random.default_rng(0)
    long = rng.normal(0.3, 1, 300).cumsum()
    X, y = pd.DataFrame({"long": long, "short": long + rng.normal(0, 0.3, 300)}), np.zeros(300)
    for t in range(1, 300):
        y[t] = 0.5 * y[t - 1] + 3 * X["long"][t - 1] - 2 * X["short"][t - 1] + rng.normal(0, 0.5)
    found = median(fit(y, X, ar=1, n_states=1), "mean_coef")[0, 1:]
    assert found == pytest.approx([0.5, 3, -2], rel=0.1)


@pytest.mark.parametrize(
    "options", [{"initial_probs": [0.6, 0.4]}, {"priors": nhpg.Priors(mean_intercept_loc=[-1, 1])}]
)
def test_a_mild_preference_between_states_warns_of_the_blend(options):
    with pytest.warns(nhpg.ConvergenceWarning, match="summaries by state blend"):
        fit(regimes(0, 300, (0, 6), (1, 1)), **options)


@pytest.mark.filterwarnings("error::pymc_nhpg.ConvergenceWarning")
def test_a_firm_preference_gives_the_two_regimes():
    results = fit(regimes(0, 300, (0, 6), (1, 1)), initial_probs=[0, 1])
    assert median(results, "mean_coef")[:, 0] == pytest.approx([6, 0], abs=0.3)
