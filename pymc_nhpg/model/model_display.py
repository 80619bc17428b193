"""Text and HTML descriptions of a model and its fit."""

from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import count, show
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.variable_names import move_labels

_MOST_NAMES = 20


class Fit(NamedTuple):
    """What a description adds once there are draws."""

    n_chains: int
    n_draws: int
    inclusion: pd.DataFrame


def describe_text(kind: str, structure: Structure, fit: Fit | None = None) -> str:
    """Return a few aligned lines on the model, and on its fit if there is one."""
    lines = [_title(kind, structure)]
    lines += [f"  {label:<12}{value}" for label, value in _facts(structure, fit)]
    if fit is not None and (table := _inclusion_rows(fit)):
        width = max(len(row[0]) for row in table)
        widths = [max(len(title), 4) + 2 for title in table[0][1:]]
        lines.append("")
        for name, *cells in table:
            lines.append(f"  {name:<{width}}" + "".join(map(str.rjust, cells, widths)))
    return "\n".join(line.rstrip() for line in lines)


def describe_html(kind: str, structure: Structure, fit: Fit | None = None) -> str:
    """Return the same description for a notebook. Users' names are shown as plain text."""
    tables = [_facts(structure, fit), [] if fit is None else _inclusion_rows(fit)]
    body = "".join(f"<table>{''.join(map(_html_row, rows))}</table>" for rows in tables if rows)
    title = _as_text(_title(kind, structure))
    # MathJax reads $...$ even when written as entities, unless one of these classes stops it.
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{title}</strong>{body}</div>'


def _as_text(text: str) -> str:
    # Typesetters that ignore those classes still match no delimiters across elements.
    return escape(text).replace("$", "<span>$</span>")


def _html_row(cells: tuple[str, ...]) -> str:
    tags = ["th"] + ["td"] * (len(cells) - 1)
    pairs = zip(tags, map(_as_text, cells), strict=True)
    row = "".join(f'<{tag} style="text-align: left">{cell}</{tag}>' for tag, cell in pairs)
    return f"<tr>{row}</tr>"


def _title(kind: str, structure: Structure) -> str:
    return f"{kind} {structure.names.series!r} with {count(structure.n_states, 'state')}"


def _facts(structure: Structure, fit: Fit | None) -> list[tuple[str, ...]]:
    design = structure.design
    facts: list[tuple[str, ...]] = [("rows", _rows(structure))]
    responses, layout = structure.responses, structure.layout
    if layout.names:
        facts.append(("responses", _names(layout.names)))
    for name in layout.categorical:
        levels = _names(tuple(map(str, layout.levels[name])))
        facts.append(("categories", f"{name}: {levels}" if name else levels))
    for equation in structure.present:
        facts.append((equation.name, _terms(equation.terms.names, equation.candidates)))
        for response, r in zip(layout.levels, layout.firsts, strict=True):
            excluded = equation.excluded[r] if equation.excluded else ()
            facts += [("", f"{response} goes without {_names(excluded)}")] * bool(excluded)
    if design.ar_form:
        facts.append(("own lags", "on the deviations from the states' means"))
    if design.age_column:
        facts.append(("durations", f"counted up to {design.max_duration} rows"))
    for name in design.with_offset:
        own = structure.equations[name]
        kind = "learned" if own.offset_is_drawn else "given"
        facts.append(("offset", f"{kind}, in {own.kind.subject}"))
    if moves := structure.transitions.restriction:
        facts.append(("moves", _names(tuple(move_labels(moves)))))
    if structure.first_state.kind == "stationary":
        facts.append(("initial", "stationary"))
    if n_known := int(design.table.is_labelled[design.rows].sum()):
        facts.append(("known", f"the state of {count(n_known, 'row')}"))
    if structure.shared:
        facts.append(("shared", _names(structure.shared)))
    if ahead := tuple(c for c in design.known_ahead or () if c in design.used_columns):
        facts.append(("known ahead", _names(ahead)))
    if design.delayed(design.used_columns):
        row = f"t - {design.lag}" if design.lag else "t"
        facts.append(("timing", f"row {row} of X drives row t of y"))
    facts.append(("noise", _noise(structure)))
    for r, family in enumerate(structure.emission.members):
        if design.table.size is not None and family.size_argument:
            source = design.table.of_response(r).size_source
            given = f"{source:g}" if isinstance(source, float) else source
            whose = f", for {responses[r]}" if responses else ""
            facts.append((family.size_argument, (given or "one value for each row") + whose))
    if fit is not None:
        facts.append(("draws", f"{count(fit.n_chains, 'chain')} of {fit.n_draws:,}"))
    return facts


def _rows(structure: Structure) -> str:
    design = structure.design
    if design.table.groups is None:
        text = f"{len(design.y):,}, from {show(design.index[0])} to {show(design.index[-1])}"
    else:
        text = f"{len(design.y):,} in {count(len(design.starts), 'group')}"
    left_out = int((~design.observed).sum())
    return f"{text}; {left_out:,} left out as missing" if left_out else text


def _names(names: tuple[str, ...]) -> str:
    rest = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + rest


def _terms(terms: tuple[str, ...], candidates: tuple[str, ...]) -> str:
    kept = _names(tuple(term for term in terms if term not in candidates))
    return "; ".join(
        [kept] * bool(kept) + [f"selected from {_names(candidates)}"] * bool(candidates)
    )


def _noise(structure: Structure) -> str:
    kind = structure.emission.describe()
    by_state = [p.label for own in structure.emission.members for p in own.parameters if p.by_state]
    if structure.n_states == 1 or not by_state:
        return kind
    each = f"a {by_state[0]} for each state"
    return f"{kind}; {each if structure.switching_variance else f'one {by_state[0]}'}"


def equation_names(inclusion: pd.DataFrame) -> list[str]:
    """Name each column of the inclusion probabilities; several means go by their responses."""
    return [(name[1] or name[0]) if isinstance(name, tuple) else name for name in inclusion]


def _inclusion_rows(fit: Fit) -> list[tuple[str, ...]]:
    """Return the inclusion probabilities as text, under a header; the highest if they are many."""
    table = fit.inclusion.dropna(how="all")
    if not len(table):
        return []
    header = "inclusion"
    if len(table) > _MOST_NAMES:
        header = f"inclusion (top {_MOST_NAMES})"
        table = table.iloc[np.argsort(-table.max(axis=1).to_numpy(), kind="stable")[:_MOST_NAMES]]
    rows = [
        (str(label), *("" if np.isnan(value) else f"{value:.2f}" for value in values))
        for label, values in zip(table.index, table.to_numpy(), strict=True)
    ]
    return [(header, *equation_names(table)), *rows]
