"""Trials and exposures: one number for each row, which belongs to that row whatever the lag."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import about, listing
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, value_for_each_row
from pymc_nhpg.data.tables.numeric_columns import read_numbers
from pymc_nhpg.data.tables.table import Table, column_names

LARGEST_COUNT = 1e15  # floats hold every whole number up to here
_OTHER_FORMS = "Pass one number, a value for each row, or the name of a column of X."


class Size(NamedTuple):
    """The argument's name, "trials" or "exposure", and what the user gave for it."""

    argument: str
    given: Any

    @property
    def column(self) -> str | None:
        """The column of X that it names, if any."""
        return self.given if isinstance(self.given, str) else None

    @property
    def columns(self) -> tuple[str, ...]:
        """The same, as a tuple that may be empty."""
        return () if self.column is None else (self.column,)

    @property
    def source(self) -> str | float | None:
        """The column's name or the one number: what also holds for later rows."""
        is_number = isinstance(self.given, numbers.Real) or getattr(self.given, "ndim", 1) == 0
        return self.column or (float(self.given) if is_number else None)

    def read(self, rows: AlignedRows, y: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
        """Return the value of each row. Given ``y``, the rows in which it is missing need none."""
        argument, names = self.argument, column_names(rows.X.columns)
        if self.column is not None:
            if self.column not in names:
                raise ValueError(
                    f"{argument} names the column {self.column!r}, and X has "
                    f"{listing(names) or 'none'}. Add it to X, or pass the values as {argument}=."
                )
            series = rows.X.iloc[:, names.index(self.column)]
        elif self.source is not None:
            series = pd.Series(np.full(len(rows.index), self.source))
        else:
            series = value_for_each_row(argument, self.given, rows, _OTHER_FORMS)
        values = read_numbers(series, rows.place, argument)
        valid, rule = values > 0, "positive"
        if argument == "trials":
            valid &= (values == np.floor(values)) & (values <= LARGEST_COUNT)
            rule = "a whole number, 1 or more"
        idle = np.zeros(values.size, bool)
        if y is not None and valid.any():
            idle = np.isnan(y) & (np.isnan(values) | (values == 0))
        for row in np.flatnonzero(~valid & ~idle)[:1]:
            remedy = "Correct it" + ", or set y to NaN in a row with none" * (y is not None)
            raise ValueError(
                f"{argument} is {values[row]:g} at {rows.place(row)}, and must be {rule}. {remedy}."
            )
        # The nearest earlier value stands in, so that no later row bears on a backtest's window.
        return pd.Series(values).where(valid).ffill().bfill().to_numpy(copy=True)

    def or_as_in(self, sample: Table) -> "Size | None":
        """Return the size of new rows: by default the sample's column or number."""
        if self.given is not None:
            return self
        if sample.size is not None and sample.size_source is None:
            raise ValueError(
                f"The model was fitted with {self.argument} for each row, so the new rows need "
                f"{self.argument}= too: one number, or a value for each of them."
            )
        return None if sample.size is None else Size(self.argument, sample.size_source)


class Sizes(NamedTuple):
    """The ``Size`` of each of several responses. One that takes none has the number 1."""

    each: dict[str, Size]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of X that they name."""
        return tuple(column for size in self.each.values() for column in size.columns)

    @property
    def source(self) -> tuple[str | float | None, ...]:
        """Each one's."""
        return tuple(size.source for size in self.each.values())

    def read(self, rows: AlignedRows, y: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
        """Return the value of each row and response."""
        values = np.empty((len(rows.index), len(self.each)))
        for r, (name, size) in enumerate(self.each.items()):
            with about(name):
                values[:, r] = size.read(rows, None if y is None else y[:, r])
        return values

    def or_as_in(self, sample: Table) -> "Sizes":
        """Return the sizes of new rows: by default the sample's columns or numbers."""
        each = {}
        for r, (name, size) in enumerate(self.each.items()):
            with about(name):
                each[name] = size.or_as_in(sample.of_response(r)) or size._replace(given=1.0)
        return Sizes(each)


AnySize = Size | Sizes
