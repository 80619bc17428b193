from unittest import mock

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.filtering.forward_backward import filter_by_row
from pymc_nhpg.sampler.target import row_gradients
from pymc_nhpg.sampler.target.flat_posterior import ingredients
from pymc_nhpg.sampler.target.marginal_density import log_posterior
from pymc_nhpg.sampler.target.row_gradients import score_and_information
from pymc_nhpg.sampler.target.segmented_rows import segmented
from tests.chains import short_search
from tests.composed_models import declare
from tests.steps.joint import Joint


def differences(function, theta):
    steps = 1e-5 * np.eye(theta.size)
    return np.array([(function(theta + step) - function(theta - step)) / 2e-5 for step in steps])


@pytest.mark.parametrize(
    "case", ["shared", "fixed_tails", "everything", "defaults_mixed", "rounded", "four_states"]
)
@short_search
def test_derivatives_equal_finite_differences(case):
    assert_derivatives(Joint(case).hmm.steps("paper")[0].target)


@pytest.mark.parametrize("case", ["categorical", "track", "first state", "stationary"])
@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@short_search
def test_so_do_those_of_levels_angles_and_first_states(case):
    assert_derivatives(declare(case, 24, order=None).steps("paper")[0].target)


@pytest.mark.parametrize("family", ["categorical", "poisson", "normal"])
@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@short_search
def test_rows_that_are_alike_share_their_density(family):
    y = np.random.default_rng(0).choice([0, 1, 2, 2, np.nan], (2, 150))
    x, known = np.nan_to_num(y[1]) > 1, np.where(np.arange(150) == 7, 1, np.nan)
    options = {"groups": [50] * 3, "initial_probs": "learned", "known_states": known, "lag": 0}
    hmm = nhpg.NHHMM("h", y[0], x, family=family, model=pm.Model(), **options)
    target = hmm.steps("paper")[0].target
    assert segmented(target.rows).data.shape[1] < 75
    assert_derivatives(target)


def assert_derivatives(target):
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 0.3, target.layout.term_of.size)
    included = np.ones(target.prior.log_odds.size, bool)
    gradient = np.empty(theta.size)
    value = log_posterior(target.posterior, theta, included, gradient)
    assert value == pytest.approx(target.log_density(theta, included))
    expected = differences(lambda at: target.log_density(at, included), theta)
    np.testing.assert_allclose(gradient, expected, atol=1e-6)

    def by_row(at):
        logits, [log_emission] = ingredients(target.plain, at, 1)
        return filter_by_row(logits, log_emission, target.rows.starts, target.rows.initial)[0]

    scores = differences(by_row, theta)
    with mock.patch.object(row_gradients, "_ROWS_AT_A_TIME", 3):
        score, [information] = score_and_information(target, theta)
    np.testing.assert_allclose(score, scores.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(information, scores @ scores.T, atol=1e-5)


@pytest.mark.parametrize("n_states", [2, 3, 4])
@pytest.mark.parametrize("steepness", [1.0, 3_000.0], ids=["rescaled", "extreme logits"])
@short_search
def test_the_gradient_survives_a_long_series_that_fits_badly(n_states, steepness):
    rng = np.random.default_rng(0)
    y, X = rng.normal(size=(2, 1_500))
    hmm = nhpg.NHHMM("h", y, X, n_states=n_states, select=False, model=pm.Model())
    target = hmm.steps("paper")[0].target
    theta, included = (
        rng.normal(0, 1.5, target.layout.term_of.size),
        np.ones(target.prior.log_odds.size, bool),
    )

    theta[target.layout.at[TRANSITION][0, 1]] *= steepness
    gradient = np.empty(theta.size)
    value = log_posterior(target.posterior, theta, included, gradient)
    assert value == pytest.approx(target.log_density(theta, included))
    assert np.isfinite(gradient).all()
    if steepness == 1:
        expected = differences(lambda at: target.log_density(at, included), theta)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)
