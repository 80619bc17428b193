"""Maximum-likelihood fits of real series, and data that strain the default priors."""

import itertools

import numpy as np
import pandas as pd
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
        values["transition_coef"] = move_logits(fit["transition"])
    else:
        X = (table[["dist_water"]] - 773.6457) / 791.1608
        values["transition_coef"] = [list(row.values()) for row in fit["logit_of_leaving"].values()]
    return nhpg.NHHMM("h", y, X, lag=0, select=False, model=pm.Model(), **options), fit, values


@pytest.mark.parametrize(("name", "model"), FITS)
def test_the_likelihood_at_the_reference_parameters(name, model):
    hmm, fit, values = declared(name, model)
    found = at_parameters(hmm, **values).log_likelihood().sum().item()
    assert found == pytest.approx(fit["loglik"], abs=0.01)


@pytest.mark.study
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


def move_logits(matrix):
    logs = np.log(np.maximum(matrix, EDGE))
    return (logs - logs.diagonal()[:, None])[~np.eye(len(logs), dtype=bool), None]


def centred_logs(chances):
    logs = np.log(np.maximum(chances, EDGE))
    return (logs - logs.mean(axis=-1, keepdims=True))[..., None]


def track():
    table, models = reference("elk_angles")
    fit = models["von_mises_2"]["recomputed"]["uniform_start"]
    X, family = (
        (table[["dist_water"]] - 773.6457) / 791.1608,
        {"step_km": "hurdle_gamma", "angle": "von_mises"},
    )
    options = {"family": family, "groups": table["id"], "mean": [], "lag": 0, "select": False}
    values = {
        "mean_coef": np.transpose([np.log(fit["mean"]), fit["angle_mean"]])[..., None],
        "alpha": (np.divide(fit["mean"], fit["sd"]) ** 2)[:, None],
        "zero_prob": np.reshape(fit["zero_mass"], (2, 1)),
        "kappa": np.reshape(fit["angle_concentration"], (2, 1)),
        "transition_coef": np.transpose(fit["transition_coef"]),
    }
    return nhpg.NHHMM("h", table[list(family)], X, model=pm.Model(), **options), fit, values


def survey(n_states):
    table, models = reference("rlms")
    fit = models[f"categorical_{n_states}"]["recomputed"]["estimated_start"]
    options = {"family": "categorical", "groups": table["id"], "initial_probs": "learned"}
    values = {
        "mean_coef": centred_logs(fit["emission"]),
        "initial_coef": centred_logs(fit["initial"]),
    }
    values["transition_coef"] = move_logits(fit["transition"])
    hmm = nhpg.NHHMM("h", table["satisfaction"], n_states=n_states, model=pm.Model(), **options)
    return hmm, fit, values


def employment():
    table, models = reference("psid")
    fit = models["initial_and_transition_predictors"]["recomputed"]["estimated_start"]
    y, X = table.filter(like="Y"), table.filter(like="X")
    options = {"family": "bernoulli", "groups": table["id"], "mean": [], "lag": 0, "select": False}
    values = {
        "mean_coef": special.logit([fit["p_fertility"], fit["p_employment"]]).T[..., None],
        "initial_coef": np.outer([-0.5, 0.5], fit["initial_logit_state2"]),
        "transition_coef": np.array([fit["leave1"], fit["leave2"]]),
    }
    return nhpg.NHHMM("h", y, X, initial=list(X), model=pm.Model(), **options), fit, values


PANELS = {
    "elk": track,
    "rlms 3": lambda: survey(3),
    "rlms 4": lambda: survey(4),
    "psid": employment,
}


@pytest.mark.parametrize("name", PANELS)
def test_the_likelihood_of_tracks_and_panels(name):
    hmm, fit, values = PANELS[name]()
    found = at_parameters(hmm, **values).log_likelihood().sum().item()
    assert found == pytest.approx(fit["loglik"], abs=0.01)


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize("name", PANELS)
def test_default_fits_recover_tracks_and_panels(name):
    hmm, fit, values = PANELS[name]()
    results = hmm.results(sample(1_000, 1_000, model=hmm.model, chains=4))
    assert results.diagnose().converged
    draws = {role: results.idata.posterior[f"h_{role}"].values for role in values}
    if "emission" in fit:
        values = {role: np.array(fit[role]) for role in ("emission", "initial", "transition")}
        draws["emission"] = results.category_probabilities(by_draw=True).values[:, :, 0]
        draws["initial"] = special.softmax(draws["initial_coef"][..., 0], axis=-1)
        first = pd.DataFrame(index=[0])
        draws["transition"] = results.transition_matrices(first, by_draw=True).values[:, :, 0]
    # The reference numbers its states in its own way.
    key, states = next(iter(values)), range(hmm._structure.n_states)
    mean = draws[key].mean(axis=(0, 1))
    order = min(
        itertools.permutations(states),
        key=lambda o: np.abs(np.sin((mean[list(o)] - values[key]) / 2)).sum(),
    )
    held = []
    for role, estimate in values.items():
        own = draws[role][:, :, list(order)]
        errors = (own[..., list(order)] if role == "transition" else own) - estimate
        low, high = np.quantile((errors + np.pi) % (2 * np.pi) - np.pi, [0.025, 0.975], (0, 1))
        held += [*((low < 0) & (high > 0))[estimate != 0]]
    assert np.mean(held) >= 0.9


@pytest.mark.study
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
