"""Default fits of several responses: against peers, references, and awkward data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

import pymc_nhpg as nhpg
from tests.chains import sample
from tests.reference_data import reference
from tests.results.handmade import make_results


def fit(y, X=None, draws=300, **options):
    hmm = nhpg.NHHMM("h", y, X, model=pm.Model(), **options)
    return hmm.results(sample(draws, 150, model=hmm.model, var_names=hmm.parameter_names))


def pooled(results, name):
    values = results.idata.posterior[f"h_{name}"].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def assert_holds(draws, estimate):
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    assert ((low <= estimate) & (estimate <= high)).all(), (low, estimate, high)


def test_one_state_agrees_with_statsmodels_var():
    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    y = np.log(levels).diff().dropna().reset_index(drop=True)
    peer = VAR(y).fit(2)
    results = fit(y, draws=1_000, n_states=1, ar=2, priors=nhpg.Priors(mean_scale=10))
    terms = results.idata.posterior["h_mean_term"].values.tolist()
    assert terms == ["intercept", *(f"ar{k}_{name}" for k in (1, 2) for name in y)]
    coef = pooled(results, "mean_coef")[:, 0]
    # With 2,000 draws, a mean's Monte Carlo error is about 0.025 of its deviation.
    assert np.abs((coef.mean(axis=0) - peer.params.T) / peer.bse.T).max(axis=None) < 0.12
    assert_allclose(coef.std(axis=0), peer.bse.T, rtol=0.1)
    assert_allclose(
        pooled(results, "variance")[:, 0].mean(axis=0), np.diag(peer.sigma_u_mle), rtol=0.05
    )

    paths = results.forecast(4, random_seed=0)["y"].to_numpy().reshape(-1, 4, 3)
    assert_allclose(np.corrcoef(paths[:, 0].T), peer.resid_corr, atol=0.07)
    spread = np.sqrt(peer.mse(4).diagonal(axis1=1, axis2=2))
    assert np.abs((paths.mean(axis=0) - peer.forecast(y.to_numpy()[-2:], 4)) / spread).max() < 0.1
    assert_allclose(paths.std(axis=0), spread, rtol=0.1)


@pytest.mark.study
@pytest.mark.parametrize(
    ("model", "covariance"), [("full_covariance", "full"), ("independent", "diagonal")]
)
@pytest.mark.slow
def test_ko_pep(model, covariance):
    table, models = reference("ko_pep")
    expected = models[model]["recomputed"]["uniform_start"]
    results = fit(table[["KO", "PEP"]], covariance=covariance)
    assert_holds(pooled(results, "mean_coef")[..., 0], expected["mean"])
    assert_holds(np.sqrt(pooled(results, "variance")), expected["sd"])
    leaving = np.array(expected["transition"])[[0, 1], [1, 0]]
    assert_holds(special.expit(pooled(results, "transition_coef")[..., 0]), leaving)
    values = {
        "mean_coef": np.array(expected["mean"])[..., None],
        "variance": np.square(expected["sd"]),
        "transition_coef": special.logit(leaving)[:, None],
    }
    if covariance == "full":
        assert_holds(pooled(results, "correlation")[..., 0, 1], expected["correlation"])
        values["correlation"] = [[[1, r], [r, 1]] for r in expected["correlation"]]
    ours = make_results(results.structure, **values).log_likelihood().sum()
    assert ours == pytest.approx(expected["loglik"], abs=0.01)


def test_speed_with_two_responses():
    table, _ = reference("speed")
    expected = reference("speed", "speed_two_responses")[1]["three_series"]["recomputed"]
    expected = expected["uniform_start"]
    y = pd.DataFrame({"rt": table["rt"], "corr": table["corr"] == "cor"})
    X = table.groupby("series")[["Pacc"]].shift().fillna(0.0)
    family = {"rt": "normal", "corr": "bernoulli"}
    results = fit(y, X, 600, family=family, lag=0, mean=[], select=False, groups=table["series"])
    assert len(results.state_probabilities()) == 439
    moves = [list(own.values()) for own in expected["logit_to_state2"].values()] * np.array(
        [[1], [-1]]
    )
    mean = np.column_stack([expected["mean"], special.logit(expected["p_correct"])])[..., None]
    values = {
        "mean_coef": mean,
        "variance": np.square(expected["sd"])[:, None],
        "transition_coef": moves,
    }
    for name, estimate in values.items():
        assert_holds(pooled(results, name), estimate)
    ours = make_results(results.structure, **values).log_likelihood().sum()
    assert ours == pytest.approx(expected["loglik"], abs=0.01)


def regimes(n_rows=400, correlation=(0.7, -0.5), **options):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(n_rows, 3)), columns=list("uvw"))
    arguments = {
        "mean_coef": {"a": {"intercept": [0, 3], "u": 0.6}, "b": {"intercept": [1, -1], "v": 0.6}},
        "variance": 1.0,
        "correlation": correlation,
        "transition_coef": {"intercept": -2.5, "w": 1.5},
    }
    return X, *nhpg.simulate(X, random_seed=1, **arguments | options)


def agreement(results, states):
    share = np.mean(results.most_likely_states() == states[results.structure.design.index])
    return max(share, 1 - share)


@pytest.mark.study
@pytest.mark.slow
def test_each_response_gets_its_own_predictors_whatever_the_units():
    X, y, states = regimes()
    results, scaled = fit(y, X), fit(y * [1e-6, 1e7] + [5, 0], X)
    assert results.median_model() == ({"a": ("u",), "b": ("v",)}, ("w",))
    assert agreement(results, states) > 0.95
    assert_allclose(pooled(results, "correlation")[..., 0, 1].mean(axis=0), [0.7, -0.5], atol=0.12)
    assert_allclose(scaled.inclusion_probabilities(), results.inclusion_probabilities(), atol=0.1)
    for name, unit in (("correlation", 1), ("variance", [1e-12, 1e14])):
        ours, theirs = pooled(results, name), pooled(scaled, name) / unit
        assert_allclose(theirs.mean(axis=0), ours.mean(axis=0), atol=0.25 * ours.std(axis=0).max())


@pytest.mark.slow
def test_selection_uses_the_correlation_of_the_errors():
    """Alone, a's slope is a fifth of a standard error; beside b, it is seven."""
    slope = {"a": {"u": 0.01}, "b": {}}
    X, y, _ = regimes(mean_coef=slope, correlation=0.9996, transition_coef=None)
    u = X["u"].shift(fill_value=0)
    y = y.sub(u * y["b"].cov(u) / u.var(), axis=0)  # what the common noise shares with u by chance
    options = {"n_states": 1, "mean": ["u"], "priors": nhpg.Priors(mean_scale=0.1)}
    full, diagonal = (fit(y, X, covariance=kind, **options) for kind in ("full", "diagonal"))
    assert pooled(full, "correlation")[:, 0, 0, 1].mean() == pytest.approx(0.9996, abs=1e-4)
    assert full.idata.posterior["h_mean_included"].max("h_response").mean() > 0.99
    assert diagonal.idata.posterior["h_mean_included"].max("h_response").mean() < 0.9


@pytest.mark.slow
def test_regimes_that_differ_only_in_a_correlation_near_one():
    _, y, states = regimes(mean_coef={"a": {}, "b": {}}, correlation=[0.9999, 0.0])
    results = fit(y)
    assert agreement(results, states) > 0.95
    assert pooled(results, "correlation")[..., 0, 1].max(axis=1).mean() == pytest.approx(
        0.9999, abs=4e-5
    )


@pytest.mark.slow
def test_a_state_with_fewer_rows_than_responses_keeps_forecasts_bounded():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 5)))
    y.iloc[70:73] += 9
    results = fit(y, ar=1)
    assert results.state_probabilities().loc[70:72, 1].min() > 0.9
    assert np.quantile(np.abs(results.forecast(24, random_seed=0)["y"]), 0.999) < 100


@pytest.mark.slow
def test_a_rounded_column_does_not_become_a_regime():
    _, y, states = regimes(
        mean_coef={"a": {"intercept": [0, 3]}, "b": {}}, variance={"a": 1, "b": 0.5}
    )
    results = fit(y.assign(b=y["b"].round() + 0.0))
    assert agreement(results, states) > 0.9
    assert pooled(results, "variance")[..., 1].min() > 1 / (2 * np.pi)
