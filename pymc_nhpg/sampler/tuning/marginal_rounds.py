"""One round of the moves with the states summed out, and the steps that it learns."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture
from pymc_nhpg.sampler.marginal.marginal_moves import flip_terms, follow_trajectory, jump
from pymc_nhpg.sampler.marginal.state_flips import flip_states
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants

MOVES = ("jump", "hamiltonian", "flip")


@dataclass
class Rounds:
    """The moves to make. A round makes them in one block, which it chooses at random."""

    target: Target
    mixtures: list[Mixture]  # of each block
    step_size: Floats  # (blocks, components)
    offers: Floats  # how many flips each term gets, on average, in a round of its block
    moves: Collection[str] = MOVES
    jump_chance: float = 0.0  # that a round has jumps; annealed ones are rarer by their cost
    state_chance: float = 0.0  # that a round flips the states of single rows
    momenta: Floats | None = None  # as the last trajectory left them
    annealing: float = 0.0  # the steps of a jump
    jump_rate: float = constants.JUMP_ACCEPTANCE  # the share of late that succeeded in tuning

    @property
    def jump_cost(self) -> float:
        """That of a round's jumps, in rounds without them; at least 1."""
        return max(self.annealing / 2, 1.0)

    def make(self, draw: Draw, rng: np.random.Generator, *, tune: bool) -> dict[str, float]:
        """Move the parameters, leaving the path stale; return the acceptance of each move made."""
        target, accepted = self.target, {}
        # A capped parameter stands for the prior's whole far tail, which has no density to move on.
        if max(draw.theta[target.prior.loc.size :].tolist(), default=0) >= LARGEST_LOG_PARAMETER:
            return {}
        if self.state_chance and "jump" in self.moves and rng.random() < self.state_chance:
            flip_states(target, draw, rng)
        block = int(rng.random() * len(self.mixtures))
        given, terms = (target, self.mixtures[block], draw, rng), target.block_candidates[block]
        step_size = self.step_size[block]
        if "jump" in self.moves and rng.random() * self.jump_cost < self.jump_chance:
            tries = constants.JUMP_TRIES, constants.JUMP_DEGREES_OF_FREEDOM
            accepted["jump"] = jump(*given, terms, *tries, step_size, int(self.annealing))
            if tune:
                self.jump_rate += 0.02 * (accepted["jump"] - self.jump_rate)
                change = 0.5 * (1 - accepted["jump"] / constants.JUMP_ACCEPTANCE)
                self.annealing = min(max(self.annealing + change, 0.0), 2 * constants.MOST_STEPS)
        if "hamiltonian" in self.moves:
            length, kept = constants.TRAJECTORY_LENGTH, constants.MOMENTUM_KEPT
            momenta = rng.standard_normal(draw.theta.size)
            if self.momenta is not None:
                momenta = kept * self.momenta + math.sqrt(1 - kept**2) * momenta
            self.momenta = momenta
            c, chance = follow_trajectory(*given, step_size, length, constants.MOST_STEPS, momenta)
            accepted["hamiltonian"] = chance
            if tune:
                change = math.exp(constants.STEP_SIZE_RATE * (chance - constants.BEST_ACCEPTANCE))
                longest = length / constants.FEWEST_STEPS
                step_size[c] = min(max(step_size[c] * change, 1e-4), longest)
        if "flip" in self.moves and terms.size:
            offers = np.zeros(self.offers.size)
            offers[terms] = self.offers[terms] * min(1, constants.FLIPS / terms.size**0.5)
            accepted["flip"] = flip_terms(*given, offers)
        return accepted
