"""How kernels call a family's compiled functions.

They call them by address. So the sampler is compiled and cached once for all families, and a new
family needs no change to it.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import float64, types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from pymc_nhpg.numerics.jit import Floats, Int, Ints, compile_with, kernel
from pymc_nhpg.numerics.vector_loops import aligned

# The rows of what a ``log_density`` fills. A slope for each of the parameters follows. With
# several responses each has a slope, and what follows moves on by as many rows.
VALUE, SLOPE, INFORMATION, BY_PARAMETER = range(4)


class Callback:
    """A function that is compiled when its address is first asked for."""

    def __init__(self, signature: Any, function: Callable) -> None:
        self.signature, self.function = signature, function

    @cached_property
    def _compiled(self) -> Any:
        return compile_with(partial(numba.cfunc, self.signature), self.function)

    @property
    def address(self) -> int:
        """Where the machine code lies in this process."""
        return self._compiled.address

    def __reduce__(self) -> tuple:
        return Callback, (self.signature, self.function)


VECTOR, MATRIX, TABLE = float64[::1], float64[:, ::1], types.int64[:, ::1]
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
# The decorators. ``Family``, ``ParameterLaw`` and ``PastTerm`` describe the arguments.
log_density = partial(Callback, float64(MATRIX, MATRIX, MATRIX, float64[:, :, ::1]))
log_prior = partial(Callback, float64(VECTOR, MATRIX, VECTOR))
random_draw = partial(Callback, float64(GENERATOR, float64, VECTOR, float64))
lag_value = partial(Callback, float64(float64, float64))
advance = partial(Callback, float64(VECTOR, VECTOR, VECTOR))


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a ``Callback``. The arguments, a tuple, must have just the types of its signature."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return float64(address, arguments), generate


@kernel
def emissions(
    address: int, data: Floats, missing: Ints, eta: Floats, parameters: Floats, depth: Int
) -> Floats:
    """Return ``log p(y[t] | z[t] = k)`` at ``[VALUE, k, t]``, and ``depth - 1`` more such layers.

    The ``missing`` rows get zeros.
    """
    n_states, n_rows = parameters.shape[0], eta.shape[1]
    result = aligned(depth * n_states, n_rows).reshape(depth, n_states, n_rows)
    call(address, (data, eta, parameters, result))
    for layer in range(depth):
        for k in range(n_states):
            for t in missing:
                result[layer, k, t] = 0.0
    return result


@kernel
def as_lags(address: int, y: Floats, size: Floats) -> Floats:
    """Apply a family's ``lag_value`` to each value; NaN stays."""
    result = np.empty(y.size)
    for t in range(y.size):
        result[t] = np.nan if np.isnan(y[t]) else call(address, (y[t], size[t]))
    return result
