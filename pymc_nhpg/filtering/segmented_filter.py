"""The sampler's filter, which runs through ``WIDTH`` segments of the series at once.

The rows are cut into segments of one length and interleaved: position ``step * WIDTH + lane`` holds
row ``lane * n_steps + step``. Each segment is filtered from every state that may precede it, and a
short pass then joins them. Rows that fill up the last segments are missing sequences of one row.

Transitions are (K * K, positions), and weights are the emissions that ``scale_emissions`` leaves.
"""

import numpy as np

from pymc_nhpg.numerics.jit import (
    Floats,
    Int,
    Ints,
    Path8,
    inlined_kernel,
    inner_kernel,
    vector_kernel,
)
from pymc_nhpg.numerics.lanes import (
    WIDTH,
    exponent,
    if_above,
    load,
    power_of_two,
    repeat,
    store,
    sum_lanes,
)
from pymc_nhpg.numerics.vector_loops import aligned, sum_of_logs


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


@vector_kernel
def filter_segments(transition: Floats, weight: Floats, entry: Floats) -> tuple[Floats, Floats]:
    """Filter every segment from each of R laws of the state before it, which ``entry`` stacks.

    Returns those laws and then the filtered probabilities, each row scaled to a sum from 1 to 2, as
    (R * K, WIDTH + positions); and the powers of two that the rows were divided by, (R, positions).
    """
    # The compiler unrolls the loops over two states, which saves a third of the time.
    if weight.shape[0] == 2:
        return _filter(np.int64(2), transition, weight, entry)
    return _filter(weight.shape[0], transition, weight, entry)


@inlined_kernel
def _filter(
    n_states: Int, transition: Floats, weight: Floats, entry: Floats
) -> tuple[Floats, Floats]:
    size, n_runs = weight.shape[1], entry.shape[0] // n_states
    filtered, powers = aligned(entry.shape[0], WIDTH + size), aligned(n_runs, size)
    for n in range(entry.shape[0]):
        store(filtered, load(entry, n, 0), n, 0)
    for t in range(0, size, WIDTH):
        for run in range(n_runs):
            own, mass = run * n_states, repeat(0.0)
            for j in range(n_states):
                predicted = repeat(0.0)
                for i in range(n_states):
                    predicted += load(filtered, own + i, t) * load(transition, i * n_states + j, t)
                joint = predicted * load(weight, j, t)
                store(filtered, joint, own + j, t + WIDTH)
                mass += joint
            # Unlike a division, a power of two is quick, exact, and needs no logarithm.
            power = exponent(mass)
            store(powers, power, run, t)
            scale = power_of_two(0.0 - power)
            for j in range(own, own + n_states):
                store(filtered, load(filtered, j, t + WIDTH) * scale, j, t + WIDTH)
    return filtered, powers


@inner_kernel
def join_segments(transition: Floats, weight: Floats) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, each segment's K by K matrix, and the filtered law before it.

    The matrices, (K * K, WIDTH), hold the chance of the segment's data and last state given the
    state before it, up to a factor. The laws are (K, WIDTH + 1); the last follows all the rows.
    """
    n_states, size = weight.shape
    product, scale = np.zeros((n_states * n_states, WIDTH)), np.empty((n_states, WIDTH))
    for i in range(n_states):
        store(product, 1.0, i * n_states + i, 0)
    filtered, powers = filter_segments(transition, weight, product)
    largest = repeat(-np.inf)
    for i in range(n_states):
        power = repeat(0.0)
        for t in range(0, size, WIDTH):
            power += load(powers, i, t)
        store(scale, power, i, 0)
        largest = if_above(power, largest, power, largest)
    for n in range(product.shape[0]):
        factor = power_of_two(load(scale, n // n_states, 0) - largest)
        store(product, load(filtered, n, size) * factor, n, 0)

    entry, masses = np.zeros((n_states, WIDTH + 1)), np.zeros(WIDTH)
    entry[0, 0] = 1.0
    for lane in range(WIDTH):
        for j in range(n_states):
            for i in range(n_states):
                entry[j, lane + 1] += entry[i, lane] * product[i * n_states + j, lane]
            masses[lane] += entry[j, lane + 1]
        for j in range(n_states):
            entry[j, lane + 1] /= masses[lane]
    return sum_of_logs(masses) + np.log(2.0) * sum_lanes(largest), product, entry


@inner_kernel
def sample_segments(
    uniforms: Floats,
    transition: Floats,
    weight: Floats,
    product: Floats,
    entry: Floats,
    n_rows: int,
) -> tuple[Path8, Floats, float]:
    """Turn one uniform for each position into a draw of the states, given ``join_segments``.

    Also returns the filtered probabilities (K, T), and the sum over the rows of the chance to stay.
    """
    n_states, size = weight.shape
    last = size - WIDTH
    # First the state at each segment's end. ``later`` and ``laws`` mark states with a 1.
    later, laws, state = np.zeros((n_states, WIDTH)), np.zeros((2 * n_states, WIDTH)), 0
    running, states = np.empty((n_states, WIDTH)), np.empty((1, size))
    for lane in range(WIDTH - 1, -1, -1):
        mass = 0.0
        for k in range(n_states):
            onward = product[k * n_states + state, lane + 1] if lane < WIDTH - 1 else 1.0
            mass += entry[k, lane + 1] * onward
            running[k, 0], laws[n_states + k, lane] = mass, entry[k, lane]
        state = 0
        for k in range(n_states - 1):
            state += uniforms[last + lane] * mass >= running[k, 0]
        later[state, lane], states[0, last + lane] = 1.0, state
        laws[state, (lane + 1) % WIDTH] = 1.0  # the first segment starts afresh after any state
    filtered = filter_segments(transition, weight, laws)[0]

    for t in range(last, 0, -WIDTH):
        masses = repeat(0.0)
        for k in range(n_states):
            chance = repeat(0.0)
            for j in range(n_states):
                chance += load(later, j, 0) * load(transition, k * n_states + j, t)
            masses += chance * load(filtered, k, t)
            store(running, masses, k, 0)
        bar, drawn, reached = load(uniforms, t - WIDTH) * masses, repeat(0.0), repeat(1.0)
        for k in range(n_states - 1):
            passed = if_above(load(running, k, 0), bar, 0.0, 1.0)
            store(later, reached - passed, k, 0)
            drawn, reached = drawn + passed, passed
        store(later, reached, n_states - 1, 0)
        store(states, drawn, 0, t - WIDTH)

    shares, stays = np.empty((n_states, size)), repeat(0.0)
    for t in range(0, size, WIDTH):
        masses = repeat(0.0)
        for k in range(n_states):
            masses += load(filtered, n_states + k, t + WIDTH)
        for k in range(n_states):
            share = load(filtered, n_states + k, t + WIDTH) / masses
            store(shares, share, k, t)
            stays += share * load(transition, k * n_states + k, min(t + WIDTH, last))
    path, ordered = np.empty(n_rows, np.int8), in_time_order(states, n_rows)
    for t in range(n_rows):
        path[t] = ordered[0, t]
    return path, in_time_order(shares, n_rows), sum_lanes(stays)


@inner_kernel
def smoothed_slopes(
    transition: Floats, weight: Floats, product: Floats, entry: Floats, by_logit: Floats
) -> None:
    """Differentiate the log-likelihood, given ``join_segments``.

    ``weight`` becomes the slope in each log-emission, which is ``P(z[t] = k | y)``, and
    ``by_logit`` that in each logit. Rows that start a sequence are not told apart.
    """
    n_states, size = weight.shape
    filtered, powers = filter_segments(transition, weight, entry)
    # ``later`` is the chance of the data to come given the state, and ``ahead`` includes the row's.
    later, ahead = np.zeros((n_states, WIDTH)), np.empty((n_states, WIDTH))
    for lane in range(WIDTH - 1, -1, -1):
        mass = 0.0
        for i in range(n_states):
            for j in range(n_states if lane < WIDTH - 1 else 0):
                later[i, lane] += product[i * n_states + j, lane + 1] * later[j, lane + 1]
            later[i, lane] += lane == WIDTH - 1
            mass += later[i, lane] * filtered[i, size + lane]
        for i in range(n_states):
            later[i, lane] /= mass
    for t in range(size - WIDTH, -1, -WIDTH):
        scale = power_of_two(0.0 - load(powers, 0, t))
        for j in range(n_states):
            store(ahead, load(weight, j, t) * load(later, j, 0) * scale, j, 0)
            store(weight, load(filtered, j, t + WIDTH) * load(later, j, 0), j, t)
        for i in range(n_states):
            onward = repeat(0.0)
            for j in range(n_states):
                onward += load(transition, i * n_states + j, t) * load(ahead, j, 0)
            store(later, onward, i, 0)
            for rank in range(n_states - 1):
                j = rank + (rank >= i)
                chance = load(filtered, i, t) * load(transition, i * n_states + j, t)
                store(by_logit, chance * (load(ahead, j, 0) - onward), i * (n_states - 1) + rank, t)
