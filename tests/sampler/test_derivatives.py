import numpy as np
import pytest

from pymc_nhpg.kernels.filtering import pointwise_log_likelihood
from pymc_nhpg.kernels.posterior import ingredients
from pymc_nhpg.sampler.marginal.derivatives import evaluate, score_and_information
from tests.steps.joint import Joint


def differences(function, theta):
    steps = 1e-5 * np.eye(theta.size)
    return np.array([(function(theta + step) - function(theta - step)) / 2e-5 for step in steps])


@pytest.mark.parametrize(
    "case", ["shared", "fixed_tails", "everything", "defaults_mixed", "rounded"]
)
def test_derivatives_equal_finite_differences(case):
    rng = np.random.default_rng(0)
    target = Joint(case).hmm.steps("paper")[0].target
    theta, included = rng.normal(0, 0.3, target.layout.term_of.size), np.ones(8, bool)
    included = included[: target.prior.log_odds.size]

    value, gradient, _ = evaluate(target, theta, included)
    assert value == pytest.approx(target.log_density(theta, included))
    expected = differences(lambda at: target.log_density(at, included), theta)
    np.testing.assert_allclose(gradient, expected, atol=1e-6)

    def by_row(at):
        logits, [log_emission] = ingredients(target.plain, at, 1)
        return pointwise_log_likelihood(
            logits, log_emission, target.rows.starts, target.rows.initial
        )

    scores, (score, information) = differences(by_row, theta), score_and_information(target, theta)
    np.testing.assert_allclose(score, scores.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(information, scores @ scores.T, atol=1e-5)
