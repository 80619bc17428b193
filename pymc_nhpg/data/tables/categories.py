"""Which columns of X are categorical, and their values as positions among their levels."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing, warn
from pymc_nhpg.data.tables.numeric_columns import is_words
from pymc_nhpg.data.tables.table import Ordered

Levels = dict[str, tuple[Any, ...]]


def find_levels(
    columns: Mapping[str, pd.Series], named: Collection[str], coded: Collection[str]
) -> Levels:
    """Return the levels of each categorical column.

    Text is categorical where it is ``named`` and holds words, and wherever it is ``coded``.
    """
    levels = {}
    for name, given in columns.items():
        column = without_dictionary(given)
        is_text = column.dtype.kind not in "biuf" and (
            name in coded or (name in named and is_words(column))
        )
        # Floats would merge codes as long as these.
        is_long = name in coded and column.dtype.kind in "iu" and column.abs().ge(2**53).any()
        if is_text or is_long or isinstance(column.dtype, pd.CategoricalDtype):
            categories = pd.Categorical(column)
            kind = Ordered if categories.ordered else tuple
            levels[name] = kind(categories.categories.tolist())
            notice_twins(f"Column {name!r} of X", categories.remove_unused_categories().categories)
    return levels


def encode(
    column: pd.Series, levels: tuple[Any, ...]
) -> tuple[NDArray[np.float64], tuple[Any, ...]]:
    """Return each value's position, NaN if it is missing; and the levels, new ones last."""
    codes, found = pd.factorize(without_dictionary(column))
    position = {level: n for n, level in enumerate(levels)}
    at = [position.setdefault(level, len(position)) for level in found.tolist()]
    return np.array([*at, np.nan])[codes], type(levels)(position)


def without_dictionary(column: Any) -> pd.Series:
    """Return Arrow's kind of categorical column as pandas' kind."""
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column.array.__arrow_array__().to_pandas()
    return column


def notice_twins(what: str, levels: pd.Index) -> None:
    """Warn of levels that are spelled almost alike."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            letters = unicodedata.normalize("NFKC", level).casefold()
            # Marks of format, such as a byte order mark, are as invisible as spaces.
            seen = (c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")
            alike.setdefault("".join(seen).rstrip("."), []).append(level)
    if twins := [listing(own) for own in alike.values() if len(own) > 1]:
        warn(
            f"{what} has levels that differ only in case, spaces or a final stop: "
            f"{'; '.join(twins[:5])}. Each counts as a level of its own. If they are one, spell "
            "them alike; in pandas, .str.strip().str.lower() does most of that."
        )
