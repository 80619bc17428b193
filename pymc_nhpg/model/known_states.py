"""Checking the states that the user knows against the paths that the chain can take."""

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.transitions import Transitions
from pymc_nhpg.numerics.jit import Floats


def check_known_states(design: Design, first_state: FirstState, transitions: Transitions) -> None:
    """Refuse a state that the model lacks, or that no allowed path reaches in time."""
    table, n_states = design.table, transitions.n_states
    check_columns(table, n_states)
    if table.known is not None:
        _check_single_states(design, table.known, first_state, transitions)
    if table.possible is not None:
        logits = np.where(transitions.places, 0.0, -np.inf)[:, None].repeat(len(design.rows), 1)
        given = np.where(table.possible_states(n_states)[design.rows], 0.0, -np.inf).T.copy()
        fits = log_recursion(logits, given, design.starts.copy(), first_state.probs.copy())[0]
        for row in design.rows[~np.isfinite(fits)][:1]:
            raise ValueError(
                f"known_states leaves no state at {table.place(row)} that an allowed path can "
                "reach. Correct it, or change moves or initial_probs."
            )


def check_columns(table: Table, n_states: int) -> None:
    """Refuse a table of possible states that has not one column for each."""
    if table.possible is not None and table.possible.shape[1] != n_states:
        raise ValueError(
            f"known_states has {table.possible.shape[1]} columns, and the model has "
            f"{count(n_states, 'state')}. Give each state a column."
        )


def _check_single_states(
    design: Design, known: Floats, first_state: FirstState, transitions: Transitions
) -> None:
    table, n_states = design.table, transitions.n_states
    for row in np.flatnonzero(~np.isnan(known) & ~np.isin(known, range(n_states)))[:1]:
        raise ValueError(
            f"known_states is {known[row]:g} at {table.place(row)}, and the states run from "
            f"0 to {n_states - 1}. Correct it, or use NaN where the state is unknown."
        )
    rows = np.flatnonzero(~np.isnan(known[design.rows]))
    states = known[design.rows[rows]].astype(np.int64)
    starts = design.starts[np.searchsorted(design.starts, rows, side="right") - 1]
    before, earlier = np.r_[-1, rows[:-1]][: rows.size], np.roll(states, 1)
    is_first, reach = before < starts, transitions.reachable
    gaps = np.minimum(rows - np.maximum(before, starts), n_states - 1)
    from_the_start = reach[:, first_state.possible].any(axis=1)[gaps, states]
    for n in np.flatnonzero(~np.where(is_first, from_the_start, reach[gaps, earlier, states]))[:1]:
        origin = f"state {earlier[n]} at {table.place(design.rows[before[n]])}"
        if is_first[n]:
            origin = (
                f"the first state, which can be {listing(np.flatnonzero(first_state.possible))}"
            )
        raise ValueError(
            f"known_states is {states[n]} at {table.place(design.rows[rows[n]])}, and no allowed "
            f"path leads there in {count(int(rows[n] - max(before[n], starts[n])), 'move')} from "
            f"{origin}. Correct it, or change moves or initial_probs."
        )
