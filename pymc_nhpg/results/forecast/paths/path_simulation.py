"""Running the model forward: a filter that no later row can affect, and simulated paths."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.families.emission.response_table import complete_row
from pymc_nhpg.filtering.expanded_kernels import pick
from pymc_nhpg.filtering.forward_backward import exponentiate, forward
from pymc_nhpg.filtering.transition_matrices import moderate_bound, move_index
from pymc_nhpg.numerics.callbacks import call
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


class PathModel(NamedTuple):
    """One draw's model of the T rows. Kernels take it as a plain tuple.

    Attributes
    ----------
    is_start : ndarray (T,)
        The rows that begin a sequence.
    data : ndarray (layers, T)
        The emission's: ``y``, NaN where unknown, and then each row's size.
    history : ndarray (memory, T)
        That of the past terms, from the observed values.
    filtered, transition : ndarray
        As ``forward`` returns them.
    regression, weights : ndarray (predictors, T) and (predictors, memory)
        Each linear predictor of ``Feedback.equations``, less the part that comes from the memory;
        and its coefficients on that.
    parameters : ndarray (K, P)
    table : ndarray
        The emission's.
    limits : ndarray (2, memory)
        Those of ``Feedback``.
    ruled_out : ndarray (T,)
        Bit k is set where the row is known not to be in state k.
    garch : ndarray (K or 0, 5)
        What ``GarchEmission.recursion`` returns. The memory then ends with each state's ratio.
    expanded : ndarray (T or 0, expanded states)
        Their filtered probabilities. A path begins with a draw from these, where the history has
        NaN in ``Feedback.of_path``.
    path_sizes : tuple
        Those of ``Feedback``.
    """

    is_start: Bools
    data: Floats
    history: Floats
    filtered: Floats
    transition: Floats
    regression: Floats
    weights: Floats
    parameters: Floats
    table: Ints
    limits: Floats
    ruled_out: Ints
    garch: Floats
    expanded: Floats
    path_sizes: tuple[int, int, int, int]


@inner_kernel
def is_of_path(sizes: tuple[int, int, int, int], m: int) -> bool:
    """Tell whether the hidden path fills an entry of the memory."""
    return 0 <= m - sizes[0] < sizes[1] + sizes[2]


@inner_kernel
def draw_expanded(rng: np.random.Generator, model: PathModel, t: int, memory: Floats) -> int:
    """Return a state for the row before t, and complete the memory by what led to it."""
    (first, n_of_age, n_earlier, n_ages), n_states = model.path_sizes, len(model.parameters)
    if not np.isnan(memory[first]):  # it was drawn across a gap, with the state
        return pick(model.filtered[:, t - 1].copy(), 0.5)
    history, age = divmod(pick(model.expanded[t - 1], rng.random()), n_ages)
    if n_of_age:
        memory[first], memory[first + 1] = np.log1p(age), age + 1
        memory[first + 2] = history % n_states
    for back in range(n_earlier):
        state = history // n_states**back % n_states
        memory[first + n_of_age + back] = model.regression[state, max(t - 1 - back, 0)]
    return history % n_states


@inner_kernel
def _remember_state(sizes: tuple, is_start: bool, state: int, level: float, memory: Floats) -> None:
    first, n_of_age, n_earlier, n_ages = sizes
    if n_of_age:
        stays = memory[first + 2] == state and not is_start
        spent = min(memory[first + 1] + 1, n_ages) if stays else 1.0
        memory[first], memory[first + 1], memory[first + 2] = np.log(spent), spent, state
    for m in range(first + n_of_age + n_earlier - 1, first + n_of_age - 1, -1):
        memory[m] = memory[m - 1] if m > first + n_of_age else level


@inner_kernel
def fill_predictors(model: PathModel, t: int, memory: Floats, n_factors: int, eta: Floats) -> None:
    """Compute a row's linear predictors from a memory."""
    n_means = len(model.parameters) * len(model.table)
    regression, weights, limits = model.regression, model.weights, model.limits
    for j in range(eta.size):
        eta[j], is_limited = regression[j, t], n_means <= j < n_means + n_factors
        for m in range(memory.size):
            if weights[j, m]:
                value = min(max(memory[m], limits[0, m]), limits[1, m]) if is_limited else memory[m]
                eta[j] += weights[j, m] * value


@inner_kernel
def variance_factor(model: PathModel, n_factors: int, eta: Floats, memory: Floats, k: int) -> float:
    """Return the factor on state k's variance, from any equation and any GARCH recursion."""
    factor = np.exp(eta[len(model.parameters) * len(model.table)]) if n_factors else 1.0
    return factor * memory[k - len(model.garch)] if len(model.garch) else factor


@inner_kernel
def draw_row(
    rng: np.random.Generator,
    model: PathModel,
    recursions: tuple,
    t: int,
    state: int,
    eta: Floats,
    values: Floats,
    memory: Floats,
) -> None:
    """Draw those of a row's ``values`` that are NaN, and move the memory past them."""
    calls, settings, n_factors = recursions
    size, own = len(model.table), model.parameters[state].copy()
    if n_factors or len(model.garch):
        own[0] *= variance_factor(model, n_factors, eta, memory, state)
    means = eta[state * size : (state + 1) * size]
    as_lags = complete_row(rng, model.table, means, own, model.data[:, t], values)
    for n in range(len(calls)):
        address, first, first_setting, last, last_setting = calls[n]
        call(address, (memory[first:last], as_lags, settings[first_setting:last_setting]))
    if model.path_sizes[1] or model.path_sizes[2]:
        _remember_state(
            model.path_sizes, model.is_start[t], state, model.regression[state, t], memory
        )
    for k in range(len(model.garch)):
        constant, arch, asymmetry, garch, level = model.garch[k]
        ratio, error = memory[k - len(model.garch)], values[0] - eta[k]
        square = ratio * error**2 / (level * variance_factor(model, n_factors, eta, memory, k))
        push = (arch + asymmetry * (error < 0)) * square
        memory[k - len(model.garch)] = constant + push + garch * ratio


@kernel
def simulate_paths(
    rng: np.random.Generator, paths: Ints, model: tuple, recursions: tuple, cumulative: bool
) -> tuple[Floats, Path8, Floats, Floats, Floats, Floats, Floats]:
    """Simulate stretches of a ``PathModel``, each from the filtered state of the row before it.

    ``paths`` has the rows ``(begin, origin, report, end)``. A path covers ``begin <= t < end``, and
    is returned from ``report`` on. Up to the origin a simulated value only stands in for a missing
    one, so the history holds there unless it is NaN. ``recursions`` are those of ``Feedback``.

    Returns
    -------
    values, states : ndarray (N, R) and (N,)
        The simulated series and states on the N reported rows.
    probability : ndarray (N, K)
        ``P(z[t] = k)`` given the rows before ``begin``, or the path if that drives the moves.
    weight, loc : ndarray (N, K) and (N, K * R)
        The mixture that ``y[t]`` follows: given the path so far, where that bears on the result.
    factors : ndarray (N, 0), (N, 1) or (N, K)
        What multiplies the variances.
    shift : ndarray (N, R)
        If ``cumulative``, the sum of the path's earlier rows after the origin; ``values`` has it.
    """
    given, n_factors = PathModel(*model), recursions[2]
    is_start, history, transition = given.is_start, given.history, given.transition
    n_states, size, n_reported = len(given.parameters), len(given.table), 0
    n_means = n_states * size
    for path in range(paths.shape[0]):
        n_reported += paths[path, 3] - paths[path, 2]
    values, states = np.empty((n_reported, size)), np.empty(n_reported, np.int8)
    probability = np.empty((n_reported, n_states))
    weight, loc = np.empty((n_reported, n_states)), np.empty((n_reported, n_means))
    marginal, before = np.empty(n_states), np.empty(n_states)
    conditional, eta, memory = (
        np.empty(n_states),
        np.empty(len(given.weights)),
        np.empty(len(history)),
    )
    n_ratios, logits = len(given.garch), eta[n_means + n_factors :]
    factors = np.empty((n_reported, max(n_factors, n_ratios)))
    shift, total = np.zeros((n_reported, size * cumulative)), np.empty(size * cumulative)
    sizes, is_expanded = given.path_sizes, given.expanded.size > 0
    row = state = 0
    for path in range(paths.shape[0]):
        begin, origin, report, end = paths[path]
        for k in range(n_states):
            marginal[k] = (k == 0) if is_start[begin] else given.filtered[k, begin - 1]
        total.fill(0.0)
        for t in range(begin, end):
            for m in range(memory.size):
                is_seen = t <= origin + 1 and not (np.isnan(history[m, t]) or is_of_path(sizes, m))
                if t == begin or is_seen:
                    memory[m] = history[m, t]
            # Whether a state before this row is drawn, and whether it comes from the filter.
            follows, is_filtered = t > begin, False
            if t == begin and is_expanded and not is_start[t]:
                is_filtered = np.isnan(memory[sizes[0]])
                follows, state = True, draw_expanded(rng, given, t, memory)
            if is_start[t]:
                memory[memory.size - n_ratios :].fill(1.0)
            fill_predictors(given, t, memory, n_factors, eta)
            for k in range(factors.shape[1]):
                factors[row, k] = variance_factor(given, n_factors, eta, memory, k)
            marginal, before = before, marginal
            for j in range(n_states):
                marginal[j] = 0.0
                for i in range(n_states):
                    marginal[j] += before[i] * transition[i, j, t]
                conditional[j] = transition[state, j, t] if follows else marginal[j]
            if logits.size and follows and not is_start[t]:
                leave(state, logits, conditional)
                if not is_filtered:
                    leave(state, logits, marginal)
            elif logits.size and not is_start[t]:
                # The filter's move may have gone by a stand-in for a lag that has since been drawn.
                marginal.fill(0.0)
                for i in range(n_states):
                    leave(i, logits, conditional)
                    for j in range(n_states):
                        marginal[j] += before[i] * conditional[j]
                for j in range(n_states):
                    conditional[j] = marginal[j]
            uniform, passed, state = rng.random(), 0.0, 0
            for k in range(n_states - 1):
                passed += conditional[k]
                state += uniform >= passed
            values[row].fill(np.nan)
            draw_row(rng, given, recursions, t, state, eta, values[row], memory)
            for r in range(total.size if t > origin else 0):
                shift[row, r] = total[r]
                values[row, r] = total[r] = total[r] + values[row, r]
            if t >= report:
                states[row] = state
                is_free = not (memory.size or cumulative) or (is_filtered and not sizes[2])
                for k in range(n_states):
                    probability[row, k] = marginal[k]
                    weight[row, k] = marginal[k] if is_free else conditional[k]
                for j in range(n_means):
                    loc[row, j] = eta[j]
                row += 1
    return values, states, probability, weight, loc, factors, shift


@inner_kernel
def leave(state: int, logits: Floats, chances: Floats) -> None:
    """Fill in the chance of each next state, given the logits of all moves."""
    for k in range(chances.size):
        chances[k] = 0.0 if k == state else logits[move_index(state, k, chances.size)]
    exponentiate(chances)
