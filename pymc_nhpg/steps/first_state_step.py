"""The step for a learned first state."""

from pymc.blocking import PointType

from pymc_nhpg.sampler.gibbs.first_state_moves import first_state_likelihood
from pymc_nhpg.sampler.gibbs.term_moves import update_terms
from pymc_nhpg.steps.hmm_step import HMMStep


class FirstStateGibbs(HMMStep):
    """Draw the coefficients of the first state's equation, given each sequence's first state."""

    name = "first_state_gibbs"
    may_rest = True
    roles = ("initial_coef",)

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point."""
        draw = self.read(point)
        update_terms(self.target, first_state_likelihood(self.target, draw), draw, self.rng)
        return self.binding.write(point, draw, self.owned), []
