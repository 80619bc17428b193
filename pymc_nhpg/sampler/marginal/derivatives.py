"""The slope and the curvature of the posterior with the states summed out."""

import numpy as np

from pymc_nhpg.kernels.callbacks import BY_PARAMETER, VALUE
from pymc_nhpg.kernels.filtering import forward
from pymc_nhpg.kernels.gradients import add_likelihood_gradient, row_scores
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.posterior import ingredients, log_prior
from pymc_nhpg.posterior.target import Evaluation, Filtered, Target


def evaluate(target: Target, theta: Floats, included: Bools) -> Evaluation:
    """Return ``Target.log_density`` with its gradient."""
    rows, plain = target.rows, target.plain
    logits, emission = ingredients(plain, theta, BY_PARAMETER + len(target.laws))
    passed = Filtered(*forward(logits, emission[VALUE], rows.starts, rows.initial))
    value, gradient = log_prior(plain, theta, included)
    add_likelihood_gradient(plain, theta, included, emission, *passed[1:], gradient)
    value += passed.log_likelihood
    return Evaluation(value if value < np.inf else -np.inf, gradient, passed)


def score_and_information(target: Target, theta: Floats) -> tuple[Floats, Floats]:
    """Return the likelihood's gradient for every term, and the outer product of the rows' ones.

    Unlike a Hessian, that product is never indefinite, however far the point is from a mode.
    """
    rows, plain = target.rows, target.plain
    logits, emission = ingredients(plain, theta, BY_PARAMETER + len(target.laws))
    _, *passed = forward(logits, emission[VALUE], rows.starts, rows.initial)
    scores = row_scores(plain, theta, target.entered, emission, *passed)
    return scores.sum(axis=0), scores.T @ scores
