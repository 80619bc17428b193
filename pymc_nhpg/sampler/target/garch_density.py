"""What a GARCH recursion adds to the posterior and to its gradient.

Other kernels call these by their addresses, so a model without the recursion compiles none of it.
"""

from functools import partial

import numpy as np
from numba import float64, int64

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, MEAN
from pymc_nhpg.families.emission.garch_recursion import (
    ARCH,
    ASYMMETRY,
    CONSTANT,
    GARCH,
    ratio_slopes,
    recursion_settings,
    standard_errors,
    variance_ratios,
)
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, MATRIX, SLOPE, VALUE, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, Int, inner_kernel, vector_kernel
from pymc_nhpg.numerics.vector_loops import dot, log_in_place, total
from pymc_nhpg.sampler.target.flat_posterior import (
    N_ODDS,
    PLAIN_TYPE,
    Plain,
    equation_log_factors,
    excess_share,
    family_parameters,
    named,
    predictors,
)


@inner_kernel
def _recursion(plain: Plain, theta: Floats, begin: Int, end: Int) -> tuple[Floats, ...]:
    rows = named(plain)[0]
    parameters = family_parameters(plain, theta)[begin:end]
    eta = predictors(plain, theta, np.int64(MEAN))[begin:end]
    weights, levels = recursion_settings(parameters, rows.options[N_ODDS])
    log_factors = equation_log_factors(plain, theta)
    errors, shrink = standard_errors(rows.data[0], eta, levels, log_factors)
    ratios = variance_ratios(errors, weights, rows.missing, rows.starts, rows.stride)
    return ratios, log_factors, errors, shrink, weights, levels, parameters


@vector_kernel
def _fill_log_factors(ratios: Floats, log_factors: Floats, out: Floats) -> None:
    """Add the ratios' logarithms to those of any equation, for ``row_emissions``."""
    for k in range(len(ratios)):
        for t in range(ratios.shape[1]):
            out[k, t] = ratios[k, t]
        log_in_place(out[k])
        for t in range(log_factors.size):
            out[k, t] += log_factors[0, t]


@partial(Callback, float64(PLAIN_TYPE, VECTOR, int64, MATRIX))
def garch_factors(plain: Plain, theta: Floats, first_state: int, out: Floats) -> float:
    """Fill in what ``garch_log_factors`` returns."""
    recursion = _recursion(plain, theta, first_state, first_state + len(out))
    _fill_log_factors(recursion[0], recursion[1], out)
    return 0.0


@vector_kernel
def _by_ratio(emission: Floats, ratios: Floats) -> Floats:
    result = np.empty_like(ratios)
    for k in range(len(ratios)):
        for t in range(ratios.shape[1]):
            result[k, t] = emission[VALUE, k, t] * emission[BY_PARAMETER, k, t] / ratios[k, t]
    return result


@vector_kernel
def _through_errors(
    by_error: Floats, errors: Floats, shrink: Floats, sd: float, pulls: Floats
) -> None:
    """Add to the slopes in ``eta``, and turn ``by_error`` into those in each row's log-variance."""
    for t in range(errors.size):
        pulls[t] -= by_error[t] * shrink[t] / sd
        by_error[t] *= -0.5 * errors[t]


@partial(Callback, float64(PLAIN_TYPE, VECTOR, float64[:, :, ::1], VECTOR))
def garch_slopes(plain: Plain, theta: Floats, emission: Floats, gradient: Floats) -> float:
    """Add what each row passes on to the variances of later ones.

    ``emission`` has the smoothed probabilities as its values, and its slopes in ``eta`` have been
    weighed by those. They take the mean's part, and ``gradient`` that of all else.
    """
    (rows, layout, prior), n_odds = named(plain), named(plain)[0].options[N_ODDS]
    states = np.int64(0), emission.shape[1]
    ratios, _, errors, shrink, weights, levels, parameters = _recursion(plain, theta, *states)
    given = ratios, errors, weights, rows.missing, rows.starts, rows.stride
    by_row, by_weight = ratio_slopes(_by_ratio(emission, ratios), *given)
    for k in range(len(ratios)):
        _through_errors(by_row[k], errors[k], shrink, np.sqrt(levels[k]), emission[SLOPE, k])
        for j, column in enumerate(rows.columns[FIRST_PARAMETER]):
            gradient[layout.at[FIRST_PARAMETER][0, j]] += dot(by_row[k], column)
        at, by_level = layout.parameter_at[k], total(by_row[k])
        gradient[at[0]] += by_level * excess_share(prior.floor[0], theta[at[0]])
        if at.size > 1 + n_odds and at[-1] >= 0:  # the level is the scale times nu / (nu - 2)
            by_log_nu = -2 * by_level / (parameters[k, -1] - 2)
            gradient[at[-1]] += by_log_nu * excess_share(prior.floor[-1], theta[at[-1]])
        # Each odds split what is left between one share and all the later ones.
        own, slope = weights[k], by_weight[k]
        later = own[CONSTANT] * slope[CONSTANT]
        for n in range(n_odds - 1, -1, -1):
            part = own[GARCH] * slope[GARCH] if n == n_odds - 1 else own[ARCH] * slope[ARCH]
            if n_odds == 3 and n < 2:
                fall = own[ARCH] + own[ASYMMETRY]
                part = fall * slope[ASYMMETRY] if n else part - own[ARCH] * slope[ASYMMETRY]
            odds = parameters[k, 1 + n]
            gradient[at[1 + n]] += (part - odds * later) / (1 + odds)
            later += part
    return 0.0
