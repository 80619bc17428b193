"""Reversible jumps with the states summed out, which add, drop or trade terms."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel
from pymc_nhpg.numerics.triangular import colour, whiten
from pymc_nhpg.sampler.marginal.gaussian_mixture import (
    NO_TERM,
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
    share, ready = Mixture(*mixture).inclusion[c], (NO_TERM, NO_TERM)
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
        # A change that was just refused needs only its new coefficients drawn again.
        is_new, ready = ready != (leaving, entering), (leaving, entering)
        if is_new:
            proposed, flags, lost = theta.copy(), included.copy(), 0.0
            for adding in range(2):
                term = entering if adding else leaving
                if term != NO_TERM:
                    upper, shift, at, kept = conditioned(mixture, segmented, c, labels, flags, term)
                    white, flags[term] = whiten(upper, shift, at, proposed), adding
                    if not adding:
                        lost = _log_density_beyond(upper, white, kept)
                        for i in at[kept:]:
                            proposed[i] = 0.0
                        colour(upper, shift, white, at[:kept], proposed)
        bar = current + np.log(odds * uniforms[n, 1]) - lost
        if entering != NO_TERM:
            for i in range(kept, at.size):
                white[i] = normals[n, i - kept]
            bar += _log_density_beyond(upper, white, kept)
            colour(upper, shift, white, at, proposed)
        if is_new or entering != NO_TERM:
            value = log_posterior(posterior, proposed, flags, theta[:0])
        whole = value + log_chance(mixture, segmented, proposed, c, labels) if value > bar else bar
        if whole > bar:
            theta, current, accepted, ready = proposed, whole, accepted + 1, (NO_TERM, NO_TERM)
            included[first], included[second] = flags[first], flags[second]
    return theta, accepted
