"""Wild values, such as a logger's code for "missing"."""

import itertools
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.tables.table import Table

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


def wild_outcomes(table: Table) -> NDArray[np.bool_]:
    """Flag the wild values of one response. One that some labelled row has is part of a regime."""
    wild = find_wild(table.y)
    return wild & ~np.isin(table.y, table.y[wild & table.is_labelled])


def wild_predictors(design: Design, equation: str) -> NDArray[np.bool_]:
    """Flag, as in ``Design.matrix``, where a term reads a wild value of X."""
    owners, wild = design.terms[equation].owners, _wild_columns(design, design.offered[equation])
    firsts = design.table.starts if design.terms[equation].kind.by_sequence else None
    result = np.zeros((len(design.rows if firsts is None else firsts), len(owners)), bool)
    for at, term in enumerate(owners if wild else ()):
        for column in set(design.sources([term])) & set(wild):
            result[:, at] |= wild[column][design.source_rows(column) if firsts is None else firsts]
    return result


def usual_rows(design: Design) -> NDArray[np.bool_]:
    """Flag the observed rows that have no wild value, in y, its lags or the mean's predictors."""
    wild = np.any(
        [wild_outcomes(design.table.of_response(r)) for r in range(design.n_responses)], 0
    )
    in_y = wild[design.rows] | (design.lagged(wild) == 1).any(axis=1)
    return design.observed & ~in_y & ~wild_predictors(design, "mean").any(axis=1)


def _wild_columns(design: Design, terms: Collection[str]) -> dict[str, NDArray[np.bool_]]:
    """Return the flags of each column that these terms read, if it has any."""
    numeric = [name for name in design.sources(terms) if name not in design.categorical]
    found = {name: find_wild(design.table.select([name])[:, 0]) for name in numeric}
    return {name: wild for name, wild in found.items() if wild.any()}


def notice_wild_outcomes(design: Design, *, heavy_tails: bool = False) -> None:
    """Warn of wild values in y, and of those that are wild among the rows of their known state."""
    table, wild = design.table, wild_outcomes(design.table)
    if table.known is not None:
        for state in np.unique(table.known[~np.isnan(table.known)]):
            wild[table.known == state] = find_wild(table.y[table.known == state])
    if_real = "pass noise='student_t', or it takes a state of its own and hides the regimes"
    if heavy_tails:
        if_real = "keep it: the heavy tails allow for it"
    _notice(design, "y", table.y, wild, "set it to NaN", if_real)


def notice_wild_predictors(design: Design) -> None:
    """Warn of wild values in the columns that the model uses."""
    remedies = "put the value before it in its place", "its row may rule that column's slopes"
    for name, wild in _wild_columns(design, design.used_columns).items():
        _notice(design, f"Column {name!r} of X", design.table.select([name])[:, 0], wild, *remedies)


def _notice(
    design: Design,
    what: str,
    values: NDArray[np.float64],
    wild: NDArray[np.bool_],
    if_code: str,
    if_real: str,
) -> None:
    if wild.any():
        rows, rest = np.flatnonzero(wild), values[~wild]
        places = [f"{values[row]:g} at {design.table.place(row)}" for row in rows[:5]]
        more = f" and {rows.size - 5:,} more" * (rows.size > 5)
        warn(
            f"{what} has a wild value: {', '.join(places)}{more}, where the others run from "
            f"{np.nanmin(rest):g} to {np.nanmax(rest):g}. If it is an error or a code for "
            f"'missing', {if_code}. If it is real, {if_real}."
        )
