"""Compiling a family's callbacks from its symbolic law.

PyTensor's Numba back end makes a function of each graph, and a small wrapper gives it the signature
that the kernels call.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import get_mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.math import All
from pytensor.tensor.random.type import random_generator_type

from pymc_nhpg.families.family import Family
from pymc_nhpg.families.link_family import OFFSET, PRECOMPUTED, SIZE, Y
from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import INFORMATION, SLOPE, VALUE, Callback
from pymc_nhpg.numerics.jit import Floats

NO_DERIVATIVE = NullTypeGradError, NotImplementedError, MethodNotDefined
# The layer that holds what multiplies the sampler's ``eta``.
SPREAD = PRECOMPUTED
# An impossible value gets this in place of minus infinity, which would leave a filter with NaN.
_IMPOSSIBLE = -1e50
_STEP = 1e-4  # in eta, for the curvature


def in_double_precision(function: Callable) -> Callable:
    """Keep PyMC from rounding a graph to ``floatX``."""
    return pytensor.config.change_flags(floatX="float64")(function)


def checked_by_row(graph: Variable) -> Variable:
    """Let a parameter outside its range rule out its own row, where PyMC rules out all."""
    whole = FunctionGraph(outputs=[graph], clone=True, copy_inputs=False)
    for node in whole.toposort():
        if isinstance(node.op, CheckParameterValue) and node.op.can_be_replaced_by_ninf:
            value, *conditions = node.inputs
            holds = functools.reduce(pt.and_, _before_reduction(conditions))
            if value.type.is_super((checked := pt.switch(holds, value, -np.inf)).type):
                whole.replace(node.outputs[0], checked)
    return whole.outputs[0]


def _before_reduction(conditions: Sequence[Any]) -> Iterator[Variable]:
    for own in conditions:
        if own.owner and isinstance(own.owner.op, All | MakeVector | ScalarFromTensor):
            yield from _before_reduction(own.owner.inputs)
        else:
            yield own


def density_graph(family: Family) -> tuple[list[Variable], list[Variable]]:
    """Return y, eta, the sizes and the parameters; and each row's log-density with its slopes."""
    y, eta, size, parameters = inputs = [pt.dvector(name) for name in ("y", "eta", "size", "p")]
    # Each row has its own step in a parameter's logarithm, so that each gets its own slope.
    steps = [pt.dvector() for _ in family.parameters]
    given = {
        p.name: p.from_kernel(parameters[n] * pt.exp(step))
        for n, (p, step) in enumerate(zip(family.parameters, steps, strict=True))
    }
    value = checked_by_row(family.logp(y, eta, size, **given))
    slopes = pt.grad(value.sum(), [eta, *steps], disconnected_inputs="ignore")
    zeros = dict.fromkeys(steps, pt.zeros_like(y))
    return inputs, graph_replace([value, *slopes], zeros, strict=False)


def jit_function(inputs: Sequence[Any], outputs: Sequence[Variable]) -> Any:
    """Return a graph as a function that compiled code can call."""
    mode = get_mode("NUMBA").including("inline_ofg_expansion")
    return compile_graph(inputs, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


@functools.cache
@in_double_precision
def derived_density(family: Family) -> Callback:
    """Return the family's ``log_density``."""
    inputs, outputs = density_graph(family)
    evaluate = jit_function(inputs, [pt.stack(outputs)])

    def log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
        spread = data[SPREAD, 0] if eta.size else 1.0
        own, log_spread = np.empty(eta.shape[1]), np.log(spread)
        for k in range(eta.shape[0]):
            for t in range(own.size):
                own[t] = data[OFFSET, t] + spread * eta[k, t]
            found = evaluate(data[Y], own, data[SIZE], parameters[k])[0]
            for t in range(own.size):
                value = found[VALUE, t]
                out[VALUE, k, t] = value + log_spread if abs(value) < -_IMPOSSIBLE else _IMPOSSIBLE
            for layer in range(1, out.shape[0]):
                unit, row = spread if layer <= INFORMATION else 1.0, layer - (layer > SLOPE)
                for t in range(own.size):
                    out[layer, k, t] = unit * found[row, t] if abs(found[row, t]) < 1e100 else 0.0
            # Only Newton proposals read the curvature, and they ask for one state at a time. The
            # squared slope stands in for it elsewhere, and where the density is not concave.
            if out.shape[0] > INFORMATION:
                if len(eta) == 1:
                    for t in range(own.size):
                        own[t] += spread * _STEP
                    found = evaluate(data[Y], own, data[SIZE], parameters[k])[0]
                for t in range(own.size):
                    slope = out[SLOPE, k, t]
                    fall = (slope - spread * found[SLOPE, t]) / _STEP
                    out[INFORMATION, k, t] = fall if 1e-8 * slope**2 < fall < 1e100 else slope**2
        return 0.0

    return callbacks.log_density(log_density)


@functools.cache
@in_double_precision
def derived_draw(family: Family) -> Callback:
    """Return the family's ``random_draw``."""
    rng, settings, parameters = random_generator_type(), pt.dvector(), pt.dvector()
    given = {p.name: p.from_kernel(parameters[n]) for n, p in enumerate(family.parameters)}
    noise = Noise(rng)
    value = family.draw(noise, settings[0], settings[1], **given).astype("float64")
    inputs = [pytensor.In(rng, mutable=True), settings, parameters]
    draw = jit_function(inputs, [value[None], noise.rng])

    def in_place(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
        return draw(rng, np.array([eta, size]), parameters.copy())[0][0]

    def from_seed(seed: int, settings: Floats, parameters: Floats) -> float:
        return float(draw(np.random.default_rng(seed), settings, parameters)[0][0])

    def in_python(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
        given = int(rng.random() * 2.0**53), np.array([eta, size]), parameters.copy()
        with numba.objmode(result="float64"):
            result = from_seed(*given)
        return result

    # Some graphs draw from a copy of the generator, and would give the same value for ever.
    probe = np.random.default_rng(0)
    moves_on = draw(probe, np.array([0.5, 1.0]), np.ones(len(given)))[1] is probe
    return callbacks.random_draw(in_place if moves_on else in_python)
