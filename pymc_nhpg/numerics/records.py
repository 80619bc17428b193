"""Named tuples of arrays that kernels take by reference.

Numba copies a tuple into every call, and counts a reference to each array in it. For the fifty
arrays of a model, that would take a third of a density's time. So records are packed into one
buffer, once, and a kernel loads a field only where it reads it. Such a field is borrowed: a kernel
must not return it, or a view of it, to Python.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numpy.typing import NDArray

Packed = NDArray[np.uint8]
PACKED_TYPE = types.uint8[::1]


class _Reference(types.Type):
    """The type of a pointer to one record."""

    def __init__(self, record: Any) -> None:
        self.names, numbers = record._fields, {int: types.int64, float: types.float64}
        kinds = record.__annotations__.values()
        self.fields = types.Tuple([numbers.get(kind) or kind.__metadata__[0] for kind in kinds])
        super().__init__(f"pymc_nhpg.Reference[{record.__name__}]")

    @property
    def key(self) -> Any:
        return self.name, self.names, self.fields


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.fields[kind.names.index(name)] if name in kind.names else None


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    n = kind.names.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, n))
    return _borrowed(context, builder, kind.fields[n], value)


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return the value with arrays that have no owner, whose references nothing counts."""
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_borrowed(context, builder, *p) for p in parts])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    return value


class _Buffer(bytearray):
    """Keeps alive the records that it points into."""

    records: tuple


@functools.cache
def _size(*records: type) -> int:
    fields = [field for record in records for field in _Reference(record).fields]
    return 8 * sum(map(_words, fields))


def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    return 5 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def _suits(given: Any, kind: Any) -> bool:
    """Tell whether the arrays are of the declared kinds. Numba itself would cast between dtypes."""
    if isinstance(kind, types.BaseTuple):
        return len(given) == len(kind) and all(map(_suits, given, kind))
    return not isinstance(kind, types.Array) or given.copy(readonly=False) == kind


def buffer_for(records: tuple) -> Packed:
    """Return room for these records."""
    buffer = _Buffer(_size(*map(type, records)))
    buffer.records = records
    return np.frombuffer(buffer, np.uint8)


def packing(*records: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return two functions for kernels.

    The first writes plain tuples of these records into a ``buffer_for`` them, and takes no other
    types than they declare. The second returns a reference to each record in such a buffer.
    """
    references = types.Tuple([_Reference(record) for record in records])
    values = types.Tuple([reference.fields for reference in references])

    def start(context: Any, builder: Any, buffer: Any) -> Any:
        data = context.make_array(PACKED_TYPE)(context, builder, buffer).data
        return builder.bitcast(data, context.get_value_type(values).as_pointer())

    @intrinsic
    def write(typing_context: Any, buffer: Any, given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if context.get_abi_sizeof(arguments[1].type) > _size(*records):
                raise RuntimeError("This version of Numba lays arrays out in an unknown way.")
            builder.store(arguments[1], start(context, builder, arguments[0]))
            return context.get_dummy_value()

        return (types.none(PACKED_TYPE, values), generate) if _suits(given, values) else None

    @intrinsic
    def refer(typing_context: Any, buffer: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = start(context, builder, arguments[0])
            each = [cgutils.gep_inbounds(builder, first, 0, n) for n in range(len(records))]
            return context.make_tuple(builder, references, each)

        return references(PACKED_TYPE), generate

    return write, refer
