"""A pandas Index as named parts, and back. The parts are arrays, labels and simpler indexes."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import pandas_dtype


def split_index(index: Any) -> dict[str, Any]:
    """Return the parts from which ``join_index`` makes the same index."""
    parts: dict[str, Any]
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return {
            "kind": "levels",
            "levels": dict(zip(map(str, range(len(levels))), levels, strict=True)),
        }
    if isinstance(index, pd.RangeIndex):
        parts = {"kind": "range", "range": (index.start, index.stop, index.step)}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        values = (index if zone is None else index.tz_convert(None)).to_numpy()
        parts = {"kind": "times", "ticks": values.view(np.int64), "dtype": values.dtype.name}
        parts |= {"zone": zone, "frequency": index.freq}
    elif isinstance(index, pd.PeriodIndex):
        parts = {"kind": "periods", "ordinals": index.asi8, "frequency": index.freqstr}
    elif isinstance(index, pd.CategoricalIndex):
        parts = {"kind": "categories", "codes": index.codes, "categories": index.categories}
        parts["ordered"] = index.ordered
    elif isinstance(index, pd.IntervalIndex):
        parts = {"kind": "intervals", "left": index.left, "right": index.right}
        parts["closed"] = index.closed
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        parts = {"kind": "numbers", "values": index.to_numpy()}
    else:
        parts = {"kind": "labels", "labels": index.tolist(), "dtype": _dtype_name(index.dtype)}
    return parts | {"name": index.name}


def join_index(parts: dict[str, Any]) -> pd.Index:
    """Return the index that ``split_index`` was given."""
    index: pd.Index
    match parts["kind"]:
        case "levels":
            return pd.MultiIndex.from_arrays(list(parts["levels"].values()))
        case "range":
            index = pd.RangeIndex(*parts["range"])
        case "times":
            index = _join_times(parts)
        case "periods":
            # pandas crashes on an index of no dimensions.
            index = pd.PeriodIndex.from_ordinals(
                np.ravel(parts["ordinals"]), freq=parts["frequency"]
            )
        case "categories":
            dtype = pd.CategoricalDtype(parts["categories"], parts["ordered"])
            index = pd.CategoricalIndex(pd.Categorical.from_codes(parts["codes"], dtype=dtype))
        case "intervals":
            index = pd.IntervalIndex.from_arrays(parts["left"], parts["right"], parts["closed"])
        case "numbers":
            index = pd.Index(parts["values"])
        case "labels":
            index = pd.Index(parts["labels"], dtype=object, tupleize_cols=False)
            # Without pyarrow, its types stay the Python objects that they stand for.
            with suppress(ImportError, NotImplementedError, TypeError):
                # NumPy's types of text are never written, and could claim any width.
                if (
                    not isinstance(dtype := pandas_dtype(parts["dtype"]), np.dtype)
                    or dtype.kind == "c"
                ):
                    index = index.astype(dtype)
        case unknown:
            raise KeyError(unknown)
    index.name = parts["name"]
    return index


def _join_times(parts: dict[str, Any]) -> pd.Index:
    index: Any = pd.Index(parts["ticks"].view(parts["dtype"]))
    if parts["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(parts["zone"])
    # Other versions of pandas, or of a zone's rules, may find that the dates do not keep to it.
    with suppress(ValueError):
        index = type(index)(index, freq=parts["frequency"])
    return index


def _dtype_name(dtype: Any) -> str:
    """Return a name that pandas reads as this very type; it prints some types of text alike."""
    if isinstance(dtype, pd.ArrowDtype) and dtype.name == "string[pyarrow]":
        return "utf8[pyarrow]"
    if isinstance(dtype, pd.StringDtype) and dtype.name == "string":
        return f"string[{dtype.storage}]"
    return str(dtype)
