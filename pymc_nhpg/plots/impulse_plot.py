"""The plot of impulse responses."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.results import Results
from pymc_nhpg.results.forecast.predictive_mixture import check_levels

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DIMS = ("chain", "draw", "state", "step", "response", "shock")


def plot_impulse_responses(
    responses: xr.DataArray | Results,
    steps: int | None = None,
    *,
    switching: bool = False,
    level: float = 0.9,
    axes: Any = None,
) -> "NDArray[np.object_]":
    """Plot each state's median and central interval, with a panel for each response and shock.

    Parameters
    ----------
    responses : DataArray or Results
        What `Results.impulse_responses` or `Results.variance_decomposition` returned, or a part of
        it such as ``.sel(shock="rate")``; or the fit itself.
    steps, switching
        For a fit, as for `Results.impulse_responses`. By default 12 steps.
    level : float
        The probability of the intervals.
    axes : array of matplotlib.axes.Axes, optional
        One for each response and shock.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, (response, shock)
    """
    if hasattr(responses, "impulse_responses"):
        responses = responses.impulse_responses(12 if steps is None else steps, switching=switching)
    elif steps is not None or switching:
        raise ValueError("steps and switching are for a fit. Select steps with .sel(step=...).")
    if not (isinstance(responses, xr.DataArray) and set(_DIMS) <= set(responses.coords)):
        raise TypeError("responses must be a fit, or what its impulse_responses() returned.")
    if np.size(level) != 1:
        raise ValueError(f"level must be one probability, such as 0.9, not {level!r}.")
    [level] = check_levels(level)
    whole = responses.expand_dims([dim for dim in _DIMS if dim not in responses.dims])
    bands = whole.quantile([(1 - level) / 2, 0.5, (1 + level) / 2], ("chain", "draw"))
    values = bands.transpose("response", "shock", "state", "quantile", "step").to_numpy()
    grid, x = style.grid(axes, *values.shape[:2]), whole["step"].to_numpy()
    owners = np.broadcast_to(whole.coords.get("candidate", ""), values.shape[2])
    for (r, s), ax in np.ndenumerate(grid):
        ax.axhline(0, color="grey", linewidth=0.6)
        for k, (low, median, high) in enumerate(values[r, s]):
            line, label = style.line(k), f"{owners[k]} state {whole['state'][k].item()}".strip()
            ax.fill_between(x, low, high, color=line["color"], alpha=0.2, linewidth=0)
            ax.plot(x, median, label=label, **line)
        style.whole_ticks(ax.xaxis)
        if r == 0:
            ax.set_title(f"shock to {whole['shock'][s].item()}", size="medium", **style.PLAIN_TEXT)
        if s == 0:
            ax.set_ylabel(whole["response"][r].item(), **style.PLAIN_TEXT)
        if r == len(grid) - 1:
            ax.set_xlabel("step")
    for text in grid[0, -1].legend(frameon=False).get_texts():
        text.set(**style.PLAIN_TEXT)
    return grid
