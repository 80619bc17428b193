"""The GARCH recursion of each state's variance, and its gradient.

It runs on a variance over its long-run level, which starts at 1, and on errors in long-run standard
deviations. A state's ``weights`` are the constant, 1 - arch - asymmetry / 2 - garch, and then those
three. Rows that follow each other in time lie ``stride`` apart, which is 1 unless
``filtering.segmented_filter`` has interleaved them.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Int, Ints, kernel, summing_kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place, linear_recursion

CONSTANT, ARCH, ASYMMETRY, GARCH = range(4)


@vector_kernel
def _kept(weights: Floats, missing: Ints, size: int) -> Floats:
    """Return the share of each row's variance that the next row's keeps."""
    kept = np.full(size, weights[GARCH])
    for t in missing:
        kept[t] = weights[ARCH] + 0.5 * weights[ASYMMETRY] + weights[GARCH]
    return kept


@vector_kernel
def variance_ratios(
    errors: Floats, weights: Floats, missing: Ints, starts: Ints, stride: Int
) -> Floats:
    """Return the variances, (K, T). A missing row counts with its expected squared error."""
    size, result = errors.shape[1], np.empty_like(errors)
    for k in range(len(errors)):
        constant, arch, asymmetry, _ = weights[k]
        own, ratios, kept = errors[k], result[k], _kept(weights[k], missing, size)
        for t in range(size):
            ratios[t] = constant + (arch + asymmetry * (own[t] < 0)) * own[t] ** 2
        for t in missing:
            ratios[t] = constant
        for t in starts:
            before = t - stride if t >= stride else size - stride + t - 1
            if t:
                ratios[before], kept[before] = 1.0, 0.0
        linear_recursion(ratios, kept, 1.0, stride, np.int64(1))
    return result


@summing_kernel
def ratio_slopes(
    pulls: Floats,
    ratios: Floats,
    errors: Floats,
    weights: Floats,
    missing: Ints,
    starts: Ints,
    stride: Int,
) -> tuple[Floats, Floats]:
    """Carry a function's slopes in the ratios, ``pulls``, back to the errors and the weights."""
    size, by_error, by_weight = errors.shape[1], pulls.copy(), np.empty_like(weights)
    for k in range(len(errors)):
        _, arch, asymmetry, _ = weights[k]
        later, own, ratio = by_error[k], errors[k], ratios[k]
        kept = _kept(weights[k], missing, size)
        for t in starts:
            later[t] = kept[t] = 0.0
        linear_recursion(later, kept, 0.0, stride, np.int64(-1))
        by_constant = by_garch = 0.0
        for t in missing:
            by_constant += later[t]
            by_garch += later[t] * ratio[t]
            later[t] = 0.0
        by_arch, by_asymmetry = by_garch, 0.5 * by_garch
        for t in range(size):
            pull, negative = later[t] * own[t], 1.0 * (own[t] < 0)
            by_constant += later[t]
            by_arch += pull * own[t]
            by_asymmetry += pull * own[t] * negative
            by_garch += later[t] * ratio[t]
            later[t] = 2 * pull * (arch + asymmetry * negative)
        by_weight[k, CONSTANT], by_weight[k, ARCH] = by_constant, by_arch
        by_weight[k, ASYMMETRY], by_weight[k, GARCH] = by_asymmetry, by_garch
    return by_error, by_weight


@kernel
def recursion_settings(parameters: Floats, n_odds: Int) -> tuple[Floats, Floats]:
    """Return each state's weights and long-run variance, from a ``GarchEmission``'s parameters."""
    weights, levels = np.zeros((len(parameters), 4)), np.empty(len(parameters))
    for k in range(len(parameters)):
        left, own = 1.0, parameters[k]
        for n in range(n_odds):
            left /= 1 + own[1 + n]
            weights[k, GARCH if n == n_odds - 1 else ARCH + n] = left * own[1 + n]
        if n_odds == 3:  # the first two shares are half the weights of a rise and of a fall
            rise, fall = 2 * weights[k, ARCH], 2 * weights[k, ASYMMETRY]
            weights[k, ARCH], weights[k, ASYMMETRY] = rise, fall - rise
        weights[k, CONSTANT] = left
        levels[k] = own[0] / (1 - 2 / own[-1]) if own.size > 1 + n_odds else own[0]
    return weights, levels


@vector_kernel
def standard_errors(
    y: Floats, eta: Floats, levels: Floats, log_factors: Floats
) -> tuple[Floats, Floats]:
    """Return the errors in long-run deviations, and what any equation shrinks them by."""
    shrink, errors = np.ones(y.size), np.empty(eta.shape)
    if log_factors.size:
        for t in range(y.size):
            shrink[t] = -0.5 * log_factors[0, t]
        exp_in_place(shrink)
    for k in range(len(eta)):
        precision = 1 / np.sqrt(levels[k])
        for t in range(y.size):
            errors[k, t] = (y[t] - eta[k, t]) * shrink[t] * precision
    return errors, shrink
