"""One factor of a formula, such as ``np.log(x)``, computed without running it as Python.

A stored fit holds such text, so nothing but what `functions` lists can come of it. All of it works
row by row, or learns from the first rows that it sees and keeps to that: no later row bears on a
value.
"""

import ast
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from inspect import Signature, signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from pymc_nhpg.data.formulas.formula_functions import (
    CONTRASTS,
    FIRST_EDITION,
    FUNCTIONS,
    LISTS,
    MARK,
    TRANSFORMING,
    VALUES,
    RowError,
    basis_width,
)
from pymc_nhpg.data.size_limits import MAX_EXPRESSION, MAX_NESTING
from pymc_nhpg.data.tables.table import resolve_columns

# Files up to format 5 have none, and their formulas mean what `FIRST_EDITION` computes.
EDITION = 2

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "**", ast.BitAnd: "&", ast.BitOr: "|", ast.Invert: "~"},
    **{ast.USub: "-x", ast.UAdd: "I", ast.Eq: "equal", ast.NotEq: "not_equal"},
    **{ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal"},
}
_CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "np.e": np.e, "np.inf": np.inf}
_CONSTANTS |= {"TRUE": True, "FALSE": False}
_FROM_R = {"factor": "C", "ifelse": "where", "pmax": "maximum", "pmin": "minimum"}
_FROM_R |= {"ceiling": "ceil"}
_HINTS = {
    r"\bwhere=": "np.where(condition, x, y)",
    r"^(np\.)?log\(.*,": "log10(a), log2(a), or I(log(a) / log(base))",
    r"^(np\.\w+imum|pmax|pmin)\(": "three as np.maximum(np.maximum(a, b), c)",
    r"\^": "a ** b for a power, or a != b for one and not the other",
    r"%in%|\bin\b": "np.isin(a, [1, 2])",
    r"%%": "a % b",
    r"&&|\|\||!(?!=)|\b(and|or|not)\b|[<>].*[<>]": "(a > 0) & ~(b > 0), or | for either",
    r"\bs\(": "s(a) as a term by itself, in mean= or transition=",
    r"\bns\(": "cr(a, df=4) for a natural spline",
    r"\brelevel\(": "C(a, Treatment('level'))",
    r"\bas\.(numeric|integer)\(": "I(a)",
}
# A string, a name in backticks, or a spelling of R's. A ^ is a power only before a number other
# than 1, since elsewhere it may as well be Python's exclusive or.
_SPELLINGS = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|(\bas\.factor\b)"""
    r"|\^(?=\s*(?:-?(?!1(?![\d.]))[\d.]|-1|\([-\d./ ]+\)))"
)


class _Step(NamedTuple):
    """It takes so many results of the steps before it, and then the columns and the state."""

    n_operands: int
    compute: Callable[[list, Mapping[str, Any], dict], Any]


def parse(argument: str, text: str) -> ast.expr:
    """Return the syntax of a factor."""

    def respell(match: re.Match) -> str:
        string, name, factor = match.groups()
        return string or (f"Q({name!r})" if name is not None else "C" if factor else "**")

    if len(text) > MAX_EXPRESSION:
        raise _too_long(argument, text)
    code = _SPELLINGS.sub(respell, text)
    try:
        code = f"({code[1:-1].strip()}\n)" if code[:1] == "{" else code
        return ast.parse(code, mode="eval").body
    except (RecursionError, MemoryError):  # Python's parser raises either
        raise _too_long(argument, text) from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise _too_long(argument, text) from None
        raise ValueError(
            f"{argument}: {text!r} is no column and no expression.{_hint(text)}"
        ) from None


def _too_long(argument: str, text: str) -> ValueError:
    return ValueError(
        f"{argument}: {text[:40]!r}... passes the limit of {MAX_EXPRESSION:,} characters or "
        f"{MAX_NESTING} levels of nesting, or that of Python's parser. Compute it as a column of X."
    )


def _hint(text: str) -> str:
    return next((f" Write {ours}." for mark, ours in _HINTS.items() if re.search(mark, text)), "")


@contextmanager
def computing(argument: str, text: str, place: Callable[[int], str] = str) -> Iterator[None]:
    """Name the formula and its part in whatever goes wrong."""
    try:
        with np.errstate(all="ignore"):
            yield
    except RowError as error:
        fault, row, remedy = error.args
        raise ValueError(f"{argument}: {text!r} {fault} at {place(row)}. {remedy}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        FormulaicError,
    ) as error:
        reason = str(error).replace(MARK, "").removesuffix(".")
        raise ValueError(f"{argument}: cannot compute {text!r}: {reason}.") from error


@cache
def _parameters(function: Any) -> tuple[Signature, bool]:
    """Return those that a formula may give, and whether the function learns."""
    every = signature(function).parameters
    return Signature([own for name, own in every.items() if name[0] != "_"]), "_state" in every


class Expression:
    """A checked factor. ``argument`` is how messages name its formula.

    Attributes
    ----------
    sources : set of str
        The columns that it reads.
    coded : set of str
        Those that stand alone in ``C()``.
    width : int
        How many columns its splines and polynomials make.
    spans_intercept : bool
        Whether it is a spline whose columns add up to 1, so that formulaic may drop one.
    revised : bool
        Whether the first edition may compute other values.
    """

    def __init__(
        self, argument: str, text: str, columns: Sequence[str], edition: int | None = EDITION
    ) -> None:
        self.argument, self.text, self.columns, self.edition = argument, text, columns, edition
        self.sources: set[str] = set()
        self.coded: set[str] = set()
        self.width, self.spans_intercept, self.revised = 0, False, False
        self._functions = FUNCTIONS if edition else FIRST_EDITION
        self._outermost = ast.Name(text) if text in columns else parse(argument, text)
        try:
            self._steps = self._compile(self._outermost)
        except RecursionError:
            raise _too_long(argument, text) from None
        if not self.sources:
            raise ValueError(f"{argument}: {text!r} reads no column of X. Leave it out.")

    def __call__(self, data: Mapping[str, Any], state: dict) -> Any:
        """Return its values for formulaic. An empty ``state`` is filled from these rows."""
        values = _run(self._steps, data, state)
        if type(values) is pd.Categorical or (
            type(values) is np.ndarray and values.dtype == object
        ):
            return self._functions["C"](values, _state=state.setdefault("whole", {}))
        return values

    def _compile(self, root: ast.expr, setting: str = "") -> list[_Step]:
        """Return the steps, operands first. A long sum is too deep for recursion."""
        steps, pending = [], [root]
        while pending:
            node = pending.pop()
            if (column := self._column(node)) is not None:
                if setting:
                    raise ValueError(
                        f"{self.argument}: in {self.text!r}, {setting} holds for all rows, so the "
                        f"column {column!r} would let later rows bear on earlier ones. Write a "
                        "constant there."
                    )
                self.sources.add(column)
                steps.append(_reading(column))
                continue
            step, operands = self._step(node)
            steps.append(step)
            pending += operands
            # As many results will wait in memory as there are operands waiting here.
            if len(pending) > MAX_NESTING:
                raise _too_long(self.argument, self.text)
        return steps[::-1]

    def _column(self, node: ast.expr) -> str | None:
        match node:
            case ast.Name(name) if name in self.columns or name not in _CONSTANTS:
                # Python reads the micro sign in a name as the letter mu, and the like.
                alike = (c for c in self.columns if unicodedata.normalize("NFKC", c) == name)
                name = name if name in self.columns else next(alike, name)
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                pass
            case _:
                return None
        if name in self.columns:
            return name
        return resolve_columns(self.argument, [name], self.columns)[0]

    def _step(self, node: ast.expr) -> tuple[_Step, list[ast.expr]]:
        match node:
            case ast.Constant(int() | float() | str() | None as value):
                return _Step(0, lambda *_: value), []
            case ast.Name() | ast.Attribute() if ast.unparse(node) in _CONSTANTS:
                constant = _CONSTANTS[ast.unparse(node)]
                return _Step(0, lambda *_: constant), []
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._call(node, _OPERATORS[type(op)], [operand])
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                return self._call(node, _OPERATORS[type(sign)], [left, right])
            case ast.Call(function, args, keywords):
                name = ast.unparse(function)
                name = _FROM_R.get(name, name.removeprefix("np."))
                if name in FUNCTIONS and all((own.arg or "_")[0] != "_" for own in keywords):
                    try:
                        return self._call(node, name, args, keywords)
                    except ValueError:
                        if self.edition or not hasattr(np, name):
                            raise
                    return _unchecked(getattr(np, name), args, keywords)
        raise ValueError(
            f"{self.argument}: a formula cannot hold {(text := ast.unparse(node))!r}.{_hint(text)} "
            "It takes columns, numbers, arithmetic, comparisons, NumPy's functions of single "
            f"values, and {', '.join(TRANSFORMING)}. Compute anything else as a column "
            "of X."
        )

    def _call(
        self, node: ast.expr, name: str, args: list[ast.expr], keywords: Sequence[ast.keyword] = ()
    ) -> tuple[_Step, list[ast.expr]]:
        function = self._functions[name]
        parameters, learns = _parameters(function)
        try:
            bound = parameters.bind(*args, **{str(own.arg): own.value for own in keywords})
        except TypeError as error:
            raise ValueError(
                f"{self.argument}: a formula cannot hold {(text := ast.unparse(node))!r}: {error}. "
                f"Give {name} just {', '.join(parameters.parameters)}.{_hint(text)}"
            ) from None
        operands = {key: own for key, own in bound.arguments.items() if key in VALUES}
        settings = {
            key: self._setting(own, f"{key}= of {name}", lists=key in LISTS)
            for key, own in bound.arguments.items()
            if key not in operands
        }
        with computing(self.argument, self.text):
            self.width += basis_width(name, settings)
        if name == "C" and (column := self._column(operands["data"])):
            self.coded.add(column)
        if node is self._outermost:
            self.spans_intercept = bool(settings.get("include_intercept"))
            self._outermost = operands["data"] if name == "I" else node
        key: Any = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
        if name in TRANSFORMING and not self.edition:
            key = node.col_offset
        self.revised |= name in ("cc", "&", "|", "~") or "cyclic" in settings or node.lineno > 1

        def compute(values: list, _: Any, state: dict) -> Any:
            given = parameters.bind_partial()
            given.arguments.update(settings | dict(zip(operands, values, strict=True)))
            memory = {"_state": state.setdefault(key, {})} if learns else {}
            return function(*given.args, **given.kwargs, **memory)

        return _Step(len(operands), compute), list(operands.values())

    def _setting(self, node: ast.expr, what: str, *, lists: bool) -> Any:
        """Return the value of an argument that holds for all rows."""
        match node:
            case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items, []) if lists:
                return [self._setting(item, what, lists=True) for item in items]
            case ast.Name() | ast.Attribute() if ast.unparse(node) in CONTRASTS:
                return CONTRASTS[ast.unparse(node)]
            case ast.Call(function, args, keywords) if ast.unparse(function) in CONTRASTS:
                values = [self._setting(own, what, lists=True) for own in args]
                named = {
                    str(own.arg): self._setting(own.value, what, lists=True) for own in keywords
                }
                with computing(self.argument, self.text):
                    return CONTRASTS[ast.unparse(function)](*values, **named)
        steps = self._compile(node, what)
        with computing(self.argument, self.text):
            return _run(steps, {}, {})


def _unchecked(
    function: Any, args: list[ast.expr], keywords: list[ast.keyword]
) -> tuple[_Step, list[ast.expr]]:
    """Call NumPy with any arguments, as the first edition does, so that its stored fits open."""
    names, operands = [str(own.arg) for own in keywords], [*args, *(own.value for own in keywords)]

    def compute(values: list, *_: Any) -> Any:
        return function(*values[: len(args)], **dict(zip(names, values[len(args) :], strict=True)))

    return _Step(len(operands), compute), operands


def _reading(column: str) -> _Step:
    return _Step(0, lambda _, data, __: data[column])


def _run(steps: list[_Step], data: Mapping[str, Any], state: dict) -> Any:
    results: list[Any] = []
    for n_operands, compute in steps:
        first = len(results) - n_operands
        results[first:] = [compute(results[first:], data, state)]
    return results[0]
