"""Short sequences against a sum over their paths: first states, sets of states, fixed coefficients.

The mean equation is integrated exactly, and the coefficients of the chain by Sobol points.
"""

import functools
import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import log_softmax, logsumexp, softmax
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, short_search
from tests.exact import PRIORS, coefficient_prior, mean_evidence, over_models
from tests.families.test_input import at_parameters

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")

Y = np.array([2.1, 0.2, 1.8, 2.3, -0.4, 0.1, 1.9, -0.6])
X = pd.DataFrame({"x": [1.5, -0.4, 0.9, 0.3, -1.6, 0.8, 0.7, -1.0]})
FIRST = {"initial_intercept_scale": 2.0, "initial_scale": 1.5, "initial_inclusion": 0.4}
SETS = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1], [1, 1, 1], [0, 0, 1], [1, 0, 1]], bool)
FIXED = {"mean_scale": [[0.0], [1.2]], "mean_loc": 0.0, "transition_scale": [[2.0], [0.0]]}
CASES = {
    "learned": {"initial_probs": "learned"},
    "regressed": {"initial": "x"},
    "regressed three": {"initial": "x", "n_states": 3},
    "stationary": {"initial_probs": "stationary"},
    "stationary three": {"initial_probs": "stationary", "n_states": 3},
    "sets": {"known_states": SETS, "n_states": 3},
    "fixed": {
        "priors": FIXED | {"mean_intercept_scale": [3.0, 0.0]},
        "keep": {"transition": ["x"]},
    },
}


def long_run(matrices):
    """Solve ``shares @ (I - matrix + 1) = 1``."""
    system = np.eye(matrices.shape[-1]) - matrices + 1
    return np.linalg.inv(system).sum(axis=-2)


def enumerated(n_states, priors, initial=None, initial_probs=None, known_states=None, keep=None):
    """Return the paths' probabilities, and the chances of inclusion. Each sequence has two rows."""
    n_rows, n_moves = 8 if n_states == 2 else 6, n_states * (n_states - 1)
    paths = np.array(list(itertools.product(range(n_states), repeat=n_rows)))
    if known_states is not None:
        paths = paths[known_states[np.arange(n_rows), paths].all(axis=1)]
    x, design = X.to_numpy()[:n_rows], np.c_[np.ones(n_rows), X["x"][:n_rows]]
    first, second, each = paths[:, ::2], paths[:, 1::2], np.arange(n_rows // 2)

    def coefficients(loc, scale, terms):
        normals = stats.norm.ppf(stats.qmc.Sobol(loc.size, seed=0).random_base2(14))
        return (loc + scale * normals.reshape(-1, *loc.shape))[..., terms] @ design[:, terms].T

    def of_moves(terms):
        prior = (coefficient_prior(priors, "transition", p, n_moves, 1) for p in ("loc", "scale"))
        logits = np.zeros((2**14, n_rows, n_states, n_states))
        logits[:, :, ~np.eye(n_states, dtype=bool)] = coefficients(*prior, terms).swapaxes(1, 2)
        logs = log_softmax(logits[:, 1::2], axis=-1)
        if initial_probs == "stationary":
            logs += np.log(long_run(softmax(logits[:, ::2], axis=-1)))[..., None]
        return logsumexp(sum(logs[:, s, first[:, s], second[:, s]] for s in each), axis=0)

    def of_first(terms):
        scale = np.array([priors["initial_intercept_scale"], priors["initial_scale"]])
        logs = log_softmax(coefficients(np.zeros((n_states, 2)), scale, terms), axis=1)
        return logsumexp(sum(logs[:, first[:, s], 2 * s] for s in each), axis=0)

    def of_means(terms):
        return mean_evidence(Y[:n_rows], x, paths, n_states, terms, priors)

    parts = {"mean": over_models(of_means, 1, priors["mean_inclusion"])}
    parts["transition"] = over_models(of_moves, 1, 1 if keep else priors["transition_inclusion"])
    if initial or initial_probs == "learned":
        parts["initial"] = over_models(of_first, 1, priors["initial_inclusion"] * bool(initial))
    weight = softmax(sum(total for total, _ in parts.values()))
    return paths, weight, {name: weight @ included for name, (_, included) in parts.items()}


@functools.cache
def problem(case):
    options = {"n_states": 2} | CASES[case]
    priors = PRIORS | FIRST | options.pop("priors", {})
    exact = enumerated(priors=priors, **options)
    n_rows, wanted = exact[0].shape[1], exact[2].keys()
    priors = {name: own for name, own in priors.items() if name not in FIRST or "initial" in wanted}
    options |= {"priors": nhpg.Priors(**priors, autoscale=False), "groups": [2] * (n_rows // 2)}
    return nhpg.NHHMM("h", Y[:n_rows], X[:n_rows], lag=0, model=pm.Model(), **options), *exact


@pytest.mark.parametrize(
    ("case", "scheme", "length"),
    [
        ("sets", "paper", 3_000),
        *(
            pytest.param(case, "paper", 3_000, marks=pytest.mark.slow)
            for case in CASES
            if case != "sets"
        ),
        *(
            pytest.param(case, "auto", 3_000, marks=pytest.mark.slow)
            for case in ("regressed", "stationary", "sets", "fixed")
        ),
    ],
)
@short_search
def test_the_chain_has_the_enumerated_posterior(case, scheme, length):
    hmm, paths, weight, included = problem(case)
    draws = run_steps(hmm.model, hmm.steps(scheme), length, tune=60)
    states, resolves = draws["h_states"], 4 / np.sqrt(length)
    for name, chance in included.items():
        if 0 < chance.item() < 1 - 1e-9:
            assert_mean(draws[f"h_{name}_included"], chance, resolves=resolves)

    def summaries(paths):
        together = (paths[:, :, None] == paths[:, None, :]).reshape(len(paths), -1)
        return np.c_[together, paths == 0, paths == 1] if case in ("sets", "fixed") else together

    assert_mean(summaries(states), weight @ summaries(paths), resolves=resolves)
    if case == "fixed":
        np.testing.assert_allclose(
            draws["h_mean_coef"][:, [0, 1], [1, 0]] - [0, -0.2], 0, atol=1e-12
        )
        np.testing.assert_allclose(draws["h_transition_coef"][:, 1, 1], 0.4)
    if "initial" in included:
        np.testing.assert_allclose(draws["h_initial_coef"].sum(axis=1), 0, atol=1e-10)


@pytest.mark.parametrize("n_states", [2, 3])
def test_a_stationary_start_has_statsmodels_default_likelihood(n_states):
    rng = np.random.default_rng(0)
    y, x, n_moves = *rng.normal(size=(2, 12)), n_states * (n_states - 1)
    level, variance = rng.normal(size=n_states), rng.uniform(0.5, 2, n_states)
    moves = np.zeros((n_states, n_states, 2))
    moves[~np.eye(n_states, dtype=bool)] = coef = rng.normal(-1, 1, (n_moves, 2))
    peer = MarkovRegression(y, n_states, exog_tvtp=np.c_[np.ones(12), x], switching_variance=True)
    params = np.empty(peer.k_params)
    for k in range(n_states):
        params[peer.parameters[k, "regime_transition"]] = (moves[k, :-1] - moves[k, -1]).ravel()
        params[peer.parameters[k, "exog"]], params[peer.parameters[k, "variance"]] = (
            level[k],
            variance[k],
        )
    options = {"mean": [], "lag": 0, "select": False, "initial_probs": "stationary"}
    hmm = nhpg.NHHMM("h", y, x, n_states=n_states, model=pm.Model(), **options)
    results = at_parameters(hmm, mean_coef=level[:, None], variance=variance, transition_coef=coef)
    assert results.log_likelihood().sum().item() == pytest.approx(peer.loglike(params), abs=1e-8)
    first = peer.filter(params, cov_type="none").predicted_marginal_probabilities[0]
    np.testing.assert_allclose(results.initial_probabilities()[0], first, atol=1e-8)
