"""Moving an outlying row to another state, while the coefficients and the covariances follow.

Only a conjugate prior lets both be integrated out. So this move whitens the parameters by their
posterior under such a prior, and changes a row's state with the whitened coordinates held. The
conjugate evidence screens each change, and a second test on the true posterior makes it exact
(Christen and Fox 2005).

A state's ``root`` is the upper Cholesky factor of the cross-products of its columns and its errors,
with those of the conjugate prior added. Coefficients are measured from where the move found them.
"""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.families.emission.covariance_factors import (
    cholesky_factor,
    solve_lower,
    store_factor,
)
from pymc_nhpg.numerics.jit import (
    Bools,
    Floats,
    Int,
    Ints,
    Path8,
    inner_kernel,
    kernel,
    vector_kernel,
)
from pymc_nhpg.numerics.triangular import factorise
from pymc_nhpg.numerics.vector_loops import overlaps
from pymc_nhpg.sampler.marginal.completed_rows import CompletedRows, path_change
from pymc_nhpg.sampler.target.flat_posterior import Plain, log_bound, log_prior, named
from pymc_nhpg.sampler.target.target import Draw, Target


class Whitened(NamedTuple):
    """Each state's regression, on the p columns whose coefficients follow its rows."""

    at: Ints  # (K, R, p) their positions
    prior_rows: Floats  # (K, R, p + R) the errors in the rows that the conjugate prior is worth
    unmixing: Floats  # (K, R, R) the inverse of the covariance matrix's Bartlett triangle
    normals: Floats  # (K, p, R) the coefficients
    ridge: Floats  # (p,) the columns' values in those rows


def flip_conjugate(
    target: Target, draw: Draw, rng: np.random.Generator, completed: CompletedRows, rows: Ints
) -> int:
    """Offer each of these rows another state; return how many took it."""
    at, values, log_moves = completed
    whitened, roots = _whiten(target, draw, at, values)
    # The rows come in a random order, so the sweep is reversible and may be refused as a whole.
    theta, states, order = draw.theta.copy(), draw.states.copy(), rng.permutation(rows)
    shifts, uniforms = rng.integers(1, target.n_states, order.size), rng.random((order.size, 2))
    counts = np.bincount(states[target.observed], minlength=target.n_states)
    chain = log_moves, states, counts
    given = tuple(whitened), values, roots, *chain, order, shifts, np.log(uniforms)
    accepted = _sweep(target.plain, theta, draw.included, *given)
    if not (accepted and log_bound(target.plain, theta) == 0):
        return 0
    draw.theta, draw.states = theta, states
    return accepted


def _whiten(target: Target, draw: Draw, at: Ints, values: Floats) -> tuple[Whitened, Floats]:
    """Return the whitened parameters and the roots, under a conjugate prior like the true one."""
    (n_states, size, width), variance = at.shape, target.pooled_fit.variance
    ridge = np.median(variance[:, None] ** 0.5 / target.prior.scale[at], axis=(0, 1))
    spread = np.tile(np.diag(np.sqrt(variance)), (n_states, 1, 1))
    prior_rows = np.dstack([(target.prior.loc[at] - draw.theta[at]) * ridge, spread])
    roots = np.empty((n_states, width + size, width + size))
    unmixing, normals = np.empty((n_states, size, size)), np.empty((n_states, width, size))
    for k, parameters in enumerate(target.parameters(draw.theta)):
        worth = np.vstack([np.eye(width, width + size) * ridge[:, None], prior_rows[k]])
        own = np.hstack([worth, values[k, target.observed & (draw.states == k)].T]).copy("C")
        upper, _ = factorise(overlaps(own, own), np.arange(len(own)), np.zeros(len(own)))
        roots[k], lower = np.triu(upper[:, : len(own)]), cholesky_factor(parameters, size)
        unmixing[k] = solve_lower(roots[k, width:, width:].T.copy(), lower)
        normals[k] = -solve_lower(lower, roots[k, :width, width:].T.copy()).T
    return Whitened(at, prior_rows, unmixing, normals, ridge), roots


@vector_kernel
def _solve(root: Floats, row: Floats) -> Floats:
    """Return ``inv(root.T) @ row``."""
    out = row.copy()
    for i in range(row.size):
        out[i] = value = out[i] / root[i, i]
        for j in range(np.uint64(i + 1), np.uint64(row.size)):
            out[j] -= root[i, j] * value
    return out


@vector_kernel
def _update(root: Floats, row: Floats, sign: float) -> Floats:
    """Return the root with this row added, or with a sign of -1 taken out."""
    result, rest = root.copy(), row.copy()
    for i in range(row.size):
        result[i, i] = np.sqrt(root[i, i] ** 2 + sign * rest[i] ** 2)
        cos, sin = result[i, i] / root[i, i], rest[i] / root[i, i]
        for j in range(np.uint64(i + 1), np.uint64(row.size)):
            result[i, j] = (root[i, j] + sign * sin * rest[j]) * (1.0 / cos)
            rest[j] = cos * rest[j] - sin * result[i, j]
    return result


@vector_kernel
def _colour(
    plain: Plain, whitened: tuple, k: Int, root: Floats, n_rows: int, start: Floats, theta: Floats
) -> float:
    """Write a state's parameters into ``theta``; return its log-likelihood plus log-Jacobian."""
    own, (_, layout, prior) = Whitened(*whitened), named(plain)
    width, size = own.normals.shape[1:]
    lower, change, result = np.zeros((size, size)), np.empty((width, size)), 0.0
    for i in range(size):
        for m in range(i + 1):
            for j in range(m + 1):
                lower[i, j] += root[width + m, width + i] * own.unmixing[k, m, j]
        result += (i + 1) * np.log(root[width + i, width + i])
        result -= (n_rows - width) * np.log(lower[i, i])
    errors = own.prior_rows[k].copy()
    for j in range(width - 1, -1, -1):
        for r in range(size):
            change[j, r] = root[j, width + r]
            for m in range(r + 1):
                change[j, r] += lower[r, m] * own.normals[k, j, m]
        for m in range(j + 1, width):
            for r in range(size):
                change[j, r] -= root[j, m] * change[m, r]
        for r in range(size):
            change[j, r] /= root[j, j]
            theta[own.at[k, r, j]] = start[own.at[k, r, j]] + change[j, r]
            errors[r, j] -= own.ridge[j] * change[j, r]
        result -= size * np.log(root[j, j])
    # With the prior's rows, the squared errors sum to those of the whitened coordinates.
    for white in solve_lower(lower, errors).ravel():
        result += 0.5 * white**2
    return result - store_factor(lower, prior.floor, layout.parameter_at[k], theta)


@inner_kernel
def _log_evidence(root: Floats, unmixing: Floats, n_rows: int, row: Floats, sign: int) -> float:
    """Return what adding a row, or with a sign of -1 taking it out, does to the evidence."""
    size, solved = len(unmixing), _solve(root, row)
    width, leverage, whole = row.size - size, 0.0, 0.0
    for i in range(row.size):
        whole += solved[i] ** 2
        leverage = whole if i < width else leverage
    volume = 1.0
    for i in range(size):
        volume *= root[width + i, width + i] * unmixing[i, i]
    by_columns, by_all = np.log1p(sign * leverage), np.log1p(sign * whole)
    result = (n_rows + sign + size + 1) * (by_all - by_columns) + size * by_columns
    return -result / 2 - sign * np.log(volume)


@kernel
def _sweep(
    plain: Plain,
    theta: Floats,
    included: Bools,
    whitened: tuple,
    values: Floats,
    roots: Floats,
    log_moves: Floats,
    states: Path8,
    counts: Ints,
    order: Ints,
    shifts: Ints,
    thresholds: Floats,
) -> int:
    """Offer each row in ``order`` the state so many further on; return how many took it."""
    unmixing, start, fits = Whitened(*whitened).unmixing, theta.copy(), np.empty(counts.size)
    for k in range(counts.size):
        fits[k] = _colour(plain, whitened, k, roots[k], counts[k], start, theta)
    prior, accepted = log_prior(plain, theta, included)[0], 0
    for n, t in enumerate(order):
        old, new = np.int64(states[t]), (states[t] + shifts[n]) % counts.size
        moving, evidence = path_change(log_moves, states, t, new), 0.0
        for z, sign in ((old, -1), (new, 1)):
            evidence += _log_evidence(roots[z], unmixing[z], counts[z], values[z, t], sign)
        if not moving + evidence > thresholds[n, 0]:
            continue
        less, proposed = _update(roots[old], values[old, t], -1.0), theta.copy()
        more = _update(roots[new], values[new, t], 1.0)
        fit_less = _colour(plain, whitened, old, less, counts[old] - 1, start, proposed)
        fit_more = _colour(plain, whitened, new, more, counts[new] + 1, start, proposed)
        its_prior = log_prior(plain, proposed, included)[0]
        ratio = fit_less + fit_more + its_prior - fits[old] - fits[new] - prior
        if ratio - evidence > thresholds[n, 1]:
            for i in range(theta.size):
                theta[i] = proposed[i]
            for i in range(len(less)):
                for j in range(i, len(less)):
                    roots[old, i, j], roots[new, i, j] = less[i, j], more[i, j]
            fits[old], fits[new], prior, states[t] = fit_less, fit_more, its_prior, new
            counts[old], counts[new], accepted = counts[old] - 1, counts[new] + 1, accepted + 1
    return accepted
