"""Running the model forward: a filter that no later row can affect, and simulated paths."""

import numpy as np

from pymc_nhpg.families.joint.response_table import complete_row
from pymc_nhpg.filtering.forward_backward import forward
from pymc_nhpg.filtering.transition_matrices import moderate_bound
from pymc_nhpg.model.recent_change import as_term, next_level
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, Path8, inner_kernel, kernel
from pymc_nhpg.numerics.vector_loops import copy_columns


@inner_kernel
def _paste_rows(values: Floats, result: Floats, begin: int, count: int) -> None:
    for i in range(values.shape[0]):
        source, target = values[i], result[i, begin:]
        for t in range(count):
            target[t] = source[t]


@kernel
def causal_forward(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[Floats, Floats]:
    """Return ``filtered`` and ``transition`` as ``forward`` does, down to the last bit causal.

    ``forward`` picks its arithmetic by the largest logit anywhere, and carries a scale from one
    sequence into the next. Here each sequence is filtered alone, and the rows before its first
    extreme logit are filtered as if there were none.
    """
    n_states, n_rows = log_emission.shape
    filtered = np.empty((n_states, n_rows))
    transition = np.empty((n_states * n_states, n_rows))
    first_row = np.zeros(1, np.int64)
    for sequence in range(starts.size):
        begin = starts[sequence]
        end = starts[sequence + 1] if sequence + 1 < starts.size else n_rows
        own_logits = copy_columns(logits, begin, end)
        own_emission = copy_columns(log_emission, begin, end)
        count = end - begin
        while count:
            _, own_filtered, _, matrices = forward(own_logits, own_emission, first_row, initial)
            _paste_rows(own_filtered, filtered, begin, count)
            _paste_rows(matrices.reshape(n_states * n_states, -1), transition, begin, count)
            moderate = count
            for move in range(own_logits.shape[0]):
                for t in range(count):
                    if not abs(own_logits[move, t]) <= moderate_bound(n_states):
                        moderate = min(moderate, t)
            if moderate == count:
                break
            count = moderate
            for move in range(own_logits.shape[0]):
                for t in range(count, end - begin):
                    own_logits[move, t] = 0.0
    return filtered, transition.reshape(n_states, n_states, n_rows)


@kernel
def simulate_paths(
    rng: np.random.Generator,
    paths: Ints,
    is_start: Bools,
    data: Floats,
    own_lags: Floats,
    filtered: Floats,
    transition: Floats,
    regression: Floats,
    ar_coef: Floats,
    parameters: Floats,
    table: Ints,
    volatility: tuple,
) -> tuple[Floats, Path8, Floats, Floats, Floats, Floats]:
    """Simulate stretches of the series, each from the filtered state of the row before it.

    Parameters
    ----------
    paths : ndarray (n, 4)
        Rows ``(begin, origin, report, end)``. A path covers ``begin <= t < end`` and is returned
        from ``report`` on. It takes nothing from the values of ``y`` in those rows.
    is_start : ndarray (T,)
        The rows that begin a sequence.
    data : ndarray (layers, T)
        The family's: ``y``, NaN where unknown, and then each row's size.
    own_lags : ndarray (lags, T)
        Read only at each ``begin``.
    regression, ar_coef : ndarray (K * R, T) and (K * R, lags)
        Each linear predictor, less the part that comes from the lags; and their coefficients.
    parameters : ndarray (K, P)
    table : ndarray
        The family's.
    volatility : tuple
        What all but the recent change add to each row's log-variance; what ``recent_changes``
        returns, if the equation has that term; its coefficient; and the typical change.

    Returns
    -------
    values, states : ndarray (N, R) and (N,)
        The simulated series and states on the N reported rows.
    probability : ndarray (N, K)
        ``P(z[t] = k)`` given the rows before ``begin``.
    weight, loc : ndarray (N, K) and (N, K * R)
        The mixture that ``y[t]`` follows: given the path so far, where there are own lags.
    factor : ndarray (N,)
        What multiplies its variances.
    """
    n_states, size, (n_means, n_lags) = parameters.shape[0], table.shape[0], ar_coef.shape
    n_reported = 0
    for path in range(paths.shape[0]):
        n_reported += paths[path, 3] - paths[path, 2]
    values, states = np.empty((n_reported, size)), np.empty(n_reported, np.int8)
    probability = np.empty((n_reported, n_states))
    weight, loc = np.empty((n_reported, n_states)), np.empty((n_reported, n_means))
    marginal, before = np.empty(n_states), np.empty(n_states)
    conditional, means, lags = np.empty(n_states), np.empty(n_means), np.empty(n_lags)
    log_factor, recent, slope, typical = volatility
    factor, level, last, row, state = np.empty(n_reported), 1.0, np.nan, 0, 0
    for path in range(paths.shape[0]):
        begin, report, end = paths[path, 0], paths[path, 2], paths[path, 3]
        for k in range(n_states):
            marginal[k] = (k == 0) if is_start[begin] else filtered[k, begin - 1]
        for back in range(n_lags):
            lags[back] = own_lags[back, begin]
        for t in range(begin, end):
            marginal, before = before, marginal
            for j in range(n_states):
                marginal[j] = 0.0
                for i in range(n_states):
                    marginal[j] += before[i] * transition[i, j, t]
                conditional[j] = marginal[j] if t == begin else transition[state, j, t]
            for j in range(n_means):
                means[j] = regression[j, t]
                for back in range(n_lags):
                    means[j] += ar_coef[j, back] * lags[back]
            uniform, cumulative, state = rng.random(), 0.0, 0
            for k in range(n_states - 1):
                cumulative += conditional[k]
                state += uniform >= cumulative
            values[row].fill(np.nan)
            eta = means[state * size : (state + 1) * size]
            own, exponent = parameters[state], log_factor[t]
            if recent.size:
                # Up to the origin a value stands in for a missing one, which the level skips.
                if t == begin or t <= paths[path, 1] + 1:
                    level, last = recent[0, t], recent[1, t]
                exponent += slope * as_term(level)
            factor[row] = np.exp(exponent)
            if exponent:
                own = own.copy()
                own[0] *= factor[row]
            complete_row(rng, table, eta, own, data, t, values[row], lags)
            if recent.size:
                level, last = next_level(level, last, values[row, 0], typical), values[row, 0]
            if t >= report:
                states[row] = state
                for k in range(n_states):
                    probability[row, k] = marginal[k]
                    weight[row, k] = conditional[k] if n_lags else marginal[k]
                for j in range(n_means):
                    loc[row, j] = means[j]
                row += 1
    return values, states, probability, weight, loc, factor
