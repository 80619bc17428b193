"""Moves on one term at a time, for equations that are not Gaussian given the states.

A term's coefficients are proposed around their conditional mode, from a Student-t law with the
curvature there. The search for that mode never reads their current values, so one proposal serves
to redraw, to add and to drop the term.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.triangular import student_density
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.target.flat_posterior import log_prior
from pymc_nhpg.sampler.target.target import Draw, Target

_DEGREES_OF_FREEDOM = 16.0
# A Newton step ends the search once its squared length, in posterior deviations, is below this.
_NEAR, _MOST_STEPS = 0.3, 40


class Likelihood(Protocol):
    """That of some rows, whose coefficients lie at the positions ``at``, (predictors, columns)."""

    @property
    def at(self) -> Ints:
        """The positions."""

    def value(self, theta: Floats) -> float:
        """Return its logarithm."""

    def expansion(self, theta: Floats, columns: Ints) -> tuple[float, Floats, Floats]:
        """Return that, with its score and information in the flattened ``at[:, columns]``.

        A position that occurs several times has its whole score and information in each place.
        """


class _Proposal(NamedTuple):
    at: Ints
    mode: Floats
    upper: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM))
        white = stretch * rng.standard_normal(self.at.size)
        return self.mode + solve_triangular(self.upper, white, check_finite=False)

    def log_density(self, values: Floats) -> float:
        white = np.einsum("ij,j->i", self.upper, values - self.mode)
        return student_density(self.upper, white, _DEGREES_OF_FREEDOM)


def update_terms(
    target: Target,
    parts: Sequence[Likelihood],
    draw: Draw,
    rng: np.random.Generator,
    first: int = 0,
) -> None:
    """Redraw each included term from the column ``first`` on; by state, unless it is shared."""
    terms = target.layout.term_of[parts[0].at[0]]
    for term in np.unique(terms[first:][draw.included[terms[first:]]]):
        columns = np.flatnonzero(terms == term)
        is_shared = parts[0].at[0, columns[0]] == parts[-1].at[0, columns[0]]
        for own in [parts] if is_shared else [[part] for part in parts]:
            update_columns(target, own, columns, draw, rng)


def update_columns(
    target: Target, parts: Sequence[Likelihood], columns: Ints, draw: Draw, rng: np.random.Generator
) -> None:
    """Redraw these parts' coefficients of some included columns, all at once."""
    proposal, theta = _proposal(target, parts, draw.theta, columns), draw.theta.copy()
    theta[proposal.at] = proposal.draw(rng)
    new, old = (
        _log_joint(target, parts, point, draw.included) - proposal.log_density(point[proposal.at])
        for point in (theta, draw.theta)
    )
    if new - old > -rng.standard_exponential():
        draw.theta = theta


def select_by_term(
    target: Target,
    parts: Sequence[Likelihood],
    draw: Draw,
    rng: np.random.Generator,
    proposals: Proposals,
) -> float:
    """Try the flips among the proposals; return the share that were accepted."""
    terms, accepted = target.layout.term_of[parts[0].at[0]], 0
    flips = proposals.terms[:, 0] == proposals.terms[:, 1]
    current = _log_joint(target, parts, draw.theta, draw.included)
    for term, bar in zip(proposals.terms[flips, 0], proposals.thresholds[flips], strict=True):
        proposal = _proposal(target, parts, draw.theta, np.flatnonzero(terms == term))
        theta, included, adding = draw.theta.copy(), draw.included.copy(), not draw.included[term]
        values = proposal.draw(rng) if adding else theta[proposal.at]
        theta[proposal.at], included[term] = values * adding, adding
        proposed, birth = _log_joint(target, parts, theta, included), proposal.log_density(values)
        if proposed - current - (birth if adding else -birth) > bar:
            draw.theta, draw.included, current, accepted = theta, included, proposed, accepted + 1
    return accepted / max(flips.sum(), 1)


def _log_joint(
    target: Target, parts: Sequence[Likelihood], theta: Floats, included: Bools
) -> float:
    return log_prior(target.plain, theta, included)[0] + sum(part.value(theta) for part in parts)


def _proposal(
    target: Target, parts: Sequence[Likelihood], theta: Floats, columns: Ints
) -> _Proposal:
    """Climb from the prior's centre by Newton steps, each halved until it gains."""
    at, places = np.unique([part.at[:, columns].ravel() for part in parts], return_inverse=True)
    loc, precision, theta = target.prior.loc[at], target.prior.scale[at] ** -2.0, theta.copy()
    ridge = 1 + 1e-9 * np.eye(at.size)  # it outweighs rounding, in what a softmax is blind to

    def expansion(values: Floats) -> tuple[float, Floats, Floats]:
        theta[at], score, information = values, precision * (loc - values), np.diag(precision)
        height = 0.5 * score @ (values - loc)
        for part, own in zip(parts, places.reshape(len(parts), -1), strict=True):
            value, slopes, curvature = part.expansion(theta, columns)
            height, score[own] = height + value, score[own] + slopes
            information[own[:, None], own] += curvature
        return height, score, np.linalg.cholesky(information * ridge).T.copy()

    mode, (height, score, upper), step = loc, expansion(loc), None
    for _ in range(_MOST_STEPS):
        step = cho_solve((upper, False), score, check_finite=False) if step is None else step
        if step @ score < _NEAR:
            return _Proposal(at, mode + step, upper)
        if (reached := expansion(mode + step))[0] > height:
            mode, (height, score, upper), step = mode + step, reached, None
        else:
            step = step / 4
    return _Proposal(at, mode, upper)
