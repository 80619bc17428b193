"""The first stage: y and X converted, and brought onto one set of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, show
from pymc_nhpg.data.response_layout import Categories
from pymc_nhpg.data.size_limits import check_size
from pymc_nhpg.data.tables.containers import (
    as_frame,
    as_responses,
    as_series,
    carries_index,
    is_named,
    lengths_of_parts,
    sequence_lengths,
    stack,
)
from pymc_nhpg.data.tables.table import LabelledRows
from pymc_nhpg.data.time.timeline import is_default


@dataclass(frozen=True, eq=False, kw_only=True)
class AlignedRows(LabelledRows):
    """The arguments in pandas form, on the same rows. Their order and values are not checked yet.

    Attributes
    ----------
    y : Series, DataFrame of several responses, or None
    X : DataFrame
        Without columns if there was no X.
    labelled : bool
        Whether y came with labels for its rows.
    flat : bool
        Whether X came as one column, and not as a table.
    listed : list of int, or None
        The length of each sequence, if y or X came as a list of them.
    counted : bool
        Whether `groups` alone gave those lengths.
    group_columns : tuple
        The columns of X that `groups` named.
    categories : dict or None
        Those of any responses that `y` holds as a column for each level.
    """

    groups: pd.Index | None = None
    starts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    y: pd.Series | pd.DataFrame | None = None
    X: pd.DataFrame
    labelled: bool = False
    flat: bool = False
    listed: list[int] | None = None
    counted: bool = False
    group_columns: tuple[Any, ...] = ()
    categories: Categories | None = None

    @property
    def responses(self) -> tuple[str, ...] | None:
        """The names of several responses, or None for one."""
        return tuple(self.y.columns) if isinstance(self.y, pd.DataFrame) else None

    def columns(self, wanted: Sequence[str], names: Sequence[str]) -> dict[str, pd.Series]:
        """Return the wanted columns of X, all of which go by ``names``."""
        return {name: self.X.iloc[:, names.index(name)] for name in wanted}

    def source(self, column: int) -> str:
        """Return Python for a column of the user's X, for the remedy in a message."""
        if self.flat:
            return "X"
        if is_named(self.X):
            return f"X[{self.X.columns[column]!r}]"
        return f"pd.DataFrame(X)[{column}]"


def align_rows(y: Any, X: Any) -> AlignedRows:
    """Convert y and X, and check that they describe the same rows. One may be None."""
    listed = _listed_lengths(y, X)
    y_is_listed, X_is_listed = (bool(listed) and lengths_of_parts(own) == listed for own in (y, X))
    series: Any = None if y is None else as_responses(y, listed=y_is_listed)
    if X is None:
        frame = pd.DataFrame(index=series.index)
    elif X_is_listed:
        frame = stack("X", X)
    else:
        frame = as_frame("X", X, time_dim=next(iter(getattr(y, "dims", ())), None))
    flat = frame.shape[1] == 1 and len(getattr(X, "shape", () if is_named(frame) else (0,))) == 1
    if series is None:
        return AlignedRows(index=frame.index, X=frame, flat=flat, listed=listed)
    check_size(len(series))
    if not len(series):
        raise ValueError("y is empty.")
    if len(frame) != len(series) == frame.shape[1] > 1:
        raise ValueError(
            f"y has {len(series):,} rows and X has shape {frame.shape}, so their lengths "
            "differ. Time must run down the rows of X: did you mean X.T?"
        )
    labelled = carries_index(y)
    compare = labelled and (carries_index(X) or not is_default(frame.index))
    check_same_rows("X", series.index, frame.index, compare=compare)
    index = series.index if labelled else frame.index
    return AlignedRows(index=index, y=series, X=frame, labelled=labelled, flat=flat, listed=listed)


def _listed_lengths(y: Any, X: Any) -> list[int] | None:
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


def value_for_each_row(argument: str, given: Any, rows: LabelledRows, remedy: str) -> pd.Series:
    """Return an argument as a Series, having checked that it describes these rows."""
    series = as_series(argument, given)
    check_describes_rows(argument, given, series.index, rows, remedy)
    return series


def check_describes_rows(
    argument: str, given: Any, index: pd.Index, rows: LabelledRows, remedy: str
) -> None:
    """Refuse an argument, which has been converted to this index, if it is of other rows."""
    if len(index) != len(rows.index):
        raise ValueError(
            f"{argument} has {count(len(index), 'value')} for {count(len(rows.index), 'row')}. "
            + remedy
        )
    # With groups, the rows' index has lost the levels that name them.
    labelled = carries_index(given) and index.nlevels == rows.index.nlevels
    if labelled and not (is_default(index) or is_default(rows.index)):
        check_same_rows(argument, rows.index, index, compare=True)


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
