"""The first stage: y, X and groups brought onto one set of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.limits import check_size
from pymc_nhpg.data.messages import count, place, show
from pymc_nhpg.data.tables.containers import (
    as_frame,
    as_series,
    carries_index,
    lengths_of_parts,
    sequence_lengths,
    stack,
)
from pymc_nhpg.data.tables.groups import (
    find_starts,
    group_labels,
    key_table,
    named_keys,
    spread_over_rows,
    time_level,
)
from pymc_nhpg.data.tables.response_columns import as_responses
from pymc_nhpg.data.time.timeline import is_default


@dataclass(frozen=True, eq=False, kw_only=True)
class AlignedRows:
    """Aligned input whose order and values have not been looked at yet.

    Attributes
    ----------
    y : Series, DataFrame of several responses, or None
    X : DataFrame
        Without columns if there was no X.
    named : bool
        Whether the user named the columns.
    index : Index
        The time label of each row.
    flat : bool
        Whether X came as one column, and not as a table.
    groups : Index or None
        The group of each row.
    group_columns : tuple
        The columns of X that `groups` named.
    starts : ndarray
        The position at which each sequence begins.
    """

    y: pd.Series | pd.DataFrame | None
    X: pd.DataFrame
    named: bool
    index: pd.Index
    flat: bool = False
    groups: pd.Index | None = None
    group_columns: tuple[Any, ...] = ()
    starts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def place(self, row: int) -> str:
        """Name the row at a position."""
        return place(row, self.index, self.groups)

    def columns(self, wanted: Sequence[str], names: Sequence[str]) -> dict[str, pd.Series]:
        """Return the wanted columns of X, all of which go by ``names``."""
        found = {name: self.X.iloc[:, names.index(name)] for name in wanted}
        return found if self.named else {name: own.rename(name) for name, own in found.items()}

    def source(self, column: int) -> str:
        """Return Python for a column of the user's X, for the remedy in a message."""
        if self.flat:
            return "X"
        return f"X[{self.X.columns[column]!r}]" if self.named else f"pd.DataFrame(X)[{column}]"


def listed_lengths(y: Any, X: Any) -> list[int] | None:
    """Return the length of each sequence, if y or X is a list of sequences."""
    of_y, of_X = sequence_lengths(y), sequence_lengths(X, tables=True)
    if of_y and not of_X and len(lengths_of_parts(X) or ()) == len(of_y) != sum(of_y):
        of_X = lengths_of_parts(X)
    if of_y and of_X and of_y != of_X:
        if len(of_y) != len(of_X):
            raise ValueError(f"y lists {count(len(of_y), 'sequence')}, and X lists {len(of_X):,}.")
        i = int(np.argmax(np.not_equal(of_y, of_X)))
        raise ValueError(
            f"y[{i}] and X[{i}] differ in length: {of_y[i]:,} and {of_X[i]:,} rows. "
            "Row t of both must hold what was observed at time t."
        )
    return of_y or of_X


def read_tables(y: Any, X: Any) -> AlignedRows:
    """Check that y and X describe the same rows, and stack lists of sequences. One may be None."""
    lengths = listed_lengths(y, X)
    series = None
    if y is not None:
        listed = lengths is not None and lengths_of_parts(y) == lengths
        series = as_responses(y, listed=listed)
    if X is None:
        assert series is not None
        frame, named = pd.DataFrame(index=series.index), True
    elif lengths is not None and lengths_of_parts(X) == lengths:
        frame, named = stack("X", X)
    else:
        frame, named = as_frame("X", X, time_dim=next(iter(getattr(y, "dims", ())), None))
    index = frame.index
    if series is not None:
        check_size(len(series))
        if not len(series):
            raise ValueError("y is empty.")
        labelled = carries_index(y), carries_index(X) or not is_default(frame.index)
        if len(frame) != len(series) == frame.shape[1] > 1:
            raise ValueError(
                f"y has {len(series):,} rows and X has shape {frame.shape}, so their lengths "
                "differ. Time must run down the rows of X: did you mean X.T?"
            )
        check_same_rows("X", series.index, frame.index, compare=all(labelled))
        index = series.index if labelled[0] else frame.index
    flat = frame.shape[1] == 1 and len(getattr(X, "shape", () if named else (0,))) == 1
    return AlignedRows(y=series, X=frame, named=named, index=index, flat=flat)


def align_rows(y: Any, X: Any, groups: Any) -> AlignedRows:
    """Return the rows that the arguments describe, with their groups. `y` or `X` may be None."""
    return split_rows(read_tables(y, X), groups, listed_lengths(y, X))


def split_rows(rows: AlignedRows, groups: Any, lengths: list[int] | None) -> AlignedRows:
    """Give each row its group. `lengths` are those of the sequences, where they came as a list."""
    index, X = rows.index, rows.X
    names = named_keys(groups, index, X)
    if names:
        columns = [index.get_level_values(n) if n in index.names else X[n] for n in names]
        keys = pd.DataFrame({n: column.array for n, column in zip(names, columns, strict=True)})
    elif groups is not None or lengths is not None:
        keys = key_table(range(len(lengths or ())) if groups is None else groups, len(index))
        labelled = carries_index(groups) and not is_default(keys.index) and not is_default(index)
        if (
            labelled
            and lengths is None
            and (len(keys) == len(index) or keys.index.isin(index).any())
        ):
            check_same_rows("groups", index, keys.index, compare=True)
        keys = spread_over_rows(keys, len(index), lengths)
    else:
        keys = None
    labels = None if keys is None else group_labels(keys, index)
    index = time_level(index, keys, labels).copy(deep=True)
    starts = find_starts(labels, index)
    if lengths is not None and not np.isin(np.cumsum([0, *lengths]), [*starts, len(index)]).all():
        raise ValueError("groups gives two sequences one label. Give each its own.")
    return replace(
        rows,
        index=index,
        groups=labels,
        group_columns=tuple(name for name in names if name not in rows.index.names),
        starts=starts,
    )


def value_for_each_row(argument: str, given: Any, rows: AlignedRows, remedy: str) -> pd.Series:
    """Return an argument as a Series, having checked that it describes these rows."""
    series = as_series(argument, given)
    if len(series) != len(rows.index):
        raise ValueError(
            f"{argument} has {count(len(series), 'value')} for {count(len(rows.index), 'row')}. "
            + remedy
        )
    # With groups, the rows' index has lost the levels that name them.
    labelled = carries_index(given) and series.index.nlevels == rows.index.nlevels
    if labelled and not (is_default(series.index) or is_default(rows.index)):
        check_same_rows(argument, rows.index, series.index, compare=True)
    return series


def check_same_rows(argument: str, ours: pd.Index, theirs: pd.Index, *, compare: bool) -> None:
    """Refuse an argument with another length than y, or if `compare`, with other labels."""
    if len(ours) != len(theirs):
        message = (
            f"y and {argument} differ in length: y has {count(len(ours), 'row')} and {argument} "
            f"has {len(theirs):,}. "
        )
        if compare and len(theirs):
            message += (
                f"The index of y runs from {show(ours[0])} to {show(ours[-1])}, and that of "
                f"{argument} from {show(theirs[0])} to {show(theirs[-1])}. "
            )
        raise ValueError(message + _how_to_align(argument, ours, theirs, compare))
    if not compare or ours.equals(theirs):
        return
    pairs = enumerate(zip(ours, theirs, strict=True))
    row = next((row for row, (a, b) in pairs if not _same_label(a, b)), None)
    if row is None:
        return
    if type(ours[row]) is not type(theirs[row]) or (
        (getattr(ours, "tz", None) is None) != (getattr(theirs, "tz", None) is None)
    ):
        cause = f"one holds {ours.dtype} and the other {theirs.dtype}. Give them the same index."
    elif set(ours) == set(theirs):
        cause = "they hold the same labels in another order. Take both from one table"
        cause += f", or use `{argument} = {argument}.loc[y.index]`." if ours.is_unique else "."
    else:
        cause = (
            f"at position {row} y has {show(ours[row])} and {argument} has {show(theirs[row])}. "
            f"{_how_to_align(argument, ours, theirs, compare)} Do not shift X: lag= does that."
        )
    raise ValueError(f"y and {argument} have different indexes: {cause}")


def _how_to_align(argument: str, ours: pd.Index, theirs: pd.Index, labelled: bool) -> str:
    rule = "Row t of both must hold what was observed at time t"
    # align would multiply repeated labels, and pair rows that were each numbered afresh.
    safe = ours.is_unique and theirs.is_unique and not (is_default(ours) and is_default(theirs))
    if not (labelled and safe and set(ours) & set(theirs)):
        return f"{rule}: take both from one table."
    return (
        f"{rule}; `y, {argument} = y.align({argument}, join='inner', axis=0)` keeps the rows that "
        "they share."
    )


def _same_label(a: Any, b: Any) -> bool:
    return a is b or (a == b) is True or (a == b) is np.True_ or (pd.isna(a) is pd.isna(b) is True)
