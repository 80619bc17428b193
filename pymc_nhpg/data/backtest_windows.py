"""The windows of a backtest: which rows each fit may see, and which it forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, show
from pymc_nhpg.data.tables.table import LabelledRows, Table
from pymc_nhpg.data.tables.time_labels import Clock, index_clock
from pymc_nhpg.data.time.label_matching import rows_at
from pymc_nhpg.data.time.timeline import is_text, numbers_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Window:
    """One fit and the forecasts made from it. Rows are positions in the whole table.

    Attributes
    ----------
    fitted : ndarray
        The rows that the fit sees.
    filtered : ndarray
        The rows that the filter then runs through.
    targets : ndarray
        Those of `filtered` whose forecasts are kept.
    description : str
        Its dates, for messages.
    """

    fitted: NDArray[np.intp]
    filtered: NDArray[np.intp]
    targets: NDArray[np.intp]
    description: str


@dataclass(frozen=True, eq=False)
class Calendar:
    """The times of a backtest, which all groups share.

    Attributes
    ----------
    times : Index
        The distinct times, in order.
    tick : ndarray
        The position among them of each row of the table.
    source : str
        What `start` must be, for messages.
    written : Index
        The labels that the times were read from.
    """

    times: pd.Index
    tick: NDArray[np.intp]
    source: str
    written: pd.Index


def shared_calendar(table: Table, rows: LabelledRows, clock: Clock, start: Any) -> Calendar:
    """Return the calendar of a table that was made from `rows`, whose time `clock` tells."""
    several, index = len(rows.starts) > 1, index_clock(rows)
    stacked = several and rows.index.is_unique and numbers_rows(rows.index)
    unusable = stacked or (several and not index.runs_forward)
    time, source, written = table.time, "a label of the index", table.index
    if clock.columns and clock.time is not None and (unusable or not _is_label(start, rows.index)):
        time, written = clock.time[_given_positions(table, rows)], clock.index
        source = f"a date of column {show(clock.columns[0])}"
    elif stacked:
        given = _given_positions(table, rows)
        time = pd.Index(given - rows.first_rows[given])
        source = "a row number within each group, since the index holds no dates"
    elif unusable:
        raise ValueError(
            "A backtest with groups needs dates or numbers as the index, to tell which rows of "
            "one group come before those of another."
        )
    elif not index.runs_forward:
        time = None
    if time is None:
        return Calendar(table.index, np.arange(len(table.index)), source, written)
    times = time.unique().sort_values()
    return Calendar(times, times.get_indexer(time), source, written)


def _is_label(start: Any, index: pd.Index) -> bool:
    """Tell whether `start` speaks of the index, and not of a column of dates."""
    if index.dtype.kind in "iuf" and isinstance(start, int | float | np.number):
        return bool(index.min() <= start <= index.max())
    return start in index.tolist()


def _given_positions(table: Table, rows: LabelledRows) -> NDArray[np.intp]:
    """Return where each row of a table stood in the `rows` that it was trimmed from."""
    given, kept = rows.sequence_by_group, table.sequence_by_group.items()
    return np.concatenate([np.arange(s.start - s.stop, 0) + given[group].stop for group, s in kept])


def plan_windows(
    design: Design,
    shared: Calendar,
    *,
    start: Any,
    refit_every: int,
    horizon: int,
    length: int | None,
) -> list[Window]:
    """Split the times from `start` on into runs of `refit_every`, each with the rows to fit.

    A fit ends at the origin of its first forecast, `horizon` times earlier, and holds at most
    `length` times.
    """
    table, n_lead = design.table, design.n_lead
    calendar, tick = shared.times, shared.tick
    first = _locate(start, shared)
    # The filter reaches the first target through rows whose own origins lie inside the fit.
    fewest = n_lead + max(1, horizon - 1)
    if first - horizon + 1 < fewest:
        raise ValueError(
            f"start={show(start)} leaves nothing to fit: the data begin at {show(calendar[0])}, "
            f"and at least {count(fewest + horizon - 1, 'row')} must come before start. "
            f"It must be {shared.source}."
        )
    if length is not None and length < fewest:
        raise ValueError(f"window must be at least {fewest}, given ar, lag and horizon.")

    sequence = table.sequence
    modelled = np.isin(np.arange(len(tick)), design.rows)

    def per_sequence(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(sequence[mask], minlength=len(table.starts))[sequence]

    windows = []
    for begin in range(first, len(calendar), refit_every):
        end = min(begin + refit_every, len(calendar))
        origin = begin - horizon
        oldest = 0 if length is None else max(0, origin + 1 - length)
        fitted = (tick >= oldest) & (tick <= origin)
        # A sequence too young to fit enters the forecasts as a new one, from its first row.
        begun = fitted & ~np.isnan(table.by_response).all(axis=1)
        begun = np.cumsum(begun) > (np.cumsum(begun) - begun)[table.first_rows]
        fitted &= per_sequence(fitted & begun) >= fewest
        targets = modelled & (tick >= begin) & (tick < end)
        unseen = (tick > origin) | (per_sequence(fitted) == 0)
        filtered = unseen & (tick < end) & (per_sequence(targets) > 0)
        if targets.any():
            windows.append(
                Window(
                    fitted=np.flatnonzero(fitted),
                    filtered=np.flatnonzero(filtered),
                    targets=np.flatnonzero(targets),
                    description=(
                        f"{show(calendar[begin])} to {show(calendar[end - 1])} (fitted on "
                        f"{show(calendar[oldest])} to {show(calendar[origin])})"
                    ),
                )
            )
    if not windows:
        raise ValueError(f"From start={show(start)} on, every row serves only as a lag.")
    return windows


def _locate(start: Any, calendar: Calendar) -> int:
    """Return the position of the first time that is not before `start`."""
    times, position = calendar.times, None
    number = isinstance(start, int | float | np.number) and not isinstance(start, bool)
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        [rows] = rows_at(times, [start], calendar.written)
        position = None if rows is None else int(rows.start)
    elif times.dtype.kind in "if" and times.is_monotonic_increasing:
        if isinstance(start, str) and start.strip().isdigit() and is_text(calendar.written):
            start, number = int(start), True
        if number and not (times.dtype.kind == "i" and start % 1):
            position = int(times.searchsorted(start))
    elif start in times.tolist():
        position = times.tolist().index(start)
    span = f"{calendar.source}, from {show(times[0])} to {show(times[-1])}"
    if position is None:
        raise ValueError(f"start={start!r} must be {span}.")
    if position >= len(times):
        raise ValueError(f"start={start!r} leaves nothing to forecast: it must be {span}.")
    return position
