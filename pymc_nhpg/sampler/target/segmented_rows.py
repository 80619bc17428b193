"""The rows as the moves with the states summed out take them; see ``segmented_filter``."""

from typing import Any

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, INITIAL, MEAN, TRANSITION
from pymc_nhpg.filtering.segmented_filter import interleaved_rows, interleaved_size
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.lanes import WIDTH
from pymc_nhpg.numerics.vector_loops import aligned
from pymc_nhpg.sampler.target.flat_posterior import EXPANDED_FILTER, LOG_FACTORS, ORDERS, Rows

# Where so many rows are alike on average, as in a survey, their density is computed once.
REPEATS = 4


def segmented(rows: Rows) -> Rows:
    """Interleave the rows. The starts stay in the order of the sequences."""
    n_rows, order, pattern = rows.data.shape[1], _row_order(rows), rows.pattern
    place, filler = np.argsort(order), np.arange(n_rows, order.size)
    missing, starts = (place[np.r_[some, filler]] for some in (rows.missing, rows.starts))
    data, mean, *others = interleaved(
        rows, rows.data, rows.columns[MEAN], *rows.columns[FIRST_PARAMETER:INITIAL]
    )
    is_missing = np.isin(np.arange(order.size), missing)
    if not (rows.offsets[MEAN].size or rows.options[LOG_FACTORS] or rows.options[ORDERS:].size):
        each = [*data, *mean, *(own for columns in others for own in columns), is_missing]
        if found := distinct_rows(each, n_rows // REPEATS):
            kept, pattern = np.resize(found[0], interleaved_size(found[0].size)), found[1]
            data, mean, *others = (_taken(own, kept) for own in (data, mean, *others))
            missing = np.flatnonzero(is_missing[kept])
    [moving] = interleaved(rows, rows.columns[TRANSITION])
    return rows._replace(
        data=data,
        missing=missing,
        columns=(mean, moving, *others, rows.columns[INITIAL]),
        starts=starts,
        ruled_out=np.column_stack([place[rows.ruled_out[:, 0]], rows.ruled_out[:, 1]]),
        offsets=interleaved(rows, *rows.offsets),
        stride=1 if rows.options[EXPANDED_FILTER] else WIDTH,
        pattern=pattern,
    )


def _row_order(rows: Rows) -> Ints:
    """Return the row at each position. The filter over expanded states takes them as they come."""
    order = interleaved_rows(rows.data.shape[1])
    return np.sort(order) if rows.options[EXPANDED_FILTER] else order


def interleaved(rows: Rows, *matrices: Floats) -> tuple[Floats, ...]:
    """Interleave matrices that have a column for each row; the last one fills them up."""
    source = interleaved_source(rows)
    return tuple(_taken(own, source) for own in matrices)


def interleaved_source(rows: Rows) -> Ints:
    """Return the column that ``interleaved`` takes for each position."""
    return np.minimum(_row_order(rows), rows.data.shape[1] - 1)


def _taken(matrix: Floats, columns: Ints) -> Floats:
    return matrix.take(columns, axis=1, out=aligned(len(matrix), columns.size))


def distinct_rows(vectors: Any, most: int) -> list[Ints] | None:
    """Return one row of each kind in these vectors, and each row's kind; None if too many."""
    kinds = kept = np.zeros(len(vectors[0]), np.int64)
    for values in vectors:
        codes = kinds * kinds.size + np.unique(values, return_inverse=True)[1]
        _, kept, kinds = np.unique(codes, return_index=True, return_inverse=True)
        if kept.size > most:
            return None
    return [kept, kinds]
