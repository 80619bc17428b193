"""Draws in any of their usual containers, laid out as one chain of numbers for each parameter."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

VarNames = str | Sequence[str] | None


@dataclass(frozen=True)
class Chains:
    """Scalar parameters side by side.

    Attributes
    ----------
    values : ndarray (chain, draw, parameter)
    labels : Index
    idle : ndarray (parameter,)
        Constant for a good reason: a settled indicator, or the zero of an excluded predictor.
    stuck : ndarray (parameter,)
        Continuous, yet held at one value other than zero by some chain.
    """

    values: NDArray[np.float64]
    labels: pd.Index
    idle: NDArray[np.bool_]
    stuck: NDArray[np.bool_]

    @property
    def moving(self) -> NDArray[np.bool_]:
        """The parameters that are neither idle nor stuck."""
        return ~(self.idle | self.stuck)


def posterior_of(draws: Any) -> xr.Dataset:
    """Return the draws as a Dataset."""
    if isinstance(draws, xr.DataArray):
        return draws.to_dataset(name=draws.name or "x")
    if not isinstance(draws, xr.Dataset):  # which might hold a variable of that name
        draws = getattr(draws, "posterior", draws)
    if isinstance(draws, xr.Dataset):
        return draws
    if isinstance(draws, xr.DataTree):
        return draws.to_dataset()
    if isinstance(draws, np.ndarray | list | tuple) and np.ndim(draws) >= 2:
        extra = [f"axis_{axis}" for axis in range(2, np.ndim(draws))]
        return xr.Dataset({"x": (["chain", "draw", *extra], np.asarray(draws))})
    raise TypeError(
        "draws must be the result of pm.sample, an xarray object with chain and draw dimensions, "
        "or an array of shape (chain, draw, ...). For one chain in an array, pass draws[None]."
    )


def read_chains(draws: Any, var_names: VarNames, min_draws: int = 8) -> Chains:
    """Flatten the chosen variables. By default they are the continuous ones, if there are any."""
    posterior = posterior_of(draws)
    available = [str(name) for name in posterior.data_vars]
    if var_names is None:
        names = [name for name in available if posterior[name].dtype.kind == "f"] or available
    else:
        names = [var_names] if isinstance(var_names, str) else list(var_names)
    if unknown := [name for name in names if name not in available]:
        raise ValueError(f"var_names has {unknown}, but the draws hold only {available}.")
    if not names:
        raise ValueError("There is no variable to diagnose. Pass a posterior, and name one.")

    blocks, labels, discrete = [], [], []
    for name in names:
        variable = posterior[name]
        if not {"chain", "draw"} <= set(variable.dims):
            raise ValueError(f"{name!r} needs chain and draw dimensions, not {variable.dims}.")
        variable = variable.transpose("chain", "draw", ...)
        if variable.sizes["draw"] < min_draws:
            raise ValueError(
                f"{name!r} has {variable.sizes['draw']} draws a chain, and this diagnostic needs "
                f"{min_draws}. Draw more, and check that arrays have the shape (chain, draw, ...)."
            )
        block = variable.to_numpy().astype(float).reshape(*variable.shape[:2], -1)
        if not np.isfinite(block).all():
            raise ValueError(f"{name!r} has non-finite draws. Leave it out with var_names.")
        blocks.append(block)
        discrete += [variable.dtype.kind != "f"] * block.shape[2]
        for cell in itertools.product(*(variable[dim].to_numpy() for dim in variable.dims[2:])):
            labels.append(f"{name}[{', '.join(map(str, cell))}]" if cell else name)

    values, is_discrete = np.concatenate(blocks, axis=2), np.array(discrete)
    constant = np.ptp(values, axis=(0, 1)) == 0
    idle = constant & (is_discrete | (values[0, 0] == 0))
    stuck = ~is_discrete & ((np.ptp(values, axis=1) == 0) & (values[:, 0] != 0)).any(axis=0)
    if idle.all():  # then nothing shows that the sampler moves at all
        idle, stuck = ~idle, idle
    return Chains(values, pd.Index(labels, name="parameter"), idle, stuck)


def in_batches(values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Cut every chain into batches, giving (batch, draw, ...). A remainder comes off the start."""
    return values[:, values.shape[1] % size :].reshape(-1, size, *values.shape[2:])
