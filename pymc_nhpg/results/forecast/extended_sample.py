"""The sample with new rows joined to its end, so that one filter can run over both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_nhpg.data.build_design import check_rows
from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import about, warn
from pymc_nhpg.data.offsets import check_offsets
from pymc_nhpg.data.tables.read_table import check_complete
from pymc_nhpg.data.tables.sequence_starts import Start
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.time.timeline import is_text
from pymc_nhpg.numerics.jit import Floats, Ints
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
        rows = ModelledRows.of(self.design, draws.emission, draws.initial_probs.size)
        return replace(draws, rows=rows, offsets=self.offsets_of(draws))

    def earlier(self, values: Floats, n_back: int) -> Floats:
        """Return for each new row the value so many rows before it; NaN where that has none."""
        result = np.full((len(self.new.y), *values.shape[1:]), np.nan)
        has_one = self.modelled - n_back >= self.design.sequence_start[self.modelled]
        result[self.kept[has_one]] = values[self.modelled[has_one] - n_back]
        return result

    def offsets_of(self, draws: Draws) -> dict[str, Floats]:
        """Return the draws' offsets over the joined rows."""
        offsets = {}
        for name, new in self.offsets.by_draw(self.new.offsets, draws).items():
            parts = draws.offsets[name], new
            shape = np.broadcast_shapes(*(own.shape[:2] for own in parts))
            whole = [np.broadcast_to(own, (*shape, own.shape[2])) for own in parts]
            # Those of a new sequence's leading rows may be missing.
            offsets[name] = np.nan_to_num(np.concatenate(whole, axis=2)[..., self.source])
        return offsets


def extend(
    design: Design, new: Table, needed: Sequence[str], offsets: NewOffsets, *, whole: bool = False
) -> Extension:
    """Join new rows to the sequences that they follow, and refuse gaps in the `needed` columns.

    The `whole` sample also has the sequences that get no new rows.
    """
    sample, none = design.table, slice(0, 0)
    pasts, later = sample.sequence_by_group, new.sequence_by_group
    _notice_exposure(design, new)
    parts = [
        np.r_[pasts.get(group, none), len(sample.y) + np.r_[later.get(group, none)]]
        for group in (pasts | later if whole else later)
    ]
    order = np.concatenate(parts)
    groups = None
    if sample.groups is not None and new.groups is not None:
        groups = sample.groups.append(new.groups)[order]
    X = np.concatenate([sample.X, new.X])[order]
    # The terms that read any other column have zero as their coefficient in every draw.
    X[:, ~np.isin(sample.columns, [*needed, *design.initial_columns])] = np.nan
    widths = {t.possible.shape[1] for t in (sample, new) if t.possible is not None}
    possible = [np.concatenate([t.possible_states(n) for t in (sample, new)]) for n in widths]
    known = [np.full(len(t.y), np.nan) if t.known is None else t.known for t in (sample, new)]
    # Dates that are held as text continue as dates.
    earlier: Any = (
        sample.time if whole and is_text(sample.index) and not is_text(new.index) else None
    )
    index = (sample.index if earlier is None else earlier).append(new.index)
    table = replace(
        sample,
        y=np.concatenate([sample.y, new.y])[order],
        X=X,
        levels=new.levels,
        known=None if sample.known is None and new.known is None else np.concatenate(known)[order],
        possible=possible[0][order] if possible else None,
        size=_unless_ones(np.concatenate([sample.sizes, new.sizes])[order], sample),
        offsets=None,
        index=index if groups is None else index[order],
        groups=groups,
        starts=np.cumsum([0, *map(len, parts[:-1])], dtype=np.int64),
    )
    joined = replace(design, table=table, sample=design.fitted)
    position = order[joined.rows] - len(sample.y)
    shown = (position >= 0) & (joined.n_before >= design.n_lead)
    if delayed := design.delayed(needed):
        read = order[np.where(shown, joined.rows - design.lag, joined.driving_rows)] - len(sample.y)
        _check_end_of_sample(design, delayed, read[read < 0] + len(sample.y))
        check_complete(new, delayed, read[read >= 0])
    check_complete(new, [c for c in needed if c not in delayed], position[position >= 0])
    counts = position >= 0 if design.ar_form else shown  # a lag deviates from its own row's offset
    check_offsets(new, position[counts], position[joined.starts][counts[joined.starts]])
    in_sample = np.searchsorted(design.rows, order[joined.rows])
    source = np.where(position < 0, in_sample, len(design.rows) + position)
    return Extension(joined, new, np.flatnonzero(shown), position[shown], source, offsets)


def afresh(design: Design, table: Table, start: Start | None, offsets: NewOffsets) -> Extension:
    """Return other sequences, which follow none of the sample's, under the sample's terms."""
    _notice_exposure(design, table)
    sized = replace(table, size=_unless_ones(table.sizes, design.table))
    sized = replace(sized, size_source=design.table.size_source)
    own = replace(design, table=sized, start=start, sample=design.fitted)
    check_rows(own, design.used_columns)
    rows = own.rows
    return Extension(own, table, np.arange(rows.size), rows, len(design.rows) + rows, offsets)


def _unless_ones(sizes: Floats, sample: Table) -> Floats | None:
    return None if sample.size is None and (sizes == 1).all() else sizes


def _notice_exposure(design: Design, new: Table) -> None:
    for r, response in enumerate(design.table.responses or [None]):
        if not has_size(design.fitted.table, r) and (new.of_response(r).sizes != 1).any():
            with about(response):
                warn(_NO_EXPOSURE)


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
