"""The terms of one equation: which a user's argument offers, and the columns that they make."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.categories import Levels, find_levels
from pymc_nhpg.data.tables.table import Table, column_names
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS, EquationKind
from pymc_nhpg.data.terms.formula_columns import Coding, expressions
from pymc_nhpg.data.terms.formula_expressions import EDITION
from pymc_nhpg.data.terms.past_terms import OwnLags, PastTerm
from pymc_nhpg.data.terms.read_formula import Formula, read_formula, term_name
from pymc_nhpg.numerics.jit import Floats, Ints

INTERCEPT = "intercept"


class Terms:
    """One equation's terms: any intercept, those from the past of ``y``, then those that read X.

    Attributes
    ----------
    kind : EquationKind
    own, offered : tuple of str
        The terms that the model adds, and those that the user has offered.
    past : list of PastTerm
        Any own lags first. Their columns lie at ``past_columns``.
    of_X : list of str
        The terms that read X.
    coding : Coding or None
        Computes those, unless all are plain columns of numbers.
    by_term : dict
        The labels of each term's coefficients.
    labels, owners : tuple of str
        The label of each coefficient, and its term.
    first_columns : ndarray
        For each coefficient, the position of its term's first.
    """

    def __init__(
        self,
        kind: EquationKind,
        offered: tuple[str, ...],
        sample: Table,
        own_lags: OwnLags,
        coding: Coding | None,
    ) -> None:
        built_in = {
            term: kind.built_in[term](sample.by_response, sample.starts)
            for term in offered
            if term in kind.built_in
        }
        self.kind, self.offered, self.coding = kind, offered, coding
        self.own = (INTERCEPT,) * kind.has_intercept + own_lags.labels
        self.past: list[PastTerm] = [*[own_lags] * bool(own_lags.ar), *built_in.values()]
        self.of_X = [term for term in offered if term not in built_in]
        made = {term: own.labels for term, own in built_in.items()}
        made |= coding.labels if coding else {}
        self.by_term = {term: made.get(term, (term,)) for term in (*self.own, *offered)}
        self.labels = tuple(chain(*self.by_term.values()))
        self.owners = tuple(term for term, labels in self.by_term.items() for _ in labels)
        sizes = np.array([len(labels) for labels in self.by_term.values()], np.int64)
        self.first_columns = (np.cumsum(sizes) - sizes).repeat(sizes)
        begin = int(kind.has_intercept)
        self.past_columns = slice(begin, begin + sum(len(term.labels) for term in self.past))

    def matrix(self, table: Table, rows: Ints, past: Sequence[Floats] = ()) -> Floats:
        """Return (rows, coefficients) at these rows of X, given the memory of each past term.

        Without that their columns are 0. So is a missing value of X, which the caller must check.
        """
        matrix = np.zeros((len(rows), len(self.labels)))
        matrix[:, : self.past_columns.start] = 1.0
        if past:
            own = [memory[:, : len(t.labels)] for t, memory in zip(self.past, past, strict=True)]
            matrix[:, self.past_columns] = np.hstack(own)
        if self.coding and self.of_X:
            matrix[:, self.past_columns.stop :] = self.coding.matrix(table, rows, self.of_X)
        elif self.of_X:
            matrix[:, self.past_columns.stop :] = np.nan_to_num(table.select(self.of_X)[rows])
        return matrix


def read_terms(
    rows: AlignedRows, given: Mapping[str, Any], taken: Collection[Any], own_lags: OwnLags
) -> tuple[dict[str, Any], list[str], Levels]:
    """Return a design's fields for its terms, the columns that they read, and those ones' levels.

    ``given`` holds each equation's argument. Columns that are ``taken`` are offered only by name.
    """
    columns = column_names(rows.X.columns)
    every = [column for column in columns if column not in taken]
    offered, formulas = dict.fromkeys(EQUATIONS, tuple[str, ...]()), {}
    for name, kind in EQUATIONS.items():
        if kind.has_intercept or given.get(name) is not None:
            offered[name], formulas[name] = _read_equation(kind, given.get(name), columns, every)
    factors = {name: expressions(name, own, columns).values() for name, own in formulas.items()}
    read = {name: {c for factor in own for c in factor.sources} for name, own in factors.items()}
    used = [column for column in columns if any(column in own for own in read.values())]
    named = {column for name, own in read.items() if given.get(name) is not None for column in own}
    coded = {column for own in factors.values() for factor in own for column in factor.coded}
    levels = find_levels(rows.columns(used, columns), named, coded)
    if clashes := [t for t in (INTERCEPT, *own_lags.labels) if t in chain(*offered.values())]:
        raise ValueError(
            f"X has a column named {listing(clashes)}, which is reserved for a term that the model "
            "adds itself. Drop the column, or rename it."
        )
    plain = {(column,) for column in used if column not in levels}
    computed = {name: own for name, own in formulas.items() if not set(own) <= plain} or None
    fields = {"offered": offered, "formulas": computed, "edition": computed and EDITION}
    return fields, used, levels


def _read_equation(
    kind: EquationKind, given: Any, columns: Sequence[str], every: Sequence[str]
) -> tuple[tuple[str, ...], Formula]:
    """Return the terms that are offered, the built-in ones first; and the formula of the rest."""
    known = (*kind.built_in, *columns)
    for name in kind.built_in.keys() & columns:
        raise ValueError(f"X has a column named {name!r}, which {kind.name}= reserves. Rename it.")
    whole = read_formula(kind.name, given, known, every)
    built_in = [name for name in kind.built_in if (name,) in whole]
    formula = tuple(term for term in whole if term not in [(name,) for name in built_in])
    for factor in expressions(kind.name, formula, known).values() if kind.built_in else ():
        for name in kind.built_in.keys() & factor.sources:
            raise ValueError(f"{kind.name}: {name!r} can only be a term by itself.")
    return (*built_in, *map(term_name, formula)), formula
