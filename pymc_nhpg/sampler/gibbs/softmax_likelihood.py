"""A multinomial logit without a reference level, as ``term_moves`` takes it."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, vector_kernel
from pymc_nhpg.numerics.vector_loops import dot, exp_in_place, linear_predictors
from pymc_nhpg.sampler.target.first_state_density import log_softmax


class Softmax(NamedTuple):
    """The ``counts`` (levels, n) of each outcome at ``columns`` (terms, n), with an ``offset``."""

    at: Ints
    columns: Floats
    counts: Floats
    offset: Floats

    def value(self, theta: Floats) -> float:
        """Return the log-likelihood."""
        return self.expansion(theta, self.at[0, :0])[0]

    def expansion(self, theta: Floats, columns: Ints) -> tuple[float, Floats, Floats]:
        """Return it with its score and information."""
        return _expansion(theta[self.at], self.columns, self.counts, self.offset, columns)


@vector_kernel
def _expansion(
    coef: Floats, columns: Floats, counts: Floats, offset: Floats, chosen: Ints
) -> tuple[float, Floats, Floats]:
    (n_levels, size), width, value = counts.shape, chosen.size, 0.0
    shares, totals = linear_predictors(coef, columns), np.zeros(size)
    for c in range(n_levels):
        for n in range(size):
            shares[c, n] += offset[c, n]
            totals[n] += counts[c, n]
    log_softmax(shares)
    for c in range(n_levels):
        value += dot(counts[c], shares[c])
        exp_in_place(shares[c])
    spread, weighed = np.empty((n_levels * width, size)), np.empty(size)
    score, information = np.empty(len(spread)), np.empty((len(spread), len(spread)))
    for i in range(len(spread)):
        c, column = i // width, columns[chosen[i % width]]
        for n in range(size):
            spread[i, n] = shares[c, n] * column[n]
            weighed[n] = spread[i, n] * totals[n]
        score[i] = dot(counts[c], column) - dot(spread[i], totals)
        for j in range(i + 1):
            within = dot(weighed, columns[chosen[j % width]]) if j // width == c else 0.0
            information[i, j] = information[j, i] = within - dot(weighed, spread[j])
    return value, score, information
