"""Adding and dropping transition terms with three or more states, on the exact likelihood.

A new term's columns enter in turn, and leave in the reverse order. Each one's coefficients are
proposed by one Newton step from zero, or now and then from their prior, which keeps the way back
open. Intercepts shift so that the mean logit of each move stays. Arrays are laid out as in
``logistic``.
"""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel, summing_kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place, sum_of_logs
from pymc_nhpg.sampler.target.flat_posterior import Plain, log_prior, named

FROM_PRIOR = 0.1
_TWO_PI = 2 * np.pi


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


@vector_kernel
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


@vector_kernel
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
    """Try to flip each of ``terms``, changing ``theta`` and ``included``; count the acceptances.

    ``uniforms`` has a value for each column, and ``normals`` one for each column and move.
    """
    rows, layout, prior = named(plain)
    at, loc, scale = layout.at[TRANSITION], prior.loc, prior.scale
    (n_moves, n_columns), accepted, change = at.shape, 0, np.zeros(at.shape[0])
    allowed = 0
    while at[allowed, 0] < 0:
        allowed += 1
    fit, probability = _fit(logits, made)
    current = fit + log_prior(plain, theta, included)[0]
    for n in range(terms.size):
        adding, proposed, bar = not included[terms[n]], theta.copy(), current + thresholds[n]
        new_logits, new_probability = logits, probability
        for turn in range(n_columns):
            column = turn if adding else n_columns - 1 - turn
            if layout.term_of[at[allowed, column]] != terms[n]:
                continue
            centred, centre = _centre(rows.columns[TRANSITION][column], order, bounds)
            if not adding:
                for move in range(n_moves):
                    change[move] = -theta[at[move, column]] if at[move, 0] >= 0 else 0.0
                new_logits = _shifted(new_logits, centred, change, bounds)
                fit, new_probability = _fit(new_logits, made)
            by_newton, by_prior = np.log(1 - FROM_PRIOR), np.log(FROM_PRIOR)
            for move in range(n_moves):
                i = at[move, column]
                if i < 0:
                    continue
                score, precision = _newton(new_probability, made, centred, bounds, move)
                precision += 1.0 / scale[i] ** 2
                mean = (score + loc[i] / scale[i] ** 2) / precision
                if adding and uniforms[column] < FROM_PRIOR:
                    change[move] = loc[i] + scale[i] * normals[column, move]
                elif adding:
                    change[move] = mean + normals[column, move] / np.sqrt(precision)
                value = change[move] if adding else theta[i]
                by_newton += 0.5 * (np.log(precision / _TWO_PI) - precision * (value - mean) ** 2)
                by_prior -= 0.5 * (
                    np.log(_TWO_PI * scale[i] ** 2) + ((value - loc[i]) / scale[i]) ** 2
                )
                proposed[i] += change[move]
                proposed[at[move, 0]] -= centre[move // made.shape[0]] * change[move]
            if adding:
                new_logits = _shifted(new_logits, centred, change, bounds)
                fit, new_probability = _fit(new_logits, made)
            density = np.logaddexp(by_newton, by_prior)
            bar += density if adding else -density
        included[terms[n]] = adding
        value = fit + log_prior(plain, proposed, included)[0]
        if value > bar:
            for i in range(theta.size):
                theta[i] = proposed[i]
            logits, probability = new_logits, new_probability
            current, accepted = value, accepted + 1
        else:
            included[terms[n]] = not adding
    return accepted
