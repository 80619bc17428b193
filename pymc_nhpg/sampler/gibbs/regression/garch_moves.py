"""The moves given the states under a GARCH recursion, where nothing is conjugate.

The variances depend on the mean's coefficients, so their Gaussian conditional is only a proposal.
"""

from functools import partial

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.regression.newton_moves import NewtonMoves, conditional_density
from pymc_nhpg.sampler.target.target import Draw, Target


class GarchMoves(NewtonMoves):
    """Newton proposals and slices, with moves for any parameter's equation."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Update the mean and the parameters, and then such an equation's included slopes."""
        super().update(target, draw, rng)
        at, density = target.layout.at[FIRST_PARAMETER].ravel(), conditional_density(target, draw)
        for own in at[draw.included[target.layout.term_of[at]]].tolist():
            slice_in_place(partial(density, draw.theta, draw.included, own), draw.theta, own, rng)

    def sliced(self, target: Target, rng: np.random.Generator) -> Ints:
        """Take the level and one other parameter, at random, since each slice runs a recursion."""
        other = int(rng.integers(1, len(target.laws)))
        return np.unique(target.layout.parameter_at[:, [0, other]])

    def select_for_parameter(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the flips among the proposals, with new coefficients from their prior."""
        positions, density = target.layout.at[FIRST_PARAMETER][0], conditional_density(target, draw)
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
