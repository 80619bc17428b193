"""The order in which ``order=`` numbers a set of regimes."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.outliers import find_wild
from pymc_nhpg.families import Emission
from pymc_nhpg.model.relabellings import Relabellings
from pymc_nhpg.numerics.jit import Floats, Ints

# Means this many standard deviations of y apart decide the order. An effect size, unlike a test
# statistic, is the same in samples of any length.
_APART = 0.5
_CLEAR = 3.0  # standard errors
_N_REPLICATES, _UNSTEADY = 200, 0.15


class Regimes(NamedTuple):
    """What the states are ordered by."""

    probabilities: Floats  # (K, T)
    parameters: Floats  # (K, P) the family's
    first: Floats  # (T,) the first response on its link scale, less any offset; NaN if left out
    labelled: Ints  # the rows whose states are known


def in_order(regimes: Regimes, emission: Emission, allowed: Relabellings, order: str) -> Floats:
    """Return the regimes' probabilities, with the states in the given order."""
    probabilities, parameters, first, labelled = regimes
    wild = find_wild(first)
    wild[labelled] = False
    y, weight = np.nan_to_num(first), probabilities * ~np.isnan(first) * ~wild
    count = weight.sum(axis=1) + 1e-9
    mean = (weight * y).sum(axis=1) / count
    spread = (weight * (y - mean[:, None]) ** 2).sum(axis=1) / count + 1e-300
    own = parameters[:, emission.columns_of(0)]
    log_variance = emission.members[0].log_variance(own, spread)
    if emission.members[0].measurement == "angle":
        mean = np.arctan2(weight @ np.sin(y), weight @ np.cos(y))
        if order == "auto":  # directions have no order, and concentrations do
            order, mean = "mean", own[:, 0]
    if order != "auto":
        rank = np.argsort(mean if order == "mean" else log_variance, kind="stable")
        return probabilities[_nearest_allowed(allowed, rank)]

    spread += np.exp(log_variance) / count
    estimates, errors = np.array([mean, log_variance]), np.sqrt([spread / count, 2 / count])
    rank = _automatic_rank(estimates, errors, spread)
    if min(map(_separation, estimates, errors)) > _CLEAR:
        replicates = np.random.default_rng(0).normal(
            estimates, errors, (_N_REPLICATES, *errors.shape)
        )
        others = [(_automatic_rank(other, errors, spread) != rank).any() for other in replicates]
        if np.mean(others) > _UNSTEADY:
            warn(
                "The states' means and variances would number them differently, and order='auto' "
                "may choose either in another sample. Pass order='mean' or order='variance'.",
                UserWarning,
            )
    return probabilities[_nearest_allowed(allowed, rank)]


def _nearest_allowed(allowed: Relabellings, rank: Ints) -> Ints:
    """Put the states in this order, as far as the known states and forbidden moves let them."""
    return allowed.best(np.outer(np.arange(rank.size, dtype=float), np.argsort(rank)))


def _automatic_rank(estimates: Floats, errors: Floats, spread: Floats) -> Ints:
    """Sort by mean; sort states whose means are close by variance, if that is the clearer."""
    mean, log_variance = estimates
    rank = np.argsort(mean, kind="stable")
    apart = np.diff(mean[rank]) > _APART * np.sqrt((spread[rank][1:] + spread[rank][:-1]) / 2)
    blocks = np.split(rank, np.flatnonzero(apart) + 1)
    for close in blocks:
        by_mean, by_variance = map(_separation, estimates[:, close], errors[:, close])
        if by_variance > by_mean:
            close[:] = close[np.argsort(log_variance[close], kind="stable")]
    return np.concatenate(blocks)


def _separation(estimate: Floats, error: Floats) -> float:
    """Return the smallest gap between neighbouring states, in standard errors."""
    rank = np.argsort(estimate)
    gaps = np.diff(estimate[rank]) / np.hypot(error[rank][1:], error[rank][:-1])
    return float(gaps.min(initial=np.inf))
