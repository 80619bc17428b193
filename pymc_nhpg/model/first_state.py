"""The distribution of each sequence's first state."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats


@dataclass(frozen=True, eq=False)
class FirstState:
    """The same given probabilities for all sequences."""

    probs: Floats

    @classmethod
    def read(cls, given: Any, n_states: int) -> Self:
        """Check the argument ``initial_probs``; None is uniform."""
        if given is None:
            return cls(np.full(n_states, 1 / n_states))
        try:
            probs = np.array(given, float)
        except (TypeError, ValueError):
            probs = np.empty(0)
        if probs.shape != (n_states,) or not (probs >= 0).all() or abs(probs.sum() - 1) > 1e-6:
            raise ValueError(
                f"initial_probs must be {n_states} numbers, one for each state, that are at least "
                f"0 and sum to 1; got {given!r}."
            )
        return cls(probs / probs.sum())

    @property
    def possible(self) -> Bools:
        """Whether a sequence can begin in each state."""
        return self.probs > 0

    def logits(self) -> Floats:
        """Return the log-odds of each state, up to a constant."""
        with np.errstate(divide="ignore"):
            return np.log(self.probs)
