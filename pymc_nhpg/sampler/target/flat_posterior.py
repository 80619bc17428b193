"""The posterior that every move targets, as a function of one flat vector.

``theta`` holds the coefficients of each equation in turn, and then ``log(value - floor)`` for the
family's parameters, all in standardised units. What the states share appears once. ``included`` has
a flag for each column of those equations. A term goes by its first column, whose flag holds for all
of them; if excluded, its coefficients are zero. With several responses, the mean's columns are
those of each in turn. The flags of group effects and smooths come last; to these kernels such terms
are offsets.

Two kinds of position are auxiliary, and follow their prior alone. Coefficients that sum to zero are
held with a common level added, so that each has an independent prior. A fixed one is an offset,
and its position holds a number too small to matter.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from pymc_nhpg.data.terms.equation_kinds import (
    EQUATIONS,
    FIRST_PARAMETER,
    INITIAL,
    MEAN,
    TRANSITION,
)
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, MATRIX, TABLE, VALUE, call
from pymc_nhpg.numerics.jit import (
    Bools,
    Floats,
    Floats1,
    Floats2,
    Floats3,
    Int,
    Ints,
    Ints1,
    Ints2,
    Ints3,
    inner_kernel,
    kernel,
)
from pymc_nhpg.numerics.records import PACKED_TYPE, Packed, buffer_for, packing
from pymc_nhpg.numerics.special_functions import LARGEST_LOG_PARAMETER
from pymc_nhpg.numerics.vector_loops import aligned, linear_predictors

FloatsByEquation = Annotated[tuple[Floats, ...], types.UniTuple(MATRIX, len(EQUATIONS))]
Offsets = Annotated[tuple[Floats, ...], types.UniTuple(MATRIX, FIRST_PARAMETER)]
IntsByEquation = Annotated[tuple[Ints, ...], types.UniTuple(TABLE, len(EQUATIONS))]
# The entries of ``Rows.options``: the addresses of what only some models compile, or else 0. Then
# come the number of a GARCH recursion's weights, and the fields of any ``Expansion``.
LOG_FACTORS, GARCH_SLOPES, FIRST_STATES, FIRST_SLOPES, BEND, BEND_SLOPES, WRAP = range(7)
OFFSET_SLOPES, EXPANDED_FILTER, N_ODDS, AGE_COLUMN, N_AGES, ORDERS = range(7, 13)


class Rows(NamedTuple):
    """The data. The ``missing`` rows hold zeros in ``y`` and the mean's columns.

    In Hamilton's form they keep their columns, since later rows deviate from their means.
    """

    data: Floats2  # (layers, T), the family's; ``y`` is first
    missing: Ints1
    columns: FloatsByEquation  # (terms, T); those of the first state (terms, sequences)
    origin: Floats1  # where the mean's columns are 0 in the user's units
    starts: Ints1
    initial: Floats1
    ruled_out: Ints2  # (n, 2) pairs of a row and a state that it is not in
    density: int  # the address of the family's ``log_density``
    offsets: Offsets  # (predictors, T) for the mean and the transitions; no rows without one
    options: Ints1
    # Empty, or each row's place in ``data``, ``missing`` and all columns but the chain's. Those
    # then hold only the rows that differ.
    pattern: Ints1
    stride: int  # how far apart rows lie that follow each other in time


class Layout(NamedTuple):
    """Where each parameter sits in ``theta``."""

    # The mean's is (K, R * p), and the transitions' (K * (K - 1), q) with -1 throughout a forbidden
    # move. That of a parameter has one row, or none if the model goes without it.
    at: IntsByEquation
    parameter_at: Ints2  # (K, P) the family's; -1 for those that are given, which come last
    term_of: Ints1  # each position's term; the mean's intercept for what is no coefficient
    scaled_by: Ints1  # the cell of ``parameter_at`` that multiplies each prior variance, or -1
    kinds: Ints1  # this and the next are those of ``Relabellings``
    cosets: Ints2
    angles: Ints1  # the mean's columns that are the intercepts of angles
    levels: (
        Ints2  # (n, 3) of each categorical response's columns: the first, the end, a level's width
    )

    def free(self, equation: int) -> Ints:
        """Return the rows of an equation's positions that have coefficients."""
        return self.at[equation][(self.at[equation] >= 0).all(axis=1)]


class Prior(NamedTuple):
    """The current values of the priors' parameters."""

    loc: Floats1  # of each coefficient
    scale: Floats1
    log_odds: Floats1  # of each term's inclusion; 0 for one that always stays
    floor: Floats1  # (P,) of the family's parameters; the value itself of one that is given
    laws: Ints1  # the address of the ``log_density`` of each of the others
    settings: Floats2  # for those, with a row for each position after the coefficients
    n_bounded_lags: int  # so many terms after a response's intercept may bear on the bound
    largest_root: float
    lag_at: Ints3  # (K, n, m) the positions of the coefficients that do
    other_lags: Floats3  # their values, where a position is -1
    lag_basis: Floats2  # (n * ar, m) turns them into the coefficients of the lags
    bound: int  # the address of ``log_lag_bound``, or 0 without such lags
    correlation: Floats2  # of the columns' coefficients in each state or move; empty for none
    couple: int  # then the address of ``fill_coupling``
    # (P, 1 + R * p) or empty. A constant and weights on a state's mean coefficients, whose sum is
    # the logarithm of the most that each parameter can be; see ``families.priors.rounded_shape``.
    ceiling: Floats2


# Rows, Layout and Prior as kernels take them. There, ``named`` gives a reference to each.
Plain = Packed
PLAIN_TYPE = PACKED_TYPE
_write, named = packing(Rows, Layout, Prior)


def packed(rows: Rows, layout: Layout, prior: Prior) -> Plain:
    """Return the three as kernels take them. Changes within their arrays show through."""
    plain = buffer_for((rows, layout, prior))
    _fill(plain, (tuple(rows), tuple(layout), tuple(prior)))
    return plain


@kernel
def _fill(plain: Plain, records: tuple) -> None:
    _write(plain, records)


@kernel
def take(theta: Floats, at: Ints) -> Floats:
    """Return the coefficients ``theta[at]``. A forbidden move's intercept is minus infinity."""
    result = np.zeros(at.shape)
    for row in range(at.shape[0]):
        result[row, 0] = -np.inf
        for column in range(at.shape[1] if at[row, 0] >= 0 else 0):
            result[row, column] = theta[at[row, column]]
    return result


@kernel
def family_parameters(plain: Plain, theta: Floats) -> Floats:
    """Return each state's parameters, (K, P)."""
    _, layout, prior = named(plain)
    result = np.empty(layout.parameter_at.shape)
    for k in range(result.shape[0]):
        for p in range(result.shape[1]):
            at = layout.parameter_at[k, p]
            result[k, p] = prior.floor[p] + (np.exp(theta[at]) if at >= 0 else 0.0)
    return result


@kernel
def predictors(plain: Plain, theta: Floats, equation: Int) -> Floats:
    """Return the mean's or the transitions' linear predictors, with any offset."""
    rows, layout, _ = named(plain)
    columns, offset = rows.columns[equation], rows.offsets[equation]
    coef = take(theta, layout.at[equation])
    result = linear_predictors(coef.reshape(coef.size // len(columns), len(columns)), columns)
    for row in range(offset.shape[0]):
        for t in range(offset.shape[1]):
            result[row, t] += offset[row, t]
    return result


@inner_kernel
def equation_log_factors(plain: Plain, theta: Floats) -> Floats:
    """Return the first parameter's equation, (1, T); or (0, T) without one."""
    rows, layout, _ = named(plain)
    columns = rows.columns[FIRST_PARAMETER]
    if not columns.size:
        return columns
    return linear_predictors(take(theta, layout.at[FIRST_PARAMETER]), columns)


@kernel
def garch_log_factors(plain: Plain, theta: Floats, begin: Int, end: Int) -> Floats:
    """Return what a GARCH recursion and any equation add to some states' log-variances; or none."""
    rows = named(plain)[0]
    result = np.empty((end - begin if rows.options[LOG_FACTORS] else 0, rows.data.shape[1]))
    if result.size:
        call(rows.options[LOG_FACTORS], (plain, theta, begin, result))
    return result


@kernel
def first_log_probs(plain: Plain, theta: Floats) -> Floats:
    """Return those of a learned or stationary first state, (K, sequences); or (K, 0)."""
    rows = named(plain)[0]
    n_sequences = rows.columns[INITIAL].shape[1] if rows.options[FIRST_STATES] else 0
    result = np.empty((rows.initial.size, n_sequences))
    if n_sequences:
        call(rows.options[FIRST_STATES], (plain, theta, result))
    return result


@kernel
def filter_inputs(plain: Plain, theta: Floats, depth: Int) -> tuple[Floats, Floats, Floats]:
    """Return the logits (M, T), the filter's log-densities (K, T), and ``depth`` of ``emissions``.

    The second heeds the known states, and at a sequence's first row has the ratio of its first
    state's law to ``initial``. It is the first layer of the third, unless that goes by ``pattern``.
    The slopes take the variances of a GARCH recursion as given.
    """
    rows = named(plain)[0]
    eta = predictors(plain, theta, np.int64(MEAN))
    parameters = family_parameters(plain, theta)
    if rows.options[BEND]:
        call(rows.options[BEND], (plain, theta, eta))
    if rows.options[LOG_FACTORS]:
        factors = garch_log_factors(plain, theta, np.int64(0), len(parameters))
    else:
        factors = equation_log_factors(plain, theta)
    given = rows.density, rows.data, rows.missing, eta, parameters, depth
    emission = row_emissions(*given, factors)
    for n in range(rows.options[N_ODDS] if depth > 1 else 0):
        emission[BY_PARAMETER + 1 + n].fill(0.0)
    by_row = aligned(len(parameters), rows.pattern.size) if rows.pattern.size else emission[VALUE]
    first = first_log_probs(plain, theta)
    for k in range(len(by_row)):
        for t in range(rows.pattern.size):
            by_row[k, t] = emission[VALUE, k, np.uint64(rows.pattern[t])]
        for n in range(first.shape[1]):
            by_row[k, rows.starts[n]] += first[k, n] + np.log(len(first))
    for n in range(len(rows.ruled_out)):
        by_row[rows.ruled_out[n, 1], rows.ruled_out[n, 0]] = -np.inf
    return predictors(plain, theta, np.int64(TRANSITION)), by_row, emission


def ingredients(plain: Plain, theta: Floats, depth: int) -> tuple[Floats, Floats]:
    """Return the first and the last of ``filter_inputs``, for rows that have no ``pattern``."""
    return filter_inputs(plain, theta, depth)[::2]


@kernel
def prior_sd(plain: Plain, theta: Floats) -> Floats:
    """Return each coefficient's prior standard deviation, given the parameters in ``theta``."""
    _, layout, prior = named(plain)
    result, width, last, factor = prior.scale.copy(), layout.parameter_at.shape[1], -1, 1.0
    for i in range(result.size):
        cell = layout.scaled_by[i]
        if cell >= 0:
            if cell != last:
                at = layout.parameter_at[cell // width, cell % width]
                last, factor = cell, np.sqrt(prior.floor[cell % width] + np.exp(theta[at]))
            result[i] *= factor
    return result


@kernel
def prior_coupling(plain: Plain, included: Bools) -> tuple[float, Floats]:
    """Return what ``fill_coupling`` gives; 0 and an empty matrix under independent priors."""
    _, layout, prior = named(plain)
    size = prior.loc.size if prior.couple else 0
    coupling = np.zeros((size, size))
    given = prior.correlation, layout.at, layout.term_of, included, coupling
    return call(prior.couple, given) if size else 0.0, coupling


@inner_kernel
def excess_share(floor: float, log_excess: float) -> float:
    """Differentiate the logarithm of a family's parameter by its entry in ``theta``."""
    return 1.0 / (1.0 + floor * np.exp(-log_excess))


@kernel
def log_bound(plain: Plain, theta: Floats) -> float:
    """Return what the bound on the own lags adds to ``log_prior``: 0, or minus infinity."""
    _, _, own = named(plain)
    given = theta, own.lag_at, own.other_lags, own.lag_basis, own.largest_root
    return call(own.bound, given) if own.bound else 0.0


@inner_kernel
def _share_of_ceiling(layout: Layout, prior: Prior, theta: Floats, k: int, p: int) -> float:
    log_ceiling = prior.ceiling[p, 0]
    for term in range(layout.at[MEAN].shape[1]):
        log_ceiling += prior.ceiling[p, 1 + term] * theta[layout.at[MEAN][k, term]]
    return np.exp(theta[layout.parameter_at[k, p]] - log_ceiling)


@kernel
def log_prior(plain: Plain, theta: Floats, included: Bools) -> tuple[float, Floats]:
    """Return the log-density of a point up to a constant and ``log_bound``, and its gradient."""
    rows, layout, prior = named(plain)
    gradient, sd = np.zeros(theta.size), prior_sd(plain, theta)
    result, coupling = prior_coupling(plain, included)
    for term in range(included.size):
        if included[term]:
            result += prior.log_odds[term]
    product = 1.0  # of the standard deviations, to take few logarithms
    for i in range(sd.size):
        if included[layout.term_of[i]]:
            pull = distance = (theta[i] - prior.loc[i]) / sd[i]
            for j in range(coupling.shape[0]):
                if coupling[i, j] != 0.0:
                    pull += coupling[i, j] * (theta[j] - prior.loc[j]) / sd[j]
            result -= 0.5 * distance * pull
            gradient[i] = -pull / sd[i]
            if layout.scaled_by[i] >= 0:
                state, column = divmod(layout.scaled_by[i], layout.parameter_at.shape[1])
                gradient[layout.parameter_at[state, column]] += 0.5 * (distance * pull - 1)
            product *= np.sqrt(2 * np.pi) * sd[i]
            if not 1e-100 < product < 1e100:
                result, product = result - np.log(product), 1.0
    if rows.options[WRAP]:
        result += call(rows.options[WRAP], (plain, theta, gradient))
    for p in range(prior.laws.size):
        first, end = layout.parameter_at[0, p], layout.parameter_at[-1, p] + 1
        values, slopes = np.empty(end - first), np.empty(end - first)
        for i in range(first, end):
            values[i - first] = prior.floor[p] + np.exp(theta[i])
            result += theta[i] if abs(theta[i]) <= LARGEST_LOG_PARAMETER + 1e-6 else -np.inf
        # Under a ceiling c, the law is that of 1 / (1 / value - 1 / c).
        shares = values[:0]
        if prior.ceiling.size and prior.ceiling[p, 0] < np.inf:
            shares = np.empty(end - first)
        for k in range(shares.size):
            shares[k] = _share_of_ceiling(layout, prior, theta, k, p)
            if not shares[k] < 1.0:
                return -np.inf, gradient
            values[k] /= 1.0 - shares[k]
            result -= 2 * np.log1p(-shares[k])
        settings = prior.settings[first - sd.size : end - sd.size]
        result += call(prior.laws[p], (values, settings, slopes))
        for k in range(shares.size):
            pull = (slopes[k] + 2) * shares[k] / (1.0 - shares[k])
            slopes[k] += pull
            for term in range(layout.at[MEAN].shape[1]):
                if included[layout.term_of[layout.at[MEAN][k, term]]]:
                    gradient[layout.at[MEAN][k, term]] -= pull * prior.ceiling[p, 1 + term]
        for i in range(first, end):
            gradient[i] = 1 + (gradient[i] + slopes[i - first]) * excess_share(
                prior.floor[p], theta[i]
            )
    return result - np.log(product), gradient
