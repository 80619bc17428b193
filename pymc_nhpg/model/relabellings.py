"""The renumberings of the states that keep the allowed moves and the known states as they are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.vector_loops import overlaps

# Beyond this many steps of the search, only states of one kind trade numbers. That is exact too.
_MOST_STEPS = 2_000


@dataclass(frozen=True, eq=False)
class Relabellings:
    """A group of permutations. Under ``labels``, the new state k is the old state ``labels[k]``.

    Attributes
    ----------
    kinds : ndarray (K,)
        States of one kind may trade numbers freely.
    cosets : ndarray (n, K)
        One permutation for each way of mapping the kinds onto each other, the identity first. A
        chain 0 <-> 1 <-> 2 has one; with four states, its reflection is a second.
    """

    kinds: Ints
    cosets: Ints

    @classmethod
    def keeping(cls, allowed: Bools, classes: Ints) -> Self:
        """Return those that keep the (K, K) ``allowed`` moves, and each state in its class."""
        states = np.arange(classes.size)
        kinds = states.copy()
        for i, j in zip(*np.triu_indices(states.size, 1), strict=True):
            swap = np.where(states == i, j, np.where(states == j, i, states))
            if classes[i] == classes[j] and (allowed[np.ix_(swap, swap)] == allowed).all():
                kinds[j] = kinds[i]
        return cls(kinds, _automorphisms(allowed, classes, kinds))

    @cached_property
    def are_all(self) -> bool:
        """Whether every permutation is among them."""
        return not self.kinds.any()

    @cached_property
    def are_none(self) -> bool:
        """Whether the identity is the only one."""
        return len(self.cosets) == 1 and np.unique(self.kinds).size == self.kinds.size

    def preserve(self, values: Floats) -> bool:
        """Tell whether none of them changes these values by state."""
        return bool(np.abs(values[np.vstack([self.kinds, self.cosets])] - values).max() < 1e-12)

    def best(self, score: Floats) -> Ints:
        """Return the labels with the largest sum of ``score[k, labels[k]]``."""
        if self.are_all:
            return linear_sum_assignment(score, maximize=True)[1]
        masks = self.kinds[self.cosets][:, :, None] == self.kinds
        found = [linear_sum_assignment(s, maximize=True) for s in np.where(masks, score, -np.inf)]
        return max(found, key=lambda pairs: score[pairs].sum())[1]

    def matching(self, probabilities: Floats, pivot: Floats) -> Ints:
        """Return, for each state of the pivot, the state that holds most nearly the same rows."""
        return self.best(overlaps(pivot, probabilities))

    def random(self, rng: np.random.Generator) -> Ints:
        """Return one of them, all being equally likely."""
        size = self.kinds.size
        return rng.permutation(size) if self.are_all else self.best(rng.random((size, size)))


def _automorphisms(allowed: Bools, classes: Ints, kinds: Ints) -> Ints:
    """Find, depth first, those that keep the order of the states within each kind."""
    found: list[Ints] = []
    waiting = [np.empty(0, np.int64)]
    for _ in range(_MOST_STEPS):
        if not waiting:
            return np.array(found)
        labels = waiting.pop()
        if (k := labels.size) == kinds.size:
            found.append(labels)
            continue
        free = np.setdiff1d(np.arange(kinds.size), labels)
        firsts = free[np.unique(kinds[free], return_index=True)[1]]
        for state in np.sort(firsts[classes[firsts] == classes[k]])[::-1]:
            longer = np.append(labels, state)
            if (allowed[np.ix_(longer, longer)] == allowed[: k + 1, : k + 1]).all():
                waiting.append(longer)
    return np.arange(kinds.size)[None]
