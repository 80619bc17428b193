"""Changes of one row's state, in which the regressions of correlated responses follow."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.emission.covariance_factors import cholesky_factor
from pymc_nhpg.sampler.gibbs.gibbs_sweep import fit_to_states
from pymc_nhpg.sampler.marginal import conjugate_flips
from pymc_nhpg.sampler.marginal.collapsed_flips import flip_collapsed
from pymc_nhpg.sampler.marginal.completed_rows import complete_rows
from pymc_nhpg.sampler.marginal.state_flips import flip_states, has_state_flips
from pymc_nhpg.sampler.target.flat_posterior import ingredients, log_bound
from pymc_nhpg.sampler.target.target import Draw
from tests.chains import assert_mean, sample, short_search
from tests.families.emission.joint_models import declare, prior_draws
from tests.steps.joint import forget_rows

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
# The states are much alike, so that many rows can change theirs.
FIRM = {"variance_shape": 6, "variance_scale": 4, "mean_intercept_scale": 0.3}
MODELS = {
    "floor": ("normal", {"priors": nhpg.Priors(mean_scale=0.3, resolution=1.5, **FIRM)}),
    "student_t": ("student_t", {"ar": 1, "priors": nhpg.Priors(nu=2.5, **FIRM)}),
    "three_states": ("normal", {"n_states": 3, "shared": ["u"], "select": False}),
    "knowledge": (
        "normal",
        {"initial_probs": "stationary", "known_states": [np.nan] * 6 + [1] + [np.nan] * 9},
    ),
}


def described(target, draw):
    states, own = draw.states, draw.theta[target.prior.loc.size :]
    fit = ingredients(target.plain, draw.theta, 1)[1][0, states, np.arange(states.size)].sum()
    counts = np.bincount(states, minlength=target.n_states)
    path = [counts @ counts, np.count_nonzero(np.diff(states)), *states[[0, 3, -1]]]
    sizes = np.tanh(draw.theta[target.layout.at[MEAN]] ** 2).sum(axis=0)
    by_state = draw.theta[target.layout.parameter_at[:, :6]]
    spread = [*np.tanh(own / 2), *(by_state**2).sum(axis=0), *counts @ by_state]
    return np.r_[np.arcsinh(fit), path, sizes, spread]


@pytest.mark.parametrize(
    "name", ["floor", *(pytest.param(name, marks=pytest.mark.slow) for name in [*MODELS][1:])]
)
def test_an_exact_draw_stays_exact(name):
    (case, options), rng = MODELS[name], np.random.default_rng(0)
    usual = {"priors": nhpg.Priors(**FIRM), "n_rows": 16, "order": None}
    hmm = declare(case, **usual | options)[0]
    step = hmm.steps("paper")[0]
    target, design, family = step.target, hmm._structure.design, hmm._structure.emission
    size, units = family.sizes(design.table)[design.rows], hmm._declaration.units["mean"]
    assert has_state_flips(target)
    before, after, accepted = [], [], []
    for point in prior_draws(hmm, 1_500, series=True):
        y = np.where(design.counted, point.pop("h"), np.nan)
        target.rows.data[:] = family.data(y, size, units)
        forget_rows(target)
        draw = step.binding.read(point)
        before.append(described(target, draw))
        accepted += [flip_states(target, draw, rng) for _ in range(5)]
        after.append(described(target, draw))
        assert log_bound(target.plain, draw.theta) == 0
    assert np.mean(accepted) > 0.2
    assert_mean((np.array(after) - before) / np.std(before, axis=0), 0.0)


def test_the_ratio_is_that_of_the_likelihoods_times_the_jacobian():
    """A wrong power in the Jacobian shifts exact draws too little to be seen."""
    options = {"gaps": (), "select": False} | MODELS["floor"][1]
    step, rng = declare("normal", **options)[0].steps("paper")[0], np.random.default_rng(0)
    target, states = step.target, (np.arange(step.target.n_rows) % 2).astype(np.int8)
    own = np.flatnonzero(states == 0)

    def with_row_added(theta):
        draw, moved = Draw(theta, target.offered, states), theta.copy()
        at, values, _ = complete_rows(target, draw, np.ones(3, bool), rng)
        whitened, roots = conjugate_flips._whiten(target, draw, at, values)
        given, more = (
            (target.plain, tuple(whitened), 0),
            conjugate_flips._update(roots[0], values[0, 1], 1.0),
        )
        first = conjugate_flips._colour(*given, roots[0], own.size, theta, moved)
        np.testing.assert_allclose(moved, theta, atol=1e-9)
        return moved, conjugate_flips._colour(*given, more, own.size + 1, theta, moved) - first

    theta = rng.normal(0, 0.5, target.layout.term_of.size)
    moved, ratio = with_row_added(theta)
    jacobian = optimize.approx_fprime(theta, lambda point: with_row_added(point)[0], 1e-7)
    before, after = (ingredients(target.plain, point, 1)[1][0, 0] for point in (theta, moved))
    expected = after[[1, *own]].sum() - before[own].sum() + np.linalg.slogdet(jacobian)[1]
    assert ratio - 1.5 * np.log(2 * np.pi) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_collapsed_flips_weigh_paths_by_their_marginal_likelihoods(correlation):
    cov = 0.8 * (np.full((3, 3), correlation) + (1 - correlation) * np.eye(3))
    priors = nhpg.Priors(mean_cov=cov, mean_loc=0.4, autoscale=False)
    hmm, y, X = declare("normal", n_rows=13, gaps=(), select=False, priors=priors)
    target, rng = hmm.steps("paper")[0].target, np.random.default_rng(0)
    theta, rows = rng.normal(0, 0.3, target.layout.term_of.size), np.array([0, 4, 5])
    theta[target.layout.parameter_at[:, :3]] += [0.0, 1.0, 2.0]
    draw = Draw(theta, target.offered, (np.arange(12) // 3 % 2).astype(np.int8))
    columns, loc = np.c_[np.ones(12), X[:-1]], np.tile([0, 0.4, 0.4], 3)
    log_moves = complete_rows(target, draw, np.ones(3, bool), rng).log_moves
    lowers = [cholesky_factor(own, 3) for own in target.parameters(theta)]

    def log_weight(path):
        result = log_moves[np.roll(path, 1), path, np.arange(12)].sum()
        for k, lower in enumerate(lowers):
            own = np.kron(np.eye(3), columns[path == k])
            spread = np.kron(lower @ lower.T, np.eye(np.sum(path == k)))
            spread += own @ np.kron(np.diag(np.sum(lower**2, axis=1)), cov) @ own.T
            law = stats.multivariate_normal(own @ loc, spread)
            result += law.logpdf(y[1:][path == k].T.to_numpy().ravel())
        return result

    paths, seen = np.tile(draw.states, (8, 1)), []
    paths[:, rows] = [*itertools.product([0, 1], repeat=3)]
    for _ in range(4_000):
        flip_collapsed(target, draw, rng, complete_rows(target, draw, np.ones(3, bool), rng), rows)
        seen.append((draw.states == paths).all(axis=1))
    assert_mean(seen, special.softmax([*map(log_weight, paths)]), resolves=0.04)


def test_collapsed_flips_keep_the_lags_within_their_bound():
    hmm = declare("normal", n_rows=13, gaps=(), select=False, ar=1)[0]
    target, rng = hmm.steps("paper")[0].target, np.random.default_rng(0)
    draw = Draw(np.zeros(target.layout.term_of.size), target.offered, np.zeros(12, np.int8))
    for _ in range(200):
        completed = complete_rows(target, draw, np.ones(6, bool), rng)
        flip_collapsed(target, draw, rng, completed, np.arange(8))
        assert log_bound(target.plain, draw.theta) == 0
    assert draw.theta.any()


def with_an_outlier():
    """Return two regimes that differ only in their levels, and a wild row between them."""
    y = np.random.default_rng(0).normal(size=(81, 3))
    y[:40, 0], y[40], y[41:, 0] = y[:40, 0] - 4, [0, 14, 0], y[:40, 0] * -1 + 4
    y[41:, 1:] = y[:40, 1:]
    return nhpg.NHHMM("h", pd.DataFrame(y, columns=[*"abc"]), model=pm.Model())


@short_search
def test_an_outlier_changes_its_state_only_with_this_move():
    step, rng = with_an_outlier().steps("paper")[0], np.random.default_rng(0)
    target, with_the_first = step.target, {False: [], True: []}
    for flipping, seen in with_the_first.items():
        draw = step.binding.search.best.draw.copy()
        draw.states = (np.arange(81) > 40).astype(np.int8)
        for _ in range(1_000):
            fit_to_states(target, draw, rng)
            (flip_states if flipping else type(target).draw_states)(target, draw, rng)
            seen.append(draw.states[40] == draw.states[20])
    assert_mean(with_the_first[True], 0.5, resolves=0.05)  # by symmetry
    assert np.count_nonzero(np.diff(with_the_first[False])) < 3


@short_search
def test_plain_sampling_makes_the_move():
    with with_an_outlier().model:
        states = sample(400, 100, chains=1).posterior["h_states"].values[0]
    assert np.count_nonzero(np.diff(states[:, 40] == states[:, 20])) > 10


def test_a_row_with_an_extreme_predictor_enters_and_leaves_a_state_with_a_pegged_response():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(161, 3)), rng.normal(size=161)
    y[:81, 0], x[:80], x[80] = y[:81, 0] * 0.005, x[:80] * 1e-3, 12.0
    y[81, 0] = 0.6
    given = pd.DataFrame(y, columns=[*"abc"]), pd.DataFrame({"x": x})
    hmm = nhpg.NHHMM("h", *given, transition=[], select=False, model=pm.Model())
    target = hmm.steps("paper")[0].target
    theta = np.zeros(target.layout.term_of.size)
    draw, seen = Draw(theta, target.offered, (np.arange(160) > 80).astype(np.int8)), []
    for n in range(1_030):
        fit_to_states(target, draw, rng)
        if n >= 30:
            flip_states(target, draw, rng)
            seen.append(draw.states[80])
    assert np.count_nonzero(np.diff(seen)) > 45  # about 90; and 15 with conjugate flips alone


@pytest.mark.parametrize(
    ("case", "options"),
    [("mixed", {}), ("diagonal", {}), ("normal", {"switching_variance": False})],
)
def test_other_models_go_without(case, options):
    assert not has_state_flips(declare(case, **options)[0].steps("paper")[0].target)
