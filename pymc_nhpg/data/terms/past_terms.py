"""Terms that are computed from the earlier values of ``y``."""

from typing import ClassVar

import numpy as np

from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import call
from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel, kernel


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
        Those of its columns, which are the first entries of the memory.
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


@inner_kernel
def push_lags(lags: Floats, values: Floats) -> None:
    """Make each lag one row older, and these values the first."""
    for back in range(lags.size - 1, -1, -1):
        lags[back] = lags[back - values.size] if back >= values.size else values[back]


@callbacks.advance
def _advance_lags(memory: Floats, values: Floats, settings: Floats) -> float:
    push_lags(memory, values)
    return 0.0


class OwnLags(PastTerm):
    """The last ``ar`` values of each response, of which a missing one stays missing."""

    advance = _advance_lags

    def __init__(self, ar: int, responses: tuple[str, ...] | None) -> None:
        endings = [f"_{name}" for name in responses] if responses else [""]
        self.labels = tuple(f"ar{k}{ending}" for k in range(1, ar + 1) for ending in endings)
        self.ar, self.first_memory = ar, np.full(len(self.labels), np.nan)

    def history(self, values: Floats, starts: Ints) -> Floats:
        """Look the lags up, so that a fit does not wait for the recursion to compile."""
        rows = np.arange(len(values))
        earlier = rows[:, None] - np.arange(1, self.ar + 1)
        lags = values[np.maximum(earlier, 0)].astype(float)
        lags[earlier < starts[np.searchsorted(starts, rows, "right") - 1, None]] = np.nan
        return lags.reshape(len(values), len(self.labels))
