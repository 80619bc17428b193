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

_MOST_GROUPS, _FEW_GROUPS = 12, 6  # that fit side by side; that are drawn of more than those


def choose_group(labels: pd.Index, group: Any) -> tuple[NDArray[np.bool_], pd.Index, str]:
    """Return which rows to draw; their labels, plain ones for a single group; and what to say."""
    if not isinstance(labels, pd.MultiIndex):
        if group is not None:
            raise ValueError("group was given, but the model has no groups.")
        return np.ones(len(labels), dtype=bool), labels, ""
    (codes, names), note = labels.get_level_values(0).factorize(), ""
    numbers = list(range(len(names)))
    if group is not None:
        is_list = pd.api.types.is_list_like(group) and not isinstance(group, tuple)
        numbers = [_group_number(own, names) for own in (group if is_list else [group])]
        if not numbers:
            raise ValueError("group is empty. Name at least one, or leave it out.")
    elif len(names) > _MOST_GROUPS:
        numbers = numbers[:_FEW_GROUPS]
        note = f"the first {_FEW_GROUPS} of {len(names):,} groups; group= chooses others"
    chosen = np.isin(codes, numbers)
    return chosen, (labels if len(set(numbers)) > 1 else labels.get_level_values(1))[chosen], note


def _group_number(group: Any, names: pd.Index) -> int:
    for number, name in enumerate(names):
        if name in (group, group_text(group)):
            return number
    several = " Pass several as a list." * isinstance(group, tuple)
    raise ValueError(f"There is no group {show(group)}, only {listing(names)}.{several}")


def apart(labels: pd.Index, x: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """Return the points of a line with a gap between one group and the next."""
    if not isinstance(labels, pd.MultiIndex):
        return x, values
    starts = np.flatnonzero(np.diff(labels.codes[0])) + 1
    return np.insert(x, starts, x[starts]), np.insert(values, starts, np.nan)


def shade_rows(ax: "Axes", x: NDArray, is_shaded: NDArray[np.bool_], **look: Any) -> None:
    """Fill the height of the axes at some rows, each halfway to its neighbours."""
    numbers = np.asarray(ax.convert_xunits(x), dtype=float)
    edges = np.r_[numbers[0], (numbers[1:] + numbers[:-1]) / 2, numbers[-1]]
    ends = edges[np.flatnonzero(np.diff(is_shaded, prepend=False, append=False))].reshape(-1, 2)
    spans = [(first, last - first) for first, last in ends]
    ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), linewidth=0, **look)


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


def label_axis(ax: "Axes", labels: pd.Index, note: str = "") -> None:
    """Put dates on the horizontal axis, or the names of groups that stand side by side."""
    from matplotlib import dates, ticker

    if note:
        ax.set_xlabel(note)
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
