"""The forward filter, and the passes that run backward from it.

All are pure functions of the logits, the log-emissions, the rows that start a sequence and the
initial distribution, as ``transitions`` defines them. Row 0 always starts a sequence.
"""

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Ints, Path8, inner_kernel, kernel
from pymc_nhpg.kernels.lanes import WIDTH, if_above, load, repeat, store, sum_lanes
from pymc_nhpg.kernels.transitions import is_moderate, log_transitions, transitions
from pymc_nhpg.kernels.vector import copy_columns, exp, in_lanes, total

_RESCALE_BELOW = 1e-30


@inner_kernel
def scale_emissions(values: Floats, starts: Ints, initial: Floats) -> float:
    """Turn log-emissions into emissions over each row's largest; return the sum of its logarithm.

    The rows must fill whole lanes.
    """
    n_states, result = initial.size, repeat(0.0)
    for k in range(n_states):
        if initial[k] == 0.0:
            for t in starts:
                values[k, t] = -np.inf
    for t in range(0, values.shape[1], WIDTH):
        largest = load(values, 0, t)
        for k in range(1, n_states):
            largest = if_above(load(values, k, t), largest, load(values, k, t), largest)
        for k in range(n_states):
            store(values, exp(load(values, k, t) - largest), k, t)
        result += largest
    return sum_lanes(result)


@inner_kernel
def _scaled_forward(transition: Floats, weight: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood, and the filtered probabilities up to a factor for each row."""
    n_states, n_rows = transition.shape[1:]
    result, log_scale, mass = np.empty((n_states, n_rows)), 0.0, 1.0
    # Dividing only when underflow nears keeps the division out of the chain of dependent steps.
    # With two or three states, that chain stays in registers.
    a, b, c = 1.0, 0.0, 0.0
    if n_states == 2:
        for t in range(n_rows):
            like0, like1 = weight[0, t], weight[1, t]
            a, b = (
                a * (transition[0, 0, t] * like0) + b * (transition[1, 0, t] * like0),
                a * (transition[0, 1, t] * like1) + b * (transition[1, 1, t] * like1),
            )
            mass = a + b
            if mass < _RESCALE_BELOW:
                log_scale += np.log(mass)
                a, b, mass = a / mass, b / mass, 1.0
            result[0, t], result[1, t] = a, b
    elif n_states == 3:
        p = transition
        for t in range(n_rows):
            a, b, c = (
                (a * p[0, 0, t] + b * p[1, 0, t] + c * p[2, 0, t]) * weight[0, t],
                (a * p[0, 1, t] + b * p[1, 1, t] + c * p[2, 1, t]) * weight[1, t],
                (a * p[0, 2, t] + b * p[1, 2, t] + c * p[2, 2, t]) * weight[2, t],
            )
            mass = a + b + c
            if mass < _RESCALE_BELOW:
                log_scale += np.log(mass)
                a, b, c, mass = a / mass, b / mass, c / mass, 1.0
            result[0, t], result[1, t], result[2, t] = a, b, c
    else:
        for t in range(n_rows):
            mass = 0.0
            for j in range(n_states):
                predicted = 0.0 if t else transition[0, j, 0]
                for i in range(n_states if t else 0):
                    predicted += result[i, np.uint64(t - 1)] * transition[i, j, t]
                result[j, t] = weight[j, t] * predicted
                mass += result[j, t]
            if mass < _RESCALE_BELOW:
                log_scale += np.log(mass)
                for j in range(n_states):
                    result[j, t] /= mass
                mass = 1.0
    return log_scale + np.log(mass), result


@inner_kernel
def log_recursion(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[Floats, Floats, Floats]:
    """Filter in logarithms: slow, but exact for any logits.

    Returns the log-likelihood of each row, and ``filtered`` and ``reverse`` as ``forward`` does.
    """
    n_states, n_rows = log_emission.shape
    reverse = log_transitions(logits, starts, initial)
    filtered, pointwise = np.empty((n_states, n_rows)), np.empty(n_rows)
    previous, current = np.empty(n_states), np.empty(n_states)
    previous.fill(-np.log(n_states))
    for t in range(n_rows):
        evidence = -np.inf
        for j in range(n_states):
            predicted = -np.inf
            for i in range(n_states):
                reverse[i, j, t] += previous[i]
                predicted = np.logaddexp(predicted, reverse[i, j, t])
            for i in range(n_states):
                possible = predicted > -np.inf
                reverse[i, j, t] = np.exp(reverse[i, j, t] - predicted) if possible else 0.0
            current[j] = predicted + log_emission[j, t]
            evidence = np.logaddexp(evidence, current[j])
        for j in range(n_states):
            previous[j] = current[j] - evidence
            filtered[j, t] = np.exp(previous[j])
        pointwise[t] = evidence
    return pointwise, filtered, reverse


@inner_kernel
def _normalise_over_states(weight: Floats) -> None:
    """Scale each column of a (K, T) array to sum to one; a column of zeros stays."""
    scale = np.zeros(weight.shape[1])
    for k in range(weight.shape[0]):
        for t in range(scale.size):
            scale[t] += weight[k, t]
    for t in range(scale.size):
        scale[t] = 1.0 / max(scale[t], 1e-300)
    for k in range(weight.shape[0]):
        for t in range(scale.size):
            weight[k, t] *= scale[t]


@inner_kernel
def _finish_forward(filtered: Floats, transition: Floats) -> Floats:
    """Normalise what ``_scaled_forward`` returned, and return ``reverse`` as ``forward`` does."""
    n_states, n_rows = filtered.shape
    _normalise_over_states(filtered)
    reverse = np.empty((n_states, n_states, n_rows))
    for i in range(n_states):
        for j in range(n_states):
            reverse[i, j, 0] = 0.0
            for t in range(n_rows - 1):
                reverse[i, j, t + 1] = filtered[i, t] * transition[i, j, t + 1]
    _normalise_over_states(reverse.reshape(n_states, n_states * n_rows))
    return reverse


@kernel
def forward(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Run the forward filter.

    Returns
    -------
    log_likelihood : float
        ``log p(y)``.
    filtered : ndarray (K, T)
        ``P(z[t] = k | y[:t+1])`` at ``[k, t]``.
    reverse : ndarray (K, K, T)
        ``P(z[t-1] = i | z[t] = j, y[:t])`` at ``[i, j, t]``, for t from 1.
    transition : ndarray (K, K, T)
        ``P(z[t] = j | z[t-1] = i)`` at ``[i, j, t]``.
    """
    transition = transitions(logits, starts, initial)
    if not is_moderate(logits, initial):
        pointwise, filtered, reverse = log_recursion(logits, log_emission, starts, initial)
        return total(pointwise), filtered, reverse, transition
    weight = copy_columns(log_emission, 0, in_lanes(log_emission.shape[1]))
    largest = scale_emissions(weight, starts, initial)
    value, filtered = _scaled_forward(transition, weight)
    return largest + value, filtered, _finish_forward(filtered, transition), transition


@kernel
def predict(filtered: Floats, transition: Floats) -> Floats:
    """Return ``P(z[t] = k | y[:t])`` at ``[k, t]``."""
    n_states, n_rows = filtered.shape
    predicted = np.zeros((n_states, n_rows))
    for j in range(n_states):
        predicted[j, 0] = transition[0, j, 0]
        for i in range(n_states):
            for t in range(n_rows - 1):
                predicted[j, t + 1] += filtered[i, t] * transition[i, j, t + 1]
    return predicted


@kernel
def pointwise_log_likelihood(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> Floats:
    """Return ``log p(y[t] | y[:t])``."""
    if not is_moderate(logits, initial):
        return log_recursion(logits, log_emission, starts, initial)[0]
    _, filtered, _, transition = forward(logits, log_emission, starts, initial)
    predicted = predict(filtered, transition)
    result = np.empty(filtered.shape[1])
    for t in range(result.size):
        # Bayes' rule holds for any state; the likeliest is the one that cannot have underflowed.
        best = 0
        for k in range(1, initial.size):
            if filtered[k, t] > filtered[best, t]:
                best = k
        result[t] = log_emission[best, t] + np.log(predicted[best, t] / filtered[best, t])
    return result


@kernel
def smooth(filtered: Floats, reverse: Floats) -> Floats:
    """Return ``P(z[t] = k | y)`` at ``[k, t]``."""
    n_states, n_rows = filtered.shape
    smoothed = filtered.copy()
    if n_states == 2:
        first, second = filtered[0, n_rows - 1], filtered[1, n_rows - 1]
        for back in range(1, n_rows):
            t, before = np.uint64(n_rows - back), np.uint64(n_rows - back - 1)
            first, second = (
                reverse[0, 0, t] * first + reverse[0, 1, t] * second,
                reverse[1, 0, t] * first + reverse[1, 1, t] * second,
            )
            smoothed[0, before], smoothed[1, before] = first, second
        return smoothed
    for back in range(1, n_rows):
        t, before = np.uint64(n_rows - back), np.uint64(n_rows - back - 1)
        for i in range(n_states):
            probability = 0.0
            for j in range(n_states):
                probability += reverse[i, j, t] * smoothed[j, t]
            smoothed[i, before] = probability
    return smoothed


@kernel
def sample_path(uniforms: Floats, filtered: Floats, reverse: Floats) -> Path8:
    """Turn one uniform draw for each row into a draw of the states given all of ``y``."""
    n_states, n_rows = filtered.shape
    path = np.empty(n_rows, np.int8)
    state, cumulative = 0, 0.0
    for k in range(n_states - 1):
        cumulative += filtered[k, n_rows - 1]
        state += uniforms[0] >= cumulative
    path[n_rows - 1] = state
    if n_states == 2:
        # Deciding for both later states at once keeps the loads out of the dependent steps.
        for back in range(1, n_rows):
            t = np.uint64(n_rows - back)
            if_first, if_second = (
                uniforms[back] >= reverse[0, 0, t],
                uniforms[back] >= reverse[0, 1, t],
            )
            state = (if_first & (state ^ 1)) | (if_second & state)
            path[np.uint64(n_rows - back - 1)] = state
        return path
    for back in range(1, n_rows):
        t, after = np.uint64(n_rows - back), np.uint64(state)
        state, cumulative = 0, 0.0
        for k in range(n_states - 1):
            cumulative += reverse[k, after, t]
            state += uniforms[back] >= cumulative
        path[n_rows - back - 1] = state
    return path
