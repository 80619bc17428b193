"""The distribution of each sequence's first state.

Filters take one distribution for all sequences, ``probs``. Where the true one is learned or
stationary that is uniform, and their ratio joins the density of each sequence's first row.
"""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from pymc_nhpg.filtering.long_run import LEAST_CHANCE, long_run_shares
from pymc_nhpg.numerics.jit import Bools, Floats

Kind = Literal["learned", "stationary"]


@dataclass(frozen=True, eq=False)
class FirstState:
    """Given probabilities, unless it has a ``kind``."""

    probs: Floats
    kind: Kind | None = None

    @classmethod
    def read(cls, given: Any, n_states: int, terms: Any = None) -> Self:
        """Check the arguments ``initial_probs`` and ``initial``; without either it is uniform."""
        if terms is not None and not (given is None or _is_word(given, "learned")):
            raise ValueError(
                f"initial= learns the first state, which contradicts initial_probs={given!r}. "
                "Leave one of them out."
            )
        given = given if terms is None else "learned"
        if given is None or _is_word(given, "learned") or _is_word(given, "stationary"):
            return cls(np.full(n_states, 1 / n_states), given if n_states > 1 else None)
        try:
            probs = np.array(given, float)
        except (TypeError, ValueError):
            probs = np.empty(0)
        if probs.shape != (n_states,) or not (probs >= 0).all() or abs(probs.sum() - 1) > 1e-6:
            raise ValueError(
                f"initial_probs must be {n_states} numbers, one for each state, that are at least "
                f"0 and sum to 1; or 'learned' or 'stationary'. It is {given!r}."
            )
        return cls(probs / probs.sum())

    @property
    def possible(self) -> Bools:
        """Whether a sequence can begin in each state."""
        return self.probs > 0

    def logits(self) -> Floats:
        """Return the log-odds of each state under ``probs``, up to a constant."""
        with np.errstate(divide="ignore"):
            return np.log(self.probs)

    def log_probs(self, logits: Any, xp: Any = np) -> Any:
        """Return those of its ``kind``, (sequence, state), in NumPy or in PyTensor.

        ``logits`` are its own equation's, in that shape; or if it is stationary, those of the first
        transition matrices, (sequence, origin, destination).
        """
        logits = logits - logits.max(axis=-1, keepdims=True)
        logs = logits - xp.log(xp.exp(logits).sum(axis=-1, keepdims=True))
        if self.kind == "learned":
            return logs
        return xp.log(long_run_shares(xp.exp(logs) + np.float64(LEAST_CHANCE), self.probs.size, xp))


def _is_word(given: Any, word: str) -> bool:
    return isinstance(given, str) and given == word
