"""Which columns of X are categorical, and their values as positions among their levels."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.values import is_words

Levels = dict[str, tuple[Any, ...]]


def find_levels(
    columns: Mapping[str, pd.Series], named: Collection[str], coded: Collection[str]
) -> Levels:
    """Return the levels of each categorical column.

    Text is categorical where it is ``named`` and holds words, and wherever it is ``coded``.
    """
    levels = {}
    for name, column in columns.items():
        is_text = column.dtype.kind not in "biuf" and (
            name in coded or (name in named and is_words(column))
        )
        if is_text or isinstance(column.dtype, pd.CategoricalDtype):
            levels[name] = tuple(pd.Categorical(column).categories.tolist())
    return levels


def encode(column: pd.Series, levels: Sequence[Any]) -> tuple[NDArray[np.float64], tuple[Any, ...]]:
    """Return each value's position, NaN if it is missing; and the levels, new ones last."""
    codes, found = pd.factorize(column)
    position = {level: n for n, level in enumerate(levels)}
    at = [position.setdefault(level, len(position)) for level in found.tolist()]
    return np.array([*at, np.nan])[codes], tuple(position)
