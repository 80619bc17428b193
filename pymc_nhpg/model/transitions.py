"""The moves that a chain may make, and their law given the transition equation."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_STATES, check_count
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.variable_names import Move, every_move, move_labels
from pymc_nhpg.numerics.jit import Bools, Floats

FORWARD = "forward"


@dataclass(frozen=True, eq=False)
class Transitions:
    """A multinomial logit for each state, of its allowed moves against staying.

    Attributes
    ----------
    n_states : int
    restriction : tuple of pairs, or None
        The allowed moves, unless all are.
    """

    n_states: int
    restriction: tuple[Move, ...] | None = None

    @property
    def moves(self) -> tuple[Move, ...]:
        """The (origin, destination) of each entry of the move dimension."""
        return self.restriction or tuple(every_move(self.n_states))

    @property
    def allowed(self) -> Bools:
        """Whether each state may follow each, at ``[origin, destination]``."""
        allowed = np.eye(self.n_states, dtype=bool)
        for pair in self.moves:
            allowed[pair] = True
        return allowed

    @property
    def reachable(self) -> Bools:
        """Whether state j can lie n rows after state i, at ``[n, i, j]``, for n up to K - 1."""
        return np.array([np.linalg.matrix_power(self.allowed, n) for n in range(self.n_states)])

    @property
    def places(self) -> Bools:
        """Which of all moves, as kernels take them, are the allowed ones."""
        return self.allowed[~np.eye(self.n_states, dtype=bool)]

    def with_forbidden(self, coef: Floats) -> Floats:
        """Return coefficients (..., move, term) with a row for every move, as kernels take them."""
        result = np.zeros((*coef.shape[:-2], self.places.size, coef.shape[-1]))
        result[..., 0], result[..., self.places, :] = -np.inf, coef
        return result

    def logits(self, eta: Variable) -> Variable:
        """Turn the equation's (row, move) into symbolic log-odds at ``[row, origin, next]``."""
        # Two last columns stand for staying and for a forbidden move.
        column = len(self.moves) + ~self.allowed
        column[tuple(np.transpose(self.moves))] = np.arange(len(self.moves))
        last = pt.tile(np.array([0.0, -np.inf]), (eta.shape[0], 1))
        return pt.concatenate([eta, last], axis=1)[:, column]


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


def read_chain(
    given: Any, initial_probs: Any, n_states: Any, initial: Any = None
) -> tuple[FirstState, Transitions]:
    """Check the argument ``moves`` against the others."""
    n_states = check_count("n_states", n_states, least=1, most=MAX_STATES)
    if is_forward(given) and initial_probs is None and initial is None:
        initial_probs = np.eye(n_states)[0]
    first_state, every = FirstState.read(initial_probs, n_states, initial), every_move(n_states)
    if given is None:
        return first_state, Transitions(n_states)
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
    transitions = Transitions(n_states, None if len(pairs) == len(every) else tuple(sorted(pairs)))
    if first_state.kind == "stationary" and not transitions.reachable[-1].all():
        raise ValueError(
            "initial_probs='stationary' needs moves by which every state can reach every other. "
            "Allow more moves, or pass 'learned' or numbers."
        )
    reached = transitions.reachable[-1][first_state.possible].any(axis=0)
    if not reached.all():
        raise ValueError(
            f"moves: no path leads from a possible first state to state "
            f"{listing(np.flatnonzero(~reached))}. Allow a move into it, or change initial_probs."
        )
    return first_state, transitions
