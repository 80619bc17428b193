"""The conjugate moves under normal noise, and under Student-t noise given its weights."""

import math

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, MEAN
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, vector_kernel
from pymc_nhpg.numerics.least_squares import cross_products, less_offset
from pymc_nhpg.numerics.slice_sampling import slice_step
from pymc_nhpg.numerics.triangular import student_constant
from pymc_nhpg.numerics.vector_loops import sum_of_logs
from pymc_nhpg.sampler.gibbs.gaussian_moves import (
    Proposals,
    draw_blocks,
    select_in_blocks,
    wanted_terms,
)
from pymc_nhpg.sampler.gibbs.regression import variance_equation_moves
from pymc_nhpg.sampler.gibbs.regression.variance_draws import draw_variances
from pymc_nhpg.sampler.target.target import Draw, Target

_ONE = np.int64(1)  # a plain number would have Numba compile a kernel once more


@vector_kernel
def _squared_errors(y: Floats, means: Floats, parameters: Floats, bounds: Ints) -> Floats:
    result = np.empty(y.size)
    for k in range(bounds.size - 1):
        for n in range(bounds[k], bounds[k + 1]):
            result[n] = (y[n] - means[n]) ** 2 / parameters[k, 0]
    return result


@vector_kernel
def _log_likelihood(squares: Floats, nu: float) -> float:
    """Return the standard log-density, summed over errors given by their squares."""
    spread = np.empty(squares.size)
    for n in range(squares.size):
        spread[n] = min(1.0 + squares[n] / nu, 1e149)
    return squares.size * student_constant(nu, _ONE) - 0.5 * (nu + 1) * sum_of_logs(spread)


class NormalMoves:
    """Inverse gamma variances and normal coefficients."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Draw the coefficients of any variance equation, the variances, and then the mean's."""
        if target.layout.at[FIRST_PARAMETER].size:
            variance_equation_moves.update(
                target, draw, rng, self._weighted_squares(target, draw, rng)
            )
        products, bounds = self._products(target, draw, rng, draw.included)
        draw_variances(target, draw, rng, products, bounds)
        draw_blocks(
            target, draw, rng, products, self._variances(target, draw), target.mean_coefficients
        )

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Judge each change with the coefficients integrated out."""
        products, _ = self._products(target, draw, rng, wanted_terms(draw.included, proposals))
        variances, drawn = self._variances(target, draw), target.mean_coefficients
        return select_in_blocks(target, draw, rng, products, variances, drawn, proposals)

    def select_for_parameter(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try changes to the variance equation's terms."""
        squares = self._weighted_squares(target, draw, rng)
        return variance_equation_moves.select(target, draw, rng, squares, proposals)

    def _squares(self, target: Target, draw: Draw) -> Floats:
        """Return each observed row's squared error over its variance, in the states' order."""
        order, bounds, data = target.rows_by_state(draw.states)
        means = target.own_predictors(draw.theta, draw.states)
        squares = _squared_errors(data[0], means, target.parameters(draw.theta), bounds)
        return variance_equation_moves.over_factors(target, draw.theta, order, squares)

    def _weighted_squares(self, target: Target, draw: Draw, rng: np.random.Generator) -> Floats:
        """Return each observed row's squared error over its variance, times any fresh weight."""
        squares = self._squares(target, draw)
        return squares * self._weights(target, draw, rng)[: squares.size]

    def _variances(self, target: Target, draw: Draw) -> Floats:
        return target.parameters(draw.theta)[:, 0].copy()

    def _weights(self, target: Target, draw: Draw, rng: np.random.Generator) -> Floats:
        """Return each observed row's weight, in the order of the states."""
        return target.ones

    def _products(
        self, target: Target, draw: Draw, rng: np.random.Generator, wanted: Bools
    ) -> tuple[Floats, Ints]:
        order, bounds, data = target.rows_by_state(draw.states)
        weight = variance_equation_moves.over_factors(
            target, draw.theta, order, self._weights(target, draw, rng)
        )
        y = less_offset(data[0], target.rows.offsets[MEAN], 0, order, bounds)
        return cross_products(target.rows.columns[MEAN], wanted, y, weight, order, bounds), bounds


class StudentMoves(NormalMoves):
    """The same, with a gamma weight on each row's precision."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Slice-sample learned degrees of freedom with the weights summed out, then the rest."""
        at = target.layout.parameter_at[0, 1]
        if at >= 0:
            squares = self._squares(target, draw)
            shape, rate, floor = target.prior.settings[at - target.prior.loc.size].tolist()

            def log_density(value: float) -> float:
                excess = math.exp(value)
                prior = shape * value - rate * excess
                return prior + _log_likelihood(squares, floor + excess)

            draw.theta[at] = slice_step(log_density, draw.theta[at], rng)
        super().update(target, draw, rng)

    def _weights(self, target: Target, draw: Draw, rng: np.random.Generator) -> Floats:
        # They are drawn for one move and then forgotten, so every other move may sum them out.
        squares, nu = self._squares(target, draw), target.parameters(draw.theta)[0, 1]
        return 2 * rng.standard_gamma((nu + 1) / 2, squares.size) / (nu + squares)
