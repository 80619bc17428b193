"""Where each sequence begins: which leading rows are trimmed, serve as lags, or have a state."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.tables.table import Table

Start = Literal["first_row", "first_lag", "first_label"]


def choose_start(is_fixed: bool, ar_form: str | None) -> Start:
    """Return where the states begin; ``is_fixed`` says that the first cannot be any state."""
    return "first_row" if is_fixed else "first_lag" if ar_form else "first_label"


class UsableRows(NamedTuple):
    """The rows to keep of each sequence, and what the user should hear of the others.

    ``begins_early`` tells whether any sequence has a state before its first row with y and lags.
    """

    kept: list[slice]
    notices: list[str]
    begins_early: bool


def is_modelled(table: Table, n_lead: int, start: Start | None) -> NDArray[np.bool_]:
    """Tell which rows have a state."""
    rows = np.arange(len(table.y))
    if start == "first_label":
        latest = np.maximum.accumulate(np.where(table.is_labelled, rows, -1))
        return (rows >= table.first_rows + n_lead) | (latest >= table.first_rows)
    return rows >= table.first_rows + (0 if start else n_lead)


def first_predictors(table: Table, start: Start | None) -> NDArray[np.int64]:
    """Return for each row the first one of its sequence from which the predictors have begun."""
    if start is None:
        return table.first_rows
    missing = np.isnan(table.X)
    read = ~missing.all(axis=0)
    firsts = [s.start + missing[s, read].argmin(axis=0).max(initial=0) for s in table.sequences]
    return np.array(firsts)[table.sequence]


def usable_rows(
    table: Table, used: Sequence[str], n_lead: int, start: Start | None = None
) -> UsableRows:
    """Keep each sequence from where y and all predictors have begun, or from an earlier `start`."""
    names = np.array(["y", *(f"column {name!r} of X" for name in used)])
    present = ~np.column_stack(
        [np.isnan(table.by_response).all(axis=1), np.isnan(table.select(used))]
    )
    labelled = table.is_labelled & (start is not None)
    kept, idle, faults, n_trimmed, blank, begins_early = [], [], [], 0, [], False
    late = np.zeros(len(names), dtype=bool)
    for rows in table.sequences:
        begins, first = present[rows].any(axis=0), present[rows].argmax(axis=0)
        length, where = rows.stop - rows.start - first.max(), table.in_group(rows.start)
        labels = np.flatnonzero(labelled[rows])
        # Labels alone speak of the moves. A forecast still needs the rows that give it lags.
        has_labels = labels.size and rows.stop - rows.start - first[1:].max(initial=0) >= n_lead
        if begins[1:].all() and (has_labels or (begins[0] and length > n_lead)):
            state = 0 if start == "first_row" else labels.min(initial=len(labelled))
            begins_early |= bool(state < first.max() + n_lead or not begins[0])
            begins_early |= start == "first_lag"
            # Rows before a label may still drive the moves after it.
            n_cut = int(min(first.max(), max(state - max(n_lead - 1, 0), 0)))
            kept.append(slice(rows.start + n_cut, rows.stop))
            late |= (first > 0) & (n_cut > 0)
            n_trimmed += n_cut
            if start == "first_row" and first[0] and not labelled[rows.start]:
                blank.append(rows.start)
            continue
        if not begins.all():
            fault = (
                f"There are no values in {names[np.argmin(begins)]}{where}: all are missing (NaN)."
            )
            # A predictor that a whole sequence lacks is no reason to give up its y.
            if begins[0] and length > n_lead:
                raise ValueError(f"{fault} Supply them, or leave the column out.")
        else:
            fault = (
                f"y is too short{where}: it has {count(length, 'row')}, and ar and lag use the "
                f"first {n_lead} only as lags. Give at least {n_lead + 1}, or lower ar or lag."
            )
        faults.append(fault)
        idle.append(rows.start)
    if not kept:
        raise ValueError(faults[0])
    notices = []
    if n_trimmed:
        causes = names[late]
        notices.append(
            f"Trimmed {count(n_trimmed, 'leading row')} with missing values (NaN) in "
            f"{', '.join(causes[:5])}{' and others' if len(causes) > 5 else ''}. "
            f"The data now begin at {table.place(kept[0].start)}."
        )
    if blank:
        notices.append(
            f"y is missing at the start of {count(len(blank), 'sequence')}, first at "
            f"{table.place(blank[0])}. The first state is fixed there, by moves or initial_probs, "
            "and time passes from that row on. If such a sequence begins later, as an animal does "
            "at its first capture, drop its leading rows."
        )
    if idle and table.groups is not None:
        notices.append(
            f"Left out {count(len(idle), 'group')} with no row to fit: "
            f"{listing(table.groups[idle])}. {faults[0]}"
        )
    return UsableRows(kept, notices, begins_early)
