"""Each row's part in the gradient of the log-likelihood."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, MEAN, TRANSITION
from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, SLOPE
from pymc_nhpg.numerics.jit import Bools, Floats, vector_kernel
from pymc_nhpg.sampler.target.flat_posterior import Plain, excess_share, named


@vector_kernel
def row_scores(
    plain: Plain,
    theta: Floats,
    entered: Bools,
    slopes: Floats,
    filtered: Floats,
    reverse: Floats,
    transition: Floats,
) -> Floats:
    """Return the gradient of ``log p(y[t] | y[:t])`` at ``[t]``, for every term.

    ``now[j]`` is the expected gradient of everything up to row t, given the data so far and that
    the state is j, less the same without knowing the state.
    """
    rows, layout, prior = named(plain)
    n_states, n_rows = filtered.shape
    mean_at, move_at, size = layout.at[MEAN], layout.at[TRANSITION], layout.term_of.size
    mean_columns, transition_columns = rows.columns[MEAN], rows.columns[TRANSITION]
    width = mean_columns.shape[0]
    n_responses, result = mean_at.shape[1] // width, np.zeros((n_rows, size))
    before, now = np.zeros((n_states, size)), np.empty((n_states, size))
    stretch = np.empty((n_states, prior.laws.size))
    for j in range(n_states):
        for p in range(prior.laws.size):
            stretch[j, p] = excess_share(prior.floor[p], theta[layout.parameter_at[j, p]])
    for t in range(n_rows):
        for j in range(n_states):
            for n in range(size):
                now[j, n] = 0.0
            for i in range(n_states if entered[t] else 0):
                came = reverse[i, j, t]
                for n in range(size):
                    now[j, n] += came * before[i, n]
                for other in range(n_states):
                    if other != i:
                        pull = came * ((other == j) - transition[i, other, t])
                        move = move_index(i, other, n_states)
                        for term in range(move_at.shape[1] if move_at[move, 0] >= 0 else 0):
                            now[j, move_at[move, term]] += pull * transition_columns[term, t]
            for r in range(n_responses):
                for term in range(width):
                    pull = slopes[SLOPE + r, j, t] * mean_columns[term, t]
                    now[j, mean_at[j, r * width + term]] += pull
            for p in range(len(layout.at) - FIRST_PARAMETER):
                at, columns = layout.at[FIRST_PARAMETER + p], rows.columns[FIRST_PARAMETER + p]
                for term in range(columns.shape[0]):
                    pull = slopes[BY_PARAMETER + p, j, t] * columns[term, t]
                    now[j, at[0, term]] += pull
            for p in range(prior.laws.size):
                pull = slopes[BY_PARAMETER + n_responses - 1 + p, j, t] * stretch[j, p]
                now[j, layout.parameter_at[j, p]] += pull
            for n in range(size):
                result[t, n] += filtered[j, t] * now[j, n]
        for j in range(n_states):
            for n in range(size):
                before[j, n] = now[j, n] - result[t, n]
    return result
