"""The terms that an equation's argument names."""

import ast
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Operator, OrderedSet, Token

from pymc_nhpg.data.formulas.formula_expressions import parse
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_EXPANSION, MAX_PREDICTORS
from pymc_nhpg.data.tables.table import resolve_columns

# Each term is the text of its factors, as the user wrote them.
Formula = tuple[tuple[str, ...], ...]


def term_name(factors: Sequence[str]) -> str:
    """Return what a term goes by."""
    return ":".join(factors)


def read_formula(
    argument: str, given: Any, columns: Sequence[str], every: Sequence[str]
) -> Formula:
    """Return the terms of a formula or of a list of columns. None, like a dot, is ``every`` one."""
    if isinstance(given, str) and given not in columns:
        formula = _expand(argument, given, columns, every)
    else:
        named = every if given is None else resolve_columns(argument, given, columns)
        formula = tuple((column,) for column in named)
    if len(formula) > MAX_PREDICTORS:
        raise ValueError(
            f"{argument}: X offers {len(formula):,} predictors, and the limit is "
            f"{MAX_PREDICTORS:,}. Name fewer terms, and check that time runs down the rows of X."
        )
    return formula


class _Counting(DefaultOperatorResolver):
    """formulaic's operators, which count the terms of a product before they make them."""

    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                own.symbol,
                arity=2,
                precedence=own.precedence,
                associativity=own.associativity,
                to_terms=partial(_power if own.symbol in ("**", "^") else _product, own),
            )
            if own.symbol in ("*", ":", "/", "in", "**", "^")
            else own
            for own in super().operators
        ]


def _product(operator: Operator, left: Any, right: Any) -> Any:
    _check_expansion(len(left) * len(right))
    return operator.to_terms(left, right)


def _power(operator: Operator, base: Any, exponent: Any) -> Any:
    """Merge equal terms after each multiplication; formulaic does so only after the last."""
    if not re.fullmatch("[1-9][0-9]*", text := " ".join(map(str, exponent))):
        raise FormulaicError(f"The power {text} must be a positive whole number.")
    terms = base
    # A higher power has the same terms, in the same order.
    for _ in range(min(int(text) - 1, len(base))):
        _check_expansion(len(terms) * len(base))
        terms = OrderedSet(term * other for term in terms for other in base)
    return terms


def _check_expansion(n_terms: int) -> None:
    if n_terms > MAX_EXPANSION:
        raise OverflowError(n_terms)


def _identity(tree: ast.expr) -> Any:
    """Return what is equal for factors that differ only in spaces, quotes or parentheses."""
    if isinstance(tree, ast.Name):
        return tree.id
    # Unlike ast.dump, this does not recurse.
    return tuple(
        (type(node), *(len(v) if isinstance(v, list) else repr(v) for v in _leaves(node)))
        for node in ast.walk(tree)
    )


def _leaves(node: ast.AST) -> list:
    return [value for _, value in ast.iter_fields(node) if not isinstance(value, ast.AST)]


def _expand(argument: str, given: str, columns: Sequence[str], every: Sequence[str]) -> Formula:
    # formulaic sees each factor as a numbered name, and so applies just its operators.
    names: dict[Any, str] = {}
    written: dict[str, tuple[str, bool]] = {}

    def stand_in(text: str, *, is_code: bool = False) -> str:
        key = _identity(parse(argument, text)) if is_code else text
        name = names.setdefault(key, f"_{len(names)}_")
        written.setdefault(name, (text, is_code))
        return name

    def respell(token: Token) -> str:
        if token.kind is Token.Kind.PYTHON:
            text = given[token.source_start : token.source_end + 1]  # type: ignore[operator]
            return stand_in(text + "}" * text.startswith("{"), is_code=True)
        is_dot = token.token == "." and given[token.source_start or 0] != "`"
        if token.kind is Token.Kind.NAME and not is_dot:
            return stand_in(token.token)
        return f"%{token.token}%" if token.token.isalpha() else token.token

    try:
        parsed = formulaic.Formula(
            " ".join(map(respell, tokenize(given))),
            _parser=DefaultFormulaParser(operator_resolver=_Counting()),
            _context={"__formulaic_variables_available__": [stand_in(c) for c in every]},
        )
    except OverflowError as error:
        raise ValueError(
            f"{argument}={given!r} multiplies out to {error.args[0]:,} terms or more, and the "
            f"limit is {MAX_PREDICTORS:,}. Use a lower power, or fewer interactions."
        ) from None
    except (FormulaicError, TypeError) as error:
        reason = re.sub(r"_\d+_", lambda m: written.get(m[0], [m[0]])[0], str(error))
        raise ValueError(
            f"{argument}={given!r} is no column of X, and no formula: {reason.splitlines()[0]} "
            f"The columns are {listing(columns, most=20) or 'none'}; in a formula, put backticks "
            "around a name that has spaces or signs."
            + " A group effect is a term by itself: x + (1 | id)."
            * ("|" in given)
        ) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(
            f"{argument}={given!r} has several parts. Give just a right-hand side, with any group "
            "effect as a term by itself: x + (1 | id)."
        )
    terms = [term for term in parsed if term.degree]
    if len(terms) == len(parsed):
        raise ValueError(
            f"{argument}={given!r} has no intercept, and the model always has one. Remove the 0 "
            "or the -1; shared=['intercept'] gives all states the same."
        )
    texts, known = {}, set(columns)
    for name in dict.fromkeys(f.expr for term in terms for f in term.factors if f.expr != "1"):
        if name not in written:
            raise ValueError(
                f"{argument}: {name!r} reads no column of X. Leave it out, or put backticks around "
                "it if it is a column's name."
            )
        text, is_code = written[name]
        [texts[name]] = (
            [text] if is_code or text in known else resolve_columns(argument, [text], columns)
        )
    return tuple(tuple(texts[f.expr] for f in term.factors if f.expr != "1") for term in terms)
