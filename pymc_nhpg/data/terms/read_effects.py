"""The group effects and smooths that a formula names."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pymc_nhpg.data.formulas.formula_expressions import parse
from pymc_nhpg.data.formulas.read_formula import Formula, read_formula, term_name
from pymc_nhpg.data.size_limits import MAX_KNOTS, check_count
from pymc_nhpg.data.tables.table import resolve_columns

FEWEST_KNOTS = 4
_TOKENS = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\|\||.""", re.S)


class Effect(NamedTuple):
    """One such term, as a file holds it.

    Attributes
    ----------
    name : str
    factors : tuple of str
        Those of the term whose coefficient differs by group, or the argument of the smooth.
    by : tuple of str
        The columns whose levels make the groups; none for a smooth.
    is_split : bool
        Whether the groups' intercept, or the smooth's linear part, is a term of its own.
    n_knots, period : int and float, or None
    """

    name: str
    factors: tuple[str, ...]
    by: tuple[str, ...] = ()
    is_split: bool = False
    n_knots: int | None = None
    period: float | None = None


def split_effects(given: Any, columns: Sequence[str]) -> tuple[Any, list[str]]:
    """Return an equation's argument without its effects and smooths, and the text of those."""
    if not isinstance(given, str) or given in columns:
        return given, []
    rest, effects = [], []
    for sign, text in _split(given, ("+", "-")):
        if sign != "-" and (_sides(text) or _inside(text, "s")):
            effects.append(text)
        else:
            rest.append(f"{sign} {text}")
    return (" ".join(rest).removeprefix("+").strip() or []) if effects else given, effects


def grouping_names(given: Mapping[str, Any], columns: Sequence[str]) -> list[str]:
    """Return what stands after a bar in any equation, whether or not X has such a column."""
    formulas = [own for eq in given.values() for own in _each_formula(eq)]
    texts = (text for own in formulas for text in split_effects(own, columns)[1])
    sides = [own[1] for text in texts if (own := _sides(text))]
    names = (name for side in sides for _, name in _split(side, (":", "/", "+")))
    return [*dict.fromkeys(map(_column_name, names))]


def read_effects(
    argument: str, texts: Sequence[str], plain: Formula, columns: Sequence[str]
) -> list[Effect]:
    """Return the terms of those texts, given the formula's ``plain`` ones."""
    effects = []
    for text in texts:
        sides = _sides(text)
        effects += (
            _by_group(argument, *sides, columns) if sides else [_smooth(argument, text, plain)]
        )
    # (1 | id) + (0 + x | id) is (1 + x | id).
    having = {own.by for own in effects if not own.factors}
    return distinct(argument, [e._replace(is_split=e.by in having) if e.by else e for e in effects])


def distinct(argument: str, effects: Sequence[Effect]) -> list[Effect]:
    """Keep each term once, and refuse two that would go by one name."""
    named: dict[str, Effect] = {}
    for own in effects:
        if named.setdefault(own.name, own) != own:
            raise ValueError(
                f"{argument} has {own.name!r} in two forms. Write it alike in all places, and "
                "beside the same intercept or linear term."
            )
    return list(named.values())


def _each_formula(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, Mapping) else [given]


def _depths(text: str) -> Iterator[tuple[str, int]]:
    depth = 0
    for token in _TOKENS.findall(text):
        depth -= token in ")]}"
        yield token, depth
        depth += token in "([{"


def _split(text: str, signs: Sequence[str]) -> list[tuple[str, str]]:
    """Return the parts between these signs outside any brackets, each with the sign before it."""
    parts = [["", ""]]
    for token, depth in _depths(text):
        if token in signs and not depth:
            parts.append([token, ""])
        else:
            parts[-1][1] += token
    return [(sign, part.strip()) for sign, part in parts]


def _inside(text: str, function: str = "") -> str | None:
    """Return what the parentheses hold, if the text is just one such call or bracket."""
    outer = "".join(token for token, depth in _depths(text) if not depth and token.strip())
    return text[text.index("(") + 1 : -1] if outer == f"{function}()" else None


def _sides(text: str) -> tuple[str, str] | None:
    parts = _split(_inside(text) or "", ("|", "||"))
    return (parts[0][1], parts[1][1]) if len(parts) == 2 else None


def _column_name(text: str) -> str:
    """Take a column out of any backticks, and out of a call that only marks it as a factor."""
    inner = next(filter(None, (_inside(text, f) for f in ("C", "factor", "as.factor"))), text)
    return inner.strip().strip("`")


def _by_group(argument: str, left: str, right: str, columns: Sequence[str]) -> list[Effect]:
    parts = _split(left, ("+", "-"))
    has_intercept = not {("", "0"), ("+", "0"), ("-", "1")} & set(parts)
    slopes = " ".join(f"{sign} {text}" for sign, text in parts if text not in ("0", "1", ""))
    terms = read_formula(argument, slopes.removeprefix("+").strip() or [], columns, ())
    if not (left and right and (terms or has_intercept)):
        raise ValueError(
            f"{argument}: ({left} | {right}) names no effect. Write (1 | id) or (1 + x | id)."
        )
    groupings: list[tuple[str, ...]] = []
    for sign, crossed in _split(right, ("/", "+")):
        names = [_column_name(name) for _, name in _split(crossed, (":",))]
        own = [resolve_columns(argument, [name], columns)[0] for name in names]
        groupings.append((*(groupings[-1] if sign == "/" else ()), *own))
    return [
        Effect(f"{term_name(term) or 1}|{term_name(by)}", term, by)
        for by in groupings
        for term in (*[()] * has_intercept, *terms)
    ]


def _smooth(argument: str, text: str, plain: Formula) -> Effect:
    call: Any = parse(argument, text)
    x = _split(_inside(text, "s") or "", (",",))[0][1]
    x = x.strip("`") if re.fullmatch("`[^`]*`", x) else x
    try:
        options = {own.arg: ast.literal_eval(own.value) for own in call.keywords}
    except ValueError:
        options = {None: None}
    if options.get("bs") == "re":
        raise ValueError(f"{argument}: for the random effect {text!r}, write (1 | {x}).")
    if len(call.args) != 1 or not options.keys() <= {"k", "period"}:
        raise ValueError(
            f"{argument}: cannot read {text!r}. A smooth takes one column or expression, and "
            "numbers for k= and period=, as in s(x, k=10) or s(hour, period=24). It is always a "
            "cubic spline, and cyclic if it has a period."
        )
    n_knots, period = options.get("k"), options.get("period")
    if n_knots is not None:
        n_knots = check_count(
            f"{argument}: k of {text}", n_knots, least=FEWEST_KNOTS, most=MAX_KNOTS
        )
    if period is not None and not (isinstance(period, int | float) and 0 < period < 1e100):
        raise ValueError(f"{argument}: the period of {text!r} must be a positive number.")
    is_split = "".join(x.split()) in ("".join(term_name(term).split()) for term in plain)
    return Effect(f"s({x})", (x,), (), is_split, n_knots, period and float(period))
