"""Adding and dropping terms of Gaussian blocks, with their coefficients integrated out.

The sweep operator keeps each block's system solved for the included terms. What one more or one
fewer would do to the marginal likelihood can then be read from the diagonal.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel, vector_kernel


@vector_kernel
def _sweep(system: Floats, k: int, pivot: float) -> None:
    """Bring row k into the solved set if its pivot is positive, and take it out otherwise."""
    sign = 1.0 if pivot > 0 else -1.0
    row = system[k].copy()
    for i in range(system.shape[0]):
        ratio = row[i] / pivot
        if i != k and ratio != 0.0:
            for j in range(row.size):
                system[i, j] -= ratio * row[j]
            system[i, k] = sign * ratio
    for j in range(row.size):
        system[k, j] = sign * row[j] / pivot
    system[k, k] = -1.0 / pivot


@inner_kernel
def _toggle(
    systems: Floats,
    position: Ints,
    term_of: Ints,
    loc: Floats,
    sd: Floats,
    term: int,
    adding: bool,
    apply: bool,
) -> float:
    """Return the log Bayes factor of adding or dropping a term, and sweep it if ``apply``.

    Without ``apply`` the answer holds only where the term has one row in each block.
    """
    result = 0.0
    for block in range(position.shape[0]):
        for row in range(position.shape[1]):
            i = position[block, row]
            if term_of[i] == term:
                pivot, precision = systems[block, row, row], 1.0 / sd[i] ** 2
                pivot = max(pivot, precision) if adding else min(pivot, -1e-300)
                prior_part = 0.5 * (np.log(precision) - loc[i] ** 2 * precision)
                result += prior_part if adding else -prior_part
                result += 0.5 * (systems[block, row, -1] ** 2 / pivot - np.log(abs(pivot)))
                if apply:
                    _sweep(systems[block], row, pivot)
    return result


@kernel
def select_terms(
    systems: Floats,
    position: Ints,
    term_of: Ints,
    loc: Floats,
    sd: Floats,
    log_odds: Floats,
    included: Bools,
    proposals: Ints,
    thresholds: Floats,
) -> int:
    """Try each proposal in turn, changing ``included``; return how many were accepted.

    A proposal flips both of its terms, which may be the same one. So two terms can trade places,
    or enter together. It is accepted where the log posterior ratio exceeds its threshold.
    """
    solved = systems.copy()
    n_rows = np.zeros(included.size, np.int64)
    for row in range(position.shape[1]):
        n_rows[term_of[position[0, row]]] += 1
    for term in range(included.size):
        if n_rows[term] and included[term]:
            _toggle(solved, position, term_of, loc, sd, term, included[term], included[term])
    accepted = 0
    for n in range(thresholds.size):
        n_terms = 1 + (proposals[n, 0] != proposals[n, 1])
        ratio = 0.0
        for side in range(n_terms):
            term = proposals[n, side]
            swept = side < n_terms - 1 or n_rows[term] > 1
            ratio += _toggle(solved, position, term_of, loc, sd, term, not included[term], swept)
            ratio += -log_odds[term] if included[term] else log_odds[term]
        accept = ratio > thresholds[n]
        accepted += accept
        for side in range(n_terms - 1, -1, -1):
            term = proposals[n, side]
            swept = side < n_terms - 1 or n_rows[term] > 1
            included[term] ^= accept
            if swept != accept:
                _toggle(solved, position, term_of, loc, sd, term, included[term], swept != accept)
    return accepted
