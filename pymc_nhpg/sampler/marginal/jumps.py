"""Jumps to independent draws from the atlas, within a mode and between modes."""

import numpy as np

from pymc_nhpg.kernels.atlas import JUMP_DEGREES_OF_FREEDOM, Atlas, propose_jumps
from pymc_nhpg.kernels.jit import Bools, Floats, Ints
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.marginal.walker import Walker


def jump(target: Target, atlas: Atlas, draw: Draw, rng: np.random.Generator, tries: int) -> float:
    """Make so many Metropolis-Hastings tries; return the share accepted."""
    walker = Walker(target, atlas, draw, rng, sharpness=1.0)
    charts, thetas, included, own_density = _propose(target, atlas, walker.source, rng, tries)
    current = target.log_density(draw.theta, draw.included) - np.logaddexp.reduce(walker.densities)
    accepted = 0
    for n, slack in enumerate(rng.standard_exponential(tries).tolist()):
        value = target.log_density(thetas[n], included[n])
        # The other charts can only add density, so most tries fail without asking them.
        if value - own_density[n] > current - slack:
            densities = walker.densities_at(thetas[n], included[n], charts[n])
            if densities is not None:
                weight = value - np.logaddexp.reduce(densities)
                if weight > current - slack:
                    draw.theta, draw.included, current = thetas[n], included[n], weight
                    accepted += 1
    return accepted / tries


def importance_estimate(
    target: Target, chart: Atlas, rng: np.random.Generator, tries: int
) -> float:
    """Estimate the logarithm of the posterior mass under one chart. It tends to fall short."""
    source = np.arange(target.layout.term_of.size)
    _, thetas, included, density = _propose(target, chart, source, rng, tries)
    values = [target.log_density(*point) for point in zip(thetas, included, strict=True)]
    return np.logaddexp.reduce(values - density) - np.log(tries)


def _propose(
    target: Target, atlas: Atlas, source: Ints, rng: np.random.Generator, tries: int
) -> tuple[Ints, Floats, Bools, Floats]:
    term_of, charts = target.layout.term_of, np.zeros(tries, np.int64)
    if atlas.log_weight.size > 1:
        charts = np.argmax(atlas.log_weight + rng.gumbel(size=(tries, atlas.log_weight.size)), 1)
    included = rng.random((tries, atlas.inclusion.shape[1])) < atlas.inclusion[charts]
    half = JUMP_DEGREES_OF_FREEDOM / 2
    white = rng.standard_normal((tries, term_of.size))
    white *= np.sqrt(half / rng.standard_gamma(half, (tries, 1)))
    thetas, density = propose_jumps(tuple(atlas), term_of, source, charts, included, white)
    return charts, thetas, included, density
