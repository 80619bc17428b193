"""The table of values that ``given=`` sets, on the rows of a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import count, listing, show
from pymc_nhpg.data.tables.containers import as_frame, is_named
from pymc_nhpg.data.tables.numeric_columns import read_numbers
from pymc_nhpg.data.tables.table import Table, column_names, resolve_columns
from pymc_nhpg.data.time.timeline import is_default
from pymc_nhpg.families import Emission
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.results.forecast.forecast_outcomes import label_positions


def read_given(given: Any, future: Table, emission: Emission) -> Floats:
    """Return the ``y`` of these rows, NaN where it is free."""
    if isinstance(given, Mapping) and all(np.ndim(own) == 0 for own in given.values()):
        given = {name: np.full(len(future.y), own) for name, own in given.items()}
    frame, responses = as_frame("given", given), future.responses or ("y",)
    names = column_names(frame.columns, "given")
    for name in (n for n in future.layout.categorical if n in names or not future.layout.names):
        raise ValueError(
            f"given sets {name or 'y'!r}, which is categorical. It takes values for normal and "
            "Student-t responses only; leave that column out."
        )
    if (not is_named(frame) or not future.responses) and len(names) == len(responses):
        names = responses
    elif not is_named(frame):
        raise ValueError(
            f"given has {count(len(names), 'unnamed column')}. Pass a table whose columns are some "
            f"of the responses {listing(responses)}."
        )
    resolve_columns("given", names, responses)
    rows, y = _rows_of(frame.index, future), np.full(future.by_response.shape, np.nan)
    for name, (_, column) in zip(names, frame.items(), strict=True):
        r = responses.index(name)
        y[rows, r] = read_numbers(column, lambda t: future.place(rows[t]), f"given[{name!r}]")
        if not (emission.members[r].is_elliptical or np.isnan(y[:, r]).all()):
            raise ValueError(
                f"given sets {name!r}, whose family is {emission.members[r].name!r}. It takes "
                "values for normal and Student-t responses only; leave that column out."
            )
    return y.reshape(future.y.shape)


def _rows_of(index: pd.Index, future: Table) -> Ints:
    n_rows, is_one = len(future.y), len(future.starts) == 1
    if is_default(index):
        if len(index) > n_rows or not (is_one or len(index) == n_rows):
            raise ValueError(
                f"given has {count(len(index), 'row')} without labels, and the forecast has "
                f"{n_rows:,}. Give a row for each, with NaN where a value is free, or label them."
            )
        return np.arange(len(index))
    labels = future.index if is_one and index.nlevels == 1 else future.labels
    rows = label_positions(index, labels)
    if (rows < 0).any() and index.nlevels == 2:
        rows = max(rows, label_positions(index.swaplevel(), labels), key=lambda own: own.min())  # type: ignore[attr-defined]
    for row in np.flatnonzero((rows < 0) | pd.Index(rows).duplicated())[:1]:
        raise ValueError(
            f"given has a row for {show(index[row])}, which is repeated or is none of the "
            f"forecast's. Those run from {future.place(0)} to {future.place(n_rows - 1)}"
            f"{'' if is_one else ', and go by (group, time)'}. Correct the labels, or raise steps."
        )
    return rows
