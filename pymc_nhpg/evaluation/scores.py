"""Scores of forecasts, and the comparison of two."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import about, listing
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.data.tables.containers import as_responses, sequence_lengths
from pymc_nhpg.evaluation.scores_by_measurement import (
    as_points,
    mean_distance,
    score_angles,
    score_categories,
)
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.forecast.forecast_outcomes import (
    check_forecast,
    match_outcomes,
    measurement,
    one_response,
    pooled,
    responses_of,
    same_labels,
)
from pymc_nhpg.results.forecast.predictive_mixture import (
    check_levels,
    check_outcomes,
    is_discrete,
    joint_log_density,
    log_density,
    quantiles,
)

# The most draws, over all rows, that are scored at once.
_BLOCK = 500_000
_LEVELS = (0.5, 0.9)


def score(
    forecast: xr.Dataset,
    y: Any,
    *,
    pointwise: bool = False,
    levels: Sequence[float] = _LEVELS,
    groups: Any = None,
    response: Any = None,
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
        The probabilities of the central intervals whose coverage is reported, for one response.
    groups : labels, optional
        The group of each row of `y`, where its index does not tell them apart.
    response : label, optional
        One of several responses, to score by itself.

    Returns
    -------
    Series, or DataFrame if pointwise
        ``crps``; ``log_score``, minus the log of the predictive density; ``mae`` of the median;
        ``mse`` of the mean; ``mafe`` and ``msfe``, the errors of single draws. Lower is better for
        all six. Then ``coverage_50`` and so on, the share of outcomes inside each interval.
        For counts the density is a probability, and an interval runs between two whole numbers
        and includes both, so it covers more than its level. Several responses together get the
        ``energy_score``, which adds up their units, and the joint ``log_score``. Each row is
        judged on the values that it has. The errors of angles are distances along the circle.
        Categories get the ``brier_score``, summed over the levels; the ``log_score``; and the
        ``error_rate`` of the likeliest level.
    """
    check_forecast(forecast)
    chosen, levels, names = levels is not _LEVELS, check_levels(levels), responses_of(forecast)
    if joint := response is None and len(names) > 1:
        if chosen and levels:
            raise ValueError(
                f"levels is for one response, and the forecast has {listing(names)}. "
                "Name one in response=, or leave levels out."
            )
        if not sequence_lengths(y, tables=True) and as_responses(y).ndim == 1:
            raise ValueError(
                f"y is one series, and the forecast has the responses {listing(names)}. Pass a "
                "table of them all, or name one in response=."
            )
        each = [_outcomes(*one_response(forecast, y, name), groups) for name in names]
        outcomes = pd.DataFrame(np.column_stack(each), each[0].index)
    else:
        forecast, y = one_response(forecast, y, response)
        if chosen and levels and measurement(forecast) == "category":
            raise ValueError("levels is for intervals, and categories have none. Leave it out.")
        outcomes = _outcomes(forecast, y, groups)
    values = outcomes.to_numpy()
    unknown = np.isnan(values).reshape(len(values), -1).all(axis=1)
    if unknown.all() and not pointwise:
        raise ValueError("y is missing at every row of the forecast, so there is nothing to score.")
    width = max(1, _BLOCK * len(values) // forecast["y"].size)
    blocks = [slice(begin, begin + width) for begin in range(0, len(values), width)]
    rules = {"number": _score_rows, "angle": score_angles, "category": score_categories}
    rule = (
        _score_jointly if joint else functools.partial(rules[measurement(forecast)], levels=levels)
    )
    table = pd.concat(rule(forecast.isel(time=b), values[b]) for b in blocks)
    table = table.set_axis(outcomes.index)
    table.loc[unknown] = np.nan
    return table if pointwise else table[~unknown].mean(skipna=False).rename("score")


def _outcomes(forecast: xr.Dataset, y: Any, groups: Any) -> Any:
    outcomes = match_outcomes(forecast, y, groups)
    with about(forecast["response"].item() if "response" in forecast.coords else None):
        check_outcomes(forecast, outcomes.to_numpy())
    return outcomes


def _score_jointly(forecast: xr.Dataset, y: Floats) -> pd.DataFrame:
    parts = []
    for name, own in zip(responses_of(forecast), y.T[..., None], strict=True):
        alone, _ = one_response(forecast, None, name)
        apart = as_points(alone, pooled(alone, "y")) - as_points(alone, own)
        parts.append(np.where(np.isnan(own[..., None]), 0.0, apart))
    errors = np.concatenate(parts, axis=-1)
    energy = _length(errors).mean(axis=1) - mean_distance(errors, _length) / 2
    return pd.DataFrame({"energy_score": energy, "log_score": -joint_log_density(forecast, y)})


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("tdr,tdr->td", vectors, vectors))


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
    first: xr.Dataset,
    second: xr.Dataset,
    y: Any,
    *,
    max_lag: int | None = None,
    groups: Any = None,
    response: Any = None,
) -> pd.DataFrame:
    """Compare two forecasts of the same rows, score by score.

    Parameters
    ----------
    first, second : Dataset
    y, groups, response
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
    if response is not None:
        # One of the two may come from a model of that response alone.
        y = one_response(max(first, second, key=_n_named), y, response)[1]
        first, second = (
            one_response(f, None, response)[0] if "response" in f.coords else f
            for f in (first, second)
        )
    if set(responses_of(first)) != set(responses_of(second)):
        raise ValueError(
            "The two forecasts must have the same responses. Select the common ones with "
            "sel(response=...), or name one in response=."
        )
    ours, theirs = (
        score(forecast, y, pointwise=True, levels=(), groups=groups) for forecast in (first, second)
    )
    if not same_labels(ours.index, theirs.index):
        raise ValueError(
            f"The two forecasts must cover the same rows, and they have {len(ours):,} and "
            f"{len(theirs):,} with different labels. Select the common times with sel(time=...)."
        )
    known = ours.iloc[:, 0].notna().to_numpy()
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
            "std_error": differences.apply(lambda d: newey_west(d.to_numpy(), max_lag, horizon)),
        }
    )


def _n_named(forecast: xr.Dataset) -> int:
    return forecast["response"].size if "response" in forecast.coords else 0


def newey_west(values: Floats, max_lag: int | None, horizon: int) -> float:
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
