"""The groups of a trace in a form that netCDF can hold, whatever else the model put in them."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.time.trace_time import readable_dates

KEPT = "pymc_nhpg_kept_"  # before a name of the user's that means something in a file
_DTYPE = "pymc_nhpg_dtype"  # that of dates, durations and complex numbers, which a file forgets
_LAYOUT = "pymc_nhpg_coordinates"  # their names, and the levels of those that are stacked
# Attributes by which readers change or mask values, and those that netCDF and HDF5 keep for
# themselves. A ZarrTrace, for one, calls 0 the fill value of integers.
_RESERVED = re.compile(
    "scale_factor|add_offset|missing_value|valid_(min|max|range)|units|calendar|bounds|dtype|"
    "coordinates|CLASS|NAME|(DIMENSION|REFERENCE)_(LIST|LABELS)|_.*|"
)


def storable(group: xr.Dataset) -> xr.Dataset:
    """Return a group to write: compressed, checksummed, and with odd objects as text."""
    indexes = {dim: group.indexes.get(dim) for dim in group.dims}
    stacked = {dim: own.names for dim, own in indexes.items() if isinstance(own, pd.MultiIndex)}
    plain, attrs = group.reset_index(list(stacked)), _storable_attributes(group.attrs)
    variables = {name: _storable(variable) for name, variable in plain.variables.items()}
    # netCDF lists coordinates with spaces between them.
    spaced = [name for name in plain.coords if len(str(name).split()) > 1 and name not in indexes]
    if stacked or spaced:
        attrs[_LAYOUT] = json.dumps([spaced, stacked])
    coords = {name: variables.pop(name) for name in plain.coords if name not in spaced}
    return xr.Dataset(variables, coords, attrs)


def restored(raw: xr.Dataset) -> xr.Dataset:
    """Undo ``storable`` on a group that was read undecoded, leaving no tie to the file."""
    dated = {name: _DTYPE in variable.attrs for name, variable in raw.variables.items()}
    options: dict[str, Any] = {"decode_times": dated, "decode_timedelta": False}
    group, variables = xr.decode_cf(raw, mask_and_scale=False, **options), {}
    for name, variable in group.variables.items():
        values, attrs = variable.to_numpy(), dict(variable.attrs)
        attrs.pop("_FillValue", None)  # xarray gives one to all floats
        if dtype := attrs.pop(_DTYPE, None):
            values = values.astype(dtype)
        variables[name] = xr.Variable(variable.dims, values, _restored_attributes(attrs))
    attrs = _restored_attributes(group.attrs)
    spaced, stacked = json.loads(attrs.pop(_LAYOUT, "[[], {}]"))
    coords = {name: variables.pop(name) for name in (*group.coords, *spaced)}
    return xr.Dataset(variables, coords, attrs).set_index(stacked)


def _storable_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes as numbers, arrays of numbers, or text, under names that do nothing."""
    named = {str(name): _attribute(value) for name, value in attrs.items()}
    return {KEPT * bool(_RESERVED.fullmatch(name)) + name: own for name, own in named.items()}


def _restored_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {name.removeprefix(KEPT): value for name, value in attrs.items()}


def _attribute(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    numeric = all(isinstance(item, int | float | np.number) for item in items)
    if numeric or isinstance(value, np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.ndim < 2 and array.size:
            return value
    return value if items and all(type(item) is str for item in items) else str(value)


def _storable(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.to_numpy(), _storable_attributes(variable.attrs)
    kind, encoding = values.dtype.kind, {}
    if kind in "mM":
        attrs[_DTYPE] = values.dtype.name
        if kind == "m":
            values = values.view(np.int64)
        elif not readable_dates(values):
            values = values.astype(str)
    elif kind in "biuf":
        encoding = {"zlib": True, "complevel": 1, "fletcher32": True} if values.size > 1 else {}
        units = attrs.get(f"{KEPT}units")
        if isinstance(units, str) and not re.search("since|days|hours|minutes|seconds", units):
            attrs["units"] = attrs.pop(f"{KEPT}units")  # for other readers' axes
    else:
        attrs |= {_DTYPE: values.dtype.name} if kind == "c" else {}
        values = np.array([str(item) for item in values.flat], str).reshape(values.shape)
    return xr.Variable(variable.dims, values, attrs, encoding)
