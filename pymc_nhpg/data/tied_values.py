"""Tied values: those that rounding explains, and point masses."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.outliers import wild_outcomes

# Fewer tied rows cannot pay for a state of their own.
_FEWEST_TIED = 4
# Differences of rounded levels agree only up to float error; these are shares of the range.
_DOUBLE_ERROR, _SINGLE_ERROR = 1e-7, 2e-5
# Neighbours this rare, beside the tie's own count, are strays off the lattice.
_STRAYS = 0.1
# Rounding to a step makes runs of the other rows span at least that step, but for this share.
_RUN, _NARROW_RUNS = 10, 0.2
# A point mass holds this share of the rows, and more than so many steps on either side do.
_MASS_SHARE, _FEWEST_IN_MASS, _MASS_STEPS = 0.05, 10, 5
# Growth rates repeat if this share of the rows agree to this relative error.
_REPEATED_RATES, _RATE_ERROR = 0.03, 1e-3
# Counts above this median are near enough to normal. Below this share of the mean, a variance is
# too small for counts, and speaks of rounding.
_SMALL_COUNT, _LEAST_DISPERSION = 8, 0.4

_SERIES = ("y", "The change in y", "The change in y's changes")


class Tie(NamedTuple):
    """The commonest value of a series.

    ``step`` is the distance to its neighbours, and ``reach`` the distance within which as many
    other rows lie as are tied, or half of them.
    """

    value: float
    n_tied: int
    n_rows: int
    step: float
    reach: float


def find_resolution(design: Design) -> float:
    """Return the step to which y seems to be rounded, or 0 if it has too few ties to matter.

    The step is measured around the commonest value, where a state would collapse. So it needs no
    exact lattice, which changes in the logarithm of a rounded index lack.
    """
    return max(
        [_step_of_growth(design.y), *(tie.step for tie in _ties(design, design.table.y) if tie)]
    )


def _step_of_growth(y: NDArray[np.float64]) -> float:
    """Return the step of the growth rates of a rounded level, or 0 if y shows no sign of being so.

    A level that rises twice by one amount gives two rates that are all but tied, and an own lag
    fits the second. Their reciprocals differ by a constant, such as 1/100 for percent.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gaps = np.diff(1 / y)
    ranked = np.sort(gaps[(gaps > 0) & (gaps < np.inf)])
    counts = np.searchsorted(ranked, ranked * (1 + _RATE_ERROR)) - np.arange(ranked.size)
    if counts.max(initial=0) < max(_FEWEST_IN_MASS, _REPEATED_RATES * y.size):
        return 0.0
    least = ranked[counts.argmax()]
    repeats, changes = (gaps >= least) & (gaps < least * (1 + _RATE_ERROR)), np.abs(np.diff(y))
    # The step shrinks as the level grows, so it is the least other change near each repeat.
    others = np.pad(np.where(~repeats & (changes > 0), changes, np.inf), _RUN, mode="edge")
    steps = sliding_window_view(others, 2 * _RUN + 1)[repeats].min(axis=1)
    steps = steps[(steps < np.inf) & (steps > _MASS_STEPS * changes[repeats])]
    return float(np.median(steps)) if 2 * steps.size > repeats.sum() else 0.0


def point_mass(design: Design, resolution: float | None) -> str | None:
    """Describe any value that is far more common than rounding can explain."""
    table = design.table
    # A value that has been given a state is meant to have one.
    y = np.where(table.is_labelled, np.nan, table.y)
    for what, tie in zip(_SERIES, _ties(design, y), strict=False):
        if (
            tie
            and tie.n_tied >= max(_FEWEST_IN_MASS, _MASS_SHARE * tie.n_rows)
            and tie.reach > _MASS_STEPS * max(tie.step, resolution or 0.0)
        ):
            return f"{what} is exactly {tie.value:g} in {tie.n_tied:,} of {tie.n_rows:,} rows"
    return None


def notice_point_mass(design: Design, resolution: float | None) -> None:
    """Warn of such a value."""
    if found := point_mass(design, resolution):
        warn(
            f"{found}: a point mass, which rounding does not explain. A state may settle on it and "
            "hide other regimes. If those rows were not observed but filled in, set them to NaN. "
            "If they are real, allow one more state for them, or give the smallest change that "
            "matters as Priors(resolution=)."
        )


def notice_counts(design: Design) -> None:
    """Warn of a y that is taken as continuous, but is binary or holds small counts."""
    y = design.y[~np.isnan(design.y)]
    if y.size < _FEWEST_IN_MASS or y.min() < 0 or y.min() > 1 or (y % 1).any():
        return
    if y.max() == 1:
        warn(
            "y is binary, 0 or 1, and a state of continuous noise collapses onto one of them. Pass "
            "family='bernoulli'."
        )
    elif np.median(y) <= _SMALL_COUNT and y.var() >= _LEAST_DISPERSION * y.mean():
        warn(
            f"y holds small counts, from {y.min():g} to {y.max():g}, which continuous noise fits "
            "badly. Pass family='poisson' or family='negative_binomial'; for successes out of a "
            "known number, family='binomial' with trials=."
        )


def _ties(design: Design, y: NDArray[np.float64]) -> list[Tie | None]:
    """Look at y and, as far as own lags can fit them exactly, at its differences."""
    y = np.where(wild_outcomes(design.table), np.nan, y)
    if np.isnan(y).all():
        return []
    single = np.nanmax(np.abs(y)) < 1e38 and np.array_equal(y, y.astype(np.float32), equal_nan=True)
    error = _SINGLE_ERROR if single and np.nanmax(y % 1) > 0 else _DOUBLE_ERROR
    ties = []
    for _ in _SERIES[: 1 + design.ar]:
        values = y[design.rows]
        ties.append(_commonest(values[~np.isnan(values)], error))
        y = np.diff(y, prepend=np.nan)
    return ties


def _commonest(values: NDArray[np.float64], error: float) -> Tie | None:
    levels, counts = np.unique(values, return_counts=True)
    if levels.size < 2 or counts.max() < 2:
        return None
    value, tolerance = levels[counts.argmax()], error * np.ptp(levels)
    distance = np.abs(values - value)
    untied = values[distance > tolerance]
    n_tied, others = values.size - untied.size, np.sort(distance[distance > tolerance])
    if n_tied < _FEWEST_TIED:
        return None
    step = others[math.ceil(_STRAYS * min(n_tied, others.size)) - 1]
    spans = np.ptp(untied[: untied.size // _RUN * _RUN].reshape(-1, _RUN), axis=1)
    if (spans > tolerance).any():
        narrow = np.quantile(spans[spans > tolerance], _NARROW_RUNS, method="lower")
        if step > 1.25 * narrow:
            # The tie stands apart from a tight regime, which the floor must leave alone.
            step = narrow / (2 * _RUN)
    reach = others[min(n_tied, (others.size + 1) // 2) - 1]
    return Tie(0.0 if abs(value) <= tolerance else value, n_tied, values.size, step, reach)
