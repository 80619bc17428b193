"""Moves on the mean equation, given the states."""

import math

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats, Ints
from pymc_nhpg.kernels.least_squares import cross_products
from pymc_nhpg.kernels.posterior import (
    LARGEST_LOG_VARIANCE,
    NU_FLOOR,
    NU_RATE,
    NU_SHAPE,
    SCALE_SHAPE,
)
from pymc_nhpg.kernels.regression import squared_errors, student_log_likelihood, variance_posterior
from pymc_nhpg.moves.blocks import Proposals, draw_blocks, select_in_blocks, wanted_terms
from pymc_nhpg.moves.target import Draw, Target

_SLICE_WIDTH = 4.0


def draw_regression(target: Target, draw: Draw, rng: np.random.Generator) -> None:
    """Draw the degrees of freedom, the variances and the coefficients."""
    layout, prior = target.layout, target.prior
    products, bounds = _products(target, draw, rng, draw.included, draw_nu=layout.nu_at >= 0)
    shape, scale = variance_posterior(products, bounds, target.plain, draw.theta, draw.included)
    if prior.scale_rate:
        # The learned scale is drawn for this move and then forgotten.
        precision = (1 / target.variances(draw.theta)[: shape.size]).sum()
        gamma = rng.standard_gamma(SCALE_SHAPE + prior.variance_shape.sum())
        scale += gamma / (prior.scale_rate + precision)
    for k in range(shape.size):
        log_excess = _draw_log_excess(shape[k], scale[k], prior.variance_floor, rng)
        draw.theta[layout.variance_at[k]] = min(log_excess, LARGEST_LOG_VARIANCE)
    draw_blocks(target, draw, rng, products, target.mean_equation)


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


def select_mean_terms(
    target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
) -> float:
    """Change the mean's terms; return the share of the proposals accepted."""
    wanted = wanted_terms(draw.included, proposals)
    products, _ = _products(target, draw, rng, wanted, draw_nu=False)
    return select_in_blocks(target, draw, rng, products, target.mean_equation, proposals)


def _products(
    target: Target, draw: Draw, rng: np.random.Generator, wanted: Bools, *, draw_nu: bool
) -> tuple[Floats, Ints]:
    """Return the cross-products by state.

    Student-t noise is normal given a weight for each row. The weights are drawn afresh for each
    move and then forgotten, so every other move may sum them out.
    """
    rows, layout = target.rows, target.layout
    order, bounds, y = target.rows_by_state(draw.states)
    nu = target.prior.nu
    if layout.nu_at < 0 and nu == np.inf:
        weight = target.ones
    else:
        squares = squared_errors(target.plain, draw.theta, order, bounds)
        if draw_nu:
            draw.theta[layout.nu_at] = _slice_nu(squares, draw.theta[layout.nu_at], rng)
        if layout.nu_at >= 0:
            nu = NU_FLOOR + math.exp(draw.theta[layout.nu_at])
        weight = 2 * rng.standard_gamma((nu + 1) / 2, order.size) / (nu + squares)
    return cross_products(rows.mean_columns, wanted, y, weight, order, bounds), bounds


def _slice_nu(squares: Floats, current: float, rng: np.random.Generator) -> float:
    """Update ``log(nu - 2)`` by slice sampling, with the weights summed out."""

    def log_density(value: float) -> float:
        excess = math.exp(value)
        prior = NU_SHAPE * value - NU_RATE * excess
        return prior + student_log_likelihood(squares, NU_FLOOR + excess)

    level = log_density(current) - rng.standard_exponential()
    low = current - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while high - low > 1e-12:
        value = low + (high - low) * rng.random()
        if log_density(value) > level:
            return value
        low, high = (value, high) if value < current else (low, value)
    return current
