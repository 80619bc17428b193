"""Fitting a chart to draws. A poor fit costs acceptance, never exactness."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import ThreadpoolController

from pymc_nhpg.kernels.atlas import Atlas, traits
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.kernels.posterior import prior_sd
from pymc_nhpg.posterior.target import Target
from pymc_nhpg.sampler.marginal.derivatives import score_and_information

_N_CURVATURES = 5
_MOST_DRAWS = 400
_CURVATURE_WORTH = 4.0  # in draws for each included parameter
_RAREST_INCLUSION = 0.003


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


def fit_chart(target: Target, sample: Sample) -> Atlas:
    """Return an atlas of one chart.

    The curvature covers the terms that the draws never include. The draws then correct it for the
    others, as far as their number allows.
    """
    thetas, included = sample
    # One thread gives the same sums however many cores the chains run on.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        system, floor, log_constant = _from_curvature(target, thetas)
        _match_moments(system, thetas, included[:, target.layout.term_of])

    inclusion = np.ones(included.shape[1])
    rarest = max(_RAREST_INCLUSION, min(0.25, 0.5 / len(thetas)))
    inclusion[target.candidates] = included[:, target.candidates].mean(0).clip(rarest, 1 - rarest)
    described = np.array(
        [traits(target.layout, theta) for theta in thetas[:: 1 + len(thetas) // 50]]
    )
    centre = described.mean(axis=0)
    spread = described.var(axis=0).mean(axis=0) + 1e-3 * centre.var(axis=0)
    weight = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 1e-200)
    parts = system, floor, log_constant, inclusion, centre, weight, np.array(0.0)
    return Atlas(*(part[None] for part in parts))


def join_charts(charts: Sequence[Atlas], weights: Floats) -> Atlas:
    """Return the atlas that proposes from each chart in proportion to its weight."""
    joined = Atlas(*(np.concatenate(parts) for parts in zip(*charts, strict=True)))
    return joined._replace(log_weight=np.log(weights / weights.sum()))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _from_curvature(target: Target, thetas: Floats) -> tuple[Floats, Floats, Floats]:
    layout, prior, centre = target.layout, target.prior, thetas.mean(axis=0)
    size, n_coefficients = centre.size, prior.loc.size
    system = np.zeros((size, size + 1))
    points = thetas[np.linspace(len(thetas) - 1, 0, min(_N_CURVATURES, len(thetas))).astype(int)]
    scores, informations = zip(*(score_and_information(target, p) for p in points), strict=True)
    system[:, :-1] = np.mean(informations, axis=0)
    system[:, -1] = np.mean(scores, axis=0) + system[:, :-1] @ points.mean(axis=0)

    # The priors of the noise are not Gaussian; they enter by their usual curvature.
    floor, loc = np.empty(size), centre.copy()
    floor[:n_coefficients], loc[:n_coefficients] = prior_sd(layout, prior, centre) ** -2, prior.loc
    floor[n_coefficients:] = np.maximum(prior.settings[:, 0], 0.2)
    system[np.diag_indices(size)] += floor
    system[:, -1] += floor * loc
    return system, floor, 0.5 * (np.log(floor) - floor * loc**2)


def _match_moments(system: Floats, thetas: Floats, active: Bools) -> None:
    """Stretch and shift the Gaussian toward the draws, each given its own model."""
    step = 1 + len(thetas) // _MOST_DRAWS
    thetas, active = thetas[::step], active[::step]
    counts = active.sum(axis=0)
    # With rarer positions first, the stretch keeps their zeros at zero.
    seen = np.argsort(counts, kind="stable")[np.sum(counts < 20) :]
    pseudo_draws = _CURVATURE_WORTH * active.sum(axis=1).mean()
    try:
        errors, expected = _residuals(system, thetas, active)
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
            errors, _ = _residuals(system, thetas, active)
        system[:, -1] += system[:, :-1] @ errors.mean(axis=0)
    except np.linalg.LinAlgError:
        pass  # collinear columns under a flat prior; the curvature alone will do


def _residuals(system: Floats, thetas: Floats, active: Bools) -> tuple[Floats, Floats]:
    """Return each draw less the mean of its model, and the sum of the models' covariances."""
    errors, expected = thetas.copy(), np.zeros((len(system), len(system)))
    members: dict[bytes, list[int]] = {}
    for n, model in enumerate(active):
        members.setdefault(model.tobytes(), []).append(n)
    for draws in members.values():
        index = np.flatnonzero(active[draws[0]])
        block = index[:, None], index
        covariance = np.linalg.inv(system[block])
        expected[block] += len(draws) * covariance
        errors[np.array(draws)[:, None], index] -= covariance @ system[index, -1]
    return errors, expected
