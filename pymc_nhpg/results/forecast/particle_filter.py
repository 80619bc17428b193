"""Missing own lags in any family, by a particle filter through each gap."""

import numpy as np

from pymc_nhpg.data.terms.past_terms import push_lags
from pymc_nhpg.families.emission.response_table import LAYERS, complete_row
from pymc_nhpg.numerics.callbacks import VALUE, emissions
from pymc_nhpg.numerics.jit import Floats, Ints, kernel
from pymc_nhpg.numerics.vector_loops import copy_columns

_N_PARTICLES = 200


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


@kernel
def resample_missing_lags(
    rng: np.random.Generator, stretches: Ints, model: tuple, log_density: int
) -> None:
    """For each ``(begin, origin)``, draw the state at the origin and the lags of the next row.

    The ``PathModel`` has the mean alone, and the own lags as its only memory. The state is written
    into its ``filtered``, as a certainty, and the lags into its ``history``. Those of ``begin`` are
    known, and ``filtered`` has used no row from there on.
    """
    is_start, data, own_lags, filtered, transition, regression, ar_coef, parameters, table = model
    (n_means, ar), size = ar_coef.shape, _N_PARTICLES
    n_states, width = parameters.shape[0], table.shape[0]
    means, values = np.empty(width), np.empty(width)
    state, lags, eta = np.zeros(size, np.int64), np.empty((size, ar)), np.empty((n_means, size))
    weight, row = np.empty(n_states * size), np.empty((data.shape[0], size))
    begun = t = -1
    for n in range(stretches.shape[0]):
        begin, origin = stretches[n, 0], stretches[n, 1]
        if begin != begun or origin < t - 1:
            begun = t = begin
            if not is_start[begin]:
                state = resample(copy_columns(filtered, t - 1, t).ravel(), size, rng.random())
            for h in range(size):
                for i in range(ar):
                    lags[h, i] = own_lags[i, begin]
        while t <= origin:
            seen, best = False, -np.inf
            for r in range(width):
                seen |= not np.isnan(data[r * LAYERS, t])
            for h in range(size):
                for layer in range(data.shape[0]):
                    row[layer, h] = data[layer, t]
                for k in range(n_means):
                    eta[k, h] = regression[k, t]
                    for i in range(ar):
                        eta[k, h] += ar_coef[k, i] * lags[h, i]
                for k in range(n_states):
                    weight[k * size + h] = np.log(transition[state[h], k, t])
            if seen:
                like = emissions(log_density, row, state[:0], eta, parameters, 1)[VALUE].ravel()
                for at in range(weight.size):
                    weight[at] += like[at]
            for at in range(weight.size):
                best = max(best, weight[at])
            for at in range(weight.size):
                weight[at] = np.exp(weight[at] - best)
            state, before = resample(weight, size, rng.random()), lags.copy()
            for new in range(size):
                k, h = state[new] // size, state[new] % size
                for i in range(ar):
                    lags[new, i] = before[h, i]
                for r in range(width):
                    means[r], values[r] = eta[k * width + r, h], data[r * LAYERS, t]
                as_lags = complete_row(rng, table, means, parameters[k], data[:, t], values)
                push_lags(lags[new], as_lags)
                state[new] = k
            t += 1
        h = min(int(rng.random() * size), size - 1)
        for k in range(n_states):
            filtered[k, origin] = k == state[h]
        for i in range(ar):
            own_lags[i, origin + 1] = lags[h, i]
