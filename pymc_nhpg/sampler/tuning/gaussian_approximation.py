"""Fitting Gaussian approximations to draws. A poor fit costs acceptance, never exactness."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import ThreadpoolController

from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, VALUE
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.triangular import factorise
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture, residuals, traits
from pymc_nhpg.sampler.target.flat_posterior import ingredients, log_prior, prior_coupling, prior_sd
from pymc_nhpg.sampler.target.row_gradients import row_scores
from pymc_nhpg.sampler.target.target import Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants


class Sample(NamedTuple):
    """Draws from one region, all with the same labels."""

    thetas: Floats
    included: Bools

    def subset(self, which: Any) -> "Sample":
        """Return some of the draws."""
        return Sample(self.thetas[which], self.included[which])


def join_samples(samples: Sequence[Sample]) -> Sample:
    """Return the draws of all the samples, in order."""
    return Sample(*(np.concatenate(parts) for parts in zip(*samples, strict=True)))


class Gaussian(NamedTuple):
    """One component of a ``Mixture``, with the mean and the variance of its traits."""

    system: Floats
    floor: Floats
    inclusion: Floats
    trait_centre: Floats
    trait_variance: Floats


def fit_gaussian(target: Target, sample: Sample) -> Gaussian:
    """Approximate the region that the draws come from.

    The curvature covers the terms that the draws never include. The draws then correct it for the
    others, as far as their number allows.
    """
    thetas, included = sample
    # On one thread, sums are the same however many cores the chains run on.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        system, floor = _from_curvature(target, sample)
        _match_moments(system, floor, thetas, included[:, target.layout.term_of])
    inclusion = target.offered.astype(float)
    rarest = max(constants.RAREST_INCLUSION, min(0.25, 0.5 / len(thetas)))
    inclusion[target.candidates] = included[:, target.candidates].mean(0).clip(rarest, 1 - rarest)
    described = np.array([traits(target.layout, t) for t in thetas[:: 1 + len(thetas) // 100]])
    return Gaussian(system, floor, inclusion, described.mean(0), described.var(0))


def mix(gaussians: Sequence[Gaussian], weights: Floats) -> Mixture:
    """Return the mixture that proposes from each in proportion to its weight."""
    *parts, centres, variances = map(np.array, zip(*gaussians, strict=True))
    pooled = variances.mean(axis=(0, 1)) + 1e-3 * centres.var(axis=(0, 1))
    spread = np.broadcast_to(pooled, centres.shape).copy()
    # On the scale of the wider states, modes that differ in a tight state's level would look alike.
    spread[..., 0] = np.minimum(pooled[0], constants.TIGHT_STATE * variances[..., 0])
    weight = np.divide(
        constants.SHARPNESS, spread, out=np.zeros_like(spread), where=spread > 1e-200
    )
    system, floor, inclusion = parts
    return Mixture(system, floor, inclusion, centres, np.log(weights / weights.sum()), weight)


def log_mass(target: Target, sample: Sample, gaussian: Gaussian) -> float:
    """Estimate the posterior's mass in a region, as if its Gaussian were exact."""
    terms, step = [], 1 + len(sample.thetas) // 12
    for theta, included in zip(sample.thetas[::step], sample.included[::step], strict=True):
        index = np.flatnonzero(included[target.layout.term_of])
        pivots = factorise(gaussian.system, index, gaussian.floor)[0].diagonal()
        entropy = np.log(np.sqrt(2 * np.pi * np.exp(1)) / pivots).sum()
        rarity = -np.log(np.where(included, gaussian.inclusion, 1 - gaussian.inclusion)).sum()
        terms.append(target.log_density(theta, included) + entropy + rarity)
    return float(np.nan_to_num(np.mean(terms), nan=-np.inf))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def score_and_information(target: Target, theta: Floats) -> tuple[Floats, Floats]:
    """Return the likelihood's gradient for every term, and the outer product of the rows' ones.

    Unlike a Hessian, that product is never indefinite, however far the point is from a mode.
    """
    rows, plain = target.rows, target.plain
    logits, emission = ingredients(
        plain, theta, BY_PARAMETER + target.n_responses - 1 + len(target.laws)
    )
    _, *passed = log_recursion(logits, emission[VALUE], rows.starts, rows.initial)
    scores = row_scores(plain, theta, target.entered, emission, *passed)
    return scores.sum(axis=0), scores.T @ scores


def _from_curvature(target: Target, sample: Sample) -> tuple[Floats, Floats]:
    prior, centre = target.prior, sample.thetas.mean(axis=0)
    size, n_coefficients = centre.size, prior.loc.size
    system, n_draws = np.zeros((size, size + 1)), len(sample.thetas)
    points = sample.thetas[:: -(-n_draws // constants.N_CURVATURES)]
    scores, informations = zip(*(score_and_information(target, p) for p in points), strict=True)
    system[:, :-1] = np.mean(informations, axis=0)
    system[:, -1] = np.mean(scores, axis=0) + system[:, :-1] @ points.mean(axis=0)

    # The priors of the family's parameters are not Gaussian; they enter by their curvature.
    floor, loc = np.empty(size), np.r_[prior.loc, centre[n_coefficients:]]
    floor[:n_coefficients] = prior_sd(target.layout, prior, centre) ** -2
    for i in range(n_coefficients, size):
        ends = centre + np.outer([-0.5, 0.5], np.arange(size) == i)
        low, high = (log_prior(target.plain, end, sample.included[0])[1][i] for end in ends)
        floor[i] = max(low - high, 0.2)
    precision = np.diag(floor)
    if prior.couple:
        root = np.sqrt(floor[:n_coefficients])
        coupling = prior_coupling(target.layout, prior, target.offered)[1]
        precision[:n_coefficients, :n_coefficients] += coupling * np.outer(root, root)
    system += np.column_stack([precision, precision @ loc])
    return system, floor


def _match_moments(system: Floats, floor: Floats, thetas: Floats, active: Bools) -> None:
    """Stretch and shift the Gaussian toward the draws, each given its own model."""
    step = 1 + len(thetas) // constants.MOST_DRAWS_FITTED
    thetas, active = np.ascontiguousarray(thetas[::step]), np.ascontiguousarray(active[::step])
    counts = active.sum(axis=0)
    # With rarer positions first, the stretch keeps their zeros at zero.
    seen = np.argsort(counts, kind="stable")[np.sum(counts < 20) :]
    pseudo_draws = constants.CURVATURE_WORTH * active.sum(axis=1).mean()
    try:
        errors, expected = residuals(system, floor, thetas, active)
        if seen.size:
            centred = errors - active * (errors.sum(axis=0) / np.maximum(counts, 1))
            block = np.ix_(seen, seen)
            extra = np.diag(pseudo_draws * (1 - counts / len(thetas)) / system.diagonal())
            base = expected * pseudo_draws / len(thetas) + extra
            fitted = np.linalg.cholesky((expected + base)[block])
            found = np.linalg.cholesky((centred.T @ centred + base)[block])
            squeeze = np.eye(len(system))
            squeeze[block] = solve_triangular(found.T, fitted.T, check_finite=False).T
            centre = thetas.mean(axis=0)
            pull = squeeze.T @ (system[:, -1] - system[:, :-1] @ centre)
            system[:, :-1] = squeeze.T @ system[:, :-1] @ squeeze
            system[:, -1] = pull + system[:, :-1] @ centre
            errors, _ = residuals(system, floor, thetas, active)
        system[:, -1] += system[:, :-1] @ errors.mean(axis=0)
    except np.linalg.LinAlgError:
        pass  # collinear columns under a flat prior; the curvature alone will do
