"""Which steps make up each scheme, and how plain ``pm.sample()`` comes to use them."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor
from pymc.blocking import PointType
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pytensor.graph.basic import Variable

from pymc_nhpg.compat import external_sampler, steps_beside
from pymc_nhpg.data.messages import warn
from pymc_nhpg.distributions.hmm_variable import is_hmm_variable
from pymc_nhpg.steps.binding.hmm_in_model import FOR_NUTS, declarations
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.ffbs_step import FFBS
from pymc_nhpg.steps.first_state_step import FirstStateGibbs
from pymc_nhpg.steps.hmm_step import HMMStep
from pymc_nhpg.steps.holmes_held_step import HolmesHeldGibbs
from pymc_nhpg.steps.marginal_step import MarginalMoves
from pymc_nhpg.steps.polya_gamma_step import PolyaGammaGibbs
from pymc_nhpg.steps.regression_step import RegressionGibbs
from pymc_nhpg.steps.reversible_jump_step import ReversibleJump

SCHEMES = ("auto", "paper", "holmes_held")


def build_steps(binding: Binding, scheme: str) -> list[HMMStep]:
    """Return a scheme's steps. FFBS is last, so that its labels and likelihood are the draw's."""
    steps: list[HMMStep] = [RegressionGibbs(binding=binding)]
    if "initial_coef" in binding.names:
        steps.append(FirstStateGibbs(binding=binding))
    if binding.target.n_states > 1:
        logistic = HolmesHeldGibbs if scheme == "holmes_held" else PolyaGammaGibbs
        steps.append(logistic(binding=binding))
    if binding.target.candidates.size:
        steps.append(ReversibleJump(binding=binding, sweep=scheme == "auto"))
    # With one state too, a GARCH level and its persistence form a ridge that slices cross slowly,
    # and so do Hamilton's level and lags, which move in turn.
    target = binding.target
    is_worthwhile = target.n_states > 1 or target.emission.weights or target.expansion
    if binding.effects or (scheme == "auto" and is_worthwhile):
        steps.append(MarginalMoves(binding=binding))
    return [*steps, FFBS(binding=binding)]


class ClosingFFBS(FFBS):
    """Numbers the states at the end of a draw, where the user's own ``FFBS`` comes earlier."""

    def statistics(self) -> list[str]:
        """Leave the log-likelihood to the user's step; a name may be reported only once."""
        return []

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point."""
        return super().move(point)[0], []


def complete_scheme(binding: Binding, left: set[str]) -> list[HMMStep]:
    """Return the steps of the ``"auto"`` scheme that the user has not passed to ``pm.sample``.

    ``left`` names the variables that no step has taken.
    """
    own = {value.name for value in binding.value_vars.values()}
    if own <= left:
        return build_steps(binding, "auto")
    if (passed := steps_beside()) is None:
        raise RuntimeError(
            f"step: this version of PyMC does not show which steps took {sorted(own - left)}. "
            "Pass all of hmm.steps(), or no step for the HMM's variables."
        )
    beside = _flattened(passed)
    given = [s for s in beside if isinstance(s, HMMStep) and s.binding.prefix == binding.prefix]
    foreign = own & _sampled_by([step for step in beside if step not in given])
    if foreign := foreign | (own - left - _sampled_by(given)):
        raise ValueError(
            f"step: {sorted(foreign)} of {binding.prefix!r} went to a step from outside "
            "pymc_nhpg. Such a step cannot move an indicator whose coefficients are exact "
            "zeros, and ours move the HMM's variables together. Leave all of them to "
            "pm.sample() or hmm.steps(); your own steps may sample any other variable. Any step "
            f"can sample the whole of an HMM that has {FOR_NUTS}."
        )
    steps = [
        step
        for step in build_steps(binding, "auto")
        if not any(isinstance(other, type(step)) for other in given)
    ]
    if any(isinstance(step, FFBS) for step in given):
        steps.append(ClosingFFBS(binding=binding))
    return steps


def _flattened(steps: Sequence[Any]) -> list[BlockedStep]:
    nested = (_flattened(s.methods) if isinstance(s, CompoundStep) else [s] for s in steps)
    return [step for own in nested for step in own]


def _sampled_by(steps: Sequence[BlockedStep]) -> set[str]:
    return {variable.name for step in steps for variable in step.vars}


class AutomaticSteps(BlockedStep):
    """Stands for the ``"auto"`` scheme in PyMC's assignment, which knows one class a variable."""

    name = "nhpg"

    def __new__(
        cls,
        vars: Sequence[Variable],
        *,
        model: pm.Model | None = None,
        initial_point: PointType | None = None,
        compile_kwargs: Any = None,
    ) -> CompoundStep:
        """Return the steps for these variables, of however many HMMs."""
        model, steps = pm.modelcontext(model), []
        left = {variable.name for variable in vars}
        for declaration in declarations(model, vars):
            binding = Binding(model.root, declaration, initial_point=initial_point)
            steps += complete_scheme(binding, left)
        return CompoundStep(steps)

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        """Claim the variables of HMMs that have states or indicators, and no others."""
        if not is_hmm_variable(var):
            return Competence.INCOMPATIBLE
        declaration = var.owner.op.declaration
        if declaration.left_to_pymc:
            if pytensor.config.floatX != "float64":
                raise ValueError(
                    f"NUTS works in floatX={pytensor.config.floatX!r}, and the HMM's variables are "
                    "float64. Set pytensor.config.floatX = 'float64', or pass step=hmm.steps()."
                )
            for note in declaration.notes * (var.owner.op.role == "mean_coef"):
                warn(note, UserWarning)
            return Competence.INCOMPATIBLE
        if sampler := external_sampler():
            raise ValueError(
                f"nuts_sampler={sampler!r} cannot move the states or the indicators of "
                f"{declaration.structure.names.series!r}. Declare it with {FOR_NUTS}, or leave "
                "nuts_sampler out."
            )
        return Competence.IDEAL


# Ties go to the earlier entry, and PyMC's binary steps bid for any int8 variable.
STEP_METHODS.insert(0, AutomaticSteps)
