"""``Family``: a PyMC distribution as the law of y."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, sample, short_search, standard_error
from tests.composed_models import TOBIT
from tests.families.laws import simulated
from tests.families.test_input import at_parameters

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
HALF = {"sigma": pm.HalfNormal.dist(2)}


def declare(y, X=None, **options):
    return nhpg.NHHMM("h", y, X, model=pm.Model(), **options)


def laplace_logp(value, mu, sigma):
    return -pt.abs(value - mu) / sigma - pt.log(2 * sigma)


def laplace_draws(mu, sigma, rng=None, size=None):
    return rng.laplace(mu, sigma, size)


class AboveZero:
    def __init__(self, law):
        self.cdf = lambda y: 1 - law.sf(y) / law.sf(0)
        self.logpdf = lambda y: law.logpdf(y) - law.logsf(0)


# A distribution, its priors, the parameters at which it is tried, and SciPy's law there.
LAWS = {
    "truncated": (
        lambda mu, sigma: pm.Truncated.dist(pm.Logistic.dist(mu, sigma), lower=0),
        HALF,
        {"sigma": 0.8},
        AboveZero(stats.logistic(0.5, 0.8)),
    ),
    "custom": (
        lambda mu, sigma: pm.CustomDist.dist(mu, sigma, logp=laplace_logp, random=laplace_draws),
        HALF,
        {"sigma": 0.8},
        stats.laplace(0.5, 0.8),
    ),
    "real and bounded": (
        lambda mu, sigma, skew: pm.SkewNormal.dist(mu=mu, sigma=sigma, alpha=skew),
        {"sigma": pm.Uniform.dist(0.5, 3), "skew": pm.Normal.dist(0, 3)},
        {"sigma": 0.8, "skew": -2.0},
        stats.skewnorm(-2, 0.5, 0.8),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.parametrize("name", LAWS)
def test_the_densities_and_the_draws_are_scipys(name):
    distribution, priors, values, law = LAWS[name]
    family = nhpg.Family(name, distribution, priors=priors)
    y = nhpg.simulate(n_rows=1_000, family=family, mean_coef=[0.5], random_seed=0, **values).y
    assert stats.kstest(y, law.cdf).pvalue > 1e-3
    hmm = declare(y, family=family, n_states=1)
    values = {"mean_coef": np.array([[0.5]])} | {n: np.array([v]) for n, v in values.items()}
    results = at_parameters(hmm, **values)
    np.testing.assert_allclose(results.log_likelihood()[0, 0], law.logpdf(y), atol=1e-8)
    point = hmm.model.initial_point() | {f"h_{n}": v for n, v in values.items()}
    logp = hmm.model.compile_logp(hmm.model["h"], mode="FAST_COMPILE")
    assert logp(point) == pytest.approx(law.logpdf(y).sum())
    if not family.has_tails:
        with pytest.raises(ValueError, match="distribution function"):
            results.residuals()
    if name == "real and bounded":
        assert_quadrature(
            family,
            y[:8].to_numpy(),
            lambda y, mu, s, a: stats.skewnorm.logpdf(y, a, mu, s),
            stats.uniform(0.5, 2.5),
            stats.norm(0, 3),
        )


def assert_quadrature(family, y, log_density, *laws):
    """Compare the posterior of one state, with a predictor to select."""
    x = np.linspace(-1, 2, y.size)
    priors = nhpg.Priors(mean_intercept_scale=1.5, mean_scale=0.7, autoscale=False)
    hmm = declare(y, x, family=family, n_states=1, lag=0, priors=priors)
    laws = [stats.norm(0, 1.5), stats.norm(0, 0.7), *laws]
    cube = stats.qmc.Sobol(len(laws), seed=0).random_base2(17).T
    theta = np.tile([law.ppf(own) for law, own in zip(laws, cube, strict=True)], 2)[..., None]
    theta[1, 2**17 :] = 0
    weight = special.softmax(log_density(y, theta[0] + theta[1] * x, *theta[2:]).sum(axis=1))
    draws = run_steps(hmm.model, hmm.steps("paper"), 4_000, tune=30)
    found = np.column_stack(
        [draws["h_mean_coef"][:, 0], *(draws[f"h_{p.name}"] for p in family.parameters)]
    )
    expected = theta[..., 0].T
    found, expected = (
        np.c_[np.tanh(own), np.tanh(own) ** 2, own[:, 1] != 0] for own in (found, expected)
    )
    assert_mean(found, weight @ expected, resolves=0.1)


def tobit_logpdf(y, mu, sigma):
    return np.where(y > 0, stats.norm.logpdf(y, mu, sigma), stats.norm.logcdf(0, mu, sigma))


@pytest.mark.slow
def test_a_censored_law_has_the_posterior_of_quadrature():
    y = np.array([0, 0, 0.4, 0, 1.7, 0.2, 0, 2.5])
    assert_quadrature(TOBIT, y, tobit_logpdf, stats.lognorm(0.5))


@short_search
def test_it_gets_selection_forecasts_scores_and_files(tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(260, 2)), columns=["a", "b"])
    truth = {"mean_coef": {"intercept": [0, 4], "a": 1}, "transition_coef": {"intercept": -2.5}}
    y = nhpg.simulate(X, family=TOBIT, sigma=[1, 1.5], random_seed=0, **truth).y
    hmm = declare(y[:200], X[:200], family=TOBIT, ar=1)
    results = hmm.results(sample(100, 60, chains=1, model=hmm.model))
    assert results.idata.posterior["h_sigma"].dims[2:] == ("h_state",)
    assert results.median_model().mean == ("a",)
    assert stats.kstest(results.residuals(0), "norm").pvalue > 1e-3

    y, X = y[200:], X[200:]
    forecast = results.rolling_forecast(y, X, random_seed=0)
    loc, sigma, weight = (forecast[f"mixture_{n}"].values[0] for n in ("loc", "sigma", "weight"))
    expected = special.logsumexp(tobit_logpdf(y.values[:, None], loc, sigma), (0, 2), weight / 100)
    np.testing.assert_allclose(nhpg.score(forecast, y, pointwise=True)["log_score"], -expected)
    upper = nhpg.quantiles(forecast.isel(time=[0]), 0.9).item()
    assert (weight * stats.norm.cdf(upper, loc, sigma))[:, 0].sum() / 100 == pytest.approx(0.9)
    assert (results.forecast(5, X[:5], random_seed=0)["y"] >= 0).all()

    results.save(path := tmp_path / "fit.nc")
    again = nhpg.load(path, family=TOBIT).rolling_forecast(y, X, random_seed=0)
    xr.testing.assert_identical(again, forecast)
    other = nhpg.Family("tobit", lambda mu, sigma: pm.Laplace.dist(mu, sigma), priors=HALF)
    for family in (None, other):
        with pytest.raises(ValueError, match="family="):
            nhpg.load(path, family=family)
    assert pickle.loads(pickle.dumps(TOBIT)) is TOBIT


@pytest.mark.slow
@pytest.mark.study
@short_search
def test_the_poisson_restated_has_the_built_in_posterior():
    y, X, _ = simulated("poisson", 150)

    def summaries(family):
        hmm = declare(y, X[["a", "b"]], family=family)
        draws = hmm.results(sample(2_000, 150, chains=1, model=hmm.model)).idata.posterior
        names = "mean_coef", "transition_coef", "mean_included", "transition_included"
        return np.hstack([draws[f"h_{name}"].values.reshape(2_000, -1) for name in names])

    built_in = summaries("poisson")
    restated = summaries(nhpg.Family("counts", pm.Poisson.dist, link="log"))
    assert_mean(
        restated, built_in.mean(axis=0), reference_error=standard_error(built_in), resolves=0.1
    )


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (lambda mu: pm.DiscreteUniform.dist(0, mu), {}, "cannot differentiate"),
        (lambda mu: pt.sort(pm.Normal.dist(mu)), {}, "no density"),
        (lambda mu: 3.0, {}, "must return a PyMC distribution"),
        (lambda mu, sigma: pm.Normal.dist(mu), {"priors": HALF}, "no use of 'sigma'"),
        (lambda mu, sigma: pm.Normal.dist(mu, sigma), {}, "sigma"),
        (
            lambda mu, sigma: pm.Normal.dist(mu, sigma),
            {"priors": {"sigma": 2}},
            r"priors\['sigma'\]",
        ),
        (pm.Normal.dist, {"link": "probit"}, "link"),
    ],
)
def test_a_statement_that_cannot_work_is_refused(distribution, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nhpg.Family("mine", distribution, **options)


@pytest.mark.slow
def test_an_argument_outside_its_range_rules_out_only_its_own_row_and_state():
    family, y = nhpg.Family("additive", pm.Poisson.dist), np.array([0, 3, 1, 2, 5, 1])
    x, coef = np.linspace(-1, 1, 6), np.array([[0.5, 1.0], [2.0, 0.0]])
    hmm = declare(y, x, family=family, lag=0, select=False, transition=[])
    found = at_parameters(hmm, mean_coef=coef, transition_coef=np.zeros((2, 1))).log_likelihood()
    chances = np.nan_to_num(stats.poisson.pmf(y, coef @ [np.ones(6), x]))
    np.testing.assert_allclose(found[0, 0], np.log(chances.mean(axis=0)))


def test_a_value_outside_the_support_is_named():
    with pytest.raises(ValueError, match=r"-0\.5.*row 2|row 2.*-0\.5"):
        declare([0, 1.5, -0.5, 2, 0, 3], family=TOBIT)
