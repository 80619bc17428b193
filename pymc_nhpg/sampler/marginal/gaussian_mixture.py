"""A mixture of Gaussian approximations to the posterior's modes.

A component is a Gaussian over all of ``theta``, as if every term were included. Conditioning it on
zeros gives a fit for any smaller model, so one serves them all. It has its own numbering of the
states; ``source`` maps its positions to those of the chain's ``theta``. A long one is cut into
blocks, each with a mixture of its own, whose moves leave the rest as it is.

A move takes a component and its labels as auxiliary variables, whose law ``allocate`` gives. It
adds ``log_chance`` to the log-posterior, and so is exact however poor the mixture, and treats all
of the ``Relabellings`` alike. A component sees a direction within half a turn of its own centre:
choosing it turns the point there, and a move that leaves that range is refused.
"""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.numerics.angles import TURN
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.triangular import colour, factorise, inverse_of_product
from pymc_nhpg.sampler.target.flat_posterior import Layout, Plain, named
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions


class Mixture(NamedTuple):
    """Components, stacked along the first axis."""

    positions: Ints  # (d,) the block
    system: Floats  # (C, d, d + 1), as ``factorise`` takes it
    floor: Floats  # (C, d) the prior's precision
    inclusion: Floats  # (C, terms) probabilities; 1 for a term that always stays
    trait_centre: Floats  # (C, K, traits)
    log_weight: Floats  # (C,)
    trait_weight: Floats  # (C, K, traits)


@kernel
def traits(plain: Plain, theta: Floats) -> Floats:
    """Describe each state by numbers that do not depend on the other states' labels."""
    layout = named(plain)[1]
    (n_states, n_mean), n_transition = layout.at[MEAN].shape, layout.at[TRANSITION].shape[1]
    result = np.zeros((n_states, n_mean + n_transition + layout.parameter_at.shape[1]))
    for k in range(n_states):
        for term in range(n_mean):
            result[k, term] = theta[layout.at[MEAN][k, term]]
        for move in range(k * (n_states - 1), (k + 1) * (n_states - 1)):
            for term in range(n_transition if layout.at[TRANSITION][move, 0] >= 0 else 0):
                result[k, n_mean + term] += theta[layout.at[TRANSITION][move, term]]
        for p in range(layout.parameter_at.shape[1]):
            if layout.parameter_at[k, p] >= 0:
                result[k, n_mean + n_transition + p] = theta[layout.parameter_at[k, p]]
        for n in range(len(layout.levels)):  # what the levels share is only noise
            first, end, width = layout.levels[n]
            for term in range(first, first + width):
                shared = 0.0
                for column in range(term, end, width):
                    shared += result[k, column] * width / (end - first)
                for column in range(term, end, width):
                    result[k, column] -= shared
    return result


@inner_kernel
def _align(layout: Layout, own: Floats, centre: Floats, weight: Floats, best: Ints) -> float:
    """Give each of a component's states the nearest free one of the chain, then mend by swaps.

    The component's states take their turns, so renumbering the chain's only renumbers the answer.
    Writes those labels into ``best``, and returns the squared distance.
    """
    n_states, least = best.size, np.inf
    cost = np.zeros((n_states, n_states))
    for i in range(n_states):
        for k in range(n_states):
            for n in range(own.shape[1]):
                cost[i, k] += weight[i, n] * (own[k, n] - centre[i, n]) ** 2
            for n in layout.angles:
                away = own[k, n] - centre[i, n]
                cost[i, k] += weight[i, n] * ((away - TURN * np.rint(away / TURN)) ** 2 - away**2)
    for coset in range(layout.cosets.shape[0]):
        labels, distance = layout.cosets[coset].copy(), 0.0
        for mending in range(3):
            for i in range(n_states):
                for j in range(i + 1, n_states):
                    gain = cost[i, labels[i]] - cost[i, labels[j]]
                    if mending:
                        gain += cost[j, labels[j]] - cost[j, labels[i]]
                    if gain > 0 and layout.kinds[i] == layout.kinds[j]:
                        labels[i], labels[j] = labels[j], labels[i]
        for i in range(n_states):
            distance += cost[i, labels[i]]
        if coset == 0 or distance < least:
            least = distance
            for i in range(n_states):
                best[i] = labels[i]
    return least


@kernel
def allocate(plain_mixture: tuple, plain: Plain, theta: Floats) -> tuple[Floats, Ints]:
    """Return the log-chance of each component at a point, and the labels that align the two."""
    mixture, layout = Mixture(*plain_mixture), named(plain)[1]
    size, own = mixture.log_weight.size, traits(plain, theta)
    chance, labels, best = np.empty(size), np.empty((size, own.shape[0]), np.int64), -np.inf
    for c in range(size):
        distance = _align(layout, own, mixture.trait_centre[c], mixture.trait_weight[c], labels[c])
        chance[c] = mixture.log_weight[c] - 0.5 * distance
        best = max(best, chance[c])
    mass = 0.0
    for c in range(size):
        mass += np.exp(chance[c] - best)
    for c in range(size):
        chance[c] = chance[c] - best - np.log(mass)
    return chance, labels


@kernel
def choose_component(
    plain_mixture: tuple, plain: Plain, theta: Floats, uniform: float
) -> tuple[int, Ints, float]:
    """Draw a component at a point; return it, its labels and its log-chance."""
    chance, labels = allocate(plain_mixture, plain, theta)
    layout, c = named(plain)[1], 0
    while c < chance.size - 1 and uniform >= np.exp(chance[c]):
        uniform -= np.exp(chance[c])
        c += 1
    for k in range(labels.shape[1]):
        for n in layout.angles:
            at, centre = layout.at[MEAN][labels[c, k], n], Mixture(*plain_mixture).trait_centre
            theta[at] -= TURN * np.rint((theta[at] - centre[c, k, n]) / TURN)
    return c, labels[c].copy(), chance[c]


@kernel
def log_chance(plain_mixture: tuple, plain: Plain, theta: Floats, c: int, labels: Ints) -> float:
    """Return the log-chance that ``choose_component`` gives this component and these labels."""
    chance, aligned = allocate(plain_mixture, plain, theta)
    layout = named(plain)[1]
    for k in range(labels.size):
        if aligned[c, k] != labels[k]:
            return -np.inf
        for n in layout.angles:
            centre = Mixture(*plain_mixture).trait_centre[c, k, n]
            if abs(theta[layout.at[MEAN][labels[k], n]] - centre) > np.pi:
                return -np.inf
    return chance[c]


@inner_kernel
def conditioned(
    plain_mixture: tuple, plain: Plain, c: int, labels: Ints, first: Bools, included: Bools
) -> tuple[Floats, Floats, Ints, int]:
    """Factorise a component on the included terms, beginning with those that are ``first``.

    Returns what ``factorise`` does, the positions in the chain's ``theta``, and how many of them
    belong to the first terms.
    """
    mixture, layout = Mixture(*plain_mixture), named(plain)[1]
    positions, source = mixture.positions, relabelled_positions(plain, labels)
    index, at, size, kept = np.empty_like(positions), np.empty_like(positions), 0, 0
    for is_last in range(2):
        kept = size
        for i in range(positions.size):
            term = layout.term_of[positions[i]]
            if included[term] and first[term] != is_last:
                index[size], at[size] = i, source[positions[i]]
                size += 1
    upper, shift = factorise(mixture.system[c], index[:size], mixture.floor[c])
    return upper, shift, at[:size], kept


@vector_kernel
def residuals(
    system: Floats, floor: Floats, thetas: Floats, active: Bools, with_sum: bool
) -> tuple[Floats, Floats]:
    """Return each draw less the mean of its model, and the sum of the models' covariances or 0."""
    size = thetas.shape[1]
    errors, expected = thetas.copy(), np.zeros((size, size))
    positions, mean = np.empty(size, np.int64), np.empty(size)
    for draw in range(thetas.shape[0]):
        count, same = 0, draw > 0
        for i in range(size):
            positions[count] = i
            count += active[draw, i]
            same = same and active[draw, i] == active[draw - 1, i]
        index = positions[:count]
        if not same:
            upper, shift = factorise(system, index, floor)
            colour(upper, shift, np.zeros(count), index, mean)
            covariance = inverse_of_product(upper) if with_sum else expected
        for i in range(count):
            errors[draw, index[i]] -= mean[index[i]]
            for j in range(count * with_sum):
                expected[index[i], index[j]] += covariance[i, j]
    return errors, expected
