"""The posterior with effects: as PyMC states it, and as the moves take it."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.effects import deviation_moves
from pymc_nhpg.sampler.effects.deviation_moves import given_the_sums
from pymc_nhpg.sampler.effects.effect_information import information
from pymc_nhpg.sampler.effects.effect_metric import Curvature, Metric
from pymc_nhpg.sampler.effects.effect_trajectories import joint_trajectory
from pymc_nhpg.sampler.effects.level_swaps import level_swaps
from pymc_nhpg.sampler.tuning.starting_points import random_start
from pymc_nhpg.steps.binding.point_binding import Binding
from tests.chains import assert_mean
from tests.effects.panels import declare, made_up, panel
from tests.families.emission.joint_models import prior_draws

BOTH = {"mean": "x + (1 + x | id) + s(x, k=4)", "transition": "(1 | day)"}
CASES = {
    "three states": {"n_states": 3, "moves": ["0->1", "1->2", "2->0"], "shared": ["x|id"]},
    "garch": {"volatility": "gjr", "noise": "student_t"},
    "stationary": {"initial_probs": "stationary", "offset": np.linspace(0, 1, 48)},
    "several": {
        "family": {"a": "von_mises", "b": "categorical", "c": "normal", "d": "normal"},
        "mean": {"a": "x + (1 | id)", "b": "(1 | id)", "c": "s(x, k=4)", "d": []},
    },
}


def declared(case, **more):
    y, X = panel()
    if case == "several":
        y = pd.DataFrame({"a": np.arctan(y), "b": y.round().clip(0, 2), "c": y, "d": np.sin(9 * y)})
    return declare(y, X, **BOTH | CASES[case] | more)


def bound(hmm):
    binding = Binding(hmm.model, hmm._declaration)
    draw = random_start(binding.target, np.random.default_rng(0))
    return binding, draw


def test_the_prior_is_scipys():
    hmm, (y, X) = declare(**BOTH, priors=nhpg.Priors(mean_effect_sd_scale={"x|id": 0.3})), panel()
    point = next(p for p in prior_draws(hmm, 40) if p["h_mean_included"][1:].all())
    roles = [hmm.model[f"h_mean_effect{part}"] for part in ("_shared_sd", "_sd", "")]
    found = hmm.model.compile_logp(roles, sum=False, mode="FAST_COMPILE")(point)
    shared, whole, effects = (point[variable.name] for variable in roles)
    scale = y.std(ddof=0) * np.array([1, 0.3 / np.sqrt(np.mean(X["x"] ** 2)), 1])
    own = np.sqrt(whole**2 - shared**2)
    expected = stats.t.logpdf(own, 3, scale=scale) + np.log(2 * whole / own)
    np.testing.assert_allclose(found[1], expected)
    np.testing.assert_allclose(
        found[0], [*stats.t.logpdf(shared, 3, scale=scale)[:2] + np.log(2), 0]
    )
    each = [
        stats.multivariate_normal.logpdf(values, cov=np.diag(own[:, n] ** 2) + shared[n] ** 2)
        for values, n in zip(effects.T, np.repeat(range(3), [4, 4, 2]), strict=True)
    ]
    np.testing.assert_allclose(found[2].sum(axis=0), each)


@pytest.mark.parametrize("case", CASES)
def test_the_model_the_moves_and_the_results_have_one_likelihood(case):
    hmm = declared(case)
    binding, draw = bound(hmm)
    values = {role: binding.value_of(draw, role) for role in binding.names if role != "states"}
    ours = binding.target.draw_states(draw, np.random.default_rng(0)).log_likelihood
    expected = made_up(hmm, 1, **values).log_likelihood().sum().item()
    assert ours + binding.log_jacobian == pytest.approx(expected)

    marginal = declared(case, marginalize=True)
    logp = marginal.model.compile_logp([marginal.model["h"]], mode="FAST_COMPILE")
    assert logp({f"h_{role}": own for role, own in values.items()}) == pytest.approx(expected)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_in_the_effects_agrees_with_differences(case):
    binding, draw = bound(declared(case))
    target, values = binding.target, draw.effects.values
    point, steps = target.at(draw), 1e-6 * np.eye(values.size)
    ends = [
        [target.evaluate(draw.theta, draw.included, values + s).fit for s in (d, -d)] for d in steps
    ]
    np.testing.assert_allclose(point.by_value, -np.diff(ends)[:, 0] / 2e-6, atol=1e-4, rtol=1e-5)
    assert point.fit == pytest.approx(target.log_density(draw.theta, draw.included))


def test_with_one_normal_state_the_metric_is_the_posterior_covariance():
    hmm = declare(mean="x + (1 + x | id) + (1 | school) + s(x, k=5)", n_states=1, select=False)
    binding, draw = bound(hmm)
    target, size = binding.target, draw.theta.size
    metric = Metric(Curvature(information(target, draw), target.effects), draw.effects.sds)
    directions = metric.white_directions(np.ones(size, bool))
    covariance = directions @ directions.T
    covariance[size:, size:] += metric.solve(np.eye(metric.prior.size))

    def gradient(change):
        values = draw.effects.values + change[size:]
        point = target.evaluate(draw.theta + change[:size], draw.included, values)
        return np.r_[point.by_theta, point.by_value - metric.prior * values]

    kept = np.delete(np.arange(len(covariance)), size - 1)  # all but the variance
    hessian = np.array([gradient(d) - gradient(0 * d) for d in np.eye(len(covariance))[kept]])
    np.testing.assert_allclose(
        -hessian[:, kept] @ covariance[np.ix_(kept, kept)], np.eye(kept.size), atol=1e-5
    )
    rng = np.random.default_rng(0)
    momenta = np.array([metric.momentum(rng) for _ in range(4_000)])
    white = momenta.T @ metric.solve(momenta) / len(momenta)
    assert np.abs(np.linalg.eigvals(white) - 1).max() < 0.2


@pytest.mark.parametrize("formula", ["(1 + x | a) + (1 | school)", "(1 | a) + (1 | b)"])
def test_the_factor_grows_in_proportion_to_the_levels(formula):
    sizes = []
    for n in (100, 400):
        rng = np.random.default_rng(0)
        X = pd.DataFrame({"a": np.arange(5 * n) // 5, "b": rng.integers(n, size=5 * n)})
        X = X.assign(school=X["a"] // 2, x=rng.normal(size=5 * n))
        binding, draw = bound(declare(rng.normal(size=5 * n), X, groups=None, mean=formula))
        curvature = Curvature(information(binding.target, draw), binding.target.effects)
        sizes.append(Metric(curvature, draw.effects.sds)._factor.nnz)
    assert sizes[1] < 4.2 * sizes[0]


@mock.patch.object(deviation_moves, "centred_sds", lambda target, values, sds, rng: sds)
def test_a_shared_part_and_its_deviation_are_drawn_as_quadrature_says():
    binding, draw = bound(declare(mean="(1 | id)", priors=nhpg.Priors(autoscale=False)))
    sums, own = np.array([[1.0, -2, 0.5, 0], [1.5, -1, 0, 0.5]]), np.array([0.5, 1.0])
    given = {"effect": sums, "effect_shared_sd": np.ones(1), "effect_sd": np.c_[np.hypot(own, 1)]}
    effects = binding.effects.read(lambda role: given[role[5:]], draw.included | True, np.arange(2))
    rng, found = np.random.default_rng(0), []
    for _ in range(1_500):
        effects = given_the_sums(binding.target, effects, rng)
        sd = binding.effects.value_of(effects, "mean_effect_shared_sd")[0]
        found.append([np.log(sd), effects.values[binding.effects.layout.shared_of[0]]])
    np.testing.assert_allclose(binding.effects.value_of(effects, "mean_effect"), sums, atol=1e-9)

    grid = np.geomspace(1e-3, 50, 300)
    laws = (stats.multivariate_normal(cov=np.diag(own**2) + sd**2) for sd in grid)
    weights = grid * stats.t.pdf(grid, 3) * [law.pdf(sums.T).prod() for law in laws]
    first = sums[:, 0] @ own**-2 / (np.sum(own**-2) + grid**-2)
    assert_mean(found, np.average([np.log(grid), first], 1, weights), resolves=0.03)


def spread_out(rng):
    """Return a target, and a draw whose effects are as wide as their prior."""
    binding, draw = bound(declare(mean="x + (1 + x | id)", transition="(1 | day)", select=False))
    sds = draw.effects.sds[binding.target.effects.sd_of]
    draw.effects = draw.effects._replace(values=rng.normal(0, sds))
    return binding.target, draw


def test_a_joint_trajectory_is_accepted_on_its_change_of_energy():
    target, draw = spread_out(rng := np.random.default_rng(0))
    metric = Metric(Curvature(information(target, draw), target.effects), draw.effects.sds)
    for _ in range(10):
        # So short a step conserves the energy, if the gradient is that of the density in it.
        passed = joint_trajectory(target, metric, target.at(draw), rng, 0.004, 100)
        assert passed.chance > 0.999
        assert np.abs(passed.point.values - draw.effects.values).max() > 0.05
        draw.theta = passed.point.theta
        draw.effects = draw.effects._replace(values=passed.point.values)


def test_each_level_swaps_on_its_own_ratio_of_posterior_densities():
    target, draw = spread_out(rng := np.random.default_rng(0))
    for swaps in 20 * level_swaps(target):
        before, height = draw.effects, target.log_joint(draw)
        proposed, set_of = swaps._propose(target, draw, rng)
        alone = [np.where(set_of == n, proposed, before.values) for n in range(swaps.n_sets)]
        moved = [replace(draw, effects=before._replace(values=values)) for values in alone]
        ratios = np.array([target.log_joint(own) for own in moved]) - height
        is_accepted = rng.random(swaps.n_sets) < 0.5
        narrowly = mock.Mock()
        narrowly.standard_exponential.return_value = 1e-6 * (2 * is_accepted - 1) - ratios
        with mock.patch.object(swaps, "_propose", return_value=(proposed, set_of)):
            swaps.make(target, own := draw.copy(), narrowly)
        expected = np.where(is_accepted[set_of], proposed, before.values)
        np.testing.assert_array_equal(own.effects.values, expected)
