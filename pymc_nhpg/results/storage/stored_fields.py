"""The fields that a file holds for each record. Their names and meanings must stay as they are."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.families import Emission
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.student_t import StudentT
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.transitions import Transitions

RECORDS: dict[str, Any] = {"structure": Structure, "design": Design, "table": Table}
# A field by equation, and the ending of the field that a file has for each.
_BY_EQUATION = {Structure: ("candidates", "candidates"), Design: ("offered", "columns")}


def stored_fields(record: Any) -> dict[str, Any]:
    """Return them. An option that is not in use leaves the file as it was before that came."""
    values = ((field, getattr(record, field.name)) for field in fields(record))
    parts = {f.name: value for f, value in values if value is not None or f.default is not None}
    if type(record) in _BY_EQUATION:
        name, ending = _BY_EQUATION[type(record)]
        terms = parts.pop(name)
        for equation, kind in EQUATIONS.items():
            if kind.is_main or terms.get(equation):
                parts[f"{equation}_{ending}"] = terms.get(equation, ())
    if isinstance(record, Structure):
        parts |= {"family": parts.pop("emission"), "n_states": record.n_states}
        parts["initial_probs"] = parts.pop("first_state").probs
        if learned := record.first_state.kind:
            parts["initial_kind"] = learned
        if moves := parts.pop("transitions").restriction:
            parts["moves"] = moves
    return parts


def rebuild(record: type, parts: dict[str, Any]) -> Any:
    """Undo ``stored_fields``."""
    if record in _BY_EQUATION:
        name, ending = _BY_EQUATION[record]
        parts[name] = {e: parts.pop(f"{e}_{ending}", None) or () for e in EQUATIONS}
    if record is Structure:
        if excluded := parts.pop("mean_excluded", None):  # up to format 7
            parts["design"] = replace(parts["design"], mean_excluded=excluded)
        if "nu" in parts:  # format 2 told the two families apart by it
            nu = parts.pop("nu")
            parts["family"] = Normal() if nu == np.inf else StudentT(nu)
        law = parts.pop("family")
        parts["emission"] = law if isinstance(law, Emission) else Emission((law,))
        parts["first_state"] = FirstState(
            parts.pop("initial_probs"), parts.pop("initial_kind", None)
        )
        parts["transitions"] = Transitions(parts.pop("n_states"), parts.pop("moves", None))
    return record(**parts)
