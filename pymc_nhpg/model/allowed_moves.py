"""The moves that a chain may make, and the states that it is known to be in."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.limits import MAX_STATES, check_count
from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.tables.numeric_columns import read_initial_probs
from pymc_nhpg.model.names import Move, move_labels, moves
from pymc_nhpg.numerics.jit import Bools, Floats

FORWARD = "forward"


def listed_moves(given: Any) -> list[Move]:
    """Return a list of moves as pairs, in the user's order."""
    if isinstance(given, str) and "->" in given:
        given = [given]
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise ValueError(
            f"moves must be {FORWARD!r}, or a list such as ['0->1', '1->2'] or [(0, 1), (1, 2)], "
            f"not {given!r}."
        )
    pairs = []
    for move in given:
        pair = move
        if isinstance(move, str) and (match := re.fullmatch(r"\s*(\d+)\s*->\s*(\d+)\s*", move)):
            pair = int(match[1]), int(match[2])
        if np.shape(pair) != (2,) or np.asarray(pair).dtype.kind not in "iu":
            raise ValueError(f"moves holds {move!r}. Write each move as '0->1' or as (0, 1).")
        pairs.append((int(pair[0]), int(pair[1])))
    return pairs


def is_forward(given: Any) -> bool:
    """Tell whether the user asked for a change-point model."""
    return isinstance(given, str) and given == FORWARD


def start_is_fixed(given: Any, initial_probs: Any, n_states: Any) -> bool:
    """Tell whether the first state's distribution rules some state out."""
    n_states = check_count("n_states", n_states, least=1, most=MAX_STATES)
    return not read_moves(given, initial_probs, n_states)[1].all()


def read_moves(
    given: Any, initial_probs: Any, n_states: int
) -> tuple[tuple[Move, ...] | None, Floats]:
    """Return the allowed moves in order, or None if all are; and the first state's distribution."""
    if is_forward(given) and initial_probs is None:
        initial_probs = np.eye(n_states)[0]
    initial, every = read_initial_probs(initial_probs, n_states), moves(n_states)
    if given is None:
        return None, initial
    pairs = [(k, k + 1) for k in range(n_states - 1)] if is_forward(given) else listed_moves(given)
    for n, pair in enumerate(pairs):
        [label] = move_labels([pair])
        if pair[0] == pair[1]:
            raise ValueError(f"moves holds {label!r}, but staying is always allowed. Leave it out.")
        if pair not in every:
            raise ValueError(
                f"moves holds {label!r}, and the states run from 0 to {n_states - 1}. Correct it, "
                "or raise n_states."
            )
        if pair in pairs[:n]:
            raise ValueError(f"moves names {label!r} more than once.")
    if every and not pairs:
        raise ValueError("moves is empty. Allow at least one, or pass n_states=1.")
    reached = reachable(as_matrix(pairs, n_states))[-1][initial > 0].any(axis=0)
    if not reached.all():
        raise ValueError(
            f"moves: no path leads from a possible first state to state "
            f"{listing(np.flatnonzero(~reached))}. Allow a move into it, or change initial_probs."
        )
    return None if len(pairs) == len(every) else tuple(sorted(pairs)), initial


def as_matrix(pairs: Iterable[Move], n_states: int) -> Bools:
    """Return whether each state may follow each, at ``[origin, destination]``."""
    allowed = np.eye(n_states, dtype=bool)
    for pair in pairs:
        allowed[pair] = True
    return allowed


def reachable(allowed: Bools) -> Bools:
    """Return whether state j can lie n rows after state i, at ``[n, i, j]``, for n up to K - 1."""
    return np.array([np.linalg.matrix_power(allowed, n) for n in range(len(allowed))])


def with_forbidden(coef: Floats, allowed: Bools) -> Floats:
    """Return coefficients (..., move, term) with a row for every move, as kernels take them."""
    kept = allowed[~np.eye(len(allowed), dtype=bool)]
    if kept.all():
        return coef
    result = np.zeros((*coef.shape[:-2], kept.size, coef.shape[-1]))
    result[..., ~kept, 0], result[..., kept, :] = -np.inf, coef
    return result


def check_known_states(design: Design, allowed: Bools, initial: Floats) -> None:
    """Refuse a state that the model lacks, or that no allowed path reaches in time."""
    table, n_states = design.table, initial.size
    if table.known is None:
        return
    for row in np.flatnonzero(~np.isnan(table.known) & ~np.isin(table.known, range(n_states)))[:1]:
        raise ValueError(
            f"known_states is {table.known[row]:g} at {table.place(row)}, and the states run from "
            f"0 to {n_states - 1}. Correct it, or use NaN where the state is unknown."
        )
    rows, states = design.known_states.T
    starts = design.starts[np.searchsorted(design.starts, rows, side="right") - 1]
    before, earlier = np.r_[-1, rows[:-1]][: rows.size], np.roll(states, 1)
    is_first, reach = before < starts, reachable(allowed)
    gaps = np.minimum(rows - np.maximum(before, starts), n_states - 1)
    from_the_start = reach[:, initial > 0].any(axis=1)[gaps, states]
    for n in np.flatnonzero(~np.where(is_first, from_the_start, reach[gaps, earlier, states]))[:1]:
        origin = f"state {earlier[n]} at {table.place(design.rows[before[n]])}"
        if is_first[n]:
            origin = f"the first state, which can be {listing(np.flatnonzero(initial > 0))}"
        raise ValueError(
            f"known_states is {states[n]} at {table.place(design.rows[rows[n]])}, and no allowed "
            f"path leads there in {count(int(rows[n] - max(before[n], starts[n])), 'move')} from "
            f"{origin}. Correct it, or change moves or initial_probs."
        )
