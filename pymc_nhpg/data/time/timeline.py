"""Row labels as points in time."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.time.date_codes import coded_dates
from pymc_nhpg.data.time.date_spellings import parse_time

_TEMPORAL = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_COUNTERS = ("none", "", "index", "row", "id", "unnamed: 0")


def is_default(index: pd.Index) -> bool:
    """Tell whether an index only counts its rows from zero, as when nobody chose one."""
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def is_text(labels: pd.Index) -> bool:
    """Tell whether labels are text, or hold some."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories
    return labels.dtype.kind in "OU" and any(isinstance(label, str) for label in labels)


def read_time(index: pd.Index) -> pd.Index | None:
    """Return labels as dates, periods, durations or numbers; None if they tell no time.

    Where most tell the time and a few do not, those few are missing in the result.
    """
    if isinstance(index, (*_TEMPORAL, pd.RangeIndex)):
        return index
    if isinstance(index, pd.MultiIndex) or not len(index):
        return None
    if not (isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"):
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if isinstance(index, _TEMPORAL):
        return index
    if index.dtype.kind in "iuf":
        return index.astype(np.float64 if index.dtype.kind == "f" else np.int64)
    known = index.dropna()
    if known.inferred_type == "date":
        return pd.to_datetime(index)
    if any(isinstance(label, str | datetime.datetime) for label in known):
        # Text, and dates with a "Total" below them or with several offsets from UTC.
        return parse_time(pd.Index([str(label) for label in index], name=index.name))
    return None


def as_time(index: pd.Index) -> pd.Index | None:
    """Return labels as dates, periods, durations or numbers; None unless all tell the time."""
    time = read_time(index)
    return None if time is None or time.hasnans else time


def as_dates(time: pd.Index | None) -> pd.DatetimeIndex | None:
    """Return dates, periods or coded dates as dates; None for any other time."""
    if time is None or isinstance(time, pd.DatetimeIndex):
        return time
    return time.to_timestamp() if isinstance(time, pd.PeriodIndex) else coded_dates(time)


def swap_day_and_month(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the dates as they are if read the other way round, where they can be."""
    wall = dates.tz_localize(None)
    months = np.asarray(12 * (wall.year - 1970) + np.minimum(wall.day, 12) - 1).astype("M8[M]")
    days = pd.DatetimeIndex((months + np.asarray(wall.month - 1).astype("m8[D]")).astype("M8[s]"))
    return (days + (wall - wall.normalize())).where(wall.day <= 12, wall)


def numbers_rows(index: pd.Index) -> bool:
    """Tell whether labels seem to be the row numbers of some table, and not years or dates."""
    if index.dtype.kind not in "iu" or str(index.name).lower() not in _COUNTERS or not len(index):
        return False
    years = index.min() >= 1500 and index.max() < 2200
    return not years and coded_dates(index) is None


def ticks(time: Any) -> NDArray:
    """Return times as plain numbers in the same order."""
    return time.asi8 if hasattr(time, "asi8") else time.to_numpy()


def stored_time(index: pd.Index) -> pd.Index:
    """Return labels in a form that netCDF can hold: naive timestamps or integers.

    Dates with a zone become UTC, a period becomes its first instant, and labels that are neither
    dates nor integers become row numbers.
    """
    time = as_time(index)
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if isinstance(time, pd.DatetimeIndex):
        return pd.DatetimeIndex((time if time.tz is None else time.tz_convert(None)).to_numpy())
    if time is not None and time.dtype.kind == "i":
        return pd.Index(time.to_numpy(dtype=np.int64, copy=True))
    return pd.Index(np.arange(len(index), dtype=np.int64))
