"""The user's row labels as xarray coordinates, and back."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.design import Design


def coordinate(labels: pd.Index, dim: str = "time") -> xr.Variable:
    """Return labels as a variable that can be concatenated and written to netCDF.

    A file cannot hold periods, time zones or arbitrary objects, so those are written as text.
    """
    if isinstance(labels.dtype, np.dtype) and labels.dtype != object:
        return xr.Variable(dim, labels.to_numpy())
    plain = pd.Index(labels.tolist(), tupleize_cols=False)
    if plain.dtype.kind in "biuf":
        return xr.Variable(dim, plain.to_numpy())
    return xr.Variable(dim, plain.to_numpy(dtype=object), encoding={"dtype": "U"})


def group_text(group: Any) -> Any:
    """Return a label made of several keys as text, since xarray neither compares nor stores it."""
    return str(group) if isinstance(group, tuple) else group


def row_coords(
    index: pd.Index, groups: pd.Index | None = None, numbers: Any = None, dim: str = "time"
) -> xr.Coordinates:
    """Return the coordinates of rows: their labels, or with groups, numbers, groups and dates."""
    if groups is not None:
        groups = pd.Index([*map(group_text, groups)]) if groups.dtype == object else groups
        return xr.Coordinates(
            {dim: np.asarray(numbers), "group": coordinate(groups), "date": coordinate(index)}
        )
    variable = coordinate(index, dim)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        index = pd.Index(variable.values, tupleize_cols=False)
    coords = xr.Coordinates.from_xindex(
        xr.indexes.PandasIndex(index.rename(dim), dim, coord_dtype=variable.dtype)
    )
    coords.variables[dim].encoding = variable.encoding
    return coords


def sample_coords(design: Design) -> xr.Coordinates:
    """Return the time coordinates of the modelled rows."""
    table = design.table
    if table.groups is None:
        return row_coords(design.index)
    return row_coords(table.index[design.rows], table.groups[design.rows], design.time)


def row_labels(data: xr.Dataset | xr.DataArray) -> pd.Index:
    """Return the labels that `row_coords` was given; with groups, (group, date)."""
    if "group" not in data.coords:
        return data.get_index("time")
    levels = [pd.Index(data[name].to_series().infer_objects()) for name in ("group", "date")]
    return pd.MultiIndex.from_arrays(levels, names=["group", "time"])
