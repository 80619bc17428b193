"""The auxiliary component and labels, on mixtures made so that a mistake in them would show."""

import itertools

import numpy as np
import pytest

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.marginal.gaussian_mixture import allocate, log_chance
from pymc_nhpg.sampler.marginal.marginal_moves import flip_terms, follow_trajectory, jump
from pymc_nhpg.sampler.tuning.gaussian_approximation import Sample, fit_gaussian, mix
from tests.chains import assert_mean
from tests.steps.joint import Joint

SIZE = 3_000
STEPS = np.array([0.6, 1e-6])
MOVES = {
    "hamiltonian": lambda target, mixture, draw, rng: follow_trajectory(
        target, mixture, draw, rng, STEPS, 2.2, 4, rng.normal(size=draw.theta.size)
    ),
    "jump": lambda *given: jump(*given, given[0].candidates, 5, 20.0, STEPS, 0),
    "annealed jump": lambda *given: jump(*given, given[0].candidates, 5, 6.0, STEPS + 0.4, 4),
    "flip": lambda *given: flip_terms(*given, np.resize([0.4, 2.7], given[0].offered.size)),
}


def gaussian_of(step, points):
    draws = [step.binding.read(point) for point in points]
    sample = Sample(np.array([d.theta for d in draws]), np.array([d.included for d in draws]))
    return fit_gaussian(step.target, sample)


@pytest.mark.parametrize("move", MOVES)
def test_the_choice_of_component_does_not_steer_the_chain(move):
    """The components differ in all they can, so unchecked draws would pile up in one of them."""
    rng, joint = np.random.default_rng(0), Joint("plain")
    step, points = joint.hmm.steps("paper")[0], joint.prior_points(SIZE, rng)
    ranked = sorted(points, key=lambda p: np.abs(p["h_transition_coef"][:, 1:]).sum())
    parts = [gaussian_of(step, part) for part in (ranked[: SIZE // 3], ranked[-SIZE // 3 :])]
    [mixture], changes = mix(step.target, parts, np.array([0.75, 0.25])), []
    mixture.trait_weight[:] *= 3
    mixture.inclusion[:, step.target.candidates] = [[0.1], [0.95]]

    def described(draw):
        chance = allocate(tuple(mixture), step.target.plain, draw.theta)[0]
        return np.r_[np.exp(chance[0]), np.abs(draw.theta).sum(), draw.included.sum()]

    for point in points:
        joint.redraw_series(step, point, rng)
        draw = step.binding.read(point)
        before = described(draw)
        for _ in range(3):
            MOVES[move](step.target, mixture, draw, rng)
        changes.append(described(draw) - before)
    assert np.mean(np.array(changes)[:, 1] != 0) > 0.1
    assert_mean(changes, 0.0)


@pytest.mark.parametrize("labels", list(itertools.permutations(range(3)))[1:])
def test_renumbering_changes_the_alignment_and_nothing_else(labels):
    rng, joint = np.random.default_rng(1), Joint("three_states")
    step, points = joint.hmm.steps("paper")[0], joint.prior_points(61, rng)
    target, draw = step.target, step.binding.read(points[-1])
    parts = [gaussian_of(step, points[:30]), gaussian_of(step, points[30:60])]
    given, other = (tuple(mix(target, parts, np.ones(2))[0]), target.plain), draw.copy()
    relabel(target, other, np.array(labels))

    at = target.layout.at[MEAN]
    assert (other.theta[at][other.states] == draw.theta[at][draw.states]).all()
    density = target.log_density(draw.theta, draw.included)
    assert target.log_density(other.theta, other.included) == pytest.approx(density)
    chances, aligned = allocate(*given, draw.theta)
    assert allocate(*given, other.theta)[0] == pytest.approx(chances)
    assert log_chance(*given, draw.theta, 0, aligned[0]) == chances[0]
    assert log_chance(*given, other.theta, 0, aligned[0]) == -np.inf
