"""What came to pass, matched by label to the rows of a forecast."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.data.messages import count, listing, place, show, warn
from pymc_nhpg.data.tables.categorical_responses import level_positions
from pymc_nhpg.data.tables.containers import as_series, carries_index, sequence_lengths
from pymc_nhpg.data.tables.groups import label_rows
from pymc_nhpg.data.tables.numeric_columns import read_series
from pymc_nhpg.data.tables.response_columns import response_number, response_of
from pymc_nhpg.data.time.timeline import as_time, is_default
from pymc_nhpg.families.family import FAMILIES
from pymc_nhpg.numerics.angles import wrapped
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.forecast.category_forecasts import with_own_categories
from pymc_nhpg.results.row_coordinates import group_text, row_labels

_AXES = ("time", "chain", "draw", "mixture_draw", "state", "response")


def check_forecast(forecast: Any, argument: str = "forecast") -> None:
    """Refuse anything but a Dataset whose ``y`` has draws for each time."""
    if not isinstance(forecast, xr.Dataset) or "y" not in forecast:
        raise TypeError(
            f"{argument} must be the Dataset that forecast(), rolling_forecast() or backtest() "
            f"returns, with its variable y; this is a {type(forecast).__name__} without one."
        )
    if (
        set(forecast["y"].dims) - {"response"} != {"chain", "draw", "time"}
        or not forecast["y"].size
    ):
        raise ValueError(
            f"y of {argument} must have values along chain, draw and time, and has the sizes "
            f"{dict(forecast['y'].sizes)}. Select with lists, as in sel(time=[label])."
        )


def responses_of(forecast: xr.Dataset) -> list[str]:
    """Return the names of a forecast's several responses, or none."""
    return forecast["response"].to_numpy().tolist() if "response" in forecast["y"].dims else []


def one_response(forecast: Any, y: Any, response: Any) -> tuple[xr.Dataset, Any]:
    """Return the forecast of one response, and its outcomes; ``y`` may hold the others too."""
    check_forecast(forecast)
    if not (names := responses_of(forecast)):
        if "response" not in forecast.coords:
            if response is not None:
                raise ValueError(f"response={response!r} was given, but the forecast has only one.")
            return forecast, y
        forecast = forecast.expand_dims("response")
        names = responses_of(forecast)
    if response is None and len(names) > 1:
        raise ValueError(f"The forecast has the responses {listing(names)}. Name one in response=.")
    r = 0 if response is None else response_number(response, names)
    alone = forecast.drop_dims("response_bis", errors="ignore").isel(response=r)
    alone = with_own_categories(alone, names[r])
    return alone, None if y is None else response_of(y, names, names[r])


def pooled(forecast: xr.Dataset, name: str) -> NDArray[np.float64]:
    """Return a variable of a forecast with time first, then all draws, then any state."""
    values = forecast[name].transpose(*_AXES, ..., missing_dims="ignore").to_numpy()
    return values.reshape(len(values), -1, *values.shape[3:])


def measurement(forecast: xr.Dataset) -> str:
    """Return that of the family of a forecast of one response."""
    name = forecast["family"].to_numpy().flat[0] if "family" in forecast.coords else None
    return FAMILIES[name].measurement if name in FAMILIES else "number"


def read_outcomes(forecast: xr.Dataset, y: Any) -> pd.Series:
    """Return one response's values as its forecast has them: levels as codes, angles wrapped."""
    if measurement(forecast) != "category":
        series = read_series("y", y)
        return wrapped(series) if measurement(forecast) == "angle" else series
    series, levels = as_series("y", y), forecast["category"].to_numpy().tolist()
    at = level_positions("y", series, levels, lambda row: place(row, series.index))
    return pd.Series(np.r_[forecast["category_code"], np.nan][at], series.index)


def match_outcomes(forecast: xr.Dataset, y: Any, groups: Any = None) -> pd.Series:
    """Return the value of `y` for each row of a forecast. `y` may hold other rows too."""
    values, wanted, offered = _labelled(
        forecast, [y] if isinstance(y, numbers.Real | str) else y, groups
    )
    rows = np.arange(len(values)) if offered is wanted else _find(wanted, offered)
    outcomes = _sums(forecast, values, offered, rows) if is_cumulative(forecast) else values[rows]
    return pd.Series(outcomes, row_labels(forecast))


def is_cumulative(forecast: xr.Dataset) -> bool:
    """Tell whether each row is the sum of those since its origin."""
    return bool(forecast.attrs.get("cumulative"))


def _sums(forecast: xr.Dataset, values: Floats, offered: pd.Index, rows: NDArray) -> Floats:
    """Add to each of these rows those of its group that lie between its origin and it."""
    groups = pd.factorize(offered.get_level_values(0))[0] * (offered.nlevels > 1)
    order, horizons = np.argsort(groups, kind="stable"), forecast["horizon"].to_numpy()
    at = np.argsort(order)[rows]
    n_before = at - np.searchsorted(groups[order], groups[rows])
    origins, times = forecast["origin"].to_series().infer_objects(), offered.get_level_values(-1)
    checked = np.flatnonzero((n_before >= horizons) & origins.notna().to_numpy())
    found = label_positions(pd.Index(origins.iloc[checked]), distinct := times.unique())
    for row in checked[found != distinct.get_indexer(times[order[(at - horizons)[checked]]])][:1]:
        raise ValueError(
            f"The forecast of {show(offered[rows[row]])} is a sum since {show(origins.iloc[row])}, "
            "and y lacks some row between them. Pass every row, in order, and not summed."
        )
    if n_short := int(np.sum(n_before < horizons - 1)):
        warn(
            f"y begins too late for the sums of {count(n_short, 'row')} of the forecast, which are "
            "left out. Pass y from the first origin on."
        )
    totals = np.where(n_before < horizons - 1, np.nan, 0.0)
    for back in range(horizons.max() - 1, -1, -1):
        totals += np.where(back < horizons, values[order[np.maximum(at - back, 0)]], 0.0)
    return totals


def _labelled(forecast: xr.Dataset, y: Any, groups: Any) -> tuple[Floats, pd.Index, pd.Index]:
    """Return the values of `y`, and the forecast's labels and theirs in a like form."""
    series, wanted = read_outcomes(forecast, y), row_labels(forecast)
    labelled, listed = carries_index(y), sequence_lengths(y)
    same_length, grouped = len(series) == len(wanted), isinstance(wanted, pd.MultiIndex)
    if groups is not None and not grouped:
        raise ValueError("groups was given, but the forecast has no groups.")
    # A backtest of a list of sequences numbers their rows, as they are numbered here.
    stacked = "window" in forecast.coords and listed
    if not (labelled or same_length or stacked):
        raise ValueError(
            f"y has {count(len(series), 'value')} and the forecast has {len(wanted):,} rows. "
            "Without labels they are matched by position, so the lengths must agree."
        )
    numbered_alike = is_default(series.index) and forecast.attrs.get("unlabelled")
    if same_length and (numbered_alike or not labelled):
        if groups is not None:
            # Position counts within each group.
            ours = _counted(wanted.get_level_values(0))
            theirs = _counted(_groups_of_rows(groups, ours.levels[0], series.index, listed))
            if ((positions := theirs.get_indexer(ours)) < 0).any():
                raise ValueError(
                    f"groups gives y fewer rows of group {show(ours[positions.argmin()][0])} than "
                    "the forecast has. Label each value of y with its group in the forecast."
                )
            series = series.iloc[positions]
        return series.to_numpy(), wanted, wanted
    if numbered_alike and len(series) <= forecast.attrs["unlabelled"]:
        raise ValueError(
            f"y numbers its {count(len(series), 'row')} from 0, and the forecast's {len(wanted):,} "
            "continue the sample's. Pass just their outcomes, or give y the forecast's labels."
        )

    if isinstance(wanted, pd.MultiIndex):
        return series.to_numpy(), *_in_groups(wanted, series.index, groups, listed)
    return series.to_numpy(), wanted, series.index


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Tell whether two forecasts have the same rows, also if one was reopened from a file."""
    return first.equals(second) or _as_text(first).equals(_as_text(second))


def _in_groups(
    wanted: pd.MultiIndex, offered: pd.Index, groups: Any, listed: list[int] | None
) -> tuple[pd.Index, pd.Index]:
    dates = wanted.get_level_values(1)
    if offered.nlevels > 2:
        # Several keys make the group, and the time may be any level.
        options = [
            _pairs(offered.droplevel(level), offered.get_level_values(level))
            for level in range(offered.nlevels)
        ]
        return wanted, max(options, key=lambda o: o.isin(wanted.levels[0], level=0).sum())
    if isinstance(offered, pd.MultiIndex) and offered.nlevels == 2:
        group_first = offered.isin(wanted.get_level_values(0), level=0).sum()
        group_last = offered.isin(wanted.get_level_values(0), level=1).sum()
        if group_last > group_first:
            offered = offered.swaplevel()
        return wanted, offered
    if groups is not None or (listed and offered.has_duplicates and not offered.equals(dates)):
        groups = range(len(listed or ())) if groups is None else groups
        labels = _groups_of_rows(groups, wanted.levels[0], offered, listed)
        return wanted, _pairs(labels, offered)
    if offered.equals(dates):
        return wanted, wanted
    if offered.has_duplicates or dates.has_duplicates:
        raise ValueError(
            "The forecast has groups, and the labels of y do not tell which row is which. "
            "Give y an index of (group, time), or pass groups= where it is an argument."
        )
    return dates, offered


def _groups_of_rows(groups: Any, known: pd.Index, index: pd.Index, listed: list[int] | None) -> Any:
    if np.isscalar(groups) or (isinstance(groups, tuple) and str(groups) in known):
        return [groups] * len(index)
    return label_rows(groups, index, listed)


def _counted(groups: Any) -> pd.MultiIndex:
    labels = pd.Series([*map(group_text, groups)])
    return _pairs(labels, pd.Index(labels.groupby(labels).cumcount()))


def _pairs(groups: Any, times: pd.Index) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([[*map(group_text, groups)], times])


def _find(wanted: pd.Index, offered: pd.Index) -> NDArray[np.intp]:
    if offered.has_duplicates:
        repeated = offered[offered.duplicated()].unique()
        raise ValueError(f"The index of y repeats {listing(repeated)}. Keep one row for each time.")
    positions = label_positions(wanted, offered)
    if (positions < 0).any():
        absent = listing(wanted[positions < 0], most=3)
        span = f"from {show(offered[0])} to {show(offered[-1])}" if len(offered) else "nowhere"
        raise ValueError(
            f"y does not match the forecast: it has no row for the time {absent}. Its index "
            f"runs {span}. Give y the forecast's labels, with NaN for an unknown "
            "outcome, or pass a plain array to match by position."
        )
    return positions


def label_positions(wanted: pd.Index, offered: pd.Index) -> NDArray[np.intp]:
    """Return where each wanted label is offered, in any form that a time may take; or -1."""
    if wanted.nlevels != offered.nlevels:
        return np.full(len(wanted), -1)
    positions = offered.get_indexer(wanted)
    if (positions >= 0).all():
        return positions
    # A file holds periods and zoned dates as text, and dates given as text continue as dates.
    for convert in (_as_text, _as_times):
        ours, theirs = convert(wanted), convert(offered)
        if ours is not None and theirs is not None and theirs.is_unique:
            found = theirs.get_indexer(ours)
            if (found >= 0).all():
                return found
    return positions


def _as_times(labels: pd.Index) -> pd.Index | None:
    time = as_time(labels.get_level_values(-1))
    return time if time is None or labels.nlevels == 1 else _pairs(labels.droplevel(-1), time)


def _as_text(labels: pd.Index) -> pd.Index:
    rows = labels if isinstance(labels, pd.MultiIndex) else zip(labels)
    return pd.Index(["\n".join(map(str, row)) for row in rows])
