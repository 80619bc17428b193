"""The likelihood of a model with expanded states, and its gradient.

``log_density`` calls it by its address, so no other model compiles it.
"""

from functools import partial

import numpy as np
from numba import float64

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.filtering.deviation_form import means_by_history
from pymc_nhpg.filtering.expanded_kernels import expanded_backward, expanded_forward
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.numerics.callbacks import MATRIX, SLOPE, VALUE, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, Int, inner_kernel, kernel
from pymc_nhpg.numerics.vector_loops import copy_columns, dot, total
from pymc_nhpg.sampler.target.flat_posterior import (
    AGE_COLUMN,
    N_AGES,
    ORDERS,
    PLAIN_TYPE,
    Plain,
    equation_log_factors,
    family_parameters,
    named,
    predictors,
    take,
)


@inner_kernel
def _by_history(
    plain: Plain, theta: Floats, log_emission: Floats, depth: Int
) -> tuple[Floats, Floats, Floats]:
    """Return Hamilton's ``emissions`` for each history; the lags' coefficients; and the levels."""
    rows, layout, _ = named(plain)
    eta, orders = predictors(plain, theta, np.int64(MEAN)), rows.options[ORDERS:]
    lag_coef, levels = copy_columns(take(theta, layout.at[MEAN]), 1, 1 + orders.size), eta.copy()
    n_states, lags, own = len(eta), rows.columns[MEAN][1:], family_parameters(plain, theta)
    for k in range(n_states):
        for n in range(orders.size):
            for t in range(eta.shape[1]):
                levels[k, t] -= lag_coef[k, n] * lags[n, t]
    means = means_by_history(eta, levels, lag_coef, orders)
    parameters = np.empty((len(means), own.shape[1]))
    for h in range(len(means)):
        for p in range(own.shape[1]):
            parameters[h, p] = own[h % n_states, p]
    given = rows.density, rows.data, rows.missing, means, parameters, depth
    emission = row_emissions(*given, equation_log_factors(plain, theta))
    for h in range(len(means)):
        for t in rows.starts:  # which lack their lags, and so hold only the first state's law
            emission[VALUE, h, t] = log_emission[h % n_states, t]
    for n in range(len(rows.ruled_out)):
        for h in range(rows.ruled_out[n, 1], len(means), n_states):
            emission[VALUE, h, rows.ruled_out[n, 0]] = -np.inf
    return emission, lag_coef, levels


@kernel
def expanded_inputs(
    plain: Plain, theta: Floats, log_emission: Floats, depth: Int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the filter's ``by_age``, and what ``_by_history`` does; ``log_emission`` may serve."""
    rows, layout, _ = named(plain)
    column, coef = rows.options[AGE_COLUMN], take(theta, layout.at[TRANSITION])
    by_age = np.zeros((len(coef), rows.options[N_AGES]))
    for move in range(len(coef)):
        for age in range(1, by_age.shape[1]):
            by_age[move, age] = coef[move, column] * np.log1p(age)
    if rows.options.size == ORDERS:
        return by_age, log_emission.reshape((1, len(log_emission), -1)), coef, coef
    emission, lag_coef, levels = _by_history(plain, theta, log_emission, depth)
    return by_age, emission, lag_coef, levels


@inner_kernel
def _add_through_lags(
    plain: Plain, pulls: Floats, lag_coef: Floats, levels: Floats, by_eta: Floats, gradient: Floats
) -> None:
    """Pass the weighed slopes in the histories' means on to the earlier rows' levels."""
    (rows, layout, _), (n_states, n_rows) = named(plain), levels.shape
    orders, at, by_level = rows.options[ORDERS:], layout.at[MEAN], np.zeros(levels.shape)
    for h in range(len(pulls)):
        for n, back in enumerate(orders):
            k, earlier = h % n_states, h // n_states**back % n_states
            gradient[at[k, 1 + n]] -= dot(pulls[h, back:], levels[earlier, : n_rows - back])
            for t in range(back, n_rows):
                by_level[earlier, t - back] -= lag_coef[k, n] * pulls[h, t]
    for k in range(n_states):
        for n in range(orders.size):  # a level is the equation less its lags
            gradient[at[k, 1 + n]] -= dot(by_level[k], rows.columns[MEAN][1 + n])
        for t in range(n_rows):
            by_eta[k, t] += by_level[k, t]


@partial(Callback, float64(PLAIN_TYPE, VECTOR, MATRIX, MATRIX, float64[:, :, ::1], VECTOR))
def expanded_likelihood(
    plain: Plain, theta: Floats, logits: Floats, weight: Floats, emission: Floats, gradient: Floats
) -> float:
    """Return its logarithm, given ``filter_inputs``; go on to the slopes unless they are empty.

    Those are left as ``segmented_likelihood`` leaves them, and ``gradient`` takes the rest.
    In Hamilton's form, the slopes of ``emission`` become those of the whole likelihood.
    """
    rows, layout, _ = named(plain)
    by_age, own, lag_coef, levels = expanded_inputs(plain, theta, weight, len(emission))
    passed = expanded_forward(logits, own[VALUE], rows.starts, rows.initial, by_age)
    (pointwise, filtered, ages, _, ratios), n_states = passed, len(weight)
    if not gradient.size:
        return total(pointwise)
    given = np.ones(pointwise.size), logits, rows.starts, by_age, filtered, ages, ratios
    by_logit, smoothed, slopes = expanded_backward(*given, np.empty((0, 0, 0, 0)))
    for move in range(len(logits)):
        at = layout.at[TRANSITION][move, rows.options[AGE_COLUMN]]
        for age in range(1, by_age.shape[1]):
            gradient[at] += slopes[move, age] * np.log1p(age)
        for t in range(pointwise.size):
            logits[move, t] = by_logit[move, t]
    if rows.options.size > ORDERS:
        emission.fill(0.0)
        for layer in range(SLOPE, len(emission)):
            for h in range(len(smoothed)):
                for t in range(pointwise.size):
                    own[layer, h, t] *= smoothed[h, t]
                    emission[layer, h % n_states, t] += own[layer, h, t]
        _add_through_lags(plain, own[SLOPE], lag_coef, levels, emission[SLOPE], gradient)
    weight.fill(0.0)
    for h in range(len(smoothed)):
        for t in range(pointwise.size):
            weight[h % n_states, t] += smoothed[h, t]
    return total(pointwise)
