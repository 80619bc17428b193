"""Rows placed along a horizontal axis: by date where they have one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing, show
from pymc_nhpg.data.time.timeline import as_time, numbers_rows
from pymc_nhpg.plots.plot_style import PLAIN_TEXT
from pymc_nhpg.results.row_coordinates import group_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def choose_group(labels: pd.Index, group: Any) -> tuple[NDArray[np.bool_], pd.Index]:
    """Return which rows to draw, and their labels: plain ones if they are of a single group."""
    every = np.ones(len(labels), dtype=bool)
    if not isinstance(labels, pd.MultiIndex):
        if group is not None:
            raise ValueError("group was given, but the model has no groups.")
        return every, labels
    groups = labels.get_level_values(0)
    if group is None:
        return every, labels if groups.nunique() > 1 else labels.get_level_values(1)
    chosen = np.array([label in (group, group_text(group)) for label in groups], dtype=bool)
    if not chosen.any():
        raise ValueError(f"There is no group {show(group)}, only {listing(groups.unique())}.")
    return chosen, labels.get_level_values(1)[chosen]


def time_kind(labels: pd.Index) -> str | None:
    """Tell whether labels can be drawn as "dates", as "numbers", or only in their order."""
    time = as_time(labels)
    if isinstance(time, pd.DatetimeIndex | pd.PeriodIndex):
        return "dates"
    if time is None or isinstance(time, pd.TimedeltaIndex):
        return None
    # The row numbers of a table that was sorted by its dates are no places on an axis.
    shuffled = numbers_rows(time.rename(None)) and not time.is_monotonic_increasing
    return None if shuffled else "numbers"


def positions(labels: pd.Index) -> NDArray:
    """Return dates or numbers to draw at. Zoned dates show their local time."""
    if time_kind(labels) is None:
        return np.arange(len(labels))
    time: Any = as_time(labels)
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    return (time.tz_localize(None) if isinstance(time, pd.DatetimeIndex) else time).to_numpy()


def label_axis(ax: "Axes", labels: pd.Index) -> None:
    """Put dates on the horizontal axis, or the names of groups that stand side by side."""
    from matplotlib import dates, ticker

    if isinstance(labels, pd.MultiIndex):
        codes, names = labels.get_level_values(0).factorize()
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        for start in starts[1:]:
            ax.axvline(start - 0.5, color="black", linewidth=0.8)
        middles = (starts + np.r_[starts[1:], len(codes)] - 1) / 2
        ax.set_xticks(middles, [str(names[codes[start]]) for start in starts], **PLAIN_TEXT)
    elif time_kind(labels) == "dates":
        locator = dates.AutoDateLocator(minticks=4, maxticks=10)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
