"""The step for the transition equation."""

from pymc.blocking import PointType

from pymc_nhpg.sampler.gibbs.transition_moves import draw_transitions, polya_gamma_augmentation
from pymc_nhpg.steps.hmm_step import HMMStep


class PolyaGammaGibbs(HMMStep):
    """Draw the transition coefficients given the states, through Pólya-Gamma weights.

    The parameters are those of ``HMMStep``.
    """

    name = "polya_gamma_gibbs"
    may_rest = True
    roles = ("transition_coef",)
    augment = staticmethod(polya_gamma_augmentation)

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point."""
        draw = self.read(point)
        working = draw_transitions(self.target, draw, self.rng, self.augment)
        point = self.binding.write(point, draw, self.owned)
        self.binding.spare_weights = self.binding.weights_key(point), working
        return point, []
