"""The one kind of random variable that an HMM is made of."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, cast

import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, Law, Noise
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class Declaration:
    """What the steps need to know of an HMM, beyond the inputs of its variables.

    It rides on each variable's operation, and so survives ``Model.copy`` and ``pm.do``.
    """

    structure: Structure
    units: dict[str, Units]  # of each equation
    intercept_widening: float  # what multiplies the prior scale of the mean's intercept
    prior: FamilyPrior
    symmetric: bool
    order: str | None
    sampled: tuple[str, ...]  # the family's parameters that the steps move
    # The standardised value of each fixed coefficient and NaN for the others, where there are any.
    fixed: dict[str, Floats] = field(default_factory=dict)
    autoscale: bool = True
    marginal: bool = False  # whether the model goes without a variable for the states
    left_to_pymc: bool = False  # whether its variables are all continuous, and have transforms
    notes: list[str] = field(default_factory=list)  # for those who then sample by NUTS


def double_precision() -> AbstractContextManager:
    """Return a context in which PyMC and PyTensor do not round data and constants to ``floatX``.

    The kernels compute in float64 whatever that setting is, and the graphs must agree with them.
    """
    return pytensor.config.change_flags(floatX="float64")


class HMMVariable(SymbolicRandomVariable):
    """A random variable of an HMM. Its inputs are a generator and then its law's parameters."""

    name = "nhhmm"
    default_output = 1
    law: Law
    role: str
    declaration: Declaration
    parameter_names: tuple[str, ...]

    def update(self, node: Any) -> dict[Variable, Variable]:
        """Say how the generator moves on."""
        return {node.inputs[0]: node.outputs[0]}

    def infer_shape(self, *_: Any) -> list[tuple[int, ...] | None]:
        """Give the known shape; deriving it from the draw's graph delays every ``pm.sample``."""
        return [None, self.law.support_point.shape]

    def make_thunk(
        self, node: Any, storage_map: Any, compute_map: Any, no_recycling: Any, impl: Any = None
    ) -> Any:
        """Draw in plain Python where the caller asks for that.

        ``pm.model_to_graphviz`` does, to learn shapes. PyTensor would compile each inner operation
        to C all the same, which takes over a minute the first time.
        """
        if impl != "py":
            return super().make_thunk(node, storage_map, compute_map, no_recycling, impl=impl)
        graph = _draw_graph(self.law, self.parameter_names, node.inputs)
        draw = pytensor.function(*graph, mode=Mode("py", None), on_unused_input="ignore")
        inputs, outputs = ([storage_map[v] for v in part] for part in (node.inputs, node.outputs))

        def thunk() -> None:
            values = draw(*(cell[0] for cell in inputs))
            for variable, value in zip(node.outputs, values, strict=True):
                storage_map[variable][0] = value
                if compute_map is not None:
                    compute_map[variable][0] = True

        vars(thunk).update(inputs=inputs, outputs=outputs, lazy=False)
        return thunk


def _draw_graph(law: Law, names: Iterable[str], inputs: list[Variable]) -> tuple[list, list]:
    """Return placeholders for the inputs, then the next generator and a draw made from them."""
    rng, *placeholders = (variable.type() for variable in inputs)
    noise = Noise(rng)
    with double_precision():
        draw = law.draw(noise, **dict(zip(names, placeholders, strict=True)))
    draw = pt.specify_shape(draw, law.support_point.shape).astype(law.support_point.dtype.name)
    return [rng, *placeholders], [noise.rng, draw]


def random_variable(declaration: Declaration, role: str, law: Any, **parameters: Any) -> Variable:
    """Return a variable that follows ``law``; ``role`` is what ``Names.of`` takes."""
    inputs = [normalize_rng_param(None), *map(pt.as_tensor, parameters.values())]
    placeholders, outputs = _draw_graph(law, parameters, inputs)
    op = HMMVariable(inputs=placeholders, outputs=outputs, ndim_supp=0)
    op.law, op.role, op.declaration, op.parameter_names = law, role, declaration, tuple(parameters)
    op._print_name = (law.label, rf"\operatorname{{{law.label}}}")
    return op(*inputs)


def is_hmm_variable(variable: Variable) -> bool:
    """Tell whether a random variable belongs to an HMM."""
    return variable.owner is not None and isinstance(variable.owner.op, HMMVariable)


def parameters_of(variable: Variable) -> dict[str, Variable]:
    """Return the inputs of an HMM's variable by name."""
    return dict(zip(variable.owner.op.parameter_names, variable.owner.inputs[1:], strict=True))


@_logprob.register(HMMVariable)
def _hmm_logprob(op: HMMVariable, values: Any, rng: Variable, *inputs: Any, **_: Any) -> Variable:
    with double_precision():
        return op.law.logp(values[0], **dict(zip(op.parameter_names, inputs, strict=True)))


@_support_point.register(HMMVariable)
def _hmm_support_point(op: HMMVariable, rv: Variable, rng: Variable, *inputs: Variable) -> Variable:
    laws, law = op.declaration.prior.laws, cast(Any, op.law)
    position = getattr(law, "start", None)
    if op.declaration.left_to_pymc and op.role in laws and law.follows:
        position = law.given(lambda role: laws[role].support_point).to_sampler(law.support_point)
    if position is not None:
        # NUTS adds a jitter to the variables before it, which moves this one's range.
        earlier = dict(zip(op.parameter_names, inputs, strict=True))
        return law.given(earlier.get).constrain(pt.constant(position, dtype="float64"))
    return pt.constant(op.law.support_point, dtype=op.law.support_point.dtype.name)
