"""Plots of forecasts: their fan, their densities and their calibration."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import show
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.data.tables.containers import carries_index
from pymc_nhpg.data.time.timeline import as_time, is_default
from pymc_nhpg.plots import category_and_angle_plots as other_plots
from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.plots.time_axis import choose_group, label_axis, positions, time_kind
from pymc_nhpg.results.forecast.forecast_outcomes import (
    is_cumulative,
    match_outcomes,
    measurement,
    one_response,
    pooled,
    read_outcomes,
)
from pymc_nhpg.results.forecast.predictive_mixture import (
    check_levels,
    check_outcomes,
    is_binary,
    is_discrete,
    leading_family,
    log_density,
    quantiles,
    supported,
)
from pymc_nhpg.results.row_coordinates import group_text, row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEMS = 60


def plot_forecast(
    forecast: xr.Dataset,
    y: Any = None,
    *,
    levels: Sequence[float] = (0.5, 0.9),
    history: int = 24,
    group: Any = None,
    response: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a forecast's median and central intervals, with what happened.

    For a binary outcome it draws the probability of a 1, and for categories that of each level.
    Angles get their mean direction, and arcs around it.

    Parameters
    ----------
    forecast : Dataset
    y : array-like, optional
        The outcomes, as for `score`. A Series may also end before the forecast does.
    levels : sequence of float
        The probabilities of the intervals. A binary outcome has none.
    history : int
        How many earlier rows of `y` to show, where it has them. With groups, that takes one group
        and an index of (group, time).
    group : label or list of labels, optional
        The sequences to draw side by side. By default these are all, or the first few of many.
    response : label, optional
        Which of several to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    forecast, y = one_response(forecast, y, response)
    levels = sorted(check_levels(levels), reverse=True)
    history = check_count("history", history, least=0)
    chosen, labels, note = choose_group(row_labels(forecast), group)
    x, draws = positions(labels), pooled(forecast, "y")[chosen]
    observed = None if y is None else _observed(forecast, y, chosen, x, history)
    ax, discrete = style.axes(ax, 9, 3.6), is_discrete(forecast)
    steps = "steps-mid" if discrete else "default"
    line: dict[str, Any] = {"color": style.BLUE, "marker": "_" if len(x) == 1 else ""}
    if (kind := measurement(forecast)) == "category":
        other_plots.draw_level_chances(ax, x, forecast.isel(time=chosen))
        observed = observed and (observed[0], other_plots.positions_of(forecast, observed[1]))
    elif kind == "angle":
        other_plots.draw_arcs(ax, x, draws, levels)
    elif is_binary(forecast):
        # Its intervals would be all or nothing.
        ax.plot(x, draws.mean(axis=1), drawstyle=steps, label="P(1)", **line)
    else:
        _draw_fan(ax, forecast, x, draws, levels)
        median = quantiles(forecast, draws, [0.5])[0] if discrete else np.median(draws, axis=1)
        ax.plot(x, median, ms=14, drawstyle=steps, label="median", **line)
    if observed is not None:
        at, values = observed
        before = (at < x[0]) & (kind == "number")
        ax.plot(at[before], values[before], color="black", linewidth=0.8, drawstyle=steps)
        ax.plot(at, values, "o", color="black", ms=3 if len(at) < 100 else 2, label="observed")
    if discrete and kind == "number" and not is_binary(forecast):
        style.whole_ticks(ax.yaxis)
    if "response" in forecast.coords:
        ax.set_ylabel(forecast["response"].item(), **style.PLAIN_TEXT)
    label_axis(ax, labels, note)
    style.legend_above(ax)
    return ax


def _draw_fan(
    ax: "Axes", forecast: xr.Dataset, x: np.ndarray, draws: np.ndarray, levels: list[float]
) -> None:
    discrete = is_discrete(forecast)
    for number, level in enumerate(levels):
        low, high = quantiles(forecast, draws, [(1 - level) / 2, (1 + level) / 2])
        colour = style.tint(style.BLUE, 0.2 + 0.5 * number / len(levels))
        band: dict[str, Any] = {"color": colour, "label": f"{100 * level:g}%"}
        if len(x) > 1:
            ax.fill_between(x, low, high, linewidth=0, step="mid" if discrete else None, **band)
        else:
            ax.vlines(x, low, high, linewidth=10, **band)


def _observed(
    forecast: xr.Dataset, y: Any, chosen: np.ndarray, x: np.ndarray, history: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and values of the outcomes, and of some rows before them."""
    series, labels = read_outcomes(forecast, y), row_labels(forecast)[chosen]
    by_position = not carries_index(y) or (is_default(series.index) and len(series) == len(x))
    if labels.nlevels > 1 and len(groups := labels.unique(0)) == 1:
        # One group has a history where y tells which rows are its own.
        index = series.index
        levels = [n for n in range(2) if index.nlevels == 2 and groups[0] in index.unique(n)]
        if len(levels) == 1:
            series, labels = series.xs(groups[0], level=levels[0]), labels.droplevel(0)
    if by_position or {time_kind(series.index), time_kind(labels)} not in ({"dates"}, {"numbers"}):
        return x, _outcomes_at(forecast, y, np.flatnonzero(chosen))
    if isinstance(series.index, pd.DatetimeIndex) and series.index.tz is not None:
        series = series.tz_convert(getattr(as_time(labels), "tz", None) or series.index.tz)
    at = positions(series.index)
    if is_cumulative(forecast):  # earlier rows are no part of any sum
        rows = np.flatnonzero(chosen)[x <= at.max()]
        return x[x <= at.max()], _outcomes_at(forecast, y, rows) if rows.size else np.empty(0)
    order = np.argsort(at)
    at, values = at[order], series.to_numpy()[order]
    shown = slice(max(int((at < x[0]).sum()) - history, 0), int((at <= x[-1]).sum()))
    return at[shown], values[shown]


def _outcomes_at(forecast: xr.Dataset, y: Any, rows: Any) -> np.ndarray:
    """Return the outcomes of some rows. A `y` with labels of its own need hold no others."""
    if is_default(read_outcomes(forecast, y).index):
        return match_outcomes(forecast, y).to_numpy()[rows]
    return match_outcomes(forecast.isel(time=rows), y).to_numpy()


def plot_predictive(
    forecast: xr.Dataset,
    times: Any = None,
    y: Any = None,
    *,
    response: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the predictive density of chosen rows. It has a mode for each distinct regime.

    Counts and categories get a stem for each value's probability, as does a hurdle's zero.

    Parameters
    ----------
    forecast : Dataset
    times : label or list of labels, optional
        By default the first row. With groups a label is ``(group, date)``.
    y : array-like, optional
        The outcomes, as for `score`. Each is marked on its curve.
    response : label, optional
        Which of several to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    forecast, y = one_response(forecast, y, response)
    labels = row_labels(forecast)
    if times is None:
        rows = [0]
    else:
        several = pd.api.types.is_list_like(times) and not (
            isinstance(times, tuple) and labels.nlevels > 1
        )
        rows = [_row(labels, time) for time in (times if several else [times])]
        if not rows:
            raise ValueError("times is empty. Name a row, or leave it out to draw the first.")
    outcomes = np.full(len(rows), np.nan) if y is None else _outcomes_at(forecast, y, rows)
    check_outcomes(forecast.isel(time=rows), outcomes)
    ends = np.r_[np.quantile(pooled(forecast, "y")[rows], [0.002, 0.998], axis=1).ravel(), outcomes]
    margin, family = 0.1 * (np.nanmax(ends) - np.nanmin(ends)), leading_family(forecast)
    grid = np.linspace(np.nanmin(ends) - margin, np.nanmax(ends) + margin, 300)
    discrete, kind = is_discrete(forecast), measurement(forecast)
    if kind != "number":
        grid = (
            np.linspace(-np.pi, np.pi, 300) if kind == "angle" else forecast["category_code"].data
        )
    elif discrete:
        grid = np.unique(np.r_[grid, np.floor(np.nanmin(ends)), np.ceil(np.nanmax(ends))].round())
    elif family is not None and grid[0] < 0 and family.has_mass(np.zeros(1))[0]:
        grid = np.r_[0.0, grid[grid > 0]]

    ax, ylabel = style.axes(ax, 6, 3.8), "predictive " + ("probability" if discrete else "density")
    for number, (row, outcome) in enumerate(zip(rows, outcomes, strict=True)):
        own = forecast.isel(time=[row])
        at = grid[supported(own, grid)]
        density, [height] = np.split(np.exp(log_density(own, np.r_[at, outcome])), [-1])
        line, label = style.line(number), show(labels[row])
        if kind == "category":
            at, [outcome] = np.arange(at.size), other_plots.positions_of(own, np.array([outcome]))
        # Beyond a few dozen counts, stems would merge into a block.
        stems = np.zeros(at.size, bool)
        if family is not None and not (discrete and grid.size > _MOST_STEMS):
            stems = family.has_mass(at)
        # The stems of several rows stand side by side.
        shift = discrete * stems.any() * 0.5 * ((number + 0.5) / len(rows) - 0.5)
        if stems.any():
            entry = label if stems.all() else ""
            ax.vlines(at[stems] + shift, 0, density[stems], linewidth=3, label=entry, **line)
        if not stems.all():
            steps = "steps-mid" if discrete else "default"
            ax.plot(at[~stems], density[~stems], drawstyle=steps, label=label, **line)
            ylabel = "predictive density; probability at 0" if stems.any() else ylabel
        if not np.isnan(outcome):
            ax.plot(outcome + shift, height, "o", color=line["color"], markeredgecolor="black")
    ax.set(xlabel="y" if y is None else "y (dots mark the outcomes)", ylabel=ylabel)
    if kind == "category":
        other_plots.level_ticks(ax.xaxis, forecast["category"].to_numpy().tolist())
    elif kind == "angle":
        other_plots.angle_ticks(ax.xaxis)
    elif discrete:
        style.whole_ticks(ax.xaxis)
    ax.set_ylim(bottom=0)
    style.legend_above(ax)
    return ax


def _row(labels: pd.Index, time: Any) -> int:
    if isinstance(time, tuple) and time:
        time = (group_text(time[0]), *time[1:])
    found = labels.get_loc(time) if time in labels else slice(0)
    rows = np.atleast_1d(np.arange(len(labels))[found])
    if len(rows) != 1:
        raise ValueError(
            f"times names {show(time)}, which matches {len(rows)} rows of the forecast and must "
            f"match one. They run from {show(labels[0])} to {show(labels[-1])}."
        )
    return int(rows[0])


def plot_calibration(
    forecast: xr.Dataset,
    y: Any,
    *,
    bins: int = 10,
    groups: Any = None,
    random_seed: int | np.random.Generator | None = 0,
    response: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a histogram of the quantile at which each outcome fell in its forecast.

    It is flat if the forecasts are calibrated, U-shaped if they are too narrow, and humped if too
    wide. The lines hold 90% of the bars of calibrated one-step forecasts.

    Parameters
    ----------
    forecast : Dataset
    y, groups
        As for `score`.
    bins : int
    random_seed : int, Generator or None
        An outcome that draws equal, as counts do, gets a random one of the quantiles it covers.
    response : label, optional
        Which of several to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from scipy import stats

    forecast, y = one_response(forecast, y, response)
    bins = check_count("bins", bins, least=2)
    outcomes = match_outcomes(forecast, y, groups).to_numpy()
    check_outcomes(forecast, outcomes)
    draws, share = pooled(forecast, "y"), np.random.default_rng(random_seed).random(outcomes.size)
    below, tied = (draws < outcomes[:, None]).mean(1), (draws == outcomes[:, None]).mean(1)
    ranks = (below + share * tied)[~np.isnan(outcomes)]
    n = len(ranks)
    if not n:
        raise ValueError("y is missing at every row of the forecast, so there is nothing to plot.")
    ax = style.axes(ax, 6, 3.6)
    ax.hist(ranks, bins, range=(0, 1), color=style.BLUE, alpha=0.5, edgecolor="white")
    ax.axhline(n / bins, color="black", linewidth=1, label="calibrated")
    limits = stats.binom.interval(0.9, n, 1 / bins)
    ax.hlines(limits, 0, 1, color="black", linewidth=1, linestyle=":", label="90% range")
    ax.set(xlim=(0, 1), xlabel="quantile of the outcome in its forecast", ylabel="rows")
    style.legend_above(ax)
    return ax
