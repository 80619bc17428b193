"""Which sequence each row belongs to, from whatever `groups=` was given."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing, place, show
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, check_same_rows
from pymc_nhpg.data.tables.containers import (
    as_frame,
    carries_index,
    is_named,
    lengths_of_parts,
    stack,
)
from pymc_nhpg.data.time.timeline import is_default

_ONE_LABEL = "groups gives two sequences one label. Give each its own."


def split_rows(rows: AlignedRows, groups: Any) -> AlignedRows:
    """Give each row its group. Sequences that came as a list are numbered by default."""
    index, listed, counted = rows.index, rows.listed, False
    if groups is None and not listed:
        return replace(rows, index=_time_level(index, None, None))
    if names := _named_keys(groups, index, rows.X):
        columns = [index.get_level_values(n) if n in index.names else rows.X[n] for n in names]
        keys = pd.DataFrame({n: column.array for n, column in zip(names, columns, strict=True)})
    else:
        keys = _key_table(range(len(listed or ())) if groups is None else groups, len(index))
        counted = not listed and len(keys) != len(index)
        labelled = carries_index(groups) and not is_default(keys.index) and not is_default(index)
        if labelled and not listed and (not counted or keys.index.isin(index).any()):
            check_same_rows("groups", index, keys.index, compare=True)
        keys = _spread_over_rows(keys, len(index), listed)
    labels = _group_labels(keys, index)
    time = _time_level(index, keys, labels)
    starts = _find_starts(labels, time)
    if listed and not np.isin(np.cumsum([0, *listed]), [*starts, len(index)]).all():
        raise ValueError(_ONE_LABEL)
    own = tuple(name for name in names if name not in index.names)
    return replace(
        rows, index=time, groups=labels, starts=starts, counted=counted, group_columns=own
    )


def with_keys(rows: AlignedRows, names: Sequence[str]) -> AlignedRows:
    """Give X any of these columns that it lacks, and that the groups or the index go by."""
    keys = {rows.index.name: rows.index}
    if (groups := rows.groups) is not None:
        several = isinstance(groups.name, tuple)
        table = pd.MultiIndex.from_tuples(groups, names=groups.name) if several else groups
        keys |= {name: table.get_level_values(n) for n, name in enumerate(table.names)}
    lacking = {name: keys[name].array for name in names if name in keys and name not in rows.X}
    return replace(rows, X=rows.X.assign(**lacking), flat=False) if lacking else rows


def label_rows(groups: Any, index: pd.Index, listed: list[int] | None) -> pd.Index:
    """Return the group of each row, in whatever order they come."""
    keys = _spread_over_rows(_key_table(groups, len(index)), len(index), listed)
    return _group_labels(keys, index)


def _named_keys(groups: Any, index: pd.Index, X: pd.DataFrame) -> list[Any]:
    """Return the columns or index levels that `groups` names; none if it holds labels."""
    known = [*index.names, *X.columns]
    if isinstance(groups, str):
        names = [groups]
    elif isinstance(groups, list | tuple | pd.Index) and all(
        isinstance(name, str) for name in groups
    ):
        names = list(groups)
        # As many words as there are rows are labels, unless all are names and none comes twice.
        all_names = len(set(names)) == len(names) and all(name in known for name in names)
        if not all_names and (len(names) == len(index) or not set(names) & set(known)):
            return []
    else:
        return []
    for name in names:
        if name not in index.names and known.count(name) != 1:
            raise ValueError(
                f"groups={name!r} names neither a column of X nor a level of the index. "
                "Pass such a name, or a label for each row."
            )
    return names


def _key_table(groups: Any, n_rows: int) -> pd.DataFrame:
    """Return labels given by row as a table with a column for each key, unnamed ones as None."""
    if isinstance(groups, pd.MultiIndex):
        return groups.to_frame(index=False).set_axis(list(groups.names), axis=1)
    lengths = lengths_of_parts(groups)
    if lengths and len(lengths) != n_rows and set(lengths) == {n_rows}:
        keys = {i: as_frame("groups", key).iloc[:, 0].array for i, key in enumerate(groups)}
        return pd.DataFrame(keys).set_axis([getattr(key, "name", None) for key in groups], axis=1)
    if lengths and len(lengths) != n_rows and sum(lengths) == n_rows:
        frame = stack("groups", groups)
    elif lengths and all(isinstance(label, tuple) for label in groups):
        return pd.DataFrame(list(groups)).rename(columns=lambda _: None)
    else:
        frame = as_frame("groups", groups)
    return frame if is_named(frame) else frame.set_axis([None] * frame.shape[1], axis=1)


def _spread_over_rows(keys: pd.DataFrame, n_rows: int, lengths: list[int] | None) -> pd.DataFrame:
    """Turn the lengths of the sequences, or a label for each, into a label for each row."""
    if len(keys) == n_rows and (lengths is None or len(lengths) != n_rows):
        return keys
    first = keys.iloc[:, 0].tolist()
    counts = keys.shape[1] == 1 and all(map(_is_count, first))
    first = [int(n) for n in first] if counts else first
    if counts and sum(first) == n_rows and lengths in (None, first):
        lengths, keys = first, pd.DataFrame({None: range(len(first))})
    if lengths is None or len(keys) != len(lengths):
        added = f" As lengths they add up to {sum(first):,}." if counts else ""
        raise ValueError(
            f"y and groups differ in length: there are {count(n_rows, 'row')}, and groups has "
            f"{len(keys):,}.{added} Pass a label for each row, the length of each sequence, or "
            "the names of columns."
        )
    if keys.duplicated().any():
        raise ValueError(_ONE_LABEL)
    return keys.iloc[np.repeat(np.arange(len(keys)), lengths)].reset_index(drop=True)


def _is_count(n: Any) -> bool:
    return isinstance(n, Real) and not isinstance(n, bool) and float(n).is_integer() and not n < 0


def _group_labels(keys: pd.DataFrame, index: pd.Index) -> pd.Index:
    """Return one label for each row. Several keys give tuples, under a tuple of their names."""
    if (missing := keys.isna().any(axis=1).to_numpy()).any():
        raise ValueError(
            f"groups is missing at {place(int(np.argmax(missing)), index)}. "
            "Give that row its group, or drop it if it is blank or a total."
        )
    values = [column.tolist() for _, column in keys.items()]
    names = tuple(None if pd.isna(name) is True else name for name in keys.columns)
    if len(values) == 1:
        return pd.Index(values[0], name=names[0], tupleize_cols=False)
    labels = list(zip(*values, strict=True))
    return pd.Index(labels, name=None if None in names else names, tupleize_cols=False)


def _time_level(index: pd.Index, keys: pd.DataFrame | None, groups: pd.Index | None) -> pd.Index:
    """Return the part of an index that tells the time, without levels that tell the group."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if keys is not None and groups is not None and (len(levels) > 1 or index.has_duplicates):
        own = [pd.Index(key.tolist(), tupleize_cols=False) for _, key in keys.items()]
        levels = [level for level in levels if not any(level.equals(key) for key in own)]
        if not levels:
            # An index that holds just the groups leaves the rows in the order given.
            return pd.RangeIndex(len(index))
        if len(levels) > 1:
            codes = groups.factorize()[0]
            varying = [x for x in levels if pd.Series(x).groupby(codes).nunique().max() > 1]
            levels = varying or levels
    if len(levels) != 1:
        raise ValueError(
            f"The index is a MultiIndex with levels {listing(index.names)}, and one level must "
            "tell the time. Name the levels that split the rows into sequences in groups=, "
            "or combine the levels into one date."
        )
    return levels[0].copy(deep=True)


def _find_starts(groups: pd.Index, index: pd.Index) -> NDArray[np.int64]:
    """Return the position at which each sequence begins."""
    steps = np.diff(groups.factorize()[0], prepend=-1)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0))
        raise ValueError(
            f"The rows of each group must be contiguous, but group {show(groups[row])} comes back "
            f"at {place(row, index)}. Sort the table by group and then by time, or give each "
            "separate stretch its own label in groups."
        )
    return np.flatnonzero(steps).astype(np.int64)
