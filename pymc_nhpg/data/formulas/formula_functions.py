"""What a formula may call: arithmetic, NumPy's functions of single values, formulaic's transforms.

A parameter that `VALUES` names takes columns, and any other a constant. A function with the
parameter ``_state`` learns from the first rows that it sees, and keeps to that.
"""

import operator
from collections.abc import Callable, Mapping
from functools import partial, wraps
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, C, ContrastsRegistry

from pymc_nhpg.data.messages import count, listing, show, warn
from pymc_nhpg.data.size_limits import MAX_PREDICTORS, check_count

VALUES = {"x", "x1", "x2", "y", "data", "a", "a_min", "a_max", "min", "max", "condition", "element"}
LISTS = {"knots", "constraints", "levels", "contrasts", "names", "scores", "test_elements"}
# formulaic takes "1" for the intercept, and skips a level that begins with "__". So each factor and
# level has this before its name, until its label is read.
MARK = "\0"


class RowError(ValueError):
    """A fault at one of the rows. Its arguments are what comes before the row, it, and the rest."""


def _plain(values: Any) -> Any:
    """Return categories as an array: of numbers if they are such, and otherwise of objects."""
    if isinstance(values, dict):
        raise ValueError("a spline has several columns. To multiply them, use an interaction")
    if values is None or isinstance(values, int | float):
        return values
    # As text, every row would get room for the longest word.
    array = np.asarray(values, object if isinstance(values, str) else None)
    if array.dtype == object and array.ndim == 1:
        return pd.Series(array, dtype=object).infer_objects().to_numpy()
    return array


def _holds_words(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind not in "biuf"


def _numbers(values: Any) -> Any:
    if _holds_words(values := _plain(values)):
        raise ValueError(f"{show(values.flat[0])} is no number. Compare it, or take it in C()")
    return values


def _alike(*operands: Any) -> tuple[Any, ...]:
    """Refuse shapes that NumPy would broadcast, pairing each row with the others."""
    if len({np.shape(values) for values in operands} - {()}) > 1:
        raise ValueError("its parts differ in width. To multiply them, use an interaction")
    return operands


def _by_row(function: Any, n_operands: int, read: Callable[[Any], Any] = _numbers) -> Any:
    """Return the function without the further arguments that write to a column or skip rows."""
    if n_operands == 1:
        return lambda x, /: function(read(x))
    return lambda x1, x2, /: function(*_alike(read(x1), read(x2)))


def _amounts(values: Any) -> Any:
    """Return floats, since NumPy adds truth values as logic and lets integers overflow."""
    values = _numbers(values)
    return values.astype(float, copy=False) if isinstance(values, np.ndarray) else 1 * values


def _bitwise(function: np.ufunc) -> Any:
    """Return what is logic on truth values, and works bit by bit on whole numbers."""

    def compute(*operands: Any, _state: dict) -> Any:
        arrays = _alike(*(np.asarray(_numbers(values)) for values in operands))
        if not _state:
            # The table holds a column of truth values as the floats 0 and 1.
            flags = (own.dtype.kind == "f" and np.isin(own, (0, 1)).all() for own in arrays)
            _state["logic"] = any(own.dtype == bool for own in arrays) or all(flags)
        for own in arrays:
            valid = np.isin(own, (0, 1)) if _state["logic"] else (own % 1 == 0) & (abs(own) < 2**53)
            for at in np.flatnonzero(~valid)[:1]:
                raise RowError(
                    f"applies &, | or ~ to {own.flat[at]:g}",
                    at // max(own[:1].size if own.ndim else 1, 1),
                    "They take truth values alone, or whole numbers alone. Put each comparison in "
                    "parentheses, as in (a > 0) & (b != 0).",
                )
        return function(*(own.astype(bool if _state["logic"] else np.int64) for own in arrays))

    if function.nin == 1:
        return lambda x, /, _state: compute(x, _state=_state)
    return lambda x1, x2, /, _state: compute(x1, x2, _state=_state)


def _ranking(test: np.ufunc) -> Any:
    """Return a comparison of numbers, or of the levels of an ordered category."""

    def compute(x1: Any, x2: Any, /, _state: dict) -> Any:
        ordered = [own for own in (x1, x2) if getattr(own, "ordered", False)]
        if not ordered:
            if any(_holds_words(_plain(own)) for own in (x1, x2)):
                raise ValueError("words have no order. Make the column an ordered pd.Categorical")
            return _by_row(test, 2)(x1, x2)
        if not _state and not ordered[0].categories.equals(ordered[-1].categories):
            raise ValueError("its two sides have different levels. Give them the same")
        known = _state.setdefault("levels", list(ordered[0].categories))
        if lacking := [own for own in (x1, x2) if not np.ndim(own) and own not in known]:
            raise ValueError(f"{show(lacking[0])} is none of the levels {listing(known, most=20)}")
        remedy = "Use one of those, or fit with a column that has all its levels in their order."
        return test(*(_positions(own, known, remedy) for own in _alike(x1, x2)))

    return compute


def _positions(values: Any, known: list, remedy: str) -> Any:
    items = np.atleast_1d(np.asarray(values, object))
    position = {level: n for n, level in enumerate(known)}
    codes, found = pd.factorize(items)
    positions = np.array([*(position.get(level, -1) for level in found), -1])[codes]
    for row in np.flatnonzero(positions < 0)[:1]:
        raise RowError(
            f"has the unseen level {show(items[row])}",
            row,
            f"The fit knows {listing(known, most=20)}. {remedy}",
        )
    return positions


def _categorical(
    data: Any,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
    _state: dict,
    _mark: str = MARK,
) -> Any:
    """Do what ``C`` does, but keep every level, and refuse one that the first rows lacked."""
    if np.ndim(data) != 1:
        raise ValueError("C() takes one column")
    if not _state:
        found = pd.Categorical(data).remove_unused_categories().categories
        if found.dtype.kind == "f":
            found = pd.Index([int(n) if n.is_integer() else n for n in found], object)
        known = _state["levels"] = list(found if levels is None else levels)
        if not 1 < len(known) <= MAX_PREDICTORS:
            raise ValueError(
                f"it has {count(len(known), 'level')} ({listing(known, most=3)}), and needs from 2 "
                f"to the limit of {MAX_PREDICTORS:,}. Leave it out, or merge its rare levels"
            )
        if len(set(map(str, known))) < len(known):
            raise ValueError(f"two of its levels {listing(known)} read the same. Merge them")
    known = _state["levels"]
    remedy = "Use one of those, or fit with all levels listed: C(column, levels=[...])."
    _positions(data, known, remedy)
    coded = C(np.asarray(data, object), contrasts, levels=known, spans_intercept=spans_intercept)

    def encoder(*args: Any, **kwargs: Any) -> Any:
        columns = coded.__formulaic_metadata__.encoder(*args, **kwargs)  # type: ignore[misc]
        names = tuple(f"{_mark}{name}" for name in columns.__formulaic_metadata__.column_names)
        return FactorValues(columns, column_names=names)

    # These names only tell the width. Contrasts that are written out may be wider than the levels.
    written = np.shape(getattr(contrasts, "contrasts", contrasts))[1:]
    return FactorValues(coded, encoder=encoder, column_names=("",) * max([len(known), *written]))


def _transform(name: str, prepare: Callable[[Any, dict, dict], dict] | None = None) -> Any:
    """Return one of formulaic's transforms. ``prepare`` gives other defaults for its settings."""
    function = TRANSFORMS[name]

    @wraps(function)
    def compute(*args: Any, _state: dict, **options: Any) -> Any:
        given = signature(function).bind(*args, **options).arguments
        x = given.pop(next(iter(given)))
        if name in _BASES and np.ndim(x) != 1:
            raise ValueError(f"{name}() takes one column")
        x = x if isinstance(x, dict) else _amounts(x)
        return function(x, _state=_state, **(prepare(x, given, _state) if prepare else {}) | given)

    return compute


def _hold_beyond_range(x: Any, given: dict, state: dict) -> dict:
    """Let a later row leave the range of ``bs``, as time series do."""
    if state and "extrapolation" not in given:
        low, high = state["lower_bound"], state["upper_bound"]
        if beyond := int(np.sum((x < low) | (x > high))):
            warn(
                f"bs() is held constant beyond its range of {low:g} to {high:g}, which "
                f"{count(beyond, 'row')} passed. Say what you want with its extrapolation=, or "
                "use cr(), which goes on in a straight line."
            )
    return {"extrapolation": "clip"}


def _whole_period(cyclic: bool, x: Any, given: dict, state: dict) -> dict:
    """Leave a step between the last whole number of a cycle and its first, as from 23 to 0."""
    if state or not given.get("cyclic", cyclic) or (x % 1).any():
        return {}
    low, high = (given.pop(f"{end}_bound", None) for end in ("lower", "upper"))
    period = np.ptp(x) + 1
    if low is None:
        low = x.min() if high is None else min(x.min(), high - period)
    return {"lower_bound": low, "upper_bound": max(x.max(), low + period) if high is None else high}


def basis_width(name: str, settings: Mapping[str, Any]) -> int:
    """Return how many columns a spline or a polynomial makes; 0 for any other function."""
    if name not in _BASES:
        return 0
    degree = check_count("degree", settings.get("degree", 3 if name == "bs" else 1), least=0)
    if name == "poly":
        return degree
    if settings.get("df"):
        return check_count("df", settings["df"], least=1)
    n_knots = np.size(settings.get("knots") or ())
    if name == "bs":
        return n_knots + degree + bool(settings.get("include_intercept"))
    return n_knots + 2 - (name == "cc") - (settings.get("constraints") == "center")


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    values, *ends = _alike(*map(_numbers, (a, a_min, a_max, min, max)))
    for bound, end in zip((np.maximum, np.minimum) * 2, ends, strict=True):
        values = values if end is None else bound(values, end)
    return values


_BASES = ("bs", "cr", "cs", "cc", "poly")
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ARITHMETIC |= {"//": operator.floordiv, "%": operator.mod, "**": np.float_power}
_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert)
_UFUNCS = {n: f for n, f in vars(np).items() if isinstance(f, np.ufunc) and not f.signature}
_NUMPY: dict[str, Any] = {
    **{name: _by_row(f, f.nin) for name, f in _UFUNCS.items() if f.nout == 1 and f.nin < 3},
    **{name: _bitwise(f) for name, f in _UFUNCS.items() if f in _BITWISE},
    **{n: _ranking(_UFUNCS[n]) for n in ("less", "less_equal", "greater", "greater_equal")},
    "equal": _by_row(operator.eq, 2, _plain),
    "not_equal": _by_row(operator.ne, 2, _plain),
    "where": lambda condition, x, y, /: np.where(
        *_alike(_numbers(condition), *map(_plain, (x, y)))
    ),
    "clip": _clip,
    "round": lambda a, decimals=0: np.round(_numbers(a), decimals),
    "isin": lambda element, test_elements, assume_unique=False, invert=False, *, kind=None: np.isin(
        _plain(element), np.array(test_elements, object), invert=invert
    ),
}
TRANSFORMING: dict[str, Any] = {
    "C": _categorical,
    **{name: _transform(name) for name in ("center", "scale", "standardize", "poly")},
    "bs": _transform("bs", _hold_beyond_range),
    **{name: _transform(name, partial(_whole_period, name == "cc")) for name in ("cr", "cs", "cc")},
}
CONTRASTS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")},
    **{f"contr.{name}": kind for name, kind in vars(ContrastsRegistry).items() if name[0] != "_"},
}
FUNCTIONS: dict[str, Any] = {
    **_NUMPY,
    **TRANSFORMING,
    **{sign: _by_row(function, 2, _amounts) for sign, function in _ARITHMETIC.items()},
    "I": lambda data: data,
    "&": _NUMPY["bitwise_and"],
    "|": _NUMPY["bitwise_or"],
    "~": _NUMPY["invert"],
    "-x": _by_row(operator.neg, 1),
}
# The coefficients of a stored fit belong to the columns that it was fitted with.
FIRST_EDITION: dict[str, Any] = FUNCTIONS | {
    **{name: _transform(name) for name in ("cr", "cs", "cc")},
    "C": partial(_categorical, _mark=""),
    "&": _NUMPY["logical_and"],
    "|": _NUMPY["logical_or"],
    "~": _NUMPY["logical_not"],
}
