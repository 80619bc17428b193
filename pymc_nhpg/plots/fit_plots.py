"""Plots of what a fit found: regimes and predictors."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.data.tables.response_columns import response_number
from pymc_nhpg.model.model_display import equation_names
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.angles import wrapped
from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.plots.category_and_angle_plots import angle_ticks, level_ticks
from pymc_nhpg.plots.time_axis import choose_group, label_axis, positions, shade_rows
from pymc_nhpg.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_states(
    results: Results,
    kind: Literal["smoothed", "filtered", "predicted"] = "smoothed",
    *,
    shade: Any = None,
    staying: bool = True,
    group: Any = None,
    response: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the series over its likeliest state at each row, with staying probabilities below.

    Parameters
    ----------
    results : Results
    kind : {"smoothed", "filtered", "predicted"}
        Which state probabilities decide the shading.
    shade : int or list of int, optional
        The states to shade. By default these are all but the commonest.
    staying : bool
        Whether to add the strip that shows each state's probability of staying.
    group : label or list of labels, optional
        The sequences to draw side by side. By default these are all, or the first few of many.
    response : label, optional
        The one of several to draw. By default each gets a panel.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Those of the first series. Other panels and the strip share their place in the figure.
    """
    structure = checked(results).structure
    chosen, labels, note = choose_group(structure.design.index, group)
    chances, states = results.state_probabilities(kind).to_numpy(), range(structure.n_states)
    if shade is None:
        shade = np.delete(states, chances.sum(axis=0).argmax())
    darkness = _darknesses(state_numbers("shade", shade, len(states)), len(states))
    likeliest, x = chances[chosen].argmax(axis=1), positions(labels)
    names = structure.layout.names or (structure.names.series,)
    shown = range(len(names)) if response is None else [response_number(response, names)]
    staying = staying and structure.n_states > 1
    ax = style.axes(ax, 9, max(4, 1 + 1.5 * len(shown)))
    panels = _split(ax, [3] * len(shown) + [1] * staying)
    for panel, r in zip(panels, shown, strict=False):
        _draw_response(panel, x, structure, r, chosen)
        panel.set_ylabel(names[r], **style.PLAIN_TEXT)
        for k in states:
            shade_rows(
                panel, x, likeliest == k, facecolor=style.line(k)["color"], alpha=darkness[k]
            )
    if structure.n_states > 1:
        keys = [_state_key(k, darkness[k], with_line=staying) for k in states]
        style.legend_above(ax, handles=keys, labels=[f"state {k}" for k in states])
    if staying:
        diagonal = np.diagonal(results.transition_matrices().to_numpy()[chosen], axis1=1, axis2=2)
        for state in states:
            panels[-1].plot(x, diagonal[:, state], linewidth=1, **style.line(state))
        panels[-1].set(ylim=(-0.04, 1.04), yticks=[0, 0.5, 1], ylabel="P(stay)")
    for panel in panels:
        panel.margins(x=0)
        label_axis(panel, labels, note * (panel is panels[-1]))
        for side, spine in ax.spines.items():
            panel.spines[side].set_visible(spine.get_visible())
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
        panel.xaxis.offsetText.set_visible(False)
    return ax


def _draw_response(ax: "Axes", x: np.ndarray, structure: Structure, r: int, chosen: Any) -> None:
    layout, y = structure.layout, structure.design.table.by_response[structure.design.rows][chosen]
    family, own = structure.emission.members[layout.firsts[r]], y[:, layout.owners == r]
    if family.measurement == "category":
        ax.plot(x, own @ np.arange(own.shape[1]), "k.", markersize=3)
        level_ticks(ax.yaxis, list(layout.levels.values())[r])
    elif family.measurement == "angle":
        ax.plot(x, wrapped(own[:, 0]), "k.", markersize=3)
        angle_ticks(ax.yaxis)
    else:
        steps = "steps-mid" if family.discrete else "default"
        ax.plot(x, own[:, 0], "k", linewidth=0.8, drawstyle=steps)
        if family.discrete:
            style.whole_ticks(ax.yaxis)


def _darknesses(shaded: list[int], n_states: int) -> np.ndarray:
    """Return each state's, so that the shades can be told apart in grey."""
    result = np.zeros(n_states)
    result[shaded] = (0.4 if len(shaded) == 1 else 0.65) * np.linspace(0, 1, len(shaded) + 1)[1:]
    return result


def state_numbers(argument: str, given: Any, n_states: int, least: int = 0) -> list[int]:
    """Return the one state or the several that a user names, in order."""
    states = list(given) if pd.api.types.is_list_like(given) else [given]
    are_numbers = all(pd.api.types.is_integer(own) and 0 <= own < n_states for own in states)
    if len(states) < least or not are_numbers:
        raise ValueError(
            f"{argument} must be a state's number, from 0 to {n_states - 1}, or a list of those; "
            f"it holds {listing(states) or 'nothing'}. To shade periods, pass reference= to "
            "plot_probabilities."
        )
    return sorted(set(states))


def _split(ax: "Axes", heights: list[int]) -> list["Axes"]:
    """Share the axes' place with new ones below them, as a colour bar would take it."""
    if len(heights) == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        edges = bottom + height * (1 - np.cumsum([0, *heights]) / sum(heights))
        gap = 0.04 * height
        boxes = [(left, low, width, top - low - gap) for top, low in pairwise(edges)]
        ax.set_position((left, edges[1], width, edges[0] - edges[1]))
        return [ax, *(ax.figure.add_axes(box, sharex=ax) for box in boxes[1:])]
    grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.05)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[n], sharex=ax) for n in range(1, len(heights)))]


def _state_key(state: int, darkness: float, *, with_line: bool) -> Any:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    line = style.line(state)
    shade = Patch(facecolor=(line["color"], darkness), edgecolor="0.6", linewidth=0.5)
    return (shade, Line2D([], [], linewidth=1, **line)) if with_line else shade


def plot_inclusion(
    results: Results, *, top: int = 30, response: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot each predictor's inclusion probability in each equation.

    Parameters
    ----------
    results : Results
    top : int
        Where there are more predictors, only this many of the likeliest are drawn.
    response : label, optional
        The one of several whose mean is drawn. By default all are.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, structure = checked(results).inclusion_probabilities(), results.structure
    if response is not None:
        names = structure.layout.names or (structure.names.series,)
        table = table.iloc[
            :, [response_number(response, names), *range(len(names), table.shape[1])]
        ]
    table = table.dropna(how="all").dropna(how="all", axis=1)
    if table.empty:
        raise ValueError("The model has no predictors, so there is no inclusion to plot.")
    top = check_count("top", top, least=1)
    label = "inclusion probability"
    if len(table) > top:
        label += f" (the {top} likeliest of {len(table)})"
        table = table.iloc[np.argsort(-table.max(axis=1).to_numpy(), kind="stable")[:top]]
    ax = style.axes(ax, 6, 1.2 + 0.2 * len(table) * max(table.shape[1], 2))
    rows, height = np.arange(len(table)), 0.76 / table.shape[1]
    for number, (equation, name) in enumerate(zip(table, equation_names(table), strict=True)):
        moving = equation in ("transition", ("transition", ""))
        offered = table[equation].notna().to_numpy()
        bars = ax.barh(
            rows[offered] - 0.38 + height * (number + 0.5),
            table[equation][offered],
            height,
            color=style.ORANGE if moving else style.line(number + (number > 0))["color"],
            label=style.entry(name),
        )
        ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    ax.axvline(0.5, color="0.3", linestyle=":", linewidth=1)
    ax.set_yticks(rows, [str(name) for name in table.index], **style.PLAIN_TEXT)
    ax.set(xlim=(0, 1.08), ylim=(len(table) - 0.4, -0.6), xlabel=label)
    style.legend_above(ax)
    return ax


def checked(results: Any) -> Results:
    """Refuse anything but a fit."""
    if not isinstance(results, Results):
        raise TypeError(
            f"results must be what hmm.results(idata) returns, not a {type(results).__name__}."
        )
    return results
