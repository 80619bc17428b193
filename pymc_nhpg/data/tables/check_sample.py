"""The third stage: rows in order become a table of floats that the model can use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, show, warn
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, value_for_each_row
from pymc_nhpg.data.tables.categories import Levels, encode
from pymc_nhpg.data.tables.clock import Clock
from pymc_nhpg.data.tables.response_columns import names_of, read_responses
from pymc_nhpg.data.tables.sequence_starts import Start, in_group, usable_rows
from pymc_nhpg.data.tables.table import Table, column_names
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.tables.values import read_numbers
from pymc_nhpg.data.time.calendars import skips
from pymc_nhpg.data.time.timeline import coded_dates

LET_TIME_PASS = (
    "to let time pass, add the absent rows, with NaN in y and a value for each predictor"
)


def check_sample(
    rows: AlignedRows,
    clock: Clock,
    used: Sequence[str],
    *,
    n_lead: int,
    start: Start,
    size: AnySize | None,
    levels: Levels,
    known_states: Any,
) -> tuple[Table, Start | None]:
    """Read y and the `used` columns, and keep the rows that can be fitted or serve as lags.

    Also returns `start`, unless it makes no difference to these rows.
    """
    assert rows.y is not None
    columns = column_names(rows.X.columns)
    y = read_responses(rows.y, rows.place, names_of(rows.y))
    whole = Table(
        y=y,
        **read_columns(rows, columns, columns, used, levels),
        columns=columns,
        column_labels=tuple(rows.X.columns),
        index=rows.index,
        groups=rows.groups,
        starts=rows.starts,
        size=None if size is None else size.read(rows, y),
        size_source=None if size is None else size.source,
        responses=names_of(rows.y),
        known=_read_known(known_states, rows),
    )
    usable = usable_rows(whole, used, n_lead, start)
    for notice in usable.notices:
        warn(notice)
    table = whole if usable.kept == whole.sequences else whole.take(usable.kept)
    _notice_date_codes(table, used)
    notice_skips(whole, clock, usable.kept)
    return table, start if usable.begins_early else None


def read_columns(
    rows: AlignedRows,
    names: Sequence[str],
    layout: Sequence[str],
    wanted: Sequence[str],
    levels: Levels | None,
) -> dict[str, Any]:
    """Return a table's ``X`` and ``levels``.

    The `wanted` columns of X, which go by `names`, come to their places in `layout`.
    """
    values, levels = np.full((len(rows.index), len(layout)), np.nan), dict(levels or {})
    for name, column in rows.columns(wanted, names).items():
        at = layout.index(name)
        if name in levels:
            values[:, at], levels[name] = encode(column, levels[name])
        else:
            source = rows.source(names.index(name))
            values[:, at] = read_numbers(column, rows.place, source, predictor=True)
    return {"X": values, "levels": levels or None}


def _read_known(given: Any, rows: AlignedRows) -> NDArray[np.float64] | None:
    if given is None:
        return None
    remedy = "Give each row a state's number, or NaN; in pandas, use reindex(y.index)."
    series = value_for_each_row("known_states", given, rows, remedy)
    series = series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series
    words = series[series.notna() & pd.to_numeric(series, errors="coerce").isna()]
    if len(words):
        labels = {label: n for n, label in enumerate(series.dropna().unique().tolist()[:8])}
        raise ValueError(
            f"known_states holds {show(words.iloc[0])}, and states go by their numbers, from 0. "
            f"Pass pd.Series(known_states).map({labels}), which leaves NaN where one is unknown."
        )
    known = read_numbers(series, rows.place, "known_states")
    return None if np.isnan(known).all() else known


def check_complete(table: Table, columns: Sequence[str], read: NDArray[np.intp]) -> None:
    """Refuse a missing predictor in any of the rows that are `read`."""
    if not columns or not (gaps := np.isnan(table.select(columns)[read])).any():
        return
    row, at = divmod(int(np.argmax(gaps)), len(columns))
    column = f"X[{table.column_labels[table.columns.index(columns[at])]!r}]"
    # Across groups, a plain ffill would hand one sequence the last value of another.
    within = "" if table.groups is None else ".groupby(groups)"
    raise ValueError(
        f"Column {columns[at]!r} of X is missing (NaN) at {table.place(read[row])}, and in "
        f"{count(int(gaps[:, at].sum()), 'row')} in all. Predictors must be finite: fill the gap "
        f"(in a DataFrame, `{column} = {column}{within}.ffill()` uses no later value"
        f"{within and ', with a label for each row in groups'}), or leave the column out."
    )


def notice_skips(table: Table, clock: Clock, kept: Sequence[slice]) -> None:
    """Warn of dates that are absent from the calendar of the `kept` stretches of rows."""
    if (dates := clock.dates) is None:
        return
    if after := [s.start + row for s in kept for row in skips(dates[s])]:
        what = f"Column {show(clock.columns[0])} of X" if clock.columns else "The index"
        group = in_group(table, after[0])
        warn(
            f"{what} skips dates in {count(len(after), 'place')}, first between "
            f"{show(clock.labels[after[0] - 1])} and {show(clock.labels[after[0]])}{group}. Rows "
            f"are taken as consecutive; {LET_TIME_PASS}, or make each stretch a sequence of its "
            "own with groups=."
        )


def _notice_date_codes(table: Table, used: Sequence[str]) -> None:
    for name in used:
        values = table.X[:1000, table.columns.index(name)]
        values = np.unique(values[~np.isnan(values)])
        whole = len(values) > 12 and (np.abs(values) < 1e8).all() and not (values % 1).any()
        if whole and coded_dates(pd.Index(values.astype(np.int64))) is not None:
            warn(
                f"Column {name!r} of X looks like dates written as numbers ({values[0]:.0f}, ...), "
                "and is offered as a predictor. Name the predictors in mean= and transition=, or "
                "make it the index of both y and X with set_index."
            )
