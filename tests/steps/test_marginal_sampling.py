"""The marginal form under our steps, under NUTS, and under the rest of PyMC's tools."""

import functools
import itertools
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.compat import pointwise_scores
from pymc_nhpg.diagnostics import ess
from tests.chains import MOST_ERRORS, run_steps, sample, short_search
from tests.composed_models import FAMILIES, cases, declare, two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
slow = pytest.mark.slow
# ``test_marginal_form`` has their densities, and ``test_every_move`` their moves.
COVERED = (*FAMILIES[1:], "tobit", "track", "first state", "stationary", "fixed")
BY_GRADIENT = ("normal", *COVERED, "knowledge", "correlated", "mixed", "garch")
IN_CI = [("knowledge", "pymc"), ("negative_binomial", "nutpie")]


def regimes(**options):
    y, X, _ = two_regimes()
    options = {"mean": ["x"], "transition": [], "select": False, "marginalize": True} | options
    return nhpg.NHHMM("h", y, X, lag=0, **options)


@functools.cache
def by_nuts():
    with pm.Model():
        return regimes(), sample(400, 300, nuts_sampler="pymc")


def draws_of(hmm, idata):
    with warnings.catch_warnings(action="ignore"):
        posterior = hmm.results(idata).idata.posterior
    names = [name for name in hmm.parameter_names if not name.endswith("_offset")]
    values = [posterior[name].values.reshape(*posterior[name].shape[:2], -1) for name in names]
    return np.arcsinh(np.concatenate(values, axis=2))


def assert_alike(first, second):
    """Compare means and spreads, within errors that are small beside the spread."""
    centre, spread = first.mean(axis=(0, 1)), first.std(axis=(0, 1))
    moving = spread > 1e-9
    np.testing.assert_allclose(second.mean(axis=(0, 1))[~moving], centre[~moving], atol=0.01)
    both = [(own[..., moving] - centre[moving]) / spread[moving] for own in (first, second)]
    both = [np.concatenate([own, np.abs(own)], axis=2) for own in both]
    error = np.hypot(*(own.std(axis=(0, 1)) / np.sqrt(ess(own).to_numpy()) for own in both))
    gap = both[0].mean(axis=(0, 1)) - both[1].mean(axis=(0, 1))
    assert np.abs(gap / error).max() < MOST_ERRORS
    assert np.median(error) < 0.06


@pytest.mark.parametrize(
    "case", cases(studies=(*COVERED, "lags", "garch", "common", "one state", "mixed"))
)
def test_our_steps_give_one_posterior_in_both_forms(case):
    forms = [declare(case, 240, marginalize=marginal) for marginal in (False, True)]
    assert_alike(*(draws_of(h, sample(700, 200, model=h.model, step=h.steps())) for h in forms))


@functools.lru_cache(maxsize=1)
def beside_a_learned_offset(case):
    """Return our steps' draws of the form with states, and the marginal form."""
    # An expression by state would tell the states apart, and leave them unordered.
    options = {"learned": True, "by_state": False}
    hmm, marginal = (declare(case, 240, marginalize=m, **options) for m in (False, True))
    for_b = pm.Slice(hmm.model["b"], model=hmm.model)
    idata = sample(700, 200, model=hmm.model, step=for_b)
    draws = draws_of(hmm, idata)
    if case == "fixed":  # the other numbering is a lesser mode, which NUTS is warned it will miss
        assert "2 modes" in marginal._declaration.notes[0]
        draws = draws[idata.posterior["h_mean_coef"].values[..., 0].argmax(axis=2) == 0][None]
    return draws, marginal


@slow
@pytest.mark.parametrize(
    ("case", "sampler"),
    [
        pytest.param(*pair, marks=[pytest.mark.study] * (pair not in IN_CI))
        for pair in itertools.product(BY_GRADIENT, ("pymc", "nutpie"))
    ],
)
def test_nuts_gives_it_too_beside_a_learned_offset(case, sampler):
    if sampler == "nutpie":
        pytest.importorskip("nutpie")
    expected, marginal = beside_a_learned_offset(case)
    idata = sample(700, 400, model=marginal.model, nuts_sampler=sampler)
    assert "h_log_likelihood" not in idata.sample_stats
    assert_alike(expected, draws_of(marginal, idata))


@slow
def test_plain_sampling_picks_nuts_and_arviz_needs_no_arguments():
    hmm, idata = by_nuts()
    assert idata.sample_stats["diverging"].sum() == 0
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        summary = az.summary(idata)
    assert len(summary) == 8
    assert summary["r_hat"].astype(float).max() < 1.03
    intercepts = idata.posterior["h_mean_coef"].values[..., 0].mean(axis=(0, 1))
    np.testing.assert_allclose(intercepts, [0, 3], atol=0.3)
    az.plot_trace(idata)
    plt.close("all")
    with warnings.catch_warnings(action="error", category=nhpg.ConvergenceWarning):
        assert hmm.results(idata).idata is idata


@slow
def test_pymcs_log_likelihood_is_that_of_the_results():
    hmm, idata = by_nuts()
    results, idata = hmm.results(idata), idata.copy()
    pm.compute_log_likelihood(idata, model=hmm.model, progressbar=False)
    assert idata.log_likelihood["h"].dims == ("chain", "draw", "h_time")
    np.testing.assert_allclose(idata.log_likelihood["h"], results.log_likelihood(), atol=1e-8)
    theirs, ours = (
        pointwise_scores(own)[0] for own in (az.loo(idata, pointwise=True), results.loo())
    )
    assert theirs.sum() == pytest.approx(ours.sum(), abs=0.05)


@slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_mode_and_the_variational_fit_lie_in_the_bulk():
    hmm, idata = by_nuts()
    with hmm.model:
        mode = pm.find_MAP(progressbar=False)
        approximate = pm.fit(4_000, progressbar=False, random_seed=0).sample(200, random_seed=0)
    for name in hmm.parameter_names:
        draws = idata.posterior[name].values
        for found in (mode[name], approximate.posterior[name].values.mean(axis=(0, 1))):
            assert (np.abs(found - draws.mean(axis=(0, 1))) < draws.std(axis=(0, 1))).all()


@slow
def test_the_evidence_of_smc_agrees_with_enumeration():
    y, rng = np.array([-0.9, -1.2, 1.4, 0.8, 1.1, -0.5]), np.random.default_rng(0)
    priors = nhpg.Priors.paper(
        variance_shape=3, variance_scale=1, mean_intercept_scale=2, transition_intercept_scale=1.5
    )
    # Given the path, each state's rows are Student-t, and each move's odds a single integral.
    logits, each = 1.5 * stats.norm.ppf((np.arange(2_000) + 0.5) / 2_000), []
    for path in map(np.array, itertools.product([0, 1], repeat=y.size)):
        each.append(np.log(0.5))
        for k in (0, 1):
            if n := (path == k).sum():
                each[-1] += stats.multivariate_t(np.zeros(n), (np.eye(n) + 4) / 3, 6).logpdf(
                    y[path == k]
                )
            signs = np.where(path[1:][path[:-1] == k] == k, -1, 1)
            each[-1] += np.log(special.expit(np.outer(logits, signs)).prod(axis=1).mean())
    with pm.Model():
        nhpg.NHHMM("h", y, priors=priors, marginalize=True)
        idata = pm.sample_smc(
            1_500,
            chains=6,
            cores=1,
            random_seed=rng,
            progressbar=False,
            compute_convergence_checks=False,
        )
    stages = np.ravel(idata.sample_stats["log_marginal_likelihood"].values)
    found = np.concatenate([np.ravel(own) for own in stages]).astype(float)
    found = found[np.isfinite(found)]
    error = found.std(ddof=1) / np.sqrt(found.size)
    assert abs(found.mean() - special.logsumexp(each)) < MOST_ERRORS * error < 0.2


@slow
def test_another_likelihood_may_depend_on_the_parameters():
    hmm, idata = by_nuts()
    slope = idata.posterior["h_mean_coef"].values[..., 0, 1].ravel()
    with pm.Model() as model:
        composed = regimes()
        pm.Normal("study", model["h_mean_coef"][0, 1], 0.1, observed=0.7)
        joint = sample(400, 300, nuts_sampler="pymc")
        with pytest.raises(ValueError, match=r"'study' depends on .*Leave out step="):
            composed.steps()
    weight = stats.norm.pdf(0.7, slope, 0.1)
    found = joint.posterior["h_mean_coef"].values[..., 0, 1].mean()
    assert found == pytest.approx(np.average(slope, weights=weight), abs=0.25 * slope.std())
    assert found > slope.mean() + 0.5 * slope.std()
    assert composed.results(joint).idata is joint
    assert hmm.name == composed.name


@short_search
def test_each_refusal_names_the_form_that_works():
    for options in ({"marginalize": False}, {"select": True}):
        with pm.Model() as model:
            regimes(**options)
            with pytest.raises(ValueError, match=r"nutpie.*marginalize=True and select=False"):
                sample(nuts_sampler="nutpie")
            pm.Potential("penalty", -model["h_variance"].sum())
            with pytest.raises(ValueError, match=r"'penalty'.*marginalize=True and select=False"):
                sample()


@pytest.mark.parametrize("kind", [nhpg.NHHMM, nhpg.baselines.BASAD])
@short_search
def test_with_indicators_our_steps_sample_it(kind):
    y, X, states = two_regimes()
    with pm.Model():
        hmm = kind("h", y, X, lag=0, marginalize=True)
        idata = sample(100, 50)
    assert "h_states" not in idata.posterior
    with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        results = hmm.results(idata)
    assert results.inclusion_probabilities().loc["x", "mean"] > 0.7
    assert (results.most_likely_states() == states).mean() > 0.95
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), idata.sample_stats["h_log_likelihood"]
    )


@short_search
def test_a_path_is_drawn_afresh_whenever_another_step_has_moved():
    with pm.Model() as model:
        step = regimes(offset=pm.Normal("level"), marginalize=True).steps("paper")[0]
    point = {name: own[-1] for name, own in run_steps(model, [step], 60).items()}
    binding, rng = step.binding, np.random.default_rng(0)
    kept = binding.with_states(point, rng)["h_states"]
    np.testing.assert_array_equal(binding.with_states(point, rng)["h_states"], kept)
    assert 0.2 < kept.mean() < 0.8
    # Under so high a level, all rows belong to the wider state.
    assert np.ptp(binding.with_states(point | {"level": np.array(50.0)}, rng)["h_states"]) == 0


@short_search
def test_nuts_is_warned_of_modes_that_it_will_miss():
    rng = np.random.default_rng(0)
    y = np.repeat([-4.0, 0.0, 4.0], 20) + np.tile(rng.normal(0, 0.5, 20), 3)
    with pm.Model() as model:
        hmm = nhpg.NHHMM("h", np.r_[y, -y], marginalize=True)
    with pytest.warns(UserWarning, match=r"modes.*step=hmm\.steps\(\)"):
        pm.sampling.mcmc.assign_step_methods(model)
    idata = sample(20, 0, model=model, step=hmm.steps("paper"))
    del idata["sample_stats"]
    with pytest.warns(nhpg.ConvergenceWarning) as heard:
        hmm.results(idata)
    assert any("NUTS begins in the best" in str(own.message) for own in heard)
