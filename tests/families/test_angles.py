"""The von Mises family: its density, its posterior on the circle, and its scores."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, sample, short_search, standard_error
from tests.families.test_input import at_parameters

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")


def wrap(angles):
    return np.angle(np.exp(1j * np.asarray(angles)))


def angles(n_rows):
    X = pd.DataFrame({"a": np.random.default_rng(0).normal(1, 1, n_rows)})
    truth = {
        "mean_coef": {"intercept": [2.5, -0.5], "a": 0.3},
        "transition_coef": {"intercept": -2.5},
    }
    return nhpg.simulate(X, family="von_mises", kappa=[3, 20], lag=0, random_seed=0, **truth).y, X


def declare(y, X=None, **options):
    return nhpg.NHHMM(
        "h", y, X, family="von_mises", lag=0, transition=[], model=pm.Model(), **options
    )


@pytest.mark.parametrize("kappa", [1e-3, 0.7, 19.9, 20.1, 5e4])
def test_the_densities_and_the_draws_are_scipys(kappa):
    x, coef = np.random.default_rng(0).normal(1, 2, 2_000), np.array([[3.0, 0.4]])
    y = nhpg.simulate(x, family="von_mises", mean_coef=coef, kappa=kappa, lag=0, random_seed=0).y
    errors = wrap(y - 3 - 2 * np.arctan(0.4 * x))
    assert (np.abs(y) <= np.pi).all()
    assert stats.kstest(errors, stats.vonmises(kappa).cdf).pvalue > 1e-3

    hmm, expected = (
        declare(y % (2 * np.pi), x, n_states=1, select=False),
        stats.vonmises.logpdf(errors, kappa),
    )
    found = at_parameters(hmm, mean_coef=coef, kappa=[kappa]).log_likelihood()[0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    point = hmm.model.initial_point() | {"h_mean_coef": coef, "h_kappa": np.array([kappa])}
    logp = hmm.model.compile_logp(hmm.model["h"], mode="FAST_COMPILE")
    assert logp(point) == pytest.approx(expected.sum())


@pytest.mark.slow
def test_one_state_has_the_posterior_of_quadrature():
    y, x = np.array([3.0, -2.7, 2.2, -1.9, 2.9, 1.0]), np.array([0.5, 1.5, -1.0, 2.0, 0.2, -0.3])
    priors = nhpg.Priors(
        mean_intercept_loc=2.0, mean_intercept_scale=2.5, mean_scale=0.6, autoscale=False
    )
    hmm = declare(y, x, n_states=1, priors=priors)
    z = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random_base2(17))
    z = np.r_[z, z * [1, 0, 1]]
    direction, slope, kappa = 2 + 2.5 * z[:, :1], 0.6 * z[:, 1:2], 1.5 * np.exp(2 * z[:, 2:])
    logs = stats.vonmises.logpdf(y, kappa, direction + 2 * np.arctan(slope * x))
    weight = special.softmax(logs.sum(axis=1))

    def summaries(direction, slope, kappa):
        return np.c_[np.cos(direction), np.sin(direction), slope, slope != 0, np.log(kappa)]

    draws = run_steps(hmm.model, hmm.steps(), 4_000, tune=60)
    found = summaries(*draws["h_mean_coef"][:, 0].T, draws["h_kappa"])
    assert_mean(found, weight @ summaries(direction, slope, kappa), resolves=0.1)


def test_turning_the_angles_changes_no_density():
    y, X = angles(30)

    def density(turn):
        model = declare(wrap(y + turn), X, select=False).model
        point = {
            "h_mean_coef": np.array([[turn + 2.5, 0.3], [turn - 0.5, 0.1]]),
            "h_states": np.int8(np.arange(30) % 2),
        }
        return model.compile_logp(mode="FAST_COMPILE")(model.initial_point() | point)

    assert np.isfinite(expected := density(0.0))
    assert np.allclose([density(np.pi - 2.5), density(-3.0)], expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.study
@short_search
def test_turning_the_angles_turns_the_posterior():
    y, X = angles(120)

    def summaries(turn):
        hmm = declare(wrap(y + turn), X)
        results = hmm.results(sample(1_500, 150, chains=1, model=hmm.model))
        coef, kappa = (results.idata.posterior[f"h_{n}"].values[0] for n in ("mean_coef", "kappa"))
        assert coef[..., 0].std(axis=0).max() < 0.5  # no draw lies a whole turn away
        errors = wrap(coef[..., 0] - turn - [2.5, -0.5])
        return np.c_[errors, errors**2, coef[..., 1], np.log(kappa)]

    plain = summaries(0.0)
    for turn in (np.pi - 2.5, np.pi + 0.5):  # each puts one state's direction on the cut
        error = standard_error(plain)
        assert_mean(summaries(turn), plain.mean(axis=0), reference_error=error, resolves=0.03)


@short_search
def test_scores_and_plots_go_round_the_circle():
    y, X = angles(200)
    hmm = declare(y[:150], X[:150])
    results = hmm.results(sample(100, 60, chains=1, model=hmm.model))
    forecast = results.rolling_forecast(y[150:], X[150:], conditional=True, random_seed=0)
    scores, draws = nhpg.score(forecast, y[150:], pointwise=True), forecast["y"].values[0]
    pd.testing.assert_frame_equal(nhpg.score(forecast, y[150:] + 2 * np.pi, pointwise=True), scores)
    apart = np.abs(wrap(draws[:, None] - draws)).mean(axis=(0, 1))
    crps = np.abs(wrap(draws - y[150:].to_numpy())).mean(axis=0) - apart / 2
    np.testing.assert_allclose(scores["crps"], crps, atol=1e-3)
    loc, kappa, weight = (forecast[f"mixture_{n}"].values[0] for n in ("loc", "kappa", "weight"))
    density = weight * stats.vonmises.pdf(y[150:].to_numpy()[:, None], kappa, loc)
    np.testing.assert_allclose(scores["log_score"], -np.log(density.sum(axis=-1).mean(axis=0)))
    for ax in (nhpg.plot_forecast(forecast, y), nhpg.plot_states(results)):
        assert ax.get_yticklabels()[-1].get_text() == "π"
    assert nhpg.plot_predictive(forecast, 150, y).get_xticklabels()[-1].get_text() == "π"
    plt.close("all")


def test_degrees_are_warned_of_and_own_lags_refused():
    y = angles(30)[0]
    with pytest.warns(nhpg.DataWarning, match="deg2rad"):
        declare(np.rad2deg(y))
    with pytest.raises(ValueError, match=r"ar.*von_mises"):
        declare(y, ar=1)
