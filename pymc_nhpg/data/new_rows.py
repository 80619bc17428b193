"""Rows that follow a fitted sample: matched to its columns, its groups and its calendar."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, listing, place, show, warn
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, align_rows
from pymc_nhpg.data.tables.categorical_responses import with_level_columns
from pymc_nhpg.data.tables.containers import as_frame, is_named
from pymc_nhpg.data.tables.groups import split_rows, with_keys
from pymc_nhpg.data.tables.numeric_columns import read_numbers
from pymc_nhpg.data.tables.read_table import check_complete, check_sample, read_known, read_table
from pymc_nhpg.data.tables.row_order import LET_TIME_PASS, check_order, notice_skips
from pymc_nhpg.data.tables.sequence_starts import Start, choose_start
from pymc_nhpg.data.tables.table import Table, column_names
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.terms.time_in_state import TIME_IN_STATE
from pymc_nhpg.data.time.calendars import continue_index, leaves_gap
from pymc_nhpg.data.time.timeline import as_time, is_default, is_text


def read_new_rows(
    design: Design,
    y: Any,
    X: Any,
    *,
    groups: Any = None,
    needed: Sequence[str],
    size: AnySize | None = None,
    offsets_of: Callable[[AlignedRows], dict[str, NDArray[np.float64]] | None] = lambda rows: None,
    known_states: Any = None,
) -> Table:
    """Check rows that follow the sample, and lay them out as the sample's table is.

    Parameters
    ----------
    design : Design
    y : array-like or None
        None makes the rows a scenario, whose y is all NaN.
    X : table or None
    groups : array-like or label, optional
        The group of each row, or one label for all. A group that the sample lacks is a new
        sequence, whose first `design.n_lead` rows can serve only as lags.
    needed : sequence of str
        The columns to read; the others hold NaN. Whether a missing value among them matters
        shows only once the rows are joined to the sample.
    size : Size, optional
        The trials or the exposure of these rows.
    offsets_of : callable
        Reads their offsets.
    known_states : array-like, optional

    Returns
    -------
    Table
        Rows without labels of their own get those that continue the sample.
    """
    sample = design.table
    if X is None and (needed or y is None):
        raise ValueError(
            f"X is needed for the new rows: the model uses {listing(needed)}."
            if needed
            else "There are no new rows: y and X are both None."
        )
    rows = align_rows(y, _one_row_if_flat(design, X))
    if not len(rows.index):
        raise ValueError("X is empty.")
    rows = _with_groupings(design, _split_as_sample(sample, rows, groups))
    clock, rows = check_order(rows), with_level_columns(rows, sample.categories)
    known = sample.sequence_by_group
    fresh = [own.start for group, own in rows.sequence_by_group.items() if group not in known]
    at_first = design.initial_columns if fresh and y is not None else ()
    restated = (column for column in design.traits if column in given_columns(design, rows.X))
    wanted = [*dict.fromkeys([*needed, *at_first, *restated])]
    table = read_table(rows, wanted, sample.levels, sample.responses, like=sample)
    check_complete(table, at_first, np.array(fresh, np.intp))
    sizes = None if size is None else size.read(rows)
    notice_skips(clock, table.sequences)
    if rows.labelled:
        _refuse_same_rows(sample, table)
    index = _follow_sample(sample, table, scenario=y is None)
    table = replace(table, index=index, size=sizes, offsets=offsets_of(rows))
    return _without_idle_groups(design, replace(table, **read_known(known_states, rows)))


def read_other_rows(
    design: Design,
    y: Any,
    X: Any,
    *,
    groups: Any,
    size: AnySize | None,
    offsets_of: Callable[[AlignedRows], dict[str, NDArray[np.float64]] | None],
    known_states: Any,
    start_is_fixed: bool,
) -> tuple[Table, Start | None]:
    """Read sequences that start afresh, as the sample was read, and in its layout."""
    sample, used = design.table, design.used_columns
    if X is None and used:
        raise ValueError(f"X is needed for the new rows: the model uses {listing(used)}.")
    rows = align_rows(y, X)
    rows = split_rows(rows, _group_keys(sample, rows) if groups is None else groups)
    rows = _with_groupings(design, rows)
    return check_sample(
        with_level_columns(rows, sample.categories),
        check_order(rows),
        used,
        n_lead=design.n_lead,
        start=choose_start(start_is_fixed, design.ar_form),
        size=size,
        levels=sample.levels or {},
        known_states=known_states,
        offsets=offsets_of(rows),
        like=sample,
        at_first=design.initial_columns,
    )


def given_columns(design: Design, X: pd.DataFrame) -> tuple[str, ...]:
    """Return the names of a new table's columns, which go by their places if it has all."""
    columns = design.table.columns
    return columns if not is_named(X) and X.shape[1] == len(columns) else column_names(X.columns)


def _with_groupings(design: Design, rows: AlignedRows) -> AlignedRows:
    if rows.groups is not None and rows.groups.name is None and design.table.groups is not None:
        named = replace(rows, groups=rows.groups.rename(design.table.groups.name))
    else:
        named = rows
    lacking = [c for c in design.groupings if c not in given_columns(design, rows.X)]
    return replace(rows, X=with_keys(named, lacking).X) if lacking else rows


def _group_keys(sample: Table, rows: AlignedRows) -> list[Any] | None:
    """Return the columns or levels that gave the sample's groups, if these rows have them too."""
    name = None if sample.groups is None else sample.groups.name
    keys = list(name) if isinstance(name, tuple) else [name]
    present = [*rows.index.names, *rows.X.columns]
    return keys if all(isinstance(key, str) and key in present for key in keys) else None


def needed_predictors(design: Design, X: Any, equation: str) -> tuple[str, ...]:
    """Return the columns that an equation reads of X. Without its levels, an effect is 0."""
    terms, given = design.terms[equation], as_frame("X", _one_row_if_flat(design, X))
    kept = [own for own in terms.effects if {*own.by} <= {*given_columns(design, given)}]
    return design.sources([*terms.of_X, *(name for own in kept for name in (own.name, *own.by))])


def read_predictors(design: Design, X: Any, *, needed: Sequence[str]) -> Table:
    """Read predictor values that belong to no time, such as a grid, in the sample's layout."""
    sample = design.table
    frame = as_frame("X", _one_row_if_flat(design, X))
    rows = AlignedRows(index=frame.index, X=frame)
    table = read_table(rows, needed, sample.levels, sample.responses, like=sample)
    check_complete(table, needed, np.arange(len(frame)))
    return table


def read_lag_terms(design: Design, X: Any, equation: str, with_age: bool) -> NDArray[np.float64]:
    """Read from such values an equation's past terms, (columns, rows), by their labels.

    ``time_in_state`` is given in rows. Unless it is read ``with_age``, it stands at 1.
    """
    frame, labels = as_frame("X", _one_row_if_flat(design, X)), design.terms[equation].past_labels
    values = np.full((len(labels), len(frame)), np.nan)
    for n, label in enumerate(labels):
        if label == TIME_IN_STATE and not with_age:
            values[n] = 0.0
        elif label in frame:
            values[n] = read_numbers(frame[label], lambda t: place(t, frame.index), f"X[{label!r}]")
        if np.isnan(values[n]).any():
            what = "the own lag" if label in design.terms[equation].lags.labels else "the term"
            raise ValueError(
                f"The {equation} equation has {what} {label!r}. Give X a column of that name, "
                "with a value in every row."
            )
        if label == TIME_IN_STATE and with_age:
            if values[n].min() < 1:
                raise ValueError(f"X[{label!r}] holds {values[n].min():g}. Count the rows from 1.")
            values[n] = np.log(values[n].clip(max=design.max_duration))
    return values


def _one_row_if_flat(design: Design, X: Any) -> Any:
    """Read `X.iloc[-1]`, `X.mean()` or a flat array of all columns as one row."""
    sample, labels = design.table, list(design.predictors.values())
    if isinstance(X, pd.Series):
        across = X.name not in labels and X.index.isin(labels).all()
        if across and (len(sample.columns) > 1 or not is_default(X.index)):
            return X.to_frame().T.reset_index(drop=True) if X.name is None else X.to_frame().T
    elif isinstance(X, list | tuple | np.ndarray) and len(X) == len(sample.columns) > 1:
        return [X] if all(np.isscalar(value) for value in X) else X
    return X


def _split_as_sample(sample: Table, rows: AlignedRows, groups: Any) -> AlignedRows:
    """Give the new rows their groups, by default from where the sample took its own."""
    n_listed = len(rows.listed or ())
    if sample.groups is None:
        if groups is not None or n_listed > 1:
            given = "The new rows are several sequences" if groups is None else "groups was given"
            raise ValueError(f"{given}, but the model was fitted without groups.")
        return split_rows(replace(rows, listed=None), None)
    name, known = sample.groups.name, list(sample.sequence_by_group)
    present = [*rows.index.names, *rows.X.columns]
    if groups is None and (keys := _group_keys(sample, rows)):
        groups = keys
    elif groups is None and len(known) == 1 and n_listed <= 1:
        groups = known[0]
    if groups is None:
        # Sequences in a list go by their positions, which must then be the sample's labels.
        numbered = name is None and sample.groups.dtype.kind == "i" and min(known) >= 0
        if not (numbered and n_listed == max(known) + 1):
            raise ValueError(
                "The model was fitted with groups, so the new rows need groups= too: a label for "
                f"each row or sequence, or one for all. The sample has {listing(known)}."
            )
    elif isinstance(groups, str) and groups in present:
        groups = [groups]
    elif is_one_group(groups, known):
        groups = pd.Index([groups] * len(rows.index), name=name, tupleize_cols=False)
    split = split_rows(rows, groups)
    return _numbered_by_position(split, known) if split.counted else split


def is_one_group(groups: Any, known: list[Any]) -> bool:
    """Tell one label from a list of them. A tuple may be either."""
    return not pd.api.types.is_list_like(groups) or (isinstance(groups, tuple) and groups in known)


def _numbered_by_position(rows: AlignedRows, known: list[Any]) -> AlignedRows:
    """Lengths name no group. They continue the sample's only if there is one for each of those."""
    assert rows.groups is not None
    numbers = [group for group in known if isinstance(group, int | np.integer)]
    if not rows.groups.isin(known).any():
        return rows
    if len(rows.starts) != max(numbers, default=-1) + 1:
        return replace(rows, groups=rows.groups + (max(numbers, default=len(known)) + 1))
    warn(
        f"groups gives {count(len(rows.starts), 'length')}, one for each sequence of the sample, "
        "and so these rows are taken to continue those. Give each row a label instead: that of its "
        "group, or a new one for a sequence that starts afresh."
    )
    return rows


def _follow_sample(sample: Table, new: Table, *, scenario: bool) -> pd.Index:
    """Return the labels of the new rows, having checked that each sequence follows its past."""
    past_of = sample.sequence_by_group
    unlabelled = is_default(new.index)
    parts = []
    for group, rows in new.sequence_by_group.items():
        index = new.index[rows]
        if group not in past_of:
            if scenario:
                raise ValueError(
                    f"The sample has no group {show(group)}, so there is no end to forecast from. "
                    f"Its groups are {listing(past_of)}."
                )
            if unlabelled:
                # Keeps the labels of all groups of one kind.
                index = continue_index(sample.history(sample.sequences[-1]), len(index))
        elif unlabelled:
            _notice_repeat(sample.by_response[past_of[group], 0], new.by_response[rows, 0])
            index = continue_index(sample.history(past_of[group]), len(index))
        else:
            _check_follows(sample, past_of[group], index)
        parts.append(index)
    if not unlabelled:
        return new.index
    return parts[0].append(parts[1:]) if len(parts) > 1 else parts[0]


def _without_idle_groups(design: Design, new: Table) -> Table:
    """Announce the groups that the sample lacks, and drop those whose rows are all mere lags."""
    known, own = design.table.sequence_by_group, new.sequence_by_group
    fresh = [group for group in own if group not in known]
    idle = [group for group in fresh if own[group].stop - own[group].start <= design.n_lead]
    problem = (
        f"The sample has no group {listing(idle)}, and a new sequence needs more than "
        f"{count(design.n_lead, 'row')}, which serve only as lags."
    )
    if len(idle) == len(own):
        raise ValueError(f"{problem} Its groups are {listing(known)}.")
    if begun := [group for group in fresh if group not in idle]:
        warn(
            f"The sample has no group {listing(begun)}. Each such group starts as a new sequence, "
            "from the initial state probabilities."
        )
    if not idle:
        return new
    warn(f"{problem} Each such group is left out.")
    return new.take([rows for group, rows in own.items() if group not in idle])


def _kind(time: Any) -> str:
    if time is None:
        return "plain labels"
    if isinstance(time, pd.DatetimeIndex):
        return "dates without a time zone" if time.tz is None else "dates with a time zone"
    if isinstance(time, pd.PeriodIndex):
        return f"periods of frequency {time.freqstr}"
    return "durations" if isinstance(time, pd.TimedeltaIndex) else "numbers"


def _check_follows(sample: Table, rows: slice, index: pd.Index) -> None:
    past, end = sample.index[rows], sample.place(rows.stop - 1)
    before: Any = None if sample.time is None else sample.history(rows)
    after: Any = as_time(index)
    # Whether day or month comes first, or the century, may show only in the two together.
    if is_text(past) and is_text(index) and (both := as_time(past.append(index))) is not None:
        before, after = both[: len(past)], both[len(past) :]
    if _kind(before) != _kind(after):
        if is_default(past):
            return
        raise ValueError(
            f"The index of the new rows holds {_kind(after)}, and that of the sample "
            f"{_kind(before)}. Give both the same kind of index, or pass plain arrays."
        )
    # The row numbers of a table that was sorted by its dates tell no time.
    timed = before is not None and all(time.is_monotonic_increasing for time in (before, after))
    if after[0] <= before[-1] if timed else index.isin(past).any():
        raise ValueError(
            f"The new rows overlap the sample or come before it: they begin at {show(index[0])}, "
            f"and the sample ends at {end}. Pass only the rows that follow the sample."
        )
    if timed and leaves_gap(before, after):
        warn(
            f"The new rows skip dates, leaving a gap: the sample ends at {end}, and they begin at "
            f"{show(index[0])}, not {show(continue_index(before, 1)[0])}. They are taken to follow "
            f"it directly; {LET_TIME_PASS}."
        )


def _refuse_same_rows(sample: Table, new: Table) -> None:
    """Tell the sample's own row numbers from those of new rows whose index was reset."""
    if not is_default(new.index) or sample.index.dtype.kind != "i" or not sample.index.is_unique:
        return
    positions = sample.index.get_indexer(new.index)
    old, again = sample.y[positions[positions >= 0]], new.y[positions >= 0]
    if len(np.unique(old)) > 2 and np.array_equal(old, again, equal_nan=True):
        raise ValueError(
            f"The new rows overlap the sample: {count(len(old), 'row')} have its labels and its "
            "values. Pass only the rows that follow the sample."
        )


def _notice_repeat(past: NDArray[np.float64], new: NDArray[np.float64]) -> None:
    """Without labels, only the values can show that new rows overlap the sample."""
    for start in np.flatnonzero(past == new[0])[:100]:
        shared = past[start : start + len(new)]
        distinct = len(np.unique(shared))
        if distinct >= 4 and np.array_equal(shared, new[: len(shared)], equal_nan=True):
            warn(
                f"The new rows seem to overlap the sample: the first {len(shared):,} values of y "
                f"repeat it from position {start}. Pass only the rows that follow the sample."
            )
            return
