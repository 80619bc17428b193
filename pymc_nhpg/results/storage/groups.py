"""The groups of a trace in a form that netCDF can hold, whatever else the model put in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.model.trace_time import readable_dates

_DTYPE = "pymc_nhpg_dtype"  # the unit of dates and durations, which a file forgets
# A ZarrTrace calls 0 the fill value of integers, and a reader would make NaN of every 0.
_MASKS = ("_FillValue", "missing_value")


def storable(group: xr.Dataset) -> xr.Dataset:
    """Return a group to write: compressed, checksummed, and with odd objects as text."""
    stacked = [dim for dim in group.dims if isinstance(group.indexes.get(dim), pd.MultiIndex)]
    plain = group.reset_index(stacked) if stacked else group
    variables = {name: _storable(variable) for name, variable in plain.variables.items()}
    coords = {name: variables.pop(name) for name in plain.coords}
    return xr.Dataset(variables, coords, storable_attributes(group.attrs))


def restored(group: xr.Dataset) -> xr.Dataset:
    """Return a group that was read, with its dates in their own units and no tie to the file."""
    variables = {}
    for name, variable in group.variables.items():
        values, attrs = variable.to_numpy(), dict(variable.attrs)
        if dtype := attrs.pop(_DTYPE, None):
            values = values.astype(dtype)
        variables[name] = xr.Variable(variable.dims, values, attrs)
    coords = {name: variables.pop(name) for name in group.coords}
    return xr.Dataset(variables, coords, group.attrs)


def storable_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes as numbers, arrays of numbers, or text."""
    return {str(name): _attribute(value) for name, value in attrs.items() if name not in _MASKS}


def _attribute(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    numeric = all(isinstance(item, int | float | np.number) for item in items)
    if numeric or isinstance(value, np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.ndim < 2 and array.size:
            return value
    return value if items and all(type(item) is str for item in items) else str(value)


def _storable(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.to_numpy(), storable_attributes(variable.attrs)
    kind, encoding = values.dtype.kind, {}
    if kind in "mM":
        attrs[_DTYPE] = values.dtype.name
        if kind == "m":
            values = values.view(np.int64)
        elif not readable_dates(values):
            values = values.astype(str)
    elif kind in "biuf":
        encoding = {"zlib": True, "complevel": 1, "fletcher32": True} if values.size > 1 else {}
    else:
        values = np.array([str(item) for item in values.flat], str).reshape(values.shape)
    return xr.Variable(variable.dims, values, attrs, encoding)
