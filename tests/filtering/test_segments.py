"""The sampler's filter, against the plain one that ``test_filtering`` checks by enumeration."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.filtering.forward_backward import forward, smooth
from pymc_nhpg.numerics.triangular import colour, factorise, whiten
from pymc_nhpg.sampler.target.flat_posterior import ingredients, log_prior
from pymc_nhpg.sampler.target.target import Draw


def problem(n_states, n_rows, spread, steepness=1.0, initial=None):
    """Return a target with several sequences and a gap, a point, and the plain filter's output."""
    rng = np.random.default_rng(n_rows)
    y, X = rng.normal(size=(2, 400))
    hmm = nhpg.NHHMM("h", y, X, n_states=n_states, order=None, model=pm.Model())
    target = hmm.steps("paper")[0].target
    rows = target.rows._replace(
        data=target.rows.data[:, :n_rows].copy(),
        columns=tuple(own[:, :n_rows].copy() for own in target.rows.columns),
        missing=np.array([2]),
        starts=np.unique([0, n_rows // 2, n_rows - 1]),
        initial=rng.dirichlet(np.ones(n_states)) if initial is None else np.array(initial),
    )
    target, theta = replace(target, rows=rows), rng.normal(0, 1, target.layout.term_of.size)
    theta[target.layout.at[MEAN]] *= spread
    theta[target.layout.at[TRANSITION]] *= steepness
    logits, [log_emission] = ingredients(target.plain, theta, 1)
    draw = Draw(theta, np.ones(target.prior.log_odds.size, bool), np.zeros(n_rows, np.int8))
    return target, draw, forward(logits, log_emission, rows.starts, rows.initial)


def assert_same_filter(target, draw, plain):
    fit, filtered, *_ = plain
    passed = target.draw_states(draw, np.random.default_rng(0))
    prior = log_prior(target.plain, draw.theta, draw.included)[0]
    found = [passed.log_likelihood, target.log_density(draw.theta, draw.included) - prior]
    assert_allclose(found, fit, rtol=1e-9)
    assert_allclose(passed.probabilities, filtered, atol=1e-9)


@pytest.mark.parametrize("n_states", [1, 2, 3, 5])
@pytest.mark.parametrize("n_rows", [5, 16, 17, 399])
def test_any_length_gives_the_plain_filters_answer(n_states, n_rows):
    assert_same_filter(*problem(n_states, n_rows, 1.0))


@pytest.mark.parametrize("n_states", [2, 3])
@pytest.mark.parametrize("steepness", [1, 20, 45, 3000])
def test_extreme_logits_and_densities(n_states, steepness):
    assert_same_filter(*problem(n_states, 399, 40.0, steepness))


@pytest.mark.parametrize("first", [0.0, 1e-70, 1e-200])
def test_a_first_state_that_is_all_but_impossible(first):
    assert_same_filter(*problem(2, 100, 40.0, initial=[first, 1.0]))


@pytest.mark.parametrize(("n_states", "n_rows"), [(2, 9), (2, 70), (3, 53)])
def test_sampled_paths_have_the_smoothed_law_of_each_pair_of_rows(n_states, n_rows):
    target, draw, (_, filtered, reverse, _) = problem(n_states, n_rows, 0.3, 1.5)
    rng, size = np.random.default_rng(0), 20_000
    counts = np.zeros((n_states, n_states, n_rows - 1))
    for _ in range(size):
        target.draw_states(draw, rng)
        counts[draw.states[:-1], draw.states[1:], np.arange(n_rows - 1)] += 1
    expected = size * (reverse * smooth(filtered, reverse))[..., 1:]
    assert np.abs((counts - expected) / np.sqrt(expected + 1)).max() < 4.5


@pytest.mark.parametrize("size", [1, 15, 16, 17, 40])
def test_the_cholesky_factor_equals_numpys(size):
    rng = np.random.default_rng(0)
    root, index = rng.normal(size=(80, 51)), rng.permutation(50)[:size]
    system = (root.T @ root)[:50]
    upper, shift = factorise(system, index, np.zeros(50))
    precision, theta = system[np.ix_(index, index)], np.zeros(50)
    assert_allclose(np.triu(upper[:, :size]), np.linalg.cholesky(precision).T, atol=1e-10)
    colour(upper, shift, np.zeros(size), index, theta)
    assert_allclose(theta[index], np.linalg.solve(precision, system[index, -1]), atol=1e-10)
    assert_allclose(whiten(upper, shift, index, theta), 0, atol=1e-10)
