"""One Gaussian equation of the posterior, from its cross-products to its draw."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel
from pymc_nhpg.numerics.least_squares import assemble
from pymc_nhpg.numerics.triangular import colour, factorise, whiten
from pymc_nhpg.sampler.gibbs.term_selection import select_terms
from pymc_nhpg.sampler.target.flat_posterior import (
    Plain,
    log_bound,
    log_prior,
    named,
    prior_coupling,
    prior_sd,
)

# Each state's cross-products, the variance that divides them, and its coefficients' positions.
Regression = tuple[Floats, Floats, Ints]


@inner_kernel
def gaussian_blocks(
    regression: Regression, plain: Plain, theta: Floats, included: Bools
) -> tuple[Floats, Ints, Floats]:
    """Return what ``assemble`` does, under the prior of the included terms; and ``prior_sd``."""
    prior = named(plain)[2]
    sd, coupling = prior_sd(plain, theta), prior_coupling(plain, included)[1]
    systems, position = assemble(*regression, prior.loc, sd)
    for block in range(position.shape[0] if coupling.size else 0):
        for row in range(position.shape[1]):
            for column in range(position.shape[1]):
                i, j = position[block, row], position[block, column]
                precision = coupling[i, j] / (sd[i] * sd[j])
                systems[block, row, column] += precision
                systems[block, row, -1] += precision * prior.loc[j]
    return systems, position, sd


@kernel
def draw_equation(
    regression: Regression,
    plain: Plain,
    theta: Floats,
    included: Bools,
    is_mean: bool,
    normals: Floats,
    uniforms: Floats,
) -> bool:
    """Write a draw of the coefficients into ``theta``, from one normal for each.

    Own lags whose draw passes their bound stay as they are, and the result is then False. Given
    ``uniforms``, they move by elliptical slice sampling instead. All other coefficients are drawn
    afresh, given the lags.
    """
    rows, layout, prior = named(plain)
    systems, position, sd = gaussian_blocks(regression, plain, theta, included)
    n_lags, size, all_drawn = prior.n_bounded_lags * is_mean, position.shape[1], True
    index, at, floor = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for block in range(position.shape[0]):
        # With the lags last, their whitened coordinates depend on no other coefficient.
        active = first_lag = 0
        for is_lag in (False, True):
            first_lag = active
            for row in range(size):
                i = position[block, row]
                floor[row] = 1.0 / sd[i] ** 2
                if not included[layout.term_of[i]]:
                    theta[i] = 0.0
                elif is_lag == (0 < layout.term_of[i] % rows.columns[MEAN].shape[0] <= n_lags):
                    index[active], at[active] = row, i
                    active += 1
        upper, shift = factorise(systems[block], index[:active], floor)
        white = normals[block * size :]
        if n_lags:
            given = upper, shift, white, at[:active], first_lag, uniforms
            all_drawn &= _colour_within_bound(plain, theta, *given)
        else:
            colour(upper, shift, white, at[:active], theta)
    return all_drawn


@inner_kernel
def _colour_within_bound(
    plain: Plain,
    theta: Floats,
    upper: Floats,
    shift: Floats,
    fresh: Floats,
    at: Ints,
    first_lag: int,
    uniforms: Floats,
) -> bool:
    before, old, white = theta.copy(), whiten(upper, shift, at, theta), fresh[: at.size].copy()
    angle = 2 * np.pi * uniforms[0] if uniforms.size else np.pi / 2
    low, high = angle - 2 * np.pi, angle
    for n in range(max(uniforms.size, 1)):
        if n:
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * uniforms[n]
        if uniforms.size:
            for i in range(first_lag, at.size):
                white[i] = np.cos(angle) * old[i] + np.sin(angle) * fresh[i]
        colour(upper, shift, white, at, theta)
        if log_bound(plain, theta) == 0.0:
            return True
    for i in range(first_lag, at.size):
        white[i] = old[i]
    colour(upper, shift, white, at, theta)
    for i in range(first_lag, at.size):
        theta[at[i]] = before[at[i]]  # rounding could carry them over the bound
    return False


@kernel
def select_in_equation(
    regression: Regression,
    plain: Plain,
    theta: Floats,
    included: Bools,
    proposals: Ints,
    thresholds: Floats,
) -> int:
    """Run ``select_terms``, which changes ``included``; the priors must be independent."""
    _, layout, prior = named(plain)
    sd = prior_sd(plain, theta)
    systems, position = assemble(*regression, prior.loc, sd)
    term_of, log_odds = layout.term_of, prior.log_odds
    return select_terms(
        systems, position, term_of, prior.loc, sd, log_odds, included, proposals, thresholds
    )


@kernel
def log_evidence(regression: Regression, plain: Plain, theta: Floats, included: Bools) -> float:
    """Return a model's log-posterior up to a constant, with the equation integrated out."""
    systems, position, sd = gaussian_blocks(regression, plain, theta, included)
    term_of, origin, result = named(plain)[1].term_of, theta.copy(), 0.0
    for block in range(position.shape[0]):
        at = position[block]
        index = np.flatnonzero(included[term_of[at]])
        upper, shift = factorise(systems[block], index, 1.0 / sd[at] ** 2)
        origin[at] = 0.0
        for n in range(index.size):
            result += 0.5 * (shift[n] ** 2 + np.log(2 * np.pi)) - np.log(upper[n, n])
    # It is the density at the origin, over that of the coefficients' Gaussian there.
    return result + log_prior(plain, origin, included)[0]
