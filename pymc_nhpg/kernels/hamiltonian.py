"""Hamiltonian Monte Carlo that splits off a Gaussian, as Shahbaba, Lan, Johnson and Neal do."""

import math

import numpy as np

from pymc_nhpg.kernels.gradients import with_gradient
from pymc_nhpg.kernels.jit import Bools, Floats, kernel
from pymc_nhpg.kernels.mixture import NO_TERM, choose_component, conditioned, log_chance
from pymc_nhpg.kernels.posterior import Plain
from pymc_nhpg.kernels.triangular import colour, whiten, whitened_gradient
from pymc_nhpg.kernels.vector import dot


@kernel
def hamiltonian(
    mixture: tuple,
    plain: Plain,
    theta: Floats,
    included: Bools,
    value: float,
    gradient: Floats,
    step_size: Floats,
    length: float,
    most_steps: int,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Floats, float, Floats, tuple, int, float]:
    """Follow one trajectory from a point whose log-posterior and gradient are given, or NaN.

    A component's Gaussian is followed exactly, as a rotation by ``length`` radians, and kicks
    correct for the rest. So the better it fits, the longer a step can be.

    Returns the next point with what ``with_gradient`` gives there, the component, and the chance
    that the trajectory had of being accepted on its energy. After a rejection the pass is void.
    """
    c, labels, chance = choose_component(mixture, plain, theta, uniforms[0])
    lower, shift, at, _ = conditioned(mixture, plain, c, labels, included, NO_TERM)
    # Now and then a short step crosses a region that is sharper than the Gaussian expects.
    step_length = step_size[c] * min(1.0, 0.2 + 16 * uniforms[3])
    n_steps = min(math.ceil(length / step_length), most_steps)
    # Varied lengths keep a trajectory from returning to its start in any one direction.
    angle = min(step_length, length / n_steps) * (0.85 + 0.3 * uniforms[1])
    end, position, momentum = theta.copy(), whiten(lower, shift, at, theta), normals[: at.size]
    ratio, cos, sin = 0.5 * dot(momentum, momentum), np.cos(angle), np.sin(angle)
    end_value, end_gradient = value, gradient
    passed = np.nan, np.empty((0, 0)), np.empty((0, 0, 0))
    for step in range(n_steps + 1):
        if step or np.isnan(value):
            end_value, end_gradient, passed = with_gradient(plain, end, included)
        if step == 0:
            value, gradient = end_value, end_gradient
        kick = angle if 0 < step < n_steps else angle / 2
        force = whitened_gradient(lower, at, end_gradient)
        for i in range(at.size):  # by what the Gaussian misses
            momentum[i] += kick * (force[i] + position[i])
        if step < n_steps:
            for i in range(at.size):
                position[i], momentum[i] = (
                    cos * position[i] + sin * momentum[i],
                    cos * momentum[i] - sin * position[i],
                )
            colour(lower, shift, position, at, end)
    ratio += end_value - value - 0.5 * dot(momentum, momentum)
    acceptance = np.exp(min(ratio, 0.0)) if ratio > -np.inf else 0.0
    if ratio + log_chance(mixture, plain, end, c, labels) - chance > np.log(uniforms[2]):
        return end, end_value, end_gradient, passed, c, acceptance
    return theta, value, gradient, (np.nan, passed[1], passed[2]), c, acceptance
