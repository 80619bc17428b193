"""The last stage: which rows are modelled, and the terms of each equation at those rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.formulas.formula_columns import Coding
from pymc_nhpg.data.formulas.read_formula import Formula
from pymc_nhpg.data.tables.sequence_starts import Start, first_predictors, is_modelled
from pymc_nhpg.data.tables.table import Table, resolve_columns
from pymc_nhpg.data.terms.effect_terms import Basis, EffectTerm
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.data.terms.equation_terms import Terms
from pymc_nhpg.data.terms.own_lags import OwnLags, lag_labels
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.data.terms.read_effects import Effect
from pymc_nhpg.data.terms.time_in_state import TIME_IN_STATE
from pymc_nhpg.data.time.timeline import is_text, stored_time


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The T modelled rows of a table, in the user's units.

    Attributes
    ----------
    table : Table
    ar, lag : int
        The former counts the lags of each response in the mean.
    chosen_lags : tuple of int or None
        How many rows back those lie, if some are skipped.
    known_ahead : tuple of str or None
        The columns that belong to their own row, whatever ``lag`` is.
    n_lead : int
        How many rows of each sequence come before the first that has all its lags.
    start : "first_row", "first_lag", "first_label" or None
        Where a sequence's states begin: at its first row, at the first that serves as a lag, or at
        a known state among its leading rows. Time then passes over the rows without lags.
        Otherwise they serve only as lags.
    ar_form : "deviation" or None
        The former if the mean's own lags have Hamilton's form.
    max_duration : int or None
        The most rows that ``time_in_state`` counts, if that was offered.
    offered : dict
        The terms offered to each equation: any built-in ones, then columns in the order of X, or
        those of its formula, and last any ``effects``.
    effects : dict or None
        The fields of each ``Effect`` in each equation that has some.
    mean_excluded : tuple of tuple of str, or None
        Those that each of several responses goes without, where they differ in that.
    formulas : dict or None
        That of each equation whose terms are not all plain columns of numbers.
    edition : int or None
        The rules by which the formulas are computed. None is the first edition.
    sample : Design or None
        The design that the terms learn from, if not this one.
    """

    table: Table
    ar: int
    lag: int
    n_lead: int
    offered: dict[str, tuple[str, ...]]
    formulas: dict[str, Formula] | None = None
    edition: int | None = None
    sample: "Design | None" = None
    start: Start | None = None
    chosen_lags: tuple[int, ...] | None = None
    known_ahead: tuple[str, ...] | None = None
    mean_excluded: tuple[tuple[str, ...], ...] | None = None
    effects: dict[str, tuple[tuple, ...]] | None = None
    ar_form: str | None = None
    max_duration: int | None = None

    @property
    def fitted(self) -> "Design":
        """The design of the sample, which this one may extend."""
        return self.sample or self

    @property
    def orders(self) -> tuple[int, ...]:
        """How many rows back each of the mean's lags lies."""
        return self.chosen_lags or tuple(range(1, self.ar + 1))

    @property
    def deviation_orders(self) -> tuple[int, ...]:
        """Those, if they have Hamilton's form."""
        return self.orders * bool(self.ar_form)

    @property
    def age_column(self) -> int:
        """The position of ``time_in_state`` among the transitions' coefficients, or else 0."""
        labels = self.terms["transition"].past_labels
        return 1 + labels.index(TIME_IN_STATE) if TIME_IN_STATE in labels else 0

    @property
    def longest_lags(self) -> OwnLags:
        """The own lags of the equation that reaches farthest back."""
        return max((terms.lags for terms in self.terms.values()), key=lambda lags: lags.reach)

    @property
    def reach(self) -> int:
        """The most earlier values of ``y`` that a term needs."""
        return max(terms.reach for terms in self.terms.values())

    @property
    def n_responses(self) -> int:
        """How many columns ``y`` has."""
        return self.table.by_response.shape[1]

    @property
    def n_lags(self) -> int:
        """How many terms are lags of a response."""
        return self.ar * self.n_responses

    @cached_property
    def terms(self) -> dict[str, Terms]:
        """Those of each equation."""
        if self.sample is not None:
            return self.sample.terms
        table, terms = self.table, {}
        for name, kind in EQUATIONS.items():
            offered, formula = self.offered[name], (self.formulas or {}).get(name)
            coding = Coding(name, formula, table, self.edition, offered) if formula else None
            named = (Effect(*own) for own in (self.effects or {}).get(name, ()))
            effects = [
                EffectTerm(name, own, table, self.edition) for own in named if own.name in offered
            ]
            orders = self.orders * (name == "mean")
            terms[name] = Terms(kind, offered, table, orders, coding, effects)
        return terms

    @property
    def _codings(self) -> list[Coding]:
        return [terms.coding for terms in self.terms.values() if terms.coding]

    @property
    def _effect_terms(self) -> list[EffectTerm]:
        return [term for terms in self.terms.values() for term in terms.effects]

    @property
    def groupings(self) -> tuple[str, ...]:
        """The columns that tell the levels of some group effect."""
        return tuple(dict.fromkeys(column for term in self._effect_terms for column in term.by))

    @property
    def traits(self) -> tuple[str, ...]:
        """Those of them that never change within a sequence of the sample."""
        return tuple(dict.fromkeys(c for term in self._effect_terms for c in term.traits))

    def sources(self, terms: Collection[str]) -> tuple[str, ...]:
        """Return the columns that these terms read, in the order of X; ``traits`` aside."""
        made = {term: own for coding in self._codings for term, own in coding.sources.items()}
        made |= {t.name: t.sources | {*t.by} - {*t.traits} for t in self._effect_terms}
        read = {column for term in terms for column in made.get(term, [term])}
        return tuple(column for column in self.table.columns if column in read)

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns that some equation reads in every row."""
        by_row = (own for name, own in self.offered.items() if not EQUATIONS[name].by_sequence)
        return self.sources([*chain(*by_row)])

    @property
    def initial_columns(self) -> tuple[str, ...]:
        """The columns that are read in each sequence's first row."""
        return self.sources([*self.offered["initial"], *self.traits])

    def delayed(self, columns: Collection[str]) -> tuple[str, ...]:
        """Return those of these columns that ``lag`` applies to."""
        return tuple(column for column in columns if column not in (self.known_ahead or ()))

    @property
    def categorical(self) -> set[str]:
        """The columns that are taken as categories."""
        return set(self.table.levels or ()).union(self.groupings, *(c.coded for c in self._codings))

    @property
    def is_revised(self) -> bool:
        """Whether the first edition of formulas may give other columns than this one."""
        return bool(self.edition) and any(own.revised for own in self._codings)

    @property
    def predictors(self) -> dict[str, Any]:
        """The user's label of each column of X, and then of each term that is none."""
        labels = dict(zip(self.table.columns, self.table.column_labels, strict=True))
        offered = chain(*self.offered.values())
        return labels | {term: term for term in offered if term not in labels}

    def ruled_out(self, n_states: int) -> NDArray[np.int64]:
        """Return (n, 2) each pair of a modelled row and a state that it is known not to be in."""
        return np.argwhere(~self.table.possible_states(n_states)[self.rows]).copy()

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        """(T,) The position in the table of each modelled row."""
        return np.flatnonzero(is_modelled(self.table, self.n_lead, self.start)).astype(np.int64)

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """The positions among the modelled rows that begin a sequence."""
        return np.searchsorted(self.rows, self.table.starts).astype(np.int64)

    @property
    def sequence_start(self) -> NDArray[np.int64]:
        """(T,) The one of those that begins each modelled row's sequence."""
        return self.starts.repeat(np.diff(self.starts, append=len(self.rows)))

    @cached_property
    def n_before(self) -> NDArray[np.int64]:
        """(T,) How many rows of its sequence come before each modelled row."""
        return self.rows - self.table.first_rows[self.rows]

    @cached_property
    def driving_rows(self) -> NDArray[np.int64]:
        """(T,) The row of X that drives each modelled row; the earliest stands in for none."""
        earliest = first_predictors(self.table, self.start)[self.rows]
        return np.maximum(self.rows - self.lag, earliest)

    @cached_property
    def drivers(self) -> tuple[Table, NDArray[np.int64]]:
        """A table, and the row of it that holds all the predictors of each modelled row."""
        if not self.known_ahead:
            return self.table, self.driving_rows
        X, delayed = self.table.X.copy(), ~np.isin(self.table.columns, self.known_ahead)
        X[self.rows] = np.where(delayed, X[self.driving_rows], X[self.rows])
        return replace(self.table, X=X), self.rows

    def source_rows(self, column: str) -> NDArray[np.int64]:
        """Return the row at which each modelled row reads a column."""
        return self.driving_rows if self.delayed([column]) else self.rows

    def lagged(self, values: NDArray) -> NDArray[np.float64]:
        """Return the own lags (T, ar) of one value for each row of the table."""
        lags = OwnLags(lag_labels(self.orders, None), None)
        return lags.history(values, self.table.starts)[np.ix_(self.rows, lags.columns)]

    @cached_property
    def has_lags(self) -> NDArray[np.bool_]:
        """(T,) Whether the row has every equation's own lags, and its own row of predictors."""
        own = np.ones(len(self.rows), bool)
        for term in (term for terms in self.terms.values() for term in terms.past if term.reach):
            history = term.history(self.table.by_response, self.table.starts)
            own &= ~np.isnan(history[np.ix_(self.rows, term.columns)]).any(axis=1)
        if self.ar_form:  # the rows that serve as lags need their own predictors
            own &= self.rows - first_predictors(self.table, self.start)[self.rows] >= self.n_lead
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

    @property
    def with_offset(self) -> tuple[str, ...]:
        """The equations that have an offset."""
        return tuple(self.fitted.table.offsets or ())

    def offset(self, equation: str) -> NDArray[np.float64]:
        """Return the sample's offset in one of those, (T, states or moves or 1, responses or 1)."""
        return (self.fitted.table.offsets or {})[equation][self.fitted.rows]

    def memories(self, past: Sequence[PastTerm], values: NDArray) -> list[NDArray[np.float64]]:
        """Return what each of these terms keeps of the values before each row."""
        return [term.history(values, self.table.starts)[self.rows] for term in past]

    def matrix(self, equation: str, values: NDArray | None = None) -> NDArray[np.float64]:
        """Return an equation's (T or sequences, coefficients); past terms read any values for y."""
        terms, values = self.terms[equation], self.table.by_response if values is None else values
        if terms.kind.by_sequence:
            return terms.matrix(self.table, self.table.starts)
        return terms.matrix(*self.drivers, self.memories(terms.past, values))

    @cached_property
    def bases(self) -> dict[str, Basis]:
        """That of each equation which has effects."""
        having = {name: terms.effects for name, terms in self.terms.items() if terms.effects}
        return {name: Basis.of(own, *self.drivers) for name, own in having.items()}

    @cached_property
    def mean_matrix(self) -> NDArray[np.float64]:
        """(T, mean terms) On ``y`` as it is. A missing own lag is NaN."""
        return self.matrix("mean")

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

    def restricted(self, kept: Mapping[str, Any]) -> "Design":
        """Return the design on the same rows, with only these terms in the equations named."""
        fewer = {name: resolve_columns(name, kept[name], self.offered[name]) for name in kept}
        left = (self.offered | fewer)["mean"]
        excluded = tuple(tuple(t for t in own if t in left) for own in self.mean_excluded or ())
        return replace(
            self, offered=self.offered | fewer, mean_excluded=excluded if any(excluded) else None
        )
