"""Moving rows of high leverage to other states, with the coefficients integrated out.

A conjugate prior ties each response's coefficients to its variance. Where a state leaves one
response all but constant, it is nothing like the true prior, and misjudges a row with extreme lags
by tens of nats. This move holds the covariance matrices instead, and can then use the true prior.

Coefficients are measured from where the move found them.
"""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.families.emission.covariance_factors import cholesky_factor, precisions, solve_lower
from pymc_nhpg.numerics.jit import Floats, Ints, Path8
from pymc_nhpg.numerics.triangular import colour, factorise
from pymc_nhpg.numerics.vector_loops import one_thread
from pymc_nhpg.sampler.marginal.completed_rows import CompletedRows, path_change
from pymc_nhpg.sampler.target.flat_posterior import log_bound, log_prior, prior_sd
from pymc_nhpg.sampler.target.target import Draw, Target

_OFFERS = 3  # to each row, on average


class _Regression(NamedTuple):
    """One state's, under independent normal priors."""

    values: Floats  # (T, p + R)
    lower: Floats  # the Cholesky factor of its covariance matrix
    weight: Floats  # that matrix's inverse
    loc: Floats  # (R p,) this and the next are the prior's
    precision: Floats

    def posterior(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the coefficients' law given these rows, as ``factorise`` does."""
        size, own = len(self.lower), self.values[rows]
        products = own.T @ own[:, :-size]
        information = np.kron(self.weight, products[:-size]) + np.diag(self.precision)
        pull = (self.weight @ products[-size:]).ravel() + self.precision * self.loc
        return factorise(np.column_stack([information, pull]), np.arange(pull.size), self.precision)

    def predictive(self, rows: Ints, given: Ints) -> Floats:
        """Return the covariance matrix of the ``rows``' forecast errors, and beside it those."""
        (upper, shift), size, own = self.posterior(given), len(self.lower), self.values[rows]
        columns = np.ascontiguousarray(np.kron(np.eye(size), own[:, :-size].T), np.float64)
        spread = solve_lower(upper[:, : shift.size].T.copy(), columns)
        covariance = spread.T @ spread + np.kron(self.lower @ self.lower.T, np.eye(rows.size))
        return np.column_stack([covariance, own[:, -size:].T.ravel() - shift @ spread]).copy("C")


def flip_collapsed(
    target: Target, draw: Draw, rng: np.random.Generator, completed: CompletedRows, rows: Ints
) -> int:
    """Offer these rows other states, and draw the coefficients anew; return how many moved."""
    at, theta = completed.at.reshape(target.n_states, -1), draw.theta.copy()
    loc, precision = target.prior.loc[at] - theta[at], prior_sd(target.plain, theta)[at] ** -2
    parameters, size = target.parameters(theta), target.n_responses
    lowers = [cholesky_factor(own, size) for own in parameters]
    weights = precisions(parameters, size)[..., :-1]
    regressions = list(map(_Regression, completed.values, lowers, weights, loc, precision))
    states, others = draw.states.copy(), np.setdiff1d(np.flatnonzero(target.observed), rows)
    with one_thread():
        laws = [r.predictive(rows, others[states[others] == k]) for k, r in enumerate(regressions)]
        _walk(laws, completed.log_moves, states, rows, rng)
        if not (moved := np.count_nonzero(states != draw.states)):
            return 0
        for k, regression in enumerate(regressions):
            upper, shift = regression.posterior(np.flatnonzero(target.observed & (states == k)))
            colour(upper, shift, rng.standard_normal(shift.size), at[k], theta)
    # The true prior may be correlated or bounded, which a second test makes up for.
    ratio = np.sum(precision * ((theta[at] - loc) ** 2 - loc**2)) / 2
    theta[at] += draw.theta[at]
    new, old = (log_prior(target.plain, own, draw.included)[0] for own in (theta, draw.theta))
    if not ratio + new - old + log_bound(target.plain, theta) > -rng.standard_exponential():
        return 0
    draw.theta, draw.states = theta, states
    return int(moved)


def _walk(
    laws: list[Floats], log_moves: Floats, states: Path8, rows: Ints, rng: np.random.Generator
) -> None:
    """Make Metropolis steps in the rows' states; at random, so that the whole is reversible."""
    cells, floor = np.arange(len(laws[0])).reshape(-1, rows.size).T, np.zeros(len(laws[0]))

    def log_evidence(k: int) -> float:
        upper, white = factorise(laws[k], cells[states[rows] == k].ravel(), floor)
        return float(-np.log(upper.diagonal()).sum() - white @ white / 2)

    fits, n_offers = [*map(log_evidence, range(len(laws)))], _OFFERS * rows.size
    shifts, bars = rng.integers(1, len(laws), n_offers), -rng.standard_exponential(n_offers)
    for t, shift, bar in zip(rng.choice(rows, n_offers), shifts, bars, strict=True):
        old, new = states[t], (states[t] + shift) % len(laws)
        moving, states[t] = path_change(log_moves, states, t, new), new
        less, more = log_evidence(old), log_evidence(new)
        if moving + less + more - fits[old] - fits[new] > bar:
            fits[old], fits[new] = less, more
        else:
            states[t] = old
