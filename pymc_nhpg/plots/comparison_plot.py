"""The plot of a comparison's table."""

from typing import TYPE_CHECKING

import numpy as np

from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.results.model_comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(comparison: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """Plot how far each candidate lies behind the best, with one and two standard errors.

    Each one's weight in the pool stands at the right. A hollow marker means that its chains
    disagree.

    Parameters
    ----------
    comparison : Comparison
        From `compare_models`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(comparison, Comparison):
        raise TypeError(
            f"comparison must be what compare_models returns, not a {type(comparison).__name__}."
        )
    table = comparison.table
    inches = np.clip(4.5 + 0.075 * max(map(len, table.index)), 7, 12)  # names can be long
    ax, rows = style.axes(ax, inches, 1.2 + 0.35 * len(table)), np.arange(len(table))
    gap, error = table["difference"], table["std_error"]
    for n_errors, width in ((2, 1), (1, 3)):
        ax.hlines(rows, gap - n_errors * error, gap + n_errors * error, style.BLUE, linewidth=width)
    faces = np.where(table["converged"], style.BLUE, "white")
    ax.scatter(gap, rows, 60, faces, edgecolors=style.BLUE, zorder=3)
    ax.axvline(0, color="0.3", linestyle=":", linewidth=1)
    ax.set_yticks(rows, table.index, **style.PLAIN_TEXT)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="log score less the best (lower is better)")
    weights = ax.secondary_yaxis("right")
    labels = np.where(gap.isna(), "failed", table["weight"].map("{:.2f}".format))
    weights.set_yticks(rows, labels)
    weights.set_ylabel("weight in the pool")
    return ax
