"""The columns of ``y``: matched to the responses by name, and read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.tables.containers import (
    as_responses,
    carries_index,
    is_named,
    only_column,
    sequence_lengths,
)
from pymc_nhpg.data.tables.numeric_columns import Where, read_numbers
from pymc_nhpg.data.tables.table import resolve_columns

_LEAST_OWN_SPREAD = 1e-6  # of a response, beyond what the others explain; single precision's error


def read_responses(
    y: pd.Series | pd.DataFrame, where: Where, names: Sequence[str] | None
) -> NDArray[np.float64]:
    """Return the values of the responses with these names, or those of the only one."""
    if names is None:
        return read_numbers(y if isinstance(y, pd.Series) else only_column("y", y), where, "y")
    table = matched_columns(y, names)
    return np.column_stack([read_numbers(table[name], where, f"y[{name!r}]") for name in names])


def matched_columns(y: pd.Series | pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return a table that has these responses, by their names."""
    table = y.to_frame() if isinstance(y, pd.Series) else y
    if not is_named(table) and table.shape[1] == len(names):
        return table.set_axis(list(names), axis=1)
    if absent := [name for name in names if name not in table]:
        unnamed = not is_named(table) or getattr(y, "name", 0) is None
        found = count(table.shape[1], "unnamed column") if unnamed else listing(table.columns)
        raise ValueError(
            f"y lacks the response {listing(absent)}. Responses are matched by name, and it has "
            f"{found}. Pass a table with {listing(names)}, and NaN for what is unknown."
        )
    return table


def response_of(y: Any, names: Sequence[str], name: str) -> Any:
    """Return one response's part of ``y``, with the labels and sequences that ``y`` has."""
    if sequence_lengths(y, tables=True):
        return [response_of(part, names, name) for part in y]
    table = as_responses(y)
    if isinstance(table, pd.Series) and table.name not in set(names) - {name}:
        return y
    by_name = isinstance(table, pd.DataFrame) and name in table
    column = matched_columns(table, [name] if by_name else names)[name]
    return column if carries_index(y) else column.to_numpy()


def response_number(response: Any, names: Sequence[str]) -> int:
    """Return the position of the response that an argument ``response=`` names."""
    return names.index(resolve_columns("response", [response], names)[0])


def refuse_copies(y: NDArray[np.float64], names: Sequence[str]) -> None:
    """Refuse a response that others determine. It would leave a covariance matrix singular."""
    present = ~np.isnan(y)
    for last in range(1, len(names)):
        for others in [*([r] for r in range(last)), list(range(last))]:
            values = y[present[:, [*others, last]].all(axis=1)][:, [*others, last]]
            # A few rows, or two rare events that were never seen, may agree by chance.
            if len(values) < len(others) + 10 or not np.ptp(values, axis=0).all():
                continue
            values = (values - values.mean(axis=0)) / values.std(axis=0)
            coef = np.linalg.lstsq(values[:, :-1], values[:, -1], rcond=None)[0]
            if np.std(values[:, -1] - values[:, :-1] @ coef) < _LEAST_OWN_SPREAD:
                sources = [names[r] for r, c in zip(others, coef, strict=True) if abs(c) > 1e-4]
                how = "duplicates" if len(sources) == 1 else "is a linear combination of"
                raise ValueError(
                    f"The response {names[last]!r} {how} {listing(sources)}, up to its units, and "
                    "so has no noise of its own. Drop one of these columns from y."
                )
