"""Terms that are computed from the earlier values of ``y``."""

from typing import ClassVar

import numpy as np

from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import call
from pymc_nhpg.numerics.jit import Floats, Ints, kernel


class PastTerm:
    """Columns that a recursion carries from row to row. Simulated paths feed it their own values.

    Parameters
    ----------
    y : ndarray (rows, responses)
        The sample, from which the term may take its ``settings``.
    starts : ndarray
        The rows that begin a sequence.

    Attributes
    ----------
    labels : tuple of str
        Those of its columns.
    first_memory : ndarray
        The memory before a sequence's first row. NaN stands for what is not known.
    settings : ndarray
    advance : Callback
        ``(memory, values, settings)`` moves the memory past one row, and returns 0. The values are
        the responses as their families take them for own lags, and NaN where missing.
    """

    labels: tuple[str, ...]
    first_memory: Floats
    settings: Floats = np.empty(0)
    advance: ClassVar[callbacks.Callback]

    def __init__(self, y: Floats, starts: Ints) -> None:
        pass

    @property
    def columns(self) -> Ints:
        """The entries of the memory that are its columns."""
        return np.arange(len(self.labels))

    def history(self, values: Floats, starts: Ints) -> Floats:
        """Return the memory before each row of these values, (rows, memory)."""
        given = values, np.isin(np.arange(len(values)), starts), self.first_memory, self.settings
        return _run_through(self.advance.address, *(np.array(own, float) for own in given))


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
