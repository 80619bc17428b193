"""Effective sample sizes and rates, and the potential scale reduction factor."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.diagnostics.read_chains import (
    Chains,
    VarNames,
    in_batches,
    posterior_of,
    read_chains,
)


def _through_arviz(name: str, method: str, chains: Chains, if_stuck: float) -> pd.Series:
    import arviz as az  # slow to import, and PyMC 6 does not need it before the first draw

    statistic = getattr(az, name)
    result = np.where(chains.stuck, if_stuck, np.nan)
    if chains.moving.any():
        moving = xr.Dataset({"x": (("chain", "draw", "cell"), chains.values[..., chains.moving])})
        # An indicator may be constant within each chain.
        with np.errstate(divide="ignore", invalid="ignore"):
            result[chains.moving] = statistic(moving, method=method)["x"].to_numpy()
    return pd.Series(result, index=chains.labels)


def ess(draws: Any, var_names: VarNames = None, *, method: str = "bulk") -> pd.Series:
    """Return the effective sample size of each parameter, by ArviZ.

    Parameters
    ----------
    draws : InferenceData, DataTree, Dataset, DataArray or array (chain, draw, ...)
    var_names : str or sequence of str, optional
        By default the continuous variables, which leaves out states and indicators.
    method : str
        One of ArviZ's. ``"mean"`` is the paper's definition.

    Returns
    -------
    Series
        0 where a chain is stuck at one value. NaN for an indicator that never changes, and for a
        coefficient that is zero in every draw.
    """
    return _through_arviz("ess", method, read_chains(draws, var_names), 0.0).rename("ess")


def psrf(draws: Any, var_names: VarNames = None, *, method: str = "rank") -> pd.Series:
    """Return the potential scale reduction factor (r-hat) of each parameter, by ArviZ.

    A single chain is cut in two, as the paper suggests.

    Parameters
    ----------
    draws, var_names
        As for `ess`.
    method : str
        One of ArviZ's. ``"identity"`` is the classical factor that the paper uses.

    Returns
    -------
    Series
        Infinite where a chain is stuck at one value, and NaN where `ess` is.
    """
    chains = read_chains(draws, var_names)
    n_chains, n_draws, _ = chains.values.shape
    if n_chains == 1:
        chains = replace(chains, values=in_batches(chains.values, n_draws // 2))
    result = _through_arviz("rhat", method, chains, np.inf).rename("psrf")
    # An indicator that differs only between chains has no variance within them; ArviZ may say NaN.
    return result.mask(chains.moving & (np.ptp(chains.values, axis=1) == 0).all(axis=0), np.inf)


def multivariate_ess(
    draws: Any, var_names: VarNames = None, *, batch_size: int | None = None
) -> float:
    """Return the multivariate effective sample size of Vats, Flegal and Jones (2019).

    For n draws of p parameters it is ``n (det Λ / det Σ) ** (1 / p)``, where Λ is their
    covariance and Σ the batch-means estimate of the covariance in the central limit theorem.
    It is a geometric mean over directions, so one slow parameter lowers it only a little.

    Parameters
    ----------
    draws, var_names
        As for `ess`. A parameter that is constant, or a linear function of others (a shared
        coefficient), does not count toward p.
    batch_size : int, optional
        By default the square root of a chain's length. It should be several times the longest
        autocorrelation time, or the result is too high. With fewer than about ten batches for
        each parameter, it is too high as well.

    Returns
    -------
    float
        0 if a chain is stuck at one value of some parameter.
    """
    chains = read_chains(draws, var_names)
    n_draws = chains.values.shape[1]
    size = math.isqrt(n_draws) if batch_size is None else batch_size
    if not isinstance(size, int | np.integer) or not 1 <= size <= n_draws:
        raise ValueError(f"batch_size must be a whole number from 1 to {n_draws}, not {size!r}.")
    if chains.stuck.any():
        return 0.0

    values = chains.values[..., chains.moving]
    values = (values - values.mean(axis=(0, 1))) / values.std(axis=(0, 1))
    pooled = values.reshape(-1, values.shape[2])
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(pooled, rowvar=False)))
    real = variances > 1e-12 * variances.max()
    # In these coordinates Λ is the identity.
    means = in_batches(values, size).mean(axis=1) @ (directions[:, real] / variances[real] ** 0.5)
    n_batches, dimension = means.shape
    if n_batches <= dimension:
        raise ValueError(
            f"{n_batches} batches cannot estimate the covariance of {dimension} parameters. "
            "Draw more, lower batch_size, or choose fewer var_names."
        )
    _, log_determinant = np.linalg.slogdet(size * np.atleast_2d(np.cov(means, rowvar=False)))
    return float(len(pooled) * np.exp(-log_determinant / dimension))


def effective_sample_rate(
    draws: Any,
    var_names: VarNames = None,
    *,
    seconds: float | None = None,
    multivariate: bool = False,
) -> float:
    """Return the effective draws a second.

    Parameters
    ----------
    draws, var_names
        As for `ess`.
    seconds : float, optional
        What the draws cost. By default the wall time that ``pm.sample`` recorded, with tuning.
    multivariate : bool
        Whether to divide the multivariate ESS, as the paper's formula does, and not the smallest
        bulk ESS of any parameter, as its text does.
    """
    if seconds is None:
        seconds = posterior_of(draws).attrs.get("sampling_time")
        if seconds is None:
            raise ValueError("These draws do not record their sampling time. Pass seconds=.")
    if not 0 < seconds < np.inf:
        raise ValueError(f"seconds must be positive and finite, not {seconds!r}.")
    size = multivariate_ess(draws, var_names) if multivariate else ess(draws, var_names).min()
    return float(size / seconds)
