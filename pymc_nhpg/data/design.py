"""The last stage: which rows are modelled, and the terms of each equation at those rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.tables.sequence_starts import Start, first_predictors, is_modelled
from pymc_nhpg.data.tables.table import Table, resolve_columns
from pymc_nhpg.data.terms.formula_columns import Coding
from pymc_nhpg.data.terms.read_formula import Formula
from pymc_nhpg.data.time.timeline import is_text, stored_time

INTERCEPT, RECENT_CHANGE = "intercept", "recent_change"
EQUATIONS = ("mean", "transition", "variance")


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The T modelled rows of a table, in the user's units.

    Attributes
    ----------
    table : Table
    ar, lag : int
    n_lead : int
        How many rows of each sequence come before the first that has all its lags.
    start : "first_row", "first_label" or None
        Where a sequence's states begin: at its first row, or at a known state among its leading
        rows. Time then passes over the rows without lags. Otherwise they serve only as lags.
    mean_columns, transition_columns : tuple of str
        The terms offered to each equation: columns in the order of X, or those of its formula.
    variance_columns : tuple of str, or None
        The same for a variance equation, the recent change first.
    formulas : dict or None
        That of each equation whose terms are not all plain columns of numbers.
    edition : int or None
        The rules by which the formulas are computed. None is the first edition.
    sample : Design or None
        The design that the formulas learn from, if not this one.
    """

    table: Table
    ar: int
    lag: int
    n_lead: int
    mean_columns: tuple[str, ...]
    transition_columns: tuple[str, ...]
    variance_columns: tuple[str, ...] | None = None
    formulas: dict[str, Formula] | None = None
    edition: int | None = None
    sample: "Design | None" = None
    start: Start | None = None

    @property
    def n_responses(self) -> int:
        """How many columns ``y`` has."""
        return self.table.by_response.shape[1]

    @property
    def n_lags(self) -> int:
        """How many terms are lags of a response."""
        return self.ar * self.n_responses

    @cached_property
    def mean_terms(self) -> tuple[str, ...]:
        """Each coefficient's label: the intercept, the lags of each order, then the columns."""
        return tuple(chain(*self.labels("mean").values()))

    @cached_property
    def transition_terms(self) -> tuple[str, ...]:
        """The intercept, then the columns."""
        return tuple(chain(*self.labels("transition").values()))

    @cached_property
    def variance_terms(self) -> tuple[str, ...]:
        """Those of the variance equation, which has the states' variances for its intercept."""
        return tuple(chain(*self.labels("variance").values()))

    def offered(self, equation: str) -> tuple[str, ...]:
        """Return the terms that the user has offered to an equation."""
        return getattr(self, f"{equation}_columns") or ()

    def labels(self, equation: str) -> dict[str, tuple[str, ...]]:
        """Return the labels of each term's coefficients, the model's own terms first."""
        own = {"mean": own_terms(self.ar, self.table.responses), "transition": (INTERCEPT,)}.get(
            equation, ()
        )
        made = self._codings[equation].labels if equation in self._codings else {}
        return {term: made.get(term, (term,)) for term in (*own, *self.offered(equation))}

    def owners(self, equation: str) -> tuple[str, ...]:
        """Return the term of each coefficient."""
        return tuple(term for term, labels in self.labels(equation).items() for _ in labels)

    def first_columns(self, equation: str) -> NDArray[np.int64]:
        """Return for each coefficient the position of its term's first."""
        sizes = [len(labels) for labels in self.labels(equation).values()]
        return np.cumsum([0, *sizes], dtype=np.int64)[:-1].repeat(np.array(sizes, np.int64))

    def sources(self, terms: Collection[str]) -> tuple[str, ...]:
        """Return the columns that these terms read, in the order of X."""
        made = {
            term: own for coding in self._codings.values() for term, own in coding.sources.items()
        }
        read = {column for term in terms for column in made.get(term, [term])}
        return tuple(column for column in self.table.columns if column in read)

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns that some equation reads."""
        return self.sources([*chain(*map(self.offered, EQUATIONS))])

    @property
    def categorical(self) -> set[str]:
        """The columns that are taken as categories."""
        return set(self.table.levels or ()).union(*(c.coded for c in self._codings.values()))

    @property
    def is_revised(self) -> bool:
        """Whether the first edition of formulas may give other columns than this one."""
        return bool(self.edition) and any(own.revised for own in self._codings.values())

    @property
    def predictors(self) -> dict[str, Any]:
        """The user's label of each column of X, and then of each term that is none."""
        labels = dict(zip(self.table.columns, self.table.column_labels, strict=True))
        offered = chain(*map(self.offered, EQUATIONS))
        return labels | {term: term for term in offered if term not in labels}

    @cached_property
    def known_states(self) -> NDArray[np.int64]:
        """(n, 2) Each modelled row whose state is known, and that state."""
        known = np.empty(0) if self.table.known is None else self.table.known[self.rows]
        rows = np.flatnonzero(~np.isnan(known))
        return np.column_stack([rows, known[rows].astype(np.int64)])

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        """(T,) The position in the table of each modelled row."""
        return np.flatnonzero(is_modelled(self.table, self.n_lead, self.start)).astype(np.int64)

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """The positions among the modelled rows that begin a sequence."""
        return np.searchsorted(self.rows, self.table.starts).astype(np.int64)

    @cached_property
    def n_before(self) -> NDArray[np.int64]:
        """(T,) How many rows of its sequence come before each modelled row."""
        return self.rows - self.table.first_rows[self.rows]

    @cached_property
    def driving_rows(self) -> NDArray[np.int64]:
        """(T,) The row of X that drives each modelled row; the earliest stands in for none."""
        earliest = first_predictors(self.table, self.start)[self.rows]
        return np.maximum(self.rows - self.lag, earliest)

    def lagged(self, values: NDArray) -> NDArray[np.float64]:
        """Return the own lags (T, ar, ...) of values by row, NaN before a sequence's first."""
        orders = np.arange(1, self.ar + 1)
        lags = values[np.maximum(self.rows[:, None] - orders, 0)].astype(float)
        lags[self.n_before[:, None] < orders] = np.nan
        return lags

    @cached_property
    def has_lags(self) -> NDArray[np.bool_]:
        """(T,) Whether the row has all its own lags, and its own row of predictors."""
        own = ~np.isnan(self.mean_matrix[:, : 1 + self.n_lags]).any(axis=1)
        # Without predictors nothing is read, and ``n_lead`` may be less than ``lag``.
        return own & (self.rows - self.driving_rows >= min(self.lag, self.n_lead))

    @cached_property
    def y(self) -> NDArray[np.float64]:
        """(T,) or (T, responses) The series, NaN where missing."""
        return self.table.y[self.rows]

    @cached_property
    def observed(self) -> NDArray[np.bool_]:
        """(T,) Whether some response and all lags are present."""
        return self.counted.reshape(len(self.rows), -1).any(axis=1)

    @cached_property
    def counted(self) -> NDArray[np.bool_]:
        """Whether each value of ``y`` is present, and so are all the lags of its row."""
        return (~np.isnan(self.y).T & self.has_lags).T

    @cached_property
    def mean_matrix(self) -> NDArray[np.float64]:
        """(T, mean terms) A missing own lag is NaN."""
        own_lags = self.lagged(self.table.y).reshape(len(self.rows), self.n_lags)
        return self._matrix(own_lags, self._lagged("mean"))

    @cached_property
    def transition_matrix(self) -> NDArray[np.float64]:
        """(T, transition terms) Row t drives the move into t."""
        return self._matrix(self._lagged("transition"))

    @cached_property
    def index(self) -> pd.Index:
        """The user's own labels of the modelled rows; with groups, (group, label)."""
        labels = self.table.labels
        # A slice keeps the frequency of dates.
        return labels[self.rows[0] :] if self.table.groups is None else labels[self.rows]

    @cached_property
    def time(self) -> pd.Index:
        """The stored time coordinate: naive timestamps or integers; row numbers with groups."""
        time = self.table.time if self.table.groups is None else None
        return pd.Index(self.rows) if time is None else stored_time(time)[self.rows]

    @property
    def known_times(self) -> list[pd.Index]:
        """The time coordinates that a trace of these rows may have."""
        # Earlier releases read fewer spellings of dates, and stored row numbers for the rest.
        return [self.time, pd.Index(self.rows)] if is_text(self.table.index) else [self.time]

    def of_response(self, r: int) -> "Design":
        """Return the design that one response would have alone, on the same rows."""
        return replace(self, table=self.table.of_response(r)) if self.table.responses else self

    def restricted(self, mean: Any, transition: Any, variance: Any) -> "Design":
        """Return the design with fewer columns, on the same rows."""
        return replace(
            self,
            mean_columns=resolve_columns("mean", mean, self.mean_columns),
            transition_columns=resolve_columns("transition", transition, self.transition_columns),
            variance_columns=resolve_columns("variance", variance, self.offered("variance"))
            or None,
        )

    def evaluate(self, equation: str, table: Table, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return what an equation makes of these rows of X, without the model's own terms.

        A value that is missing counts as 0; whether it may be is for the caller to check.
        """
        terms = [t for t in self.offered(equation) if (equation, t) != ("variance", RECENT_CHANGE)]
        if not terms:
            return np.empty((len(rows), 0))
        if equation in self._codings:
            return self._codings[equation].matrix(table, rows, terms)
        return np.nan_to_num(table.select(terms)[rows], copy=False)

    @cached_property
    def _codings(self) -> dict[str, Coding]:
        if self.sample is not None:
            return self.sample._codings
        return {
            name: Coding(name, own, self.table, self.edition, self.offered(name))
            for name, own in (self.formulas or {}).items()
        }

    def _lagged(self, equation: str) -> NDArray[np.float64]:
        return self.evaluate(equation, self.table, self.driving_rows)

    def _matrix(self, *blocks: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.ascontiguousarray(np.column_stack([np.ones(len(self.rows)), *blocks]))


def own_terms(ar: int, responses: Sequence[str] | None = None) -> tuple[str, ...]:
    """Name the terms that the model adds to the mean: the intercept, then the lags."""
    endings = [f"_{name}" for name in responses] if responses else [""]
    return (INTERCEPT, *(f"ar{k}{ending}" for k in range(1, ar + 1) for ending in endings))
