"""The time coordinate of a trace, in a form that every file and every reader can hold."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# xarray reads dates as nanoseconds, counted in 64 bits both from 1970 and from the first date.
_EARLIEST, _LATEST = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")
_LONGEST_SPAN = np.timedelta64(290 * 365, "D")


def readable_dates(dates: NDArray[np.datetime64]) -> bool:
    """Tell whether xarray, as ArviZ calls it, can read these dates back from a file."""
    days = dates[~np.isnat(dates)].astype("datetime64[D]")
    if not days.size:
        return True
    return bool(days.min() >= _EARLIEST and days.max() < _LATEST and np.ptp(days) < _LONGEST_SPAN)


def trace_time(time: pd.Index) -> NDArray:
    """Return the coordinate for ``Design.time``; dates that no file would give back become text.

    It is a NumPy array, since PyMC makes objects of pandas' dates, and Zarr cannot store those.
    """
    values = time.to_numpy()
    if values.dtype.kind == "M" and not readable_dates(values):
        return np.datetime_as_string(values, unit="auto")
    return values


def is_trace_time(found: pd.Index, time: pd.Index) -> bool:
    """Tell whether a trace's coordinate stands for ``Design.time``."""
    if time.dtype.kind == found.dtype.kind == "M":
        # pandas 2 calls equal dates different where their units are.
        return np.array_equal(found.to_numpy(), time.to_numpy())
    if time.dtype.kind != "M" or found.dtype.kind in "iuf":
        return found.equals(time)
    # Text, or the objects that xarray makes of far dates where cftime is installed.
    try:
        return np.array_equal(np.array([str(date) for date in found], time.dtype.str), time)
    except ValueError:
        return False
