"""The GARCH recursion of each state's variance, and its gradient.

It runs on a variance over its long-run level, which starts at 1, and on errors in long-run standard
deviations. A state's ``weights`` are the constant, 1 - arch - asymmetry / 2 - garch, and then those
three. Rows that follow each other in time lie ``stride`` apart, which is 1 unless
``filtering.segmented_filter`` has interleaved them.
"""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Int, Ints, inner_kernel, kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import exp_in_place

CONSTANT, ARCH, ASYMMETRY, GARCH = range(4)


@inner_kernel
def _flags(rows: Ints, size: int) -> Bools:
    flags = np.zeros(size, np.bool_)
    for t in rows:
        flags[t] = True
    return flags


@vector_kernel
def variance_ratios(
    errors: Floats, weights: Floats, missing: Ints, starts: Ints, stride: Int
) -> Floats:
    """Return the variances, (K, T). A missing row counts with its expected squared error."""
    size, result = errors.shape[1], np.empty_like(errors)
    is_missing, is_start = _flags(missing, size), _flags(starts, size)
    for k in range(len(errors)):
        constant, arch, asymmetry, garch = weights[k]
        ratio, own, ratios = 1.0, errors[k], result[k]
        for first in range(stride):
            for step in range(size // stride):
                t = np.uint64(first + step * stride)
                if is_start[t]:
                    ratio = 1.0
                ratios[t], error = ratio, own[t]
                if is_missing[t]:
                    ratio = constant + (arch + 0.5 * asymmetry + garch) * ratio
                else:
                    ratio = constant + (arch + asymmetry * (error < 0)) * error**2 + garch * ratio
    return result


@vector_kernel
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
    size, by_error, by_weight = errors.shape[1], np.zeros(errors.shape), np.empty_like(weights)
    is_missing, is_start = _flags(missing, size), _flags(starts, size)
    for k in range(len(errors)):
        _, arch, asymmetry, garch = weights[k]
        later = by_constant = by_arch = by_asymmetry = by_garch = 0.0
        for first in range(stride - 1, -1, -1):
            for step in range(size // stride - 1, -1, -1):
                t = np.uint64(first + step * stride)
                ratio, error = ratios[k, t], errors[k, t]
                square, negative, kept = ratio, 0.5, arch + 0.5 * asymmetry + garch
                if not is_missing[t]:
                    square, negative, kept = error**2, 1.0 * (error < 0), garch
                    by_error[k, t] = 2 * later * (arch + asymmetry * negative) * error
                by_constant += later
                by_arch += later * square
                by_asymmetry += later * square * negative
                by_garch += later * ratio
                later = pulls[k, t] + kept * later
                if is_start[t]:
                    later = 0.0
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
