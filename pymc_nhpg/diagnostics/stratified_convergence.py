"""The stratified test of convergence and mixing of Paul, MacEachern and Berliner (2012)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from pymc_nhpg.diagnostics.read_chains import VarNames, in_batches, read_chains

_MIN_BATCH_SIZE = 10


def stratified_test(
    draws: Any,
    var_names: VarNames = None,
    *,
    batches: int = 30,
    quantiles: Sequence[float] = (0.1, 0.9),
    level: float = 0.95,
) -> pd.DataFrame:
    """Test whether every stretch of the chains visits the tails and the centre alike.

    The draws are cut into batches, and each parameter's range into strata. One estimate of its
    mean is the plain average. Another reweights each batch, so that its strata have their overall
    frequencies. If the chains have converged and mix well, the two have the same variance. The
    test passes where the second variance lies within the sampling range of the first.

    Parameters
    ----------
    draws, var_names
        As for `ess`.
    batches : int
        The number of batches over all chains, rounded up to a multiple of their number. Each
        should hold a hundred effective draws or more.
    quantiles : sequence of float
        Where the strata meet.
    level : float
        The probability of the sampling range.

    Returns
    -------
    DataFrame
        A row for each parameter, with ``plain_variance``, its range from ``lower`` to ``upper``,
        ``stratified_variance`` and ``passed``. The stratified variance is infinite if a batch
        misses a stratum or a chain is stuck. The row is missing values where `ess` is NaN.
    """
    if not isinstance(batches, int | np.integer) or batches < 2:
        raise ValueError(f"batches must be a whole number of at least 2, not {batches!r}.")
    if np.ndim(quantiles) != 1 or not len(quantiles) or not all(0 < q < 1 for q in quantiles):
        raise ValueError(f"quantiles must list numbers between 0 and 1, not {quantiles!r}.")
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    chains = read_chains(draws, var_names)
    n_chains, n_draws, n_parameters = chains.values.shape
    per_chain = -(-batches // n_chains)
    size = n_draws // per_chain
    if size < _MIN_BATCH_SIZE:
        raise ValueError(
            f"batches={batches} leaves {size} draws in each, and the test needs "
            f"{_MIN_BATCH_SIZE} at the very least. Draw more, or lower batches."
        )
    batched = in_batches(chains.values[:, -size * per_chain :], size)

    plain = batched.mean(axis=1).var(axis=0, ddof=1) / len(batched)
    stratified = np.full(n_parameters, np.inf)
    for index in np.flatnonzero(chains.moving):
        stratified[index] = _stratified_variance(batched[..., index], quantiles)
    # A parametric bootstrap of normal batch means would simulate exactly this distribution.
    freedom = len(batched) - 1
    lower, upper = np.outer(
        special.chdtri(freedom, [(1 + level) / 2, (1 - level) / 2]), plain / freedom
    )
    table = pd.DataFrame(
        {
            "plain_variance": plain,
            "lower": lower,
            "upper": upper,
            "stratified_variance": stratified,
            "passed": pd.array((lower <= stratified) & (stratified <= upper), dtype="boolean"),
        },
        index=chains.labels,
    )
    table.loc[chains.idle] = np.nan
    return table


def _stratified_variance(batched: NDArray[np.float64], quantiles: Sequence[float]) -> float:
    """Return the delta-method variance of the reweighted mean of a (batch, draw) array."""
    batched = batched - batched.mean()
    strata = np.searchsorted(np.quantile(batched, np.sort(quantiles)), batched)
    # Ties, such as the zeros of an excluded predictor, can leave a stratum without any draw.
    member = strata[..., None] == np.unique(strata)
    share = member.mean(axis=1)
    if not share.all():
        return np.inf
    part = (member * batched[..., None]).mean(axis=1)
    weight, stratum_mean = share.mean(axis=0) / share, part / share

    # The estimate is mean(sum(weight * part)) over batches, which count as independent.
    by_share = stratum_mean.mean(axis=0) - weight * stratum_mean
    gradient = np.hstack([by_share, weight]) / len(batched)
    covariance = np.cov(np.hstack([share, part]), rowvar=False)
    return float(np.einsum("ki,ij,kj->", gradient, covariance, gradient))
