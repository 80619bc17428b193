"""Moves on a parameter's equation that need only the density given the states and the means."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.target.target import Draw, Target

# The terms of the log-posterior, at ``theta`` and ``included``, that one position enters.
Conditional = Callable[[Floats, Bools, int], float]


def slice_slopes(
    target: Target, density: Conditional, draw: Draw, rng: np.random.Generator
) -> None:
    """Slice-sample each included slope."""
    at = target.layout.at[FIRST_PARAMETER].ravel()
    for own in at[draw.included[target.layout.term_of[at]]].tolist():
        slice_in_place(partial(density, draw.theta, draw.included, own), draw.theta, own, rng)


def flip_from_prior(
    target: Target, density: Conditional, draw: Draw, rng: np.random.Generator, proposals: Proposals
) -> float:
    """Try the flips among the proposals, with new slopes from their prior."""
    positions = target.layout.at[FIRST_PARAMETER][0]
    flips, accepted = proposals.terms[:, 0] == proposals.terms[:, 1], 0
    current = density(draw.theta, draw.included, positions[0])
    for term, bar in zip(proposals.terms[flips, 0], proposals.thresholds[flips], strict=True):
        at, adding = positions[target.layout.term_of[positions] == term], ~draw.included[term]
        theta, included, scale = draw.theta.copy(), draw.included.copy(), target.prior.scale[at]
        theta[at], included[term] = adding * rng.normal(0.0, scale), adding
        white = (theta[at] + draw.theta[at]) / scale
        birth = -np.sum(0.5 * white**2 + np.log(np.sqrt(2 * np.pi) * scale))
        proposed = density(theta, included, positions[0])
        if proposed - current - (birth if adding else -birth) > bar:
            draw.theta, draw.included, current = theta, included, proposed
            accepted += 1
    return accepted / max(flips.sum(), 1)
