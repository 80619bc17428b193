"""Moves with the states summed out that draw from the mixture: new terms, and whole new points."""

import numpy as np

from pymc_nhpg.kernels.gradients import log_posterior
from pymc_nhpg.kernels.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.kernels.mixture import NO_TERM, Mixture, choose_component, conditioned, log_chance
from pymc_nhpg.kernels.posterior import Plain
from pymc_nhpg.kernels.triangular import colour, student_density, whiten


@kernel
def flips(
    rng: np.random.Generator,
    mixture: tuple,
    plain: Plain,
    theta: Floats,
    included: Bools,
    pairs: Ints,
) -> tuple[Floats, int]:
    """Offer each pair of terms, changing ``included``; return the point and the number accepted.

    A term paired with itself flips, and two terms trade places if just one is included. An unlikely
    change is tried only as often as the root of its odds in the component. The other terms keep
    their whitened coordinates, and so make room, with a Jacobian of 1.
    """
    c, labels, current = choose_component(mixture, plain, theta, rng.random())
    current, accepted = current + log_posterior(plain, theta, included), 0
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
        if rng.random() > odds:
            continue
        proposed, flags, bar = theta.copy(), included.copy(), current + np.log(odds * rng.random())
        for adding in range(2):
            term = entering if adding else leaving
            if term != NO_TERM:
                lower, shift, at, kept = conditioned(mixture, plain, c, labels, flags, term)
                white, flags[term] = whiten(lower, shift, at, proposed), adding
                for i in range(kept, at.size):
                    white[i], proposed[at[i]] = rng.standard_normal() if adding else white[i], 0.0
                    density = np.log(lower[i, i] / np.sqrt(2 * np.pi)) - 0.5 * white[i] ** 2
                    bar += density if adding else -density
                colour(lower, shift, white, at[: at.size if adding else kept], proposed)
        value = log_posterior(plain, proposed, flags)
        if value > bar:
            value += log_chance(mixture, plain, proposed, c, labels)
        if value > bar:
            theta, current, accepted = proposed, value, accepted + 1
            included[first], included[second] = flags[first], flags[second]
    return theta, accepted


@kernel
def jumps(
    rng: np.random.Generator,
    mixture: tuple,
    plain: Plain,
    theta: Floats,
    included: Bools,
    tries: int,
    df: float,
) -> tuple[Floats, Bools, int]:
    """Try independent Student-t draws from the mixture; return the point and the number accepted.

    A point's weight is its posterior, times its component's chance there, over the proposal.
    """
    parts = Mixture(*mixture)
    c, labels, chance = choose_component(mixture, plain, theta, rng.random())
    proposed, flags, current, accepted = theta, included, 0.0, 0
    for n in range(tries + 1):  # the first turn weighs the chain's own point
        if n:
            c, uniform = 0, rng.random()
            while c < parts.log_weight.size - 1 and uniform >= np.exp(parts.log_weight[c]):
                uniform, c = uniform - np.exp(parts.log_weight[c]), c + 1
            proposed, flags = np.zeros(theta.size), np.empty_like(included)
            for term in range(flags.size):
                flags[term] = rng.random() < parts.inclusion[c, term]
        lower, shift, at, _ = conditioned(mixture, plain, c, labels, flags, NO_TERM)
        white = whiten(lower, shift, at, proposed)
        if n:
            stretch = np.sqrt(df / (2 * rng.standard_gamma(df / 2)))
            for i in range(at.size):
                white[i] = stretch * rng.standard_normal()
            colour(lower, shift, white, at, proposed)
        weight = log_posterior(plain, proposed, flags)
        weight -= parts.log_weight[c] + student_density(lower, white, df)
        for term in range(flags.size):
            share = parts.inclusion[c, term]
            weight -= np.log(share if flags[term] else 1.0 - share)
        bar = current + np.log(rng.random())
        if n == 0:
            current = weight + chance
        elif weight > bar:
            weight += log_chance(mixture, plain, proposed, c, labels)
            if weight > bar:
                theta, included, current, accepted = proposed, flags, weight, accepted + 1
    return theta, included, accepted
