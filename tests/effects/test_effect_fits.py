"""Whole fits with effects, against NUTS on a model written by hand, and against published ones."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import MOST_ERRORS, sample, short_search, standard_error
from tests.effects.panels import declare, made_up, panel
from tests.reference_data import reference

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.MisfitWarning")
slow = pytest.mark.slow


def assert_alike(first, second):
    first, second = (np.hstack([own, own**2]) for own in (first, second))
    error = np.hypot(standard_error(first), standard_error(second)) + 1e-9
    assert np.abs((first.mean(axis=0) - second.mean(axis=0)) / error).max() < MOST_ERRORS


def flat(idata, names):
    each = (idata.posterior[name].to_numpy() for name in names)
    return np.arcsinh(np.hstack([own.reshape(own.shape[0] * own.shape[1], -1) for own in each]))


@slow
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
@short_search
def test_one_state_gives_the_posterior_of_the_model_written_by_hand(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(8).repeat(10), "x": rng.normal(size=80)})
    eta = rng.normal(size=8)[X["id"]] + np.sin(2 * X["x"])
    y = eta + rng.normal(size=80) if family == "normal" else 1 * (eta > rng.logistic(size=80))
    fields = {"mean_scale": 2.0, "mean_intercept_scale": 2.0, "autoscale": False}
    fields |= {"variance_shape": 3.0, "variance_scale": 3.0} if family == "normal" else {}
    options = {"n_states": 1, "select": False, "family": family, "priors": nhpg.Priors(**fields)}
    hmm = declare(y, X, mean="x + (1 + x | id) + s(x, k=5)", **options)
    curves = hmm._structure.mean.terms.effects[2].spline(X["x"].to_numpy())
    with pm.Model():
        sigma = pm.math.sqrt(pm.InverseGamma("h_variance", 3, 3)) if family == "normal" else 1
        coef = pm.Normal("h_mean_coef", 0, 2 * sigma, shape=2)
        sd = pm.HalfStudentT("h_mean_effect_sd", 3, sigma=1, shape=3)
        z = pm.Normal("z", shape=19)
        u = pm.Deterministic("h_mean_effect", z * sd[np.repeat(range(3), [8, 8, 3])])
        x, level = X["x"].to_numpy(), X["id"].to_numpy()
        eta = coef[0] + u[level] + (coef[1] + u[8 + level]) * x + pm.math.dot(curves, u[16:])
        if family == "normal":
            pm.Normal("y", eta, sigma, observed=y)
        else:
            pm.Bernoulli("y", logit_p=eta, observed=y)
        by_hand = sample(3_000, 500, chains=1, nuts_sampler="nutpie", target_accept=0.95)
    ours = sample(2_000, 200, chains=1, model=hmm.model)
    assert_alike(flat(ours, hmm.parameter_names), flat(by_hand, hmm.parameter_names))


@slow
@short_search
def test_nuts_on_the_marginal_form_gives_our_posterior():
    options = {"mean": "(1 | id)", "transition": "(1 | day)", "select": False}
    hmm, marginal = (declare(*panel(40), marginalize=own, **options) for own in (False, True))
    ours = sample(1_000, 100, chains=1, model=hmm.model)
    theirs = sample(800, 300, chains=1, model=marginal.model, nuts_sampler="pymc")
    theirs = marginal.results(theirs).idata
    assert_alike(flat(ours, hmm.parameter_names), flat(theirs, hmm.parameter_names))


@slow
def test_groups_that_lie_farther_apart_than_the_states_keep_the_states_meaning():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(30).repeat(30)})
    given = {"mean_coef": [0, 2], "variance": 0.3, "transition_coef": -2}
    y, states = nhpg.simulate(X, groups="id", mean=[], transition=[], random_seed=0, **given)
    hmm = declare(y + 5 * rng.normal(size=30)[X["id"]], X, mean="(1 | id)")
    results = hmm.results(sample(200, 200, chains=1, model=hmm.model))
    is_right = results.most_likely_states().to_numpy() == states
    assert (is_right.groupby(X["id"]).mean() > 0.7).mean() > 0.9


def energy(formula):
    table, models = reference("energy")
    X = table[["EurDol"]].assign(year=pd.to_datetime(table["date"]).dt.year)
    return declare(table["Price"], X, groups=None, mean=formula), models


def test_the_likelihood_at_the_published_yearly_effects_and_spline():
    def at(hmm, fit, effects):
        given = {"mean_coef": np.c_[fit["intercept"]], "variance": np.exp(fit["log_sd"]) ** 2}
        given |= {"transition_coef": np.c_[fit["logit_of_leaving"]], "mean_effect": effects}
        return made_up(hmm, 1, **given).log_likelihood().sum().item()

    hmm, models = energy("(1 | year)")
    fit = models["year_random_intercept"]["recomputed"]["uniform_start"]
    assert at(hmm, fit, fit["year_effects"]) == pytest.approx(-1962.09, abs=0.05)

    hmm, fit = energy("s(EurDol)")[0], models["spline_eurdol"]
    columns = hmm._structure.mean.terms.effects[0].spline(np.array(fit["recomputed"]["knots"]))
    curves = np.transpose(fit["recomputed"]["mean_at_knots"]) - fit["published"]["intercept"]
    effects = np.linalg.lstsq(columns, curves)[0].T
    assert at(hmm, fit["published"], effects) == pytest.approx(-1997.39, abs=0.05)


@pytest.mark.study
@slow
def test_the_yearly_effects_of_the_energy_price_leave_the_published_mode_behind():
    idata = sample(50, 50, chains=1, model=energy("(1 | year)")[0].model)
    assert idata.sample_stats["h_log_likelihood"].max() > -1880


@slow
@pytest.mark.study
def test_the_couples_mean_transitions_lie_in_the_published_intervals():
    table, models = reference("nonverbal")
    options = {"family": "categorical", "mean": "(1 | id)", "transition": "(1 | id)"}
    hmm = declare(table.drop(columns="id"), table[["id"]], **options)
    results = hmm.results(sample(300, 300, model=hmm.model))
    low, high = np.transpose(models["multilevel_2"]["published"]["leaving_quantiles_2_5_and_97_5"])
    leaving = 1 - np.diag(results.transition_matrices(pd.DataFrame(index=[0]))[0])
    assert ((low < leaving) & (leaving < high)).all()
