"""A Numba type for ``WIDTH`` doubles that move through arithmetic together.

The compiler vectorises only an innermost loop, and the filter's are over a few states. Kernels
written on lanes keep those loops, and still work on many rows at once. LLVM fits the lanes to
whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Two of the widest registers, so that one works while the other waits.
WIDTH = 16

Lanes = Any  # exists only inside kernels

_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA = ir.Constant(_BITS, [52] * WIDTH)
# A whole number that is added to this lands in the low bits, with the exponent's bias.
_BIASED = ir.Constant(_DOUBLES, [2.0**52 + 1023] * WIDTH)


class _LanesType(types.Type):
    """The type of such values."""


_LANES = _LanesType("pymc_nhpg.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return lanes as they are, and a number in every lane."""
    if kind == _LANES:
        return value
    number, zero = context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), number, zero)
    return builder.shuffle_vector(first, first, ir.VectorType(zero.type, WIDTH)(None))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, *argument) for argument in given))

    return generate


def _define(symbol: Callable, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    generate = _lanewise(lambda builder, left, right: getattr(builder, instruction)(left, right))
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(symbol, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[0], signature.args[-1]
    array = context.make_array(kind)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[-1]), index, strict=True)
    place = [context.cast(builder, *part, types.intp) for part in parts]
    first = cgutils.get_item_pointer(context, builder, kind, array, place)
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _suits(array: Any, index: tuple) -> bool:
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index)


@intrinsic
def load(typing_context: Any, array: Any, *index: Any) -> Any:
    """Return the ``WIDTH`` values from ``array[index]`` on. Nothing checks that they exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return (_LANES(array, types.StarArgTuple(index)), generate) if _suits(array, index) else None


@intrinsic
def store(typing_context: Any, array: Any, value: Any, *index: Any) -> Any:
    """Write lanes, or a number into each, from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _spread(context, builder, signature.args[1], values[1])
        builder.store(lanes, _pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    signature = types.none(array, value, types.StarArgTuple(index))
    return (signature, generate) if _suits(array, index) else None


@intrinsic
def on_stack(typing_context: Any, *axes: Any) -> Any:
    """Return empty lanes for each combination of these tuples' entries, as an array.

    It costs no allocation, and may stay in registers. It ends with the kernel that made it.
    """
    shape = [*map(len, axes), WIDTH]
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, math.prod(shape[:-1])))
        array, word = context.make_array(kind)(context, builder), cgutils.intp_t
        strides = [word(8 * math.prod(shape[n + 1 :])) for n in range(len(shape))]
        data = builder.bitcast(room, array.data.type)
        lengths = {"shape": [*map(word, shape)], "strides": strides, "itemsize": word(8)}
        context.populate_array(array, data=data, meminfo=None, **lengths)
        return array._getvalue()

    return kind(types.StarArgTuple(axes)), generate


@intrinsic
def repeat(typing_context: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return _LANES(value), _lanewise(lambda builder, lanes: lanes)


@intrinsic
def if_above(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then`` where ``left > right``, and elsewhere, as beside a NaN, ``otherwise``."""

    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

    return _LANES(left, right, then, otherwise), _lanewise(emit)


@intrinsic
def power_of_two(typing_context: Any, power: Any) -> Any:
    """Return ``2 ** power``, for whole numbers from -1022 to 1023."""

    def emit(builder: Any, power: Any) -> Any:
        bits = builder.bitcast(builder.fadd(power, _BIASED), _BITS)
        return builder.bitcast(builder.shl(bits, _MANTISSA), _DOUBLES)

    return _LANES(power), _lanewise(emit)


@intrinsic
def exponent(typing_context: Any, value: Any) -> Any:
    """Return ``floor(log2(value))``, for positive values."""

    def emit(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _BITS), _MANTISSA)
        bits = builder.or_(biased, builder.bitcast(ir.Constant(_DOUBLES, [2.0**52] * WIDTH), _BITS))
        return builder.fsub(builder.bitcast(bits, _DOUBLES), _BIASED)

    return _LANES(value), _lanewise(emit)


@intrinsic
def sum_lanes(typing_context: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), WIDTH)
        for bit in reversed(range(WIDTH.bit_length() - 1)):
            partners = order([lane ^ (1 << bit) for lane in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, order.element(0))

    return types.float64(value), _lanewise(emit)
