"""With own lags, a state without data behaves like the others, and far ones are still found."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scoringrules
from scipy.signal import lfilter
from statsmodels.datasets import co2

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.sampler.target.flat_posterior import log_bound, log_prior
from tests.fits import declare, fit, fit_with_full_search, two_regimes

PLAIN = "FAST_COMPILE"
RNG = np.random.default_rng(0)
WALKS = 100 + RNG.normal(0.3, 1, (424, 3)).cumsum(axis=0)
WALK, OTHER = WALKS[:400, 0], WALKS[:, 1]
TIED = lfilter([0.5], [1, -0.5], OTHER[:400] + RNG.normal(size=400), zi=[50])[0]
CO2 = co2.load_pandas().data["co2"].resample("MS").mean()["1965":"1994"]
MONTHS = pd.DataFrame({"month": pd.Categorical(np.arange(384) % 12)})
LEVELS = {
    "seasonal": (CO2, None, {"ar": 13}),
    "month dummies": (CO2.to_numpy(), MONTHS, {"ar": 2}),
    "shared lag": (WALK, None, {"ar": 2, "shared": ["ar2"]}),
    "cointegrated": (TIED, OTHER, {"ar": 1}),
    "two responses": (WALKS[:400, ::2], None, {"ar": 2}),
    "gamma": (np.exp(WALK / 30), None, {"ar": 1, "family": "gamma"}),
}


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize("name", LEVELS)
def test_a_spare_state_does_not_widen_a_long_forecast(name):
    y, X, options = LEVELS[name]
    past, future = (None, None) if X is None else (X[: len(y)], X[len(y) : len(y) + 23])
    widths = []
    for n_states in (1, 2):
        results = fit(y, past, n_states=n_states, draws=600, **options).results
        last = results.forecast(24, future, random_seed=1)["y"].isel(time=-1)
        widths.append(np.ptp(last.quantile([0.025, 0.975], ("chain", "draw")).values, axis=0))
    assert np.all(widths[1] < 1.5 * widths[0])


@pytest.mark.parametrize(
    ("path", "gap", "ar"),
    [
        (np.arange(400) // 200, 100, 1),
        (two_regimes(np.random.default_rng(1), 400, 0.02), 10, 4),
        (np.isin(np.arange(400) // 5, [20, 60]).astype(int), 6, 1),
    ],
    ids=["one break", "far apart", "rare"],
)
def test_states_far_from_the_one_state_fit_are_found(path, gap, ar):
    y = lfilter([1], [1, -0.3], gap * path + np.random.default_rng(2).normal(size=400))
    found = fit_with_full_search(y, ar=ar)
    assert np.mean(found.results.most_likely_states() == path[ar:]) > 0.99
    # Its standard error is 0.08 at most, and the one-state fit is near 1.
    assert found.means["mean_coef"][0, 1:].sum() == pytest.approx(0.3, abs=0.25)


def test_the_states_of_a_level_may_differ_in_their_short_run_dynamics():
    rng, path, change = np.random.default_rng(3), np.arange(600) // 150 % 2, np.zeros(600)
    for t in range(1, 600):
        change[t] = (0.6, -0.3)[path[t]] * change[t - 1] + rng.normal(1)
    second = np.sort(fit(change.cumsum(), ar=2).means["mean_coef"][:, 2])
    np.testing.assert_allclose(second, [-0.6, 0.3], atol=0.17)


def test_a_slope_and_the_lag_that_it_replaces_are_recovered():
    results = fit(TIED, OTHER[:400], ar=1, lag=0, shared=["x0"]).results
    np.testing.assert_allclose(results.summary().loc["y_mean_coef[0, x0]", "mean"], 0.5, atol=0.1)


@pytest.mark.parametrize("ar", [0, 1])
def test_very_skewed_gamma_values_get_a_sensible_forecast(ar):
    y = np.random.default_rng(1).gamma(0.05, 20, 500)
    forecast = fit(y[:400], ar=ar, family="gamma").results.rolling_forecast(y[400:], random_seed=1)
    # The unbiased estimate, since that of so few draws' own law is ruled by the largest of them.
    crps = scoringrules.crps_ensemble(y[400:], forecast["y"].to_numpy()[0].T, estimator="pwm")
    # Forecasting 0 for certain scores the mean.
    assert crps.mean() < 1.2 * y[400:].mean()


@pytest.mark.parametrize(
    "options",
    [{"n_states": 1}, {"priors": nhpg.Priors(mean_loc={"ar2": 0})}, {"shared": ["intercept"]}],
)
def test_without_a_state_to_spare_or_with_a_given_prior_nothing_is_centred(options):
    hmm = declare(WALK, ar=2, **options)
    target = hmm.steps("paper")[0].target
    assert not target.prior.loc[target.layout.at[MEAN]].any()
    assert not hmm._declaration.units["mean"].basis.size


def test_the_order_of_the_responses_does_not_change_their_prior():
    def log_density(order):
        hmm = declare(pd.DataFrame(WALKS[:400], columns=[*"abc"]).iloc[:, order], ar=1)
        coef = np.column_stack([[1.0, 2.0, 3.0], 0.99 * np.eye(3) + 0.001 * np.tri(3, k=-1)])
        coef = coef[order][:, [0, *np.add(order, 1)]]
        return pm.logp(hmm.model["y_mean_coef"], np.array([coef, coef])).sum().eval(mode=PLAIN)

    # The share inside the bound is an estimate.
    assert log_density([2, 0, 1]) == pytest.approx(log_density([0, 1, 2]), abs=0.05)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (TIED, {"ar": 2, "shared": ["ar2"]}),
        (np.c_[TIED, np.exp(WALK / 50).round()], {"family": {"y0": "normal", "y1": "gamma"}}),
    ],
)
def test_the_steps_prior_is_the_models_and_has_its_gradient(y, options):
    priors = nhpg.Priors(resolution=2.0)
    hmm = declare(y, OTHER[:400], **{"ar": 1, "select": False, "priors": priors} | options)
    model, binding = hmm.model, hmm.steps("paper")[0].binding
    parameters = [model[name] for name in hmm.parameter_names]
    density, plain, gaps = model.compile_logp(parameters, mode=PLAIN), binding.target.plain, []
    for values in zip(*pm.draw(parameters, 5, random_seed=1, mode=PLAIN), strict=True):
        point = model.initial_point() | dict(zip(hmm.parameter_names, values, strict=True))
        draw = binding.read(point)
        value, gradient = log_prior(plain, draw.theta, draw.included)
        jacobian = draw.theta[binding.target.prior.loc.size :].sum()
        gaps.append(value + log_bound(plain, draw.theta) - jacobian - density(point))
        for step in 1e-7 * np.eye(gradient.size):
            up, down = (log_prior(plain, draw.theta + s, draw.included)[0] for s in (step, -step))
            assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-3, abs=1e-10)
    assert np.ptp(gaps) < 1e-6
