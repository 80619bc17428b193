"""Weighted regressions by state: the Gaussian core of both equations.

Given the states (and weights, for heavy tails or logits) each equation is a set of independent
Gaussian blocks. ``systems[b]`` is one block's precision, with the precision times the mean as a
last column, and ``position[b]`` says where its coefficients sit in ``theta``.
"""

import numpy as np

from pymc_nhpg.numerics.jit import (
    Bools,
    Floats,
    Int,
    Ints,
    Path8,
    kernel,
    summing_kernel,
    vector_kernel,
)

_CHUNK = 256  # rows that are copied together, so that the products run in the fastest cache


@kernel
def sort_rows(states: Path8, counted: Bools, n_states: int, lag: Int) -> tuple[Ints, Ints]:
    """Group the counted rows by their state ``lag`` rows earlier.

    Those of state k are ``order[bounds[k]:bounds[k + 1]]``.
    """
    order, bounds = np.empty(states.size + 1, np.int64), np.zeros(n_states + 1, np.int64)
    filled, later = 0, counted[lag:]
    for k in range(n_states):
        for t in range(later.size):
            order[np.uint64(filled)] = t + lag
            filled += later[t] & (states[t] == k)
        bounds[k + 1] = filled
    return order[:filled], bounds


@summing_kernel
def cross_products(
    columns: Floats, wanted: Bools, response: Floats, weight: Floats, order: Ints, bounds: Ints
) -> Floats:
    """Return, for each state, the weighted cross-products of the columns and then the response.

    ``response`` and ``weight`` follow ``order``. Columns that are not ``wanted`` get zeros.
    """
    last = columns.shape[0]
    result = np.zeros((bounds.size - 1, last + 1, last + 1))
    chunk, weighted = np.empty((last + 1, _CHUNK)), np.empty(_CHUNK)
    for k in range(bounds.size - 1):
        for first in range(bounds[k], bounds[k + 1], _CHUNK):
            size = min(_CHUNK, bounds[k + 1] - first)
            for i in range(last + 1):
                if i == last:
                    for n in range(size):
                        chunk[i, n] = response[np.uint64(first + n)]
                elif wanted[i]:
                    for n in range(size):
                        chunk[i, n] = columns[i, np.uint64(order[np.uint64(first + n)])]
                else:
                    continue
                for n in range(size):
                    weighted[n] = chunk[i, n] * weight[np.uint64(first + n)]
                for j in range(i + 1):
                    if j == last or wanted[j]:
                        value = 0.0
                        for n in range(size):
                            value += weighted[n] * chunk[j, n]
                        result[k, i, j] += value
                        result[k, j, i] = result[k, i, j]
    return result


@vector_kernel
def grouped_predictors(
    columns: Floats, coef: Floats, offset: Floats, order: Ints, bounds: Ints
) -> Floats:
    """Return each row's linear predictors under its own state, at ``[rank, n]``.

    ``coef`` has the same number of rows for each state: one in the mean, K - 1 in the transitions.
    ``offset`` has as many rows, or none.
    """
    n_ranks = coef.shape[0] // (bounds.size - 1)
    result = np.zeros((n_ranks, order.size))
    for row in range(coef.shape[0]):
        state, rank = row // n_ranks, row % n_ranks
        for n in range(bounds[state], bounds[state + 1] if offset.size else 0):
            result[rank, n] = offset[row, order[n]]
        for term in range(coef.shape[1]):
            weight = coef[row, term]
            if weight != 0.0:
                for n in range(np.uint64(bounds[state]), np.uint64(bounds[state + 1])):
                    result[rank, n] += weight * columns[term, np.uint64(order[n])]
    return result


@kernel
def less_offset(response: Floats, offset: Floats, rank: Int, order: Ints, bounds: Ints) -> Floats:
    """Take from a response, which follows ``order``, its own state's offset of this rank."""
    if not offset.size:
        return response
    result, n_ranks = response.copy(), offset.shape[0] // (bounds.size - 1)
    for k in range(bounds.size - 1):
        for n in range(bounds[k], bounds[k + 1]):
            result[n] -= offset[k * n_ranks + rank, order[n]]
    return result


@kernel
def assemble(
    products: Floats, variance: Floats, at: Ints, loc: Floats, sd: Floats
) -> tuple[Floats, Ints]:
    """Add the prior to the cross-products, and return ``systems`` and ``position``.

    Each state is a block, unless shared coefficients make them one joint block.
    """
    n_states, n_terms = at.shape
    joint, rank = False, np.zeros(loc.size + 1, np.int64)
    for term in range(n_terms):
        joint |= n_states > 1 and at[0, term] == at[1, term]
        for k in range(n_states):
            rank[at[k, term] + 1] = 1
    for i in range(loc.size):
        rank[i + 1] += rank[i]
    size = rank[-1] if joint else n_terms
    position = np.empty((1 if joint else n_states, size), np.int64)
    systems = np.zeros((position.shape[0], size, size + 1))
    for k in range(n_states):
        block, precision = 0 if joint else k, 1.0 / variance[k]
        for i in range(n_terms):
            row = rank[at[k, i]] if joint else i
            position[block, row] = at[k, i]
            for j in range(n_terms):
                systems[block, row, rank[at[k, j]] if joint else j] += precision * products[k, i, j]
            systems[block, row, size] += precision * products[k, i, n_terms]
    for block in range(position.shape[0]):
        for row in range(size):
            i = position[block, row]
            systems[block, row, row] += 1.0 / sd[i] ** 2
            systems[block, row, size] += loc[i] / sd[i] ** 2
    return systems, position
