"""Transition probabilities, durations and long-run shares, at given predictor values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pymc_nhpg.filtering.long_run import long_run_shares, with_staying
from pymc_nhpg.filtering.transition_matrices import transitions
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.fitted_probabilities import at_predictors, usual_first_state
from pymc_nhpg.results.parameter_draws import Draws

# The most logits held at once where a median needs every draw.
_BLOCK = 1_000_000
# So small a chance of beginning again changes nothing, except where forbidden moves make the long
# run depend on the first state. There it gives the limit from ``initial_probs``.
_RESTART = 1e-150


def transition_matrices(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return ``P(j | i)`` at ``[row, i, j]``: the posterior mean, or for each draw."""
    draws, coords = at_predictors(structure, draws, "transition", X, offset)
    n_states, no_starts = structure.n_states, np.empty(0, dtype=np.int64)
    total = np.zeros((len(draws) if by_draw else 1, n_states, n_states, *coords.sizes.values()))
    for draw in range(len(draws)):
        logits = draws.predictors("transition", draw)
        total[draw if by_draw else 0] += transitions(logits, no_starts, draws.initial_probs)
    total = np.moveaxis(total, -1, 1)
    values = total if by_draw else total[0] / len(draws)
    return _label(draws, values, coords, ("from_state", "to_state"), "transition_probability")


def expected_durations(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return ``1 / P(leave k)`` at ``[row, k]``: the posterior median, or for each draw."""

    def durations(logits: Floats) -> Floats:
        return 1 + 1 / np.exp(logits).sum(axis=-1)

    values, coords = _by_state(
        structure, draws, X, offset, durations, None if by_draw else np.median
    )
    return _label(draws, values, coords, ("state",), "expected_duration")


def stationary_probabilities(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return each state's long-run share at ``[row, k]``: the posterior mean, or for each draw."""
    shares = partial(_long_run_shares, initial=usual_first_state(draws))
    values, coords = _by_state(structure, draws, X, offset, shares, None if by_draw else np.mean)
    return _label(draws, values, coords, ("state",), "stationary_probability")


def _long_run_shares(logits: Floats, initial: Floats) -> Floats:
    moving = special.softmax(with_staying(logits.reshape(*logits.shape[:-2], -1), len(initial)), -1)
    shares = long_run_shares(moving + _RESTART * (initial + _RESTART), len(initial))
    return np.where(shares < np.sqrt(_RESTART), 0.0, shares)


def _by_state(
    structure: Structure,
    draws: Draws,
    X: Any,
    offset: Any,
    compute: Callable[[Floats], Floats],
    summary: Any,
) -> tuple[Floats, xr.Coordinates]:
    """Turn logits (draw, row, state, destination) into a value for each state, and sum them up."""
    draws, coords = at_predictors(structure, draws, "transition", X, offset)
    n_states, columns = structure.n_states, draws.rows.columns["transition"]
    width = max(1, _BLOCK // (len(draws) * n_states**2))
    blocks = []
    for begin in range(0, columns.shape[1], width):
        with np.errstate(over="ignore", divide="ignore"):
            rows = slice(begin, begin + width)
            logits = np.einsum("dmq,qt->dmt", draws.coef["transition"], columns[:, rows])
            logits += draws.added("transition", np.arange(len(draws)), rows)
            values = compute(logits.mT.reshape(len(draws), logits.shape[2], n_states, n_states - 1))
            blocks.append(values if summary is None else summary(values, axis=0))
    return np.concatenate(blocks, axis=-2), coords


def _label(
    draws: Draws, values: Floats, coords: xr.Coordinates, state_dims: tuple[str, ...], name: str
) -> xr.DataArray:
    dims = (*coords.dims, *state_dims)
    coords = coords.assign(dict.fromkeys(state_dims, np.arange(values.shape[-1])))
    if values.ndim > len(dims):
        values, dims = draws.by_chain(values), ("chain", "draw", *dims)
        coords = coords.assign(draws.coords)
    return xr.DataArray(values, dims=dims, coords=coords, name=name)
