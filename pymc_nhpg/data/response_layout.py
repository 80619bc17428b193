"""How the user's responses lie in the columns of a table's ``y``.

A categorical response has a column of zeros and ones for each level, and any other has one column.
The mean's regressions and the own lags go by those columns. What users read goes by the responses.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Each response in order, with its levels or none. The only response of a model goes by ONLY.
Categories = dict[str, tuple[Any, ...]]
ONLY = ""


@dataclass(frozen=True, eq=False)
class ResponseLayout:
    """The names of several columns, and the ``Categories`` if some response has levels."""

    columns: tuple[str, ...] | None
    categories: Categories | None = None

    @classmethod
    def of(cls, categories: Categories) -> Self:
        """Name a column for each level."""
        columns = (
            label
            for name, levels in categories.items()
            for label in [f"{name}[{own}]" if name else str(own) for own in levels] or [name]
        )
        return cls(tuple(columns), categories)

    @cached_property
    def levels(self) -> Categories:
        """Those of each response, whether or not any has some."""
        return self.categories or dict.fromkeys(self.columns or [ONLY], ())

    @property
    def names(self) -> tuple[str, ...] | None:
        """Those of the responses, if there are several."""
        return tuple(self.levels) if len(self.levels) > 1 else None

    @cached_property
    def owners(self) -> NDArray[np.int64]:
        """The response of each column."""
        widths = [len(own) or 1 for own in self.levels.values()]
        return np.arange(len(widths)).repeat(widths)

    @cached_property
    def firsts(self) -> NDArray[np.int64]:
        """The first column of each response."""
        return np.unique(self.owners, return_index=True)[1]

    @cached_property
    def categorical(self) -> dict[str, slice]:
        """The columns of each categorical response."""
        each = zip(self.levels.items(), self.firsts.tolist(), strict=True)
        return {name: slice(at, at + len(own)) for (name, own), at in each if own}

    def codes(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Turn a last axis of columns into one of responses; a single response has none."""
        if not self.categories:
            return y
        result = y[..., self.firsts]
        for name, at in self.categorical.items():
            result[..., self.owners[at.start]] = y[..., at] @ level_codes(self.levels[name])
        return result if self.names else result[..., 0]

    def decode(self, y: NDArray[np.float64], index: pd.Index) -> pd.DataFrame:
        """Return (rows, columns) as the user would give them."""
        frame = pd.DataFrame(y[:, self.firsts], index, self.names)
        for name, at in self.categorical.items():
            positions = np.where(np.isnan(y[:, at.start]), -1, y[:, at].argmax(axis=1))
            levels = pd.Index(self.levels[name], tupleize_cols=False)
            frame[name or 0] = pd.Categorical.from_codes(positions, levels)
        return frame


def _are_whole(levels: Any) -> bool:
    return all(isinstance(own, Integral) and not isinstance(own, bool) for own in levels)


def level_codes(levels: Any) -> NDArray[np.float64]:
    """Return the number that stands for each level: itself if it is one, and else its position."""
    return np.array(levels if _are_whole(levels) else range(len(levels)), float)


def level_labels(levels: tuple[Any, ...]) -> list:
    """Return the levels as a coordinate that any file can hold."""
    return list(levels) if _are_whole(levels) else [str(own) for own in levels]
