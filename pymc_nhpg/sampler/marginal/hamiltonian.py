"""Hamiltonian Monte Carlo that splits off a Gaussian, as Shahbaba, Lan, Johnson and Neal do."""

import math

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, kernel
from pymc_nhpg.numerics.triangular import colour, whiten, whitened_gradient
from pymc_nhpg.numerics.vector_loops import dot
from pymc_nhpg.sampler.marginal.gaussian_mixture import (
    choose_component,
    conditioned,
    log_chance,
)
from pymc_nhpg.sampler.target.flat_posterior import log_bound
from pymc_nhpg.sampler.target.marginal_density import Posterior, log_posterior


@kernel
def hamiltonian(
    mixture: tuple,
    posterior: Posterior,
    theta: Floats,
    included: Bools,
    known: Floats,
    step_size: Floats,
    length: float,
    most_steps: int,
    momenta: Floats,
    uniforms: Floats,
) -> tuple[Floats, int, float]:
    """Follow one trajectory.

    A component's Gaussian is followed exactly, as a rotation by ``length`` radians, and kicks
    correct for the rest. So the better it fits, the longer a step can be.

    ``known`` holds the gradient at the point and then its log-density, or NaN; it is kept up to
    date. ``momenta`` holds a standard normal for each position. They become those at the end, or
    turn round if that is refused, so that the next trajectory may keep a part of them.

    Returns the next point, the component, and the trajectory's chance of acceptance on its energy.
    """
    _, segmented = posterior
    gradient = known[: theta.size]
    if np.isnan(known[-1]):
        known[-1] = log_posterior(posterior, theta, included, gradient)
    value, gradient = known[-1], gradient.copy()
    c, labels, chance = choose_component(mixture, segmented, theta, uniforms[0])
    upper, shift, at, _ = conditioned(mixture, segmented, c, labels, included, included)
    # Now and then a short step crosses a region that is sharper than the Gaussian expects.
    step_length = step_size[c] * min(1.0, 0.2 + 16 * uniforms[3])
    n_steps = min(math.ceil(length / step_length), most_steps)
    # Varied lengths keep a trajectory from returning to its start in any one direction.
    angle = min(step_length, length / n_steps) * (0.85 + 0.3 * uniforms[1])
    end, position, momentum = theta.copy(), whiten(upper, shift, at, theta), np.empty(at.size)
    for i in range(at.size):
        momentum[i] = momenta[at[i]]
    ratio, cos, sin = 0.5 * dot(momentum, momentum), np.cos(angle), np.sin(angle)
    for step in range(n_steps + 1):
        if step:
            value = log_posterior(posterior, end, included, gradient)
        kick = angle if 0 < step < n_steps else angle / 2
        force = whitened_gradient(upper, at, gradient)
        for i in range(at.size):  # by what the Gaussian misses
            momentum[i] += kick * (force[i] + position[i])
        if step < n_steps:
            for i in range(at.size):
                position[i], momentum[i] = (
                    cos * position[i] + sin * momentum[i],
                    cos * momentum[i] - sin * position[i],
                )
            colour(upper, shift, position, at, end)
    ratio += value - known[-1] - 0.5 * dot(momentum, momentum)
    acceptance = np.exp(min(ratio, 0.0)) if ratio > -np.inf else 0.0
    ratio += log_bound(segmented, end) + log_chance(mixture, segmented, end, c, labels) - chance
    accepted = ratio > np.log(uniforms[2])
    for i in range(at.size):
        momenta[at[i]] = momentum[i] if accepted else -momenta[at[i]]
    for i in range(known.size if accepted else 0):
        known[i] = gradient[i] if i < gradient.size else value
    return end if accepted else theta, c, acceptance
