"""Adding and dropping transition terms with three or more states, on the exact likelihood.

A new term's coefficients are proposed by one Newton step from zero, or now and then from their
prior, which keeps the way back open. Intercepts shift so that the mean logit of each move stays.
Arrays are laid out as in ``logistic``.
"""

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats, Ints, inner_kernel, kernel, summing_kernel
from pymc_nhpg.kernels.posterior import Plain, named
from pymc_nhpg.kernels.vector import exp_in_place, sum_of_logs

FROM_PRIOR = 0.1


@summing_kernel
def _fit(logits: Floats, made: Bools) -> tuple[float, Floats]:
    """Return the log-likelihood of the moves made, and each move's probability."""
    n_ranks, size = logits.shape
    largest, probability = np.zeros(size), np.empty((n_ranks, size))
    result = 0.0
    for rank in range(n_ranks):
        for n in range(size):
            largest[n] = max(largest[n], logits[rank, n])
            result += logits[rank, n] if made[rank, n] else 0.0
    mass = np.empty(size)
    for n in range(size):
        result -= largest[n]
        mass[n] = -largest[n]
    exp_in_place(mass)
    for rank in range(n_ranks):
        for n in range(size):
            probability[rank, n] = logits[rank, n] - largest[n]
        exp_in_place(probability[rank])
        for n in range(size):
            mass[n] += probability[rank, n]
    for rank in range(n_ranks):
        for n in range(size):
            probability[rank, n] /= mass[n]
    return result - sum_of_logs(mass), probability


@inner_kernel
def _centre(column: Floats, order: Ints, bounds: Ints) -> tuple[Floats, Floats]:
    """Return a column less its mean among the rows that leave the same state, and those means."""
    centred, centre = np.empty(order.size), np.zeros(bounds.size - 1)
    for k in range(centre.size):
        for n in range(bounds[k], bounds[k + 1]):
            centre[k] += column[order[n]]
        centre[k] /= max(bounds[k + 1] - bounds[k], 1)
        for n in range(bounds[k], bounds[k + 1]):
            centred[n] = column[order[n]] - centre[k]
    return centred, centre


@inner_kernel
def _shifted(logits: Floats, centred: Floats, change: Floats, bounds: Ints) -> Floats:
    result, n_ranks = logits.copy(), logits.shape[0]
    for move in range(change.size):
        origin, rank = move // n_ranks, move % n_ranks
        for n in range(np.uint64(bounds[origin]), np.uint64(bounds[origin + 1])):
            result[rank, n] += change[move] * centred[n]
    return result


@summing_kernel
def _newton(
    probability: Floats, made: Bools, centred: Floats, bounds: Ints, move: int
) -> tuple[float, float]:
    """Return the score and the information of one new coefficient, at zero."""
    origin, rank = move // made.shape[0], move % made.shape[0]
    score, information = 0.0, 0.0
    for n in range(np.uint64(bounds[origin]), np.uint64(bounds[origin + 1])):
        score += (made[rank, n] - probability[rank, n]) * centred[n]
        information += probability[rank, n] * (1.0 - probability[rank, n]) * centred[n] ** 2
    return score, information


@kernel
def select_logit_terms(
    plain: Plain,
    logits: Floats,
    made: Bools,
    order: Ints,
    bounds: Ints,
    theta: Floats,
    included: Bools,
    terms: Ints,
    thresholds: Floats,
    uniforms: Floats,
    normals: Floats,
) -> int:
    """Try to flip each of ``terms``, changing ``theta`` and ``included``; count the acceptances."""
    rows, layout, prior = named(plain)
    at, loc, scale = layout.move_at, prior.loc, prior.scale
    n_moves, accepted = at.shape[0], 0
    current, probability = _fit(logits, made)
    change = np.empty(n_moves)
    for n in range(terms.size):
        term, column = terms[n], terms[n] - layout.mean_at.shape[1]
        adding = not included[term]
        centred, centre = _centre(rows.transition_columns[column], order, bounds)
        new_logits, proposed, new_probability = logits, current, probability
        if not adding:
            for move in range(n_moves):
                change[move] = -theta[at[move, column]]
            new_logits = _shifted(logits, centred, change, bounds)
            proposed, new_probability = _fit(new_logits, made)
        by_newton, by_prior, ratio = 0.0, 0.0, 0.0
        for move in range(n_moves):
            i, intercept = at[move, column], at[move, 0]
            score, precision = _newton(new_probability, made, centred, bounds, move)
            precision += 1.0 / scale[i] ** 2
            mean = (score + loc[i] / scale[i] ** 2) / precision
            if adding and uniforms[n] < FROM_PRIOR:
                change[move] = loc[i] + scale[i] * normals[n, move]
            elif adding:
                change[move] = mean + normals[n, move] / np.sqrt(precision)
            value = change[move] if adding else theta[i]
            by_newton += 0.5 * (np.log(precision) - precision * (value - mean) ** 2)
            by_prior -= np.log(scale[i]) + 0.5 * ((value - loc[i]) / scale[i]) ** 2
            before = theta[intercept] - loc[intercept]
            after = before - centre[move // made.shape[0]] * change[move]
            ratio += 0.5 * (before**2 - after**2) / scale[intercept] ** 2
        if adding:
            new_logits = _shifted(logits, centred, change, bounds)
            proposed, new_probability = _fit(new_logits, made)
        density = np.logaddexp(np.log(1 - FROM_PRIOR) + by_newton, np.log(FROM_PRIOR) + by_prior)
        birth = prior.log_odds[term] + by_prior - density
        if ratio + proposed - current + (birth if adding else -birth) > thresholds[n]:
            for move in range(n_moves):
                theta[at[move, column]] += change[move]
                theta[at[move, 0]] -= centre[move // made.shape[0]] * change[move]
            logits, current, probability = new_logits, proposed, new_probability
            included[term] = adding
            accepted += 1
    return accepted
