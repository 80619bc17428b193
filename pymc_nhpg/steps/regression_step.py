"""The step for the mean equation."""

from pymc.blocking import PointType

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.steps.hmm_step import HMMStep


class RegressionGibbs(HMMStep):
    """Draw the mean's coefficients and the family's parameters, given the states.

    Under normal and Student-t noise their laws are conjugate; other families take Pólya-Gamma
    weights or Newton proposals. The parameters are those of ``HMMStep``.
    """

    name = "regression_gibbs"
    may_rest = True
    roles = ("mean_coef", *(f"{name}_coef" for name, kind in EQUATIONS.items() if kind.parameter))
    moves_family = True

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point."""
        draw = self.read(point)
        self.target.regression.update(self.target, draw, self.rng)
        return self.binding.write(point, draw, self.owned), []
