"""Finding rows by their labels, however the same time is written."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.timeline import as_time, is_text, read_time


def rows_at(time: Any, label: Any, like: pd.Index | None = None) -> slice | None:
    """Return the stretch of sorted dates or periods that a label covers; None if it is no time.

    As in pandas, "2011" covers a whole year. The stretch may be empty. Text in another spelling is
    read together with the labels `like` it, since one alone may not show whether days come first.
    """
    if label is None or isinstance(label, bool | int | float | np.number | tuple):
        return None
    if isinstance(label, str) and not (label[:4].isdigit() and label[4:5] in ("", "-")):
        label = _read_among(label, like)
    for attempt in (label, _read_among(label, None) if isinstance(label, str) else None):
        if isinstance(attempt, pd.Period) and isinstance(time, pd.DatetimeIndex):
            ends = attempt.start_time, attempt.end_time.floor("us")
            return slice(*time.tz_localize(None).slice_locs(*ends))
        try:
            if attempt is not None and not isinstance(attempt, str | pd.Period | pd.Timedelta):
                attempt = pd.Timestamp(attempt)
                if attempt.tz is None and getattr(time, "tz", None) is not None:
                    attempt = attempt.tz_localize(time.tz)
            if attempt is not None:
                return slice(*time.slice_locs(attempt, attempt))
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _read_among(label: str, like: pd.Index | None) -> Any:
    for others in ([] if like is None else [like.tolist()]) + [[]]:
        time = read_time(pd.Index([*others, label]))
        if isinstance(time, pd.DatetimeIndex | pd.PeriodIndex) and not pd.isna(time[-1]):
            return time[-1]
    return None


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
    text = [label for label in others if isinstance(label, str) and not label[:4].isdigit()]
    # Read as one column, so that all put the day or all put the month first.
    parsed = as_time(pd.Index([*labels, *text] if is_text(labels) else text))
    parsed = as_time(pd.Index(text)) if parsed is None else parsed
    read = {} if parsed is None else dict(zip(text[::-1], parsed[::-1], strict=False))
    absent = []
    for label in others:
        rows = rows_at(time, read.get(label, label))
        if rows is None or rows.start >= rows.stop:
            absent.append(label)
        else:
            chosen[rows] = True
    return chosen, absent
