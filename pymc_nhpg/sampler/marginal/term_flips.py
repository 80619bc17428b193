"""Reversible jumps with the states summed out, which add, drop or trade terms."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel
from pymc_nhpg.numerics.triangular import colour, whiten
from pymc_nhpg.sampler.marginal.gaussian_mixture import (
    Mixture,
    choose_component,
    conditioned,
    log_chance,
)
from pymc_nhpg.sampler.target.marginal_density import Posterior, log_posterior


@inner_kernel
def _log_density_beyond(upper: Floats, white: Floats, first: int) -> float:
    """Return a Gaussian's log-density of its coordinates from ``first`` on, given the others."""
    result = 0.0
    for i in range(first, white.size):
        result += np.log(upper[i, i] / np.sqrt(2 * np.pi)) - 0.5 * white[i] ** 2
    return result


@kernel
def flips(
    mixture: tuple,
    posterior: Posterior,
    theta: Floats,
    included: Bools,
    known: float,
    pairs: Ints,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Floats, int]:
    """Offer each pair of terms, changing ``included``; return the point and the number accepted.

    Both terms flip, and they may be the same one. Of two that are alike, either can stand in for
    the other, or only their difference may matter. An unlikely change is tried only as often as the
    root of its odds in the component. The other terms keep their whitened coordinates, and so make
    room, with a Jacobian of 1.

    ``known`` is the point's log-density, or NaN. Each pair has a row of normals, and of two
    uniforms; one more row of those comes last.
    """
    _, segmented = posterior
    c, labels, current = choose_component(mixture, segmented, theta, uniforms[-1, 0])
    current += log_posterior(posterior, theta, included, theta[:0]) if np.isnan(known) else known
    share, ready, accepted = Mixture(*mixture).inclusion[c], (-1, -1), 0
    for n in range(pairs.shape[0]):
        pair, odds, n_terms = (pairs[n, 0], pairs[n, 1]), 1.0, 1 + (pairs[n, 0] != pairs[n, 1])
        for side in range(n_terms):
            own = np.sqrt(share[pair[side]] / (1 - share[pair[side]]))
            odds *= 1 / own if included[pair[side]] else own
        if uniforms[n, 0] > odds:
            continue
        drops = included[pair[0]] or included[pair[1]]
        adds = not (included[pair[0]] and included[pair[1]])
        # A change that was just refused needs only its new coefficients drawn again.
        is_new, ready = ready != pair, pair
        if is_new:
            proposed, staying, flags, lost = theta.copy(), included.copy(), included.copy(), 0.0
            for term in pair:
                staying[term], flags[term] = False, not included[term]
            for adding in range(1 - drops, 1 + adds):
                given = mixture, segmented, c, labels, staying, flags if adding else included
                upper, shift, at, kept = conditioned(*given)
                white = whiten(upper, shift, at, proposed)
                if not adding:
                    lost = _log_density_beyond(upper, white, kept)
                    for i in at[kept:]:
                        proposed[i] = 0.0
                    colour(upper, shift, white, at[:kept], proposed)
        bar = current + np.log(odds * uniforms[n, 1]) - lost
        if adds:
            for i in range(kept, at.size):
                white[i] = normals[n, i - kept]
            bar += _log_density_beyond(upper, white, kept)
            colour(upper, shift, white, at, proposed)
        if is_new or adds:
            value = log_posterior(posterior, proposed, flags, theta[:0])
        whole = value + log_chance(mixture, segmented, proposed, c, labels) if value > bar else bar
        if whole > bar:
            theta, current, accepted, ready = proposed, whole, accepted + 1, (-1, -1)
            for term in pair:
                included[term] = flags[term]
    return theta, accepted
