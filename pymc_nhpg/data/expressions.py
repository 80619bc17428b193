"""One factor of a formula, such as ``np.log(x)``, computed without running it as Python.

A stored fit holds such text, so nothing but what is listed here can come of it. All of it works row
by row, or learns from the first rows that it sees and keeps to that: no later row bears on a value.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, C, ContrastsRegistry, basis_spline

from pymc_nhpg.data.limits import MAX_PREDICTORS
from pymc_nhpg.data.messages import count, listing, show, warn
from pymc_nhpg.data.table import resolve_columns

Compute = Callable[[Mapping[str, Any], dict], Any]


class RowError(ValueError):
    """A fault at one of the rows. Its arguments are what comes before the row, it, and the rest."""


def _categorical(values: Any, *args: Any, _state: dict, levels: Any = None, **options: Any) -> Any:
    """Do what ``C`` does, but refuse a level that the first rows lacked."""
    categories = pd.Categorical(values).remove_unused_categories()
    if categories.categories.dtype.kind == "f":
        categories = categories.rename_categories(
            pd.Index([int(n) if n.is_integer() else n for n in categories.categories], object)
        )
    known = _state.setdefault("levels", list(categories.categories if levels is None else levels))
    if not 1 < len(known) <= MAX_PREDICTORS:
        raise ValueError(
            f"it has {count(len(known), 'level')} ({listing(known, most=3)}), and needs from 2 to "
            f"{MAX_PREDICTORS:,}. Leave it out, or merge its rare levels"
        )
    plain = np.asarray(categories, object)
    for row in np.flatnonzero(~categories.isin(known))[:1]:
        raise RowError(
            f"has the unseen level {show(plain[row])}",
            row,
            f"The fit knows {listing(known, most=20)}. Use one of those, or fit with all levels "
            "listed: C(column, levels=[...]).",
        )
    return C(plain, *args, levels=known, **options)


def _basis_spline(values: Any, *args: Any, _state: dict, **options: Any) -> Any:
    """Do what ``bs`` does, but let a later row leave the range, as time series do."""
    if _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        if beyond := int(np.sum((values < low) | (values > high))):
            warn(
                f"bs() is held constant beyond its range of {low:g} to {high:g}, which "
                f"{count(beyond, 'row')} passed. Say what you want with its extrapolation=, or "
                "use cr(), which goes on in a straight line."
            )
    return basis_spline(values, *args, _state=_state, **{"extrapolation": "clip"} | options)


_STATEFUL: dict[str, Any] = {"C": _categorical, "bs": _basis_spline} | {
    name: TRANSFORMS[name] for name in ("center", "scale", "standardize", "poly", "cr", "cs", "cc")
}
_FUNCTIONS: dict[str, Any] = {
    **_STATEFUL,
    **{name: TRANSFORMS[name] for name in ("I", "Treatment", "Poly", "Sum", "Helmert", "Diff")},
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "exp2", "log", "log2", "log10")},
    **{f"contr.{name}": kind for name, kind in vars(ContrastsRegistry).items() if name[0] != "_"},
    **{f"np.{name}": getattr(np, name) for name in ("where", "clip", "round", "isin")},
    **{f"np.{n}": f for n, f in vars(np).items() if isinstance(f, np.ufunc) and not f.signature},
}
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Expression:
    """A checked factor. ``argument`` is how messages name its formula.

    Attributes
    ----------
    sources : set of str
        The columns that it reads.
    coded : set of str
        Those that stand alone in ``C()``.
    """

    def __init__(self, argument: str, text: str, columns: Sequence[str]) -> None:
        self.argument, self.text, self.columns = argument, text, columns
        self.sources: set[str] = set()
        self.coded: set[str] = set()
        if text in columns:
            self._compute = self._column(text)
            return
        code = re.sub("`([^`]*)`", lambda match: f"Q({match[1]!r})", text)
        try:
            tree = ast.parse(code[1:-1].strip() if code[0] == "{" else code, mode="eval")
        except SyntaxError:
            raise ValueError(f"{argument}: {text!r} is no column and no expression.") from None
        self._compute = self._build(tree.body)
        if not self.sources:
            raise ValueError(f"{argument}: {text!r} reads no column of X. Leave it out.")

    def __call__(self, data: Mapping[str, Any], state: dict) -> Any:
        """Return its values for formulaic. An empty ``state`` is filled from these rows."""
        with np.errstate(all="ignore"):
            values = self._compute(data, state)
        if type(values) is pd.Categorical or (
            type(values) is np.ndarray and values.dtype.kind in "OU"
        ):
            return _categorical(values, _state=state.setdefault("whole", {}))
        return values

    def _column(self, name: str) -> Compute:
        [column] = resolve_columns(self.argument, [name], self.columns)
        self.sources.add(column)
        return lambda data, _: data[column]

    def _build(self, node: ast.expr) -> Compute:
        match node:
            case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []) if (
                name in self.columns or name not in _FUNCTIONS
            ):
                return self._column(name)
            case ast.Constant(value):
                return lambda *_: value
            case ast.Name() | ast.Attribute() if ast.unparse(node) in _CONSTANTS | _FUNCTIONS:
                named = (_CONSTANTS | _FUNCTIONS)[ast.unparse(node)]
                return lambda *_: named
            case ast.List(items) | ast.Tuple(items):
                return self._call(lambda *values: list(values), items)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._call(_OPERATORS[type(op)], [operand])
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                # Python adds truth values as numbers, and NumPy as logic.
                def numbers(*pair: Any) -> Any:
                    return _OPERATORS[type(op)](*(1 * value for value in pair))

                return self._call(numbers, [left, right])
            case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
                return self._call(_OPERATORS[type(test)], [left, right])
            case ast.Call(function, args, keywords) if ast.unparse(function) in _FUNCTIONS and all(
                (keyword.arg or "_")[0] != "_" for keyword in keywords
            ):
                name = ast.unparse(function)
                if name == "C" and args and isinstance(first := args[0], ast.Name | ast.Call):
                    own = first.id if isinstance(first, ast.Name) else ast.unparse(first)
                    self.coded |= {c for c in self.columns if own in (c, f"Q({c!r})")}
                key = node.col_offset if name in _STATEFUL else None
                return self._call(_FUNCTIONS[name], args, keywords, key)
        raise ValueError(
            f"{self.argument}: a formula cannot hold {ast.unparse(node)!r}. It takes columns, "
            "numbers, arithmetic, comparisons, NumPy's functions of single values, and "
            f"{', '.join(_STATEFUL)}. Compute anything else as a column of X."
        )

    def _call(
        self,
        function: Any,
        args: list[ast.expr],
        keywords: Sequence[ast.keyword] = (),
        key: Any = None,
    ) -> Compute:
        parts = [self._build(arg) for arg in args]
        named = {str(keyword.arg): self._build(keyword.value) for keyword in keywords}

        def compute(data: Mapping[str, Any], state: dict) -> Any:
            options = {name: part(data, state) for name, part in named.items()}
            if key is not None:
                options["_state"] = state.setdefault(key, {})
            return function(*(part(data, state) for part in parts), **options)

        return compute
