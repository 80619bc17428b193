"""Two predictors that are much alike, and of which only the difference matters."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.sampler.gibbs.gaussian_moves import every_flip
from pymc_nhpg.sampler.marginal.gaussian_mixture import traits
from pymc_nhpg.sampler.marginal.marginal_moves import flip_terms
from pymc_nhpg.sampler.target.flat_posterior import prior_sd
from pymc_nhpg.sampler.target.target import Draw
from pymc_nhpg.sampler.tuning.gaussian_approximation import Gaussian, mix
from tests.chains import assert_mean


def by_sweep(target, _, draw, rng):
    proposals = every_flip(target.selectable[MEAN], draw.included, rng)
    target.regression.select(target, draw, rng, proposals)


def with_states_summed_out(target, mixture, draw, rng):
    flip_terms(target, mixture, draw, rng, np.array([0, 1.5, 1.5]))


@pytest.mark.parametrize("move", [by_sweep, with_states_summed_out])
def test_they_enter_and_leave_together_as_often_as_they_should(move):
    rng = np.random.default_rng(0)
    common, apart, noise = rng.normal(size=(3, 30))
    X, y = np.c_[common + 0.2 * apart, common - 0.2 * apart], 0.5 * apart + noise
    priors = nhpg.Priors(mean_scale=3.0, mean_intercept_scale=1.0, autoscale=False)
    hmm = nhpg.NHHMM("h", y, X, n_states=1, lag=0, priors=priors, model=pm.Model())
    target = hmm.steps("paper")[0].target
    draw = Draw(np.zeros(4), np.ones(3, bool), np.zeros(30, np.int8))
    design, variance = target.rows.columns[MEAN].T, target.parameters(draw.theta).item()
    sd, log_evidence = prior_sd(target.plain, draw.theta), []
    for model in itertools.product([0, 1], repeat=2):
        covariance = design * (sd * [1, *model]) ** 2 @ design.T + variance * np.eye(30)
        log_evidence.append(stats.multivariate_normal(cov=covariance).logpdf(target.rows.data[0]))

    information, pull = design.T @ design / variance, design.T @ target.rows.data[0] / variance
    # The Gaussian is too narrow and off centre. It leaves the variance where it is.
    system = np.diag([*sd**-2, 1.0, 0.0])[:4]
    system[:3, :3] += 1.3 * information
    system[:3, 4] = pull
    centre = traits(target.plain, draw.theta)
    gaussian = Gaussian([system], np.full(4, 1e-3), np.array([1, 0.2, 0.3]), centre, centre + 1)
    [mixture], visits = mix(target, [gaussian], np.ones(1)), []
    for _ in range(12_000):
        inside = np.flatnonzero(draw.included)
        spread = np.linalg.inv((information + np.diag(sd**-2))[np.ix_(inside, inside)])
        mean = spread @ pull[inside]
        draw.theta[inside] = mean + np.linalg.cholesky(spread) @ rng.normal(size=inside.size)
        move(target, mixture, draw, rng)
        visits.append(draw.included[1:] @ [2, 1])
    assert_mean(np.eye(4)[visits], special.softmax(log_evidence), resolves=0.02)
    assert np.mean(np.abs(np.diff(visits)) == 3) > 0.1
