"""Fits of any declaration whose draws a test writes down, and models written apart in NumPy."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

import pymc_nhpg as nhpg
from tests.results.handmade import make_results

MONTHS = pd.period_range("2000-01", periods=400, freq="M")


def structure_of(y, X=None, **options):
    return nhpg.NHHMM("h", y, X, model=pm.Model(), **{"select": False} | options)._structure


def with_draws(y, X=None, *, n_draws=1, values, **options):
    """Return results all of whose draws have these values."""
    return make_results(structure_of(y, X, **options), (1, n_draws), **values)


def with_random_draws(y, X=None, *, shape=(2, 3), **options):
    structure, rng, values = structure_of(y, X, **options), np.random.default_rng(0), {}
    for name, dims in structure.variables.items():
        size, role = (*shape, *map(len, dims.values())), name.removeprefix("h_")
        if role.endswith("coef"):
            values[role] = 0.2 * rng.normal(size=size)
        elif role == "correlation":
            values[role] = 0.3 + 0.7 * np.eye(size[-1])
        elif not role.endswith("included"):
            values[role] = rng.uniform(0.3, 0.9, size) + 5 * (role == "nu")
    return make_results(structure, shape, **values)


def tables(n_rows=60, seed=0):
    """Return two responses, and predictors of which ``month`` is known ahead."""
    rng, index = np.random.default_rng(seed), MONTHS[:n_rows]
    y = pd.DataFrame(rng.normal(size=(n_rows, 2)), index, ["out", "rate"])
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), index, ["a", "b"])
    return y, X.assign(month=np.cos(index.month))


class Var:
    """A first-order VAR of two responses in each of two states."""

    intercept = np.array([[0.0, 0.2], [1.5, -1.0]])
    lags = np.array([[[0.5, -0.4], [0.3, 0.7]], [[0.2, 0.5], [-0.3, 0.4]]])
    variance = np.array([[0.5, 0.3], [1.5, 1.0]])
    rho = np.array([0.5, -0.3])
    correlation = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
    cov = correlation * np.sqrt(variance[:, :, None] * variance[:, None, :])
    logits = np.array([-1.0, -0.5])
    slopes = np.array([1.5, -1.0])  # of the rate's first lag, where that drives the moves
    moves = np.array([[expit(1.0), expit(-1.0)], [expit(-0.5), expit(0.5)]])

    @classmethod
    def results(cls, y, n_draws, *, feeds_back=False, **options):
        values = {
            "mean_coef": np.concatenate([cls.intercept[..., None], cls.lags], axis=2),
            "variance": cls.variance,
            "correlation": cls.correlation,
            "transition_coef": np.column_stack([cls.logits, cls.slopes])[:, : 1 + feeds_back],
        }
        options |= {"ar": 1, "transition": ["ar1_rate"] * feeds_back}
        return with_draws(y, n_draws=n_draws, values=values, **options)

    @classmethod
    def step(cls, state, y, rng, *, feeds_back=False):
        """Move many paths on by one row."""
        leaves = expit(cls.logits[state] + feeds_back * cls.slopes[state] * y[:, 1])
        state = np.where(rng.random(state.size) < leaves, 1 - state, state)
        noise = np.einsum(
            "nij,nj->ni", np.linalg.cholesky(cls.cov)[state], rng.normal(size=y.shape)
        )
        return state, cls.intercept[state] + np.einsum("nij,nj->ni", cls.lags[state], y) + noise


def assert_means_agree(draws, reference, weights=None, repeats=1.0):
    """Compare independent draws, along axis 0, with weighted ones or with exact values."""
    draws, error = np.asarray(draws, float), 0.0
    if np.ndim(reference) == draws.ndim:
        weights = np.ones(len(reference)) if weights is None else weights
        weights, values = weights / weights.sum(), np.asarray(reference, float)
        reference = np.tensordot(weights, values, 1)
        error = np.tensordot(weights**2, (values - reference) ** 2, 1)
    error = np.sqrt(error + repeats * draws.var(axis=0) / len(draws))
    assert (np.abs(draws.mean(axis=0) - reference) < 4.5 * error + 1e-9).all()
