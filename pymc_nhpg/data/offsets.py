"""Offsets: values that are added to an equation, and belong to their row whatever the lag.

Once read, each is (rows, states or moves, responses), with a length of 1 where all have the same.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.tables.aligned_rows import value_for_each_row
from pymc_nhpg.data.tables.containers import as_frame, carries_index, is_named, sequence_lengths
from pymc_nhpg.data.tables.containers import stack as stack_sequences
from pymc_nhpg.data.tables.numeric_columns import read_numbers
from pymc_nhpg.data.tables.table import LabelledRows, Table, column_names
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS

TAKE_AN_OFFSET = tuple(name for name, kind in EQUATIONS.items() if kind.is_main)


class Unvalued(NamedTuple):
    """An offset of which only the shape is at hand. It is read as the position of each row."""

    shape: tuple[int, ...]


def by_equation(given: Any, default: str = "mean") -> dict[str, Any]:
    """Return what the argument ``offset`` gives each equation."""
    named = given if isinstance(given, Mapping) else {default: given}
    if unknown := [key for key in named if key not in TAKE_AN_OFFSET]:
        raise ValueError(
            f"offset has the key {listing(unknown)}, and takes {listing(TAKE_AN_OFFSET)}. Several "
            "responses, states or moves go into the columns of one table."
        )
    return {name: named[name] for name in TAKE_AN_OFFSET if named.get(name) is not None}


def read_offsets(
    given: Mapping[str, Any],
    rows: LabelledRows,
    axes: Mapping[str, Sequence[Any]],
    responses: Sequence[str] | None,
) -> dict[str, NDArray[np.float64]] | None:
    """Return the values at these rows, NaN where missing. ``axes`` labels the states and moves."""
    offsets = {}
    for name, own in given.items():
        kind, argument = str(EQUATIONS[name].axis), offset_argument(name)
        if not axes[name]:
            raise ValueError(f"{argument}: with one state there are no moves. Leave it out.")
        several = responses if name == "mean" else None
        dims = {kind: list(axes[name]), **({"response": list(several)} if several else {})}
        if isinstance(own, Unvalued):
            shape = _full_shape(argument, own.shape, len(rows.index), dims)
            values = np.arange(shape[0], dtype=float)[:, None, None] + np.zeros(shape)
        else:
            values = _values(argument, own, rows, dims)
            values = values.reshape(_full_shape(argument, values.shape, len(rows.index), dims))
        offsets[name] = np.broadcast_to(values, (len(rows.index), *values.shape[1:])).copy()
    return offsets or None


def offset_argument(equation: str) -> str:
    """Name an equation's offset in a message."""
    return "offset" if equation == "mean" else f"offset[{equation!r}]"


def _values(
    argument: str, given: Any, rows: LabelledRows, dims: dict[str, list]
) -> NDArray[np.float64]:
    if isinstance(given, str):
        raise TypeError(f"{argument} takes values, and no column's name. Pass X[{given!r}].")
    if not pd.api.types.is_list_like(given) or len(getattr(given, "shape", (0,))) not in (1, 2):
        shape = np.shape(given)
        if shape and shape[0] != len(rows.index):
            return np.empty(shape)  # for the caller to refuse
        flat = pd.DataFrame(np.reshape(np.asarray(given), ((*shape, 1)[0], -1)))
        return _numbers(argument, flat, rows).reshape(shape)
    listed = sequence_lengths(given)
    frame = stack_sequences(argument, given) if listed else as_frame(argument, given)
    if len(frame) != len(rows.index):
        return np.empty(np.shape(given) if hasattr(given, "shape") else len(frame))
    if carries_index(given):
        value_for_each_row(argument, frame.iloc[:, 0], rows, "")
    kind, labels = list(dims.items())[-1]
    names, wanted = column_names(frame.columns, argument), column_names(labels)
    # States may go by words of the user's own. One response's column is not meant for all.
    must_match = kind != "state" if len(names) > 1 else kind == "response" and names[0] in wanted
    if set(names) == set(wanted):
        frame = frame.iloc[:, [names.index(name) for name in wanted]]
    elif must_match and is_named(frame) and not isinstance(frame.columns, pd.RangeIndex):
        raise ValueError(
            f"{argument} has the columns {listing(names)}, and the {kind}s are "
            f"{listing(wanted)}. Give each its column, with 0 where it has no offset."
        )
    values = _numbers(argument, frame, rows)
    return values[:, 0] if values.shape[1] == 1 else values


def _numbers(argument: str, frame: pd.DataFrame, rows: LabelledRows) -> NDArray[np.float64]:
    return np.column_stack([read_numbers(own, rows.place, argument) for _, own in frame.items()])


def _full_shape(
    argument: str, shape: tuple[int, ...], n_rows: int, dims: dict[str, list]
) -> tuple[int, ...]:
    """Return the three lengths that a shape stands for; a single number has one row."""
    sizes = [len(labels) for labels in dims.values()]
    rest = (*[1] * (len(sizes) + 1 - max(len(shape), 1)), *shape[1:])
    fits = len(rest) == len(sizes) and all(n in (1, m) for n, m in zip(rest, sizes, strict=True))
    if not fits or shape[:1] not in ((), (n_rows,)):
        forms = [f"({n_rows},)"] + [
            f"{(n_rows, *sizes[first:])} by {' and '.join(list(dims)[first:])}"
            for first in reversed(range(len(sizes)))
        ]
        raise ValueError(
            f"{argument} has shape {shape}, and needs a value for each of {count(n_rows, 'row')}, "
            f"whatever lag and ar are. Pass the shape {' or '.join(forms)}."
        )
    return (*shape, 1)[0], *(*rest, 1)[:2]


def check_offsets(table: Table, read: NDArray[np.intp], first: NDArray[np.intp]) -> None:
    """Refuse a missing value in the rows that are `read`. No move leads into the `first` ones."""
    for name, values in (table.offsets or {}).items():
        if name == "transition":
            values[first] = np.nan_to_num(values[first])
        for row in read[np.isnan(values[read]).any(axis=(1, 2))][:1]:
            raise ValueError(
                f"{offset_argument(name)} is missing (NaN) at {table.place(row)}. Every row that "
                "has a state needs a value, also where y is missing; 0 adds nothing."
            )
