"""How the plots draw outcomes that are no numbers on a line."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_nhpg.numerics.angles import TURN, mean_direction, wrapped
from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.results.forecast.category_forecasts import category_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def angle_ticks(axis: Any) -> None:
    """Mark an axis from minus pi to pi."""
    axis.set_ticks(np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axis.axes.set(**{f"{axis.axis_name}lim": (-3.3, 3.3)})


def level_ticks(axis: Any, levels: Sequence[Any]) -> None:
    """Mark an axis with the levels, at their positions."""
    axis.set_ticks(np.arange(len(levels)), [str(own) for own in levels], **style.PLAIN_TEXT)


def draw_arcs(ax: "Axes", x: np.ndarray, draws: np.ndarray, levels: list[float]) -> None:
    """Draw each row's mean direction, and arcs around it that go on across the cut."""
    centre = mean_direction(draws, axis=1)
    width = float(np.clip(400 / len(x), 0.5, 10))
    for number, level in enumerate(levels):
        ends = centre.T + np.quantile(
            wrapped(draws - centre), [(1 - level) / 2, (1 + level) / 2], 1
        )
        low, high = np.hstack([np.clip(ends + turn, -np.pi, np.pi) for turn in (-TURN, 0, TURN)])
        colour = style.tint(style.BLUE, 0.2 + 0.5 * number / len(levels))
        ax.vlines(np.tile(x, 3), low, high, color=colour, lw=width, label=f"{100 * level:g}%")
    ax.plot(x, centre[:, 0], "_", color=style.BLUE, ms=max(width, 3), label="mean direction")
    angle_ticks(ax.yaxis)


def draw_level_chances(ax: "Axes", x: np.ndarray, forecast: xr.Dataset) -> None:
    """Draw a band for each level, as thick as its probability in each row."""
    chances = category_probabilities(forecast).to_numpy()
    for level, own in enumerate(chances.T):
        ends = level - 0.48 * own, level + 0.48 * own
        look: dict[str, Any] = {"color": style.tint(style.BLUE, 0.5)}
        label = "" if level else "probability"
        if len(x) > 1:
            ax.fill_between(x, *ends, step="mid", linewidth=0, label=label, **look)
        else:
            ax.vlines(x, *ends, linewidth=10, label=label, **look)
    level_ticks(ax.yaxis, forecast["category"].to_numpy().tolist())
    ax.set_ylim(-0.5, chances.shape[1] - 0.5)


def positions_of(forecast: xr.Dataset, codes: np.ndarray) -> np.ndarray:
    """Return the position of each code's level; NaN stays."""
    is_it = codes[:, None] == forecast["category_code"].to_numpy()
    return np.where(np.isnan(codes), np.nan, is_it.argmax(axis=1))
