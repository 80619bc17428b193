"""The logarithm of the rows spent in a state, a term that is computed from the hidden path."""

from typing import Any

import numpy as np

from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats, Ints

TIME_IN_STATE = "time_in_state"
MAX_DURATION = 30


@callbacks.advance
def _advance(memory: Floats, values: Floats, settings: Floats) -> float:
    return 0.0


class TimeInState(PastTerm):
    """Its column in a design is 0, as after one row; whatever knows the path adds the rest.

    The memory is that logarithm, the number of rows, and the state.
    """

    labels, advance, first_memory = (TIME_IN_STATE,), _advance, np.zeros(3)

    def history(self, values: Floats, starts: Ints) -> Floats:
        """Return zeros."""
        return np.zeros((len(values), self.first_memory.size))


def times_in_state(path: Any, is_start: Any, most: int, xp: Any = np) -> Any:
    """Return the rows spent in the state that each row's move leaves; 1 where there is no move."""
    rows = np.arange(is_start.size)
    begins = xp.abs(path - path[rows - 1]) + is_start > 0
    spent = rows + 1 - begins.nonzero()[0][xp.cumsum(begins) - 1]
    return xp.where(is_start, 1, xp.minimum(spent[rows - 1], most))
