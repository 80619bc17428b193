"""What ``mean=`` and ``transition=`` name, and the columns that a formula makes of a table."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from numpy.typing import NDArray

from pymc_nhpg.data.expressions import Expression, RowError
from pymc_nhpg.data.limits import MAX_MAGNITUDE, check_size
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.table import Table, column_names, resolve_columns

# Each term is the text of its factors, as the user wrote them.
Formula = tuple[tuple[str, ...], ...]
# formulaic would take a column named "1" for the intercept. So that name has a stand-in of the same
# length while a formula is parsed, and every factor a mark before its name afterward.
_STAND_IN, _MARK = "\N{MATHEMATICAL DOUBLE-STRUCK CAPITAL I}", "\0"


def term_name(factors: Sequence[str]) -> str:
    """Return what a term goes by."""
    return ":".join(factors)


def read_formula(
    argument: str, given: Any, columns: Sequence[str], every: Sequence[str]
) -> Formula:
    """Return the terms of a formula or of a list of columns. None, like a dot, is ``every`` one."""
    if not isinstance(given, str) or given in columns:
        named = every if given is None else resolve_columns(argument, given, columns)
        return tuple((column,) for column in named)
    try:
        context = {
            "__formulaic_variables_available__": [_STAND_IN if c == "1" else c for c in every]
        }
        parsed = formulaic.Formula(given.replace("`1`", f"`{_STAND_IN}`"), _context=context)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"{argument}={given!r} is no column of X, and no formula: {str(error).splitlines()[0]} "
            f"The columns are {listing(columns, most=20) or 'none'}; in a formula, put backticks "
            "around a name that has spaces or signs."
        ) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"{argument}={given!r} has several parts. Give just a right-hand side.")
    terms = [term for term in parsed if term.degree]
    if len(terms) == len(parsed):
        raise ValueError(
            f"{argument}={given!r} has no intercept, and the model always has one. Remove the 0 "
            "or the -1; shared=['intercept'] gives all states the same."
        )
    written: dict[str, str] = {}
    for factor in (factor for term in terms for factor in term.factors):
        text = factor.expr
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            [text] = resolve_columns(argument, [text.replace(_STAND_IN, "1")], columns)
        elif (token := factor.token) is not None:
            text = given[token.source_start : token.source_end + 1]
            text += "}" * text.startswith("{")
        written.setdefault(factor.expr, text)
    return tuple(tuple(written[factor.expr] for factor in term.factors) for term in terms)


def expressions(argument: str, formula: Formula, columns: Sequence[str]) -> dict[str, Expression]:
    """Return each distinct factor."""
    texts = dict.fromkeys(text for term in formula for text in term)
    return {text: Expression(argument, text, columns) for text in texts}


class Coding:
    """A formula, with the levels and the transforms that it has learned from a table.

    Attributes
    ----------
    labels : dict
        The names of the columns that each term makes.
    sources : dict
        The columns of X that each term reads.
    coded : set of str
        The columns of X that it takes as categories.
    """

    def __init__(self, argument: str, formula: Formula, table: Table) -> None:
        self.argument, self.formula = argument, formula
        factors = expressions(argument, formula, table.columns)
        names = column_names(map(term_name, formula), argument)
        self.sources = {
            name: {column for text in term for column in factors[text].sources}
            for name, term in zip(names, formula, strict=True)
        }
        self.coded = {column for factor in factors.values() for column in factor.coded}
        self._read = sorted(set().union(*self.sources.values()))
        complete = np.flatnonzero(~np.isnan(table.select(self._read)).any(axis=1))
        self._stand_ins = table.select(self._read)[complete[0]]
        self._states: dict[str, dict] = {text: {} for text in factors}
        terms = [Term([Factor(_MARK + text) for text in term]) for term in formula]
        whole = formulaic.SimpleFormula(
            [Term([Factor("1", eval_method="literal")]), *terms], _ordering="none"
        )
        self._spec = formulaic.ModelSpec(formula=whole, output="numpy", na_action="ignore")
        self._spec = self._evaluate(table, complete).model_spec
        self.labels = {
            name: tuple(_plain(label) for label in part.columns)
            for name, part in zip(names, self._spec.structure[1:], strict=True)
        }
        if idle := [name for name, labels in self.labels.items() if not labels]:
            raise ValueError(f"{argument}: {listing(idle)} adds no column. Leave it out.")
        labels = column_names((label for own in self.labels.values() for label in own), argument)
        check_size(len(table.y), len(labels))

    def matrix(
        self, table: Table, rows: NDArray[np.int64], terms: Collection[str]
    ) -> NDArray[np.float64]:
        """Return the columns of these terms. Where a term lacks a value that it reads, it is 0."""
        values = np.array(self._evaluate(table, rows), float)[:, 1:]
        owners = [name for name, labels in self.labels.items() for _ in labels]
        for name, sources in self.sources.items():
            lacking = np.isnan(table.select(list(sources))[rows]).any(axis=1)
            values[np.ix_(lacking, [owner == name for owner in owners])] = 0.0
        values[:, [owner not in terms for owner in owners]] = 0.0
        for row, column in np.argwhere(~(np.abs(values) <= MAX_MAGNITUDE))[:1]:
            raise ValueError(
                f"{self.argument}: {owners[column]!r} is {values[row, column]:g} at "
                f"{table.place(rows[row])}, and must be finite and within {MAX_MAGNITUDE:g}. The "
                "usual cause is a division by zero, or the log of a value that is not positive."
            )
        return values[:, [owner in terms for owner in owners]]

    def _evaluate(self, table: Table, rows: NDArray[np.int64]) -> Any:
        values = table.select(self._read)[rows]
        values = np.where(np.isnan(values), self._stand_ins, values)
        data = {
            name: table.decode(name, own) for name, own in zip(self._read, values.T, strict=True)
        }
        context, text = {}, ""
        try:
            for text, factor in expressions(self.argument, self.formula, table.columns).items():
                context[_MARK + text] = factor(data, self._states[text])
            text = " + ".join(self.sources)
            with np.errstate(all="ignore"):
                return self._spec.get_model_matrix(pd.DataFrame(index=range(len(rows))), context)
        except RowError as error:
            fault, row, remedy = error.args
            place = table.place(rows[row])
            raise ValueError(f"{self.argument}: {text!r} {fault} at {place}. {remedy}") from None
        except (ValueError, TypeError, LookupError, AttributeError, FormulaicError) as error:
            reason = re.sub(r"\.$", "", _plain(str(error)))
            raise ValueError(f"{self.argument}: cannot compute {text!r}: {reason}.") from error


def _plain(text: str) -> str:
    return text.replace(_MARK, "")
