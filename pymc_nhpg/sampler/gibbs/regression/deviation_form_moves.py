"""The moves of Hamilton's form, given the states.

A row's mean is linear in the lags' coefficients given the others, and in those given the lags'. So
under normal noise the proposals of ``term_moves`` are centred on their exact conditionals.
"""

from functools import partial

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, MEAN
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.numerics.callbacks import BY_PARAMETER
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, Path8
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.numerics.vector_loops import overlaps
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.parameter_slope_moves import (
    Conditional,
    flip_from_prior,
    slice_slopes,
)
from pymc_nhpg.sampler.gibbs.term_moves import select_by_term, update_columns
from pymc_nhpg.sampler.target.flat_posterior import ORDERS, log_bound, log_prior
from pymc_nhpg.sampler.target.target import Draw, Target


class _Path:
    """The likelihood of all states' regressions along a path."""

    def __init__(self, target: Target, states: Path8) -> None:
        rows, self.times = target.rows, np.arange(states.size)
        self.target, self.at, self.states = target, target.layout.at[MEAN], states
        self.columns, self.own_at = rows.columns[MEAN], self.at[states].T
        self.earlier = np.maximum(self.times - rows.options[ORDERS:, None], 0)
        self.lags = slice(1, 1 + len(self.earlier))
        self.offset = rows.offsets[MEAN][states, self.times] if rows.offsets[MEAN].size else 0.0

    def value(self, theta: Floats) -> float:
        """Return the log-likelihood, or minus infinity beyond the lags' bound."""
        return self.fit(theta, self.means(theta)[0]) + log_bound(self.target.plain, theta)

    def expansion(self, theta: Floats, columns: Ints) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, with its score and information in ``at[:, columns]``."""
        means, deviations = self.means(theta)
        # A shared coefficient has its whole slope in each state's place.
        is_own = self.own_at[columns] == self.at[:, columns, None]
        if self.lags.start <= columns[0] < self.lags.stop:
            slopes = is_own * deviations[columns - 1]
        else:
            slopes, lag_coef = is_own * self.columns[columns], theta[self.own_at[self.lags]]
            slopes = slopes - (lag_coef * slopes[..., self.earlier]).sum(axis=2)
        slopes, depth = slopes.reshape(-1, means.size), BY_PARAMETER + len(self.target.laws)
        values, pulls, weights, *_ = self._emissions(theta, means, depth)
        return values.sum(), overlaps(pulls[None], slopes)[0], overlaps(weights * slopes, slopes)

    def means(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each row's, and the deviations that it reads."""
        coef = theta[self.own_at]
        lag_coef, coef[self.lags] = coef[self.lags].copy(), 0.0
        levels = (coef * self.columns).sum(axis=0) + self.offset
        deviations = self.columns[self.lags] - levels[self.earlier]
        return levels + (lag_coef * deviations).sum(axis=0), deviations

    def fit(self, theta: Floats, means: Floats) -> float:
        """Return the log-likelihood under these means."""
        return float(self._emissions(theta, means, 1).sum())

    def _emissions(self, theta: Floats, means: Floats, depth: int) -> Floats:
        rows, at = self.target.rows, self.target.layout.at[FIRST_PARAMETER]
        factors = np.einsum("nj,jt->nt", theta[at], rows.columns[FIRST_PARAMETER], order="C")
        eta, parameters = np.tile(means, (len(self.at), 1)), self.target.parameters(theta)
        each = row_emissions(rows.density, rows.data, rows.missing, eta, parameters, depth, factors)
        return np.ascontiguousarray(each[:, self.states, self.times])


def _given_means(target: Target, draw: Draw) -> Conditional:
    path = _Path(target, draw.states)
    means = path.means(draw.theta)[0]

    def density(theta: Floats, included: Bools, at: int) -> float:
        return log_prior(target.plain, theta, included)[0] + path.fit(theta, means)

    return density


class DeviationMoves:
    """Newton proposals for the mean, and slices for the other parameters."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Redraw the levels, the lags, the parameters, and then any equation's slopes."""
        path = _Path(target, draw.states)
        columns = np.flatnonzero(draw.included[target.layout.term_of[path.at[0]]])
        for own in (np.delete(columns, path.lags), columns[path.lags]):
            update_columns(target, [path], own, draw, rng)
        density = _given_means(target, draw)
        # In a random order, since renumbering is valid only if no move depends on the numbers.
        for at in rng.permutation(np.arange(target.prior.loc.size, draw.theta.size)).tolist():
            slice_in_place(partial(density, draw.theta, draw.included, at), draw.theta, at, rng)
        slice_slopes(target, density, draw, rng)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the flips of the mean's terms among the proposals."""
        return select_by_term(target, [_Path(target, draw.states)], draw, rng, proposals)

    def select_for_parameter(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try those of the variance equation."""
        return flip_from_prior(target, _given_means(target, draw), draw, rng, proposals)
