"""The user's data as float arrays, and the names of its columns."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing, place, show
from pymc_nhpg.data.response_layout import Categories, ResponseLayout
from pymc_nhpg.data.time.timeline import as_time

_ROWS_FOR_CALENDAR = 15


class Ordered(tuple):
    """The levels of an ordered category, the lowest first."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledRows:
    """Labelled rows, in one sequence or several.

    Attributes
    ----------
    index : Index
        The user's own time label of each row.
    groups : Index or None
        The group of each row. Several keys give tuples, under a tuple of their names.
    starts : ndarray of int64
        The position at which each sequence begins.
    """

    index: pd.Index
    groups: pd.Index | None
    starts: NDArray[np.int64]

    @property
    def sequences(self) -> list[slice]:
        """The rows of each sequence."""
        return [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.index)])]

    @property
    def sequence_by_group(self) -> dict[Any, slice]:
        """The rows of each sequence, under its group; under None where there are no groups."""
        groups = self.groups
        return {None if groups is None else groups[rows.start]: rows for rows in self.sequences}

    @cached_property
    def sequence(self) -> NDArray[np.intp]:
        """The number of each row's sequence."""
        return np.arange(len(self.starts)).repeat(np.diff(self.starts, append=len(self.index)))

    @cached_property
    def first_rows(self) -> NDArray[np.int64]:
        """The position at which each row's sequence begins."""
        return self.starts[self.sequence]

    def place(self, row: int) -> str:
        """Name the row at a position, for a message."""
        return place(row, self.index, self.groups)

    def in_group(self, row: int) -> str:
        """Name a row's group, if it has one, for the end of a phrase."""
        return "" if self.groups is None else f" in group {show(self.groups[row])}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(LabelledRows):
    """Checked rows, not yet lagged: row t holds what was observed at time t.

    Attributes
    ----------
    y : ndarray (rows,) or (rows, responses)
        NaN where missing.
    X : ndarray (rows, columns)
        Columns that the model does not use are not read, and hold NaN. So may a value that
        drives no modelled row.
    columns : tuple of str
        The name of every column of the user's X.
    column_labels : tuple
        The user's own labels of those columns, which may be integers.
    size : ndarray or None
        The trials or the exposure, in the shape of ``y``, if the user gave any.
    size_source : str, float or None, or a tuple of those for several responses
        The column or the one number that they came from, if they did.
    responses : tuple of str or None
        The names of the columns of ``y``, if there are several.
    categories : dict or None
        Where some response is categorical; see ``data.response_layout``.
    levels : dict or None
        Those of each categorical column, which holds positions among them.
    known : ndarray (rows,) or None
        The state of each row, NaN where it is unknown, if any is known.
    possible : ndarray (rows, states) or None
        The states that each row may be in, if the user gave such a table.
    offsets : dict or None
        That of each equation which has one, as ``data.offsets`` lays it out.
    """

    y: NDArray[np.float64]
    X: NDArray[np.float64]
    columns: tuple[str, ...]
    column_labels: tuple[Any, ...]
    size: NDArray[np.float64] | None = None
    size_source: Any = None
    responses: tuple[str, ...] | None = None
    levels: dict[str, tuple[Any, ...]] | None = None
    known: NDArray[np.float64] | None = None
    offsets: dict[str, NDArray[np.float64]] | None = None
    categories: Categories | None = None
    possible: NDArray[np.bool_] | None = None

    @cached_property
    def layout(self) -> ResponseLayout:
        """How the responses lie in the columns of ``y``."""
        return ResponseLayout(self.responses, self.categories)

    @property
    def by_response(self) -> NDArray[np.float64]:
        """(rows, responses) ``y``, also where there is only one."""
        return self.y.reshape(len(self.y), len(self.responses or [None]))

    def of_response(self, r: int) -> Self:
        """Return the table with that response alone."""
        if self.responses is None:
            return self
        size = None if self.size is None else self.size[:, r]
        source = self.size_source and self.size_source[r]
        alone = replace(self, y=self.y[:, r], size=size, size_source=source)
        alone = replace(alone, responses=None, categories=None)
        if "mean" not in (self.offsets or {}):
            return alone
        return replace(alone, offsets={"mean": self.mean_offset[:, r, None, None]})

    @property
    def mean_offset(self) -> NDArray[np.float64]:
        """The states' average offset in the mean, in the shape of ``y``; zeros without one."""
        own = (self.offsets or {}).get("mean", np.zeros((1, 1, 1))).mean(axis=1)
        return np.broadcast_to(own, self.by_response.shape).reshape(self.y.shape)

    @property
    def outcome(self) -> NDArray[np.float64]:
        """What the mean's offset leaves of ``y``, where the link is the identity."""
        return self.y - self.mean_offset

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The trials or the exposure of each row; 1 where none were given."""
        return np.ones(self.y.shape) if self.size is None else self.size

    @property
    def is_labelled(self) -> NDArray[np.bool_]:
        """Whether something is known of each row's state."""
        single = np.zeros(len(self.y), bool) if self.known is None else ~np.isnan(self.known)
        return single if self.possible is None else single | ~self.possible.all(axis=1)

    def possible_states(self, n_states: int) -> NDArray[np.bool_]:
        """Tell at (row, state) whether the row may be in that state."""
        result = np.ones((len(self.y), n_states), bool)
        if self.known is not None:
            result = np.isnan(self.known)[:, None] | (self.known[:, None] == np.arange(n_states))
        return result if self.possible is None else result & self.possible

    @property
    def labels(self) -> pd.Index:
        """The index; with groups, a MultiIndex of group and time label."""
        if self.groups is None:
            return self.index
        names = [self.groups.name or "group", self.index.name or "time"]
        return pd.MultiIndex.from_arrays([self.groups, self.index], names=names)

    @cached_property
    def time(self) -> pd.Index | None:
        """The index as dates, periods, durations or numbers; None if it tells no time."""
        return as_time(self.index)

    @cached_property
    def _shared_dates(self) -> pd.Index | None:
        dated = isinstance(self.time, pd.DatetimeIndex) and len(self.starts) > 1
        return self.time.unique().sort_values() if self.time is not None and dated else None

    def history(self, rows: slice) -> pd.Index:
        """Return the times that lead up to the end of a sequence, or its labels if they tell none.

        A short sequence that keeps the same dates as the others borrows their earlier ones, since
        a few rows of its own do not show a calendar.
        """
        own = (self.index if self.time is None else self.time)[rows]
        if (shared := self._shared_dates) is not None:
            first, last = shared.searchsorted(own[[0, -1]])
            if last - first == len(own) - 1 and len(own) < _ROWS_FOR_CALENDAR:
                return shared[: last + 1]
        return own

    def take(self, kept: Sequence[slice]) -> Self:
        """Return the table with just these stretches of rows, each as a sequence."""
        # A slice keeps the frequency of dates.
        rows: Any = kept[0] if len(kept) == 1 else np.r_[tuple(kept)]
        return replace(
            self,
            y=self.y[rows],
            X=self.X[rows],
            size=None if self.size is None else self.size[rows],
            known=None if self.known is None else self.known[rows],
            possible=None if self.possible is None else self.possible[rows],
            offsets=self.offsets and {name: own[rows] for name, own in self.offsets.items()},
            index=self.index[rows],
            groups=None if self.groups is None else self.groups[rows],
            starts=np.cumsum([0, *(s.stop - s.start for s in kept[:-1])], dtype=np.int64),
        )

    def select(self, columns: Sequence[str]) -> NDArray[np.float64]:
        """Return a copy of the named columns."""
        return self.X[:, [self.columns.index(column) for column in columns]]

    def decode(self, column: str, values: NDArray[np.float64]) -> Any:
        """Return values of a column as the user would give them."""
        if self.levels is None or column not in self.levels:
            return values
        levels = pd.Index(self.levels[column], object, tupleize_cols=False)
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, levels, isinstance(self.levels[column], Ordered))


def column_names(labels: Iterable[object], table: str = "X") -> tuple[str, ...]:
    """Return the labels of a table's columns as distinct strings."""
    names = tuple(map(column_name, labels))
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise ValueError(
            f"{table} has duplicate column names: {listing(repeated)}. Give each column its own "
            "name."
        )
    return names


def column_name(label: object) -> str:
    """Return the label of a column as text."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def resolve_columns(argument: str, given: Any, available: Sequence[str]) -> tuple[str, ...]:
    """Return the names that an argument such as `mean=` or `keep=` refers to.

    Parameters
    ----------
    argument : str
        How messages name the argument.
    given : label, iterable of labels, or None
        None names nothing.
    available : sequence of str

    Returns
    -------
    tuple of str
        In the order of `available`.
    """
    if given is None:
        return ()
    if isinstance(given, str | int | np.integer) and not isinstance(given, bool):
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping | pd.DataFrame):
        raise TypeError(f"{argument} takes a list of column names, not {type(given).__name__}.")
    labels = list(given)
    # A formula's term is the same with other spaces.
    terms = {"".join(name.split()): name for name in available if set(name) & set("(:{|")}
    terms |= {f"({text})": name for text, name in terms.items() if "|" in text}
    known, names = set(available), [column_name(label) for label in labels]
    names = [name if name in known else terms.get("".join(name.split()), name) for name in names]
    for label, name in zip(labels, names, strict=True):
        if name not in known:
            raise ValueError(
                f"{argument} names {show(label)}, which is unknown here.{_hint(label, available)}"
            )
    counts = Counter(names)
    if repeated := [name for name, n in counts.items() if n > 1]:
        raise ValueError(f"{argument} names {listing(repeated)} more than once.")
    return tuple(name for name in available if name in counts)


def _hint(label: object, available: Sequence[str]) -> str:
    if not available:
        return " There are no columns to choose from."
    if isinstance(label, bool | np.bool_):
        return " Give names, not a mask: X.columns[mask]."
    folded = {name.casefold(): name for name in available}
    near = difflib.get_close_matches(column_name(label).casefold(), folded, n=1)
    guess = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return f"{guess} The choices are {listing(available, most=20)}."
