"""Checking the builder's arguments, and turning them into a ``Structure``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_nhpg.data.design import EQUATIONS, Design
from pymc_nhpg.data.limits import MAX_STATES, check_count
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.families import Family
from pymc_nhpg.model.allowed_moves import check_known_states, read_moves
from pymc_nhpg.model.names import Names
from pymc_nhpg.model.structure import Structure

# Each draw holds a few arrays of this many numbers: one for each row and pair of states, and one
# for each pair of coefficients that shared terms tie together.
MAX_WORKING_CELLS = 200_000_000


def check_choice(argument: str, value: Any, choices: tuple[Any, ...]) -> Any:
    """Return the choice that a value stands for."""
    given = bool(value) if isinstance(value, np.bool_) else value
    for choice in choices:
        if isinstance(given, type(choice)) and given == choice:
            return choice
    listed = ", ".join(map(repr, choices[:-1]))
    raise ValueError(f"{argument} must be {listed} or {choices[-1]!r}, not {value!r}.")


def build_structure(
    names: Names,
    design: Design,
    *,
    n_states: int,
    select: bool | str,
    keep: Any,
    initial_probs: Any,
    moves: Any,
    shared: Any,
    switching_variance: bool,
    family: Family,
) -> Structure:
    """Check the arguments that shape the model; they are those of ``NHHMM``."""
    n_states = check_count("n_states", n_states, least=1, most=MAX_STATES)
    select = check_choice("select", select, (True, False, *EQUATIONS))
    kept = _kept(keep, design)
    if n_states == 1:
        design = design.restricted(design.mean_columns, (), design.variance_columns)
    if design.variance_columns and not family.has_variance_equation:
        what = "several responses" if design.table.responses else f"family={family.name!r}"
        raise ValueError(
            f"variance= takes one normal or Student-t response, and not {what}. Leave it out."
        )
    offered = {equation: design.offered(equation) for equation in EQUATIONS}
    candidates = {
        equation: tuple(
            c for c in columns if select in (True, equation) and c not in kept[equation]
        )
        for equation, columns in offered.items()
    }
    shared = resolve_columns("shared", shared, tuple(design.labels("mean")))
    n_terms, tied = len(design.mean_terms) * design.n_responses, shared or design.n_responses > 1
    cells = max(len(design.y) * design.n_responses, n_terms**2 * bool(tied)) * n_states**2
    if cells > MAX_WORKING_CELLS:
        raise ValueError(
            f"n_states: {n_states} states with {len(design.y):,} rows and "
            f"{n_terms:,} mean terms need {cells:,} working values, and the limit "
            f"is {MAX_WORKING_CELLS:,}. Use fewer states, rows or terms."
        )
    switching_variance = check_choice("switching_variance", switching_variance, (True, False))
    if not (switching_variance or family.parameters):
        raise ValueError(
            f"switching_variance=False means nothing for family={family.name!r}, whose mean sets "
            "its variance. Leave it out; shared= gives the states common coefficients."
        )
    table = design.table
    family.check_support(table.y, table.sizes, table.place)
    allowed, initial = read_moves(moves, initial_probs, n_states)
    structure = Structure(
        names=names,
        design=design,
        n_states=n_states,
        mean_candidates=candidates["mean"],
        transition_candidates=candidates["transition"],
        shared=shared,
        switching_variance=switching_variance,
        family=family.fitted_to(table.y),
        initial_probs=initial,
        moves=allowed,
        variance_candidates=candidates["variance"] or None,
    )
    check_known_states(design, structure.allowed, initial)
    return structure


def _kept(keep: Any, design: Design) -> dict[str, tuple[str, ...]]:
    terms = {equation: tuple(design.labels(equation)) for equation in EQUATIONS}
    if not isinstance(keep, Mapping):
        offered = tuple(dict.fromkeys(term for own in terms.values() for term in own))
        return dict.fromkeys(EQUATIONS, resolve_columns("keep", keep, offered))
    for key in keep:
        check_choice("Each key of keep", key, EQUATIONS)
    return {e: resolve_columns(f"keep[{e!r}]", keep.get(e), terms[e]) for e in EQUATIONS}
