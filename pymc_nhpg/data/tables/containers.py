"""Arrays, lists, data frames and xarray objects, all brought into pandas form.

Input without row labels gets a RangeIndex from zero, and columns without names are numbered.
Values are not looked at here.
"""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_RESPONSES
from pymc_nhpg.data.tables.table import column_names
from pymc_nhpg.data.time.timeline import is_default

_UNNAMED = "<unnamed>"  # marks the axis of columns that were numbered here


def is_named(frame: pd.DataFrame) -> bool:
    """Tell whether the user named the columns of a frame that was made here."""
    return frame.columns.name != _UNNAMED


def carries_index(data: object) -> bool:
    """Tell whether a container labels its rows."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return any(carries_index(column) for column in data.values())
    if isinstance(data, xr.DataArray | xr.Dataset):
        return bool(data.indexes) and (len(data.dims) == 1 or len(data.indexes) > 1)
    if isinstance(data, list | tuple) and data and isinstance(data[0], pd.Series | pd.DataFrame):
        return any(not is_default(part.index) for part in data if hasattr(part, "iloc"))
    return isinstance(data, pd.Series | pd.DataFrame)


def lengths_of_parts(data: Any) -> list[int] | None:
    """Return the length of each item of a list, if all are arrays, lists or tables."""
    if isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1:
        data = list(data)
    if not isinstance(data, list | tuple) or not data:
        return None
    if not all(pd.api.types.is_list_like(part) and not isinstance(part, Mapping) for part in data):
        return None
    return [len(part) for part in data]


def sequence_lengths(data: Any, *, tables: bool = False) -> list[int] | None:
    """Return the length of each sequence, if `data` is a list of sequences and not of rows.

    With `tables`, only a list of tables counts, since a list of vectors is itself a table.
    """
    lengths = lengths_of_parts(data)
    if lengths is None:
        return None
    first = data[0]
    nested = isinstance(first, list | tuple) and bool(first) and pd.api.types.is_list_like(first[0])
    if nested or len(getattr(first, "shape", ())) == 2:
        return lengths
    if tables or set(lengths) == {1}:
        return None
    # Many short lists of one length may as well be the rows of a table.
    long = lengths[0] > (len(lengths) if isinstance(first, list | tuple) else min(len(lengths), 4))
    return lengths if long or len(set(lengths)) > 1 or isinstance(first, pd.Series) else None


def stack(argument: str, parts: Any) -> pd.DataFrame:
    """Return sequences one below another."""
    frames = [as_frame(f"{argument}[{i}]", part) for i, part in enumerate(parts)]
    first = frames[0]
    if argument == "y" and all(frame.shape[1] == 1 for frame in frames):
        frames = [frame.set_axis(first.columns, axis=1) for frame in frames]
    for i, frame in enumerate(frames):
        if set(frame.columns) != set(first.columns):
            raise ValueError(
                f"{argument}[{i}] has the columns {listing(frame.columns)}, and {argument}[0] has "
                f"{listing(first.columns)}. Give every sequence the same columns."
            )
    frames = [frame for frame in frames if len(frame)] or frames
    if len({frame.index.dtype.kind in "iuf" for frame in frames}) > 1:
        raise ValueError(
            f"Some sequences of {argument} have dates or text as their index, and some have "
            "numbers or none. Give them all the same kind of index."
        )
    whole = pd.concat(frames, ignore_index=all(is_default(f.index) for f in frames))
    whole = whole if is_named(first) else _numbered(whole)
    # pandas forgets that a column is categorical where the sequences differ in their levels.
    dtypes = (frame.dtypes.items() for frame in frames)
    kinds = [{n for n, dtype in own if isinstance(dtype, pd.CategoricalDtype)} for own in dtypes]
    return whole.astype(dict.fromkeys(set.intersection(*kinds), "category"))


def as_series(argument: str, data: Any) -> pd.Series:
    """Return one column of values as a Series. A list of sequences is stacked."""
    frame = stack(argument, data) if sequence_lengths(data) else as_frame(argument, data)
    return only_column(argument, frame)


def as_responses(y: Any, *, listed: bool = False) -> pd.Series | pd.DataFrame:
    """Return one column as a Series, and several as a table. A list of sequences is stacked."""
    time_dim = "time" if "time" in getattr(y, "dims", ()) else None
    frame = stack("y", y) if listed or sequence_lengths(y) else as_frame("y", y, time_dim)
    n_rows, n_columns = frame.shape
    if n_columns <= 1:
        return only_column("y", frame)
    if n_columns > MAX_RESPONSES or (n_columns > n_rows > 1 and not is_named(frame)):
        raise ValueError(
            f"y has shape {frame.shape}, and must be one series or a table with a column for each "
            f"of at most {MAX_RESPONSES} responses. Time runs down the rows. Several sequences go "
            "one below another, with a label for each row in groups=."
        )
    if not is_named(frame):
        return _numbered(frame, "y")
    return frame.set_axis(list(column_names(frame.columns, "y")), axis=1)


def only_column(argument: str, frame: pd.DataFrame) -> pd.Series:
    """Return the column of a frame that must have just one."""
    if frame.shape[1] != 1:
        raise ValueError(
            f"{argument} must be one series, but has shape {frame.shape}. Pass a single column. "
            "Several sequences go one below another, with a label for each row in groups=."
        )
    return frame.iloc[:, 0] if is_named(frame) else frame.iloc[:, 0].rename(None)


def as_frame(argument: str, data: Any, time_dim: object = None) -> pd.DataFrame:
    """Return a table as a DataFrame.

    `time_dim` is the dimension that holds the rows, should an xarray object have it.
    """
    if sequence_lengths(data, tables=True):
        return stack(argument, data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        data = _from_xarray(argument, data, time_dim)
    elif isinstance(data, Mapping):
        data = _from_mapping(argument, data)
    elif isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        data = pd.Series(data)
    elif not isinstance(data, pd.Series | pd.DataFrame):
        data = _from_foreign(argument, data)

    if isinstance(data, pd.Series):
        return _numbered(data.to_frame()) if data.name is None else data.to_frame()
    return data


def _numbered(frame: pd.DataFrame, letter: str = "x") -> pd.DataFrame:
    names = [f"{letter}{i}" for i in range(frame.shape[1])]
    return frame.set_axis(pd.Index(names, name=_UNNAMED), axis=1)


def _from_array(argument: str, data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        return pd.DataFrame(list(data))
    try:
        values = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length.") from None
    if values.ndim == 0:
        raise TypeError(
            f"{argument} must be an array, a list, or a pandas, Polars or xarray object, "
            f"not {type(data).__name__}."
        )
    if values.dtype.names:
        return pd.DataFrame(data)
    if values.ndim > 2:
        raise ValueError(
            f"{argument} has {values.ndim} dimensions, and at most 2 are taken: rows and columns. "
            "Stack several sequences one below another, and label them with groups=."
        )
    if values.dtype.kind in "US" and not isinstance(data, np.ndarray):
        # One piece of text in a list would turn all its numbers into text.
        values = np.asarray(data, dtype=object)
    if np.ma.is_masked(data):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return _numbered(pd.DataFrame(values))


def _from_mapping(argument: str, data: Mapping) -> pd.DataFrame:
    columns = {
        name: value if np.isscalar(value) else as_series(f"{argument}[{name!r}]", value)
        for name, value in data.items()
    }
    series = {name: value for name, value in columns.items() if isinstance(value, pd.Series)}
    if len({len(column) for column in series.values()}) > 1:
        lengths = listing((name, len(column)) for name, column in series.items())
        raise ValueError(
            f"The columns of {argument} differ in length: {lengths}. If they are several "
            "sequences, pass them as a list, and their names in groups=."
        )
    indexes = [column.index for name, column in series.items() if carries_index(data[name])]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            f"The columns of {argument} have different indexes. Join them in one DataFrame first."
        )
    length = max((len(column) for column in series.values()), default=1)
    columns.update({name: column.array for name, column in series.items()})
    return pd.DataFrame(columns, index=indexes[0] if indexes else pd.RangeIndex(length))


def _from_xarray(argument: str, data: xr.DataArray | xr.Dataset, time_dim: Any) -> Any:
    if isinstance(data, xr.Dataset):
        if len(data.dims) != 1:
            raise ValueError(
                f"{argument} is a Dataset with dimensions {listing(data.dims)}. "
                "Its variables must all lie along one dimension, time."
            )
        return pd.DataFrame({name: column.to_pandas() for name, column in data.data_vars.items()})
    if data.ndim not in (1, 2):
        return data.to_numpy() if data.ndim == 0 else _from_array(argument, data.to_numpy())
    if data.ndim == 1:
        return data.to_series()
    if time_dim in data.dims:
        data = data.transpose(time_dim, ...)
    frame = pd.DataFrame(data.to_pandas())
    return frame if data.dims[1] in data.indexes else _numbered(frame)


def _from_foreign(argument: str, data: Any) -> pd.Series | pd.DataFrame:
    """Convert a table or a column of Polars, Arrow and the like; anything else as an array."""
    foreign = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(foreign, nw.LazyFrame):
        method = "compute" if foreign.implementation.is_dask() else "collect"
        raise TypeError(f"{argument} is a lazy frame. Pass {argument}.{method}().")
    if isinstance(foreign, nw.Series):
        return _from_column(foreign)
    if not isinstance(foreign, nw.DataFrame):
        if not (hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema")):
            return _from_array(argument, data)
        foreign = nw.from_arrow(data, backend="pyarrow")
    if foreign.implementation.is_polars():
        # Polars needs PyArrow to convert a whole table.
        return pd.DataFrame(
            {column.name: _from_column(column) for column in foreign.iter_columns()}
        )
    return foreign.to_pandas()


def _from_column(column: Any) -> pd.Series:
    # NumPy has no integers of 128 bits, which may also lie within lists and records.
    beyond_numpy = column.dtype.is_nested() or column.dtype in (nw.Int128, nw.UInt128, nw.Unknown)
    values = column.to_list() if beyond_numpy else column.to_numpy()
    series = pd.Series(values, name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.to_datetime(series, utc=True).dt.tz_convert(zone)
    if column.dtype == nw.Enum:
        return series.astype(pd.CategoricalDtype(list(column.dtype.categories), ordered=True))
    return series.astype("category") if column.dtype == nw.Categorical else series
