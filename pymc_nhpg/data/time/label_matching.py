"""Finding rows by their labels, however the same time is written."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.time.timeline import as_time, is_text

_ISO = r"\d{4}($|-\d\d($|-\d\d))"


def rows_at(time: Any, wanted: list, written: pd.Index) -> list[slice | None]:
    """Return the stretch of sorted dates or periods that each label covers; None if it is no time.

    As in pandas, "2011" covers a whole year. A stretch may be empty. `written` are the labels that
    `time` was read from.
    """
    return [_stretch(time, label) for label in _read_labels(wanted, written)]


def _stretch(time: Any, label: Any) -> slice | None:
    if label is None or isinstance(label, bool | int | float | np.number | tuple):
        return None
    first = last = label
    try:
        if isinstance(label, pd.Period):
            first, last = label.start_time, label.end_time.floor("s")
        elif isinstance(label, datetime.date | np.datetime64):
            first = last = pd.Timestamp(label)
        if isinstance(first, pd.Timestamp) and first.tz is None:
            first, last = (end.tz_localize(getattr(time, "tz", None)) for end in (first, last))
        return slice(*time.slice_locs(first, last))
    except (KeyError, TypeError, ValueError):
        return None


def _read_labels(labels: list, like: pd.Index) -> list:
    """Return labels with their text read as dates or periods, unless pandas surely reads it right.

    They are read as one column, after the text that they are `like`, since a few labels may not
    show whether the day or the month comes first.
    """
    text = [label for label in labels if isinstance(label, str) and not re.match(_ISO, label)]
    for known in (like.tolist() if is_text(like) else [], []):
        time = as_time(pd.Index([*known, *text])) if text else None
        if isinstance(time, pd.DatetimeIndex | pd.PeriodIndex):
            read = dict(zip(text, time[len(known) :], strict=True))
            return [read.get(label, label) for label in labels]
    return labels


def choose_rows(argument: str, labels: pd.Index, wanted: Any) -> NDArray[np.bool_]:
    """Return which of a model's rows the `wanted` labels name. Each must name at least one.

    With groups, a label is (group, time), or a group for all its rows.
    """
    grouped = isinstance(labels, pd.MultiIndex)
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if not wanted or any(isinstance(label, bool | np.bool_) for label in wanted):
        raise ValueError(f"{argument} must hold labels of rows, such as y.index[mask].")
    if not grouped:
        chosen, absent = _choose_in_sequence(labels, wanted)
    else:
        chosen, absent = np.zeros(len(labels), dtype=bool), []
        groups, times = labels.get_level_values(0), labels.get_level_values(1)
        codes, known = groups.factorize()
        code_of = {group: code for code, group in enumerate(known)}
        by_group: dict[Any, list] = {}
        for label in wanted:
            if label in code_of:
                chosen |= codes == code_of[label]
            elif isinstance(label, tuple) and len(label) > 1:
                by_group.setdefault(label[0] if len(label) == 2 else label[:-1], []).append(label)
            else:
                absent.append(label)
        for group, own in by_group.items():
            rows = np.flatnonzero(codes == code_of.get(group, -1))
            found, lacking = _choose_in_sequence(times[rows], [label[-1] for label in own])
            chosen[rows[found]] = True
            absent += [(group, time) for time in lacking]
    if absent:
        raise ValueError(f"{argument} holds {listing(absent)}, which this model does not fit.")
    return chosen


def _choose_in_sequence(labels: pd.Index, wanted: list) -> tuple[NDArray[np.bool_], list]:
    position = {label: row for row, label in enumerate(labels)}
    chosen = np.zeros(len(labels), dtype=bool)
    chosen[[position[label] for label in wanted if label in position]] = True
    others = [label for label in wanted if label not in position]
    time = as_time(labels) if others else None
    if not isinstance(time, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return chosen, others
    absent = []
    for label, rows in zip(others, rows_at(time, others, labels), strict=True):
        if rows is None or rows.start >= rows.stop:
            absent.append(label)
        else:
            chosen[rows] = True
    return chosen, absent
