"""The update of correlated responses given the states: a seemingly unrelated regression.

Missing values, and the weights that make Student-t rows normal, are drawn for one move and then
forgotten. The data have a layer for each response, with NaN where it is missing.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.emission.covariance_factors import (
    complete_errors,
    precisions,
)
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.least_squares import cross_products, grouped_predictors
from pymc_nhpg.sampler.gibbs.gaussian_moves import (
    Proposals,
    draw_blocks,
    select_in_blocks,
    wanted_terms,
)
from pymc_nhpg.sampler.gibbs.regression.covariance_moves import update_covariance
from pymc_nhpg.sampler.target.target import BLOCK_SIZE, CoefficientSet, Draw, Target


@dataclass(frozen=True)
class CorrelatedMoves:
    """Those of so many responses with one covariance matrix."""

    size: int

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Draw the covariance matrices, and then the coefficients."""
        products, bounds = self._products(target, draw, rng, draw.included)
        at, errors = target.layout.parameter_at, slice(-self.size - 1, -1)
        scatter = products[:, errors, errors].copy()
        if at[0, 0] == at[-1, 0]:
            scatter, bounds = scatter.sum(axis=0, keepdims=True), bounds[[0, -1]]
        # In a random order, since renumbering is valid only if no move depends on the numbers.
        for k in rng.permutation(len(scatter)).tolist():
            update_covariance(target, draw, rng, k, scatter[k], int(bounds[k + 1] - bounds[k]))
        for _, system, drawn in self._regressions(target, draw, products):
            draw_blocks(target, draw, rng, system, target.unit_variances, drawn)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Judge each change with the coefficients of a set of responses integrated out."""
        products, _ = self._products(target, draw, rng, wanted_terms(draw.included, proposals))
        accepted, owner = 0.0, proposals.terms // len(target.rows.columns[MEAN])
        for responses, system, drawn in self._regressions(target, draw, products):
            inside = np.isin(owner, responses).all(axis=1)
            own = Proposals(proposals.terms[inside], proposals.thresholds[inside])
            share = select_in_blocks(target, draw, rng, system, target.unit_variances, drawn, own)
            accepted += share * inside.sum()
        return accepted / max(len(owner), 1)

    def _products(
        self, target: Target, draw: Draw, rng: np.random.Generator, wanted: Bools
    ) -> tuple[Floats, Ints]:
        """Return each state's weighted cross-products of the columns and then the errors."""
        order, bounds, y = target.rows_by_state(draw.states)
        columns, parameters = target.rows.columns[MEAN], target.parameters(draw.theta)
        coef = draw.theta[target.layout.at[MEAN]].reshape(-1, len(columns))
        errors = y - grouped_predictors(columns, coef, target.rows.offsets[MEAN], order, bounds)
        weight = np.ones(order.size)
        has_nu = parameters.shape[1] > self.size * (self.size + 1) // 2
        if has_nu or np.isnan(y).any():
            for k, rows in enumerate(map(slice, bounds[:-1], bounds[1:])):
                own, nu = errors[:, rows].copy(), parameters[k, -1] if has_nu else np.inf
                weight[rows] = complete_errors(rng, parameters[k], nu, own)
                errors[:, rows] = own
        both = np.vstack([columns.take(order, axis=1), errors])
        used = np.ones(len(both), bool)
        used[: len(columns)] = wanted.reshape(self.size, -1).any(axis=0)
        return cross_products(both, used, weight, weight, np.arange(order.size), bounds), bounds

    def _regressions(
        self, target: Target, draw: Draw, products: Floats
    ) -> Iterator[tuple[Ints, Floats, CoefficientSet]]:
        """Yield sets of responses, each with one regression that holds all of their terms.

        All are one set unless that is too large. Each is given the others, as they stand by then.
        """
        n_states, width = target.n_states, len(target.rows.columns[MEAN])
        at = target.layout.at[MEAN].reshape(n_states, self.size, width)
        precision = precisions(target.parameters(draw.theta), self.size)[..., :-1]
        columns = products[:, :width, :width]
        with_y = products[:, width:-1, :width] + draw.theta[at] @ columns
        # Once they must be parted at all, sets of half the limit cost far less.
        n_sets = 1 if target.prior.couple else min(2 * (at[0].size // BLOCK_SIZE) + 1, self.size)
        for responses in _sets(self.size, n_sets):
            others, rows, size = draw.theta[at], precision[:, responses], responses.size * width
            others[:, responses] = 0.0
            system = np.zeros((n_states, size + 1, size + 1))
            kronecker = rows[:, :, None, responses, None] * columns[:, None, :, None, :]
            system[:, :-1, :-1] = kronecker.reshape(n_states, size, size)
            system[:, :-1, -1] = (rows @ (with_y - others @ columns)).reshape(n_states, size)
            own = at.take(responses, axis=1).reshape(n_states, size)
            yield responses, system, CoefficientSet(own, len({*own.ravel().tolist()}), is_mean=True)


@functools.cache
def _sets(size: int, n_sets: int) -> list[Ints]:
    return np.array_split(np.arange(size), n_sets)
