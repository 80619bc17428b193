"""Maximum-likelihood fits of real series, and data that strain the default priors."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import pymc_nhpg as nhpg
from tests.chains import sample
from tests.families.test_input import at_parameters
from tests.reference_data import reference

FITS = [
    ("earthquakes", "two_states"),
    ("earthquakes", "three_states"),
    ("fetal_lamb", "two_states"),
    ("traffic", "two_states"),
    ("geyser", "two_states"),
    ("elk", "steps_only"),
    ("elk", "steps_only_dist_water"),
]
EDGE = 1e-9


def declared(name, model):
    """Return the HMM, the reference fit, and its parameters under our names."""
    table, models = reference(name)
    fit, X = models[model]["recomputed"]["uniform_start"], None
    options, values = {"family": "poisson", "n_states": len(fit["initial"])}, {}
    if name == "traffic":
        y, X, options["transition"] = table["NDead"], table[["Temp", "Prec"]], []
        values["mean_coef"] = np.transpose([fit[term] for term in ("const", "Temp", "Prec")])
    elif name == "geyser":
        y, options["family"] = table["long"], "bernoulli"
        values["mean_coef"] = special.logit(np.minimum(fit["p_long"], 1 - EDGE))[:, None]
    elif name == "elk":
        y, options = table["step_km"], {"family": "hurdle_gamma", "groups": table["id"], "mean": []}
        values = {"alpha": fit["shape"], "zero_prob": fit["zero_mass"]}
        values["mean_coef"] = np.log(fit["mean"])[:, None]
    else:
        y, values["mean_coef"] = table["count"], np.log(fit["rate"])[:, None]
    if "transition" in fit:
        logs = np.log(np.maximum(fit["transition"], EDGE))
        values["transition_coef"] = (logs - logs.diagonal()[:, None])[
            ~np.eye(len(logs), dtype=bool), None
        ]
    else:
        X = (table[["dist_water"]] - 773.6457) / 791.1608
        values["transition_coef"] = [list(row.values()) for row in fit["logit_of_leaving"].values()]
    return nhpg.NHHMM("h", y, X, lag=0, select=False, model=pm.Model(), **options), fit, values


@pytest.mark.parametrize(("name", "model"), FITS)
def test_the_likelihood_at_the_reference_parameters(name, model):
    hmm, fit, values = declared(name, model)
    found = at_parameters(hmm, **values).log_likelihood().sum().item()
    assert found == pytest.approx(fit["loglik"], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), FITS)
def test_default_fits_recover_the_reference(name, model):
    hmm, fit, values = declared(name, model)
    results = hmm.results(sample(1_000, 1_000, model=hmm.model, chains=4))
    assert results.diagnose().converged
    draws = {role: results.idata.posterior[f"h_{role}"].values for role in values}
    if "transition" in fit:
        draws["transition_coef"] = results.transition_matrices(by_draw=True).values[:, :, 1]
        values["transition_coef"] = fit["transition"]
    if name == "geyser":
        draws["mean_coef"], values["mean_coef"] = (
            special.expit(draws["mean_coef"][..., 0]),
            fit["p_long"],
        )
    for role, estimate in values.items():
        estimate, (low, high) = np.array(estimate), np.quantile(draws[role], [0.025, 0.975], (0, 1))
        near = np.abs(draws[role].mean(axis=(0, 1)) - estimate) < 0.1
        held = np.where(np.isin(estimate, [0, 1]), near, (low < estimate) & (estimate < high))
        assert held.all(), (role, estimate, low, high)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize(
    ("rates", "period"),
    [((0, 20), 2), ((0, 3e6), 2), ((2e6, 2.02e6), 2), ((5, 1e6), 30), ((1, 8), 30)],
)
def test_zeros_millions_and_rare_states(family, rates, period):
    states = (np.arange(600) // 10 % period == 1).astype(int)
    y = np.random.default_rng(0).poisson(np.take(rates, states))
    with pm.Model():
        results = nhpg.NHHMM("h", y, family=family).results(sample(1_000, 1_000))
    assert results.diagnose().converged
    assert (results.most_likely_states() == states).mean() > 0.99
    found = np.exp(results.idata.posterior["h_mean_coef"].median(["chain", "draw"]).values[:, 0])
    errors = np.sqrt(np.maximum(rates, 1) / np.bincount(states))
    assert (np.abs(found - rates) < 4 * errors).all()


@pytest.mark.slow
def test_separation_leaves_the_posterior_proper():
    x = np.random.default_rng(0).normal(size=(300, 2))
    with pm.Model():
        hmm = nhpg.NHHMM("h", x[:, 0] > 0, x, lag=0, family="bernoulli")
        results = hmm.results(sample(1_000, 1_000))
    assert results.diagnose().converged
    assert results.median_model().mean == ("x0",)
    assert abs(results.idata.posterior["h_mean_coef"]).max() < 15
