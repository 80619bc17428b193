"""The step for BASAD's indicators, and how plain ``pm.sample()`` comes to use it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pytensor.graph.basic import Variable

from pymc_nhpg.baselines.slab_prior import SlabDeclaration, SlabIndicator
from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.distributions.hmm_variable import is_hmm_variable
from pymc_nhpg.model.variable_names import Move
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.target.flat_posterior import prior_sd
from pymc_nhpg.sampler.target.target import Draw
from pymc_nhpg.sampler.tuning.label_pivot import find_pivot
from pymc_nhpg.steps.binding.hmm_in_model import declarations
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.hmm_step import HMMStep
from pymc_nhpg.steps.step_schemes import build_steps


class SlabGibbs(HMMStep):
    """Draw each indicator given its coefficient.

    Where ``order`` applies, it then renumbers the states, which take their indicators along: to
    match a pivot, or at random if it ``shuffles``.
    """

    name = "slab_gibbs"
    roles = ("mean_coef",)

    def __init__(self, binding: Binding, model: pm.Model, *, shuffles: bool = False) -> None:
        super().__init__(binding=binding)
        declaration = binding.declaration
        assert isinstance(declaration, SlabDeclaration)
        self.mixtures = declaration.mixtures
        indicators = [model[mixture.name] for mixture in self.mixtures.values()]
        if fixed := [variable.name for variable in indicators if variable not in model.free_RVs]:
            raise ValueError(
                f"{fixed} has been fixed, by pm.do or pm.observe, but BASAD's steps move it. Fix "
                "predictors with keep= or hmm.restrict."
            )
        self.vars = [model.rvs_to_values[variable] for variable in indicators]
        self.shuffles, self.pivot = shuffles, None
        ordered = declaration.exchangeable and not (self.target.relabellings.are_none or shuffles)
        if ordered and declaration.order:
            self.pivot = find_pivot(binding.search, declaration.order)

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point."""
        binding, changed = self.binding, []
        draw = binding.read(point)
        in_slab = {}
        for equation, mixture in self.mixtures.items():
            log_odds = mixture.log_odds(self._coefficients(draw, equation)[:, mixture.columns])
            in_slab[equation] = log_odds > self.rng.logistic(size=log_odds.shape)
        labels = unchanged = np.arange(self.target.n_states)
        if self.shuffles:
            labels = self.target.relabellings.random(self.rng)
        elif self.pivot is not None:
            passed = self.target.draw_states(draw.copy(), self.rng)
            labels = self.target.relabellings.matching(passed.probabilities, self.pivot)
        if (labels != unchanged).any():
            relabel(self.target, draw, labels)
            pairs = binding.declaration.structure.transitions.moves
            in_slab = {eq: flags[_old_rows(eq, labels, pairs)] for eq, flags in in_slab.items()}
            changed = binding.by_state
        point = binding.write(point, draw, changed)
        for equation, flags in in_slab.items():
            point[self.mixtures[equation].name] = flags.astype(np.int64)
        return point, []

    def _coefficients(self, draw: Draw, equation: str) -> Floats:
        layout, theta = self.target.layout, draw.theta
        if equation == "transition":
            return theta[layout.free(TRANSITION)]
        factor = prior_sd(self.target.plain, theta) / self.target.prior.scale
        return (theta[: factor.size] / factor)[layout.at[MEAN]]


def _old_rows(equation: str, labels: Ints, pairs: Sequence[Move]) -> list[int]:
    if equation == "mean":
        return labels.tolist()
    return [pairs.index((labels[i], labels[j])) for i, j in pairs]


def slab_steps(binding: Binding, model: pm.Model, scheme: str) -> list[HMMStep]:
    """Return the published Gibbs sampler. The indicators are last, so that their labels hold."""
    gibbs = build_steps(binding, "paper" if scheme == "auto" else scheme)
    last = SlabGibbs(binding, model)
    if last.pivot is not None and binding.target.n_states > 2:
        # Destinations are updated in the order of their numbers. Matching a pivot is exact only if
        # that order says nothing about the draw.
        return [SlabGibbs(binding, model, shuffles=True), *gibbs, last]
    return [*gibbs, last]


class AutomaticSlabSteps(BlockedStep):
    """Takes all of a BASAD's variables in PyMC's assignment, to run their steps in order."""

    name = "nhpg_basad"

    def __new__(
        cls, vars: Sequence[Variable], *, model: pm.Model | None = None, **_: Any
    ) -> CompoundStep:
        """Return the steps for these variables, of however many models."""
        model, steps = pm.modelcontext(model).root, []
        handed = {variable.name for variable in vars}
        of_hmms = [value for value in vars if is_hmm_variable(model.values_to_rvs[value])]
        for declaration in declarations(model, of_hmms):
            steps += slab_steps(Binding(model, declaration), model, "auto")
        if split := handed ^ {variable.name for step in steps for variable in step.vars}:
            raise ValueError(
                f"step: {sorted(split)} would be sampled apart from the rest of a BASAD model, "
                "whose steps move its variables together. Leave all of them to pm.sample(), or "
                "pass all of hmm.steps()."
            )
        return CompoundStep(steps)

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        """Claim the variables of BASAD models, and no others."""
        op = var.owner.op if var.owner else None
        ours = isinstance(op, SlabIndicator) or (
            is_hmm_variable(var) and isinstance(var.owner.op.declaration, SlabDeclaration)
        )
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


# Ties go to the earlier entry, and the steps of a plain NHHMM bid for these variables too.
STEP_METHODS.insert(0, AutomaticSlabSteps)
