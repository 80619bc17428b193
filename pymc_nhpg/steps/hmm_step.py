"""What all of the package's step methods have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.blocking import PointType, StatsType
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator
from pytensor.graph.basic import Variable

from pymc_nhpg.distributions.hmm_variable import is_hmm_variable
from pymc_nhpg.sampler.target.target import Draw
from pymc_nhpg.steps.binding.hmm_in_model import declarations
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.runtime import interrupts


@dataclass(kw_only=True)
class HMMStepState(StepMethodState):
    """A step's ``sampling_state``. PyMC copies each field from and to the step's attribute."""

    purpose: dict[str, Any] = field(metadata={"frozen": True})
    memory: dict[str, Any]
    tune: bool


class HMMStep(BlockedStep):
    """A step on one HMM. Each leaves the posterior invariant by itself.

    Parameters
    ----------
    vars : list of variables, optional
        Any variables of the HMM; needed only where the model has several. The step takes charge of
        those that it is made for.
    model : pymc.Model, optional
    rng : int or numpy.random.Generator, optional
        For calls outside ``pm.sample``, which gives each chain its own.
    binding : optional
        What the steps from one call of ``hmm.steps`` share.
    initial_point, compile_kwargs, blocked
        As PyMC passes them to every step.
    """

    _state_class = HMMStepState
    roles: ClassVar[tuple[str, ...]]
    moves_family: ClassVar[bool] = False  # whether the family's parameters are among them
    may_rest: ClassVar[bool] = False  # whether it keeps to the binding's ``gibbs_interval``
    _draws_left = 0  # in the chain, where PyMC tells

    def __new__(cls, *args: Any, **kwargs: Any) -> "HMMStep":
        """Make one step; PyMC's own version would split it by variable, and needs a model."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple, dict]:
        return (), {}

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        binding: Binding | None = None,
        initial_point: PointType | None = None,
        compile_kwargs: dict | None = None,
        blocked: bool = True,
    ) -> None:
        self.binding = binding or _bind(pm.modelcontext(model), vars, initial_point)
        self.target = self.binding.target
        roles = (*self.binding.declaration.sampled * self.moves_family, *self.roles)
        self.owned = [role for role in roles if role in self.binding.names]
        if not self.owned:
            raise ValueError(
                f"{type(self).__name__} has nothing to sample in {self.binding.prefix!r}. Take "
                "the steps from hmm.steps()."
            )
        self.vars = [self.binding.value_vars[r] for r in self.owned if r in self.binding.value_vars]
        self.rng = get_random_generator(rng)
        self.tune, self._rested = True, 0
        self._stat_names = [f"{self.binding.prefix}_{name}" for name in self.statistics()]
        self._reported = dict.fromkeys(self._stat_names, 0.0)
        self.stats_dtypes = [dict.fromkeys(self._stat_names, np.float64)]
        self.stats_dtypes_shapes = dict.fromkeys(self._stat_names, (np.float64, ()))

    def statistics(self) -> list[str]:
        """Name what the step reports; in ``sample_stats`` the HMM's name comes first."""
        return []

    def read(self, point: PointType) -> Draw:
        """Return the HMM's part of a point, with the auxiliary positions that moves need."""
        draw = self.binding.read(point)
        if self.binding.auxiliary:
            self.binding.auxiliary.draw(self.target, draw, self.rng)
        return draw

    @abstractmethod
    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point, and the value of each statistic."""

    def step(self, point: PointType) -> tuple[PointType, StatsType]:
        """Take one step, as PyMC asks for it."""
        binding = self.binding
        point = binding.with_states(point, self.rng)
        self._rested += 1
        self._draws_left -= 1
        interrupts.check(last=not self._draws_left)
        is_held = self.tune and not binding.moves_made and self._rested <= binding.n_held
        if not (is_held or (self.may_rest and self._rested < binding.gibbs_interval)):
            binding.moves_made += 1
            point, values = self.move(point)
            self._rested, self._reported = 0, dict(zip(self._stat_names, values, strict=True))
        return binding.without_states(point), [self._reported.copy()]

    @property
    def purpose(self) -> dict[str, Any]:
        """What a ``sampling_state`` must have been taken for, to suit this step."""
        return {"statistics": self._stat_names, **self.binding.declaration.structure.fingerprint}

    @property
    def memory(self) -> dict[str, Any]:
        """What the next draws depend on, apart from the point and the generator."""
        return self._remember()

    @memory.setter
    def memory(self, memory: dict[str, Any]) -> None:
        self._recall(memory)

    def _remember(self) -> dict[str, Any]:
        return {
            "rested": self._rested,
            "reported": self._reported,
            "chain": self.binding.progress(),
        }

    def _recall(self, memory: dict[str, Any]) -> None:
        self._rested, self._reported = memory["rested"], memory["reported"]
        self.binding.resume(memory["chain"])

    def set_rng(self, rng: Any) -> None:
        """Begin a chain with its own generator. PyMC 5 calls this."""
        self.rng = get_random_generator(rng, copy=False)
        self.binding.new_chain()
        self.tune, self._rested = True, 0

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain with its own generator. PyMC 6 calls this."""
        self.set_rng(rng)
        if (n_draws := tune + draws) > 0:
            self._draws_left = n_draws
            interrupts.shield()


def _bind(model: pm.Model, variables: Any, initial_point: PointType | None) -> Binding:
    model = model.root
    if variables is None:
        variables = [variable for variable in model.free_RVs if is_hmm_variable(variable)]
    found = declarations(model, [variables] if isinstance(variables, Variable) else variables)
    if len(found) != 1:
        raise ValueError(
            f"vars: a step samples one NHHMM, and these variables belong to {len(found)}. Take "
            "each one's steps from its hmm.steps()."
        )
    return Binding(model, found[0], initial_point=initial_point)
