"""Posterior means with bands, along a predictor or by level, from draws (chain, draw, value)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.results.summaries.credible_intervals import interval_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UPRIGHT, _MOST_NAMED = 60, 40  # characters of all the levels' names; levels


def plot_curves(
    x: Floats, seen: Floats, curves: Mapping[str, Floats], level: float, ax: "Axes | None"
) -> "Axes":
    """Draw each curve, over a rug of the values that were ``seen``."""
    each, ax = list(_summaries(curves, level)), style.axes(ax, 6, 3.8)
    for number, (label, mean, band) in enumerate(each):
        line, opacity = style.line(number), 0.4 / max(len(curves), 2)
        ax.fill_between(x, *band, color=line["color"], alpha=opacity, linewidth=0)
        ax.plot(x, mean, label=label, **line)
    rug: Any = {"color": "black", "alpha": 0.3, "transform": ax.get_xaxis_transform()}
    ax.plot(seen, np.full(len(seen), 0.025), "|", markersize=5, **rug)
    return ax


def plot_by_level(
    names: Sequence[str], curves: Mapping[str, Floats], level: float, ax: "Axes | None"
) -> "Axes":
    """Draw a point and an interval for each level. Very many go without their names."""
    each, ax = list(_summaries(curves, level)), style.axes(ax, 6, 3.8)
    places, is_few = np.arange(len(names)), len(names) <= _MOST_NAMED
    for number, (label, mean, band) in enumerate(each):
        x, colour = places + 0.5 * ((number + 0.5) / len(curves) - 0.5), style.line(number)["color"]
        ax.vlines(x, *band, color=colour, alpha=0.6 if is_few else 0.25)
        ax.plot(x, mean, style.marker(number), color=colour, label=label, ms=6 if is_few else 2)
    if is_few:
        rotation = 90 * (sum(map(len, names)) + len(names) > _MOST_UPRIGHT)
        ax.set_xticks(places, names, rotation=rotation, **style.PLAIN_TEXT)
    else:
        ax.set_xticks([])
    return ax


def labelled(ax: "Axes", x_label: str, what: str, level: float) -> "Axes":
    """Name the axes, and add the legend."""
    ax.set_ylabel(f"{what}, with {100 * np.ravel(level)[0]:g}% band", **style.PLAIN_TEXT)
    ax.set_xlabel(x_label, **style.PLAIN_TEXT)
    style.legend_above(ax)
    return ax


def _summaries(curves: Mapping[str, Floats], level: float) -> Iterator[tuple[str, Floats, Floats]]:
    ends = interval_ends(level)
    for label, draws in curves.items():
        yield label, draws.mean(axis=(0, 1)), np.quantile(draws, ends, axis=(0, 1))
