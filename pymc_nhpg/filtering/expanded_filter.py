"""What the filter of ``expanded_kernels`` says of the regimes."""

import numpy as np

from pymc_nhpg.filtering.expanded_kernels import (
    expanded_backward,
    expanded_forward,
    sample_histories,
)
from pymc_nhpg.numerics.jit import Floats, Ints, Path8

_TINY = np.finfo(float).tiny


class ExpandedFilter:
    """One pass of ``expanded_forward``, whose arguments it takes and whose results it holds."""

    def __init__(
        self, logits: Floats, log_emission: Floats, starts: Ints, initial: Floats, by_age: Floats
    ) -> None:
        passed = expanded_forward(logits, log_emission, starts, initial, by_age)
        self.pointwise, self.filtered, self.ages, self.moving, ratios = passed
        self._given = logits, starts, by_age, self.filtered, self.ages, ratios
        self._shape = len(self.pointwise), -1, initial.size

    @property
    def regimes(self) -> Floats:
        """(K, T) Their filtered probabilities."""
        return self.filtered.reshape(self._shape).sum(axis=1).T.copy()

    @property
    def transition(self) -> Floats:
        """``P(z[t] = j | z[t-1] = i, y[:t])`` at ``[i, j, t]``."""
        before = np.roll(self.filtered, 1, axis=0).reshape(self._shape) + _TINY
        before /= before.sum(axis=1, keepdims=True)
        return np.einsum("thi,thij->ijt", before, self.moving.reshape(*before.shape, -1), order="C")

    @property
    def predicted(self) -> Floats:
        """(E, T) The probability of each history given the rows before."""
        flows = np.roll(self.filtered, 1, axis=0)[..., None] * self.moving
        return flows.reshape(len(flows), flows.shape[2], -1).sum(axis=1).T

    def edges(self) -> Floats:
        """Return those of ``expanded_backward``."""
        result = np.empty((*self.moving.shape, self.ages.shape[2]))
        expanded_backward(np.ones(len(result)), *self._given, result)
        return result

    def as_regimes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return what ``filter_by_row`` does.

        The regimes alone are no Markov chain, so ``reverse`` is given all of ``y``. It smooths them
        exactly, and cannot draw their path.
        """
        pairs = np.einsum("thja->thj", self.edges())
        pairs = np.einsum("thij->ijt", pairs.reshape(*self._shape, pairs.shape[2]))
        reverse = np.ascontiguousarray(pairs / np.maximum(pairs.sum(axis=0), _TINY))
        return self.pointwise, self.regimes, reverse, self.transition

    def sample(self, uniforms: Floats) -> Ints:
        """Return a path of histories given all of ``y``. Their remainders by K are the regimes."""
        return sample_histories(uniforms, *self._given)


def successors(n_histories: int, n_states: int, n_ages: int) -> Ints:
    """Return the state, ``history * D + age``, that each state and next regime lead to."""
    history, age, regime = np.indices((n_histories, n_ages, n_states))
    older = np.minimum(age + 1, n_ages - 1) * (history % n_states == regime)
    return ((history * n_states + regime) % n_histories * n_ages + older).reshape(-1, n_states)


def best_expanded_path(edges: Floats, starts: Ints) -> Path8:
    """Return the regimes on the Viterbi path of the chain that has these ``edges``."""
    n_rows, n_histories, n_states, n_ages = edges.shape
    chances = edges.swapaxes(2, 3).reshape(n_rows, -1, n_states)
    with np.errstate(divide="ignore"):
        logs = np.log(chances / np.maximum(chances.sum(axis=2, keepdims=True), _TINY))
    onward = successors(n_histories, n_states, n_ages)
    tables = onward, np.broadcast_to(np.arange(n_states) * n_ages, onward.shape)
    following = [tables[own] for own in np.isin(np.arange(n_rows), starts).tolist()]
    best, choice = np.zeros(len(onward)), np.empty(logs.shape[:2], np.int8)
    for t in reversed(range(n_rows)):
        own = logs[t] + best[following[t]]
        choice[t], best = own.argmax(axis=1), own.max(axis=1)
    path, state = np.empty(n_rows, np.int8), 0
    for t in range(n_rows):
        path[t] = choice[t, state]
        state = following[t][state, path[t]]
    return path
