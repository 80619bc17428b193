"""The second stage: settle what tells the time, and refuse rows that do not follow it.

Rows are never sorted here. Differences, returns and rolling means that were computed in the wrong
order would stay wrong, and only the user can compute them again.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import count, listing, show, warn
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.time_labels import Clock, column_clock, index_clock
from pymc_nhpg.data.time.calendars import are_swapped_months, skips
from pymc_nhpg.data.time.date_spellings import pandas_format, sums_up
from pymc_nhpg.data.time.timeline import is_default, is_text, numbers_rows, swap_day_and_month

LET_TIME_PASS = (
    "to let time pass, add the absent rows, with NaN in y and a value for each predictor"
)
_RECOMPUTE = "Then compute any differences or rolling values again."
_ROWS_FOR_SWAP = 6  # fewer may fall into order by chance
_DAY_FIRST = (
    "Read the file again with the day first, as in `pd.to_datetime(text, dayfirst=True)`, or pass "
    "the dates as the text that it holds."
)


def check_order(rows: AlignedRows) -> Clock:
    """Return what tells the rows' time, having checked that it runs forward in each sequence.

    That is the index if it holds dates, and otherwise a column of dates if X has one.
    """
    index = index_clock(rows)
    _check_readable(index, as_index=True)
    dated = index.time is not None and index.time.dtype.kind not in "iuf"
    column = None
    if not dated and index.dates is None:
        column = column_clock(index, rows.X, rows.group_columns)
    if column is not None:
        # A column of parsed dates may be all the index that a table has, as in Polars.
        parsed = len(column.columns) == 1 and column.index.dtype.kind == "M"
        as_index = parsed and is_default(rows.index)
        _check_readable(column, as_index=as_index)
        _check_column(column, rows.X.columns, as_index=as_index)
    _refuse_repeats(index)
    if column is not None and column.runs_forward:
        # Sorting a table by its dates leaves its row numbers in any order.
        _notice_swapped_months(column)
        return column
    if (index.steps < 0).any():
        message = _disorder(index)
        if index.time is not None and index.time.hasnans and (index.steps > 0).any():
            warn(message)
        else:
            raise ValueError(message)
    _notice_swapped_months(index)
    return index


def notice_skips(clock: Clock, kept: Sequence[slice]) -> None:
    """Warn of dates that are absent from the calendar of the `kept` stretches of rows."""
    if (dates := clock.dates) is None:
        return
    if after := [s.start + row for s in kept for row in skips(dates[s])]:
        row = after[0]
        warn(
            f"{clock.name} skips dates in {count(len(after), 'place')}, first between "
            f"{show(clock.index[row - 1])} and {show(clock.index[row])}{clock.in_group(row)}. Rows "
            f"are taken as consecutive; {LET_TIME_PASS}, or make each stretch a sequence of its "
            "own with groups=."
        )


def _notice_swapped_months(clock: Clock) -> None:
    if (dates := clock.dates) is not None and are_swapped_months(dates.unique().sort_values()):
        warn(_swapped(clock, f"has only the first days of {dates[0]:%B} in each year"))


def _swapped(clock: Clock, fault: str) -> str:
    dates: Any = clock.dates
    row = int(np.argmax((dates.day != dates.month) & (dates.day <= 12)))
    return (
        f"{_name(clock, row)} {fault}. Day and month seem swapped: pandas reads "
        f"{dates[row]:%m/%d/%Y} as {dates[row].day} {dates[row]:%B} by default. {_DAY_FIRST}"
    )


def _name(clock: Clock, row: int) -> str:
    if clock.groups is None or clock.columns:
        return clock.name + clock.in_group(row)
    return f"{clock.name} of group {show(clock.groups[row])}"


def _check_readable(clock: Clock, *, as_index: bool) -> None:
    """Refuse rows such as a spreadsheet's "Total", which have no time and are no observations."""
    labels, missing = clock.index, clock.index.isna()
    if clock.time is not None:
        unread = np.flatnonzero(clock.time.isna() & ~missing)
    else:
        unread = np.array([len(labels) - 1] if sums_up(labels[-1:]).any() else [], dtype=int)
    wordy = np.array([not re.search(r"\d", str(label)) for label in labels[unread]], dtype=bool)
    if clock.columns and clock.time is not None:
        # Within a column, a word such as "unknown" may stand for the date of a real row.
        dated = np.flatnonzero(clock.time.notna())
        wordy &= (unread < dated[0]) | (unread > dated[-1])
    foreign = unread[wordy | sums_up(labels[unread])]
    if len(foreign):
        strays = labels[foreign].unique().tolist()
        holder = f"table[{clock.columns[0]!r}]" if clock.columns else "table.index"
        remedy = f"table[~{holder}.isin({strays[:8]!r})]"
        # Time starts again where a file has a second table below the first, of years say.
        again = clock.pairs[1, clock.steps < 0]
        if clock.groups is None and 0 < len(again) < 3 and foreign[0] < again[0] < foreign[0] + 5:
            remedy = f"table.head({clock.pairs[0, clock.steps < 0][0] + 1})"
        raise ValueError(
            f"{_name(clock, foreign[0])} holds {listing(strays)} at position {foreign[0]}, "
            "which tells no time. A total or a note is no observation: drop such rows from the "
            f"table that holds y and X, with `table = {remedy}`."
        )
    if missing.any():
        row = int(np.argmax(missing))
        message = (
            f"{_name(clock, row)} has a missing label at position {row}. "
            "Give that row its date, or drop it if it is blank or a total."
        )
        # Only at the foot of a table is a column's blank likely to mark a row that is no data.
        if as_index or (missing[-1] and clock.exact):
            raise ValueError(message)
        warn(message)
    # Many such labels are a spelling that is not known here, and a few are slips.
    if 0 < len(unread) < 0.1 * len(labels):
        warn(
            f"{_name(clock, unread[0])} holds {listing(labels[unread])} at position "
            f"{unread[0]}, which cannot be read as the other dates are. Such rows are taken where "
            "they stand; correct the label, or drop the row if it is no observation."
        )


def _check_column(clock: Clock, columns: pd.Index, *, as_index: bool) -> None:
    """Check a column as an index is checked, but let rows share a month or a day."""
    back, forward = (clock.steps < 0).any(), (clock.steps > 0).any()
    if back and not forward:
        raise ValueError(_disorder(clock))
    if as_index or (back and clock.exact):
        _refuse_repeats(clock)
    if back and not len(clock.repeats):
        raise ValueError(_disorder(clock))
    by_hour = any(re.match("(?i)h(ou)?r|time", str(c)) for c in columns if c not in clock.columns)
    if back:
        earlier, later = clock.pairs[:, np.argmax(clock.steps < 0)]
        warn(
            f"{_name(clock, later)} goes back from {show(clock.index[earlier])} to "
            f"{show(clock.index[later])} at position {later}, and rows are taken in the order "
            "given. If they are several sequences, pass groups=; if they are one, sort it by time."
        )
    elif len(clock.repeats) and clock.exact and not by_hour:
        warn(_repetition(clock))


def _refuse_repeats(clock: Clock) -> None:
    if len(clock.repeats):
        raise ValueError(_repetition(clock))


def _repetition(clock: Clock) -> str:
    row = int(clock.repeats[0])
    fault = f"{_name(clock, row)} has repeated labels: {show(clock.index[row])}"
    if _clocks_went_back(clock):
        return (
            f"{fault} comes twice, as when the clocks go back, so both rows are real. Give the "
            "dates their own time zone, as in "
            "`pd.DatetimeIndex(dates).tz_localize('Europe/Berlin', ambiguous='infer')`."
        )
    if not clock.columns and numbers_rows(clock.index):
        return (
            f"{fault} is a duplicate. If the rows are several sequences, pass groups=. If they are "
            "one that was joined from parts, number them afresh with reset_index(drop=True)."
        )
    return (
        f"{fault} is a duplicate. Keep one row for each time, "
        "or pass groups= if the rows are several sequences."
    )


def _clocks_went_back(clock: Clock) -> bool:
    """Tell whether all that repeats is a small hour of a weekend in autumn, north or south."""
    time = clock.time
    if not isinstance(time, pd.DatetimeIndex) or time.tz is not None or time.hour.nunique() < 3:
        return False
    again = time[clock.repeats]
    one_hour = again.floor("h").nunique() == again.normalize().nunique()
    season = again.month.isin([2, 3, 4, 9, 10, 11]) & (again.day_of_week >= 3)
    return one_hour and bool((season & again.hour.isin([23, 0, 1, 2, 3])).all())


def _disorder(clock: Clock) -> str:
    earlier, later = clock.pairs[:, np.argmax(clock.steps < 0)]
    own = np.flatnonzero(clock.sequence == clock.sequence[later])
    labels, what = clock.index, _name(clock, later)
    backward = not (clock.steps[np.isin(clock.pairs[1], own)] > 0).any()
    if backward:
        fault = f"runs newest first, from {show(labels[own[0]])} back to {show(labels[own[-1]])}"
    else:
        fault = f"is not in time order: {show(labels[later])} comes after {show(labels[earlier])}"
    parsed = labels.dtype.kind == "M" and len(labels) >= _ROWS_FOR_SWAP
    if parsed and not backward and (dates := clock.dates) is not None:
        # Sorting such dates would shuffle rows that are in order.
        steps = replace(clock, time=swap_day_and_month(dates)).steps
        if (steps > 0).all() or (steps < 0).all():
            return _swapped(clock, fault)
    remedy = _how_to_sort(clock, backward)
    if not clock.columns and numbers_rows(labels):
        return (
            f"{what} {fault}. If these are only row numbers, and the rows are in time order "
            "already, as after sort_values, use `table = table.reset_index(drop=True)`. If they "
            f"tell the time, {remedy}."
        )
    return f"{what} {fault}. Rows must be in time order, oldest first: {remedy}. {_RECOMPUTE}"


def _how_to_sort(clock: Clock, backward: bool) -> str:
    """Return advice that has been checked to work on these very labels."""
    key = _sort_key(clock)
    parse = "" if key == "" else "turn the text into dates, and "
    if clock.groups is not None:
        return f"{parse}sort the table that holds y and X by group and then by time"
    if key is None or len(clock.columns) > 1 or len(clock.repeats):
        if backward:
            renumber = ".reset_index(drop=True)" if clock.columns else ""
            return f"reverse the table that holds y and X, with `table = table[::-1]{renumber}`"
        return f"{parse}sort the table that holds y and X by time"
    if clock.columns:
        arguments = ", ".join(filter(None, [repr(clock.columns[0]), key, "ignore_index=True"]))
        return (
            f"sort the table that holds y and X, in pandas with "
            f"`table = table.sort_values({arguments})`"
        )
    return f"sort the table that holds y and X with `table = table.sort_index({key})`"


def _sort_key(clock: Clock) -> str | None:
    """Return the argument that makes pandas sort the labels by time; None if there is none."""
    labels, time = clock.index, clock.time
    if not is_text(labels):
        return ""
    if time is None or time.hasnans or labels.inferred_type != "string":
        return None
    if labels[time.argsort()].is_monotonic_increasing:
        return ""
    if labels.str.isdigit().all():
        return "key=pd.to_numeric"
    layout = pandas_format(labels, time)
    return layout and f"key=lambda text: pd.to_datetime(text, format={layout!r}, utc=True)"
