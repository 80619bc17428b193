"""The default priors of the mean's coefficients, which a one-state autoregression scales."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.outliers import usual_rows, wild_outcomes
from pymc_nhpg.data.terms.own_lags import with_all_lags
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.units import Units, moments

# docs/priors.md gives the reason for each.
INTERCEPT_SCALE = 1.5
FIRST_LAG_SCALE = 0.7
LARGEST_ROOT = 1.1
SLOPE_SCALE = 0.5
# In standard deviations of y. Sums of squares in double precision resolve no less.
LEAST_SIGMA = 1e-7
ROWS_FOR_EACH_TERM = 3  # with fewer, least squares show little but noise
CLEAR = 3.0  # standard errors


class Autoregression(NamedTuple):
    """One state's least-squares fit on own lags alone, in the user's units.

    ``sigma`` is the standard deviation that the lags leave in ``y``, and ``column_sigma`` the one
    that they leave in each column of the mean. ``least_slope`` is how large each column's slope
    clearly is, once all the columns join the fit.
    """

    coef: Floats
    sigma: float
    column_sigma: Floats
    least_slope: Floats
    orders: tuple[int, ...]

    @property
    def largest_root(self) -> float:
        """The bound on each state's roots. It widens for a series that is explosive as a whole."""
        return LARGEST_ROOT * max(1.0, float(spectral_radius(self.coef[None], self.orders)))


def growing_lags(growing: Sequence[int], n_responses: int, n_lags: int) -> Ints:
    """Return which of an equation's lags are those of these responses."""
    return np.flatnonzero(np.isin(np.arange(n_lags) % n_responses, growing))


def spectral_radius(coef: Floats, orders: Sequence[int]) -> Floats:
    """Return the largest modulus of a companion matrix's roots, from (..., responses, lags)."""
    coef = with_all_lags(coef, orders)
    n_responses, size = coef.shape[-2:]
    companion = np.broadcast_to(np.eye(size, k=-n_responses), (*coef.shape[:-2], size, size)).copy()
    companion[..., :n_responses, :] = coef
    return np.abs(np.linalg.eigvals(companion)).max(axis=-1, initial=0.0)


def fit_autoregression(design: Design) -> Autoregression:
    """Fit on the rows that have no wild value."""
    rows, ar = usual_rows(design), design.ar
    spread = outcome_moments(design, without_wild=True)[1]
    values = np.column_stack([design.table.outcome[design.rows], design.mean_matrix[:, 1:]])[rows]
    n_rows, n_columns = len(values), values.shape[1] - 1 - ar
    if n_rows < ROWS_FOR_EACH_TERM * (ar + 1):
        columns = design.mean_matrix[design.has_lags, 1 + ar :]
        return Autoregression(
            np.zeros(ar), spread, columns.std(axis=0), np.zeros(n_columns), design.orders
        )
    values -= values[0]
    values -= values.mean(axis=0)
    lags, left = values[:, 1 : 1 + ar], np.delete(values, np.s_[1 : 1 + ar], axis=1)
    # One thread gives the same sums, and so the same draws, on any number of cores.
    with threadpool_limits(1, "blas"):
        coef = np.linalg.lstsq(lags, left, rcond=LEAST_SIGMA)[0]
        left -= lags @ coef
        sigma = left.std(axis=0, ddof=ar + 1)
        least_slope = _least_slopes(left[:, 0], left[:, 1:], n_rows - ar - 1)
    sigma[0] = max(sigma[0], LEAST_SIGMA * spread) if ar else spread
    return Autoregression(coef[:, 0], float(sigma[0]), sigma[1:], least_slope, design.orders)


def _least_slopes(y: Floats, columns: Floats, n_free: int) -> Floats:
    """Return the size of each least-squares slope, less a few standard errors."""
    n_columns = columns.shape[1]
    if not 0 < ROWS_FOR_EACH_TERM * n_columns <= n_free:
        return np.zeros(n_columns)
    norm = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(norm > 0, norm, np.inf)
    inverse = np.linalg.pinv(columns.T @ columns, 1e-10, hermitian=True)
    slopes = inverse @ (y @ columns)
    variance = np.sum((y - columns @ slopes) ** 2) / (n_free - n_columns)
    clear = np.abs(slopes) - CLEAR * np.sqrt(variance * np.abs(inverse.diagonal()))
    return np.maximum(clear, 0.0) / np.where(norm > 0, norm, np.inf)


def slope_effects(design: Design, request: PriorRequest) -> Floats:
    """Return each mean term's prior effect in residual deviations, of which users set X's."""
    terms = design.terms["mean"]
    is_past = np.arange(len(terms.labels)) < terms.past_columns.stop
    return np.where(is_past, SLOPE_SCALE, request.mean_effect)


def default_scales(
    design: Design, request: PriorRequest, units: Units, spread: float, most_sigma: float = np.inf
) -> FamilyPrior:
    """Return the prior of the coefficients.

    ``spread`` is that of ``y``. What own lags leave of it counts up to ``most_sigma``.
    """
    fit, lags = fit_autoregression(design), slice(1, 1 + design.ar)
    sigma = fit.sigma / units.outcome_spread
    lag_scale = np.maximum(FIRST_LAG_SCALE / np.arange(1, 1 + design.ar), np.abs(fit.coef))
    # What the lags leave of y over what they leave of the column; at most y's whole spread.
    spreads, levels = units.spread.copy(), design.terms["mean"].built_in_columns
    # Under a link, the design holds other values than those that the levels average.
    if design.observed.any():
        spreads[levels] = [moments(own)[1] for own in design.mean_matrix[design.observed, levels].T]
    left = fit.column_sigma / spreads[lags.stop :]
    effects = slope_effects(design, request)[lags.stop :]
    slope_scale = effects * min(sigma, most_sigma) / np.maximum(left, sigma / spread)
    least_slope = fit.least_slope * spreads[lags.stop :] / units.outcome_spread
    scale = np.r_[INTERCEPT_SCALE * spread, lag_scale, np.maximum(slope_scale, least_slope)]
    bounded = not (request.said["mean_loc"] | request.said["mean_scale"])[lags].any()
    return FamilyPrior(
        laws={},
        scaled_terms=np.zeros(scale.size, bool),
        defaults={"mean_scale": scale},
        lag_scale=tuple(lag_scale) if bounded else (),
        largest_root=fit.largest_root if bounded else np.inf,
        residual_sd=min(sigma, most_sigma),
        lag_sd=sigma,
    )


def outcome_moments(design: Design, *, without_wild: bool) -> tuple[float, float]:
    """Return the mean and the standard deviation of the modelled ``y``, less any offset."""
    outcome = design.table.outcome
    usable = ~np.isnan(outcome)
    if without_wild:
        usable &= ~wild_outcomes(design.table)
    y = outcome[design.rows][design.observed & usable[design.rows]]
    return moments(y if y.size and y.min() < y.max() else outcome[usable])
