"""Newton proposals for the mean's coefficients, given the states."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats, Int, Ints, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.least_squares import cross_products, grouped_predictors, less_offset
from pymc_nhpg.numerics.triangular import colour, factorise, student_density, whiten
from pymc_nhpg.numerics.vector_loops import copy_columns, dot, total
from pymc_nhpg.sampler.gibbs.gaussian_equation import gaussian_blocks
from pymc_nhpg.sampler.target.flat_posterior import (
    LOG_FACTORS,
    Plain,
    family_parameters,
    garch_log_factors,
    log_bound,
    log_prior,
    named,
    prior_sd,
    take,
)
from pymc_nhpg.sampler.target.target import RowsByState

# Heavy tails keep the way back open from a point far out, so that a chain can leave it.
PROPOSAL_DEGREES_OF_FREEDOM = 16.0
# The longest Newton step, as the root mean square change of the linear predictor. Under a log link
# a full step from far below overshoots without limit.
_LONGEST_STEP = 2.0
# A point is far out if its Newton step, in posterior deviations, has a squared length of more than
# this for each coefficient and two more. In the posterior's bulk that hardly ever happens.
_FAR_OUT = 6.0
_MOST_STEPS = 60


@inner_kernel
def _state_emissions(
    plain: Plain,
    by_state: RowsByState,
    eta: Floats,
    parameters: Floats,
    theta: Floats,
    k: int,
    depth: Int,
) -> Floats:
    """Return those of state k at its own rows."""
    rows, (order, bounds, data) = named(plain)[0], by_state
    begin, end = bounds[k], bounds[k + 1]
    own, means = copy_columns(data, begin, end), eta[begin:end].copy().reshape(1, end - begin)
    log_factors = garch_log_factors(plain, theta, k, k + 1)
    factors = np.empty((len(log_factors), end - begin))
    for n in range(factors.size):
        factors[0, n] = log_factors[0, order[begin + n]]
    given = means, parameters[k].reshape(1, parameters.shape[1]), depth, factors
    return row_emissions(rows.density, own, bounds[:0], *given)


@kernel
def log_conditional(
    plain: Plain, by_state: RowsByState, eta: Floats, theta: Floats, included: Bools, at: int
) -> float:
    """Return the terms of the log-posterior, given states and means, that ``theta[at]`` enters."""
    _, layout, prior = named(plain)
    given = eta, family_parameters(plain, theta), theta
    result = log_prior(plain, theta, included)[0]
    for k in range(len(layout.parameter_at)):
        enters = at < prior.loc.size
        for own in layout.parameter_at[k]:
            enters |= own == at
        if enters:
            result += total(_state_emissions(plain, by_state, *given, k, np.int64(1))[VALUE, 0])
    return result


@vector_kernel
def local_fit(
    plain: Plain, by_state: RowsByState, theta: Floats, included: Bools, wanted: Bools
) -> tuple[float, Floats]:
    """Return the log-posterior given the states, and the Gaussian blocks that fit it here."""
    (rows, layout, _), (order, bounds, _) = named(plain), by_state
    parameters = family_parameters(plain, theta)
    result = log_prior(plain, theta, included)[0] + log_bound(plain, theta)
    coef, offset = take(theta, layout.at[MEAN]), rows.offsets[MEAN]
    eta = grouped_predictors(rows.columns[MEAN], coef, offset, order, bounds)[0]
    response, weight = np.empty(order.size), np.empty(order.size)
    given, depth = (eta, parameters, theta), parameters.shape[1]
    for k in range(bounds.size - 1):
        own = _state_emissions(plain, by_state, *given, k, BY_PARAMETER + depth)
        result += total(own[VALUE, 0])
        for n in range(own.shape[2]):
            row = bounds[k] + n
            weight[row] = max(own[INFORMATION, 0, n], 1e-100)
            response[row] = eta[row] + own[SLOPE, 0, n] / weight[row]
    response = less_offset(response, offset, np.int64(0), order, bounds)
    products = cross_products(rows.columns[MEAN], wanted, response, weight, order, bounds)
    regression = products, np.ones(bounds.size - 1), layout.at[MEAN]
    return result, gaussian_blocks(regression, plain, theta, included)[0]


@inner_kernel
def _gaussian(
    plain: Plain, systems: Floats, theta: Floats, included: Bools, block: int
) -> tuple[Floats, Floats, Ints, Ints]:
    """Factorise one block's proposal; also return its positions, the included ones and all."""
    rows, layout, _ = named(plain)
    size, system = systems.shape[1], systems[block]
    position = np.arange(size) if systems.shape[0] == 1 else layout.at[MEAN][block]
    sd = prior_sd(plain, theta)
    index, at, floor, active = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), 0
    for row in range(size):
        floor[row] = 1.0 / sd[position[row]] ** 2
        if included[layout.term_of[position[row]]]:
            index[active], at[active] = row, position[row]
            active += 1
    upper, shift = factorise(system, index[:active], floor)
    # The intercept's entry is the rows' total weight, so this is a mean square over the rows.
    away, square = whiten(upper, shift, at[:active], theta), 0.0
    for n in range(active):
        square += away[n] ** 2 / system[0, 0]
    # A GARCH recursion has the identity link, and y may be in any unit.
    excess = 0.0 if rows.options[LOG_FACTORS] else max(1.0 - _LONGEST_STEP / np.sqrt(square), 0.0)
    for n in range(active):
        shift[n] += excess * away[n]
    return upper, shift, at[:active], position


@kernel
def anchored_fit(
    plain: Plain, by_state: RowsByState, theta: Floats, included: Bools, wanted: Bools
) -> tuple[float, Floats, Floats]:
    """Return the log-posterior here, an anchor, and ``local_fit``'s blocks at the anchor.

    The anchor is this point, or if that is far out, the end of a climb toward the mode. It depends
    on nothing random, so the proposal's density is known in both directions.
    """
    density, systems = local_fit(plain, by_state, theta, included, wanted)
    anchor, height, share = theta, density, 1.0
    for _ in range(_MOST_STEPS if np.isfinite(density) else 0):
        trial, far_out = anchor.copy(), False
        for block in range(systems.shape[0]):
            upper, shift, at, _ = _gaussian(plain, systems, anchor, included, block)
            away = whiten(upper, shift, at, anchor)
            far_out |= dot(away, away) > _FAR_OUT * (at.size + 2)
            for n in range(at.size):
                away[n] *= 1.0 - share
            colour(upper, shift, away, at, trial)
        if not far_out or share < 1e-3:
            break
        reached, fit = local_fit(plain, by_state, trial, included, wanted)
        if reached > height:
            anchor, height, systems, share = trial, reached, fit, 1.0
        else:
            share /= 4
    return density, anchor, systems


@kernel
def propose(
    plain: Plain,
    systems: Floats,
    anchor: Floats,
    theta: Floats,
    included: Bools,
    blocks: Ints,
    white: Floats,
) -> tuple[Floats, float]:
    """Turn standard Student-t rows into new ``blocks``; return the point and its log-density."""
    proposed, density = theta.copy(), 0.0
    for n in range(blocks.size):
        upper, shift, at, position = _gaussian(plain, systems, anchor, included, blocks[n])
        for i in position:
            proposed[i] = 0.0
        colour(upper, shift, white[n], at, proposed)
        density += student_density(upper, white[n], PROPOSAL_DEGREES_OF_FREEDOM)
    return proposed, density


@kernel
def proposal_density(
    plain: Plain, systems: Floats, anchor: Floats, included: Bools, blocks: Ints, proposed: Floats
) -> float:
    """Return the log-density with which ``propose`` gives this point."""
    density = 0.0
    for block in blocks:
        upper, shift, at, _ = _gaussian(plain, systems, anchor, included, block)
        white = whiten(upper, shift, at, proposed)
        density += student_density(upper, white, PROPOSAL_DEGREES_OF_FREEDOM)
    return density
