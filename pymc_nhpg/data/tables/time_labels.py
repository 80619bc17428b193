"""What can tell the time of the rows: the index, or a column of dates."""

import datetime
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import show
from pymc_nhpg.data.tables.table import LabelledRows
from pymc_nhpg.data.time.date_codes import coded_dates
from pymc_nhpg.data.time.timeline import as_dates, is_default, read_time, ticks

# Names under which a column is the time of its row, and not a birthday or a due date.
_EXACT_NAMES = r"(trade|trading|obs|observation|sas)?(date|datetime|time|timestamp)|datum|fecha|ds"
_COARSE_NAMES = r"year|quarter|month|week|day|period|yearmonth|yyyymm|yyyymmdd"
_NUMBERED_NAMES = r"year|date|datetime|timestamp|period|yearmonth|yyyymm|yyyymmdd"
_TIME_OF_DAY = r"\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?"


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock(LabelledRows):
    """Rows under labels that may tell their time.

    Attributes
    ----------
    time : Index or None
        The labels as dates, periods, durations or numbers, missing where one cannot be read.
    columns : tuple
        The columns of X that hold the labels; none for the index.
    """

    time: pd.Index | None
    columns: tuple[Any, ...] = ()

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"Column {show(self.columns[0])} of X" if self.columns else "The index"

    @cached_property
    def pairs(self) -> NDArray[np.intp]:
        """(2, pairs) The rows with a time that follow one another in a sequence."""
        rows = np.flatnonzero([] if self.time is None else self.time.notna())
        pairs = np.stack([rows[:-1], rows[1:]])
        return pairs[:, self.sequence[pairs[0]] == self.sequence[pairs[1]]]

    @cached_property
    def steps(self) -> NDArray:
        """How far time moves within each of those pairs."""
        if self.time is None:
            return np.empty(0)
        earlier, later = ticks(self.time)[self.pairs]
        return later - earlier

    @cached_property
    def repeats(self) -> NDArray[np.intp]:
        """The rows whose label came earlier in their sequence."""
        if self.index.is_unique:
            return np.empty(0, dtype=np.intp)
        codes = self.index.factorize()[0]
        again = pd.DataFrame({"sequence": self.sequence, "label": codes}).duplicated().to_numpy()
        return np.flatnonzero(again & (codes >= 0))

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The time as dates, if every row has one."""
        return None if self.time is None or self.time.hasnans else as_dates(self.time)

    @property
    def runs_forward(self) -> bool:
        """Whether each row has a time, later than that of the row before."""
        return self.time is not None and not self.time.hasnans and bool((self.steps > 0).all())

    @property
    def exact(self) -> bool:
        """Whether a column's name promises a time of its own for each row."""
        return any(_is_named(name, _EXACT_NAMES) for name in self.columns)


def index_clock(rows: LabelledRows) -> Clock:
    """Return the index as a clock."""
    time = read_time(rows.index)
    return Clock(index=rows.index, groups=rows.groups, starts=rows.starts, time=time)


def column_clock(rows: Clock, X: pd.DataFrame, taken: tuple[Any, ...]) -> Clock | None:
    """Return the column that evidently gives the time of each row, but for those `taken`."""
    clocks = []
    for name, column in X.items():
        if name not in taken and (time := _column_time(name, column)) is not None:
            labels = pd.Index(column, dtype=column.dtype)
            own = replace(rows, index=labels, time=time, columns=(name,))
            clocks.append(_with_time_of_day(own, X))
    typed = [clock for clock in clocks if clock.index.dtype.kind == "M"]
    alone = typed[0] if len(typed) == 1 and is_default(rows.index) else None
    likely = [clock for clock in clocks if _tells_time(clock, alone=clock is alone)]
    return max(likely, key=lambda c: (c.exact, c.runs_forward, not len(c.repeats)), default=None)


def _is_named(name: Any, names: str) -> bool:
    return re.fullmatch(names, re.sub("[^a-z0-9]", "", str(name).lower())) is not None


def _tells_time(clock: Clock, *, alone: bool) -> bool:
    """Tell the time of the rows from other dates in a table, such as birthdays."""
    steps = clock.steps
    if clock.time is None or (len(steps) and not steps.any()):
        return False
    if alone or clock.runs_forward:
        return True
    if clock.time.isna().mean() > 0.25:
        return False
    if clock.exact or _is_named(clock.columns[0], _COARSE_NAMES):
        return True
    if len(clock.repeats) or len(steps) < 5:
        return False
    # Under any other name, dates must run one way, or fill a calendar once they are sorted.
    gaps = np.diff(np.unique(ticks(clock.time.dropna())))
    even = np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.2) > 0.7
    return bool((steps < 0).all() or (steps > 0).all() or even)


def _column_time(name: Any, column: pd.Series) -> pd.Index | None:
    """Return a column as dates, periods, or numbers that stand for dates; None if it is not."""
    kind = column.dtype.kind
    if kind not in "MOUiuf" or not column.count() or (kind in "iuf" and column.min() < 1500):
        return None
    time = read_time(pd.Index(column, dtype=column.dtype))
    if time is None or isinstance(time, pd.DatetimeIndex | pd.PeriodIndex):
        return time
    if time.dtype.kind == "m":
        return None
    values, named = time.dropna().unique(), _is_named(name, _NUMBERED_NAMES)
    if named and values.min() >= 1500:
        # Years, a spreadsheet's day numbers, or seconds since 1970.
        one_way = values.is_monotonic_increasing or values.is_monotonic_decreasing
        if one_way or values.max() < 2200:
            return time
    if values.max() >= 1e8 or (values % 1).any() or not (named or len(values) > 12):
        return None
    return None if coded_dates(values.astype(np.int64)) is None else time


def _with_time_of_day(clock: Clock, X: pd.DataFrame) -> Clock:
    """Join dates that repeat to a column of times, as exports of intraday bars have them."""
    if not len(clock.repeats) or not isinstance(clock.time, pd.DatetimeIndex):
        return clock
    for name, column in X.items():
        if column.dtype.kind in "OU" and isinstance(column.iloc[0], str | datetime.time):
            text = pd.Series([str(value) for value in column], dtype=object)
            if text.str.fullmatch(_TIME_OF_DAY).all():
                with_seconds = text.where(text.str.count(":") == 2, text + ":00")
                time = clock.time + pd.to_timedelta(with_seconds.to_numpy())
                return replace(clock, index=time, time=time, columns=(*clock.columns, name))
    return clock
