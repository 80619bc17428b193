"""Which rows lie within periods that a user names, as pairs of labels or as a series of flags."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import show
from pymc_nhpg.data.time.label_matching import rows_at
from pymc_nhpg.data.time.timeline import as_time, is_default

Flags = NDArray[np.bool_]
_FORMS = "a list of pairs, as in [(first, last)], or a Series that is True within the periods"


def in_periods(reference: Any, design: Design) -> Flags:
    """Return whether each modelled row lies within the periods."""
    if isinstance(reference, pd.DataFrame) and reference.shape[1] == 1:
        reference = reference.iloc[:, 0]
    values = np.asarray(reference, dtype=object)
    if not values.size or values.shape[1:] == (2,):
        return _within(values.reshape(-1, 2).tolist(), design)
    known = pd.Series(values).dropna() if values.ndim == 1 else None
    if known is None or not known.isin([0, 1]).all():
        raise ValueError(f"reference must be {_FORMS}.")
    flags = pd.Series(values).eq(1).to_numpy()
    if isinstance(reference, pd.Series) and not is_default(reference.index):
        return _by_label(pd.Series(flags, reference.index), design)
    if flags.size not in (len(design.table.index), len(design.rows)):
        raise ValueError(
            f"reference has {flags.size:,} values without labels, and the fit models "
            f"{len(design.rows):,} rows. Pass {_FORMS}."
        )
    return flags if flags.size == len(design.rows) else flags[design.rows]


def _by_label(flags: pd.Series, design: Design) -> Flags:
    if flags.index.has_duplicates:
        raise ValueError("reference has repeated labels. With groups, index it by (group, time).")
    labels = design.index if flags.index.nlevels > 1 else design.index.get_level_values(-1)
    by_label = flags.to_dict()
    covered = np.array([label in by_label for label in labels])
    result = np.array([by_label.get(label, False) for label in labels])
    time = as_time(flags.index) if flags.index.nlevels == 1 else None
    if time is not None and not covered.all():
        flags = flags.set_axis(time).sort_index()
        time = _as_periods(flags.index)
        edges = np.flatnonzero(np.diff(flags.to_numpy(), prepend=False, append=False))
        covered = _within([(time[0], time[-1])], design)
        result = _within([(time[a], time[b - 1]) for a, b in edges.reshape(-1, 2)], design)
    if not covered.any():
        raise ValueError(
            f"reference has none of the fit's rows, which begin at {show(labels[0])}. Give it an "
            "index like that of y."
        )
    return result


def _as_periods(time: pd.Index) -> pd.Index:
    """Let the date of a month, a quarter or a year stand for all of it."""
    if (
        not isinstance(time, pd.DatetimeIndex)
        or len(time) < 2
        or (time[1:] - time[:-1]).min().days < 28
    ):
        return time
    unit = {1: "M", 3: "Q", 12: "Y"}.get(np.diff(12 * time.year + time.month).min())
    return time.tz_localize(None).to_period(unit) if unit else time


def _within(pairs: list, design: Design) -> Flags:
    """Return whether each row lies between the labels of some pair, both included."""
    written = design.index.get_level_values(-1)
    codes, labels = written.factorize()
    time = as_time(labels)
    if time is not None:  # groups share one calendar
        order = np.argsort(time)
        codes, time = np.argsort(order)[codes], time[order]
    result = np.zeros(len(labels), dtype=bool)
    for pair in pairs:
        first, last = (_stretch(label, time, labels) for label in pair)
        if first.start > last.stop:
            raise ValueError(f"reference: {show(tuple(pair))} ends before it begins. Swap the two.")
        result[first.start : last.stop] = True
    return result[codes]


def _stretch(label: Any, time: pd.Index | None, labels: pd.Index) -> slice:
    if time is None:
        found = slice(at := labels.get_loc(label), at + 1) if label in labels else None
    elif time.dtype.kind in "iuf":
        found = slice(*time.slice_locs(label, label)) if isinstance(label, Real) else None
    else:
        [found] = rows_at(time, [label], labels)
    if found is None:
        raise ValueError(
            f"reference holds {show(label)}, and the fit's rows have labels such as "
            f"{show(labels[0])}. Give both ends of each period in that kind, with a year as text "
            "among dates. A fit has dates only if they were the index of y."
        )
    return found
