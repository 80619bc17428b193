"""The update given the states that needs only a family's log-density and its derivatives.

Coefficients are proposed around one Newton step, as in Gamerman's (1997) sampler for generalised
linear models, and accepted on the exact likelihood. The other parameters are slice-sampled.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals, wanted_terms
from pymc_nhpg.sampler.gibbs.regression.newton_proposals import (
    PROPOSAL_DEGREES_OF_FREEDOM,
    anchored_fit,
    log_conditional,
    proposal_density,
    propose,
)
from pymc_nhpg.sampler.target.target import Draw, Target


class _Point(NamedTuple):
    """Coefficients, their log-density given the states, and the Gaussian fit that they lead to."""

    theta: Floats
    included: Bools
    log_density: float
    anchor: Floats
    systems: Floats


class NewtonMoves:
    """What every family can take, and what the others' moves replace."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Update each block of coefficients, and then each other parameter."""
        current = _fit(target, draw, draw.theta, draw.included, draw.included)
        for block in rng.permutation(len(current.systems)).tolist():
            blocks, threshold = np.array([block]), -rng.standard_exponential()
            current = _try(
                target, draw, rng, current, draw.included, draw.included, blocks, threshold
            )
        draw.theta = theta = current.theta

        density = partial(conditional_density(target, draw), theta, draw.included)
        # In a random order, since renumbering is valid only if no move depends on the numbers.
        for at in rng.permutation(self.sliced(target, rng)).tolist():
            slice_in_place(partial(density, at), theta, at, rng)

    def sliced(self, target: Target, rng: np.random.Generator) -> Ints:
        """Return the positions of the parameters to update."""
        return np.arange(target.prior.loc.size, target.layout.term_of.size)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try each change, with new coefficients for all states; return the share accepted."""
        wanted = wanted_terms(draw.included, proposals)
        current, accepted = _fit(target, draw, draw.theta, draw.included, wanted), 0
        blocks = np.arange(len(current.systems))
        for (first, second), threshold in zip(*(part.tolist() for part in proposals), strict=True):
            if first == second or current.included[first] != current.included[second]:
                included = current.included.copy()
                included[[first, second]] ^= True
                # Most proposals fail, and to judge one takes only the terms of the two models.
                both = included | current.included
                new = _try(target, draw, rng, current, included, both, blocks, threshold)
                if new is not current:
                    current = _fit(target, draw, new.theta, included, wanted)
                    accepted += 1
        draw.theta, draw.included = current.theta, current.included
        return accepted / max(proposals.thresholds.size, 1)


def conditional_density(target: Target, draw: Draw) -> Callable[[Floats, Bools, int], float]:
    """Return ``log_conditional`` at the draw's states and means."""
    means = target.own_predictors(draw.theta, draw.states)
    return partial(log_conditional, target.plain, target.rows_by_state(draw.states), means)


def _fit(target: Target, draw: Draw, theta: Floats, included: Bools, wanted: Bools) -> _Point:
    fit = anchored_fit(target.plain, target.rows_by_state(draw.states), theta, included, wanted)
    return _Point(theta, included, *fit)


def _try(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    current: _Point,
    included: Bools,
    wanted: Bools,
    blocks: np.ndarray,
    threshold: float,
) -> _Point:
    """Propose these blocks under the terms ``included``; return the point that results."""
    half, shape = PROPOSAL_DEGREES_OF_FREEDOM / 2, (blocks.size, current.systems.shape[1])
    white = rng.standard_normal(shape) * np.sqrt(half / rng.standard_gamma(half, (blocks.size, 1)))
    plain = target.plain
    given = current.systems, current.anchor, current.theta
    theta, forward = propose(plain, *given, included, blocks, white)
    new = _fit(target, draw, theta, included, wanted)
    if not np.isfinite(new.log_density):
        return current
    backward = proposal_density(
        plain, new.systems, new.anchor, current.included, blocks, current.theta
    )
    return (
        new if new.log_density - current.log_density + backward - forward > threshold else current
    )
