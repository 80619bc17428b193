"""The random variables' joint density and forward draws, against SciPy and NumPy."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import log_softmax, logsumexp

import pymc_nhpg as nhpg
from tests.chains import assert_mean, short_search
from tests.exact import PRIORS
from tests.steps.joint import Joint

RNG = np.random.default_rng(0)
X, Y = RNG.normal([50, -3], [20, 0.1], (6, 2)), RNG.normal(700, 40, 6)
QUICKLY = {"mode": "FAST_COMPILE"}


def declare(autoscale, priors=None, **options):
    priors = priors or nhpg.Priors(**PRIORS, autoscale=autoscale)
    return nhpg.NHHMM("h", Y, X, ar=1, priors=priors, model=pm.Model(), **options)


def random_point(n_states, seed):
    rng = np.random.default_rng(seed)
    return {
        "h_variance": rng.uniform(500, 3000, n_states),
        "h_mean_included": np.array([1, 0]),
        "h_mean_coef": rng.normal([500, 0.3, 0, 0], [9, 0.1, 0.5, 0], (n_states, 4)),
        "h_transition_included": np.array([0, 1]),
        "h_transition_coef": rng.normal(0, [3, 0, 1], (n_states * (n_states - 1), 3)),
        "h_states": rng.integers(n_states, size=5).astype(np.int8),
    }


def independent_density(point, autoscale, initial):
    """The priors as multivariate normals in the user's units, with no Jacobian in sight."""
    y, x = Y[1:], X[:-1]
    y_mean, y_sd = (y.mean(), y.std()) if autoscale else (0, 1)
    x_mean, x_sd = (x.mean(axis=0), x.std(axis=0)) if autoscale else (np.zeros(2), np.ones(2))
    variance, states = point["h_variance"], point["h_states"]
    total = stats.invgamma.logpdf(variance, PRIORS["variance_shape"], scale=y_sd**2).sum()
    for equation, terms, centre, spread, unit, origin, sigmas in (
        (
            "mean",
            [0, 1, 2],
            [y_mean, x_mean[0]],
            [y_sd, x_sd[0]],
            y_sd,
            y_mean,
            variance**0.5 / y_sd,
        ),
        ("transition", [0, 2], x_mean[1:], x_sd[1:], 1, 0, itertools.repeat(1)),
    ):
        to_user = unit * np.diag([1, *np.divide(1, spread)])
        to_user[0, 1:] = -unit * np.divide(centre, spread)
        loc, scale = (
            np.array(
                [PRIORS[f"{equation}_intercept_{p}"], *[PRIORS[f"{equation}_{p}"]] * len(centre)]
            )
            for p in ("loc", "scale")
        )
        for coef, sigma in zip(point[f"h_{equation}_coef"], sigmas, strict=False):
            root = to_user * scale * sigma
            mean = to_user @ loc + origin * (np.arange(len(terms)) == 0)
            total += stats.multivariate_normal.logpdf(coef[terms], mean, root @ root.T)
        included = point[f"h_{equation}_included"]
        total += stats.bernoulli.logpmf(included, PRIORS[f"{equation}_inclusion"]).sum()
    total += np.log(initial[states[0]])
    for t in range(1, 5):
        logits = np.zeros((len(initial), len(initial)))
        logits[~np.eye(len(initial), dtype=bool)] = point["h_transition_coef"] @ [1, *x[t]]
        total += log_softmax(logits[states[t - 1]])[states[t]]
    means = (np.column_stack([np.ones(5), Y[:-1], x]) * point["h_mean_coef"][states]).sum(axis=1)
    return total + stats.norm.logpdf(y, means, np.sqrt(variance[states])).sum()


@pytest.mark.parametrize(("autoscale", "initial"), [(True, [0.2, 0.5, 0.3]), (False, [0.5, 0.5])])
def test_logp_is_the_stated_density(autoscale, initial):
    logp = declare(autoscale, n_states=len(initial), initial_probs=initial).model.compile_logp(
        **QUICKLY
    )
    for seed in range(3):
        point = random_point(len(initial), seed)
        assert logp(point) == pytest.approx(
            independent_density(point, autoscale, initial), rel=1e-9
        )
    assert logp(point | {"h_mean_included": np.array([0, 0])}) == -np.inf
    assert logp(point | {"h_states": np.full(5, 7, np.int8)}) == -np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"shared": ["intercept"], "noise": "student_t"},
        {"shared": ["ar1", "x1"], "switching_variance": False, "groups": [0, 0, 0, 1, 1, 1]},
        {"priors": nhpg.Priors(resolution=50.0)},
        {"priors": nhpg.Priors(resolution=50.0, mean_scale={"x0": 2.0}, variance_scale=0.3)},
    ],
)
@short_search
def test_the_steps_target_the_models_logp(options):
    """With autoscaling on; the steps' own coordinates are logarithms for the noise."""
    hmm = declare(True, **options)
    binding, logp = hmm.steps("paper")[0].binding, hmm.model.compile_logp(**QUICKLY)
    target, start, gaps = binding.target, hmm.model.initial_point(), []
    for seed in range(3):
        draw = binding.read(start)
        draw.theta = np.random.default_rng(seed).normal(0, 0.5, draw.theta.size)
        point = binding.write(start, draw, binding.names)
        paths = itertools.product([0, 1], repeat=draw.states.size)
        summed = logsumexp([logp(point | {"h_states": np.array(p, np.int8)}) for p in paths])
        jacobian = draw.theta[target.prior.loc.size :].sum()
        gaps.append(summed + jacobian - target.log_density(draw.theta, draw.included))
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("case", ["defaults", "defaults_mixed", "rounded"])
@short_search
def test_logp_is_the_stated_density_under_the_floor_and_the_bound(case):
    """The shares of the prior that they leave come from counting plain draws."""
    joint, rng = Joint(case), np.random.default_rng(0)
    model, floor = joint.hmm.model, joint.options["resolution"] ** 2 / (2 * np.pi)
    logp = model.compile_logp([model["h_variance"], model["h_mean_coef"]], **QUICKLY)
    plain = joint.unbounded_draws(200_000, rng)
    share = joint.is_inside(plain).mean()
    for point in joint.prior_points(3, rng):
        point = {name: point[name].astype(v.dtype) for name, v in model.initial_point().items()}
        variance, coef = point["h_variance"], point["h_mean_coef"]
        counted = np.tile([True] * (1 + joint.ar) + list(point["h_mean_included"] > 0), (2, 1))
        if "said" in joint.options:
            scales, residual = joint.default_scales()
            loc, sd = 0.0, np.tile(scales, (2, 1))
            if joint.options["said"]:
                sd[:, 0], counted[1, 2] = 0.8 * np.sqrt(variance), False
            of_variances = np.log(
                stats.gamma(0.2, scale=residual / 0.2).expect(
                    lambda b, v=variance: stats.invgamma.pdf(v, 2, scale=b).prod()
                )
            )
        else:
            loc, sd = [-0.2, 0.3, 0.3], np.outer(np.sqrt(variance), [0.8, 0.5, 0.5])
            of_variances = stats.invgamma.logpdf(variance, 3).sum()
        expected = of_variances - np.log(share)
        if joint.options.get("said") == ():
            loc, root = joint.default_law()
            own = counted[0]
            law = stats.multivariate_normal(loc[own], (root @ root.T)[np.ix_(own, own)])
            expected += law.logpdf(coef[:, own]).sum()
        else:
            expected += stats.norm.logpdf(coef, loc, sd)[counted].sum()
        assert logp(point) == pytest.approx(expected, abs=4.5 / np.sqrt(200_000 * share))
    assert logp(point | {"h_variance": np.array([1.0, 0.99 * floor])}) == -np.inf
    if joint.ar:
        for root, inside in ((1.09, True), (1.11, False)):
            coef[:, 1:3] = root + 0.5, -0.5 * root
            assert np.isfinite(logp(point)) == inside


@pytest.mark.parametrize(
    "case",
    [
        "everything",
        "defaults",
        *(
            pytest.param(case, marks=pytest.mark.slow)
            for case in ("shared", "defaults_mixed", "rounded")
        ),
    ],
)
def test_forward_draws_follow_the_prior(case):
    joint = Joint(case)
    hmm = joint.hmm
    variables = [*hmm.model.free_RVs, hmm.model["h"]]
    values = pm.draw(variables, 1_000, random_seed=1, **QUICKLY)
    draws = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    expected = joint.summaries(joint.prior_draws(50_000, np.random.default_rng(0)))
    error = expected.std(axis=0) / np.sqrt(len(expected))
    assert_mean(joint.summaries(draws), expected.mean(axis=0), reference_error=error)

    each, states = np.arange(1_000)[:, None], draws["h_states"]
    errors = draws["h"] - (joint.mean_design * draws["h_mean_coef"][each, states]).sum(axis=2)
    errors /= np.sqrt(draws["h_variance"][each, states])
    uniform = stats.t.cdf(errors, draws["h_nu"][:, None] if "h_nu" in draws else np.inf)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


def test_forward_draws_come_in_the_users_units():
    model = declare(True, select=False, mean=["x0"], transition=[]).model
    variance, coef = pm.draw([model["h_variance"], model["h_mean_coef"]], 1_000, 1, **QUICKLY)
    at_centre = (coef @ [1, Y[1:].mean(), X[:-1, 0].mean()] - Y[1:].mean()) / Y[1:].std()
    assert_mean(at_centre, PRIORS["mean_intercept_loc"], resolves=0.1)
    assert_mean(coef[..., 2] * X[:-1, 0].std() / Y[1:].std(), PRIORS["mean_loc"], resolves=0.05)
    assert_mean(Y[1:].var() / variance, PRIORS["variance_shape"], resolves=0.1)
