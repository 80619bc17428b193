"""The scores of outcomes that are no numbers on a line: categories and angles."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.numerics.angles import mean_direction, wrapped
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.forecast.category_forecasts import category_probabilities
from pymc_nhpg.results.forecast.forecast_outcomes import measurement, pooled
from pymc_nhpg.results.forecast.predictive_mixture import log_density

_PARTNERS = 100  # of each draw


def mean_distance(draws: Floats, distance: Callable[[Floats], Floats]) -> Floats:
    """Return that between two of each row's draws, (row, draw, ...), given a difference's length.

    All pairs would take minutes. Each draw meets as many others, evenly spaced, which keeps the
    mean unbiased, and leaves little but the draws' own error.
    """
    size = draws.shape[1]
    shifts = np.unique(np.linspace(0, size, _PARTNERS + 2)[1:-1].round().astype(int) % size)
    shifts = shifts[shifts > 0]
    apart = sum(distance(draws - np.roll(draws, shift, axis=1)).mean(axis=1) for shift in shifts)
    return apart / max(shifts.size, 1) * (size - 1) / size


def as_points(forecast: xr.Dataset, values: Floats) -> Floats:
    """Add a last axis along which plain distances suit one response: a unit circle, or corners."""
    if measurement(forecast) == "angle":
        return np.stack([np.cos(values), np.sin(values)], axis=-1)
    if measurement(forecast) == "category":  # two levels lie 1 apart, as a Bernoulli's 0 and 1 do
        return (values[..., None] == forecast["category_code"].to_numpy()) / np.sqrt(2)
    return values[..., None]


def score_categories(forecast: xr.Dataset, y: Floats, levels: Sequence[float]) -> pd.DataFrame:
    """Return each row's scores. Categories have no intervals, and so ignore ``levels``."""
    chances = category_probabilities(forecast).to_numpy()
    came = y[:, None] == forecast["category_code"].to_numpy()
    table = {
        "brier_score": ((chances - came) ** 2).sum(axis=1),
        "log_score": -log_density(forecast, y),
        "error_rate": ~came[np.arange(y.size), chances.argmax(axis=1)],
    }
    return pd.DataFrame(table, dtype=float)


def score_angles(forecast: xr.Dataset, y: Floats, levels: Sequence[float]) -> pd.DataFrame:
    """Return those of numbers, with distances along the circle (Grimit et al. 2006)."""
    draws = pooled(forecast, "y")
    centre, errors = mean_direction(draws, axis=1), np.abs(wrapped(draws - y[:, None]))
    around, miss = wrapped(draws - centre), wrapped(y - centre[:, 0])
    table = {
        "crps": errors.mean(axis=1) - mean_distance(draws, lambda d: np.abs(wrapped(d))) / 2,
        "log_score": -log_density(forecast, y),
        "mae": np.abs(wrapped(miss - np.median(around, axis=1))),
        "mse": miss**2,
        "mafe": errors.mean(axis=1),
        "msfe": (errors**2).mean(axis=1),
    }
    for level in levels:
        low, high = np.quantile(around, [(1 - level) / 2, (1 + level) / 2], axis=1)
        table[f"coverage_{100 * level:g}"] = (low <= miss) & (miss <= high)
    return pd.DataFrame(table, dtype=float)
