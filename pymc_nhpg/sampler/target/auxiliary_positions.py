"""The parts of ``theta`` that the model's variables leave out; see ``flat_posterior``."""

from dataclasses import dataclass

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.sampler.target.flat_posterior import prior_sd
from pymc_nhpg.sampler.target.target import Draw, Target

# The prior deviation at a fixed coefficient's position. No sum of floats can tell it from 0.
FIXED_SCALE = 1e-30


@dataclass(frozen=True)
class Auxiliary:
    """The ``fixed`` positions, and tables with a row for each set that ``sums`` to zero."""

    fixed: Ints
    sums: list[Ints]

    def __bool__(self) -> bool:
        return bool(self.fixed.size or self.sums)

    def clear(self, theta: Floats) -> None:
        """Set them to 0."""
        theta[self.fixed] = 0.0
        for at in self.sums:
            theta[at] -= theta[at].mean(axis=1, keepdims=True)

    def draw(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Draw them from their prior, which is their conditional law."""
        theta, layout, prior = draw.theta, target.layout, target.prior
        is_in = draw.included[layout.term_of[: prior.loc.size]]
        fresh = rng.normal(prior.loc, prior_sd(target.plain, theta)) * is_in
        theta[self.fixed] = fresh[self.fixed]
        for at in self.sums:
            theta[at] += (fresh[at] - theta[at]).mean(axis=1, keepdims=True)
