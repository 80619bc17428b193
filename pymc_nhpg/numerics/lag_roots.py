"""The bound on how fast own lags can make a series grow."""

from functools import partial

import numpy as np
from numba import float64, int64

from pymc_nhpg.numerics.callbacks import MATRIX, VECTOR, Callback
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, kernel, vector_kernel

N_SQUARINGS = 30  # they tell a root from the bound to about eight digits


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


@vector_kernel
def cross_roots_within(coef: Floats, bound: float) -> Bools:
    """Tell the same of several responses' lags, (rows, responses, lags of all responses).

    Just then do the damped companion matrix's powers vanish, and squaring gets there quickly.
    """
    n_rows, n_responses, size = coef.shape
    result = np.zeros(n_rows, np.bool_)
    for row in range(n_rows):
        power = np.zeros((size, size))
        for i in range(size):
            for j in range(size):
                power[i, j] = (coef[row, i, j] if i < n_responses else j == i - n_responses) / bound
        for _ in range(N_SQUARINGS):
            square, mass, trace = np.zeros((size, size)), 0.0, 0.0
            for i in range(size):
                for m in range(size):
                    weight = power[i, m]
                    for j in range(size):
                        square[i, j] += weight * power[m, j]
                for j in range(size):
                    mass += abs(square[i, j])
                trace += square[i, i]
            power, result[row] = square, mass < 1.0
            if mass < 1.0 or not abs(trace) <= size:
                break
    return result


@partial(Callback, float64(VECTOR, int64[:, :, ::1], float64[:, :, ::1], MATRIX, float64))
def log_lag_bound(theta: Floats, at: Ints, others: Floats, basis: Floats, bound: float) -> float:
    """Return 0 if every state's lags keep to the bound, or minus infinity; see ``Prior``."""
    coef = np.zeros((at.shape[0], at.shape[1], basis.shape[0]))
    for k in range(at.shape[0]):
        for r in range(at.shape[1]):
            for j in range(at.shape[2]):
                value = theta[at[k, r, j]] if at[k, r, j] >= 0 else others[k, r, j]
                for lag in range(basis.shape[0]):
                    coef[k, r, lag] += basis[lag, j] * value
    if at.shape[1] == 1:
        within = roots_within(coef.reshape(at.shape[0], basis.shape[0]), bound)
    else:
        within = cross_roots_within(coef, bound)
    for k in range(within.size):
        if not within[k]:
            return -np.inf
    return 0.0
