"""Transition probabilities and the durations they imply, at given predictor values."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_nhpg.data.new_rows import read_predictors
from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.kernels.transitions import transitions
from pymc_nhpg.kernels.vector import linear_predictors
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.results.draws import Draws
from pymc_nhpg.results.labels import row_coords, sample_coords

# The most logits held at once where a median needs every draw.
_BLOCK = 1_000_000


def transition_matrices(
    structure: Structure, draws: Draws, X: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return ``P(j | i)`` at ``[row, i, j]``: the posterior mean, or for each draw."""
    columns, coords = _read_columns(structure, draws, X)
    n_states, no_starts = structure.n_states, np.empty(0, dtype=np.int64)
    total = np.zeros((len(draws) if by_draw else 1, n_states, n_states, columns.shape[1]))
    for draw in range(len(draws)):
        logits = linear_predictors(draws.transition_coef[draw], columns)
        total[draw if by_draw else 0] += transitions(logits, no_starts, draws.initial_probs)
    total = np.moveaxis(total, -1, 1)
    values = total if by_draw else total[0] / len(draws)
    return _label(draws, values, coords, ("from_state", "to_state"), "transition_probability")


def expected_durations(
    structure: Structure, draws: Draws, X: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return ``1 / P(leave k)`` at ``[row, k]``: the posterior median, or for each draw."""
    columns, coords = _read_columns(structure, draws, X)
    n_states = structure.n_states
    width = max(1, _BLOCK // (len(draws) * n_states**2))
    coef = draws.transition_coef.reshape(-1, len(columns))
    blocks = []
    for begin in range(0, columns.shape[1], width):
        block = columns[:, begin : begin + width]
        logits = (coef @ block).reshape(len(draws), n_states, n_states - 1, block.shape[1])
        with np.errstate(over="ignore", divide="ignore"):
            durations = (1 + 1 / np.exp(logits).sum(axis=2)).swapaxes(1, 2)
            blocks.append(durations if by_draw else np.median(durations, axis=0))
    return _label(draws, np.concatenate(blocks, axis=-2), coords, ("state",), "expected_duration")


def _read_columns(structure: Structure, draws: Draws, X: Any) -> tuple[Floats, xr.Coordinates]:
    design = structure.design
    if X is None:
        return draws.rows.transition_columns, sample_coords(design)
    table = read_predictors(design, X, needed=design.transition_columns)
    if not len(table.index):
        raise ValueError("X is empty.")
    columns = np.vstack([np.ones(len(table.index)), table.select(design.transition_columns).T])
    return np.ascontiguousarray(columns), row_coords(table.index, dim="row")


def _label(
    draws: Draws, values: Floats, coords: xr.Coordinates, state_dims: tuple[str, ...], name: str
) -> xr.DataArray:
    dims = (*coords.dims, *state_dims)
    coords = coords.assign(dict.fromkeys(state_dims, np.arange(values.shape[-1])))
    if values.ndim > len(dims):
        values, dims = draws.by_chain(values), ("chain", "draw", *dims)
        coords = coords.assign(draws.coords)
    return xr.DataArray(values, dims=dims, coords=coords, name=name)
