"""How far drawn state paths lie from a known one."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment


def state_loss(states: ArrayLike, truth: ArrayLike, *, relabel: bool = True) -> xr.DataArray:
    """Return the 0-1 loss of each drawn path: its number of wrong states.

    Parameters
    ----------
    states : DataArray or array (..., time)
        Drawn paths, such as ``idata.posterior["vol_states"]``, or a single one.
    truth : array or Series (time,)
        The known path over the same rows, without those that served only as lags.
    relabel : bool
        Whether to number each path's states so that they match the known ones best.

    Returns
    -------
    DataArray
        The counts, with the dimensions of ``states`` less time.
    """
    if not isinstance(states, xr.DataArray):
        dims = {1: ("time",), 2: ("draw", "time"), 3: ("chain", "draw", "time")}
        states = xr.DataArray(np.asarray(states), dims=dims.get(np.ndim(states)))
    states = states.transpose("chain", "draw", ..., missing_dims="ignore")
    paths, known = _as_states(states, "states"), _as_states(truth, "truth")
    if known.shape != paths.shape[-1:]:
        raise ValueError(
            f"truth has the shape {known.shape}, but each path has {paths.shape[-1]} rows. "
            "Pass one state for each modelled row; the first rows of y may serve only as lags."
        )
    time = states.dims[-1]
    if isinstance(truth, pd.Series) and time in states.indexes:
        rows = states.indexes[time]
        if truth.index.isin(rows).all() and not (truth.index == rows).all():
            raise ValueError("truth has the rows of states in another order. Sort it by time.")

    if relabel:
        codes = np.unique(known, return_inverse=True)[1]
        right = [_best_agreement(path, codes) for path in paths.reshape(-1, known.size)]
        wrong = known.size - np.reshape(right, paths.shape[:-1])
    else:
        wrong = (paths != known).sum(axis=-1)
    return states.isel({time: 0}, drop=True).copy(data=wrong).rename("wrong_states")


def _as_states(values: ArrayLike, argument: str) -> NDArray[np.integer]:
    array = np.asarray(values)
    if array.ndim and array.size and array.dtype.kind in "biuf":
        whole = array.dtype.kind != "f" or (np.isfinite(array) & (array == np.round(array))).all()
        if whole and array.min() >= 0:
            return array if array.dtype.kind == "i" else array.astype(np.int64)
    raise ValueError(f"{argument} must hold a state for each row, as whole numbers from 0.")


def _best_agreement(path: NDArray[np.integer], codes: NDArray[np.intp]) -> int:
    shape = (int(path.max()) + 1, int(codes.max()) + 1)
    cells = np.ravel_multi_index((path, codes), shape)
    table = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    return int(table[linear_sum_assignment(table, maximize=True)].sum())
