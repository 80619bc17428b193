"""Wild values, such as a logger's code for "missing"."""

import itertools

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import warn

# Many distinct values, or a large share of the rows, are a regime, however far off they lie.
_MOST_DISTINCT, _MOST_SHARE = 3, 0.05
# In the largest steps of the rest. For independent normal values that is about 17 deviations.
_GAP = 3.0
_FEWEST_OTHERS = 10


def find_wild(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Flag the few values that lie much further from the rest than the rest ever moves in a step.

    Steps suit a trending level, heavy tails and far-apart regimes alike, where a multiple of any
    one spread does not.
    """
    present = values[~np.isnan(values)]
    levels = np.unique(present)
    wild, most = np.zeros(values.size, bool), max(_MOST_DISTINCT, _MOST_SHARE * present.size)
    if levels.size <= _FEWEST_OTHERS // 2:
        return wild
    gaps, usual = np.diff(levels), _GAP * np.median(np.abs(np.diff(present)))
    cuts = [
        [(0, np.inf), *((n, gap) for n, gap in enumerate(side[:_MOST_DISTINCT], 1) if gap > usual)]
        for side in (gaps, gaps[::-1])
    ]
    for (n_low, low_gap), (n_high, high_gap) in itertools.product(*cuts):
        outside = (values < levels[n_low]) | (values > levels[-1 - n_high])
        n_others = present.size - outside.sum()
        enough = n_others >= _FEWEST_OTHERS and levels.size - n_low - n_high >= _FEWEST_OTHERS // 2
        if enough and wild.sum() < outside.sum() <= most:
            rest = values[~outside & ~np.isnan(values)]
            if min(low_gap, high_gap) > _GAP * np.abs(np.diff(rest)).max():
                wild = outside
    return wild


def notice_wild_outcomes(design: Design) -> None:
    """Warn of wild values in y."""
    if_real = "pass noise='student_t', or it takes a state of its own and hides the regimes"
    _notice(design, "y", design.table.y, "set it to NaN", if_real)


def notice_wild_predictors(design: Design) -> None:
    """Warn of wild values in the columns that the model uses."""
    remedies = "put the value before it in its place", "it alone sets that column's slopes"
    for name in (column for column in design.used_columns if column not in design.categorical):
        _notice(design, f"Column {name!r} of X", design.table.select([name])[:, 0], *remedies)


def _notice(
    design: Design, what: str, values: NDArray[np.float64], if_code: str, if_real: str
) -> None:
    wild = find_wild(values)
    if wild.any():
        rows, rest = np.flatnonzero(wild), values[~wild]
        places = [f"{values[row]:g} at {design.table.place(row)}" for row in rows[:5]]
        more = f" and {rows.size - 5:,} more" * (rows.size > 5)
        warn(
            f"{what} has a wild value: {', '.join(places)}{more}, where the others run from "
            f"{np.nanmin(rest):g} to {np.nanmax(rest):g}. If it is an error or a code for "
            f"'missing', {if_code}. If it is real, {if_real}."
        )
