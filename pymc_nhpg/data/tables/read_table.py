"""The third stage: rows in order become a table of floats that the model can use."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing, show, warn
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, check_describes_rows
from pymc_nhpg.data.tables.categories import Levels, encode
from pymc_nhpg.data.tables.containers import (
    as_frame,
    is_named,
    only_column,
    sequence_lengths,
    stack,
)
from pymc_nhpg.data.tables.numeric_columns import read_numbers
from pymc_nhpg.data.tables.response_columns import read_responses
from pymc_nhpg.data.tables.row_order import notice_skips
from pymc_nhpg.data.tables.sequence_starts import Start, usable_rows
from pymc_nhpg.data.tables.table import Table, column_names
from pymc_nhpg.data.tables.time_labels import Clock
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.time.date_codes import coded_dates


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
    offsets: dict[str, NDArray[np.float64]] | None,
    like: Table | None = None,
    at_first: Sequence[str] = (),
) -> tuple[Table, Start | None]:
    """Read y and the `used` columns, and keep the rows that can be fitted or serve as lags.

    Also returns `start`, unless it makes no difference to these rows.
    `like` is as for `read_table`. Of the columns `at_first`, only each sequence's first row counts.
    """
    whole = read_table(
        rows, [*dict.fromkeys([*used, *at_first])], levels, (like or rows).responses, like
    )
    if size is not None:
        whole = replace(whole, size=size.read(rows, whole.y), size_source=size.source)
    whole = replace(whole, **read_known(known_states, rows), offsets=offsets)
    usable = usable_rows(whole, used, n_lead, start)
    for notice in usable.notices:
        warn(notice)
    table = whole if usable.kept == whole.sequences else whole.take(usable.kept)
    _notice_date_codes(table, () if like else used)
    notice_skips(clock, usable.kept)
    return table, start if usable.begins_early else None


def read_table(
    rows: AlignedRows,
    wanted: Sequence[str],
    levels: Levels | None,
    responses: tuple[str, ...] | None,
    like: Table | None = None,
) -> Table:
    """Read y, which is NaN if there is none, and the `wanted` columns of X.

    The columns are laid out as in the table that the rows are `like`, by default as in X.
    """
    n_rows = len(rows.index)
    if rows.y is None:
        y = np.full((n_rows, len(responses)) if responses else n_rows, np.nan)
    else:
        y = read_responses(rows.y, rows.place, responses)
    layout = column_names(rows.X.columns) if like is None else like.columns
    names = _match_columns(rows.X, layout, wanted) if wanted else ()
    X, levels = np.full((n_rows, len(layout)), np.nan), dict(levels or {})
    for name, column in rows.columns(wanted, names).items():
        at = layout.index(name)
        if name in levels:
            X[:, at], levels[name] = encode(column, levels[name])
        else:
            source = rows.source(names.index(name))
            column = column if is_named(rows.X) else column.rename(name)
            X[:, at] = read_numbers(column, rows.place, source, predictor=True)
    return Table(
        index=rows.index,
        groups=rows.groups,
        starts=rows.starts,
        y=y,
        X=X,
        columns=layout,
        column_labels=tuple(rows.X.columns) if like is None else like.column_labels,
        responses=responses,
        levels=levels or None,
        categories=rows.categories if like is None else like.categories,
    )


def _match_columns(X: pd.DataFrame, layout: Sequence[str], wanted: Sequence[str]) -> Sequence[str]:
    """Return the name of each column of X. Those without one go by their places in `layout`."""
    names = column_names(X.columns) if is_named(X) else layout
    if len(names) != X.shape[1]:
        raise ValueError(
            f"The new X has {count(X.shape[1], 'unnamed column')}, and the fitted X had "
            f"{len(layout)}: {listing(layout)}. Give them all in that order, "
            "or pass a DataFrame with their names."
        )
    if absent := [name for name in wanted if name not in names]:
        raise ValueError(
            f"The new X is missing column {listing(absent)}, which the model uses. "
            f"Columns are matched by name, and it has {listing(names) or 'none'}."
        )
    return names


def read_known(given: Any, rows: AlignedRows) -> dict[str, Any]:
    """Return the fields ``known`` and ``possible`` of a table."""
    if given is None:
        return {}
    is_stacked = sum(sequence_lengths(given) or ()) == len(rows.index)
    frame = (stack if is_stacked else as_frame)("known_states", given)
    if frame.shape[1] > 1:
        remedy = "A table needs a row for each of y's, and a column for each state."
        check_describes_rows("known_states", given, frame.index, rows, remedy)
        return _read_possible(frame, rows)
    remedy = "Give each row a state's number, or NaN; in pandas, use reindex(y.index)."
    check_describes_rows("known_states", given, frame.index, rows, remedy)
    series = only_column("known_states", frame)
    series = series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series
    words = series[series.notna() & pd.to_numeric(series, errors="coerce").isna()]
    if len(words):
        labels = {label: n for n, label in enumerate(series.dropna().unique().tolist()[:8])}
        raise ValueError(
            f"known_states holds {show(words.iloc[0])}, and states go by their numbers, from 0. "
            f"Pass pd.Series(known_states).map({labels}), which leaves NaN where one is unknown."
        )
    known = read_numbers(series, rows.place, "known_states")
    return {} if np.isnan(known).all() else {"known": known}


def _read_possible(frame: pd.DataFrame, rows: AlignedRows) -> dict[str, Any]:
    names, states = list(map(str, frame.columns)), list(map(str, range(frame.shape[1])))
    if sorted(names) == sorted(states):
        frame = frame.iloc[:, [names.index(state) for state in states]]
    values = np.array([read_numbers(own, rows.place, "known_states") for _, own in frame.items()]).T
    for row in np.flatnonzero(~np.isin(values, (0, 1)).all(axis=1) | ~values.any(axis=1))[:1]:
        raise ValueError(
            f"known_states is {values[row].tolist()} at {rows.place(row)}. A table holds True for "
            "each state that a row may be in, and False for the others. Where nothing is known, "
            "make the whole row True."
        )
    possible, counts = np.ascontiguousarray(values == 1), values.sum(axis=1)
    known = np.where(counts == 1, possible.argmax(axis=1), np.nan)
    return {"possible": possible} | ({"known": known} if (counts == 1).any() else {})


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
