"""The default prior of states that have own lags: around the one-state fit, by its residuals.

A persistent series ranges far more widely than it moves from row to row. Independent priors on the
scale of that range would let a state without data leap across it.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_nhpg.data.outliers import usual_rows
from pymc_nhpg.families import Family
from pymc_nhpg.families.priors.autoregression_prior import (
    CLEAR,
    FIRST_LAG_SCALE,
    LEAST_SIGMA,
    ROWS_FOR_EACH_TERM,
    growing_lags,
    slope_effects,
    spectral_radius,
)
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, emissions
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.units import Units

# A column trends with the series if the lags' wide directions hold this share of its variance.
_TRENDING = 0.5
_MOST_STEPS, _LONGEST_STEP = 100, 2.0  # of the one-state fit; the latter in the linear predictor


def centre_on_one_state(
    structure: Structure, request: PriorRequest, units: Units, prior: FamilyPrior
) -> tuple[Units, FamilyPrior]:
    """Return the mean's units and prior, given those that a single state would have."""
    design, emission = structure.design, structure.emission
    said = request.said["mean_loc"] | request.said["mean_scale"]
    defaults_hold = request.autoscale and not said.any() and not request.shared[0]
    # An offset or effects that are yet to be learned may take over from the lags, which leaves no
    # fit to go by. Nor has a level of a categorical response a fit of its own.
    is_learned = structure.mean.offset_is_drawn or "mean" in structure.effects
    is_known = not (is_learned or structure.layout.categories)
    # In Hamilton's form the intercept is a state's level, whatever its lags are.
    has_lags = design.ar and not design.ar_form
    if not (defaults_hold and has_lags and structure.n_states > 1 and is_known):
        return units, prior
    n_own, usual = 1 + design.n_lags, usual_rows(design)
    counted = design.counted.reshape(usual.size, -1)[usual]
    most_terms = counted.sum(axis=0).min() // ROWS_FOR_EACH_TERM
    if most_terms < n_own:
        return units, prior

    matrix = structure.mean.matrix[usual]
    units = units._replace(centre=np.r_[0, matrix[:, 1:n_own].mean(axis=0), units.centre[n_own:]])
    columns, y = units.standardise(matrix), design.table.by_response[design.rows][usual]
    sizes = emission.sizes(design.table)[design.rows][usual].reshape(y.shape)
    offset = design.table.mean_offset[design.rows][usual].reshape(y.shape)
    scale, lags = np.array(prior.defaults["mean_scale"], ndmin=2), slice(1, n_own)
    # Too many predictors for these rows are left out of the fit.
    fitted = np.arange(columns.shape[1]) < (n_own if most_terms < columns.shape[1] else np.inf)
    fitted = fitted & structure.mean.is_offered
    (loc, error), effect = np.zeros((2, *scale.shape)), np.zeros(len(scale))
    lag_unit, farthest = columns[:, lags].std(axis=0), np.abs(columns[:, lags]).max(axis=0)
    # One thread gives the same sums, and so the same draws, on any number of cores.
    with threadpool_limits(1, "blas"):
        for r, (member, rows) in enumerate(zip(emission.members, counted.T, strict=True)):
            data = member.layers(y[rows, r], sizes[rows, r], units.of(r), offset[rows, r])
            own, rough = columns[np.ix_(rows, fitted[r])], member.on_link_scale(data)
            loc[r, fitted[r]], error[r, fitted[r]] = _one_state_fit(
                member, data, own, scale[r, fitted[r]]
            )
            share, at = _unexplained_share(rough, own), slice(r, None, design.n_responses)
            scale[r, 0] *= share
            effect[r] = member.slope_widening * share * (rough.std() or 1.0)
            most = member.largest_effect / FIRST_LAG_SCALE / np.maximum(farthest[at], LEAST_SIGMA)
            lag_unit[at] *= np.minimum(share, most)
        order = np.arange(design.n_lags) // design.n_responses + 1
        basis = _basis(columns, order * lag_unit, request.shared)
        inverse = np.eye(design.n_lags, columns.shape[1], 1) - basis
        inverse[:, lags] = np.eye(design.n_lags)
        inverse = np.ascontiguousarray(np.linalg.solve(basis[:, lags], inverse))
        _damp(loc[:, lags], design.orders, prior)
        loc[:, lags] = loc @ inverse.T
    units = units._replace(basis=basis, inverse=inverse)

    # Where predictors can stand in for each other, the slopes must be free to follow.
    spread = np.maximum(units.standardise(matrix).std(axis=0), LEAST_SIGMA)
    narrow = np.maximum(np.outer(effect, slope_effects(design, request)) / spread, CLEAR * error)
    slopes = fitted & ~request.shared & (np.arange(spread.size) >= n_own)
    scale[slopes] = np.minimum(scale, narrow)[slopes]
    loc[slopes & (np.abs(loc) < CLEAR * error)] = 0.0
    loc[:, request.shared] = 0.0  # all the rows speak of these
    shape = np.shape(prior.defaults["mean_scale"])
    defaults = {"mean_loc": loc.reshape(shape), "mean_scale": scale.reshape(shape)}
    return units, replace(prior, defaults={**prior.defaults, **defaults})


def _one_state_fit(
    family: Family, data: Floats, columns: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Return the mode under independent priors, and its standard errors.

    This is Fisher scoring with Pearson's dispersion, which needs no other parameter of the family.
    """
    parameters = np.array([[1.0 if p.by_state else np.inf for p in family.parameters]])
    given, depth = (family.log_density.address, data, np.empty(0, np.int64)), BY_PARAMETER

    def at(coef: Floats) -> Floats:
        eta = (columns @ coef)[None]
        return emissions(*given, eta, parameters, depth + parameters.size)[:depth, 0]

    coef = np.zeros(scale.size)
    for _ in range(_MOST_STEPS):
        value, slope, information = at(coef)
        root = np.sqrt(np.maximum(information, 1e-100))
        sigma = max(np.linalg.norm(slope) / np.linalg.norm(root), LEAST_SIGMA)
        system = np.vstack([root[:, None] * columns, np.diag(sigma / scale)])
        step = np.linalg.lstsq(system, np.r_[slope / root, -sigma * coef / scale], rcond=None)[0]
        step /= max(1.0, np.abs(columns @ step).max() / _LONGEST_STEP)
        while moves := np.linalg.norm(system @ step) > 0.01 * sigma:
            penalty = sigma**2 / 2 * np.sum((2 * coef + step) * step / scale**2)
            if np.sum(at(coef + step)[0] - value) > penalty:
                break
            step /= 2
        if not moves:
            break
        coef += step
    return coef, sigma * np.linalg.norm(np.linalg.pinv(np.linalg.qr(system, mode="r")), axis=1)


def _unexplained_share(y: Floats, columns: Floats) -> float:
    """Return the residuals' deviation over that of y, up to 1.

    The largest residual counts too: a jump between far-apart states, or a visit to a rare one,
    shows how far a state may lie from the fit.
    """
    residuals = y - columns @ np.linalg.lstsq(columns, y, rcond=LEAST_SIGMA)[0]
    by_largest = np.abs(residuals).max() / np.sqrt(2 * np.log(y.size))
    deviation = max(residuals.std(ddof=columns.shape[1]), by_largest)
    return float(np.clip(deviation / y.std(), LEAST_SIGMA, 1.0)) if np.ptp(y) else 1.0


def _basis(columns: Floats, lag_unit: Floats, shared: Bools) -> Floats:
    """Shrink each direction in which the switching lags range over more than their units.

    A column that trends with them is taken less its regression on those directions, so that its
    coefficient can change with the lags' making up for it.
    """
    basis = np.eye(lag_unit.size, shared.size, 1)
    switching = np.flatnonzero(~shared[1 : 1 + lag_unit.size] & (lag_unit > 0))
    unit, lags = lag_unit[switching], columns[:, 1 + switching] / lag_unit[switching]
    variances, directions = np.linalg.eigh(lags.T @ lags / len(lags))
    variances = np.maximum(variances, 1.0)
    covariances = (lags @ directions).T @ columns / len(lags)
    slopes = covariances * ((1 - 1 / variances) / variances)[:, None]
    trending = (slopes * covariances).sum(axis=0) > _TRENDING * columns.var(axis=0)
    trending[0] = False
    rows = -directions @ slopes * trending
    rows[:, 1 + switching] = directions / np.sqrt(variances) @ directions.T * unit
    basis[switching] = rows / unit[:, None]
    return basis


def _damp(lags: Floats, orders: tuple[int, ...], prior: FamilyPrior) -> None:
    """Bring the one-state fit within the bound on the roots."""
    growing = list(prior.growing)
    radius = spectral_radius(lags[growing][:, growing_lags(growing, *lags.shape)], orders)
    if radius > prior.largest_root:
        lags *= (prior.largest_root / radius) ** np.repeat(orders, len(lags))
