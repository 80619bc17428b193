"""The filter over expanded states and its gradient, as operations of PyTensor."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_nhpg.distributions.filter_op import FilterOp, KernelOp
from pymc_nhpg.filtering.expanded_kernels import expanded_backward, expanded_forward
from pymc_nhpg.numerics.jit import Floats, Ints


def expanded_log_likelihood(
    logits: Variable, log_emission: Variable, starts: Ints, initial: Floats, by_age: Variable
) -> Variable:
    """Return ``log p(y[t] | y[:t])``, given the arguments of ``filtering.expanded_kernels``."""
    given = pt.constant(starts, dtype="int64"), pt.constant(initial, dtype="float64")
    logits, log_emission, by_age = (own.astype("float64") for own in (logits, log_emission, by_age))
    return ExpandedForward()(logits, log_emission, *given, by_age)[0]


class ExpandedForward(FilterOp):
    """Gives what ``expanded_forward`` does."""

    kernel = staticmethod(expanded_forward)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take the kernel's arguments."""
        shapes = self.infer_shape([own.type.shape for own in inputs])
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=own) for own in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Read the sizes off the inputs' shapes, which come last."""
        _, (size, n_rows), _, (n_states,), (_, n_ages) = arguments[-1]
        by_history = ((n_rows, size, last) for last in (n_ages, n_states, n_states))
        return [(n_rows,), (n_rows, size), *by_history]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the starts and the initial probabilities have no slopes."""
        return [[n not in (2, 3)] * len(node.outputs) for n in range(len(node.inputs))]

    def slopes(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], weights: Variable
    ) -> list[Variable]:
        """Return those in each input, given each row's weight."""
        given = weights, *inputs[::2], outputs[1], outputs[2], outputs[4]
        by_logit, by_emission, by_age = ExpandedSlopes()(*given)
        return [by_logit, by_emission, disconnected_type(), disconnected_type(), by_age]


class ExpandedSlopes(KernelOp):
    """Gives what ``expanded_backward`` does."""

    @staticmethod
    def kernel(*given: Any) -> tuple[Floats, Floats, Floats]:
        """Run it without its edges."""
        given += (np.empty((0, 0, 0, 0)),)
        return expanded_backward(*given)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take its other arguments."""
        shapes = self.infer_shape([own.type.shape for own in inputs])
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=own) for own in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Read the sizes off the inputs' shapes, which come last."""
        _, logits, _, by_age, filtered, *_ = arguments[-1]
        return [logits, filtered[::-1], by_age]


@register_funcify_and_cache_key(ExpandedForward)
def _expanded_forward(op: Op, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def forward(
        logits: Floats, emission: Floats, starts: Ints, initial: Floats, age: Floats
    ) -> Any:
        given = logits.copy(), emission.copy(), starts.copy(), initial.copy(), age.copy()
        return expanded_forward(*given)

    return forward, expanded_forward.__qualname__


@register_funcify_and_cache_key(ExpandedSlopes)
def _expanded_slopes(op: Op, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def slopes(
        weight: Floats,
        logits: Floats,
        starts: Ints,
        by_age: Floats,
        filtered: Floats,
        ages: Floats,
        ratios: Floats,
    ) -> Any:
        given = weight.copy(), logits.copy(), starts.copy(), by_age.copy(), filtered.copy()
        return expanded_backward(*given, ages.copy(), ratios.copy(), np.empty((0, 0, 0, 0)))

    return slopes, expanded_backward.__qualname__
