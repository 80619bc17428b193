"""Real data, against published estimates and against simple forecasts."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import logit

import pymc_nhpg as nhpg
from tests.chains import run_steps, sample
from tests.reference_data import reference, volatility


def fit(y, X=None, draws=1_500, **options):
    hmm = nhpg.NHHMM("h", y, X, model=pm.Model(), select=False, order="mean", **options)
    return run_steps(hmm.model, hmm.steps(), draws, tune=150)


def assert_inside(draws, published):
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    assert ((low < published) & (published < high)).all(), (low, published, high)


def test_speed_with_fixed_transitions():
    table, models = reference("speed")
    draws, published = fit(table["rt"]), models["homogeneous"]
    assert_inside(draws["h_mean_coef"][:, :, 0], published["mean"][::-1])
    assert_inside(np.sqrt(draws["h_variance"]), published["sd"][::-1])
    [[_, to_fast], [to_slow, _]] = published["transition"]
    assert_inside(draws["h_transition_coef"][:, :, 0], logit([to_slow, to_fast]))


@pytest.mark.parametrize("groups", [None, "series"])
def test_speed_with_the_payoff_in_the_transitions(groups):
    table, models = reference("speed")
    X = (table[["Pacc"]] - table["Pacc"].mean()) / table["Pacc"].std()
    draws = fit(table["rt"], X, mean=[], groups=table[groups] if groups else None)
    to_slow = [list(row.values()) for row in models["pacc"]["logit_to_state2"].values()]
    assert_inside(draws["h_transition_coef"], np.array(to_slow) * [[1], [-1]])


@pytest.mark.parametrize(
    ("name", "first", "ar", "columns"),
    [("const", 0, 0, []), ("lag", 0, 1, []), ("taylor2", 3, 1, ["ogap", "inf"])],
)
def test_fedfunds_with_one_variance(name, first, ar, columns):
    table, models = reference("fedfunds")
    table, published = table.iloc[first:], models[name]["params"]
    X = table[columns].fillna(0.0) if columns else None  # the gap is in a row that is only a lag
    draws = fit(table["fedfunds"], X, ar=ar, lag=0, transition=[], switching_variance=False)
    terms = ["const", *["fedfunds_lag1"] * ar, *columns]
    coef = np.array([[published[f"{term}[{k}]"] for term in terms] for k in range(2)])
    moves = logit([1 - published["p[0->0]"], published["p[1->0]"]])
    found = draws["h_mean_coef"].mean(axis=0)
    if np.abs(found - coef[::-1]).sum() < np.abs(found - coef).sum():
        coef, moves = coef[::-1], moves[::-1]
    assert_inside(draws["h_mean_coef"], coef)
    assert_inside(draws["h_transition_coef"][:, :, 0], moves)
    assert_inside(draws["h_variance"], published["sigma2"])


def test_default_priors_leave_tight_regimes_their_variance():
    X = np.random.default_rng(0).normal(size=(500, 1))
    y, _ = nhpg.simulate(
        X,
        mean_coef={"intercept": [0, 10], "x0": [1, -1]},
        variance=0.01,
        transition_coef={"intercept": -3},
        random_seed=0,
    )
    np.testing.assert_allclose(fit(y, X, 200)["h_variance"].mean(axis=0), 0.01, rtol=0.25)


def test_heavy_tails_recover_regimes_that_outliers_hide():
    y, states = nhpg.simulate(
        n_rows=600,
        mean_coef={"intercept": [0, 3]},
        variance=1.0,
        transition_coef={"intercept": -3},
        random_seed=0,
    )
    rng = np.random.default_rng(0)
    y[rng.choice(600, 12, replace=False)] += rng.choice([-1, 1], 12) * rng.uniform(20, 40, 12)
    wrong = {
        noise: np.mean(fit(y, draws=100, noise=noise)["h_states"] != states.to_numpy())
        for noise in ("normal", "student_t")
    }
    assert wrong["student_t"] < 0.05
    assert min(wrong["normal"], 1 - wrong["normal"]) > 0.3


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.filterwarnings("error::pymc_nhpg.ConvergenceWarning")
def test_volatility_converges_and_beats_an_autoregression():
    y, X = volatility()
    with pm.Model():
        hmm = nhpg.NHHMM("vol", y[:-96], X[:-96], ar=1)
        results = hmm.results(sample(2000, 2000, chains=4, cores=2, var_names=hmm.parameter_names))
    forecast = results.rolling_forecast(y[-96:], X[-96:], random_seed=0)
    assert nhpg.score(forecast, y)["crps"] <= 0.215


@pytest.mark.slow
@pytest.mark.study
def test_every_chain_finds_the_narrow_modes_of_the_papers_priors():
    """Those with most of the transition terms hold most of the mass, and no flip leads to them."""
    y, X = (table[:-96] for table in volatility())
    priors = nhpg.Priors.paper(variance_shape=0.15, variance_scale=0.15)
    with pm.Model():
        hmm = nhpg.NHHMM("vol", y, (X - X.mean()) / X.std(), ar=1, priors=priors)
        idata = sample(600, 1200, chains=4, cores=2, var_names=hmm.parameter_names)
    is_narrow = idata.posterior["vol_transition_included"].to_numpy().sum(axis=2) > 6
    assert (is_narrow.mean(axis=1) > 0.4).all()
    with pytest.warns(nhpg.ConvergenceWarning):
        hmm.results(idata)


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.parametrize(("name", "n_states"), [("speed", 2), ("fedfunds", 2), ("fedfunds", 3)])
def test_four_chains_agree_with_the_defaults(name, n_states):
    table, _ = reference(name)
    with pm.Model():
        if name == "speed":
            hmm = nhpg.NHHMM("h", table["rt"], table[["Pacc"]])
        else:
            y, X = table["fedfunds"][4:], table[["ogap", "inf"]][4:]
            hmm = nhpg.NHHMM("h", y, X, n_states=n_states, ar=1, lag=0)
        report = hmm.results(sample(1000, 1000, chains=4, var_names=hmm.parameter_names)).diagnose()
    assert report.converged, report
