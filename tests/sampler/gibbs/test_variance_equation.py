"""``variance=``: its posterior by quadrature, and its forecasts by hand."""

import functools
import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.target.flat_posterior import log_prior
from pymc_nhpg.sampler.target.marginal_density import log_posterior
from pymc_nhpg.sampler.target.row_gradients import score_and_information
from tests.chains import assert_mean, run_steps
from tests.exact import PRIORS, transition_evidence
from tests.model.known_models import data, declare, fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")


def recent_change(y, n_fitted=None):
    """The term before each row, from the manual's definition."""
    changes = pd.Series(np.asarray(y)).dropna().diff().abs().dropna()
    changes = changes[changes > 0]
    fitted = changes[changes.index < (n_fitted or len(y))]
    sizes = (changes / fitted.median()).clip(upper=20)
    levels = pd.concat([pd.Series([1.0], [-1]), sizes]).ewm(alpha=0.06, adjust=False).mean()
    return 2 * np.log(levels.reindex(np.arange(len(y)) - 1, method="ffill").to_numpy() + 0.05)


@functools.cache
def problem(n_states, nu):
    """The mean is pinned at zero, so the variances and the slopes can be summed by Sobol points."""
    rng, n_rows = np.random.default_rng(1), 8 if n_states > 1 else 30
    X = pd.DataFrame({"g": np.resize([*"abc"], n_rows), "x": rng.normal(size=n_rows)})
    y = rng.normal(size=n_rows) * np.exp(0.35 * X["x"] + 0.5 * (X["g"] == "b")).to_numpy()
    fields = PRIORS | {
        "mean_intercept_loc": 0,
        "mean_intercept_scale": 1e-6,
        "variance_inclusion": 0.4,
    }
    priors = nhpg.Priors(**fields, variance_slope_scale=0.8, nu=nu, autoscale=False)
    options = {"mean": [], "transition": [], "lag": 0, "family": "student_t" if nu else "normal"}
    hmm = declare(
        y, X, n_states=n_states, variance="g + x + recent_change", priors=priors, **options
    )

    columns = np.column_stack([recent_change(y), X["g"] == "b", X["g"] == "c", X["x"]])
    points = stats.qmc.Sobol(4 + n_states, seed=0).random_base2(14)
    slopes, variances = 0.8 * stats.norm.ppf(points[:, :4]), stats.invgamma(3).ppf(points[:, 4:])
    paths = np.array(list(itertools.product(range(n_states), repeat=n_rows)))
    chance = (
        transition_evidence(np.empty((n_rows, 0)), paths, 2, [0], PRIORS) if n_states > 1 else 0
    )
    occupied = np.eye(n_states)[paths].reshape(len(paths), -1)
    models, weights, coefs = np.array(list(np.ndindex(2, 2, 2))), [], []
    for model in models:
        coefs.append(slopes * np.repeat(model, [1, 2, 1]))
        factor = np.exp(coefs[-1] @ (columns - columns.mean(axis=0)).T)
        scale = np.sqrt(factor[..., None] * variances[:, None])
        emission = stats.t.logpdf(y[:, None], nu or np.inf, 0, scale).reshape(len(points), -1)
        evidence = logsumexp(emission @ occupied.T + chance, axis=1)
        weights.append(evidence + stats.bernoulli.logpmf(model, 0.4).sum())
    weights = np.exp(weights - logsumexp(weights))
    return hmm, weights.sum(axis=1) @ models, np.einsum("mn,mnj->j", weights, coefs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_states", "nu", "scheme"),
    [(1, None, "auto"), (1, 4.0, "paper"), (2, 4.0, "auto"), (2, None, "marginal")],
)
def test_chains_have_the_exact_posterior(n_states, nu, scheme):
    hmm, included, slopes = problem(n_states, nu)
    if scheme == "marginal":
        steps = [nhpg.MarginalMoves(model=hmm.model, moves=["hamiltonian", "flip"])]
    else:
        steps = hmm.steps(scheme)
    draws = run_steps(hmm.model, steps, 10_000, tune=100)
    assert_mean(draws["h_variance_included"], included, reference_error=0.002, resolves=0.04)
    assert_mean(draws["h_variance_coef"], slopes, reference_error=0.002, resolves=0.05)


@pytest.fixture(scope="module")
def fitted():
    y, X, _ = data()
    y.iloc[[30, 83]], y.iloc[10:13] = np.nan, y.iloc[9]
    with pytest.warns(nhpg.DataWarning, match="own lag"):
        hmm = declare(
            y[:80], X[:80], ar=1, variance=["w", "recent_change"], select=False, noise="student_t"
        )
    return hmm, fit(hmm, scheme="auto"), y, X


def test_the_gradient_is_that_of_the_density(fitted):
    target = fitted[0].steps("paper")[0].target
    theta, included = (
        np.random.default_rng(0).normal(0, 0.2, target.layout.term_of.size),
        target.offered,
    )
    gradient, steps = np.empty(theta.size), 1e-5 * np.eye(theta.size)
    log_posterior(target.posterior, theta, included, gradient)
    ends = [
        [target.log_density(theta + sign * step, included) for step in steps] for sign in (1, -1)
    ]
    np.testing.assert_allclose(gradient, np.subtract(*ends) / 2e-5, rtol=1e-4, atol=1e-4)
    by_rows = score_and_information(target, theta)[0] + log_prior(target.plain, theta, included)[1]
    np.testing.assert_allclose(by_rows, gradient, rtol=1e-6, atol=1e-6)


def scales_by_hand(results, y, X):
    columns = np.column_stack(
        [recent_change(y, 80), X["w"].shift().clip(X["w"][:79].min(), X["w"][:79].max())]
    )
    posterior = results.idata.posterior
    factor = np.exp(
        posterior["h_variance_coef"].values[0] @ (columns - columns[1:80].mean(axis=0)).T
    )
    return np.sqrt(factor[..., None] * posterior["h_variance"].values[0, :, None])


def test_the_sampler_the_results_and_pymc_agree(fitted):
    hmm, results, y, X = fitted
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["h_log_likelihood"]
    )
    point = {name: values.values[0, 0] for name, values in results.idata.posterior.items()}
    [found] = hmm.model.compile_logp([hmm.model["h"]], sum=False, mode="FAST_COMPILE")(point)
    states, matrix = point["h_states"], hmm._structure.design.mean_matrix
    loc, scale = (
        (matrix * point["h_mean_coef"][states]).sum(axis=1),
        scales_by_hand(results, y, X)[0],
    )
    expected = stats.t.logpdf(y[1:80], point["h_nu"], loc, scale[np.arange(1, 80), states])
    np.testing.assert_allclose(found, np.nan_to_num(expected))
    # In the first row the states are equally likely.
    posterior = results.idata.posterior
    nu, loc = posterior["h_nu"].values[0, :, None], posterior["h_mean_coef"].values[0] @ matrix[0]
    below = stats.t.cdf(y.iloc[1], nu, loc, scales_by_hand(results, y, X)[:, 1]).mean()
    assert results.residuals().iloc[0] == pytest.approx(stats.norm.ppf(below))


def test_forecasts_follow_new_changes_and_keep_predictors_in_range(fitted, tmp_path):
    _, results, y, X = fitted
    X = X.assign(w=np.where(np.arange(90) == 85, 1e6, X["w"]))
    forecast = results.rolling_forecast(y[80:], X[80:], random_seed=0)
    np.testing.assert_allclose(forecast["mixture_scale"][0], scales_by_hand(results, y, X)[:, 80:])
    results.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        nhpg.load(tmp_path / "fit.nc").rolling_forecast(y[80:], X[80:], random_seed=0), forecast
    )


def test_a_path_feeds_its_own_changes_back(fitted):
    _, results, y, X = fitted
    forecast = results.forecast(10, X[80:], random_seed=0).isel(chain=0, draw=7)
    path = pd.Series(np.r_[y[:80], forecast["y"]], y.index)
    np.testing.assert_allclose(forecast["mixture_scale"], scales_by_hand(results, path, X)[7, 80:])


def test_no_row_after_the_origin_counts(fitted):
    _, results, y, X = fitted
    options = {"X": X[80:], "horizon": 3, "conditional": True, "random_seed": 0}
    first, second = (
        results.rolling_forecast(own[80:], **options)
        for own in (y, y.where(np.arange(90) < 85, 30))
    )
    xr.testing.assert_equal(first.isel(time=slice(8)), second.isel(time=slice(8)))


def test_a_fit_finds_what_simulate_made():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(1_500, 2)) * 10, columns=["a", "b"])
    truth = {"recent_change": 0.7, "a": 0.06}
    y, _ = nhpg.simulate(X, mean_coef={}, variance=1, variance_coef=truth, random_seed=1)
    hmm = declare(y, X, n_states=1, variance="recent_change + a + b")
    results = fit(hmm, 200, 50, "auto")
    assert results.median_model().variance == tuple(truth)
    assert list(results.model_probabilities())[:3] == ["mean", "transition", "variance"]
    slopes = results.idata.posterior["h_variance_coef"].values[0, :, :2]
    assert (np.abs(slopes.mean(axis=0) - [0.7, 0.06]) < 3.5 * slopes.std(axis=0)).all()
    with pm.Model():
        small = hmm.restrict(results.median_model())
    assert "variance    recent_change, a" in repr(small)
    assert len(fit(small).forecast(using="median")["y"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "x", "family": "gamma"}, "not family='gamma'"),
        ({"variance": "recent_change:x"}, "only be a term by itself"),
        ({"variance": "recent"}, "Did you mean 'recent_change'"),
        ({"variance": "x", "kind": nhpg.baselines.BASAD}, "BASAD has no variance equation"),
        ({"variance": "x", "several": True}, "not several responses"),
    ],
)
def test_what_is_refused(options, message):
    y, X, _ = data()
    y = pd.DataFrame({"a": y, "b": y**2}) if options.pop("several", False) else y**2
    with pytest.raises(ValueError, match=message):
        declare(y, X, **options)
