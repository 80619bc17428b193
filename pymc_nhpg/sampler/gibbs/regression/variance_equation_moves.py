"""The variance equation given everything else.

``squares`` are the observed rows' squared errors over their variances, times any Student-t weights.
A change ``v`` in a row's log-variance then adds ``-(v + square * (exp(-v) - 1)) / 2``.
"""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER
from pymc_nhpg.numerics.jit import Floats, Ints, kernel, vector_kernel
from pymc_nhpg.numerics.slice_sampling import slice_step
from pymc_nhpg.numerics.triangular import colour, factorise, student_density, whiten
from pymc_nhpg.numerics.vector_loops import dot, exp_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.target.target import Draw, Target

_NEWTON_STEPS, _DEGREES_OF_FREEDOM = 3, 10.0


def over_factors(target: Target, theta: Floats, rows: Ints, values: Floats) -> Floats:
    """Divide the values of these rows by the factor that any equation gives their variances."""
    if not target.layout.at[FIRST_PARAMETER].size:
        return values
    columns = target.rows.columns[FIRST_PARAMETER].take(rows, axis=1)
    return _shifted(values[: rows.size], columns, theta[target.layout.at[FIRST_PARAMETER][0]])[1]


@vector_kernel
def _shifted(squares: Floats, columns: Floats, change: Floats) -> tuple[float, Floats]:
    """Return what a change of these columns' coefficients gains, and the squares after it."""
    result, gain = np.zeros(squares.size), 0.0
    for j in range(change.size):
        for n in range(result.size):
            result[n] -= change[j] * columns[j, n]
    for n in range(result.size):
        gain += 0.5 * result[n]
    exp_in_place(result)
    for n in range(result.size):
        result[n] *= squares[n]
        gain -= 0.5 * (result[n] - squares[n])
    return gain, result


@vector_kernel
def _newton(squares: Floats, columns: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Factorise a Gaussian near the law of a term's coefficients, given the squares without it."""
    size = scale.size
    index, coef, system = np.arange(size), np.zeros(size), np.empty((size, size + 1))
    for _ in range(_NEWTON_STEPS):
        weight = _shifted(squares, columns, coef)[1]
        for i in range(size):
            weighted = weight * columns[i]
            system[i, size] = 0.5 * (weighted.sum() - columns[i].sum())
            for j in range(size):
                system[i, j] = 0.5 * dot(weighted, columns[j])
                system[i, size] += system[i, j] * coef[j]
            system[i, i] += 1.0 / scale[i] ** 2
        upper, shift = factorise(system, index, 1.0 / scale**2)
        colour(upper, shift, np.zeros(size), index, coef)
    return upper, shift


@kernel
def _flip(
    squares: Floats, columns: Floats, scale: Floats, coef: Floats, adding: bool, students: Floats
) -> tuple[float, Floats]:
    """Add or drop a term, changing ``coef``; return the log-ratio less odds, and the squares."""
    index, gain, after = np.arange(coef.size), 0.0, squares
    if not adding:
        gain, after = _shifted(squares, columns, -coef)
    upper, shift = _newton(after, columns, scale)
    if adding:
        colour(upper, shift, students, index, coef)
        gain, after = _shifted(squares, columns, coef)
    birth = -student_density(upper, whiten(upper, shift, index, coef), _DEGREES_OF_FREEDOM)
    for j in range(coef.size):
        birth -= 0.5 * (np.log(2 * np.pi * scale[j] ** 2) + (coef[j] / scale[j]) ** 2)
        coef[j] *= adding
    return gain + (birth if adding else -birth), after


def update(target: Target, draw: Draw, rng: np.random.Generator, squares: Floats) -> None:
    """Slice-sample each included coefficient, keeping ``squares`` up to date."""
    layout, order = target.layout, target.rows_by_state(draw.states)[0]
    for at, column in zip(
        layout.at[FIRST_PARAMETER][0], target.rows.columns[FIRST_PARAMETER], strict=True
    ):
        if not draw.included[layout.term_of[at]]:
            continue
        own = column[None].take(order, axis=1)

        def log_density(value: float, at: int = at, own: Floats = own) -> float:
            gain = _shifted(squares, own, np.array([value - draw.theta[at]]))[0]
            return gain - 0.5 * (value / target.prior.scale[at]) ** 2

        value = slice_step(log_density, draw.theta[at], rng)
        squares[:] = _shifted(squares, own, np.array([value - draw.theta[at]]))[1]
        draw.theta[at] = value


def select(
    target: Target, draw: Draw, rng: np.random.Generator, squares: Floats, proposals: Proposals
) -> float:
    """Try the flips among the proposals; return the share that were accepted."""
    positions, order = target.layout.at[FIRST_PARAMETER][0], target.rows_by_state(draw.states)[0]
    flips, accepted = proposals.terms[:, 0] == proposals.terms[:, 1], 0
    for term, threshold in zip(proposals.terms[flips, 0], proposals.thresholds[flips], strict=True):
        own, adding = target.layout.term_of[positions] == term, not draw.included[term]
        at, columns = positions[own], target.rows.columns[FIRST_PARAMETER][own].take(order, axis=1)
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM))
        coef, students = draw.theta[at], stretch * rng.standard_normal(at.size)
        ratio, after = _flip(squares, columns, target.prior.scale[at], coef, adding, students)
        if ratio + target.prior.log_odds[term] * (1 if adding else -1) > threshold:
            draw.theta[at], draw.included[term], squares = coef, adding, after
            accepted += 1
    return accepted / max(flips.sum(), 1)
