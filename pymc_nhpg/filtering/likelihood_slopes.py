"""The gradient of a weighted sum of the rows' log-likelihoods."""

import numpy as np

from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.jit import Floats, Ints, vector_kernel


@vector_kernel
def weighted_slopes(
    weight: Floats, filtered: Floats, reverse: Floats, transition: Floats, starts: Ints
) -> tuple[Floats, Floats]:
    """Return the slopes in the logits and in the log-emissions, given what ``forward`` returns.

    Summed by parts, the function weighs each ``log p(y[:t+1])`` by a difference of two weights. By
    Fisher's identity each of those has its smoothed probabilities as slopes, and one backward pass
    adds them all up.
    """
    n_states, n_rows = filtered.shape
    by_emission, by_logit = np.empty((n_states, n_rows)), np.zeros((n_states**2 - n_states, n_rows))
    for i in range(n_states):
        by_emission[i, n_rows - 1] = weight[n_rows - 1] * filtered[i, n_rows - 1]
    for back in range(1, n_rows):
        t, before = np.uint64(n_rows - back), np.uint64(n_rows - back - 1)
        for i in range(n_states):
            leaving = 0.0
            for j in range(n_states):
                leaving += reverse[i, j, t] * by_emission[j, t]
            by_emission[i, before] = leaving + (weight[before] - weight[t]) * filtered[i, before]
            for rank in range(n_states - 1):
                j = rank + (rank >= i)
                made = reverse[i, j, t] * by_emission[j, t]
                by_logit[move_index(i, j, n_states), t] = made - leaving * transition[i, j, t]
    for move in range(len(by_logit)):
        for first in starts:
            by_logit[move, first] = 0.0
    return by_logit, by_emission
