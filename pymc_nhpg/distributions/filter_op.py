"""The compiled forward filter and its gradient, as operations of PyTensor."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_nhpg.filtering.forward_backward import filter_by_row
from pymc_nhpg.filtering.likelihood_slopes import weighted_slopes
from pymc_nhpg.numerics.jit import Floats, Ints


def log_likelihood_by_row(
    logits: Variable, log_emission: Variable, starts: Ints, initial: Floats
) -> Variable:
    """Return ``log p(y[t] | y[:t])``, given the arguments of ``filtering.forward_backward``."""
    given = pt.constant(starts, dtype="int64"), pt.constant(initial, dtype="float64")
    return ForwardFilter()(logits.astype("float64"), log_emission.astype("float64"), *given)[0]


class KernelOp(Op):
    """Calls a kernel, from Python or from the code that the Numba back end makes."""

    __props__ = ()
    kernel: Callable

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Sequence[Any]) -> None:
        """Run the kernel. Read-only or strided arrays would each compile it anew."""
        results = type(self).kernel(*(np.array(own, order="C") for own in inputs))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = result


class FilterOp(KernelOp):
    """A filter, of whose outputs only the first, each row's log-likelihood, has a gradient."""

    slopes: Callable[..., list[Variable]]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], weights: Sequence[Variable]
    ) -> list[Variable]:
        """Return the slopes of a weighted sum of the rows' log-likelihoods."""
        if any(not isinstance(own.type, DisconnectedType) for own in weights[1:]):
            reason = "The filter has no second derivatives."
            return [grad_not_implemented(self, n, own, reason) for n, own in enumerate(inputs)]
        return self.slopes(inputs, outputs, weights[0].astype("float64"))

    L_op = pullback  # its name under PyMC 5


class ForwardFilter(FilterOp):
    """Gives each row's log-likelihood, and then what its gradient needs of the filter."""

    kernel = staticmethod(filter_by_row)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take the logits, the log-emissions, the starts and the initial probabilities."""
        n_states, n_rows = inputs[1].type.shape
        shapes = [(*[n_states] * n_axes, n_rows) for n_axes in (0, 1, 2, 2)]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=own) for own in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Read the sizes off the log-emissions; the inputs' shapes come last."""
        n_states, n_rows = arguments[-1][1]
        return [(*[n_states] * n_axes, n_rows) for n_axes in (0, 1, 2, 2)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that only the logits and the log-emissions have slopes."""
        return [[n < 2] * len(node.outputs) for n in range(len(node.inputs))]

    def slopes(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], weights: Variable
    ) -> list[Variable]:
        """Return those in each input, given each row's weight."""
        slopes = FilterSlopes()(weights, *outputs[1:], inputs[2])
        return [*slopes, disconnected_type(), disconnected_type()]


class FilterSlopes(KernelOp):
    """Gives the slopes in the logits and in the log-emissions."""

    kernel = staticmethod(weighted_slopes)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take each row's weight, the filter's other outputs, and the starts."""
        n_states, n_rows = inputs[1].type.shape
        by_move = pt.tensor(dtype="float64", shape=(n_states and n_states * (n_states - 1), n_rows))
        return Apply(self, inputs, [by_move, inputs[1].type()])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Read the sizes off the filtered probabilities; the inputs' shapes come last."""
        n_states, n_rows = arguments[-1][1]
        return [(n_states * (n_states - 1), n_rows), (n_states, n_rows)]


# A kernel's qualified name holds a checksum of its sources, and so serves as PyTensor's cache key.


@register_funcify_and_cache_key(ForwardFilter)
def _forward_filter(op: Op, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def forward_filter(logits: Floats, log_emission: Floats, starts: Ints, initial: Floats) -> Any:
        return filter_by_row(logits.copy(), log_emission.copy(), starts.copy(), initial.copy())

    return forward_filter, filter_by_row.__qualname__


@register_funcify_and_cache_key(FilterSlopes)
def _filter_slopes(op: Op, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def filter_slopes(
        weight: Floats, filtered: Floats, reverse: Floats, transition: Floats, starts: Ints
    ) -> Any:
        passed = filtered.copy(), reverse.copy(), transition.copy()
        return weighted_slopes(weight.copy(), *passed, starts.copy())

    return filter_slopes, weighted_slopes.__qualname__
