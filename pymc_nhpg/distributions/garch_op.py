"""The GARCH recursion in PyTensor: compiled for a density, and as a scan for a draw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor import scan
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from pymc_nhpg.data.design import Design
from pymc_nhpg.distributions.filter_op import KernelOp
from pymc_nhpg.families.emission.garch_recursion import ratio_slopes, variance_ratios
from pymc_nhpg.numerics.jit import Floats, Ints


def ratios_given(
    design: Design, y: Variable, eta: Variable, parameters: Mapping[str, Variable]
) -> Variable:
    """Return each state's variance over its long-run level, (state, row), given the series."""
    errors = (pt.switch(design.observed, y, 0.0) - eta) / _deviation(parameters)
    shape = eta.type.shape[0], len(design.rows)
    rows = np.flatnonzero(~design.observed), design.starts
    given = (pt.constant(own, dtype="int64") for own in rows)
    weights = pt.concatenate(_weights(parameters), axis=1)
    return VarianceRatios()(pt.specify_shape(errors, shape), weights, *given)


def ratios_along(
    design: Design,
    states: Variable,
    surprises: Variable,
    eta: Variable,
    parameters: Mapping[str, Variable],
) -> Variable:
    """Return the ratio of each row's own state, given the noise that ratios of 1 would leave."""
    constant, arch, asymmetry, garch = (own[:, 0] for own in _weights(parameters))
    deviation, rows = pt.broadcast_to(_deviation(parameters), eta.shape), np.arange(len(design.y))

    def row(state, surprise, means, sd, is_start, is_seen, ratio):  # type: ignore[no-untyped-def]
        ratio = pt.switch(is_start, 1.0, ratio)
        error = (means[state] + pt.sqrt(ratio[state]) * surprise - means) / sd
        seen, unseen = (arch + asymmetry * (error < 0)) * error**2, (arch + asymmetry / 2) * ratio
        return constant + pt.switch(is_seen, seen, unseen) + garch * ratio, ratio[state]

    flags = map(pt.as_tensor, (np.isin(rows, design.starts), design.observed))
    sequences = [states, surprises, eta.T, deviation.T, *flags]
    return scan(row, sequences, [pt.ones_like(constant), None], return_updates=False)[1]


def _weights(parameters: Mapping[str, Variable]) -> list[Variable]:
    arch, garch = parameters["arch"], parameters["garch"]
    asymmetry = parameters.get("asymmetry", pt.zeros_like(arch))
    return [1 - arch - asymmetry / 2 - garch, arch, asymmetry, garch]


def _deviation(parameters: Mapping[str, Variable]) -> Variable:
    return pt.sqrt(parameters["variance"] / (1 - 2 / parameters.get("nu", np.inf)))


class VarianceRatios(KernelOp):
    """Gives what ``variance_ratios`` does."""

    @staticmethod
    def kernel(errors: Floats, weights: Floats, missing: Ints, starts: Ints) -> tuple[Floats]:
        """Run the recursion."""
        return (variance_ratios(errors, weights, missing, starts, 1),)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take the kernel's arguments."""
        return Apply(self, inputs, [inputs[0].type()])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Give the shape of the errors; the inputs' shapes come last."""
        return [arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that only the errors and the weights have slopes."""
        return [[n < 2] for n in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], weights: Sequence[Variable]
    ) -> list[Variable]:
        """Return the slopes of a weighted sum of the ratios."""
        slopes = RatioSlopes()(weights[0].astype("float64"), outputs[0], *inputs)
        return [*slopes, *(disconnected_type() for _ in inputs[2:])]

    L_op = pullback  # its name under PyMC 5


class RatioSlopes(KernelOp):
    """Gives what ``ratio_slopes`` does."""

    @staticmethod
    def kernel(*given: Any) -> tuple[Floats, Floats]:
        """Run the recursion backward."""
        pulls, ratios, errors, weights, missing, starts = given
        return ratio_slopes(pulls, ratios, errors, weights, missing, starts, 1)

    def make_node(self, *inputs: Variable) -> Apply:
        """Take the kernel's arguments."""
        return Apply(self, inputs, [inputs[2].type(), inputs[3].type()])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Give the shapes of the errors and of the weights."""
        return list(arguments[-1][2:4])


@register_funcify_and_cache_key(VarianceRatios)
def _variance_ratios(op: KernelOp, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def ratios(errors: Floats, weights: Floats, missing: Ints, starts: Ints) -> Any:
        given = errors.copy(), weights.copy(), missing.copy(), starts.copy()
        return variance_ratios(*given, np.int64(1))

    return ratios, variance_ratios.__qualname__


@register_funcify_and_cache_key(RatioSlopes)
def _ratio_slopes(op: KernelOp, **_: Any) -> tuple[Callable, str]:
    @numba.njit
    def slopes(
        pulls: Floats, ratios: Floats, errors: Floats, weights: Floats, missing: Ints, starts: Ints
    ) -> Any:
        given = errors.copy(), weights.copy(), missing.copy(), starts.copy()
        return ratio_slopes(pulls.copy(), ratios.copy(), *given, np.int64(1))

    return slopes, ratio_slopes.__qualname__
