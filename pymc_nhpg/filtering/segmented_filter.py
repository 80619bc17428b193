"""The sampler's filter, which runs through ``WIDTH`` segments of the series at once.

The rows are cut into segments of one length and interleaved: position ``step * WIDTH + lane`` holds
row ``lane * n_steps + step``. Each segment is filtered from every state that may precede it, and a
short pass then joins them. Rows that fill up the last segments are missing sequences of one row.

The kernels take the states as a tuple. So they are compiled for each number of states, with the
loops over them unrolled, which halves their time. The logits must be moderate.
"""

import functools

import numpy as np
from numba import boolean, float64, int64

from pymc_nhpg.filtering.forward_backward import fill_weights, rule_out_first_states
from pymc_nhpg.filtering.transition_matrices import fill_moves, is_moderate, repeats
from pymc_nhpg.numerics.callbacks import MATRIX, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, Ints, Path8, inlined_kernel, inner_kernel, vector_kernel
from pymc_nhpg.numerics.lanes import (
    WIDTH,
    Lanes,
    exponent,
    if_above,
    load,
    on_stack,
    power_of_two,
    repeat,
    store,
    sum_lanes,
)
from pymc_nhpg.numerics.vector_loops import aligned, sum_of_logs

States = tuple[int, ...]


def interleaved_size(n_rows: int) -> int:
    """Return the number of positions that so many rows take."""
    return -(-n_rows // WIDTH) * WIDTH


def interleaved_rows(n_rows: int) -> Ints:
    """Return the row at each position; those from ``n_rows`` on only fill up."""
    return np.arange(interleaved_size(n_rows)).reshape(WIDTH, -1).T.ravel()


@inner_kernel
def in_time_order(values: Floats, n_rows: int) -> Floats:
    """Undo the interleaving of a matrix's columns, and keep the first ``n_rows``."""
    result, n_steps = np.empty((values.shape[0], n_rows)), values.shape[1] // WIDTH
    for i in range(values.shape[0]):
        for lane in range(WIDTH):
            segment = result[i, lane * n_steps : (lane + 1) * n_steps]
            for step in range(segment.size):
                segment[step] = values[i, np.uint64(step * WIDTH + lane)]
    return result


@inlined_kernel
def _advance(states: States, law: Floats, steps: Floats, step: int) -> Lanes:
    """Filter a row in each lane, and scale the law to a sum from 1 to 2; return the power taken."""
    n_states, joint, mass = len(states), on_stack(states), repeat(0.0)
    for j in range(n_states):
        predicted = repeat(0.0)
        for i in range(n_states):
            predicted += load(law, i, 0) * load(steps, step, i, j, 0)
        store(joint, predicted * load(steps, step, n_states, j, 0), j, 0)
        mass += load(joint, j, 0)
    # Unlike a division, a power of two is quick, exact, and needs no logarithm.
    power = exponent(mass)
    for j in range(n_states):
        store(law, load(joint, j, 0) * power_of_two(0.0 - power), j, 0)
    return power


@vector_kernel
def _filter(
    states: States, logits: Floats, log_emission: Floats, starts: Ints, initial: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Filter each segment from every state that may precede it, and join them.

    Returns
    -------
    log_likelihood : float
    steps : ndarray (n_steps, K + 2, K, WIDTH)
        The transition matrices, the emissions over their largest, and room for ``_refilter``.
    product : ndarray (K * K, WIDTH)
        The chance of a segment's data and last state given the state before it, up to a factor.
    entry : ndarray (K, WIDTH + 1)
        The filtered law before each segment, and after the last.
    """
    n_states, n_steps = len(states), log_emission.shape[1] // WIDTH
    steps = aligned(n_steps, (n_states + 2) * n_states * WIDTH)
    steps, fresh = steps.reshape(n_steps, n_states + 2, n_states, WIDTH), np.zeros(n_steps * WIDTH)
    for t in starts:
        fresh[t] = 1.0
    rule_out_first_states(log_emission, starts, initial)
    laws, moves = on_stack(states, states), on_stack(states, states)
    weights, powers, fit = on_stack(states), on_stack(states), repeat(0.0)
    for i in range(n_states):
        store(powers, 0.0, i, 0)
        for j in range(n_states):
            store(laws, 1.0 * (i == j), i, j, 0)
    for step in range(n_steps):
        t = step * WIDTH
        # Without predictors, or with those of a sequence, the exponentials are known.
        if not repeats(logits, 0, n_states * (n_states - 1), t):
            for i in range(n_states):
                fill_moves(n_states, logits, i, t, moves[i], 0)
        fit += fill_weights(n_states, log_emission, t, weights, 0)
        for j in range(n_states):
            store(steps, load(weights, j, 0), step, n_states, j, 0)
            for i in range(n_states):
                chance = if_above(load(fresh, t), 0.0, initial[j], load(moves, i, j, 0))
                store(steps, chance, step, i, j, 0)
        for i in range(n_states):
            store(powers, load(powers, i, 0) + _advance(states, laws[i], steps, step), i, 0)

    largest, product = repeat(-np.inf), np.empty((n_states * n_states, WIDTH))
    for i in range(n_states):
        largest = if_above(load(powers, i, 0), largest, load(powers, i, 0), largest)
    for i in range(n_states):
        for j in range(n_states):
            factor = power_of_two(load(powers, i, 0) - largest)
            store(product, load(laws, i, j, 0) * factor, i * n_states + j, 0)
    entry, masses = np.zeros((n_states, WIDTH + 1)), np.zeros(WIDTH)
    entry[0, 0] = 1.0
    for lane in range(WIDTH):
        for j in range(n_states):
            for i in range(n_states):
                entry[j, lane + 1] += entry[i, lane] * product[i * n_states + j, lane]
            masses[lane] += entry[j, lane + 1]
        for j in range(n_states):
            entry[j, lane + 1] /= masses[lane]
    return sum_of_logs(masses) + sum_lanes(fit + np.log(2.0) * largest), steps, product, entry


@vector_kernel
def _refilter(states: States, steps: Floats, entry: Floats) -> None:
    """Filter each segment from the law before it; keep those after each row in ``steps``.

    The emissions take on the factors that keep those laws in range.
    """
    n_states, law = len(states), on_stack(states)
    for k in range(n_states):
        store(law, load(entry, k, 0), k, 0)
    for step in range(len(steps)):
        scale = power_of_two(0.0 - _advance(states, law, steps, step))
        for k in range(n_states):
            store(steps, load(steps, step, n_states, k, 0) * scale, step, n_states, k, 0)
            store(steps, load(law, k, 0), step, n_states + 1, k, 0)


@vector_kernel
def sample_segments(
    states: States,
    logits: Floats,
    log_emission: Floats,
    starts: Ints,
    initial: Floats,
    uniforms: Floats,
    n_rows: int,
) -> tuple[float, Path8, Floats, float]:
    """Turn one uniform for each position into a draw of the states.

    Returns the log-likelihood, or NaN if the logits are not moderate; the path; the filtered
    probabilities (K, T); and the sum over the rows of the chance to stay.
    """
    if not is_moderate(logits, initial):
        return np.nan, np.empty(0, np.int8), log_emission, 0.0
    fit, steps, product, entry = _filter(states, logits, log_emission, starts, initial)
    n_states, last, size = len(states), len(steps) - 1, log_emission.shape[1]
    _refilter(states, steps, entry)
    shares, stays = np.empty((n_states, size)), repeat(0.0)
    for step in range(len(steps)):
        masses = repeat(0.0)
        for k in range(n_states):
            masses += load(steps, step, n_states + 1, k, 0)
        for k in range(n_states):
            share = load(steps, step, n_states + 1, k, 0) / masses
            store(shares, share, k, step * WIDTH)
            stays += share * load(steps, min(step + 1, last), k, k, 0)

    # First the state at each segment's end. ``later`` and ``before`` mark states with a 1.
    later, before, state = np.zeros((n_states, WIDTH)), np.zeros((n_states, WIDTH)), 0
    running, drawn = on_stack(states), np.empty((1, size))
    for lane in range(WIDTH - 1, -1, -1):
        mass = 0.0
        for k in range(n_states):
            onward = product[k * n_states + state, lane + 1] if lane < WIDTH - 1 else 1.0
            mass += entry[k, lane + 1] * onward
            running[k, 0] = mass
        state = 0
        for k in range(n_states - 1):
            state += uniforms[last * WIDTH + lane] * mass >= running[k, 0]
        later[state, lane], drawn[0, last * WIDTH + lane] = 1.0, state
        before[state, (lane + 1) % WIDTH] = 1.0  # the first segment starts afresh after any state
    _refilter(states, steps, before)
    for step in range(last - 1, -1, -1):
        masses = repeat(0.0)
        for k in range(n_states):
            chance = repeat(0.0)
            for j in range(n_states):
                chance += load(later, j, 0) * load(steps, step + 1, k, j, 0)
            masses += chance * load(steps, step, n_states + 1, k, 0)
            store(running, masses, k, 0)
        bar, number, reached = load(uniforms, step * WIDTH) * masses, repeat(0.0), repeat(1.0)
        for k in range(n_states - 1):
            passed = if_above(load(running, k, 0), bar, 0.0, 1.0)
            store(later, reached - passed, k, 0)
            number, reached = number + passed, passed
        store(later, reached, n_states - 1, 0)
        store(drawn, number, 0, step * WIDTH)
    path, ordered = np.empty(n_rows, np.int8), in_time_order(drawn, n_rows)
    for t in range(n_rows):
        path[t] = ordered[0, t]
    return fit, path, in_time_order(shares, n_rows), sum_lanes(stays)


@vector_kernel
def _smooth(
    states: States, steps: Floats, product: Floats, entry: Floats, by_logit: Floats, out: Floats
) -> None:
    """Write the slopes in the logits, and ``P(z[t] = k | y)``, given what ``_filter`` returns."""
    _refilter(states, steps, entry)
    # ``later`` is the chance of the data to come given the state, and ``ahead`` includes the row's.
    n_states, ends = len(states), on_stack(states)
    later, ahead = on_stack(states), on_stack(states)
    for lane in range(WIDTH - 1, -1, -1):
        mass = 0.0
        for i in range(n_states):
            ends[i, lane] = lane == WIDTH - 1
            for j in range(n_states if lane < WIDTH - 1 else 0):
                ends[i, lane] += product[i * n_states + j, lane + 1] * ends[j, lane + 1]
            mass += ends[i, lane] * steps[-1, n_states + 1, i, lane]
        for i in range(n_states):
            ends[i, lane] /= mass
    for i in range(n_states):
        store(later, load(ends, i, 0), i, 0)
    for step in range(len(steps) - 1, -1, -1):
        for j in range(n_states):
            store(ahead, load(steps, step, n_states, j, 0) * load(later, j, 0), j, 0)
            store(out, load(steps, step, n_states + 1, j, 0) * load(later, j, 0), j, step * WIDTH)
        for i in range(n_states):
            before = load(steps, step - 1, n_states + 1, i, 0) if step else load(entry, i, 0)
            onward = repeat(0.0)
            for j in range(n_states):
                onward += load(steps, step, i, j, 0) * load(ahead, j, 0)
            store(later, onward, i, 0)
            for rank in range(n_states - 1):
                j = rank + (rank >= i)
                slope = before * load(steps, step, i, j, 0) * (load(ahead, j, 0) - onward)
                store(by_logit, slope, i * (n_states - 1) + rank, step * WIDTH)


@functools.cache
def segmented_likelihood(n_states: int) -> Callback:
    """Return the function that gives the log-likelihood, and on request its slopes.

    Those in the logits and in the log-emissions then replace them. Rows that start a sequence are
    not told apart.
    """
    states = tuple(range(n_states))

    def likelihood(
        logits: Floats, log_emission: Floats, starts: Ints, initial: Floats, with_slopes: bool
    ) -> float:
        fit, steps, product, entry = _filter(states, logits, log_emission, starts, initial)
        if with_slopes:
            _smooth(states, steps, product, entry, logits, log_emission)
        return fit

    return Callback(float64(MATRIX, MATRIX, int64[::1], VECTOR, boolean), likelihood)
