"""The law of several responses, in PyMC's graph, in the sampler and in ``Results``."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hmmlearn.hmm import GaussianHMM
from numpy.testing import assert_allclose
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.families.emission.correlation_matrices import (
    Correlations,
    correlation_matrices,
    correlation_odds,
)
from pymc_nhpg.numerics.lag_roots import cross_roots_within
from pymc_nhpg.sampler.target.marginal_density import log_posterior
from pymc_nhpg.sampler.target.row_gradients import score_and_information
from pymc_nhpg.sampler.target.target import Draw
from tests.chains import assert_mean, short_search
from tests.families.emission.joint_models import CASES, declare, forward, log_density, prior_draws
from tests.results.handmade import make_results
from tests.sampler.target.test_derivatives import differences

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
FIRM = {"variance_shape": 4, "variance_scale": 2}


@pytest.mark.parametrize("case", CASES)
@short_search
def test_all_three_agree_with_scipy_also_on_partly_missing_rows(case):
    priors = nhpg.Priors(mean_scale={"u": 0.3}, **FIRM)
    hmm, _, _ = declare(case, ar=1, shared=["v"], priors=priors)
    structure, model, full = hmm._structure, hmm.model, case != "diagonal"
    design, binding = structure.design, hmm.steps("paper")[0].binding
    logp = model.compile_logp([*model.free_RVs, model["h"]], sum=False, mode="FAST_COMPILE")
    matrix, gaps = structure.mean.matrix, []
    for point in prior_draws(hmm, 4):
        log_emission = [
            [
                log_density(CASES[case]["family"], y, point["h_mean_coef"][k] @ x, point, k, full)
                if np.isfinite(x).all()
                else 0.0
                for k in range(2)
            ]
            for y, x in zip(design.y, matrix, strict=True)
        ]
        *prior_terms, _, by_value = logp(point)
        own = np.take_along_axis(np.array(log_emission), point["h_states"][:, None], 1)[:, 0]
        assert_allclose(by_value.sum(axis=1), own, atol=1e-8)

        expected, _ = forward(log_emission, point["h_transition_coef"], design.matrix("transition"))
        values = {name.removeprefix("h_"): value for name, value in point.items()}
        assert_allclose(
            make_results(structure, **values).log_likelihood()[0, 0], expected, atol=1e-8
        )

        # The sampler's density differs by the Jacobian of its coordinates, and a constant.
        draw = binding.read(point)
        jacobian = log_jacobian(binding, point, draw)
        ours = binding.target.log_density(draw.theta, draw.included) - jacobian
        gaps.append(ours - expected.sum() - sum(term.sum() for term in prior_terms))
    assert np.ptp(gaps) < 1e-5


def log_jacobian(binding, point, draw):
    """Differentiate the distinct values of the trace by the included entries of ``theta``."""
    active = draw.included[binding.target.layout.term_of]

    def values(own):
        moved = draw.copy()
        moved.theta[active] = own
        written = binding._convert(point, moved, set(binding.names) - {"states"})
        return np.concatenate([np.ravel(written[name]) for name in sorted(written)])

    matrix = differences(values, draw.theta[active])
    _, distinct = np.unique(matrix.round(9) + 0.0, axis=1, return_index=True)
    distinct = distinct[np.abs(matrix[:, distinct]).max(axis=0) > 0]
    return np.linalg.slogdet(matrix[:, distinct])[1]


@pytest.mark.parametrize("case", CASES)
def test_derivatives_equal_finite_differences(case):
    hmm, _, _ = declare(case, ar=1, priors=nhpg.Priors(mean_scale=1), order=None)
    target = hmm.steps("paper")[0].target
    theta = np.random.default_rng(0).normal(0, 0.4, target.layout.term_of.size)
    included, gradient = target.offered, np.empty(theta.size)
    log_posterior(target.posterior, theta, included, gradient)
    expected = differences(lambda at: target.log_density(at, included), theta)
    assert_allclose(gradient, expected, atol=1e-5)

    def likelihood(at):
        draw = Draw(at, included, None)
        return target.draw_states(draw, np.random.default_rng(0)).log_likelihood

    assert_allclose(
        score_and_information(target, theta)[0], differences(likelihood, theta), atol=1e-5
    )


def test_the_likelihood_equals_hmmlearns():
    hmm, y, _ = declare("normal", 200, gaps=(), mean=[], transition=[], initial_probs=[0.3, 0.7])
    [point] = prior_draws(
        declare("normal", mean=[], transition=[], priors=nhpg.Priors(**FIRM))[0], 1
    )
    up, down = 1 / (1 + np.exp(-point["h_transition_coef"][:, 0]))
    sd, peer = np.sqrt(point["h_variance"]), GaussianHMM(2, "full")
    peer.startprob_, peer.transmat_ = [0.3, 0.7], [[1 - up, up], [down, 1 - down]]
    peer.means_ = point["h_mean_coef"][..., 0]
    peer.covars_ = point["h_correlation"] * sd[:, :, None] * sd[:, None, :]
    results = make_results(hmm._structure, **{n.removeprefix("h_"): v for n, v in point.items()})
    assert results.log_likelihood().sum() == pytest.approx(peer.score(y.to_numpy()), abs=1e-8)
    assert_allclose(results.state_probabilities(), peer.predict_proba(y.to_numpy()), atol=1e-8)


def test_the_correlations_have_the_lkj_law():
    """Its marginals are beta laws, and for two responses the density is that marginal."""
    hmm, _, _ = declare("normal", n_states=1, switching_variance=True)
    draws = pm.draw(hmm.model["h_correlation"], 2_000, random_seed=0, mode="FAST_COMPILE")[:, 0]
    for i, j in [(1, 0), (2, 0), (2, 1)]:
        assert stats.kstest((1 + draws[:, i, j]) / 2, stats.beta(2.5, 2.5).cdf).pvalue > 1e-3
    assert_allclose(correlation_matrices(correlation_odds(draws)), draws, atol=1e-12)

    # Of uniform entries, the mean density is one over the cube's volume.
    cube = np.random.default_rng(0).uniform(-1, 1, (20_000, 3, 3)) * np.tri(3, k=-1)
    law = Correlations(3, np.arange(len(cube)))
    value = pt.as_tensor(cube + cube.mT + np.eye(3))
    density = np.exp(law.logp(value).sum(axis=(1, 2)).eval(mode="FAST_COMPILE"))
    assert_mean(8 * density, 1.0, resolves=0.02)


@pytest.mark.parametrize("shape", [(2, 2), (3, 6), (5, 5)])
def test_squaring_tells_the_roots_as_eigenvalues_do(shape):
    coef = np.random.default_rng(0).normal(0, 1 / np.sqrt(shape[1]), (2_000, *shape))
    companion = np.tile(np.eye(shape[1], k=-shape[0]), (len(coef), 1, 1))
    companion[:, : shape[0]] = coef
    expected = np.abs(np.linalg.eigvals(companion)).max(axis=1) < 1.1
    assert 0.2 < expected.mean() < 0.8
    assert (cross_roots_within(coef, 1.1) == expected).all()


def test_prior_draws_keep_to_the_bound_and_follow_their_series_law():
    hmm, _, _ = declare("student_t", gaps=(), ar=2, select=False, priors=nhpg.Priors(**FIRM))
    matrix, squares = hmm._structure.design.mean_matrix, []
    for point in prior_draws(hmm, 150, series=True):
        for lags in point["h_mean_coef"][..., 1:7]:
            assert np.abs(np.linalg.eigvals(np.vstack([lags, np.eye(3, 6)]))).max() < 1.1
        states, sd = point["h_states"], np.sqrt(point["h_variance"])
        white = (point["h"] - np.einsum("trj,tj->tr", point["h_mean_coef"][states], matrix)) / sd[
            states
        ]
        square = np.einsum(
            "tr,trs,ts->t", white, np.linalg.inv(point["h_correlation"])[states], white
        )
        squares.extend(stats.f.cdf(square / 3, 3, point["h_nu"]))
    assert stats.kstest(squares, "uniform").pvalue > 1e-3
