"""One round of the moves with the states summed out, and the step sizes that it learns."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture
from pymc_nhpg.sampler.marginal.marginal_moves import flip_terms, follow_trajectory, jump
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants

MOVES = ("jump", "hamiltonian", "flip")


@dataclass
class Rounds:
    """The moves to make, with a step size for each component of the mixture."""

    target: Target
    mixture: Mixture
    step_size: Floats
    moves: Collection[str] = MOVES
    momenta: Floats | None = None  # as the last trajectory left them

    def make(
        self, draw: Draw, rng: np.random.Generator, tries: int = 0, *, tune: bool
    ) -> dict[str, float]:
        """Move the parameters, leaving the path stale; return the acceptance of each move made."""
        target, mixture, accepted = self.target, self.mixture, {}
        # A capped parameter stands for the prior's whole far tail, which has no density to move on.
        if max(draw.theta[target.prior.loc.size :].tolist(), default=0) >= LARGEST_LOG_PARAMETER:
            return {}
        if tries and "jump" in self.moves:
            df = constants.JUMP_DEGREES_OF_FREEDOM
            accepted["jump"] = jump(target, mixture, draw, rng, tries, df)
        if "hamiltonian" in self.moves:
            length, kept = constants.TRAJECTORY_LENGTH, constants.MOMENTUM_KEPT
            momenta = rng.standard_normal(draw.theta.size)
            if self.momenta is not None:
                momenta = kept * self.momenta + math.sqrt(1 - kept**2) * momenta
            self.momenta = momenta
            c, chance = follow_trajectory(
                target, mixture, draw, rng, self.step_size, length, constants.MOST_STEPS, momenta
            )
            accepted["hamiltonian"] = chance
            if tune:
                change = math.exp(constants.STEP_SIZE_RATE * (chance - constants.BEST_ACCEPTANCE))
                self.step_size[c] = min(
                    max(self.step_size[c] * change, 1e-4), length / constants.FEWEST_STEPS
                )
        if "flip" in self.moves and target.candidates.size:
            accepted["flip"] = flip_terms(target, mixture, draw, rng)
        return accepted
