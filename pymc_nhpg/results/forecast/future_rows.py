"""The rows after the sample's end, which hold a user's scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, listing, show, warn
from pymc_nhpg.data.new_rows import is_one_group, read_new_rows
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.containers import as_frame
from pymc_nhpg.data.tables.table import Table, column_name
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.time.calendars import continue_index
from pymc_nhpg.data.time.timeline import as_time, is_default, is_text
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.results.forecast.extended_sample import Extension, extend
from pymc_nhpg.results.forecast.given_values import read_given
from pymc_nhpg.results.new_offsets import NewOffsets


def rows_needed(design: Design, steps: int, needed: Sequence[str]) -> int:
    """Return how many rows of a scenario drive a forecast of so many steps."""
    lag = design.lag if len(design.delayed(needed)) == len(needed) else 0
    return max(steps - lag, 0) if needed else 0


def future_rows(
    structure: Structure,
    steps: int,
    X: Any,
    groups: Any,
    needed: Sequence[str],
    size: AnySize | None,
    offsets: NewOffsets,
    values: Any,
    allowed: int = 0,
) -> Extension:
    """Add `steps` rows to the end of each chosen sequence, holding the user's scenario.

    `values` are those of ``given=``. X may have `allowed` rows even where this model reads
    fewer, as in a pool.
    """
    design, sample = structure.design, structure.design.table
    pasts, n_needed = sample.sequence_by_group, rows_needed(design, steps, needed)
    read = [c for c in needed if steps > design.lag or not design.delayed([c])]
    demand = (
        f"A forecast of {count(steps, 'step')} with lag={design.lag} needs X with the "
        f"{count(n_needed, 'row')} that follow the sample"
        + ("" if sample.groups is None else " in each group")
        + (f", in the columns {listing(read, most=50)}" if n_needed else "")
    )
    frame = None if X is None else as_frame("X", X)
    column = size if size is not None and size.columns else None
    if frame is None or not len(frame):
        if n_needed:
            advice = " If their future is unknown, make them responses, which the paths simulate."
            raise ValueError(
                f"{demand}. Pass your scenario for them as X.{advice * bool(design.delayed(read))}"
            )
        given, chosen = sample, dict.fromkeys(_choose_groups(sample, groups), slice(0, 0))
    else:
        given = read_new_rows(design, None, X, groups=groups, needed=read, size=column)
        chosen = given.sequence_by_group
        _notice_responses(structure, frame, reads_any=bool(design.used_columns or column))
    # Without labels, a surplus row suggests that the user has shifted X.
    unlabelled = frame is None or is_default(frame.index)
    most = max(n_needed, allowed) if needed and unlabelled and column is None else steps

    indexes, blocks = [], []
    for group, rows in chosen.items():
        n_given = rows.stop - rows.start
        if column is not None and n_given != steps:
            raise ValueError(
                f"The trials or exposure come from the column {listing(column.columns)}, and "
                f"belong to the row that is forecast. Give X all {count(steps, 'row')} after the "
                "sample, or pass the values as trials= or exposure=."
            )
        if n_given > most == 0:
            raise ValueError(
                f"With lag={design.lag}, the sample holds all the predictors that a forecast of "
                f"{count(steps, 'step')} needs. Leave X out."
            )
        if not n_needed <= n_given <= most:
            owner = "it" if group is None else f"group {show(group)}"
            raise ValueError(f"{demand}, and {owner} has {n_given}.")
        indexes.append(_fill_labels(sample, pasts[group], given.index[rows], steps))
        blocks.append(np.pad(given.X[rows], ((0, steps - n_given), (0, 0)), constant_values=np.nan))
    labels = None
    if sample.groups is not None:
        labels = pd.Index(list(chosen), name=sample.groups.name, tupleize_cols=False).repeat(steps)
    future = Table(
        index=indexes[0].append(indexes[1:]) if len(indexes) > 1 else indexes[0],
        groups=labels,
        starts=steps * np.arange(len(chosen), dtype=np.int64),
        y=np.full((steps * len(chosen), *sample.y.shape[1:]), np.nan),
        X=np.concatenate(blocks),
        columns=sample.columns,
        column_labels=sample.column_labels,
        size=None if column is None else given.size,
        responses=sample.responses,
        levels=given.levels,
        categories=sample.categories,
    )
    ahead = AlignedRows(index=future.index, groups=labels, X=pd.DataFrame())
    if size is not None and column is None:
        future = replace(future, size=size.read(ahead))
    if values is not None:
        future = replace(future, y=read_given(values, future, structure.emission))
    return extend(design, replace(future, offsets=offsets.read(ahead)), needed, offsets)


def _notice_responses(structure: Structure, scenario: pd.DataFrame, *, reads_any: bool) -> None:
    """Warn of values for y in a scenario. One response may go by any name."""
    design, responses = structure.design, structure.layout.names or (structure.names.series,)
    key = getattr(design.table.groups, "name", None)
    keys = key if isinstance(key, tuple) else (key,)
    valued = scenario.select_dtypes(["number", "bool"]).dropna(axis=1, how="all")
    idle = [name for name in map(column_name, valued) if name not in (*design.used_columns, *keys)]
    if named := [n for n in idle if n in responses or not (reads_any or n in design.table.columns)]:
        warn(
            f"X holds {listing(named)}, which changes nothing: a scenario sets predictors, and "
            "every response is simulated. To set its path, pass it as given=; for values that were "
            "observed, use append or rolling_forecast. Otherwise leave it out."
        )


def _choose_groups(sample: Table, groups: Any) -> list:
    known = list(sample.sequence_by_group)
    if groups is None:
        return known
    if sample.groups is None:
        raise ValueError("groups was given, but the model was fitted without groups.")
    chosen = [groups] if is_one_group(groups, known) else list(groups)
    if unknown := [group for group in dict.fromkeys(chosen) if group not in known]:
        raise ValueError(
            f"The sample has no group {listing(unknown)}, so there is no end to forecast from. "
            f"Its groups are {listing(known)}."
        )
    if not chosen:
        raise ValueError(f"groups is empty. The sample has {listing(known)}.")
    return chosen


def _fill_labels(sample: Table, rows: slice, given: pd.Index, steps: int) -> pd.Index:
    """Continue the labels of a scenario until there are `steps` of them."""
    if not len(given):
        return continue_index(sample.history(rows), steps)
    if len(given) == steps:
        return given
    past: Any = sample.index[rows] if is_text(given) else sample.history(rows)
    if getattr(past, "tz", None) is not None and isinstance(given, pd.DatetimeIndex):
        past = past.tz_convert(given.tz)
    known = past.append(given) if past.dtype.kind == given.dtype.kind else given
    following, time = continue_index(known, steps - len(given)), as_time(known)
    # Dates held as text continue as dates, so the given ones become dates too.
    return (given if time is None else time[-len(given) :]).append(following)
