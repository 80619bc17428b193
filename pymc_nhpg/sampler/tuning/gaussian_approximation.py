"""Fitting Gaussian approximations to draws. A poor fit costs acceptance, never exactness."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.triangular import factorise
from pymc_nhpg.numerics.vector_loops import one_thread
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture, choose_component, residuals, traits
from pymc_nhpg.sampler.target.flat_posterior import log_prior, prior_coupling, prior_sd
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.row_gradients import score_and_information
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

    systems: list[Floats]  # of each block
    floor: Floats
    inclusion: Floats
    trait_centre: Floats
    trait_variance: Floats


def fit_gaussian(target: Target, sample: Sample) -> Gaussian:
    """Approximate the region that the draws come from.

    The curvature covers the terms that the draws never include. The draws then correct it for the
    others, as far as their number allows.
    """
    thetas, included = sample = Sample(target.unwrapped(sample.thetas), sample.included)
    with one_thread(), np.errstate(all="ignore"):
        systems, floor = _from_curvature(target, sample)
        for system, at in zip(systems, target.blocks, strict=True):
            _match_moments(system, floor[at], thetas[:, at], included[:, target.layout.term_of[at]])
    inclusion = target.offered.astype(float)
    rarest = max(constants.RAREST_INCLUSION, min(0.25, 0.5 / len(thetas)))
    inclusion[target.candidates] = included[:, target.candidates].mean(0).clip(rarest, 1 - rarest)
    described = np.array([traits(target.plain, t) for t in thetas[:: 1 + len(thetas) // 100]])
    return Gaussian(systems, floor, inclusion, described.mean(0), described.var(0))


def by_component(
    target: Target, mixture: Mixture, sample: Sample, rng: np.random.Generator
) -> dict[int, Sample]:
    """Share the draws out, each in its component's numbering; those with the most come first."""
    owner, given = np.empty(len(sample.thetas), int), (tuple(mixture), target.plain)
    for n, uniform in enumerate(rng.random(owner.size)):
        owner[n], labels, _ = choose_component(*given, sample.thetas[n], uniform)
        sample.thetas[n] = sample.thetas[n, relabelled_positions(target.plain, labels)]
    ranked = Counter(owner.tolist()).most_common()
    return {c: sample.subset(owner == c) for c, count in ranked if count >= min(10, ranked[0][1])}


def mix(target: Target, gaussians: Sequence[Gaussian], weights: Floats) -> list[Mixture]:
    """Return each block's mixture, which proposes from each in proportion to its weight."""
    systems, *parts = zip(*gaussians, strict=True)
    floor, inclusion, centres, variances = map(np.array, parts)
    pooled = variances.mean(axis=(0, 1)) + 1e-3 * centres.var(axis=(0, 1))
    spread = np.broadcast_to(pooled, centres.shape).copy()
    # On the scale of the wider states, modes that differ in a tight state's level would look alike.
    spread[..., 0] = np.minimum(pooled[0], constants.TIGHT_STATE * variances[..., 0])
    weight = constants.SHARPNESS / np.where(spread > 1e-200, spread, np.inf)
    alike = inclusion, centres, np.log(weights / weights.sum()), weight
    blocks = zip(target.blocks, *systems, strict=True)
    return [Mixture(at, np.array(own), floor.take(at, axis=1), *alike) for at, *own in blocks]


def log_mass(target: Target, sample: Sample, gaussian: Gaussian) -> float:
    """Estimate the posterior's mass in a region, as if its Gaussian were exact."""
    terms, step = [], 1 + len(sample.thetas) // 12
    for theta, included in zip(sample.thetas[::step], sample.included[::step], strict=True):
        entropy = -np.log(np.where(included, gaussian.inclusion, 1 - gaussian.inclusion)).sum()
        for system, at in zip(gaussian.systems, target.blocks, strict=True):
            index = np.flatnonzero(included[target.layout.term_of[at]])
            pivots = factorise(system, index, gaussian.floor[at])[0].diagonal()
            entropy += np.log(np.sqrt(2 * np.pi * np.exp(1)) / pivots).sum()
        terms.append(target.log_density(theta, included) + entropy)
    return float(np.nan_to_num(np.mean(terms), nan=-np.inf))


def prior_precision(target: Target, theta: Floats, included: Bools) -> Floats:
    """Return that of each position; for the family's parameters, the curvature of their prior."""
    size = target.prior.loc.size
    ends = theta + np.outer([-0.5, 0.5], np.arange(theta.size) >= size)
    low, high = (log_prior(target.plain, end, included)[1][size:] for end in ends)
    return np.r_[prior_sd(target.plain, theta) ** -2, np.fmax(low - high, 0.2)]


def _from_curvature(target: Target, sample: Sample) -> tuple[list[Floats], Floats]:
    prior, centre, n_draws = target.prior, sample.thetas.mean(axis=0), len(sample.thetas)
    n_points = min(math.isqrt(n_draws // 3) + 1, 2 + 8 * constants.LARGE // target.cost)
    points = sample.thetas[:: -(-n_draws // n_points)]
    scores, informations = zip(*(score_and_information(target, p) for p in points), strict=True)
    size, score = prior.loc.size, np.mean(scores, axis=0)
    floor = prior_precision(target, centre, sample.included[0])
    loc, coupling = np.r_[prior.loc, centre[size:]], prior_coupling(target.plain, target.offered)[1]
    # A direction's prior is no wider than the circle.
    circular = target.directions[floor[target.directions] < 3 / np.pi**2]
    floor[circular], loc[circular] = 3 / np.pi**2, centre[circular]
    systems = []
    for at, *own in zip(target.blocks, *informations, strict=True):
        information, precision = np.mean(own, axis=0), np.eye(at.size)
        coupled = at[at < len(coupling)]
        precision[: coupled.size, : coupled.size] += coupling[np.ix_(coupled, coupled)]
        precision *= np.sqrt(np.outer(floor[at], floor[at]))
        pull = score[at] + information @ points.mean(axis=0)[at] + precision @ loc[at]
        systems.append(np.column_stack([information + precision, pull]))
    return systems, floor


def _match_moments(system: Floats, floor: Floats, thetas: Floats, active: Bools) -> None:
    """Stretch and shift the Gaussian toward the draws, each given its own model."""
    step = 1 + len(thetas) // constants.MOST_DRAWS_FITTED
    thetas, active = np.ascontiguousarray(thetas[::step]), np.ascontiguousarray(active[::step])
    counts = active.sum(axis=0)
    # With rarer positions first, the stretch keeps their zeros at zero.
    seen = np.argsort(counts, kind="stable")[np.sum(counts < 20) :]
    pseudo_draws = constants.CURVATURE_WORTH * active.sum(axis=1).mean()
    try:
        errors, expected = residuals(system, floor, thetas, active, True)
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
            errors, _ = residuals(system, floor, thetas, active, False)
        system[:, -1] += system[:, :-1] @ errors.mean(axis=0)
    except np.linalg.LinAlgError:
        pass  # collinear columns under a flat prior; the curvature alone will do
