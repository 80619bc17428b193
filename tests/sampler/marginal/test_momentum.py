"""Kept momentum is part of the chain's state, so a trajectory must keep its joint law too."""

import numpy as np

from pymc_nhpg.sampler.marginal.marginal_moves import follow_trajectory
from pymc_nhpg.sampler.tuning.gaussian_approximation import mix
from tests.chains import assert_mean
from tests.sampler.marginal.test_mixture import gaussian_of
from tests.steps.joint import Joint


def test_the_momentum_stays_standard_normal_and_independent_of_the_point():
    rng, joint = np.random.default_rng(0), Joint("plain")
    step, points = joint.hmm.steps("paper")[0], joint.prior_points(4_000, rng)
    [mixture] = mix(step.target, [gaussian_of(step, points[:500])], np.ones(1))
    seen, refused = [], []
    for point in points[500:]:
        joint.redraw_series(step, point, rng)
        draw = step.binding.read(point)
        before, momenta = draw.theta, rng.normal(size=draw.theta.size)
        follow_trajectory(step.target, mixture, draw, rng, np.array([0.5]), 1.0, 2, momenta)
        refused.append((draw.theta == before).all())
        seen.append(np.r_[momenta * np.tanh(draw.theta), momenta, momenta**2 - 1])
    assert 0.2 < np.mean(refused) < 0.9
    assert_mean(seen, 0.0)
