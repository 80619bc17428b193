"""Which terms the users' arguments offer to each equation."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from pymc_nhpg.data.formulas.formula_columns import expressions
from pymc_nhpg.data.formulas.formula_expressions import EDITION
from pymc_nhpg.data.formulas.read_formula import Formula, read_formula, term_name
from pymc_nhpg.data.messages import about, listing
from pymc_nhpg.data.response_layout import ResponseLayout
from pymc_nhpg.data.size_limits import MAX_LAG, check_count
from pymc_nhpg.data.tables.aligned_rows import AlignedRows
from pymc_nhpg.data.tables.categories import Levels, find_levels
from pymc_nhpg.data.tables.table import column_name, column_names, resolve_columns
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS, EquationKind
from pymc_nhpg.data.terms.equation_terms import INTERCEPT
from pymc_nhpg.data.terms.own_lags import OwnLags, lag_labels, lags_named, read_orders
from pymc_nhpg.data.terms.read_effects import (
    Effect,
    distinct,
    grouping_names,
    read_effects,
    split_effects,
)
from pymc_nhpg.data.terms.time_in_state import MAX_DURATION, TIME_IN_STATE


class Offer(NamedTuple):
    """A design's ``fields`` for its terms, the columns that they read, and those ones' levels.

    Those ``used`` are predictors in all rows. Those ``at_first`` are read in each sequence's first
    row, or tell the levels of a group effect.
    """

    fields: dict[str, Any]
    used: list[str]
    at_first: list[str]
    levels: Levels


def read_terms(
    rows: AlignedRows,
    given: Mapping[str, Any],
    taken: Collection[Any],
    layout: ResponseLayout,
    *,
    ar: Any,
    lag: Any,
    known_ahead: Any,
    ar_form: Any = "intercept",
    max_duration: Any = MAX_DURATION,
) -> Offer:
    """Read each equation's argument in ``given``, and those of ``NHHMM`` that time the terms.

    Columns that are ``taken`` are offered only by name.
    """
    orders, lag = read_orders(ar), check_count("lag", lag, least=0, most=MAX_LAG)
    columns, responses = column_names(rows.X.columns), layout.columns
    grouping = [column for column in grouping_names(given, columns) if column in columns]
    every = [column for column in columns if column not in (*taken, *grouping)]
    reach, effects = max(orders, default=0), dict[str, list[Effect]]()
    offered, formulas = dict.fromkeys(EQUATIONS, tuple[str, ...]()), {}
    excluded = None
    for name, kind in EQUATIONS.items():
        own, built_in = given.get(name), kind.built_in_beside(columns)
        if name == "mean" and layout.names and isinstance(own, Mapping):
            whole, effects[name], excluded = _read_by_response(own, layout, columns, every)
            offered[name], formulas[name] = _past_first(kind, whole, [*built_in], columns)
        elif kind.is_main or own is not None:
            own, texts = split_effects(own, columns)
            if texts and not kind.is_main:
                raise ValueError(
                    f"{name}: {texts[0]} can be a term only in mean= and transition=. Here, take "
                    "C(column) for a level's effect, or cr(column, df=4) for a curve."
                )
            by_name = name != "mean" and not kind.by_sequence
            lags = lags_named(own, responses, columns) if by_name else ()
            offered[name], formulas[name] = _read_equation(kind, own, lags, columns, every)
            effects[name] = read_effects(name, texts, formulas[name], columns)
            reach = max(reach, OwnLags([t for t in lags if t in offered[name]], responses).reach)
        reach = max([reach, *(built_in[t].reach for t in offered[name] if t in built_in)])
        offered[name] += tuple(effect.name for effect in effects.get(name, ()))
    read_from = {n: (*own, *(e.factors for e in effects[n])) for n, own in formulas.items()}
    factors = {name: expressions(name, own, columns).values() for name, own in read_from.items()}
    read = {name: {c for factor in own for c in factor.sources} for name, own in factors.items()}
    by_row = [own for name, own in read.items() if not EQUATIONS[name].by_sequence]
    used = [column for column in columns if any(column in own for own in by_row)]
    at_first = [column for column in columns if column in (*read.get("initial", ()), *grouping)]
    named = {column for name, own in read.items() if given.get(name) is not None for column in own}
    coded = {column for own in factors.values() for factor in own for column in factor.coded}
    levels = find_levels(rows.columns(used + at_first, columns), named, {*coded, *grouping})
    of_X = {term_name(term) for term in chain(*formulas.values())}
    clashes = [term for term in (INTERCEPT, *lag_labels(orders, responses)) if term in of_X]
    if clashes := clashes + [e.name for e in chain(*effects.values()) if e.name in columns]:
        raise ValueError(
            f"X has a column named {listing(clashes)}, which is reserved for a term that the model "
            "adds itself. Drop the column, or rename it."
        )
    plain = {(column,) for column in used + at_first if column not in levels}
    computed = {name: own for name, own in formulas.items() if not set(own) <= plain} or None
    planned = {*resolve_columns("known_ahead", known_ahead, columns)} & {*used}
    # A row has its own level, whatever the lag.
    ahead = tuple(column for column in columns if column in (*planned, *grouping))
    if not (isinstance(ar_form, str) and ar_form in ("intercept", "deviation")):
        raise ValueError(f"ar_form must be 'intercept' or 'deviation', not {ar_form!r}.")
    if is_deviation := ar_form == "deviation" and bool(orders):
        # An earlier row's deviation needs that row's predictors.
        reach = max(reach, orders[-1] + lag * bool(read["mean"] - set(ahead)))
    has_ages = TIME_IN_STATE in offered["transition"] and TIME_IN_STATE not in columns
    fields = {
        "ar_form": ar_form if is_deviation else None,
        "max_duration": _read_max_duration(max_duration, has_ages),
        "ar": len(orders),
        "chosen_lags": orders if max(orders, default=0) > len(orders) else None,
        "lag": lag,
        "known_ahead": ahead or None,
        "n_lead": max(reach, lag if set(used) - set(ahead) else 0),
        "offered": offered,
        "formulas": computed,
        "edition": EDITION if computed or any(effects.values()) else None,
        "mean_excluded": excluded,
        "effects": {name: tuple(map(tuple, own)) for name, own in effects.items() if own} or None,
    }
    return Offer(fields, used, at_first, levels)


def _read_max_duration(given: Any, has_ages: bool) -> int | None:
    most = check_count("max_duration", given, least=2, most=MAX_LAG)
    if not has_ages and most != MAX_DURATION:
        raise ValueError(
            f"max_duration bounds the term {TIME_IN_STATE!r}, which transition= does not have. "
            "Name it there, and give no column of X that name."
        )
    return most if has_ages else None


def _read_equation(
    kind: EquationKind,
    given: Any,
    lags: Sequence[str],
    columns: Sequence[str],
    every: Sequence[str],
) -> tuple[tuple[str, ...], Formula]:
    of_past = (*lags, *kind.built_in_beside(columns))
    for name in kind.built_in.keys() & columns if kind.parameter else ():
        raise ValueError(f"X has a column named {name!r}, which {kind.name}= reserves. Rename it.")
    whole = read_formula(kind.name, given, (*of_past, *columns), every)
    return _past_first(kind, whole, of_past, columns)


def _past_first(
    kind: EquationKind, whole: Formula, of_past: Sequence[str], columns: Sequence[str]
) -> tuple[tuple[str, ...], Formula]:
    """Return the terms offered, those from the past of y first; and the others' formula."""
    known = (*of_past, *columns)
    past = [name for name in of_past if (name,) in whole]
    formula = tuple(term for term in whole if term not in [(name,) for name in past])
    for factor in expressions(kind.name, formula, known).values() if of_past else ():
        for name in set(of_past).intersection(factor.sources):
            raise ValueError(f"{kind.name}: {name!r} can only be a term by itself.")
    return (*past, *map(term_name, formula)), formula


def _read_by_response(
    given: Mapping[Any, Any], layout: ResponseLayout, columns: Sequence[str], every: Sequence[str]
) -> tuple[Formula, list[Effect], tuple[tuple[str, ...], ...] | None]:
    """Return the terms and the effects that any response is offered, and what each goes without."""
    responses, of_X, effects = layout.names or (), columns, []
    columns = (*EQUATIONS["mean"].built_in_beside(of_X), *of_X)
    named = resolve_columns("mean", list(given), responses)
    if absent := [name for name in responses if name not in named]:
        raise ValueError(
            f"mean gives no terms for the response {listing(absent)}. Name every response; [] is "
            "the intercept and any lags alone, and None is all columns."
        )
    by_name, each = {column_name(label): own for label, own in given.items()}, []
    for name in responses:
        with about(name):
            plain, texts = split_effects(by_name[name], columns)
            each.append(read_formula("mean", plain, columns, every))
            effects.append(read_effects("mean", texts, each[-1], of_X))
    # a:b and b:a are one term. As in a formula, an interaction follows its parts.
    terms = list({frozenset(term): term for own in each for term in own}.values())
    if all(len(term) == 1 and term[0] in columns for term in terms):
        terms.sort(key=lambda term: columns.index(term[0]))
    terms.sort(key=len)
    of_any = distinct("mean", [*chain(*effects)])
    excluded = tuple(
        tuple(term_name(term) for term in terms if frozenset(term) not in map(frozenset, each[n]))
        + tuple(effect.name for effect in of_any if effect not in effects[n])
        for n in layout.owners
    )
    return tuple(terms), of_any, excluded if any(excluded) else None
