"""A particle filter over rows in which only some values are known: gaps, and scenarios.

Each particle is a state and a memory. It is extended by every state, weighed by the density of the
known values, resampled, and then given the values that the row lacks.
"""

import numpy as np

from pymc_nhpg.families.emission.response_table import LAYERS
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.numerics.callbacks import VALUE
from pymc_nhpg.numerics.jit import Floats, Ints, Path8, inner_kernel, kernel
from pymc_nhpg.numerics.vector_loops import copy_columns
from pymc_nhpg.results.forecast.paths.path_simulation import (
    PathModel,
    draw_expanded,
    draw_row,
    fill_predictors,
    is_of_path,
    leave,
    variance_factor,
)

_N_PARTICLES = 200  # in a gap
# Finite, so that particles of which none can reach a known state still have weights.
LOG_RULED_OUT = -460.0
_DEPTH = np.int64(1)  # a plain number would have Numba compile a kernel once more


@kernel
def resample(weight: Floats, size: int, uniform: float) -> Ints:
    """Pick so many positions by systematic resampling."""
    result, total = np.empty(size, np.int64), 0.0
    for at in range(weight.size):
        total += weight[at]
    at, passed = 0, weight[0]
    for n in range(size):
        while passed <= total * (n + uniform) / size and at < weight.size - 1:
            at += 1
            passed += weight[at]
        result[n] = at
    return result


@inner_kernel
def _begin(rng: np.random.Generator, model: PathModel, t: int, size: int) -> tuple[Ints, Floats]:
    """Return particles for the row before ``t``, whose memory must be known."""
    state, memory = np.zeros(size, np.int64), np.empty((size, len(model.history)))
    for h in range(size):
        for m in range(memory.shape[1]):
            memory[h, m] = model.history[m, t]
        if model.expanded.size and not model.is_start[t]:
            state[h] = draw_expanded(rng, model, t, memory[h])
    if not (model.expanded.size or model.is_start[t]):
        state = resample(copy_columns(model.filtered, t - 1, t).ravel(), size, rng.random())
    return state, memory


@inner_kernel
def _recall(model: PathModel, t: int, first: int, memory: Floats) -> None:
    """Set each particle's memory, from its ``first`` entry on, to that of the observed values."""
    for h in range(len(memory)):
        for m in range(first, memory.shape[1]):
            if not is_of_path(model.path_sizes, m):
                memory[h, m] = model.history[m, t]


@inner_kernel
def _advance(
    rng: np.random.Generator,
    model: PathModel,
    recursions: tuple,
    log_density: int,
    t: int,
    state: Ints,
    memory: Floats,
) -> tuple[Ints, Floats, Ints, Floats, float]:
    """Return the particles after a row, their parents and values, and its estimated log-density."""
    size, n_states, width, data = len(state), len(model.parameters), len(model.table), model.data
    n_means, n_factors, seen = n_states * width, recursions[2], False
    eta, weight = np.empty((size, len(model.weights))), np.empty(n_states * size)
    means = np.empty((n_means, size))
    log_factors = np.empty((max(n_factors, len(model.garch)), size))
    chances, row = np.empty(n_states), np.empty((len(data), size))
    for h in range(size):
        fill_predictors(model, t, memory[h], n_factors, eta[h])
        for k in range(n_states):
            chances[k] = model.transition[state[h], k, t]
        if eta.shape[1] > n_means + n_factors and not model.is_start[t]:
            leave(state[h], eta[h, n_means + n_factors :], chances)
        for k in range(n_states):
            weight[k * size + h] = np.log(chances[k]) + LOG_RULED_OUT * (
                model.ruled_out[t] >> k & 1
            )
        for j in range(n_means):
            means[j, h] = eta[h, j]
        for k in range(len(log_factors)):
            log_factors[k, h] = np.log(variance_factor(model, n_factors, eta[h], memory[h], k))
        for layer in range(len(data)):
            row[layer, h] = data[layer, t]
    for r in range(width):
        seen |= not np.isnan(data[r * LAYERS, t])
    if seen:
        given = log_density, row, state[:0], means, model.parameters, _DEPTH, log_factors
        like = row_emissions(*given)[VALUE].ravel()
        for at in range(weight.size):
            weight[at] += like[at]
    best, total = -np.inf, 0.0
    for at in range(weight.size):
        best = max(best, weight[at])
    for at in range(weight.size):
        weight[at] = np.exp(weight[at] - best)
        total += weight[at]
    state, parent = resample(weight, size, rng.random()), np.empty(size, np.int64)
    after, values = np.empty_like(memory), np.empty((size, width))
    for new in range(size):
        state[new], parent[new] = state[new] // size, state[new] % size
        for m in range(memory.shape[1]):
            after[new, m] = memory[parent[new], m]
        for r in range(width):
            values[new, r] = data[r * LAYERS, t]
        draw_row(rng, model, recursions, t, state[new], eta[parent[new]], values[new], after[new])
    return state, after, parent, values, best + np.log(total / size)


@kernel
def resample_missing_lags(
    rng: np.random.Generator,
    stretches: Ints,
    model: tuple,
    recursions: tuple,
    log_density: int,
    n_lags: int,
) -> None:
    """For each ``(begin, origin)``, draw the state at the origin and the lags of the next row.

    The state is written into the ``PathModel``'s ``filtered``, as a certainty, and the lags into
    its ``history``, with whatever else the path has filled. Those of ``begin`` are known.
    """
    given, size = PathModel(*model), _N_PARTICLES
    state, memory = np.empty(0, np.int64), np.empty((0, 0))
    begun = t = -1
    for n in range(stretches.shape[0]):
        begin, origin = stretches[n, 0], stretches[n, 1]
        if begin != begun or origin < t - 1:
            begun = t = begin
            state, memory = _begin(rng, given, begin, size)
        while t <= origin:
            state, memory, _, _, _ = _advance(rng, given, recursions, log_density, t, state, memory)
            t += 1
            _recall(given, t, n_lags, memory)
        h = min(int(rng.random() * size), size - 1)
        for k in range(len(given.parameters)):
            given.filtered[k, origin] = k == state[h]
        for m in range(memory.shape[1]):
            if m < n_lags or is_of_path(given.path_sizes, m):
                given.history[m, origin + 1] = memory[h, m]


@kernel
def conditional_paths(
    rng: np.random.Generator,
    path: Ints,
    sizes: tuple[int, int],
    model: tuple,
    recursions: tuple,
    log_density: int,
    n_lags: int,
) -> tuple[Floats, Path8, float]:
    """Draw the rows after the origin of a ``path``, given the values that the data have for them.

    ``sizes`` are the numbers of particles and of paths to return. Their values and states come with
    an unbiased estimate of the given values' density, in logarithms, by which they must be weighed.
    """
    given, (size, n_kept) = PathModel(*model), sizes
    begin, origin, end = path[0], path[1], path[3]
    n_steps, width, log_evidence = end - origin - 1, len(given.table), 0.0
    values, lineage = np.empty((n_steps, size, width)), np.empty((2, n_steps, size), np.int64)
    state, memory = _begin(rng, given, begin, size)
    for t in range(begin, origin + 1):
        state, memory, _, _, _ = _advance(rng, given, recursions, log_density, t, state, memory)
        _recall(given, t + 1, n_lags, memory)
    for step in range(n_steps):
        state, memory, parent, row, log_mean = _advance(
            rng, given, recursions, log_density, origin + 1 + step, state, memory
        )
        log_evidence += log_mean
        for h in range(size):
            lineage[0, step, h], lineage[1, step, h] = state[h], parent[h]
            for r in range(width):
                values[step, h, r] = row[h, r]
    kept, states = np.empty((n_kept, n_steps, width)), np.empty((n_kept, n_steps), np.int8)
    for n, h in enumerate(resample(np.ones(size), n_kept, rng.random())):
        at = h
        for step in range(n_steps - 1, -1, -1):
            for r in range(width):
                kept[n, step, r] = values[step, at, r]
            states[n, step], at = lineage[0, step, at], lineage[1, step, at]
    return kept, states, log_evidence
