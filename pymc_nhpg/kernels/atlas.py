"""Charts: Gaussian fits to regions of the posterior, and the proposals that they make.

A chart is a Gaussian over all of ``theta``, as if every term were included. Conditioning it on
zeros gives a fit for any smaller model, so one chart serves them all. A chart has its own numbering
of the states; ``source`` maps its positions to those of the chain's ``theta``.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.kernels.labels import relabelled_positions
from pymc_nhpg.kernels.posterior import Layout, Plain, named
from pymc_nhpg.kernels.triangular import colour, factorise, whiten

# Jumps are drawn from a Student-t, whose tails let the chain leave the posterior's.
JUMP_DEGREES_OF_FREEDOM = 20.0
# A chart's opinion of a flip counts up to this many nats, so that a wrong one cannot block it.
_MOST_TRUST = 5.0
_NO_TERM = -1


class Atlas(NamedTuple):
    """Charts, stacked along the first axis of every array."""

    system: Floats  # (C, d, d + 1), as ``factorise`` takes it
    floor: Floats  # (C, d) the prior's precision
    log_constant: Floats  # (C, d) what including a coefficient adds through its prior
    inclusion: Floats  # (C, terms) probabilities; 1 for a term that always stays
    trait_centre: Floats  # (C, K, traits)
    trait_weight: Floats  # (C, traits)
    log_weight: Floats  # (C,)


@kernel
def traits(layout: Layout, theta: Floats) -> Floats:
    """Describe each state by numbers that do not depend on the other states' labels."""
    n_states, n_mean = layout.mean_at.shape
    result = np.zeros((n_states, 1 + n_mean + layout.move_at.shape[1]))
    for k in range(n_states):
        if layout.parameter_at.size:
            result[k, 0] = theta[layout.parameter_at[k, 0]]
        for term in range(n_mean):
            result[k, 1 + term] = theta[layout.mean_at[k, term]]
        for move in range(k * (n_states - 1), (k + 1) * (n_states - 1)):
            for term in range(layout.move_at.shape[1]):
                result[k, 1 + n_mean + term] += theta[layout.move_at[move, term]]
    return result


@kernel
def _align(own: Floats, centre: Floats, weight: Floats, labels: Ints) -> None:
    """Give each of a chart's states the nearest free one of the chain, then mend by swaps.

    The chart's states take their turns, so renumbering the chain's only renumbers the answer.
    """
    n_states = labels.size
    cost = np.zeros((n_states, n_states))
    for i in range(n_states):
        labels[i] = i
        for k in range(n_states):
            for n in range(weight.size):
                cost[i, k] += weight[n] * (own[k, n] - centre[i, n]) ** 2
    for mending in range(3):
        for i in range(n_states):
            for j in range(i + 1, n_states):
                gain = cost[i, labels[i]] - cost[i, labels[j]]
                if mending:
                    gain += cost[j, labels[j]] - cost[j, labels[i]]
                if gain > 0:
                    labels[i], labels[j] = labels[j], labels[i]


@kernel
def active_positions(term_of: Ints, included: Bools, last: int) -> Ints:
    """Return the included positions, and then those of the term ``last``, in or out."""
    index, size = np.empty(term_of.size, np.int64), 0
    for i in range(term_of.size):
        if included[term_of[i]] and term_of[i] != last:
            index[size] = i
            size += 1
    for i in range(term_of.size):
        if term_of[i] == last:
            index[size] = i
            size += 1
    return index[:size]


@kernel
def _pick(values: Ints, index: Ints) -> Ints:
    result = np.empty(index.size, np.int64)
    for n in range(index.size):
        result[n] = values[index[n]]
    return result


@kernel
def _log_density(lower: Floats, white: Floats, inclusion: Floats, included: Bools) -> float:
    size, df = white.size, JUMP_DEGREES_OF_FREEDOM
    result = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * np.log(df * np.pi)
    distance = 0.0
    for n in range(size):
        distance += white[n] ** 2
        result += np.log(lower[n, n])
    for term in range(included.size):
        result += np.log(inclusion[term] if included[term] else 1.0 - inclusion[term])
    return result - (df + size) / 2 * np.log1p(distance / df)


@kernel
def locate(plain_atlas: tuple, plain: Plain, theta: Floats, included: Bools) -> tuple[Floats, Ints]:
    """Return each chart's weighted log-density at a point, and the labels that align the two."""
    atlas, layout = Atlas(*plain_atlas), named(plain)[1]
    n_charts = atlas.log_weight.size
    density = np.empty(n_charts)
    labels = np.empty((n_charts, layout.mean_at.shape[0]), np.int64)
    own, index = traits(layout, theta), active_positions(layout.term_of, included, _NO_TERM)
    for c in range(n_charts):
        _align(own, atlas.trait_centre[c], atlas.trait_weight[c], labels[c])
        lower, shift = factorise(atlas.system[c], index, atlas.floor[c])
        white = whiten(lower, shift, _pick(relabelled_positions(layout, labels[c]), index), theta)
        density[c] = atlas.log_weight[c] + _log_density(lower, white, atlas.inclusion[c], included)
    return density, labels


@kernel
def propose_jumps(
    plain_atlas: tuple, term_of: Ints, source: Ints, charts: Ints, included: Bools, white: Floats
) -> tuple[Floats, Floats]:
    """Return a point for each row of the arguments, and its own chart's weighted log-density."""
    atlas = Atlas(*plain_atlas)
    thetas, density = np.zeros((charts.size, term_of.size)), np.empty(charts.size)
    for n in range(charts.size):
        c, index = charts[n], active_positions(term_of, included[n], _NO_TERM)
        lower, shift = factorise(atlas.system[c], index, atlas.floor[c])
        own = white[n, : index.size]
        colour(lower, shift, own, _pick(source, index), thetas[n])
        density[n] = atlas.log_weight[c] + _log_density(lower, own, atlas.inclusion[c], included[n])
    return thetas, density


@kernel
def propose_flip(
    plain_atlas: tuple,
    chart: int,
    term_of: Ints,
    source: Ints,
    log_odds: Floats,
    theta: Floats,
    included: Bools,
    terms: Ints,
    thresholds: Floats,
    normals: Floats,
) -> tuple[int, Floats, float]:
    """Find the first of ``terms`` whose flip passes on the chart's own Bayes factor.

    The other coefficients keep their whitened coordinates, and so make room for the new ones.

    Returns
    -------
    n : int
        Its place in ``terms``, or their number if none passed.
    theta : ndarray
    correction : float
        What to add to the log posterior ratio, for the proposal and for this first stage.
    """
    atlas = Atlas(*plain_atlas)
    for n in range(terms.size):
        term = terms[n]
        index, sign = active_positions(term_of, included, term), -1.0 if included[term] else 1.0
        lower, shift = factorise(atlas.system[chart], index, atlas.floor[chart])
        kept, factor = index.size, log_odds[term]
        while kept and term_of[index[kept - 1]] == term:
            kept -= 1
            factor += atlas.log_constant[chart, index[kept]]
            factor += 0.5 * shift[kept] ** 2 - np.log(lower[kept, kept])
        screen = sign * min(max(factor, -_MOST_TRUST), _MOST_TRUST)
        if screen > thresholds[n]:
            at, proposed, density = _pick(source, index), theta.copy(), 0.0
            white = whiten(lower, shift, at, theta)
            for i in range(kept, index.size):
                if not included[term]:
                    white[i] = normals[n, i - kept]
                proposed[at[i]] = 0.0
                density += np.log(lower[i, i] / np.sqrt(2 * np.pi)) - 0.5 * white[i] ** 2
            colour(lower, shift, white, at[: kept if included[term] else at.size], proposed)
            return n, proposed, -sign * density - screen
    return terms.size, theta, 0.0
