"""Running the model forward: a filter that no later row can affect, and simulated paths."""

import numpy as np

from pymc_nhpg.kernels.callbacks import call
from pymc_nhpg.kernels.filtering import forward
from pymc_nhpg.kernels.jit import Bools, Floats, Ints, Path8, inner_kernel, kernel
from pymc_nhpg.kernels.transitions import moderate_bound
from pymc_nhpg.kernels.vector import copy_columns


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
    random_draw: int,
    lag_value: int,
) -> tuple[Floats, Path8, Floats, Floats, Floats]:
    """Simulate stretches of the series, each from the filtered state of the row before it.

    Parameters
    ----------
    paths : ndarray (n, 4)
        Rows ``(begin, origin, report, end)``. A path covers ``begin <= t < end`` and is returned
        from ``report`` on. Up to ``origin``, the values that ``y`` has serve as the own lags.
    is_start : ndarray (T,)
        The rows that begin a sequence.
    data : ndarray (layers, T)
        The family's: ``y``, NaN where unknown, and then each row's size.
    own_lags : ndarray (ar, T)
        Read only at each ``begin``.
    regression : ndarray (K, T)
        Each state's linear predictor, less the part that comes from own lags.
    parameters : ndarray (K, P)
    random_draw, lag_value : int
        The addresses of the family's callbacks.

    Returns
    -------
    values, states : ndarray (R,)
        The simulated series and states on the R reported rows.
    probability : ndarray (R, K)
        ``P(z[t] = k)`` given the rows before ``begin``.
    weight, loc : ndarray (R, K)
        The mixture that ``y[t]`` follows: given the path so far, where there are own lags.
    """
    n_states, ar = ar_coef.shape
    n_reported = 0
    for path in range(paths.shape[0]):
        n_reported += paths[path, 3] - paths[path, 2]
    values, states = np.empty(n_reported), np.empty(n_reported, np.int8)
    probability = np.empty((n_reported, n_states))
    weight, loc = np.empty((n_reported, n_states)), np.empty((n_reported, n_states))
    marginal, before = np.empty(n_states), np.empty(n_states)
    conditional, means, lags = np.empty(n_states), np.empty(n_states), np.empty(ar)
    row = state = 0
    for path in range(paths.shape[0]):
        begin, origin, report, end = paths[path, 0], paths[path, 1], paths[path, 2], paths[path, 3]
        for k in range(n_states):
            marginal[k] = (k == 0) if is_start[begin] else filtered[k, begin - 1]
        for back in range(ar):
            lags[back] = own_lags[back, begin]
        for t in range(begin, end):
            marginal, before = before, marginal
            for j in range(n_states):
                marginal[j] = 0.0
                for i in range(n_states):
                    marginal[j] += before[i] * transition[i, j, t]
                conditional[j] = marginal[j] if t == begin else transition[state, j, t]
                means[j] = regression[j, t]
                for back in range(ar):
                    means[j] += ar_coef[j, back] * lags[back]
            uniform, cumulative, state = rng.random(), 0.0, 0
            for k in range(n_states - 1):
                cumulative += conditional[k]
                state += uniform >= cumulative
            value = call(random_draw, (rng, means[state], parameters[state], data[1, t]))
            for back in range(ar - 1, 0, -1):
                lags[back] = lags[back - 1]
            if ar:
                known = t <= origin and not np.isnan(data[0, t])
                lags[0] = call(lag_value, (data[0, t] if known else value, data[1, t]))
            if t >= report:
                values[row], states[row] = value, state
                for k in range(n_states):
                    probability[row, k], loc[row, k] = marginal[k], means[k]
                    weight[row, k] = conditional[k] if ar else marginal[k]
                row += 1
    return values, states, probability, weight, loc
