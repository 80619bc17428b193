"""Renumbering the states. With ``labels``, the new state k is the old state ``labels[k]``."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import INITIAL, MEAN, TRANSITION
from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.jit import Ints, kernel
from pymc_nhpg.sampler.target.flat_posterior import Plain, named


@kernel
def relabelled_positions(plain: Plain, labels: Ints) -> Ints:
    """Return ``source``, such that ``theta[source]`` has the new labels.

    Where those would turn an allowed move into a forbidden one, the transitions stay as they are.
    """
    layout = named(plain)[1]
    source = np.arange(layout.term_of.size)
    n_states, at, follows = labels.size, layout.at[TRANSITION], True
    for k in range(n_states):
        for j in range(n_states):
            if j != k:
                new, old = move_index(k, j, n_states), move_index(labels[k], labels[j], n_states)
                follows &= (at[new, 0] < 0) == (at[old, 0] < 0)
    for k in range(n_states):
        for p in range(layout.parameter_at.shape[1]):
            if layout.parameter_at[k, p] >= 0:
                source[layout.parameter_at[k, p]] = layout.parameter_at[labels[k], p]
        for term in range(layout.at[MEAN].shape[1]):
            source[layout.at[MEAN][k, term]] = layout.at[MEAN][labels[k], term]
        for term in range(layout.at[INITIAL].shape[1] if layout.at[INITIAL].size else 0):
            source[layout.at[INITIAL][k, term]] = layout.at[INITIAL][labels[k], term]
        for j in range(n_states):
            if j != k:
                new, old = move_index(k, j, n_states), move_index(labels[k], labels[j], n_states)
                for term in range(at.shape[1] if at[new, 0] >= 0 else 0):
                    source[at[new, term]] = at[old if follows else new, term]
    return source
