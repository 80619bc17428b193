"""Whole chains: against sums over every path and model, and against published fits."""

import functools
import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.compat import pointwise_scores
from tests.chains import assert_mean, run_steps, sample, short_search
from tests.exact import PRIORS, coefficient_prior
from tests.expanded.paths import AGE, CASES
from tests.reference_data import reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")]
NARROW = PRIORS | {"mean_intercept_scale": 1.5, "mean_scale": 0.7}


@functools.cache
def enumerated(case):
    """Return the paths, their probabilities, and the posterior means of what ``described`` gives.

    Given a path the two equations are independent, and each is integrated by Sobol points.
    """
    tiny = CASES[case]
    paths = tiny.paths()

    def integrated(equation, n_terms, n_optional, log_likelihood):
        loc, scale = (coefficient_prior(NARROW, equation, p, 2, n_terms) for p in ("loc", "scale"))
        uniforms = stats.qmc.Sobol(loc.size + 2, seed=0).random_base2(15 - n_optional)
        variance = stats.invgamma.ppf(uniforms[:, :2], NARROW["variance_shape"])
        normals, chance = stats.norm.ppf(uniforms[:, 2:]), NARROW[f"{equation}_inclusion"]
        if equation == "mean":
            scale = scale * np.sqrt(variance)[..., None]
        coef, logs, summaries = loc + scale * normals.reshape(-1, *loc.shape), [], []
        for flags in itertools.product([0, 1], repeat=n_optional):
            own = coef * np.r_[np.ones(1 + n_terms - n_optional), flags]
            logs.append(log_likelihood(own, variance) + stats.bernoulli.logpmf(flags, chance).sum())
            summaries.append(described(own, np.tile(flags, (len(own), 1))))
        logs = np.concatenate(logs)
        return special.logsumexp(logs, 0), special.softmax(logs, 0).T @ np.concatenate(summaries)

    def of_values(coef, variance):
        return sum(tiny.of_values(paths, tiny.y, mean_coef=coef, variance=variance))

    size = 1 + bool(tiny.max_duration)
    parts = [
        integrated("mean", 1 + len(tiny.ar), 1, of_values),
        integrated("transition", size, size, lambda coef, _: sum(tiny.of_moves(paths, coef))),
    ]
    weight = special.softmax(parts[0][0] + parts[1][0])
    return paths, weight, weight @ np.hstack([summaries for _, summaries in parts])


def described(coef, included):
    values = np.tanh(coef).reshape(len(coef), -1)
    return np.c_[values, values**2, included]


@pytest.mark.parametrize("scheme", ["paper", "auto"])
@pytest.mark.parametrize("case", ["durations", "deviation"])
@short_search
def test_the_chain_has_the_enumerated_posterior(case, scheme):
    paths, weight, expected = enumerated(case)
    hmm = CASES[case].declare(NARROW | {"autoscale": False}, select=True)
    steps = hmm.steps(scheme, most_rounds=1)
    if scheme == "auto":  # the others would hide a fault of these moves
        steps = [step for step in steps if isinstance(step, nhpg.MarginalMoves | nhpg.FFBS)]
    # The Gibbs steps alone leave an error of 0.055 after 3,000 draws.
    draws = run_steps(hmm.model, steps, 3_000 if scheme == "auto" else 9_000, tune=100)
    found = [
        described(draws[f"h_{e}_coef"], draws[f"h_{e}_included"]) for e in ("mean", "transition")
    ]
    assert_mean(np.hstack(found), expected, reference_error=0.004, resolves=0.05)

    def stays(paths):
        return np.c_[paths, paths[:, 1:] == paths[:, :-1]]

    assert_mean(stays(draws["h_states"]), weight @ stays(paths), reference_error=0.004)


@pytest.mark.study
def test_the_intervals_hold_hamiltons_estimates():
    table, models = reference("hamilton_gnp")
    published = models["ar4_deviation_form"]["published"]
    options = {"shared": ["ar1", "ar2", "ar3", "ar4"], "switching_variance": False}
    hmm = nhpg.NHHMM("h", table["growth"], ar=4, ar_form="deviation", model=pm.Model(), **options)
    draws = sample(300, 200, model=hmm.model).posterior
    expected = {
        "h_mean_coef": np.c_[published["mean"], [published["ar"]] * 2],
        "h_variance": np.exp(2 * published["log_sigma"]),
        "h_transition_coef": special.logit(1 - np.diag(published["transition"]))[:, None],
    }
    for name, value in expected.items():
        low, high = draws[name].quantile([0.025, 0.975], ["chain", "draw"]).values
        assert ((low < value) & (value < high)).all()


@pytest.mark.study
def test_the_muskox_stays_are_not_geometric():
    y, scores = reference("muskox")[0]["step_m"], []
    for transition in ([], [AGE]):
        options = {"family": "gamma", "n_states": 3, "transition": transition}
        hmm = nhpg.NHHMM("h", y, model=pm.Model(), **options)
        results = hmm.results(sample(1_000, 1_000, chains=4, model=hmm.model))
        scores.append(pointwise_scores(results.loo())[0].sum())
    print(scores, results.diagnose(), results.inclusion_probabilities())
    assert results.diagnose().converged
    assert results.inclusion_probabilities().loc[AGE, "transition"] > 0.9
    assert scores[1] - scores[0] > 30
