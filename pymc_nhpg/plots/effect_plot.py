"""The plot of a group effect or a smooth."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.model.build_structure import check_choice
from pymc_nhpg.model.equation import Equation
from pymc_nhpg.plots.band_plots import labelled, plot_by_level, plot_curves
from pymc_nhpg.plots.fit_plots import checked
from pymc_nhpg.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_POINTS, _MOST_IN_THEIR_ORDER = 200, 12


def plot_effect(
    results: Results,
    term: str,
    equation: str = "mean",
    *,
    response: Any = None,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot what a group effect or a smooth adds to an equation, in each state or move.

    A smooth is drawn over the sample's range, where it averages 0. A group effect has a point for
    each level; more than twelve are sorted by their effects.

    Parameters
    ----------
    results : Results
    term : str
        Such as ``"1|id"`` or ``"s(x)"``.
    equation : {"mean", "transition"}
    response : label, optional
        One of several responses, or of the levels of a categorical one; by default the first.
    level : float
        The posterior probability of each band.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    draws, design = checked(results)._draws, results.structure.design.fitted
    check_choice("equation", equation, ("mean", "transition"))
    if (effects := draws.effects.get(equation)) is None:
        advice = f" Pass equation={listing(draws.effects)}." * bool(draws.effects)
        raise ValueError(f"The {equation} equation has no group effect and no smooth.{advice}")
    layout, owner = effects.layout, effects.layout.equation
    [name] = resolve_columns("term", [term], layout.names)
    own = layout.terms[number := layout.names.index(name)]
    values = draws.by_chain(effects.values[..., layout.term_of == number])
    labels = [str(move).replace("->", " → ") for move in owner.rows or ()]
    what = "effect on the log-odds"
    if equation == "mean":
        column, whose = _column(owner, response)
        values, what = values[:, :, column :: owner.n_responses], f"effect on the mean{whose}"
        labels = ["all states"] if name in owner.shared else [f"state {k}" for k in labels]
    else:
        values = values[:, :, results.structure.transitions.places]
    curves = {label: values[:, :, row] for row, label in enumerate(labels)}
    # The axis scales to any size, so a term that is mostly dropped would look like a clear one.
    included = values.any(axis=(2, 3)).mean()
    doubt = f" (included in {included:.0%} of the draws)" if included < 0.95 else ""

    if own.spline is not None:
        seen = own.values(*design.drivers)[:, 0]
        x = np.linspace(seen.min(), seen.max(), _N_POINTS)
        curves = {label: coef @ own.spline(x).T for label, coef in curves.items()}
        ax = plot_curves(x, np.unique(seen), curves, level, ax)
        return labelled(ax, name[2:-1] + doubt, what, level)
    names = np.array(own.labels if own.width > 1 else own.levels, object)
    order, x_label = np.arange(names.size), name.rpartition("|")[2] if own.width == 1 else name
    if names.size > _MOST_IN_THEIR_ORDER:
        order, x_label = values.mean(axis=(0, 1, 2)).argsort(), f"{x_label}, sorted by effect"
    curves = {label: each[..., order] for label, each in curves.items()}
    ax = plot_by_level(names[order].tolist(), curves, level, ax)
    ax.axhline(0, color="black", linewidth=0.5)
    slope = "" if name.startswith("1|") else f" per unit of {name.rpartition('|')[0]}"
    return labelled(ax, x_label + doubt, what + slope, level)


def _column(equation: Equation, response: Any) -> tuple[int, str]:
    known = [*map(str, next(iter(equation.names.of_columns(equation.layout).values()), ()))]
    if not known and response is None:
        return 0, ""
    [name] = known[:1] if response is None else resolve_columns("response", [response], known)
    return known.index(name), f" of {name}"
