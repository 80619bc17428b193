"""Plots of what one predictor does to the transitions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.data.terms.time_in_state import TIME_IN_STATE, times_in_state
from pymc_nhpg.model.variable_names import move_labels
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.plots.band_plots import labelled, plot_by_level, plot_curves
from pymc_nhpg.plots.fit_plots import checked
from pymc_nhpg.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_POINTS = 100


def plot_transitions(
    results: Results,
    predictor: Any = None,
    *,
    moves: Sequence[str] | None = None,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the probability of each move against one predictor.

    The other predictors stand at their sample means, and categorical ones at their commonest level.
    Group effects are 0, as in a typical group.

    Parameters
    ----------
    results : Results
    predictor : column of X, or a term that reads one, optional
        By default the one likeliest to be in the transitions.
    moves : list of str, optional
        Such as ``["0->1"]``; by default all that are allowed.
    level : float
        The posterior probability of the band around each mean curve.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    grid, pairs = _Grid(checked(results), predictor), results.structure.transitions.moves
    every = dict(zip(move_labels(pairs), pairs, strict=True))
    wanted = list(every) if moves is None else [moves] if isinstance(moves, str) else list(moves)
    if (unknown := [move for move in wanted if move not in every]) or not wanted:
        named = listing(unknown) or "none"
        raise ValueError(f"moves names {named}, and the moves are {listing(every)}.")
    matrices = results.transition_matrices(grid.X, offset=grid.offset, by_draw=True).to_numpy()
    curves = {move.replace("->", " → "): matrices[..., *every[move]] for move in wanted}
    return grid.plot(curves, "P(move)", level, ax)


def plot_stationary(
    results: Results, predictor: Any = None, *, level: float = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """Plot each state's long-run share against one predictor.

    Parameters
    ----------
    results, predictor, level, ax
        As for `plot_transitions`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    grid = _Grid(checked(results), predictor, with_age=False)
    shares = results.stationary_probabilities(grid.X, offset=grid.offset, by_draw=True).to_numpy()
    curves = {f"state {k}": shares[..., k] for k in range(shares.shape[-1])}
    return grid.plot(curves, "long-run share", level, ax)


class _Grid:
    """Values of X in which one column runs through its range, or through its levels."""

    def __init__(self, results: Results, predictor: Any, with_age: bool = True) -> None:
        design = results.structure.design
        table, own = design.table, design.terms["transition"]
        terms = [term for term in own.offered if term not in [e.name for e in own.effects if e.by]]
        if design.age_column and not with_age:  # a long-run share takes in all ages
            terms.remove(TIME_IN_STATE)
        inclusion = results.inclusion_probabilities()["transition"].to_numpy()
        inclusion = np.where(np.isin(list(design.predictors), terms), inclusion.ravel(), np.nan)
        if np.isnan(inclusion).all():
            advice = " plot_effect draws its group effects." * bool(own.effects)
            raise ValueError(f"No predictor drives the transitions of this model.{advice}")
        sources = design.sources(terms)
        if predictor is None:
            predictor = list(design.predictors)[np.nanargmax(inclusion)]
            predictor = [*design.sources([predictor]), predictor][0]
        known = tuple(dict.fromkeys([*sources, *terms, *own.past_labels]))
        known = tuple(name for name in known if name != TIME_IN_STATE or name in terms)
        named = resolve_columns("predictor", [predictor], known)
        named = named if design.sources(named) else own.by_term.get(named[0], named)[:1]
        self.column, *others = design.sources(named) or named
        if others:
            raise ValueError(
                f"predictor={predictor!r} reads {listing([self.column, *others])}. Name one."
            )
        drivers, rows = design.drivers
        lags = results._draws.rows.columns["transition"][own.past_columns].T
        sample = pd.DataFrame(
            np.c_[drivers.select(sources)[rows], lags], columns=[*sources, *own.past_labels]
        )
        if design.age_column:  # as along one draw's path
            path = results._draws.path(0, np.random.default_rng(0))
            is_start = ~results._draws.rows.entered
            sample[TIME_IN_STATE] = times_in_state(path, is_start, design.max_duration or 1)
        self.seen, self.is_categorical = sample[self.column], self.column in design.categorical
        self.values = np.linspace(self.seen.min(), self.seen.max(), _N_POINTS)
        if self.is_categorical:
            self.values = np.unique(self.seen)
        self.X = {}
        for name, own in sample.items():
            usual = own.mode()[0] if name in design.categorical else own.mean()
            values = self.values if name == self.column else np.full(self.values.size, usual)
            self.X[name] = table.decode(str(name), values)
        # Like the other predictors, an offset is held at its average.
        self.offset, draws = None, results._draws
        if "transition" in draws.offsets:
            places = results.structure.transitions.places
            usual = draws.offsets["transition"].mean(axis=2)
            usual = np.broadcast_to(usual, (len(draws), places.size))[:, None, places]
            self.offset = draws.by_chain(usual.repeat(self.values.size, axis=1))

    def plot(self, curves: dict[str, Floats], what: str, level: float, ax: "Axes | None") -> "Axes":
        """Draw the mean and the band of each curve, whose draws are (chain, draw, value)."""
        if self.is_categorical:
            levels = [f"{v:g}" if isinstance(v, float) else str(v) for v in self.X[self.column]]
            ax = plot_by_level(levels, curves, level, ax)
        else:
            ax = plot_curves(self.values, self.seen.to_numpy(), curves, level, ax)
        ax.set_ylim(-0.06, 1.02)
        return labelled(ax, self.column, what, level)
