"""Each move alone, on exact draws of parameters, states and data from the joint law.

The lags stay those of the declared data, and so act as predictors that have the bound.
"""

import functools
import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.emission.covariance_factors import covariances
from pymc_nhpg.numerics.slice_sampling import slice_step
from pymc_nhpg.sampler.gibbs.gaussian_moves import every_flip
from pymc_nhpg.sampler.gibbs.regression.covariance_moves import (
    log_given_scatter,
    move_on_an_ellipse,
)
from pymc_nhpg.sampler.target.flat_posterior import ingredients, prior_sd
from pymc_nhpg.sampler.target.target import Draw
from tests.chains import assert_mean, run_steps, standard_error
from tests.families.emission.joint_models import declare, prior_draws
from tests.steps.joint import forget_rows
from tests.steps.test_invariance import MOVES

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
FIRM = {"variance_shape": 3, "variance_scale": 1.5}
SMALL = {"n_rows": 16, "transition": [], "order": None}
MODELS = {
    # A floor, and variances that scale the coefficients' prior.
    "normal": ("normal", {"priors": nhpg.Priors(mean_scale=0.7, resolution=1.5, **FIRM)}),
    "student_t": ("student_t", {"ar": 1, "priors": nhpg.Priors(nu=2.5, **FIRM)}),
    "shared": ("normal", {"shared": ["u"], "switching_variance": False, "n_rows": 40}),
    "diagonal": ("diagonal", {"ar": 1, "priors": nhpg.Priors(**FIRM)}),
    "mixed": ("mixed", {"ar": 1, "mean": ["u"], "priors": nhpg.Priors(**FIRM)}),
}
SIZE = 1_000


@functools.cache
def exact_draws(name):
    case, options = MODELS[name]
    hmm, _, _ = declare(case, **{"priors": nhpg.Priors(**FIRM)} | SMALL | options)
    points = prior_draws(hmm, SIZE, series=True)
    # A tiny alpha gives values that underflow. Whether it does depends on y alone.
    return hmm, [
        point
        for point in points
        if not (np.abs(np.log10(np.abs(point["h"]) + (point["h"] == 0))) > 12).any()
    ]


def described(step, point):
    draw, target = step.binding.read(point), step.target
    log_emission = ingredients(target.plain, draw.theta, 1)[1][0]
    fit = np.arcsinh(log_emission[draw.states, np.arange(target.n_rows)].sum())
    mean, own = draw.theta[target.layout.at[MEAN]], draw.theta[target.prior.loc.size :]
    summaries = [fit, *draw.included[target.candidates], *np.tanh(mean**2).sum(axis=0)]
    return np.r_[summaries, np.tanh(own / 2), np.tanh(own / 2) ** 2]


def cases():
    for name in MODELS:
        for move in ("regression", "sweep", "one_flip", "hamiltonian", "flip", "jump", "states"):
            if (name, move) == ("normal", "sweep"):
                yield name, move
            elif name == "normal" or move in ("regression", "sweep"):
                yield pytest.param(name, move, marks=pytest.mark.slow)


@pytest.mark.parametrize(("name", "move"), list(cases()))
def test_move_keeps_an_exact_draw_exact(name, move):
    hmm, points = exact_draws(name)
    with hmm.model:
        step = MOVES[move]()
    run_steps(hmm.model, [step], 1, tune=5)
    structure, target = hmm._structure, step.target
    design, family = structure.design, structure.emission
    size, units = family.sizes(design.table)[design.rows], hmm._declaration.units["mean"]
    before, after = [], []
    for point in map(dict, points):
        y = np.where(design.counted, point.pop("h"), np.nan)
        target.rows.data[:] = family.data(y, size, units)
        forget_rows(target)
        before.append(described(step, point))
        after.append(described(step, step.step(step.step(point)[0])[0]))
    changes = (np.array(after) - before) / np.std(before, axis=0)
    assert np.mean(np.abs(changes).max(axis=1) > 1e-6) > (0.01 if move == "jump" else 0.1)
    assert_mean(changes, 0.0)


def one_state(n_rows, gaps, **priors):
    options = {"n_states": 1, "mean": ["u"], "priors": nhpg.Priors(**FIRM, **priors)}
    target = declare("normal", n_rows, gaps, **options)[0].steps("paper")[0].target
    theta, states = np.zeros(target.layout.term_of.size), np.zeros(target.n_rows, np.int8)
    return target, Draw(theta, target.offered.copy(), states)


def test_selection_visits_models_as_their_joint_marginal_likelihood_says():
    """The covariance is held, with strong correlations, and many values are missing."""
    rng = np.random.default_rng(0)
    target, draw = one_state(14, ((2, "a"), (3, "b"), (5, "bc"), (7, "c"), (8, "a")), mean_scale=1)
    draw.theta[-6:] = [0.5, 0.2, 0.8, 2.0, -1.5, 1.0]
    covariance, visits = covariances(target.parameters(draw.theta), 3)[0], []
    for _ in range(6_000):
        proposals = every_flip(target.selectable[MEAN], draw.included, rng)
        target.regression.select(target, draw, rng, proposals)
        visits.append(draw.included[target.candidates] @ [4, 2, 1])

    y, seen = target.rows.data[::5].ravel(), target.rows.data[4::5].ravel() > 0
    design, log_evidence = linalg.block_diag(*[target.rows.columns[MEAN].T] * 3), []
    for model in itertools.product([0, 1], repeat=3):
        sd = prior_sd(target.plain, draw.theta) * np.c_[np.ones(3), model].ravel()
        joint = design * sd**2 @ design.T + np.kron(covariance, np.eye(target.n_rows))
        log_evidence.append(
            stats.multivariate_normal(cov=joint[np.ix_(seen, seen)]).logpdf(y[seen])
        )
    assert_mean(np.eye(8)[visits], special.softmax(log_evidence), resolves=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("n_rows", "resolution"), [(6, 2.0), (14, 0.1)])
def test_elliptical_slices_alone_agree_with_slices_in_each_parameter(n_rows, resolution):
    """With few rows, a floor or large coefficients, the prior, the Jacobian and the tilt matter."""
    rng, (target, draw) = np.random.default_rng(0), one_state(30, (), resolution=resolution)
    scatter = n_rows * np.array([[1, 0.7, -0.5], [0.7, 1, 0.1], [-0.5, 0.1, 1]])
    positions, proposed, sliced = target.layout.parameter_at[0], [], []
    draw.theta[:2] = target.prior.loc[:2] + 3 * target.prior.scale[:2]
    for _ in range(8_000):
        move_on_an_ellipse(target, draw, rng, 0, scatter, n_rows)
        proposed.append(target.parameters(draw.theta)[0])
    for at in np.tile(positions, 3_000):

        def log_density(value, at=at):
            draw.theta[at] = value
            return log_given_scatter(target.plain, draw.theta, draw.included, 0, scatter, n_rows)

        draw.theta[at] = slice_step(log_density, draw.theta[at], rng)
        sliced.append(target.parameters(draw.theta)[0])
    sliced = np.log(sliced)
    error = standard_error(sliced)
    assert_mean(np.log(proposed), sliced.mean(axis=0), reference_error=error, resolves=0.1)


def test_ten_responses_with_lags_move_their_correlations_in_every_sweep():
    """Each variance scales the prior of 21 coefficients, so their law is no inverse Wishart."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(150, 10)) + rng.normal(size=(150, 1))
    hmm = nhpg.NHHMM("h", y, ar=2, n_states=1, model=pm.Model())
    correlation = run_steps(hmm.model, hmm.steps(), 200, tune=30)["h_correlation"][:, 0, 1:, 0]
    assert np.diff(correlation, axis=0).all()
    assert nhpg.diagnostics.ess(correlation[None]).median() > 25
