"""The single most probable path of a Markov chain."""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Path8, kernel


@kernel
def best_path(last: Floats, reverse: Floats) -> Path8:
    """Return the Viterbi path of a chain that is given from its end.

    ``last[k]`` is ``P(z[T-1] = k)``, and ``reverse[i, j, t]`` is ``P(z[t-1] = i | z[t] = j)``,
    as the forward filter returns them for the states given all of ``y``.
    """
    n_states, n_rows = last.size, reverse.shape[2]
    predecessor = np.zeros((n_rows, n_states), np.int8)
    best, following = np.zeros(n_states), np.empty(n_states)
    for t in range(1, n_rows):
        for j in range(n_states):
            following[j] = -np.inf
            for i in range(n_states):
                value = best[i] + np.log(reverse[i, j, t])
                if value > following[j]:
                    following[j], predecessor[t, j] = value, i
        best, following = following, best
    path = np.zeros(n_rows, np.int8)
    highest = -np.inf
    for k in range(n_states):
        value = best[k] + np.log(last[k])
        if value > highest:
            highest, path[n_rows - 1] = value, k
    for t in range(n_rows - 1, 0, -1):
        path[t - 1] = predecessor[t, path[t]]
    return path
