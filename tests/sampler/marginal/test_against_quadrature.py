"""Long chains of one move, on a skewed posterior of two coefficients that the Gaussian misses."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.marginal.gaussian_mixture import traits
from pymc_nhpg.sampler.marginal.marginal_moves import flip_terms, jump
from pymc_nhpg.sampler.target.target import Draw
from pymc_nhpg.sampler.tuning.gaussian_approximation import Gaussian, mix
from tests.chains import assert_mean

X, Y = np.array([-1.5, -1, -0.5, 0, 0.5, 2.5]), np.array([0, 0, 1, 0, 0, 2])


@pytest.fixture(scope="module")
def target():
    priors = nhpg.Priors(mean_scale=1.0, mean_intercept_scale=2.0, autoscale=False)
    options = {"family": "poisson", "n_states": 1, "lag": 0, "priors": priors}
    return nhpg.NHHMM("h", Y, X[:, None], model=pm.Model(), **options).steps("paper")[0].target


def described(level, slope):
    return np.stack([level, level**2, slope, slope**2, slope != 0], axis=-1)


def exact_means():
    level, slope = np.meshgrid(np.linspace(-9, 4, 500), np.linspace(-5, 5, 500))
    slope = np.vstack([np.zeros(500), slope])
    level = np.vstack([level[0], level])
    rates = np.exp(level[..., None] + slope[..., None] * X)
    mass = stats.poisson.pmf(Y, rates).prod(axis=-1) * stats.norm.pdf(level, 0, 2)
    mass[1:] *= stats.norm.pdf(slope[1:]) * 10 / 499
    return np.einsum("ij,ijn->n", mass / mass.sum(), described(level, slope))


def chain(target, move, offset, size=20_000):
    """Return the draws, under a Gaussian whose centre lies so far from the posterior's."""
    rng, precision = np.random.default_rng(0), np.array([[2.0, -0.5], [-0.5, 3.0]])
    system = np.column_stack([precision, precision @ [offset - 1, 0.5 - offset]])
    centre = traits(target.plain, np.zeros(2))
    gaussian = Gaussian([system], np.full(2, 0.1), np.array([1, 0.4]), centre, centre + 1)
    [mixture], thetas = mix(target, [gaussian], np.ones(1)), []
    draw = Draw(np.array([-1.0, 0.5]), np.ones(2, bool), np.zeros(Y.size, np.int8))
    for _ in range(size):
        move(target, mixture, draw, rng)
        thetas.append(draw.theta.copy())
    return np.array(thetas)


def jumps(n_steps, tries=2):
    return lambda *given: jump(*given, given[0].candidates, tries, 6.0, np.array([0.5]), n_steps)


def repeated_flips(target, mixture, draw, rng):
    target.regression.update(target, draw, rng)
    flip_terms(target, mixture, draw, rng, np.array([0, 4.5]))


@pytest.mark.parametrize("move", [jumps(0), jumps(2), jumps(8), repeated_flips])
def test_the_chain_has_the_exact_moments(target, move):
    assert_mean(described(*chain(target, move, 0.7).T), exact_means(), resolves=0.15)


def test_annealing_rescues_a_proposal_that_misses(target):
    plain, annealed = (chain(target, jumps(n, 1), 2.0, 3_000) for n in (0, 24))
    assert np.mean(np.diff(annealed[:, 0]) != 0) > 5 * np.mean(np.diff(plain[:, 0]) != 0)
