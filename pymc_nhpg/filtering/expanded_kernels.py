"""The filter over expanded states, which know more of the path than its current regime.

An expanded state is a history and an age. History h holds the regime of l rows ago as the digit
``h // K**l % K``; there are E of them, and E is K where only the current regime matters. The age
counts from 0 to D - 1 the earlier rows in that regime. So each of the E * D states leads to only K
others, and a row costs E * D * K.

``log_emission`` is (E, T), and ``by_age``, (moves, D), adds to the logits. The other arguments are
those of ``forward_backward``. A sequence begins at age 0, in the history that equals its regime.
Histories are weighed in logarithms, so no outlier can lose one.
"""

import numpy as np

from pymc_nhpg.filtering.forward_backward import exponentiate
from pymc_nhpg.filtering.transition_matrices import move_index
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, inner_kernel, kernel, summing_kernel

# Chances below the first count as 0, and ages multiply the odds by at most exp of the second, so
# that no ratio overflows.
_LEAST_CHANCE, _LARGEST_LOGIT = 1e-280, 600.0
_NEEDS_NO_SHIFT = -50.0  # above this logarithm, a probability serves as it is
Filtered = tuple[Floats, Floats, Floats, Floats, Floats]


@inner_kernel
def _prepare(
    starts: Ints, n_rows: int, n_states: int, by_age: Floats
) -> tuple[Bools, Floats, Floats]:
    """Return which rows start a sequence, each age's factor on the odds, and room for chances."""
    is_start, factors = np.zeros(n_rows, np.bool_), np.empty(by_age.shape)
    for t in starts:
        is_start[t] = True
    for move in range(len(by_age)):
        for age in range(by_age.shape[1]):
            own = min(max(by_age[move, age], -_LARGEST_LOGIT), _LARGEST_LOGIT)
            factors[move, age] = np.exp(own)
    return is_start, factors, np.empty((n_states, n_states, by_age.shape[1]))


@inner_kernel
def _digits(size: int, n_states: int) -> tuple[Ints, Ints, Ints]:
    """Return each history's regime, the first that leads to it, and the first that it leads to.

    Dividing in the filter's loops would double their time.
    """
    table = np.empty((3, size), np.int64)
    for h in range(size):
        table[0, h], table[1, h], table[2, h] = h % n_states, h // n_states, h * n_states % size
    return table[0], table[1], table[2]


@summing_kernel
def _fill_chances(logits: Floats, t: int, held: int, factors: Floats, chances: Floats) -> None:
    """Put row t's at ``[origin, destination, age]``, which holds those of row ``held``, or -1."""
    n_states, _, n_ages = chances.shape
    is_same = held >= 0
    for move in range(len(logits)):
        is_same &= logits[move, t] == logits[move, held]
    for i in range(0 if is_same else n_states):
        largest = 0.0
        for move in range(i * (n_states - 1), (i + 1) * (n_states - 1)):
            largest = max(largest, logits[move, t])
        staying = np.exp(-largest)
        for age in range(n_ages):
            chances[i, i, age] = staying
        for j in range(n_states):
            if j != i:
                move = move_index(i, j, n_states)
                odds = np.exp(logits[move, t] - largest)
                for age in range(n_ages):
                    chances[i, j, age] = odds * factors[move, age]
                    chances[i, i, age] += chances[i, j, age]
        for j in range(n_states):
            for age in range(n_ages if j != i else 0):
                chances[i, j, age] /= chances[i, i, age]
        for age in range(n_ages):
            chances[i, i, age] = staying / chances[i, i, age]


@summing_kernel
def expanded_forward(
    logits: Floats, log_emission: Floats, starts: Ints, initial: Floats, by_age: Floats
) -> Filtered:
    """Run the forward filter.

    Returns
    -------
    pointwise : ndarray (T,)
        ``log p(y[t] | y[:t])``.
    filtered, ages : ndarray (T, E) and (T, E, D)
        The probability of each history given ``y[:t+1]``, and of each age given that too.
    moving : ndarray (T, E, K)
        That of each regime, given the history at the row before and ``y[:t]``.
    ratios : ndarray (T, E, K)
        The probability of that history over that of the one which the regime leads to.
    """
    (size, n_rows), n_states, n_ages = log_emission.shape, initial.size, by_age.shape[1]
    is_start, factors, chances = _prepare(starts, n_rows, n_states, by_age)
    pointwise, filtered = np.empty(n_rows), np.empty((n_rows, size))
    ages = np.zeros((n_rows, size, n_ages))
    moving, ratios = np.empty((n_rows, size, n_states)), np.zeros((n_rows, size, n_states))
    previous, current, held, last = np.empty(size), np.empty(size), -1, n_ages - 1
    (regime, earliest, _), apart = _digits(size, n_states), size // n_states
    for t in range(n_rows):
        if is_start[t]:
            for h in range(size):
                current[h], ages[t, h, 0] = np.log(initial[h]) if h < n_states else -np.inf, 1.0
                for j in range(n_states):
                    moving[t, h, j] = initial[j]
        else:
            _fill_chances(logits, t, held, factors, chances)
            held = t
        for new in range(0 if is_start[t] else size):
            j, first, largest, mass = regime[new], earliest[new], -np.inf, 0.0
            for oldest in range(n_states):
                h, chance = first + oldest * apart, 0.0
                k = regime[h]
                for age in range(n_ages):
                    chance += ages[t - 1, h, age] * chances[k, j, age]
                moving[t, h, j] = chance if chance > _LEAST_CHANCE else 0.0
                largest = max(largest, previous[h]) if chance > _LEAST_CHANCE else largest
            shift = 0.0 if largest > _NEEDS_NO_SHIFT else largest
            for oldest in range(n_states if largest > -np.inf else 0):
                h = first + oldest * apart
                if moving[t, h, j]:
                    ratios[t, h, j] = np.exp(previous[h] - shift) if shift else filtered[t - 1, h]
                    mass += ratios[t, h, j] * moving[t, h, j]
            current[new], ages[t, new, 0] = shift + np.log(mass), mass == 0.0
            for oldest in range(n_states if mass else 0):
                h = first + oldest * apart
                ratios[t, h, j] = ratio = ratios[t, h, j] / mass
                if regime[h] != j or not last:
                    ages[t, new, 0] += ratio * moving[t, h, j]
                    continue
                for age in range(last):
                    ages[t, new, age + 1] += ratio * ages[t - 1, h, age] * chances[j, j, age]
                ages[t, new, last] += ratio * ages[t - 1, h, last] * chances[j, j, last]
        for h in range(size):
            previous[h] = current[h] = current[h] + log_emission[h, t]
        pointwise[t] = exponentiate(current)
        for h in range(size):
            previous[h] -= pointwise[t]
            filtered[t, h] = current[h]
    return pointwise, filtered, ages, moving, ratios


@summing_kernel
def expanded_backward(
    weight: Floats,
    logits: Floats,
    starts: Ints,
    by_age: Floats,
    filtered: Floats,
    ages: Floats,
    ratios: Floats,
    edges: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return a weighted sum of the rows' log-likelihoods' slopes, as ``weighted_slopes`` does.

    They are those in the logits, the log-emissions and ``by_age``. Under weights of 1 the second
    are the smoothed probabilities, and ``edges``, (T, E, K, D) or empty, gets those of a history
    and an age at the row before together with a regime at this one.
    """
    (n_rows, size, n_states), n_ages = ratios.shape, ages.shape[2]
    is_start, factors, chances = _prepare(starts, n_rows, n_states, by_age)
    by_logit, by_emission = np.zeros(logits.shape), np.empty((size, n_rows))
    slopes, onward, held = np.zeros(by_age.shape), np.empty(n_states), -1
    (regime, _, following), last = _digits(size, n_states), n_ages - 1
    # Smoothed probabilities over the filtered ones of the ages.
    later, earlier = np.empty((size, n_ages)), np.empty((size, n_ages))
    for t in range(n_rows - 1, -1, -1):
        for h in range(size):
            if t == n_rows - 1 or is_start[t + 1]:
                for age in range(n_ages):
                    later[h, age] = weight[t] * filtered[t, h]
            total = 0.0
            for age in range(n_ages):
                total += later[h, age] * ages[t, h, age]
            by_emission[h, t] = total
        if is_start[t]:
            for h in range(size if edges.size else 0):
                for j in range(n_states):
                    for age in range(n_ages):
                        before = filtered[t - 1, h] * ages[t - 1, h, age] if t else 1.0
                        edges[t, h, j, age] = before * by_emission[j, t]
            continue
        _fill_chances(logits, t, held, factors, chances)
        held = t
        for h in range(size):
            k, first = regime[h], following[h]
            ratio, kept = ratios[t, h, k], first + k
            for age in range(last):
                earlier[h, age] = ratio * later[kept, age + 1] * chances[k, k, age]
            earlier[h, last] = ratio * later[kept, last] * chances[k, k, last]
            for age in range(n_ages if edges.size else 0):
                edges[t, h, k, age] = ages[t - 1, h, age] * earlier[h, age]
            for rank in range(n_states - 1):
                j = rank + (rank >= k)
                onward[rank] = worth = ratios[t, h, j] * later[first + j, 0]
                for age in range(n_ages):
                    earlier[h, age] += worth * chances[k, j, age]
                for age in range(n_ages if edges.size else 0):
                    edges[t, h, j, age] = ages[t - 1, h, age] * worth * chances[k, j, age]
            for rank in range(n_states - 1):
                j, move, worth = rank + (rank >= k), k * (n_states - 1) + rank, onward[rank]
                total = 0.0
                for age in range(n_ages):
                    pull = ages[t - 1, h, age] * chances[k, j, age] * (worth - earlier[h, age])
                    slopes[move, age] += pull
                    total += pull
                by_logit[move, t] += total
            ending = (weight[t - 1] - weight[t]) * filtered[t - 1, h]
            for age in range(n_ages):
                is_possible = ages[t - 1, h, age] > _LEAST_CHANCE
                earlier[h, age] = earlier[h, age] + ending if is_possible else 0.0
        later, earlier = earlier, later
    return by_logit, by_emission, slopes


@kernel
def pick(weights: Floats, uniform: float) -> int:
    """Return a position with a chance in proportion to its weight."""
    total, at = 0.0, 0
    for n in range(weights.size):
        total += weights[n]
    left = uniform * total
    for n in range(weights.size):
        if weights[n] > 0.0 and left >= 0.0:
            at, left = n, left - weights[n]
    return at


@kernel
def sample_histories(
    uniforms: Floats,
    logits: Floats,
    starts: Ints,
    by_age: Floats,
    filtered: Floats,
    ages: Floats,
    ratios: Floats,
) -> Ints:
    """Turn one uniform draw for each row into a draw of the histories given all of ``y``."""
    (n_rows, size, n_states), n_ages = ratios.shape, ages.shape[2]
    is_start, factors, chances = _prepare(starts, n_rows, n_states, by_age)
    path, weights, held, new_age = np.empty(n_rows, np.int64), np.empty(size * n_ages), -1, 0
    for t in range(n_rows - 1, -1, -1):
        if t == n_rows - 1 or is_start[t + 1]:
            for at in range(size * n_ages):
                weights[at] = filtered[t, at // n_ages] * ages[t, at // n_ages, at % n_ages]
            path[t], new_age = divmod(pick(weights, uniforms[t]), n_ages)
            continue
        _fill_chances(logits, t + 1, held, factors, chances)
        held, (first, j) = t + 1, divmod(path[t + 1], n_states)
        for oldest in range(n_states):
            h = first + oldest * (size // n_states)
            k, ratio = h % n_states, ratios[t + 1, h, j]
            for age in range(n_ages):
                leads_there = new_age == (min(age + 1, n_ages - 1) if k == j else 0)
                own = ratio * ages[t, h, age] * chances[k, j, age] if leads_there else 0.0
                weights[oldest * n_ages + age] = own
        oldest, new_age = divmod(pick(weights[: n_states * n_ages], uniforms[t]), n_ages)
        path[t] = first + oldest * (size // n_states)
    return path
