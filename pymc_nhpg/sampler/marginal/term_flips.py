"""Moves with the states summed out that draw from the mixture: new terms, and whole new points."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.numerics.triangular import colour, student_density, whiten
from pymc_nhpg.sampler.marginal.gaussian_mixture import (
    NO_TERM,
    Mixture,
    choose_component,
    conditioned,
    log_chance,
)
from pymc_nhpg.sampler.target.marginal_density import Posterior, log_posterior
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions


@kernel
def flips(
    mixture: tuple,
    posterior: Posterior,
    theta: Floats,
    included: Bools,
    pairs: Ints,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Floats, int]:
    """Offer each pair of terms, changing ``included``; return the point and the number accepted.

    A term paired with itself flips, and two terms trade places if just one is included. An unlikely
    change is tried only as often as the root of its odds in the component. The other terms keep
    their whitened coordinates, and so make room, with a Jacobian of 1.

    Each pair has a row of normals, and of two uniforms; one more row of those comes last.
    """
    _, segmented = posterior
    c, labels, current = choose_component(mixture, segmented, theta, uniforms[-1, 0])
    current, accepted = current + log_posterior(posterior, theta, included, theta[:0]), 0
    share = Mixture(*mixture).inclusion[c]
    for n in range(pairs.shape[0]):
        first, second = pairs[n, 0], pairs[n, 1]
        if first != second and included[first] == included[second]:
            continue
        leaving = first if included[first] else second if included[second] else NO_TERM
        entering = first if not included[first] else second if not included[second] else NO_TERM
        odds = 1.0 if leaving == NO_TERM else (1 - share[leaving]) / share[leaving]
        odds *= 1.0 if entering == NO_TERM else share[entering] / (1 - share[entering])
        odds = np.sqrt(odds)
        if uniforms[n, 0] > odds:
            continue
        proposed, flags = theta.copy(), included.copy()
        bar = current + np.log(odds * uniforms[n, 1])
        for adding in range(2):
            term = entering if adding else leaving
            if term != NO_TERM:
                upper, shift, at, kept = conditioned(mixture, segmented, c, labels, flags, term)
                white, flags[term] = whiten(upper, shift, at, proposed), adding
                for i in range(kept, at.size):
                    white[i], proposed[at[i]] = normals[n, i - kept] if adding else white[i], 0.0
                    density = np.log(upper[i, i] / np.sqrt(2 * np.pi)) - 0.5 * white[i] ** 2
                    bar += density if adding else -density
                colour(upper, shift, white, at[: at.size if adding else kept], proposed)
        value = log_posterior(posterior, proposed, flags, theta[:0])
        if value > bar:
            value += log_chance(mixture, segmented, proposed, c, labels)
        if value > bar:
            theta, current, accepted = proposed, value, accepted + 1
            included[first], included[second] = flags[first], flags[second]
    return theta, accepted


@kernel
def jumps(
    mixture: tuple,
    posterior: Posterior,
    theta: Floats,
    included: Bools,
    terms: Ints,
    students: Floats,
    df: float,
    uniforms: Floats,
) -> tuple[Floats, Bools, int]:
    """Try independent Student-t draws from the mixture; return the point and the number accepted.

    A point's weight is its posterior, times its component's chance there, over the proposal.
    Each try has a row of standard Student-t draws. It has a row of uniforms, for the block's
    candidate ``terms`` and two more; one more row of those comes first.
    """
    _, segmented = posterior
    parts = Mixture(*mixture)
    c, labels, chance = choose_component(mixture, segmented, theta, uniforms[0, -1])
    source = relabelled_positions(segmented, labels)
    proposed, flags, current, accepted = theta, included, 0.0, 0
    for n in range(uniforms.shape[0]):  # the first turn weighs the chain's own point
        if n:
            c, uniform = 0, uniforms[n, -1]
            while c < parts.log_weight.size - 1 and uniform >= np.exp(parts.log_weight[c]):
                uniform, c = uniform - np.exp(parts.log_weight[c]), c + 1
            proposed, flags = theta.copy(), included.copy()
            for i in parts.positions:
                proposed[source[i]] = 0.0
            for i in range(terms.size):
                flags[terms[i]] = uniforms[n, i] < parts.inclusion[c, terms[i]]
        upper, shift, at, _ = conditioned(mixture, segmented, c, labels, flags, NO_TERM)
        white = students[n - 1] if n else whiten(upper, shift, at, proposed)
        if n:
            colour(upper, shift, white, at, proposed)
        weight = log_posterior(posterior, proposed, flags, theta[:0])
        weight -= parts.log_weight[c] + student_density(upper, white, df)
        for term in terms:
            share = parts.inclusion[c, term]
            weight -= np.log(share if flags[term] else 1.0 - share)
        bar = current + np.log(uniforms[n, -2])
        if n == 0:
            current = weight + chance
        elif weight > bar:
            weight += log_chance(mixture, segmented, proposed, c, labels)
            if weight > bar:
                theta, included, current, accepted = proposed, flags, weight, accepted + 1
    return theta, included, accepted
