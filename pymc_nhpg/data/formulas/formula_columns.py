"""The columns that a formula makes of a table, counted before they are built."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C
from numpy.typing import NDArray

from pymc_nhpg.data.formulas.formula_expressions import EDITION, Expression, computing
from pymc_nhpg.data.formulas.formula_functions import MARK
from pymc_nhpg.data.formulas.read_formula import Formula, term_name
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_CELLS, MAX_MAGNITUDE, MAX_PREDICTORS
from pymc_nhpg.data.tables.table import Table, column_names


def expressions(
    argument: str, formula: Formula, columns: Sequence[str], edition: int | None = EDITION
) -> dict[str, Expression]:
    """Return each distinct factor."""
    texts = dict.fromkeys(text for term in formula for text in term)
    return {text: Expression(argument, text, columns, edition) for text in texts}


class Outline:
    """What a formula reads and how wide it is. This makes no column of a spline or a level.

    Attributes
    ----------
    sources : dict
        The columns of X that each term reads.
    coded : set of str
        The columns of X that it takes as categories.
    widths : dict
        How many columns each term makes, at most.
    revised : bool
        Whether the first edition of formulas may compute other values.
    """

    def __init__(self, argument: str, formula: Formula, table: Table, edition: int | None) -> None:
        self.argument, self.edition = argument, edition
        names = column_names(map(term_name, formula), argument)
        self._terms = dict(zip(names, formula, strict=True))
        factors = expressions(argument, formula, table.columns, edition)
        self.sources = {
            name: {column for text in term for column in factors[text].sources}
            for name, term in self._terms.items()
        }
        self.coded = {column for factor in factors.values() for column in factor.coded}
        self.revised = any(factor.revised for factor in factors.values())
        self._read = sorted(set().union(*self.sources.values()))
        self._complete = np.flatnonzero(~np.isnan(table.select(self._read)).any(axis=1))
        self._stand_ins = table.select(self._read)[self._complete[0]]
        self._states: dict[str, dict] = {text: {} for text in factors}
        self._spans_intercept: dict[str, bool] = {}
        data, reduced = self._data(table, self._complete), {}
        for text, factor in factors.items():
            width, spans = factor.width, factor.spans_intercept
            if not width:
                values = self._compute(factor, data, table, self._complete)
                if (levels := getattr(values, "__formulaic_metadata__", None)) is not None:
                    width, spans = len(levels.column_names or ()), levels.spans_intercept
            reduced[text], self._spans_intercept[text] = max(width - spans, 1), spans
        self.widths = self._count(reduced, len(table.y))

    def _count(self, reduced: Mapping[str, int], n_rows: int) -> dict[str, int]:
        """Count as formulaic codes: a term adds whatever it spans and no earlier term does."""
        spans, most = self._spans_intercept, min(MAX_PREDICTORS, MAX_CELLS // n_rows)
        spanned: set[frozenset[str]] = {frozenset()}
        widths, total = {}, 0
        for name, term in self._terms.items():
            # Its own span is known without listing the parts, whose number can be vast.
            needed = prod(reduced[text] + spans[text] for text in term) - all(map(spans.get, term))
            if needed <= most:
                choices = product(*([text, None][: 1 + spans[text]] for text in term))
                parts = {frozenset(t for t in own if t is not None) for own in choices} - spanned
                spanned |= parts
                widths[name] = sum(prod(reduced[text] for text in part) for part in parts)
                needed = total = total + widths[name]
            if needed > most:
                rows = f" for {n_rows:,} rows" * (most < MAX_PREDICTORS)
                raise ValueError(
                    f"{self.argument}: with {name!r} the formula makes {min(needed, 10**12):,} "
                    f"columns or more, and the limit{rows} is {most:,}. Use fewer interactions or "
                    "a lower df, or merge rare levels."
                )
        return widths

    def _data(self, table: Table, rows: NDArray[np.int64]) -> dict[str, Any]:
        values = table.select(self._read)[rows]
        values = np.where(np.isnan(values), self._stand_ins, values)
        return {c: table.decode(c, own) for c, own in zip(self._read, values.T, strict=True)}

    def _compute(
        self, factor: Expression, data: Mapping[str, Any], table: Table, rows: NDArray[np.int64]
    ) -> Any:
        with computing(self.argument, factor.text, lambda row: table.place(rows[row])):
            return factor(data, self._states[factor.text])


class Coding(Outline):
    """A formula's ``offered`` terms, with the levels and transforms that they learn from a table.

    Attributes
    ----------
    labels : dict
        The names of the columns that each of those terms makes.
    """

    def __init__(
        self,
        argument: str,
        formula: Formula,
        table: Table,
        edition: int | None,
        offered: Collection[str],
    ) -> None:
        super().__init__(argument, formula, table, edition)
        offered = [name for name in self._terms if name in offered]
        self._factors(table, self._complete, offered)
        # One row shows the labels. The other terms bear on them only through what they span.
        context = {
            MARK + text: C([0], levels=[0, 1]) if spans else np.zeros(1)
            for text, spans in self._spans_intercept.items()
        } | self._factors(table, self._complete[:1], offered)
        self._structure: dict[str, Any] = {}
        [self._intercept, *parts] = self._build(self._terms, context, 1).model_spec.structure
        self._structure = dict(zip(self._terms, parts, strict=True))
        self.labels = {
            name: tuple(label.replace(MARK, "") for label in self._structure[name].columns)
            for name in offered
        }
        if idle := [name for name, labels in self.labels.items() if not labels]:
            raise ValueError(f"{argument}: {listing(idle)} adds no column. Leave it out.")
        column_names((label for own in self.labels.values() for label in own), argument)

    def matrix(
        self, table: Table, rows: NDArray[np.int64], terms: Collection[str]
    ) -> NDArray[np.float64]:
        """Return the columns of these terms. Where a term lacks a value that it reads, it is 0."""
        names = [name for name in self.labels if name in terms]
        built = self._build(names, self._factors(table, rows, names), len(rows))
        values = np.array(built, float)[:, 1:]
        owners = [name for name in names for _ in self.labels[name]]
        for name in names:
            lacking = np.isnan(table.select(list(self.sources[name]))[rows]).any(axis=1)
            values[np.ix_(lacking, [owner == name for owner in owners])] = 0.0
        for row, column in np.argwhere(~(np.abs(values) <= MAX_MAGNITUDE))[:1]:
            raise ValueError(
                f"{self.argument}: {owners[column]!r} is {values[row, column]:g} at "
                f"{table.place(rows[row])}, and must be finite and within {MAX_MAGNITUDE:g}. The "
                "usual cause is a division by zero, or the log of a value that is not positive."
            )
        return values

    def _factors(self, table: Table, rows: NDArray[np.int64], names: Iterable[str]) -> dict:
        formula, data = tuple(self._terms[name] for name in names), self._data(table, rows)
        factors = expressions(self.argument, formula, table.columns, self.edition)
        return {MARK + text: self._compute(own, data, table, rows) for text, own in factors.items()}

    def _build(self, names: Collection[str], context: dict, n_rows: int) -> Any:
        terms = [Term([Factor(MARK + text) for text in self._terms[name]]) for name in names]
        whole = [Term([Factor("1", eval_method="literal")]), *terms]
        known = [self._intercept, *map(self._structure.get, names)] if self._structure else None
        spec = formulaic.ModelSpec(
            formula=formulaic.SimpleFormula(whole, _ordering="none"),
            output="numpy",
            na_action="ignore",
            structure=known,
        )
        with computing(self.argument, " + ".join(names)):
            return spec.get_model_matrix(pd.DataFrame(index=range(n_rows)), context)
