"""Cross-products and the sweep operator, against dense linear algebra."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_nhpg.numerics.least_squares import assemble, cross_products, sort_rows
from pymc_nhpg.numerics.vector_loops import exp_in_place, log_in_place
from pymc_nhpg.sampler.gibbs.term_selection import select_terms

QUICK = settings(derandomize=True, deadline=None, max_examples=40, database=None)


@QUICK
@given(st.integers(0, 2**32), st.integers(1, 300), st.integers(1, 3), st.booleans())
def test_decisions_follow_the_exact_marginal_likelihood(seed, n_rows, n_states, shared):
    rng, n_terms = np.random.default_rng(seed), 4
    columns, y = rng.normal(size=(n_terms, n_rows)), rng.normal(size=n_rows)
    states, weight = rng.integers(n_states, size=n_rows).astype(np.int8), rng.gamma(3, size=n_rows)
    at = np.arange(n_states * n_terms).reshape(n_states, n_terms)
    if shared:
        at[:, 1] = 1
        at = np.unique(at, return_inverse=True)[1].reshape(at.shape)
    term_of = np.empty(at.max() + 1, np.int64)
    term_of[at] = np.arange(n_terms)
    loc, sd = rng.normal(size=term_of.size), rng.uniform(0.1, 2, term_of.size)
    variance, log_odds = rng.uniform(0.5, 2, n_states), rng.normal(size=n_terms)
    design = np.zeros((n_rows, term_of.size))
    design[np.arange(n_rows)[:, None], at[states]] = columns.T

    def log_posterior(included):
        active = design * included[term_of]
        spread = (active * sd**2) @ active.T + np.diag(variance[states] / weight)
        covariance = stats.Covariance.from_cholesky(np.linalg.cholesky(spread))
        return stats.multivariate_normal.logpdf(y, active @ loc, covariance) + log_odds @ included

    order, bounds = sort_rows(states, np.ones(n_rows, bool), n_states, 0)
    products = cross_products(
        columns, np.ones(n_terms, bool), y[order], weight[order], order, bounds
    )
    system = assemble(products, variance, at, loc, sd)
    proposals, included = rng.integers(1, n_terms, (6, 2)), np.array([True, *(rng.random(3) < 0.5)])
    expected, thresholds, count = included.copy(), np.zeros(6), 0
    for n, pair in enumerate(proposals):
        proposed, accept = expected.copy(), rng.random() < 0.5
        proposed[pair] = ~expected[pair]
        ratio = log_posterior(proposed) - log_posterior(expected)
        thresholds[n] = ratio + (-1e-6 if accept else 1e-6)
        expected, count = proposed if accept else expected, count + accept
    accepted = select_terms(*system, term_of, loc, sd, log_odds, included, proposals, thresholds)
    assert (accepted, included.tolist()) == (count, expected.tolist())


@QUICK
@given(st.lists(st.floats(-1e4, 709) | st.just(-np.inf), min_size=1, max_size=40))
def test_the_vector_exponential_is_accurate(values):
    result = np.array(values)
    exp_in_place(result)
    np.testing.assert_allclose(result, np.exp(values), rtol=2e-15, atol=1e-307)


def test_the_vectorised_logarithm_agrees_with_numpy():
    values = np.exp(np.random.default_rng(0).normal(0, [[1e-3], [1], [150]], (3, 999))).ravel()
    values = np.r_[values, 1.0, 0.5**0.5, np.inf, np.nan]
    found = values.copy()
    log_in_place(found)
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15, atol=1e-18)
