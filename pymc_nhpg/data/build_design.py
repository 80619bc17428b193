"""From the arguments of ``NHHMM`` to a checked ``Design``."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import about, count, listing, warn
from pymc_nhpg.data.offsets import check_offsets
from pymc_nhpg.data.response_layout import ResponseLayout
from pymc_nhpg.data.size_limits import MAX_COUPLED_RESPONSES, MIN_SPREAD, check_size
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, align_rows
from pymc_nhpg.data.tables.categorical_responses import find_categories, with_level_columns
from pymc_nhpg.data.tables.groups import split_rows, with_keys
from pymc_nhpg.data.tables.read_table import check_complete, check_sample
from pymc_nhpg.data.tables.response_columns import refuse_copies
from pymc_nhpg.data.tables.row_order import check_order
from pymc_nhpg.data.tables.sequence_starts import choose_start
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.data.terms.read_effects import grouping_names
from pymc_nhpg.data.terms.read_terms import read_terms
from pymc_nhpg.data.terms.time_in_state import MAX_DURATION


def build_design(
    y: Any,
    X: Any = None,
    *,
    ar: Any = 0,
    lag: int = 1,
    known_ahead: Any = None,
    ar_form: Any = "intercept",
    max_duration: Any = MAX_DURATION,
    groups: Any = None,
    known_states: Any = None,
    start_is_fixed: bool = False,
    categorical_of: Callable[[tuple[str, ...] | None], Collection[str]] = lambda names: (),
    size_of: Callable[[ResponseLayout], AnySize | None] = lambda layout: None,
    has_mass: Callable[[ResponseLayout, int, float], bool] = lambda layout, column, value: False,
    offsets_of: Callable[[AlignedRows], dict[str, NDArray[np.float64]] | None] = lambda rows: None,
    **equations: Any,
) -> Design:
    """Check and copy the user's data, and lag it.

    The arguments are those of `NHHMM`; `equations` holds the terms of each. Given the names of the
    responses, or None for a single one, `categorical_of` returns those that are categorical.
    `size_of` returns their trials or exposure. A column may be constant at a value that `has_mass`.
    `offsets_of` reads the offsets of the rows that it is given.
    `start_is_fixed` says that the first state's distribution rules some state out.
    """
    if y is None:
        raise TypeError("y must be a series of numbers, not None.")
    rows = split_rows(align_rows(y, X), groups)
    clock, rows = check_order(rows), with_keys(rows, grouping_names(equations, ()))

    rows = with_level_columns(rows, find_categories(rows, categorical_of(rows.responses)))
    layout = ResponseLayout(rows.responses, rows.categories)
    size = size_of(layout)
    taken = (*rows.group_columns, *(size.columns if size else ()))
    timing = {"ar": ar, "ar_form": ar_form, "lag": lag, "known_ahead": known_ahead}
    terms, used, at_first, levels = read_terms(
        rows, equations, taken, layout, max_duration=max_duration, **timing
    )
    check_size(len(rows.index), len({*used, *at_first}), terms["ar"] * layout.owners.size)

    table, start = check_sample(
        rows,
        clock,
        used,
        n_lead=terms["n_lead"],
        start=choose_start(start_is_fixed, terms["ar_form"]),
        size=size,
        levels=levels,
        known_states=known_states,
        offsets=offsets_of(rows),
        at_first=at_first,
    )
    design = Design(table=table, start=start, **terms)
    check_rows(design, used)
    _check_series(design, partial(has_mass, layout))
    notice_missing_lags(design)
    _check_predictors(design)
    return design


def check_rows(design: Design, used: Sequence[str]) -> None:
    """Refuse a gap in the predictors or the offsets that the modelled rows read."""
    table = design.table
    check_complete(table, design.delayed(used), design.driving_rows)
    read = {*used, *design.used_columns}
    check_complete(table, [c for c in design.known_ahead or () if c in read], design.rows)
    check_complete(table, design.initial_columns, table.starts)
    check_offsets(table, design.rows, design.rows[design.starts])
    _notice_stand_ins(design)


def _is_constant(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell, by column, whether the values differ by no more than rounding."""
    return np.ptp(values, axis=0) <= 4 * np.finfo(float).eps * np.abs(values).max(axis=0)


def _notice_stand_ins(design: Design) -> None:
    without = design.driving_rows != design.rows - design.lag
    without[design.starts] = False
    if design.delayed(design.sources(design.offered["transition"])) and without.any():
        warn(
            f"With lag={design.lag}, X has no row for the move into "
            f"{design.table.place(design.rows[np.argmax(without)])}, nor for "
            f"{count(int(without.sum()), 'move')} in all. Each takes its sequence's earliest "
            "predictors. Lower lag, or give X from the first row on."
        )


def _check_series(design: Design, has_mass: Callable[[int, float], bool]) -> None:
    y, layout = design.table.by_response[design.rows], design.table.layout
    for r, name in zip(layout.firsts, layout.levels, strict=True):
        with about(name or None):
            _check_values(y[design.observed & ~np.isnan(y[:, r]), r], partial(has_mass, r))
    if y.shape[1] > MAX_COUPLED_RESPONSES and design.terms["mean"].past:
        raise ValueError(
            f"y has {y.shape[1]} responses or levels, and each would get the past of all. The "
            f"limit for that is {MAX_COUPLED_RESPONSES}. Leave out ar= and 'recent_level'."
        )
    plain = [name for name, levels in layout.levels.items() if not levels]
    if layout.columns and len(plain) <= MAX_COUPLED_RESPONSES:
        refuse_copies(y[:, [layout.columns.index(name) for name in plain]], plain)


def notice_missing_lags(design: Design, rows: Any = slice(None)) -> None:
    """Warn of values in these modelled rows that count for nothing, for lack of their lags."""
    lacking = np.zeros(len(design.rows), bool)
    lacking[rows] = (~design.has_lags & (design.n_before >= design.n_lead))[rows]
    if (lost := lacking & ~np.isnan(design.table.by_response[design.rows]).all(axis=1)).any():
        moves = " A move whose lag is missing takes the last value that was seen."
        warn(
            f"An own lag of y is missing in {count(int(lost.sum()), 'row')}, first at "
            f"{design.table.place(design.rows[np.argmax(lost)])}. Such rows are left out of the "
            "likelihood, like the missing values themselves, and still serve as lags."
            + moves
            * bool(design.terms["transition"].lags.reach)
        )


def _check_values(values: NDArray[np.float64], has_mass: Callable[[float], bool]) -> None:
    if not len(values):
        raise ValueError(
            "No row can be fitted: in each, y or one of its own lags is missing. "
            "Lower ar, or give more rows."
        )
    if len(values) > 2 and _is_constant(values) and not has_mass(values[0]):
        raise ValueError(
            f"y is constant: every modelled value is {values[0]:g}, so it has no variance to fit. "
            "Check that this is the column you meant."
        )
    if 0 < np.ptp(values) < MIN_SPREAD:
        raise ValueError(f"y varies by less than the limit of {MIN_SPREAD:g}. Rescale it.")


def _check_predictors(design: Design) -> None:
    by_equation = {}
    for name, terms in design.terms.items():
        if not terms.kind.by_sequence:
            pairs = zip(terms.labels, terms.matrix(*design.drivers).T, strict=True)
            by_equation[name] = dict(list(pairs)[terms.past_columns.stop :])
    made = {label: column for own in by_equation.values() for label, column in own.items()}
    columns = np.array(
        [c for c in dict.fromkeys([*design.table.columns, *made]) if c in made], object
    )
    values = np.array([made[name] for name in columns]).reshape(len(columns), len(design.rows)).T
    constant = _is_constant(values)
    if (tiny := ~constant & (np.ptp(values, axis=0) < MIN_SPREAD)).any():
        raise ValueError(
            f"Column {listing(columns[tiny])} of X varies by less than the limit of "
            f"{MIN_SPREAD:g}. Rescale it."
        )
    if len(values) <= 2:
        return
    if constant.any():
        warn(
            f"X is constant in column {listing(columns[constant])}. The model has its own "
            "intercept, so the data say nothing about such a column; you can drop it."
        )
    first_with: dict[bytes, str] = {}
    copies = [
        f"{name!r} equals {original!r}"
        for name, column in zip(columns[~constant], values.T[~constant], strict=True)
        if (original := first_with.setdefault(column.tobytes(), name)) != name
    ]
    if copies:
        warn(
            f"X has duplicate columns: {', '.join(copies[:5])}. Copies share their effect and "
            "their inclusion probability; keep one of them."
        )
    for name, column in by_equation["mean"].items():
        cause = "lag=0" if design.delayed([name]) else "known_ahead"
        is_y = any(np.array_equal(column, y) for y in design.table.by_response[design.rows].T)
        if is_y and (design.lag == 0 or cause == "known_ahead"):
            raise ValueError(
                f"Column {name!r} of X is y itself, and with {cause} it would explain y "
                "exactly. Drop it; ar= gives own lags."
            )
