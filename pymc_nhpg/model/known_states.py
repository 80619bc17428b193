"""Checking the states that the user knows against the paths that the chain can take."""

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.transitions import Transitions


def check_known_states(design: Design, first_state: FirstState, transitions: Transitions) -> None:
    """Refuse a state that the model lacks, or that no allowed path reaches in time."""
    table, n_states = design.table, transitions.n_states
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
