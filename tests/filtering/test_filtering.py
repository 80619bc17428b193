import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import stats

from pymc_nhpg.families.student_t import StudentT
from pymc_nhpg.filtering import forward_backward
from pymc_nhpg.filtering.transition_matrices import log_transitions, transitions
from pymc_nhpg.filtering.viterbi import best_path
from pymc_nhpg.numerics.callbacks import emissions
from tests.enumeration import Enumeration, log_matrices
from tests.statsmodels_peer import smooth_with_statsmodels


def log_emissions(y, means, variance, nu):
    parameters = np.column_stack([variance, np.full(variance.size, nu)])
    given = y[None], np.flatnonzero(np.isnan(y)), np.ascontiguousarray(means), parameters
    return emissions(StudentT.log_density.address, *given, 1)[0]


def problem(n_states, n_rows, *, logit_scale=2.0, emission_scale=2.0, starts=(0,), seed=0):
    rng = np.random.default_rng(seed)
    return (
        logit_scale * rng.normal(size=(n_states * (n_states - 1), n_rows)),
        emission_scale * rng.normal(size=(n_states, n_rows)),
        np.array(starts),
        rng.dirichlet(np.ones(n_states)),
    )


def assert_exact(inputs):
    exact = Enumeration(*inputs)
    value, filtered, reverse, transition = forward_backward.forward(*inputs)
    pointwise = exact.pointwise()
    assert_allclose(value, pointwise.sum(), atol=1e-8)
    assert_allclose(forward_backward.filter_by_row(*inputs)[0], pointwise, atol=1e-8)
    for kind, found in [
        ("filtered", filtered),
        ("predicted", forward_backward.predict(filtered, transition)),
        ("smoothed", forward_backward.smooth(filtered, reverse)),
    ]:
        assert_allclose(found.T, exact.probabilities(kind), atol=1e-9, err_msg=kind)
    # Ties may be broken either way, so compare the paths' probabilities.
    path = best_path(filtered[:, -1].copy(), reverse)
    joint = exact.log_joint()
    assert_allclose(joint[(exact.paths == path).all(axis=1)], joint.max(), atol=1e-8)


@pytest.mark.parametrize("starts", [(0,), (0, 2, 3)])
@pytest.mark.parametrize(("n_states", "n_rows"), [(1, 4), (2, 9), (3, 6), (4, 5)])
def test_equals_enumeration(n_states, n_rows, starts):
    assert_exact(problem(n_states, n_rows, starts=starts))


@pytest.mark.parametrize("n_states", [2, 3])
@pytest.mark.parametrize("logit_scale", [1, 40, 200, 5000])
@pytest.mark.parametrize("emission_scale", [1, 100, 2000])
def test_extreme_logits_and_densities(n_states, logit_scale, emission_scale):
    for seed in range(4):
        scales = {"logit_scale": logit_scale, "emission_scale": emission_scale}
        assert_exact(problem(n_states, 6, starts=(0, 4), seed=seed, **scales))


@pytest.mark.parametrize("first", [0.0, 1e-200])
def test_data_that_favour_an_impossible_first_state(first):
    logits, log_emission, starts, _ = problem(2, 5, starts=(0, 3))
    log_emission[1, starts] = -2000
    assert_exact((logits, log_emission, starts, np.array([first, 1.0])))


@st.composite
def problems(draw):
    n_states, n_rows = draw(st.integers(1, 3)), draw(st.integers(1, 5))
    bound = draw(st.sampled_from([3.0, 100.0, 3000.0]))
    weights = draw(arrays(float, n_states, elements=st.sampled_from([0, 1e-70, 1, 3])).filter(any))
    return (
        draw(arrays(float, (n_states * (n_states - 1), n_rows), elements=st.floats(-bound, bound))),
        draw(arrays(float, (n_states, n_rows), elements=st.floats(-2000, 30))),
        np.array(sorted({0} | draw(st.sets(st.integers(0, n_rows - 1))))),
        weights / weights.sum(),
    )


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(problems())
def test_any_small_problem_equals_enumeration(inputs):
    assert_exact(inputs)


@pytest.mark.parametrize("n_states", [2, 3])
def test_equals_statsmodels_on_a_long_series(n_states):
    rng = np.random.default_rng(1)
    y, terms = 3 * rng.normal(size=2000), np.c_[np.ones(2000), rng.normal(size=(2000, 2))]
    mean, variance = rng.normal(size=(n_states, 3)), rng.uniform(0.5, 2, n_states)
    move = rng.normal(-1, size=(n_states * (n_states - 1), 3))
    peer, initial = smooth_with_statsmodels(y, terms, terms, mean, variance, move)

    log_emission = log_emissions(y, mean @ terms.T, variance, np.inf)
    inputs = move @ terms.T, log_emission, np.array([0]), initial
    value, filtered, reverse, _ = forward_backward.forward(*inputs)
    close = {"rtol": 0, "atol": 1e-8}
    assert_allclose(value, peer.llf, **close)
    assert_allclose(forward_backward.filter_by_row(*inputs)[0], peer.llf_obs, **close)
    assert_allclose(filtered.T, peer.filtered_marginal_probabilities, **close)
    smoothed = forward_backward.smooth(filtered, reverse)
    assert_allclose(smoothed.T, peer.smoothed_marginal_probabilities, **close)


@pytest.mark.parametrize(("n_states", "n_rows"), [(2, 5), (3, 3)])
def test_sampled_paths_follow_the_posterior(n_states, n_rows):
    inputs = problem(n_states, n_rows, logit_scale=0.7, emission_scale=0.5, starts=(0, 2))
    _, filtered, reverse, _ = forward_backward.forward(*inputs)
    uniforms = np.random.default_rng(0).random((20_000, n_rows))
    paths = np.array([forward_backward.sample_path(u, filtered, reverse) for u in uniforms])
    codes = np.ravel_multi_index(paths.T, (n_states,) * n_rows)
    expected = len(paths) * Enumeration(*inputs).posterior()
    assert stats.chisquare(np.bincount(codes, minlength=len(expected)), expected).pvalue > 1e-3


@pytest.mark.parametrize("logit_scale", [2, 500])
def test_transition_probabilities(logit_scale):
    logits, _, starts, initial = problem(3, 20, logit_scale=logit_scale, starts=(0, 7))
    expected = log_matrices(logits, 3)
    expected[starts] = np.log(initial)
    expected = expected.transpose(1, 2, 0)
    assert_allclose(log_transitions(logits, starts, initial), expected, atol=1e-12)
    assert_allclose(transitions(logits, starts, initial), np.exp(expected), rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("nu", [np.inf, 3.5])
def test_emission_densities_skip_missing_rows(nu):
    y, variance = np.array([0.3, np.nan, -40.0]), np.array([0.5, 4.0])
    means = np.array([[0.0, np.nan, 1.0], [2.0, np.nan, -1.0]])
    expected = stats.t(nu, means, np.sqrt(variance)[:, None]).logpdf(y)
    assert_allclose(log_emissions(y, means, variance, nu), np.nan_to_num(expected))
