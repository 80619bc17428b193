"""The moves given the states under a GARCH recursion, where nothing is conjugate.

The variances depend on the mean's coefficients, so their Gaussian conditional is only a proposal.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.parameter_slope_moves import flip_from_prior, slice_slopes
from pymc_nhpg.sampler.gibbs.regression.newton_moves import NewtonMoves, conditional_density
from pymc_nhpg.sampler.target.target import Draw, Target


class GarchMoves(NewtonMoves):
    """Newton proposals and slices, with moves for any parameter's equation."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Update the mean and the parameters, and then such an equation's included slopes."""
        super().update(target, draw, rng)
        slice_slopes(target, conditional_density(target, draw), draw, rng)

    def sliced(self, target: Target, rng: np.random.Generator) -> Ints:
        """Take the level and one other parameter, at random, since each slice runs a recursion."""
        other = int(rng.integers(1, len(target.laws)))
        return np.unique(target.layout.parameter_at[:, [0, other]])

    def select_for_parameter(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the flips among the proposals, with new coefficients from their prior."""
        return flip_from_prior(target, conditional_density(target, draw), draw, rng, proposals)
