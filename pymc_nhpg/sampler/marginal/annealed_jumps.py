"""Independence proposals from the mixture, annealed toward the posterior.

With fifty parameters, a plain draw from a Gaussian all but never fits a rough posterior. So each
draw follows Langevin dynamics whose target turns from the proposal into the posterior, and gets the
weight of annealed importance sampling (Neal 2001). The chain's own point gets its weight from the
same path run backward. With no steps, this is the plain independence sampler.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel
from pymc_nhpg.numerics.triangular import colour, student_density, whiten, whitened_gradient
from pymc_nhpg.numerics.vector_loops import dot
from pymc_nhpg.sampler.marginal.gaussian_mixture import (
    Mixture,
    choose_component,
    conditioned,
    log_chance,
)
from pymc_nhpg.sampler.target.marginal_density import Posterior, log_posterior
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions

_MOMENTUM_KEPT = 0.95  # from one step to the next


@inner_kernel
def _anneal(
    posterior: Posterior,
    gaussian: tuple[Floats, Floats, Ints],
    theta: Floats,
    included: Bools,
    position: Floats,
    angle: float,
    df: float,
    normals: Floats,
    is_backward: bool,
) -> float:
    """Move ``theta`` and its whitened ``position`` along the path, a step for each row of normals.

    Returns the kinetic energy that the steps add, apart from the noise. As in ``hamiltonian``, they
    are rotations, with kicks for what the Gaussian misses.
    """
    (upper, shift, at), n_steps = gaussian, len(normals)
    gradient, momentum, gain = np.empty(theta.size), np.zeros(at.size), 0.0
    cos, sin = np.cos(angle), np.sin(angle)
    for step in range(n_steps + 1 if n_steps else 0):
        log_posterior(posterior, theta, included, gradient)
        force = whitened_gradient(upper, at, gradient)
        slope = (df + at.size) / (df + dot(position, position))  # of the proposal's log-density
        # Half a kick ends the last step, and after the noise another begins the next.
        for turn in range(max(step - 1, 0), min(step + 1, n_steps)):
            kept = 1.0 if turn < step else _MOMENTUM_KEPT if step else 0.0
            share = (n_steps - turn - 0.5 if is_backward else turn + 0.5) / n_steps
            power = share**1.5  # of the posterior
            for i in range(at.size):
                before = kept * momentum[i] + np.sqrt(1 - kept**2) * normals[turn, i]
                kick = power * force[i] + (1 - (1 - power) * slope) * position[i]
                momentum[i] = before + angle / 2 * kick
                gain += 0.5 * (momentum[i] ** 2 - before**2)
        if step < n_steps:
            for i in range(at.size):
                turned = cos * momentum[i] - sin * position[i]
                gain += 0.5 * (turned**2 - momentum[i] ** 2)
                position[i], momentum[i] = cos * position[i] + sin * momentum[i], turned
            colour(upper, shift, position, at, theta)
    return gain


@kernel
def jumps(
    mixture: tuple,
    posterior: Posterior,
    theta: Floats,
    included: Bools,
    terms: Ints,
    students: Floats,
    df: float,
    step_size: Floats,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Floats, Bools, int]:
    """Try annealed Student-t draws from the mixture; return the point and the number accepted.

    A path's weight is the posterior at its end, times its component's chance there, over the
    proposal at its start, and over the exponential of the kinetic energy that it gains.

    Each try has a row of standard Student-t draws, a matrix of normals, and a row of uniforms for
    the block's candidate ``terms`` and two more. In the last two, the chain's point comes first.
    """
    _, segmented = posterior
    parts = Mixture(*mixture)
    c, labels, chance = choose_component(mixture, segmented, theta, uniforms[0, -1])
    source, current, accepted = relabelled_positions(segmented, labels), 0.0, 0
    for n in range(uniforms.shape[0]):
        proposed, flags = theta.copy(), included.copy()
        if n:
            c, uniform = 0, uniforms[n, -1]
            while c < parts.log_weight.size - 1 and uniform >= np.exp(parts.log_weight[c]):
                uniform, c = uniform - np.exp(parts.log_weight[c]), c + 1
            for i in parts.positions:
                proposed[source[i]] = 0.0
            for i in range(terms.size):
                flags[terms[i]] = uniforms[n, i] < parts.inclusion[c, terms[i]]
        upper, shift, at, _ = conditioned(mixture, segmented, c, labels, flags, flags)
        weight = -parts.log_weight[c]
        for term in terms:
            share = parts.inclusion[c, term]
            weight -= np.log(share if flags[term] else 1.0 - share)
        white = students[n - 1, : at.size].copy() if n else whiten(upper, shift, at, theta)
        if n:
            colour(upper, shift, white, at, proposed)
            weight -= student_density(upper, white, df)
        path = proposed, flags, white, step_size[c], df, normals[n], n == 0
        gain = _anneal(posterior, (upper, shift, at), *path)
        weight += log_posterior(posterior, proposed if n else theta, flags, theta[:0])
        bar = current + np.log(uniforms[n, -2])
        if n == 0:
            current = weight + gain + chance - student_density(upper, white, df)
        elif weight - gain > bar:
            weight += log_chance(mixture, segmented, proposed, c, labels) - gain
            if weight > bar:
                theta, included, current, accepted = proposed, flags, weight, accepted + 1
    return theta, included, accepted
