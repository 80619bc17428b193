"""The variances of a normal regression, given the states."""

import math

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.priors.state_variances import SCALE_SHAPE
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER
from pymc_nhpg.numerics.triangular import factorise
from pymc_nhpg.sampler.target.flat_posterior import Plain, named, prior_coupling
from pymc_nhpg.sampler.target.target import Draw, Target


@kernel
def variance_posterior(
    products: Floats, bounds: Ints, plain: Plain, theta: Floats, included: Bools
) -> tuple[Floats, Floats]:
    """Return the shape and scale of each variance's inverse gamma.

    Switching coefficients whose prior it scales are integrated out, and the others are given.
    """
    _, layout, prior = named(plain)
    at, coupling = layout.at[MEAN], prior_coupling(plain, included)[1]
    n_states, n_terms = at.shape
    n_variances = layout.parameter_at[-1, 0] - layout.parameter_at[0, 0] + 1
    shape, scale = prior.settings[:n_variances, 0].copy(), prior.settings[:n_variances, 1].copy()
    index, floor = np.empty(n_terms, np.int64), np.empty(n_terms)
    system, offset = np.empty((n_terms, n_terms + 1)), np.empty(n_terms + 1)
    for k in range(n_states):
        v, active = k if shape.size > 1 else 0, 0
        # Measure y from the fit at the given values and the other coefficients' prior means.
        offset[n_terms] = 1.0
        for term in range(n_terms):
            i = at[k, term]
            offset[term], floor[term] = 0.0, 1.0 / prior.scale[i] ** 2
            if not included[layout.term_of[i]]:
                continue
            if layout.scaled_by[i] < 0 or (n_states > 1 and at[0, term] == at[1, term]):
                offset[term] = -theta[i]
                if k == 0 and layout.scaled_by[i] >= 0:
                    pull = distance = (theta[i] - prior.loc[i]) / prior.scale[i]
                    for j in range(coupling.shape[0]):
                        pull += coupling[i, j] * (theta[j] - prior.loc[j]) / prior.scale[j]
                    shape[v] += 0.5
                    scale[v] += 0.5 * distance * pull
            else:
                offset[term], index[active] = -prior.loc[i], term
                active += 1
        squares = 0.0
        for i in range(n_terms + 1):
            with_y = 0.0
            for j in range(n_terms + 1):
                with_y += products[k, i, j] * offset[j]
            squares += offset[i] * with_y
            if i < n_terms:
                for j in range(n_terms):
                    system[i, j] = products[k, i, j]
                    if coupling.size:
                        system[i, j] += coupling[at[k, i], at[k, j]] * np.sqrt(floor[i] * floor[j])
                system[i, i] += floor[i]
                system[i, n_terms] = with_y
        explained = factorise(system, index[:active], floor)[1]
        for i in range(active):
            squares -= explained[i] ** 2
        shape[v] += 0.5 * (bounds[k + 1] - bounds[k])
        scale[v] += 0.5 * max(squares, 0.0)
    return shape, scale


def draw_variances(
    target: Target, draw: Draw, rng: np.random.Generator, products: Floats, bounds: Ints
) -> None:
    """Draw them from the cross-products by state. The coefficients must be drawn next."""
    prior, at = target.prior, target.layout.parameter_at[:, 0]
    shape, scale = variance_posterior(products, bounds, target.plain, draw.theta, draw.included)
    floor, rate = float(prior.floor[0]), prior.settings[0, 2]
    if rate:
        # The learned scale is drawn for this move and then forgotten.
        precision = (1 / (floor + np.exp(draw.theta[at[: shape.size]]))).sum()
        gamma = rng.standard_gamma(SCALE_SHAPE + prior.settings[: shape.size, 0].sum())
        scale += gamma / (rate + precision)
    for k in range(shape.size):
        log_excess = _draw_log_excess(shape[k], scale[k], floor, rng)
        draw.theta[at[k]] = min(log_excess, LARGEST_LOG_PARAMETER)


def _draw_log_excess(shape: float, scale: float, floor: float, rng: np.random.Generator) -> float:
    """Draw ``log(variance - floor)`` for an inverse gamma variance that is cut off at the floor."""
    limit = scale / floor if floor else math.inf  # of the gamma variable, scale / variance
    if limit >= max(shape - math.sqrt(shape), shape / 2):
        while not (gamma := rng.standard_gamma(shape) + 1e-300) < limit:
            pass
        return math.log(scale) - math.log(gamma) + math.log1p(-gamma / limit)
    # The floor cuts off the bulk. The density of log(variance / floor) is then below its tangent.
    while True:
        height = rng.standard_exponential() / (shape - limit)
        if height > 0 and rng.standard_exponential() > limit * (height + math.expm1(-height)):
            return math.log(floor) + height + math.log(-math.expm1(-height))
