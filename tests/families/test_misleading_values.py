"""Rounded, coded and wild values do not mislead the default priors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, short_search
from tests.fits import declare, fit, two_regimes


def test_rain_in_tenths_does_not_collapse_a_gamma_state():
    rng = np.random.default_rng(3)
    wet = two_regimes(rng, 1500, 0.2)
    amount = rng.gamma(np.where(wet, 1.1, 0.6), np.where(wet, 6, 2))
    rain = (amount * (rng.random(1500) < np.where(wet, 0.92, 0.15))).round(1)
    posterior = fit(rain, family="hurdle_gamma", n_states=3).results.idata.posterior
    sd = np.exp(posterior["y_mean_coef"][..., 0]) / np.sqrt(posterior["y_alpha"])
    assert sd.min() > 0.1 / np.sqrt(2 * np.pi)


def test_rounding_leaves_a_tight_state_far_above_the_step_its_shape():
    rng = np.random.default_rng(0)
    far = two_regimes(rng, 600, 0.4)
    y = np.ceil(np.where(far, rng.gamma(900, 500 / 900, 600), rng.gamma(2, 1, 600)))
    # 300 rows give log(alpha) an error of 0.08.
    assert fit(y, family="gamma").means["alpha"][1] == pytest.approx(900, rel=0.3)


@short_search
def test_the_posterior_of_a_rounded_shape_agrees_with_quadrature():
    y = np.array([1.0, 1, 1, 2, 1, 1])
    priors = nhpg.Priors(autoscale=False, mean_intercept_scale=1.0, resolution=1.0)
    hmm = declare(y, family="gamma", n_states=1, priors=priors)
    eta, log_plain = np.meshgrid(np.linspace(-2, 3, 400), np.linspace(-6, 12, 400))
    alpha = 1 / (np.exp(-log_plain) + np.exp(-2 * eta) / (2 * np.pi))
    weight = stats.norm.pdf(eta) * stats.norm.pdf(log_plain, np.log(3), 2)
    weight *= stats.gamma.pdf(y[:, None, None], alpha, scale=np.exp(eta) / alpha).prod(axis=0)
    draws = run_steps(hmm.model, hmm.steps(), 4000, tune=100)
    found = np.column_stack([draws["y_mean_coef"].ravel(), np.log(draws["y_alpha"].ravel())])
    expected = [np.average(values, weights=weight) for values in (eta, np.log(alpha))]
    assert_mean(found, expected, resolves=0.03)


def test_resolution_is_refused_for_counts():
    with pytest.raises(ValueError, match="resolution describes a continuous y"):
        declare([1, 4, 2, 7], family="poisson", priors=nhpg.Priors(resolution=1))


def coded():
    y = np.random.default_rng(3).normal(80, 12, (30, 25))
    y[:, -1] = 999
    return y.ravel(), {"groups": [25] * 30, "known_states": np.where(y == 999, 1, np.nan).ravel()}


def test_a_known_state_of_coded_rows_gets_their_value_and_no_warning():
    y, options = coded()
    found = fit(y, moves="forward", **options)
    np.testing.assert_allclose(found.means["mean_coef"][:, 0], [80, 999], rtol=0.02)
    assert not found.said(nhpg.DataWarning)


def test_a_value_that_is_wild_within_its_known_state_is_still_named():
    y, options = coded()
    y[3], options["known_states"] = -999, 1.0 * (y == 999)
    with pytest.warns(nhpg.DataWarning, match="wild value: -999 at row 3"):
        declare(y, **options)


def test_student_t_is_advised_only_to_those_who_have_not_chosen_it():
    y = pd.DataFrame(np.random.default_rng(6).normal(size=(200, 2)), columns=["a", "b"])
    y.iloc[70] = -60
    with pytest.warns(nhpg.DataWarning, match="wild") as caught:
        declare(y, family={"a": "student_t", "b": "normal"}, covariance="diagonal")
    assert ["noise='student_t'" in str(w.message) for w in caught] == [False, True]


def test_one_wild_predictor_value_does_not_set_its_slopes_prior():
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    y = 1.0 * (rng.random(300) < expit(2 * x))
    x[50], y[50] = 1000, 1
    found = fit(y, x, family="bernoulli", n_states=1, lag=0, select=False)
    assert found.means["mean_coef"][0, 1] == pytest.approx(2, abs=0.75)


@pytest.mark.filterwarnings("ignore:.*wild value")
@pytest.mark.parametrize("terms", ["x", "x:z"])
def test_a_wild_value_changes_the_scales_of_given_priors_alone(terms):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=[*"xyz"])

    def spreads(value, priors):
        table = X.assign(x=X["x"].mask(X.index == 50, value))
        equations = dict.fromkeys(["mean", "transition", "variance"], terms)
        units = declare(X["y"], table, priors=priors, **equations)._declaration.units
        return np.array([units[equation].spread[-1] for equation in equations])

    np.testing.assert_allclose(spreads(1e4, None), spreads(0, None), rtol=0.01)
    assert (spreads(1e4, nhpg.Priors.conjugate()) > 10).all()
