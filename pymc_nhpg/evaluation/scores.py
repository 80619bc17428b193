"""Scores of forecasts, and the comparison of two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.limits import check_count
from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.results.mixture import (
    check_levels,
    check_outcomes,
    is_discrete,
    log_density,
    quantiles,
)
from pymc_nhpg.results.outcomes import check_forecast, match_outcomes, pooled, same_labels

# The most draws, over all rows, that are scored at once.
_BLOCK = 500_000


def score(
    forecast: xr.Dataset,
    y: Any,
    *,
    pointwise: bool = False,
    levels: Sequence[float] = (0.5, 0.9),
    groups: Any = None,
) -> Any:
    """Score a forecast against what happened.

    Parameters
    ----------
    forecast : Dataset
        From `Results.forecast`, `Results.rolling_forecast` or `backtest`.
    y : array-like
        The outcomes. A Series is matched by label and may hold other rows too; an array is
        matched by position. Rows where it is NaN are left out of the means.
    pointwise : bool
        Return each row's scores instead of their means.
    levels : sequence of float
        The probabilities of the central intervals whose coverage is reported.
    groups : labels, optional
        The group of each row of `y`, where its index does not tell them apart.

    Returns
    -------
    Series, or DataFrame if pointwise
        ``crps``; ``log_score``, minus the log of the predictive density; ``mae`` of the median;
        ``mse`` of the mean; ``mafe`` and ``msfe``, the errors of single draws. Lower is better for
        all six. Then ``coverage_50`` and so on, the share of outcomes inside each interval.
        For counts the density is a probability, and an interval runs between two whole numbers
        and includes both, so it covers more than its level.
    """
    check_forecast(forecast)
    levels = check_levels(levels)
    outcomes = match_outcomes(forecast, y, groups)
    if outcomes.isna().all() and not pointwise:
        raise ValueError("y is missing at every row of the forecast, so there is nothing to score.")
    values = outcomes.to_numpy()
    check_outcomes(forecast, values)
    width = max(1, _BLOCK // (forecast.sizes["chain"] * forecast.sizes["draw"]))
    blocks = [slice(begin, begin + width) for begin in range(0, len(values), width)]
    table = pd.concat(_score_rows(forecast.isel(time=b), values[b], levels) for b in blocks)
    table = table.set_axis(outcomes.index)
    table.loc[np.isnan(values)] = np.nan
    return table if pointwise else table[~np.isnan(values)].mean(skipna=False).rename("score")


def _score_rows(forecast: xr.Dataset, y: Floats, levels: Sequence[float]) -> pd.DataFrame:
    import scoringrules  # Takes seconds, for it compiles as it loads.

    draws = np.sort(pooled(forecast, "y"), axis=1)
    errors = draws - y[:, None]
    miss = quantiles(forecast, errors, [0.5])[0] if is_discrete(forecast) else np.median(errors, 1)
    table = {
        "crps": scoringrules.crps_ensemble(y, draws, estimator="qd", sorted_ensemble=True),
        "log_score": -log_density(forecast, y),
        "mae": np.abs(miss),
        "mse": errors.mean(axis=1) ** 2,
        "mafe": np.abs(errors).mean(axis=1),
        "msfe": (errors**2).mean(axis=1),
    }
    for level in levels:
        low, high = quantiles(forecast, draws, [(1 - level) / 2, (1 + level) / 2])
        table[f"coverage_{100 * level:g}"] = (low <= y) & (y <= high)
    return pd.DataFrame(table, dtype=float)


def compare_forecasts(
    first: xr.Dataset, second: xr.Dataset, y: Any, *, max_lag: int | None = None, groups: Any = None
) -> pd.DataFrame:
    """Compare two forecasts of the same rows, score by score.

    Parameters
    ----------
    first, second : Dataset
    y, groups
        As for `score`.
    max_lag : int, optional
        How many lags of autocorrelation the standard error allows for. By default it is chosen
        from the data, and grows with the forecasts' horizon.

    Returns
    -------
    DataFrame
        A row for each score. ``difference`` is ``first`` less ``second``, so a negative one
        favours the first. ``std_error`` is its Newey-West standard error.
    """
    check_forecast(first, "first")
    check_forecast(second, "second")
    if max_lag is not None:
        max_lag = check_count("max_lag", max_lag, least=0)
    ours, theirs = (
        score(forecast, y, pointwise=True, levels=(), groups=groups) for forecast in (first, second)
    )
    if not same_labels(ours.index, theirs.index):
        raise ValueError(
            f"The two forecasts must cover the same rows, and they have {len(ours):,} and "
            f"{len(theirs):,} with different labels. Select the common times with sel(time=...)."
        )
    known = ours["crps"].notna().to_numpy()
    if known.sum() < 2:
        raise ValueError("A standard error needs at least two rows whose outcome is known.")
    horizon = max(int(f["horizon"].max()) if "horizon" in f.coords else 1 for f in (first, second))
    ours, theirs = ours[known], theirs[known]
    differences = ours - theirs.to_numpy()
    return pd.DataFrame(
        {
            "first": ours.mean(skipna=False),
            "second": theirs.mean(skipna=False),
            "difference": differences.mean(skipna=False),
            "std_error": differences.apply(lambda d: _newey_west(d.to_numpy(), max_lag, horizon)),
        }
    )


def _newey_west(values: Floats, max_lag: int | None, horizon: int) -> float:
    """Return the standard error of the mean of an autocorrelated series."""
    n, centred = len(values), values - values.mean()
    total = centred @ centred
    if not total > 0:
        return float(total)
    if max_lag is None:
        # Andrews' bandwidth for the Bartlett kernel, from a fitted AR(1).
        rho = np.clip(centred[1:] @ centred[:-1] / total, -0.97, 0.97)
        fitted = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
        max_lag = int(min(max(fitted, 4 * (n / 100) ** (2 / 9), 2 * (horizon - 1)), n / 3))
    for lag in range(1, min(max_lag, n - 1) + 1):
        total += 2 * (1 - lag / (max_lag + 1)) * (centred[lag:] @ centred[:-lag])
    return float(np.sqrt(total / (n * (n - 1))))
