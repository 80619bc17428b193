"""Missing own lags, given the values of ``y`` that were seen after them.

Given the states, and the weights that make Student-t noise normal, a Kalman filter is exact. The
mixture Kalman filter of Chen and Liu runs one for each of several such histories.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, inner_kernel, kernel
from pymc_nhpg.results.forecast.paths.particle_filter import LOG_RULED_OUT, resample
from pymc_nhpg.results.forecast.paths.path_simulation import PathModel

_N_HISTORIES = 50


@kernel
def draw_missing_lags(rng: np.random.Generator, stretches: Ints, model: tuple) -> None:
    """Do what ``resample_missing_lags`` does, under normal or Student-t noise.

    The ``PathModel`` has the mean alone, and the own lags as its only memory.
    The second layer of ``data`` multiplies each row's scale.
    """
    given = PathModel(*model)
    (n_states, ar), own_lags, filtered = given.weights.shape, given.history, given.filtered
    nu = given.parameters[0, 1] if given.parameters.shape[1] > 1 else np.inf
    size = 1 if n_states == 1 and nu == np.inf else _N_HISTORIES
    state, mean, cov = np.zeros(size, np.int64), np.zeros((size, ar)), np.zeros((size, ar, ar))
    begun = t = -1
    for n in range(stretches.shape[0]):
        begin, origin = stretches[n, 0], stretches[n, 1]
        if begin != begun or origin < t - 1:
            begun = t = begin
            if not given.is_start[begin]:
                state = resample(filtered[:, begin - 1].copy(), size, rng.random())
            for h in range(size):
                for i in range(ar):
                    mean[h, i] = own_lags[i, begin]
            cov.fill(0.0)
        while t <= origin:
            state, mean, cov = _advance(rng, state, mean, cov, t, given, nu)
            t += 1
        h = min(int(rng.random() * size), size - 1)
        for k in range(n_states):
            filtered[k, origin] = k == state[h]
        lags = _draw_normal(rng, mean[h], cov[h])
        for i in range(ar):
            own_lags[i, origin + 1] = lags[i]


@inner_kernel
def _advance(
    rng: np.random.Generator,
    state: Ints,
    mean: Floats,
    cov: Floats,
    t: int,
    model: PathModel,
    nu: float,
) -> tuple[Ints, Floats, Floats]:
    """Extend each history by every state, pick among those, and move their lags on by one row."""
    value, scale = model.data[0, t], np.sqrt(model.parameters[:, 0]) * model.data[1, t]
    (size, ar), n_states, seen = mean.shape, scale.size, not np.isnan(value)
    loc, variance = np.empty((size, n_states)), np.empty((size, n_states))
    cross, weight, best = np.zeros((size, n_states, ar)), np.empty(size * n_states), -np.inf
    for h in range(size):
        stretch = 1.0 if nu == np.inf else nu / (2 * rng.standard_gamma(nu / 2))
        for k in range(n_states):
            loc[h, k], spread = model.regression[k, t], 0.0
            for i in range(ar):
                for j in range(ar):
                    cross[h, k, i] += cov[h, i, j] * model.weights[k, j]
                loc[h, k] += model.weights[k, i] * mean[h, i]
                spread += model.weights[k, i] * cross[h, k, i]
            variance[h, k] = max(spread, 0.0) + stretch * scale[k] ** 2
            log_weight = np.log(model.transition[state[h], k, t])
            log_weight += LOG_RULED_OUT * (model.ruled_out[t] >> k & 1)
            if seen:
                square = (value - loc[h, k]) ** 2 / variance[h, k]
                log_weight -= 0.5 * (square + np.log(variance[h, k]))
            weight[k * size + h], best = log_weight, max(best, log_weight)
    for n in range(weight.size):
        weight[n] = np.exp(weight[n] - best)

    picked = resample(weight, size, rng.random())
    new_mean, new_cov = np.empty_like(mean), np.zeros_like(cov)
    for n in range(size):
        k, h = picked[n] // size, picked[n] % size
        picked[n], new_mean[n, 0] = k, value if seen else loc[h, k]
        gain = 1.0 / variance[h, k] if seen else 0.0
        error = value - loc[h, k] if seen else 0.0
        new_cov[n, 0, 0] = 0.0 if seen else variance[h, k]
        for i in range(ar - 1):
            new_mean[n, i + 1] = mean[h, i] + gain * cross[h, k, i] * error
            new_cov[n, 0, i + 1] = new_cov[n, i + 1, 0] = 0.0 if seen else cross[h, k, i]
            for j in range(ar - 1):
                new_cov[n, i + 1, j + 1] = cov[h, i, j] - gain * cross[h, k, i] * cross[h, k, j]
    return picked, new_mean, new_cov


@inner_kernel
def _draw_normal(rng: np.random.Generator, mean: Floats, cov: Floats) -> Floats:
    """Draw one entry after another, which allows the known ones a variance of zero."""
    result, rest = mean.copy(), cov.copy()
    for i in range(mean.size):
        if rest[i, i] > 1e-12 * cov[i, i]:
            step = rng.standard_normal() / np.sqrt(rest[i, i])
            for j in range(i, mean.size):
                result[j] += rest[j, i] * step
            for j in range(i + 1, mean.size):
                for k in range(i + 1, mean.size):
                    rest[j, k] -= rest[j, i] * rest[i, k] / rest[i, i]
    return result
