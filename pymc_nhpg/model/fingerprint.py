"""Checksums of an HMM's data and of its form.

Stored files hold these numbers, so what enters them must never change. Priors stay out: results do
not need them, and a later release may improve the defaults.
"""

import hashlib
import json
from typing import TYPE_CHECKING

import numpy as np

from pymc_nhpg.families import Emission

if TYPE_CHECKING:
    from pymc_nhpg.model.structure import Structure


def fingerprint(structure: "Structure") -> dict[str, int]:
    """Return the two checksums."""
    return {"data": _checksum(_data(structure)), "model": _checksum(_form(structure).encode())}


def _data(structure: "Structure") -> bytes:
    design, table = structure.design, structure.design.table
    mean, moving = design.mean_matrix, design.matrix("transition")
    # The last bits of what a term computes may differ by machine; what it reads cannot.
    computed = design.formulas or any(
        len(design.terms[name].of_X) < len(design.offered[name]) for name in ("mean", "transition")
    )
    if computed:
        mean, moving = mean[:, : 1 + design.n_lags], moving[:, :1]
    given = (own[design.rows] for own in (table.size, table.known) if own is not None)
    mean = np.where(design.observed[:, None], mean, 0.0)
    rows = np.column_stack([design.y, mean, moving, *given]).ravel()
    if computed or any(equation.kind.parameter for equation in structure.present):
        rows = np.r_[rows, table.select(design.used_columns).ravel(), design.lag]
    reaches = (terms.reach for name, terms in design.terms.items() if name != "mean")
    if any(reaches) or any(term.reach for term in design.terms["mean"].built_in):
        rows = np.r_[rows, table.y.ravel()]
    if table.possible is not None and (table.is_labelled & (table.possible.sum(axis=1) > 1)).any():
        rows = np.r_[rows, table.possible[design.rows].ravel()]
    if design.initial_columns:
        rows = np.r_[rows, table.select(design.initial_columns)[table.starts].ravel()]
    if design.groupings:
        rows = np.r_[rows, table.select(design.groupings).ravel()]
    for name in design.with_offset:
        if not structure.equations[name].offset_is_drawn:
            rows = np.r_[rows, design.offset(name).ravel()]
    # One bit pattern for every NaN, and one for both zeros.
    values = np.where(np.isnan(rows), np.inf, rows + 0.0).astype("<f8")
    return values.tobytes() + design.starts.astype("<i8").tobytes()


def _form(structure: "Structure") -> str:
    design, moves = structure.design, structure.transitions.restriction
    main = [structure.mean, structure.equations["transition"]]
    others = [equation for equation in structure.present if equation not in main]
    form = [
        structure.n_states,
        design.ar,
        *(equation.terms.labels for equation in main),
        *(equation.candidates for equation in main),
        structure.shared,
        structure.switching_variance,
        _families(structure.emission),
        [f"{p:.10f}" for p in structure.first_state.probs],
        *([] if design.mean_excluded is None else [design.mean_excluded]),
        *([] if moves is None else [{"moves": moves}]),
        *({e.name: [e.terms.labels, e.candidates or None]} for e in others),
        *[{"edition": design.edition}] * design.is_revised,
        *({f"{name}_offset": _offset_form(structure, name)} for name in design.with_offset),
        *[{"known_ahead": design.known_ahead}] * bool(design.known_ahead),
        *[{"weights": [p.name for p in structure.emission.weights]}]
        * bool(structure.emission.weights),
        *[{"first_state": structure.first_state.kind}] * bool(structure.first_state.kind),
        *[{"effects": design.effects, "edition": design.edition}] * bool(design.effects),
        *[{"max_duration": design.max_duration}] * bool(design.age_column),
        *[{"ar_form": design.ar_form}] * bool(design.ar_form),
        *(
            {name: own.equation.coords("effect")[f"{name}_effect"]}
            for name, own in structure.effects.items()
        ),
    ]
    return json.dumps(form)


def _offset_form(structure: "Structure", name: str) -> list:
    return [structure.equations[name].offset_is_drawn, *structure.design.offset(name).shape[1:]]


def _families(emission: Emission) -> str:
    # The first two families went by their degrees of freedom.
    own = [
        [family.name, str(getattr(family, "nu", "inf")) if family.is_elliptical else family.label]
        for family in emission.members
    ]
    return json.dumps([emission.names, own, emission.correlated]) if emission.names else own[0][1]


def _checksum(content: bytes) -> int:
    # 48 bits, which a float holds exactly.
    return int.from_bytes(hashlib.sha256(content).digest()[:6], "big")
