"""One state's probability over time, against periods that are known from elsewhere."""

from typing import TYPE_CHECKING, Any, Literal

from pymc_nhpg.plots import plot_style as style
from pymc_nhpg.plots.fit_plots import checked, state_numbers
from pymc_nhpg.plots.reference_periods import in_periods
from pymc_nhpg.plots.time_axis import apart, choose_group, label_axis, positions, shade_rows
from pymc_nhpg.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_probabilities(
    results: Results,
    state: Any,
    kind: Literal["smoothed", "filtered", "predicted"] = "smoothed",
    reference: Any = None,
    *,
    group: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a state's probability over time, against shaded periods such as official recessions.

    Parameters
    ----------
    results : Results
    state : int or list of int
        Several are added up.
    kind : {"smoothed", "filtered", "predicted"}
    reference : list of (first, last) labels, or a Series of booleans, optional
        The periods to shade, with both ends. They may reach beyond the rows of the fit. A Series is
        matched by its labels, which with groups may be (group, time). An array must have a value
        for each row of ``results.state_probabilities()``.
    group : label or list of labels, optional
        The sequences to draw side by side. By default these are all, or the first few of many.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    structure = checked(results).structure
    states = state_numbers("state", state, structure.n_states, least=1)
    chosen, labels, note = choose_group(structure.design.index, group)
    shaded = None if reference is None else in_periods(reference, structure.design)[chosen]
    chance = results.state_probabilities(kind).to_numpy()[chosen][:, states].sum(axis=1)
    ax, x = style.axes(ax, 9, 3), positions(labels)
    ax.plot(*apart(labels, x, chance), color=style.BLUE, linewidth=1.2, label=kind)
    if shaded is not None:
        name = getattr(reference, "name", None)
        label = style.entry(name) if isinstance(name, str) else "reference"
        shade_rows(ax, x, shaded, facecolor="0.85", label=label)
    ax.set(ylim=(-0.02, 1.02), ylabel=f"P(state {' or '.join(map(str, states))})")
    ax.margins(x=0)
    label_axis(ax, labels, note)
    style.legend_above(ax)
    return ax
