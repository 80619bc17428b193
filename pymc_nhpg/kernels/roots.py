"""The bound on how fast own lags can make a series grow."""

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def roots_within(coef: Floats, bound: float) -> Bools:
    """Tell for each row of lag coefficients whether its companion's eigenvalues are within a bound.

    They are just where the partial autocorrelations of the damped series lie between -1 and 1, and
    the Durbin-Levinson recursion, run backward, gives those.
    """
    n_rows, n_lags = coef.shape
    result, damped = np.ones(n_rows, np.bool_), np.empty(n_lags)
    for row in range(n_rows):
        factor = 1.0
        for lag in range(n_lags):
            factor /= bound
            damped[lag] = coef[row, lag] * factor
        for last in range(n_lags - 1, -1, -1):
            partial = damped[last]
            if not abs(partial) < 1.0:
                result[row] = False
                break
            for i in range((last + 1) // 2):
                early, late = damped[i], damped[last - 1 - i]
                damped[i] = (early + partial * late) / (1.0 - partial * partial)
                damped[last - 1 - i] = (late + partial * early) / (1.0 - partial * partial)
    return result


@kernel
def lags_within(theta: Floats, mean_at: Ints, n_lags: int, bound: float) -> bool:
    """Tell whether the own lags, which follow each state's intercept, all keep to the bound."""
    if n_lags == 0:
        return True
    coef = np.empty((mean_at.shape[0], n_lags))
    for k in range(coef.shape[0]):
        for lag in range(n_lags):
            coef[k, lag] = theta[mean_at[k, 1 + lag]]
    within = roots_within(coef, bound)
    for k in range(within.size):  # noqa: SIM110
        if not within[k]:
            return False
    return True
