"""Transition probabilities, durations and long-run shares, at given predictor values."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_nhpg.data.size_limits import MAX_CELLS, check_count
from pymc_nhpg.data.terms.time_in_state import MAX_DURATION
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
_LARGEST_LOGIT = 300.0  # a move is certain long before, and two such odds have a finite product


def transition_matrices(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return ``P(j | i)`` at ``[row, i, j]``: the posterior mean, or for each draw."""
    draws, coords = at_predictors(structure, draws, "transition", X, offset, with_age=True)
    n_states, no_starts = structure.n_states, np.empty(0, dtype=np.int64)
    total = np.zeros((len(draws) if by_draw else 1, n_states, n_states, *coords.sizes.values()))
    for draw in range(len(draws)):
        logits = draws.predictors("transition", draw)
        matrices = transitions(logits, no_starts, draws.initial_probs)
        if X is None and structure.design.age_column:
            over_ages = draws.expanded_filter(draw).transition
            matrices = np.where(draws.rows.entered, over_ages, matrices)
        total[draw if by_draw else 0] += matrices
    total = np.moveaxis(total, -1, 1)
    values = total if by_draw else total[0] / len(draws)
    return _label(draws, values, coords, ("from_state", "to_state"), "transition_probability")


def expected_durations(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return the mean stay at ``[row, k]``: the posterior median, or for each draw."""

    def durations(logits: Floats) -> Floats:
        return 1 + 1 / np.exp(_as_markov(draws, logits)).sum(axis=-1)

    values, coords = _by_state(
        structure, draws, X, offset, durations, None if by_draw else np.median
    )
    return _label(draws, values, coords, ("state",), "expected_duration")


def stationary_probabilities(
    structure: Structure, draws: Draws, X: Any, offset: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return each state's long-run share at ``[row, k]``: the posterior mean, or for each draw."""
    initial = usual_first_state(draws)

    def shares(logits: Floats) -> Floats:
        return _long_run_shares(_as_markov(draws, logits), initial)

    values, coords = _by_state(structure, draws, X, offset, shares, None if by_draw else np.mean)
    return _label(draws, values, coords, ("state",), "stationary_probability")


def duration_probabilities(
    structure: Structure, draws: Draws, X: Any, offset: Any, longest: Any, *, by_draw: bool
) -> xr.DataArray:
    """Return the law of a stay at ``[row, k, duration]``: the posterior mean, or for each draw."""
    design, terms = structure.design, structure.design.terms["transition"]
    longest = (design.max_duration or MAX_DURATION) if longest is None else longest
    longest = check_count("longest", longest, least=1, most=MAX_CELLS // len(draws))
    is_constant = len(terms.labels) == 1 + bool(design.age_column)
    if X is None and offset is None and is_constant:
        X = None if "transition" in draws.offsets | draws.effects else pd.DataFrame(index=range(1))

    def chances(logits: Floats) -> Floats:
        each, lasting = [], np.ones(1)
        for odds in itertools.islice(_odds_by_age(draws, logits), longest):
            total = odds.sum(axis=-1)
            lasting = lasting / (1 + total)
            each.append(lasting * total)
        return np.stack(each, axis=-1)

    summary = None if by_draw else np.mean
    values, coords = _by_state(structure, draws, X, offset, chances, summary, longest)
    result = _label(draws, values, coords, ("state", "duration"), "duration_probability")
    result = result.assign_coords(duration=np.arange(1, longest + 1))
    return result if "row" in result.dims else result.rename(time="row")


def _odds_by_age(draws: Draws, logits: Floats) -> Iterator[Floats]:
    """Yield the odds after a stay of 1, 2 and more rows, given ``_by_state``'s logits after 1."""
    odds, expansion = np.exp(np.minimum(logits, _LARGEST_LOGIT)), draws.expansion
    if expansion and expansion.age_column:
        slopes = draws.coef["transition"][..., expansion.age_column]
        first, slopes = odds, slopes.reshape(len(draws), 1, *logits.shape[2:])
        for log_age in expansion.log_ages:
            yield (odds := first * np.exp(np.minimum(slopes * log_age, _LARGEST_LOGIT)))
    yield from itertools.repeat(odds)


def _as_markov(draws: Draws, logits: Floats) -> Floats:
    """Return those of the Markov chain with the same mean stays, and the same states after them."""
    if not (draws.expansion and draws.expansion.age_column):
        return logits
    by_age, last = _odds_by_age(draws, logits), draws.expansion.n_ages - 1
    lasting, stays, exits = np.ones(1), np.zeros(1), np.zeros(1)
    for age, odds in zip(range(last + 1), by_age, strict=False):
        # From the last age on, the stay is geometric.
        lasting = lasting / np.maximum(odds.sum(axis=-1, keepdims=True) + (age < last), 1e-300)
        stays, exits = stays + lasting, exits + lasting * odds
    return np.log(exits) - np.log(stays + 1e-300)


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
    n_values: int = 1,
) -> tuple[Floats, xr.Coordinates]:
    """Turn logits (draw, row, state, destination) into values for each state, and sum them up."""
    draws, coords = at_predictors(structure, draws, "transition", X, offset)
    n_states, columns = structure.n_states, draws.rows.columns["transition"]
    width = max(1, _BLOCK // (len(draws) * n_states * max(n_states, n_values)))
    blocks = []
    for begin in range(0, columns.shape[1], width):
        with np.errstate(over="ignore", divide="ignore"):
            rows = slice(begin, begin + width)
            logits = np.einsum("dmq,qt->dmt", draws.coef["transition"], columns[:, rows])
            logits += draws.added("transition", np.arange(len(draws)), rows)
            values = compute(logits.mT.reshape(len(draws), logits.shape[2], n_states, n_states - 1))
            blocks.append(values if summary is None else summary(values, axis=0))
    return np.concatenate(blocks, axis=int(summary is None)), coords


def _label(
    draws: Draws, values: Floats, coords: xr.Coordinates, state_dims: tuple[str, ...], name: str
) -> xr.DataArray:
    dims = (*coords.dims, *state_dims)
    sizes = zip(state_dims, values.shape[-len(state_dims) :], strict=True)
    coords = coords.assign({dim: np.arange(size) for dim, size in sizes})
    if values.ndim > len(dims):
        values, dims = draws.by_chain(values), ("chain", "draw", *dims)
        coords = coords.assign(draws.coords)
    return xr.DataArray(values, dims=dims, coords=coords, name=name)
