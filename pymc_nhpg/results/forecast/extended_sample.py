"""The sample with new rows joined to its end, so that one filter can run over both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import about, count, listing, show, warn
from pymc_nhpg.data.new_rows import is_one_group, read_new_rows
from pymc_nhpg.data.offsets import check_offsets
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.containers import as_frame
from pymc_nhpg.data.tables.read_table import check_complete
from pymc_nhpg.data.tables.table import Table, column_name
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.time.calendars import continue_index
from pymc_nhpg.data.time.timeline import as_time, is_default, is_text
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.results.modelled_rows import ModelledRows
from pymc_nhpg.results.new_offsets import NewOffsets
from pymc_nhpg.results.parameter_draws import Draws

_NO_EXPOSURE = (
    "The model was fitted without exposure, so each row of the sample counts as 1, and exposure= "
    "multiplies its mean. Unless you mean that, leave it out, or fit with the sample's exposure."
)


@dataclass(frozen=True, eq=False)
class Extension:
    """Each sequence that has new rows: its part of the sample, then those rows.

    Attributes
    ----------
    design : Design
        Of the joined rows.
    new : Table
        The new rows alone.
    modelled : ndarray
        The position in ``design`` of each new row that is not merely a lag.
    kept : ndarray
        The position in ``new`` of the same rows.
    source : ndarray
        The position of each row of ``design`` among the sample's modelled rows and then ``new``.
    offsets : NewOffsets
        Those of the new rows.
    """

    design: Design
    new: Table
    modelled: Ints
    kept: Ints
    source: Ints
    offsets: NewOffsets

    def on_rows(self, draws: Draws) -> Draws:
        """Return the draws over the joined rows."""
        offsets = {}
        for name, new in self.offsets.by_draw(self.new.offsets, draws).items():
            parts = draws.offsets[name], new
            shape = np.broadcast_shapes(*(own.shape[:2] for own in parts))
            whole = [np.broadcast_to(own, (*shape, own.shape[2])) for own in parts]
            # Those of a new sequence's leading rows may be missing.
            offsets[name] = np.nan_to_num(np.concatenate(whole, axis=2)[..., self.source])
        return replace(draws, rows=ModelledRows.of(self.design, draws.emission), offsets=offsets)


def extend(design: Design, new: Table, needed: Sequence[str], offsets: NewOffsets) -> Extension:
    """Join new rows to the sequences that they follow, and refuse gaps in the `needed` columns."""
    sample = design.table
    pasts = sample.sequence_by_group
    for r, response in enumerate(sample.responses or [None]):
        if not has_size(sample, r) and (new.of_response(r).sizes != 1).any():
            with about(response):
                warn(_NO_EXPOSURE)
    parts = [
        np.r_[pasts.get(group, slice(0, 0)), len(sample.y) + np.r_[rows]]
        for group, rows in new.sequence_by_group.items()
    ]
    order = np.concatenate(parts)
    groups = None
    if sample.groups is not None and new.groups is not None:
        groups = sample.groups.append(new.groups)[order]
    X = np.concatenate([sample.X, new.X])[order]
    # The terms that read any other column have zero as their coefficient in every draw.
    X[:, [column not in needed for column in sample.columns]] = np.nan
    unknown = np.full(len(new.y), np.nan)
    table = replace(
        sample,
        y=np.concatenate([sample.y, new.y])[order],
        X=X,
        levels=new.levels,
        known=None if sample.known is None else np.r_[sample.known, unknown][order],
        size=np.concatenate([sample.sizes, new.sizes])[order],
        offsets=None,
        index=sample.index.append(new.index)[order],
        groups=groups,
        starts=np.cumsum([0, *map(len, parts[:-1])], dtype=np.int64),
    )
    joined = replace(design, table=table, sample=design)
    position = order[joined.rows] - len(sample.y)
    shown = (position >= 0) & (joined.n_before >= design.n_lead)
    if needed:
        read = order[np.where(shown, joined.rows - design.lag, joined.driving_rows)] - len(sample.y)
        _check_end_of_sample(design, needed, read[read < 0] + len(sample.y))
        check_complete(new, needed, read[read >= 0])
    check_offsets(new, position[shown], position[joined.starts][shown[joined.starts]])
    in_sample = np.searchsorted(design.rows, order[joined.rows])
    source = np.where(position < 0, in_sample, len(design.rows) + position)
    return Extension(joined, new, np.flatnonzero(shown), position[shown], source, offsets)


def has_size(sample: Table, r: int) -> bool:
    """Tell whether a response was fitted with trials or an exposure."""
    own = sample.of_response(r)
    # Of several responses, one that was given none holds the number 1.
    return own.size is not None and not (sample.responses and own.size_source == 1)


def _check_end_of_sample(design: Design, needed: Sequence[str], read: Ints) -> None:
    """Refuse a missing predictor that the fit never read, and that drives a new row."""
    sample = design.table
    then = (
        "sample"
        if design.formulas or any(t.kind.parameter and t.labels for t in design.terms.values())
        else "pass the same draws to hmm.results(): they stay valid"
    )
    for row, column in np.argwhere(np.isnan(sample.select(needed)[read]))[:1]:
        raise ValueError(
            f"Column {needed[column]!r} of X is missing (NaN) at {sample.place(read[row])}. The "
            "fit did not read that value, but it drives the rows after the sample. Fill it in, "
            f"declare the model again, and {then}."
        )


def rows_needed(design: Design, steps: int, needed: Sequence[str]) -> int:
    """Return how many rows of a scenario drive a forecast of so many steps."""
    return max(steps - design.lag, 0) if needed else 0


def future_rows(
    structure: Structure,
    steps: int,
    X: Any,
    groups: Any,
    needed: Sequence[str],
    size: AnySize | None,
    offsets: NewOffsets,
    allowed: int = 0,
) -> Extension:
    """Add `steps` rows to the end of each chosen sequence, holding the user's scenario.

    It may have `allowed` rows even where this model reads fewer, as in a pool.
    """
    design, sample = structure.design, structure.design.table
    pasts, n_needed = sample.sequence_by_group, rows_needed(design, steps, needed)
    demand = (
        f"A forecast of {count(steps, 'step')} with lag={design.lag} needs X with the "
        f"{count(n_needed, 'row')} that follow the sample"
        + ("" if sample.groups is None else " in each group")
        + (f", in the columns {listing(needed, most=50)}" if n_needed else "")
    )
    frame = None if X is None else as_frame("X", X)
    column = size if size is not None and size.columns else None
    if frame is None or not len(frame):
        if n_needed:
            raise ValueError(f"{demand}. Pass your scenario for them as X.")
        given, chosen = sample, dict.fromkeys(_choose_groups(sample, groups), slice(0, 0))
    else:
        given = read_new_rows(
            design, None, X, groups=groups, needed=needed if n_needed else (), size=column
        )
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
    )
    ahead = AlignedRows(index=future.index, groups=labels, X=pd.DataFrame())
    if size is not None and column is None:
        future = replace(future, size=size.read(ahead))
    return extend(design, replace(future, offsets=offsets.read(ahead)), needed, offsets)


def _notice_responses(structure: Structure, scenario: pd.DataFrame, *, reads_any: bool) -> None:
    """Warn of values for y in a scenario. One response may go by any name."""
    design, responses = structure.design, structure.responses or (structure.names.series,)
    key = getattr(design.table.groups, "name", None)
    keys = key if isinstance(key, tuple) else (key,)
    valued = scenario.select_dtypes(["number", "bool"]).dropna(axis=1, how="all")
    idle = [name for name in map(column_name, valued) if name not in (*design.used_columns, *keys)]
    if named := [n for n in idle if n in responses or not (reads_any or n in design.table.columns)]:
        warn(
            f"X holds {listing(named)}, which changes nothing: a scenario sets predictors, and "
            "every response is simulated. To set its path, fit it as a column of X and not of y; "
            "for values that were observed, use rolling_forecast. Otherwise leave it out."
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
