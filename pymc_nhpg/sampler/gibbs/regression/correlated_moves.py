"""The update of correlated responses given the states: a seemingly unrelated regression.

Missing values, and the weights that make Student-t rows normal, are drawn for one move and then
forgotten. The data have a layer for each response, with NaN where it is missing.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.emission.correlation_matrices import CONCENTRATION, correlation_odds
from pymc_nhpg.numerics.covariance_factors import (
    cholesky_factor,
    complete_errors,
    precision_of,
    precisions,
)
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.numerics.least_squares import cross_products, grouped_predictors
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import (
    Proposals,
    draw_blocks,
    select_in_blocks,
    wanted_terms,
)
from pymc_nhpg.sampler.target.flat_posterior import Plain, family_parameters, log_prior, named
from pymc_nhpg.sampler.target.target import Draw, Target

# With fewer rows for each response, the prior matters too much for an inverse Wishart proposal.
_AMPLE_ROWS = 10


@kernel
def log_given_scatter(
    plain: Plain, theta: Floats, included: Bools, state: int, scatter: Floats, n_rows: int
) -> float:
    """Return the log-posterior's terms in one covariance matrix, given its rows' cross-products."""
    _, layout, prior = named(plain)
    lower = cholesky_factor(family_parameters(layout, prior, theta)[state], scatter.shape[0])
    result, precision = log_prior(plain, theta, included)[0], precision_of(lower)
    for i in range(scatter.shape[0]):
        result -= n_rows * np.log(lower[i, i])
        for j in range(scatter.shape[0]):
            result -= 0.5 * precision[i, j] * scatter[i, j]
    return result


@dataclass(frozen=True)
class CorrelatedMoves:
    """Those of so many responses with one covariance matrix."""

    size: int

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Draw the covariance matrices, and then all coefficients together."""
        products, bounds = self._products(target, draw, rng, draw.included)
        at, errors = target.layout.parameter_at, slice(-self.size - 1, -1)
        scatter = products[:, errors, errors]
        # In a random order, since renumbering is valid only if no move depends on the numbers.
        for k in rng.permutation(len(np.unique(at[:, 0]))).tolist():
            alike = at[:, 0] == at[k, 0]
            n_rows = int(np.diff(bounds)[alike].sum())
            self._update_covariance(target, draw, rng, k, scatter[alike].sum(axis=0), n_rows)
        stacked = self._stacked(target, draw, products)
        draw_blocks(target, draw, rng, stacked, target.unit_variances, target.mean_coefficients)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Judge each change with the coefficients of all responses integrated out."""
        products, _ = self._products(target, draw, rng, wanted_terms(draw.included, proposals))
        given = (
            self._stacked(target, draw, products),
            target.unit_variances,
            target.mean_coefficients,
        )
        return select_in_blocks(target, draw, rng, *given, proposals)

    def _products(
        self, target: Target, draw: Draw, rng: np.random.Generator, wanted: Bools
    ) -> tuple[Floats, Ints]:
        """Return each state's weighted cross-products of the columns and then the errors."""
        order, bounds, y = target.rows_by_state(draw.states)
        columns, parameters = target.rows.columns[MEAN], target.parameters(draw.theta)
        coef = draw.theta[target.layout.at[MEAN]].reshape(-1, len(columns))
        errors, weight = y - grouped_predictors(columns, coef, order, bounds), np.ones(order.size)
        has_nu = parameters.shape[1] > self.size * (self.size + 1) // 2
        if has_nu or np.isnan(y).any():
            for k, rows in enumerate(map(slice, bounds[:-1], bounds[1:])):
                own, nu = errors[:, rows].copy(), parameters[k, -1] if has_nu else np.inf
                weight[rows] = complete_errors(rng, parameters[k], nu, own)
                errors[:, rows] = own
        both = np.vstack([columns.take(order, axis=1), errors])
        used = np.r_[wanted.reshape(self.size, -1).any(axis=0), np.ones(self.size, bool)]
        return cross_products(both, used, weight, weight, np.arange(order.size), bounds), bounds

    def _stacked(self, target: Target, draw: Draw, products: Floats) -> Floats:
        """Return the cross-products of one regression that holds every response's terms."""
        n_states, width = target.n_states, len(target.rows.columns[MEAN])
        precision = precisions(target.parameters(draw.theta), self.size)[..., :-1]
        columns, with_errors = products[:, :width, :width], products[:, width:-1, :width]
        coef = draw.theta[target.layout.at[MEAN]].reshape(n_states, self.size, width)
        with_y = with_errors + np.einsum("kri,kij->krj", coef, columns)
        result = np.zeros((n_states, self.size * width + 1, self.size * width + 1))
        kronecker = np.einsum("krs,kij->krisj", precision, columns)
        result[:, :-1, :-1] = kronecker.reshape(n_states, self.size * width, -1)
        result[:, :-1, -1] = np.einsum("krs,ksi->kri", precision, with_y).reshape(n_states, -1)
        return result

    def _update_covariance(
        self,
        target: Target,
        draw: Draw,
        rng: np.random.Generator,
        state: int,
        scatter: Floats,
        n_rows: int,
    ) -> None:
        size, theta = self.size, draw.theta
        given = target.plain, theta, draw.included, state, scatter, n_rows
        positions = target.layout.parameter_at[state, : size * (size + 1) // 2]
        if n_rows > size:
            self._try_inverse_wishart(target, draw, rng, positions, scatter, n_rows)
        # That proposal knows nothing of a floor or a firm prior on the variances.
        for at in positions[: size if n_rows >= _AMPLE_ROWS * size else None].tolist():
            slice_in_place(partial(log_given_scatter, *given), theta, at, rng)

    def _try_inverse_wishart(
        self,
        target: Target,
        draw: Draw,
        rng: np.random.Generator,
        positions: Ints,
        scatter: Floats,
        n_rows: int,
    ) -> None:
        """Propose from the likelihood, which leaves the prior and a Jacobian to judge by."""
        size, floor = self.size, target.prior.floor[: self.size]
        # So many fewer degrees of freedom cancel the correlations' prior. Otherwise that prior
        # would hold a chain at weak correlations, however strong the data's.
        fewer = min(2 * CONCENTRATION + size - 1, n_rows - size - 1)
        try:
            covariance = stats.invwishart.rvs(n_rows - fewer, scatter, random_state=rng)
        except np.linalg.LinAlgError:  # the errors lie in a plane
            return
        variance, proposed = covariance.diagonal(), draw.theta.copy()
        odds = correlation_odds(covariance / np.sqrt(np.outer(variance, variance)))
        if not ((variance > floor).all() and np.isfinite(odds).all()):
            return
        proposed[positions] = np.log(np.r_[variance - floor, odds])

        def log_weight(theta: Floats) -> float:
            log_excess, log_odds = np.split(theta[positions], [size])
            log_variance = np.log(floor + np.exp(log_excess))
            # For each partial correlation z, log(1 - z²) but for a constant.
            unexplained = log_odds - 2 * np.logaddexp(0, log_odds)
            jacobian = np.sum((1 - fewer / 2) * log_variance - log_excess)
            jacobian += unexplained @ (np.tril_indices(size, -1)[1] + 1 - fewer) / 2
            return log_prior(target.plain, theta, draw.included)[0] + jacobian

        if log_weight(proposed) - log_weight(draw.theta) > -rng.standard_exponential():
            draw.theta[positions] = proposed[positions]
