"""The forecasts of a backtest's windows, as one Dataset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray


class JoinedForecasts:
    """Takes each window's values as they come, so that the parts and the whole are never both held.

    Parameters
    ----------
    most_rows : sequence of int
        How many rows each window can give.
    """

    def __init__(self, most_rows: Sequence[int]) -> None:
        self._starts = np.cumsum([0, *most_rows])
        self._arrays: dict[str, tuple[tuple, NDArray]] = {}

    def add(self, window: int, part: xr.Dataset) -> xr.Dataset:
        """Move a window's variables out of its forecast, and return the coordinates that remain."""
        rows = slice(self._starts[window], self._starts[window] + part.sizes["time"])
        for name in list(part):
            dims, values = part[name].dims, part.variables[name].transpose("time", ...).to_numpy()
            if name not in self._arrays:
                # With time outermost in memory, the pages that are yet to be filled take no room.
                whole = np.empty((self._starts[-1], *values.shape[1:]), values.dtype)
                self._arrays[str(name)] = dims, whole
            self._arrays[str(name)][1][rows] = values
            del part[name]
        return part

    def dataset(self, labels: dict[int, xr.Dataset]) -> xr.Dataset:
        """Join the windows that have these coordinates, in this order, which must be ascending."""
        whole, end = xr.concat(labels.values(), "time", coords="minimal", join="exact"), 0
        for window, own in labels.items():
            first, n_rows = self._starts[window], own.sizes["time"]
            if first > end:
                for _, array in self._arrays.values():
                    array[end : end + n_rows] = array[first : first + n_rows]
            end += n_rows
        return whole.assign(
            {
                name: (dims, np.moveaxis(array[:end], 0, dims.index("time")))
                for name, (dims, array) in self._arrays.items()
            }
        )
