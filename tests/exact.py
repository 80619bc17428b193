"""Posteriors of tiny problems, computed without the package.

All use ``lag=0`` and ``autoscale=False``. ``priors`` holds the fields of ``Priors``.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import gammaln, log_softmax, logsumexp

PRIORS = {
    "variance_shape": 3.0,
    "variance_scale": 1.0,
    "mean_loc": 0.3,
    "mean_scale": 1.2,
    "mean_intercept_loc": -0.2,
    "mean_intercept_scale": 3.0,
    "transition_loc": 0.4,
    "transition_scale": 2.0,
    "transition_intercept_loc": -0.5,
    "transition_intercept_scale": 1.0,
    "mean_inclusion": 0.35,
    "transition_inclusion": 0.6,
}


@dataclass
class Exact:
    mean_included: np.ndarray  # (columns,)
    transition_included: np.ndarray  # (columns,)
    states: np.ndarray  # (T, K)
    together: np.ndarray  # (T, T): the chance that two rows share a state, whatever its label


def coefficient_prior(priors, equation, part, n_rows, n_columns):
    intercept = np.broadcast_to(np.ravel(priors[f"{equation}_intercept_{part}"]), n_rows)
    slopes = np.broadcast_to(priors[f"{equation}_{part}"], (n_rows, n_columns))
    return np.column_stack([intercept, slopes])


def coefficient_covariance(priors, equation, n_rows, n_columns, terms):
    """Each row's, over these of its coefficients."""
    if f"{equation}_cov" in priors:
        return np.array([np.asarray(priors[f"{equation}_cov"])[np.ix_(terms, terms)]] * n_rows)
    scale = coefficient_prior(priors, equation, "scale", n_rows, n_columns)[:, terms]
    return np.array([np.diag(own**2) for own in scale])


def regression_evidence(y, design, loc, cov, shape, rate):
    """Log-density of y with the coefficients and the variance integrated out: a Student-t."""
    if not y.size:
        return 0.0
    spread = np.eye(y.size) + design @ (cov if cov.ndim == 2 else np.diag(cov**2)) @ design.T
    error = y - design @ loc
    return (
        gammaln(shape + y.size / 2)
        - gammaln(shape)
        - 0.5 * np.linalg.slogdet(2 * np.pi * rate * spread)[1]
        - (shape + y.size / 2) * np.log1p(error @ np.linalg.solve(spread, error) / (2 * rate))
    )


def mean_evidence(y, X, paths, n_states, terms, priors):
    design = np.column_stack([np.ones(len(y)), X])[:, terms]
    loc = coefficient_prior(priors, "mean", "loc", n_states, X.shape[1])[:, terms]
    cov = coefficient_covariance(priors, "mean", n_states, X.shape[1], terms)
    shape, rate = (np.broadcast_to(priors[f"variance_{p}"], n_states) for p in ("shape", "scale"))
    result = np.zeros(len(paths))
    for k in range(n_states):
        subsets, which = np.unique(paths == k, axis=0, return_inverse=True)
        values = [
            regression_evidence(y[rows], design[rows], loc[k], cov[k], shape[k], rate[k])
            for rows in subsets
        ]
        result += np.array(values)[which.ravel()]
    return result


def transition_evidence(X, paths, n_states, terms, priors, log2_points=13, allowed=None):
    """Log-probability of each path's moves, with the coefficients integrated by Sobol points."""
    design = np.column_stack([np.ones(len(X)), X])[1:, terms]
    n_others = n_states - 1
    sizes = n_states * n_others, X.shape[1]
    loc = coefficient_prior(priors, "transition", "loc", *sizes)[:, terms]
    root = np.linalg.cholesky(coefficient_covariance(priors, "transition", *sizes, terms))
    sobol = stats.qmc.Sobol(n_others * len(terms), seed=0).random_base2(log2_points)
    normals = stats.norm.ppf(sobol).reshape(-1, n_others, len(terms))
    result = np.zeros(len(paths))
    for k in range(n_states):
        moves = slice(k * n_others, (k + 1) * n_others)
        coef = loc[moves] + np.einsum("mij,nmj->nmi", root[moves], normals)
        logits = np.insert(coef @ design.T, k, 0.0, axis=1)
        if allowed is not None:
            logits[:, ~allowed[k]] = -1e10
        log_p = log_softmax(logits, axis=1).reshape(len(normals), -1)
        made = np.where(paths[:, :-1] == k, paths[:, 1:], -1)
        patterns, which = np.unique(made, axis=0, return_inverse=True)
        picks = (patterns[:, None, :] == np.arange(n_states)[:, None]).reshape(len(patterns), -1)
        values = np.concatenate(
            [
                logsumexp(part.astype(float) @ log_p.T, axis=1)
                for part in np.array_split(picks, 1 + len(picks) // 256)
            ]
        )
        result += values[which.ravel()] - np.log(len(normals))
    return result


def over_models(evidence, n_columns, inclusion, widths=None):
    """Return each path's evidence summed over models, and its inclusion probabilities.

    ``widths`` are the numbers of columns of the terms; by default each has one.
    """
    widths = widths or [1] * n_columns
    models = np.array(list(itertools.product([0, 1], repeat=len(widths))))
    chosen = [np.flatnonzero(np.repeat(model, np.array(widths, int))) for model in models]
    joint = np.array([evidence([0, *(1 + columns)]) for columns in chosen]).T
    joint += stats.bernoulli.logpmf(models, inclusion).sum(axis=1)
    total = logsumexp(joint, axis=1)
    return total, np.exp(joint - total[:, None]) @ models


def enumerate_posterior(
    y,
    X_mean,
    X_transition,
    n_states,
    priors=PRIORS,
    initial=None,
    *,
    known=None,
    allowed=None,
    widths=(None, None),
):
    """Sum over every state path and every pair of models."""
    paths = np.array(list(itertools.product(range(n_states), repeat=len(y))))
    if known is not None:
        paths = paths[((paths == known) | np.isnan(known)).all(axis=1)]
    if allowed is not None:
        paths = paths[allowed[paths[:, :-1], paths[:, 1:]].all(axis=1)]
    mean, mean_included = over_models(
        lambda terms: mean_evidence(y, X_mean, paths, n_states, terms, priors),
        X_mean.shape[1],
        priors["mean_inclusion"],
        widths[0],
    )
    moves, transition_included = over_models(
        lambda terms: transition_evidence(
            X_transition, paths, n_states, terms, priors, 14, allowed
        ),
        X_transition.shape[1],
        priors["transition_inclusion"],
        widths[1],
    )
    weight = np.exp(mean + moves - (mean + moves).max())
    if initial is not None:
        weight *= np.asarray(initial)[paths[:, 0]]
    weight /= weight.sum()
    occupied = (paths[:, :, None] == np.arange(n_states)).astype(float)
    return Exact(
        weight @ mean_included,
        weight @ transition_included,
        np.einsum("p,ptk->tk", weight, occupied),
        np.einsum("p,ptk,psk->ts", weight, occupied, occupied, optimize=True),
    )
