"""The priors that the data set, where the user has left them unsaid."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Variable
from threadpoolctl import threadpool_limits

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.outliers import find_wild
from pymc_nhpg.data.ties import find_resolution
from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.prior_tensors import PriorForm, PriorTensors
from pymc_nhpg.priors import Priors
from pymc_nhpg.scaling import Scaling, outcome_moments
from pymc_nhpg.structure import Structure

# docs/model.md gives the reason for each.
INTERCEPT_SCALE = 1.5
FIRST_LAG_SCALE = 0.7
LARGEST_ROOT = 1.1
SLOPE_SCALE = 0.5
VARIANCE_SHAPE = 2.0
# In standard deviations of y. Sums of squares in double precision resolve no less.
_LEAST_SIGMA = 1e-7
_ROWS_FOR_EACH_TERM = 3  # with fewer, least squares show little but noise
_CLEAR = 3.0  # standard errors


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

    @property
    def largest_root(self) -> float:
        """The bound on each state's roots. It widens for a series that is explosive as a whole."""
        return LARGEST_ROOT * max(1.0, float(spectral_radius(self.coef)))


def spectral_radius(coef: Floats) -> Floats:
    """Return the largest modulus of a companion matrix's eigenvalues; lags are the last axis."""
    size = coef.shape[-1]
    companion = np.broadcast_to(np.eye(size, k=-1), (*coef.shape, size)).copy()
    companion[..., :1, :] = coef[..., None, :]
    return np.abs(np.linalg.eigvals(companion)).max(axis=-1, initial=0.0)


def fit_autoregression(design: Design) -> Autoregression:
    """Fit on the rows that have no wild value, as ``y`` or as a lag."""
    wild, ar = find_wild(design.table.y), design.ar
    rows = design.observed & ~wild[design.rows[:, None] - np.arange(ar + 1)].any(axis=1)
    spread = outcome_moments(design, without_wild=True)[1]
    values = np.column_stack([design.y, design.mean_matrix[:, 1:]])[rows]
    n_rows, n_columns = len(values), len(design.mean_columns)
    if n_rows < _ROWS_FOR_EACH_TERM * (ar + 1):
        columns = design.mean_matrix[:, 1 + ar :]
        return Autoregression(np.zeros(ar), spread, columns.std(axis=0), np.zeros(n_columns))
    values -= values[0]
    values -= values.mean(axis=0)
    lags, left = values[:, 1 : 1 + ar], np.delete(values, np.s_[1 : 1 + ar], axis=1)
    # One thread gives the same sums, and so the same draws, on any number of cores.
    with threadpool_limits(1, "blas"):
        coef = np.linalg.lstsq(lags, left, rcond=_LEAST_SIGMA)[0]
        left -= lags @ coef
        sigma = left.std(axis=0, ddof=ar + 1)
        least_slope = _least_slopes(left[:, 0], left[:, 1:], n_rows - ar - 1)
    sigma[0] = max(sigma[0], _LEAST_SIGMA * spread) if ar else spread
    return Autoregression(coef[:, 0], float(sigma[0]), sigma[1:], least_slope)


def _least_slopes(y: Floats, columns: Floats, n_free: int) -> Floats:
    """Return the size of each least-squares slope, less a few standard errors."""
    n_columns = columns.shape[1]
    if not 0 < _ROWS_FOR_EACH_TERM * n_columns <= n_free:
        return np.zeros(n_columns)
    norm = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(norm > 0, norm, np.inf)
    inverse = np.linalg.pinv(columns.T @ columns, 1e-10, hermitian=True)
    slopes = inverse @ (y @ columns)
    variance = np.sum((y - columns @ slopes) ** 2) / (n_free - n_columns)
    clear = np.abs(slopes) - _CLEAR * np.sqrt(variance * np.abs(inverse.diagonal()))
    return np.maximum(clear, 0.0) / np.where(norm > 0, norm, np.inf)


def complete_priors(
    priors: Priors, given: PriorTensors, structure: Structure, scaling: Scaling
) -> tuple[dict[str, Variable], PriorForm]:
    """Return every prior parameter in standardised units, and the form that they belong to."""
    design, units, said = structure.design, scaling.mean, given.said
    shared = np.isin(design.mean_terms, structure.shared) & (structure.n_states > 1)
    by_variance = ~(shared & structure.switching_variance)
    resolution = priors.resolution
    if resolution is None:
        resolution = find_resolution(design) if priors.autoscale else 0.0
    # Below this a rounded value would have a probability over 1.
    floor = float((resolution / units.outcome_spread) ** 2 / (2 * np.pi))
    if not priors.autoscale:
        return given.tensors, PriorForm(by_variance=by_variance, variance_floor=floor)

    fit, lags = fit_autoregression(design), slice(1, 1 + design.ar)
    spread = outcome_moments(design, without_wild=True)[1] / units.outcome_spread
    sigma = fit.sigma / units.outcome_spread
    lag_scale = np.maximum(FIRST_LAG_SCALE / np.arange(1, 1 + design.ar), np.abs(fit.coef))
    # What the lags leave of y over what they leave of the column; at most y's whole spread.
    left = fit.column_sigma / units.spread[lags.stop :]
    slope_scale = SLOPE_SCALE * sigma / np.maximum(left, sigma / spread)
    least_slope = fit.least_slope * units.spread[lags.stop :] / units.outcome_spread
    slope_scale = np.maximum(slope_scale, least_slope)
    defaults: dict[str, Any] = {
        "mean_scale": np.concatenate([[INTERCEPT_SCALE * spread], lag_scale, slope_scale])
    }
    form = PriorForm(by_variance=by_variance & said["mean_scale"], variance_floor=floor)
    if design.ar and not (said["mean_loc"] | said["mean_scale"])[lags].any():
        form = replace(form, lag_scale=tuple(lag_scale), largest_root=fit.largest_root)
    if not said["variance_scale"].any():
        # A state that fits its rows exactly would otherwise run to a variance of zero.
        floor = max(floor, (_LEAST_SIGMA * spread) ** 2)
        form = replace(form, learns_scale=True, variance_floor=floor)
        defaults |= {"variance_shape": VARIANCE_SHAPE, "variance_scale": max(sigma**2, 10 * floor)}
    return given.completed(defaults), form
