"""Plots of what a fit found: regimes, predictors and transitions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymc_nhpg.data.limits import check_count
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.table import resolve_columns
from pymc_nhpg.model.names import move_labels, moves
from pymc_nhpg.plots import style
from pymc_nhpg.plots.timeline import choose_group, label_axis, positions
from pymc_nhpg.results import Results
from pymc_nhpg.results.mixture import check_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_states(
    results: Results,
    kind: Literal["smoothed", "filtered", "predicted"] = "smoothed",
    *,
    staying: bool = True,
    group: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the series over its likeliest state at each row, with staying probabilities below.

    Parameters
    ----------
    results : Results
    kind : {"smoothed", "filtered", "predicted"}
        Which state probabilities decide the shading.
    staying : bool
        Whether to add the strip that shows each state's probability of staying.
    group : label, optional
        The one sequence to draw. By default all stand side by side.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Those of the series. The strip takes the bottom quarter of their place in the figure.
    """
    structure = _checked(results).structure
    chosen, labels = choose_group(structure.design.index, group)
    likeliest = results.state_probabilities(kind).to_numpy()[chosen].argmax(axis=1)
    x = positions(labels)
    ax = style.axes(ax, 9, 4)
    steps = "steps-mid" if structure.family.discrete else "default"
    ax.plot(x, structure.design.y[chosen], color="black", linewidth=0.8, drawstyle=steps)
    if structure.family.discrete:
        style.whole_ticks(ax.yaxis)
    ax.set_ylabel(structure.names.series, **style.PLAIN_TEXT)
    ax.margins(x=0)
    label_axis(ax, labels)
    if structure.n_states == 1:
        return ax

    # Each row's shade reaches halfway to its neighbours.
    numbers = np.asarray(ax.convert_xunits(x), dtype=float)
    edges = np.r_[numbers[0], (numbers[1:] + numbers[:-1]) / 2, numbers[-1]]
    begins = np.flatnonzero(np.diff(likeliest, prepend=-1))
    spans = np.column_stack([edges[begins], np.diff(edges[np.r_[begins, len(x)]])])
    handles = []
    for state in range(structure.n_states):
        darkness = (0.4 if structure.n_states == 2 else 0.65) * state / (structure.n_states - 1)
        fill = {"facecolor": style.line(state)["color"], "alpha": darkness, "linewidth": 0}
        ax.broken_barh(
            spans[likeliest[begins] == state].tolist(),
            (0, 1),
            transform=ax.get_xaxis_transform(),
            **fill,
        )
        handles.append(_state_key(state, darkness, with_line=staying))
    style.legend_above(ax, handles=handles, labels=[f"state {k}" for k in range(len(handles))])

    if staying:
        strip = _strip_below(ax)
        diagonal = np.diagonal(results.transition_matrices().to_numpy()[chosen], axis1=1, axis2=2)
        for state in range(structure.n_states):
            strip.plot(x, diagonal[:, state], linewidth=1, **style.line(state))
        strip.set(ylim=(-0.04, 1.04), yticks=[0, 0.5, 1], ylabel="P(stay)")
        strip.margins(x=0)
        for side, spine in ax.spines.items():
            strip.spines[side].set_visible(spine.get_visible())
        label_axis(strip, labels)
        ax.tick_params(labelbottom=False)
        ax.xaxis.offsetText.set_visible(False)
    return ax


def _strip_below(ax: "Axes") -> "Axes":
    """Give the bottom quarter of the axes' place to new axes, as a colour bar would take it."""
    place = ax.get_subplotspec()
    if place is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.3 * height, width, 0.7 * height))
        return ax.figure.add_axes((left, bottom, width, 0.25 * height), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=[3, 1], hspace=0.05)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def _state_key(state: int, darkness: float, *, with_line: bool) -> Any:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    line = style.line(state)
    shade = Patch(facecolor=(line["color"], darkness), edgecolor="0.6", linewidth=0.5)
    return (shade, Line2D([], [], linewidth=1, **line)) if with_line else shade


def plot_inclusion(results: Results, *, top: int = 30, ax: "Axes | None" = None) -> "Axes":
    """Plot each predictor's inclusion probability in both equations.

    Parameters
    ----------
    results : Results
    top : int
        Where there are more predictors, only this many of the likeliest are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = _checked(results).inclusion_probabilities().dropna(how="all").dropna(how="all", axis=1)
    if table.empty:
        raise ValueError("The model has no predictors, so there is no inclusion to plot.")
    top = check_count("top", top, least=1)
    label = "inclusion probability"
    if len(table) > top:
        label += f" (the {top} likeliest of {len(table)})"
        table = table.iloc[np.argsort(-table.max(axis=1).to_numpy(), kind="stable")[:top]]
    ax = style.axes(ax, 6, 1.2 + 0.4 * len(table))
    rows, height = np.arange(len(table)), 0.76 / table.shape[1]
    for number, equation in enumerate(table):
        offered = table[equation].notna().to_numpy()
        bars = ax.barh(
            rows[offered] - 0.38 + height * (number + 0.5),
            table[equation][offered],
            height,
            color=style.BLUE if equation == "mean" else style.ORANGE,
            label=equation,
        )
        ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    ax.axvline(0.5, color="0.3", linestyle=":", linewidth=1)
    ax.set_yticks(rows, [str(name) for name in table.index], **style.PLAIN_TEXT)
    ax.set(xlim=(0, 1.08), ylim=(len(table) - 0.4, -0.6), xlabel=label)
    style.legend_above(ax)
    return ax


def plot_transitions(
    results: Results,
    predictor: Any = None,
    *,
    moves: Sequence[str] | None = None,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the probability of each move against one predictor, the others at their sample means.

    Parameters
    ----------
    results : Results
    predictor : column of X, optional
        By default the one likeliest to be in the transitions.
    moves : list of str, optional
        Such as ``["0->1"]``; by default all.
    level : float
        The posterior probability of the band around each mean curve.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    structure = _checked(results).structure
    design, [level] = structure.design, check_levels(level)
    inclusion = results.inclusion_probabilities()["transition"].to_numpy()
    if np.isnan(inclusion).all():
        raise ValueError("No predictor drives the transitions of this model.")
    if predictor is None:
        predictor = design.table.columns[np.nanargmax(inclusion)]
    [column] = resolve_columns("predictor", [predictor], design.transition_columns)
    every = _moves_by_label(structure.n_states)
    wanted = list(every) if moves is None else [moves] if isinstance(moves, str) else list(moves)
    if unknown := [move for move in wanted if move not in every]:
        raise ValueError(f"moves names {listing(unknown)}, and the moves are {listing(every)}.")

    sample = pd.DataFrame(design.transition_matrix[:, 1:], columns=list(design.transition_columns))
    grid = np.linspace(sample[column].min(), sample[column].max(), 100)
    matrices = results.transition_matrices(sample.mean().to_dict() | {column: grid}, by_draw=True)
    ax = style.axes(ax, 6, 3.8)
    opacity = 0.4 / max(len(wanted), 2)
    for number, move in enumerate(wanted):
        draws = matrices.to_numpy()[..., *every[move]].reshape(-1, len(grid))
        line = style.line(number)
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(grid, low, high, color=line["color"], alpha=opacity, linewidth=0)
        ax.plot(grid, draws.mean(axis=0), label=move.replace("->", " → "), **line)
    rug = sample[column].to_numpy()
    ax.plot(rug, np.full(len(rug), -0.03), "|", color="black", alpha=0.3, markersize=5)
    ax.set(ylim=(-0.06, 1.02), ylabel=f"P(move), with {100 * level:g}% band")
    ax.set_xlabel(column, **style.PLAIN_TEXT)
    style.legend_above(ax)
    return ax


def _moves_by_label(n_states: int) -> dict[str, tuple[int, int]]:
    return dict(zip(move_labels(n_states), moves(n_states), strict=True))


def _checked(results: Any) -> Results:
    if not isinstance(results, Results):
        raise TypeError(
            f"results must be what hmm.results(idata) returns, not a {type(results).__name__}."
        )
    return results
