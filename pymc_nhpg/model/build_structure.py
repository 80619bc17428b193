"""Checking the builder's arguments, and turning them into a ``Structure``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_WORKING_CELLS
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.families import Emission
from pymc_nhpg.model.expansion import Expansion, check_deviation_form
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.known_states import check_known_states
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.transitions import Transitions
from pymc_nhpg.model.variable_names import Names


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
    first_state: FirstState,
    transitions: Transitions,
    emission: Emission,
    *,
    select: bool | str,
    keep: Any,
    shared: Any,
    switching_variance: bool,
) -> Structure:
    """Check the arguments that shape the model; they are those of ``NHHMM``."""
    n_states, table = transitions.n_states, design.table
    select = check_choice("select", select, (True, False, *EQUATIONS))
    kept = _kept(keep, design)
    if n_states == 1:
        design = design.restricted({"transition": (), "initial": ()})
    for name, kind in EQUATIONS.items():
        if kind.parameter and design.offered[name] and not emission.is_elliptical:
            raise ValueError(
                f"{name}= takes one normal or Student-t response, and not {emission.subject}. "
                "Leave it out."
            )
    refuse_past_angles(design, emission)
    check_expansion(design, first_state, transitions, emission)
    if "mean" in design.with_offset and table.categories and design.offset("mean").shape[2] == 1:
        raise ValueError(
            "offset is the same for every level of a categorical response, and so changes none of "
            f"their probabilities. Give it a last axis for {listing(table.responses or ())}."
        )
    candidates = {
        name: tuple(term for term in offered if select in (True, name) and term not in kept[name])
        for name, offered in design.offered.items()
    }
    mean = design.terms["mean"]
    shared = resolve_columns("shared", shared, mean.names)
    n_terms, tied = len(mean.labels) * design.n_responses, shared or design.n_responses > 1
    cells = max(len(design.y) * design.n_responses, n_terms**2 * bool(tied)) * n_states**2
    if cells > MAX_WORKING_CELLS:
        raise ValueError(
            f"n_states: {n_states} states with {len(design.y):,} rows and "
            f"{n_terms:,} mean terms need {cells:,} working values, and the limit "
            f"is {MAX_WORKING_CELLS:,}. Use fewer states, rows or terms."
        )
    switching_variance = check_choice("switching_variance", switching_variance, (True, False))
    if not (switching_variance or emission.parameters):
        raise ValueError(
            f"switching_variance=False means nothing for family={emission.name!r}, whose mean sets "
            "its variance. Leave it out; shared= gives the states common coefficients."
        )
    emission.check_support(table.y, table.sizes, table.place)
    check_known_states(design, first_state, transitions)
    return Structure(
        names=names,
        design=design,
        first_state=first_state,
        transitions=transitions,
        emission=emission.fitted_to(table),
        candidates=candidates,
        shared=shared,
        switching_variance=switching_variance,
    )


def check_expansion(
    design: Design, first_state: FirstState, transitions: Transitions, emission: Emission
) -> None:
    """Refuse ``time_in_state`` or Hamilton's form where it means nothing, or is too large."""
    check_deviation_form(design, emission)
    if design.age_column and first_state.kind == "stationary":
        raise ValueError(
            "initial_probs='stationary' lets a sequence begin in the midst of a stay, and "
            "'time_in_state' counts its first row as 1. Pass initial_probs='learned', or numbers."
        )
    if expansion := Expansion.of(design, transitions.n_states):
        expansion.check_size(len(design.rows))


def refuse_past_angles(design: Design, emission: Emission) -> None:
    """Refuse terms that would take an angle for a number on a line, or enter its arc tangent."""
    for name, terms in design.terms.items() if emission.angles else ():
        lagged = np.isin(terms.lags.columns % design.n_responses, emission.angles).any()
        if lagged or any(term.reach for term in terms.built_in):
            raise ValueError(
                f"{name} has {listing(terms.past_labels)}, and family='von_mises' takes no own "
                "lags and no 'recent_level'. Leave them out. The sine of the last angle can be a "
                "column of X, and another response's lag a term of transition=."
            )


def _kept(keep: Any, design: Design) -> dict[str, tuple[str, ...]]:
    terms = {name: own.names for name, own in design.terms.items()}
    if not isinstance(keep, Mapping):
        offered = tuple(dict.fromkeys(term for own in terms.values() for term in own))
        return dict.fromkeys(EQUATIONS, resolve_columns("keep", keep, offered))
    for key in keep:
        check_choice("Each key of keep", key, tuple(EQUATIONS))
    return {e: resolve_columns(f"keep[{e!r}]", keep.get(e), terms[e]) for e in EQUATIONS}
