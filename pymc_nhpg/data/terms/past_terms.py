"""Terms that are computed from the earlier values of ``y``."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import call
from pymc_nhpg.numerics.jit import Floats, Ints, kernel


class PastTerm:
    """Columns that a recursion carries from row to row. Simulated paths feed it their own values.

    Parameters
    ----------
    sample : Table
        From which the term may take its ``settings``.

    Attributes
    ----------
    labels : tuple of str
        Those of its columns.
    reach : int
        How many earlier values it needs. Until it has them its columns are NaN, and the row is left
        out of the likelihood.
    first_memory : ndarray
        The memory before a sequence's first row. NaN stands for what is not known.
    settings : ndarray
    advance : Callback
        ``(memory, values, settings)`` moves the memory past one row, and returns 0. The values are
        the responses as their families take them for own lags, and NaN where missing.
    """

    labels: tuple[str, ...]
    reach = 0
    first_memory: Floats
    settings: Floats = np.empty(0)
    advance: ClassVar[callbacks.Callback]

    def __init__(self, sample: Table) -> None:
        pass

    @property
    def columns(self) -> Ints:
        """The entries of the memory that are its columns."""
        return np.arange(len(self.labels))

    def linear_part(self, n_responses: int) -> tuple[Floats, Floats]:
        """Return the matrices by which ``advance`` carries a change in the memory, and one in y."""
        size = self.first_memory.size
        return np.zeros((size, size)), np.zeros((size, n_responses))

    def history(self, values: Floats, starts: Ints) -> Floats:
        """Return the memory before each row of these values, (rows, memory)."""
        given = values, np.isin(np.arange(len(values)), starts), self.first_memory, self.settings
        return _run_through(self.advance.address, *(np.array(own, float) for own in given))


def linear_system(past: Sequence[PastTerm], n_responses: int) -> tuple[Floats, Floats, Ints]:
    """Return the ``linear_part`` of these terms' memories in a row, and their columns' places."""
    carry, intake, places = np.empty((0, 0)), np.empty((0, n_responses)), np.empty(0, np.int64)
    for term in past:
        own, places = term.linear_part(n_responses), np.r_[places, len(intake) + term.columns]
        carry = np.pad(carry, (0, len(own[0]))) + np.pad(own[0], (len(carry), 0))
        intake = np.vstack([intake, own[1]])
    return carry, intake, places


@kernel
def _run_through(
    address: int, values: Floats, is_start: Floats, first_memory: Floats, settings: Floats
) -> Floats:
    result, memory = np.empty((len(values), first_memory.size)), first_memory.copy()
    for t in range(len(values)):
        for m in range(memory.size):
            result[t, m] = memory[m] = first_memory[m] if is_start[t] else memory[m]
        call(address, (memory, values[t], settings))
    return result
