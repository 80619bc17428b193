"""Responses that are words or codes: their levels, and a column of zeros and ones for each."""

from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing, show, warn
from pymc_nhpg.data.response_layout import ONLY, Categories, ResponseLayout
from pymc_nhpg.data.size_limits import MAX_LEVELS, MAX_RESPONSES
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.categories import notice_twins, without_dictionary
from pymc_nhpg.data.tables.containers import only_column
from pymc_nhpg.data.tables.numeric_columns import Where
from pymc_nhpg.data.tables.response_columns import matched_columns
from pymc_nhpg.data.tables.table import column_names

_NO_ANSWER = {"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}


def find_categories(rows: AlignedRows, categorical: Collection[str]) -> Categories | None:
    """Return the levels of the responses so named: as declared, or else sorted."""
    if not categorical:
        return None
    given = _columns(rows, rows.responses)
    return {name: _levels(name, own) if name in categorical else () for name, own in given.items()}


def with_level_columns(rows: AlignedRows, categories: Categories | None) -> AlignedRows:
    """Give each level its column, which is NaN where the response is missing."""
    if categories is None:
        return rows
    layout, columns = ResponseLayout.of(categories), list[Any]()
    labels = column_names(layout.columns or (), "y, with a column for each level,")
    if len(labels) > MAX_RESPONSES:
        raise ValueError(
            f"y has {len(labels):,} responses and levels, and the limit is {MAX_RESPONSES}. Merge "
            "rare levels, or fit fewer responses."
        )
    if rows.y is None:
        return replace(rows, categories=categories)
    for name, own in _columns(rows, layout.names).items():
        if levels := categories[name]:
            at = level_positions(_source(name), own, levels, rows.place)[:, None]
            columns += list(np.where(at < 0, np.nan, at == np.arange(len(levels))).T)
        else:
            columns.append(own.array)
    y = pd.DataFrame(dict(zip(labels, columns, strict=True)), rows.y.index)
    return replace(rows, y=y, categories=categories)


def level_positions(
    source: str, values: pd.Series, levels: Collection[Any], where: Where
) -> NDArray[np.int64]:
    """Return each value's position among the levels, and -1 where it is missing."""
    codes, found = pd.factorize(without_dictionary(values))
    # A forecast holds levels such as True as text.
    position = {str(own): n for n, own in enumerate(levels)}
    position |= {own: n for n, own in enumerate(levels)}
    at = [position.get(own, position.get(str(own))) for own in found.tolist()]
    if None in at:
        raise ValueError(
            f"{source} is {show(found[at.index(None)])} at "
            f"{where(int(np.argmax(codes == at.index(None))))}, and the fit's categories are "
            f"{listing(levels, most=20)}. Correct it, or use NaN if it is unknown. To allow for a "
            "level that the sample lacks, fit a pd.Categorical that lists it."
        )
    return np.array([*at, -1], np.int64)[codes]


def _source(name: str) -> str:
    return f"y[{name!r}]" if name else "y"


def _columns(rows: AlignedRows, names: tuple[str, ...] | None) -> dict[str, pd.Series]:
    assert rows.y is not None
    if names is None:
        return {ONLY: rows.y if isinstance(rows.y, pd.Series) else only_column("y", rows.y)}
    table = matched_columns(rows.y, names)
    return {name: table[name] for name in names}


def _levels(name: str, column: pd.Series) -> tuple[Any, ...]:
    found, source = pd.Categorical(without_dictionary(column)).categories, _source(name)
    levels = found.tolist()
    if all(isinstance(own, Real) and not isinstance(own, bool) for own in levels):
        if odd := [own for own in levels if not (abs(own) < 1e15 and own == int(own))]:
            raise ValueError(
                f"{source} holds {odd[0]:g}, and family='categorical' takes words or whole "
                "numbers. If the values are labels, pass them as text; otherwise choose another "
                "family."
            )
        levels = [int(own) for own in levels]
    elif not all(isinstance(own, str | int | float) for own in levels):
        levels = [str(own) for own in levels]  # such as the intervals of pd.cut
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise ValueError(
            f"{source} has the values {listing(levels) or 'none'}, and family='categorical' takes "
            f"from 2 to {MAX_LEVELS} levels. Check that this is the column you meant."
        )
    notice_twins(source, found)
    if blank := [own for own in levels if str(own).strip().casefold() in _NO_ANSWER]:
        warn(f"{source} has the level {listing(blank)}. If that means no answer, set it to NaN.")
    return tuple(levels)
