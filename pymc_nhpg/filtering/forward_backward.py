"""The forward filter, and the passes that run backward from it.

All are pure functions of the logits, the log-emissions, the rows that start a sequence and the
initial distribution, as ``transitions`` defines them. Row 0 always starts a sequence.
"""

import numpy as np

from pymc_nhpg.filtering.transition_matrices import is_moderate, log_transitions, transitions
from pymc_nhpg.numerics.jit import (
    Floats,
    Ints,
    Path8,
    inlined_kernel,
    inner_kernel,
    kernel,
    vector_kernel,
)
from pymc_nhpg.numerics.lanes import WIDTH, Lanes, if_above, load, repeat, store, sum_lanes
from pymc_nhpg.numerics.vector_loops import copy_columns, exp, exp_in_place, in_lanes, total

_RESCALE_BELOW = 1e-30


@inlined_kernel
def fill_weights(n_states: int, log_emission: Floats, t: int, out: Floats, at: int) -> Lanes:
    """Write the emissions in the lanes at t over their largest; return the logarithm of that."""
    largest = load(log_emission, 0, t)
    for k in range(1, n_states):
        largest = if_above(load(log_emission, k, t), largest, load(log_emission, k, t), largest)
    # The largest needs no exponential, so the first state takes its turn.
    first, scaled = load(log_emission, 0, t) - largest, repeat(1.0)
    for k in range(1, n_states):
        own = load(log_emission, k, t) - largest
        taken = exp(if_above(0.0, own, own, first))
        store(out, if_above(0.0, own, taken, 1.0 + own), k, at)
        scaled = if_above(0.0, own, scaled, taken)
    store(out, scaled, 0, at)
    return largest


@inner_kernel
def rule_out_first_states(log_emission: Floats, starts: Ints, initial: Floats) -> None:
    """Keep a state in which no sequence can start from setting the scale of its first row."""
    for k in range(initial.size):
        if initial[k] == 0.0:
            for t in starts:
                log_emission[k, t] = -np.inf


@vector_kernel
def _scaled_forward(transition: Floats, weight: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood, and the filtered probabilities up to a factor for each row."""
    n_states, n_rows = transition.shape[1:]
    result, log_scale, mass = np.empty((n_states, n_rows)), 0.0, 1.0
    # Dividing only when underflow nears keeps the division out of the chain of dependent steps.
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
def exponentiate(values: Floats) -> float:
    """Replace logarithms by shares of their sum, and return the logarithm of that sum."""
    largest, mass = -np.inf, 0.0
    for k in range(values.size):
        largest = max(largest, values[k])
    for k in range(values.size):
        gap = values[k] - largest
        values[k] = 1.0 if gap == 0.0 else np.exp(gap) if gap > -745.0 else 0.0
        mass += values[k]
    if not mass > 1.0:
        return largest
    for k in range(values.size):
        values[k] /= mass
    return largest + np.log(mass)


@kernel
def log_recursion(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Filter in logarithms: slower, but exact for any logits, and for forbidden moves.

    Returns the log-likelihood of each row, and then the arrays that ``forward`` does.
    """
    n_states, n_rows = log_emission.shape
    transition = log_transitions(logits, starts, initial)
    reverse = np.empty((n_states, n_states, n_rows))
    filtered, pointwise = np.empty((n_states, n_rows)), np.empty(n_rows)
    previous, current, terms = np.empty(n_states), np.empty(n_states), np.empty(n_states)
    previous.fill(-np.log(n_states))
    for t in range(n_rows):
        for j in range(n_states):
            for i in range(n_states):
                terms[i] = previous[i] + transition[i, j, t]
            current[j] = exponentiate(terms) + log_emission[j, t]
            for i in range(n_states):
                reverse[i, j, t] = terms[i]
        for j in range(n_states):
            previous[j] = current[j]
        pointwise[t] = exponentiate(current)
        for j in range(n_states):
            previous[j] -= pointwise[t]
            filtered[j, t] = current[j]
    exp_in_place(transition.reshape(transition.size))
    return pointwise, filtered, reverse, transition


@vector_kernel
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


@vector_kernel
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


@vector_kernel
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
    if not is_moderate(logits, initial):
        exact = log_recursion(logits, log_emission, starts, initial)
        return total(exact[0]), exact[1], exact[2], exact[3]
    transition = transitions(logits, starts, initial)
    weight = copy_columns(log_emission, 0, in_lanes(log_emission.shape[1]))
    rule_out_first_states(weight, starts, initial)
    largest = repeat(0.0)
    for t in range(0, weight.shape[1], WIDTH):
        largest += fill_weights(initial.size, weight, t, weight, t)
    value, filtered = _scaled_forward(transition, weight)
    return sum_lanes(largest) + value, filtered, _finish_forward(filtered, transition), transition


@vector_kernel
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


@vector_kernel
def filter_by_row(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return ``log p(y[t] | y[:t])``, and then the arrays that ``forward`` does."""
    if not is_moderate(logits, initial):
        return log_recursion(logits, log_emission, starts, initial)
    _, filtered, reverse, transition = forward(logits, log_emission, starts, initial)
    predicted = predict(filtered, transition)
    result = np.empty(filtered.shape[1])
    for t in range(result.size):
        # Bayes' rule holds for any state; the likeliest is the one that cannot have underflowed.
        best = 0
        for k in range(1, initial.size):
            if filtered[k, t] > filtered[best, t]:
                best = k
        result[t] = log_emission[best, t] + np.log(predicted[best, t] / filtered[best, t])
    return result, filtered, reverse, transition


@vector_kernel
def smooth(filtered: Floats, reverse: Floats) -> Floats:
    """Return ``P(z[t] = k | y)`` at ``[k, t]``."""
    n_states, n_rows = filtered.shape
    smoothed = filtered.copy()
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
    for back in range(1, n_rows):
        t, after = np.uint64(n_rows - back), np.uint64(state)
        state, cumulative = 0, 0.0
        for k in range(n_states - 1):
            cumulative += reverse[k, after, t]
            state += uniforms[back] >= cumulative
        path[n_rows - back - 1] = state
    return path
