"""The categorical family: its density, its labels, its forecasts and its scores."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, sample, short_search, standard_error
from tests.families.test_input import at_parameters

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
LEVELS = ["maybe", "no", "yes"]
TRUTH = {
    "maybe": {"intercept": 0.0},
    "no": {"intercept": [2, -2]},
    "yes": {"intercept": [-2, 2], "a": 1.5},
}


def answers(n_rows, seed=0):
    X = pd.DataFrame(np.random.default_rng(seed).normal(size=(n_rows, 2)), columns=["a", "b"])
    truth = {"mean_coef": TRUTH, "transition_coef": {"intercept": -2.5}}
    return nhpg.simulate(X, family="categorical", lag=0, random_seed=seed, **truth).y, X


def declare(y, X=None, **options):
    return nhpg.NHHMM(
        "h",
        y,
        X,
        model=pm.Model(),
        **{"family": "categorical", "known_ahead": None if X is None else list(X)} | options,
    )


@pytest.fixture(scope="module")
@short_search
def fitted():
    y, X = answers(400)
    hmm = declare(y[:300], X[:300], ar=1, transition=[])
    return hmm.results(sample(150, 100, chains=1, model=hmm.model)), y[300:], X[300:]


def test_pymc_has_scipys_density_and_draws():
    rng, (y, X) = np.random.default_rng(0), answers(900)
    model = declare(y, X[["a"]], ar=1, transition=[], select=False).model
    coef, states = rng.normal(size=(2, 3, 5)), rng.integers(2, size=899).astype(np.int8)
    coef -= coef.mean(axis=1, keepdims=True)
    point = {"h_mean_coef": coef, "h_states": states, "h_transition_coef": np.zeros((2, 1))}
    dummies = pd.get_dummies(y)[LEVELS].to_numpy(float)
    design = np.c_[np.ones(899), dummies[:-1], X["a"][1:]]
    chances = special.softmax(np.einsum("tcj,tj->tc", coef[states], design), axis=1)
    expected = stats.multinomial.logpmf(dummies[1:], 1, chances).sum()
    logp = model.compile_logp(model["h"], mode="FAST_COMPILE")
    assert logp(point) == pytest.approx(expected)
    drawn = pm.draw(pm.do(model, point)["h"], random_seed=0, mode="FAST_COMPILE")
    assert_mean((drawn[:, None] == np.arange(3)) - chances, 0.0)


def test_simulate_draws_from_the_softmax():
    coef = np.array([[[0.5], [-1.0], [0.0], [1.0]]])
    y = nhpg.simulate(n_rows=8_000, family="categorical", mean_coef=coef, random_seed=0).y
    counts = y.value_counts().sort_index()
    assert stats.chisquare(counts, 8_000 * special.softmax(coef.ravel())).pvalue > 1e-3


def test_a_fit_has_the_levels_and_finds_the_predictor(fitted):
    results = fitted[0]
    coef = results.idata.posterior["h_mean_coef"]
    assert coef.dims[2:] == ("h_state", "h_category", "h_mean_term")
    assert coef["h_category"].values.tolist() == LEVELS
    np.testing.assert_allclose(coef.sum("h_category"), 0, atol=1e-10)
    assert results.median_model().mean == ("a",)
    chances = results.category_probabilities()
    assert chances.dims == ("row", "state", "category")
    np.testing.assert_allclose(chances.sum("category"), 1)
    sampled = results.idata.sample_stats["h_log_likelihood"]
    np.testing.assert_allclose(results.log_likelihood().sum("time"), sampled)
    assert np.isfinite(results.summary()["mean"]).all()


def test_forecasts_and_scores(fitted, tmp_path):
    results, y, X = fitted
    forecast = results.rolling_forecast(y, X, random_seed=0)
    chances, came = forecast["category_probability"].values, pd.get_dummies(y)[LEVELS].to_numpy()
    assert_mean((forecast["y"].values[0, :, :, None] == np.arange(3)).mean(axis=0) - chances, 0.0)
    scores = nhpg.score(forecast, y, pointwise=True)
    np.testing.assert_allclose(scores["log_score"], -np.log(chances[came]))
    np.testing.assert_allclose(scores["brier_score"], ((chances - came) ** 2).sum(axis=1))
    assert scores["log_score"].mean() < np.log(3) - 0.2
    assert not nhpg.compare_forecasts(forecast, forecast, y)["difference"].any()
    ahead = results.forecast(4, X[:4], random_seed=0)
    np.testing.assert_allclose(ahead["category_probability"][0], chances[0])
    assert np.isfinite(nhpg.score(ahead, y[:4])).all()

    results.save(tmp_path / "fit.nc")
    again = nhpg.load(tmp_path / "fit.nc").rolling_forecast(y, X, random_seed=0)
    xr.testing.assert_identical(again, forecast)
    for ax in (nhpg.plot_forecast(forecast, y), nhpg.plot_states(results)):
        assert [tick.get_text() for tick in ax.get_yticklabels()] == LEVELS
    ticks = nhpg.plot_predictive(forecast, y.index[0], y).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == LEVELS
    plt.close("all")
    with pytest.raises(ValueError, match="'never'"):
        results.rolling_forecast(y.astype(object).mask(y.index == 305, "never"), X)


def test_words_codes_and_a_categorical_type_give_one_likelihood():
    words = answers(40)[0].astype(object)
    words[7] = None
    codes = words.map({"maybe": 1, "no": 5, "yes": 7})
    values = {
        "mean_coef": [[[1.0], [0.0], [-1.0]], [[0.0], [-2.0], [2.0]]],
        "transition_coef": [[0], [-1]],
    }
    found = [
        at_parameters(declare(y), **values).log_likelihood().values
        for y in (words, codes, words.astype("category"), words.tolist(), words.astype("string"))
    ]
    np.testing.assert_allclose(np.ptp(found, axis=0), 0, atol=1e-12)


def test_reordering_the_categories_changes_no_density():
    (y, X), order = answers(30), [2, 0, 1]
    coef = np.random.default_rng(0).normal(size=(2, 3, 5))
    coef -= coef.mean(axis=1, keepdims=True)

    def density(levels, coef):
        model = declare(y.astype("category").cat.reorder_categories(levels), X[["a"]], ar=1).model
        point = model.initial_point() | {"h_mean_coef": coef, "h_mean_included": np.ones(1, int)}
        return model.compile_logp(mode="FAST_COMPILE")(
            point | {"h_states": np.int8(np.arange(29) % 2)}
        )

    moved = coef[:, order][:, :, [0, 3, 1, 2, 4]]
    assert np.isfinite(expected := density(LEVELS, coef))
    assert density(np.take(LEVELS, order), moved) == pytest.approx(expected)


@short_search
def test_a_backtest_and_a_pool_know_a_level_that_comes_late():
    y, X = answers(70)
    y = y.astype(object).mask(y.index == 66, "never")
    options = {"family": "categorical", "known_ahead": ["a"], "mean": ["a"], "transition": []}
    quickly = {
        "sample_kwargs": {"draws": 30, "tune": 10, "chains": 1},
        "random_seed": 0,
        "progressbar": False,
    }
    forecast = nhpg.backtest(y, X, start=60, refit_every=5, model_kwargs=options, **quickly)
    assert "never" in forecast["category"]
    assert np.isfinite(nhpg.score(forecast, y)).all()
    candidates = {"one": options | {"n_states": 1}, "two": options}
    pool = nhpg.compare_models(y[:67], X[:67], candidates=candidates, **quickly)
    pooled = pool.rolling_forecast(y[67:], X[67:], random_seed=0)
    np.testing.assert_allclose(pooled["category_probability"].sum("category"), 1)
    assert np.isfinite(nhpg.score(pooled, y[67:])).all()


@pytest.mark.slow
@pytest.mark.study
@short_search
def test_reordering_the_categories_changes_no_probability():
    y, X = answers(40)

    def summaries(levels):
        hmm = declare(
            y.astype("category").cat.reorder_categories(levels), X[["a"]], ar=1, n_states=1
        )
        results = hmm.results(sample(4_000, 50, chains=1, model=hmm.model))
        chances = results.category_probabilities(by_draw=True).sel(category=LEVELS)
        included = results.idata.posterior["h_mean_included"][0]
        return np.c_[chances[0, :, :12].values.reshape(4_000, -1), included]

    ours, other = summaries(LEVELS), summaries(["yes", "maybe", "no"])
    assert_mean(ours, other.mean(axis=0), reference_error=standard_error(other), resolves=0.02)


@pytest.mark.slow
def test_one_state_has_the_posterior_of_quadrature():
    y, X = answers(12)
    priors = nhpg.Priors(mean_intercept_scale=1.2, mean_scale=0.8, autoscale=False)
    hmm = declare(y, X[["a"]], n_states=1, priors=priors)
    coef = stats.norm.ppf(stats.qmc.Sobol(6, seed=0).random_base2(17)).reshape(-1, 3, 2) * [
        1.2,
        0.8,
    ]
    coef = np.r_[coef, coef * [1, 0]]
    logs = special.log_softmax(coef @ [np.ones(12), X["a"]], axis=1)
    weight = special.softmax((logs * pd.get_dummies(y)[LEVELS].to_numpy().T).sum(axis=(1, 2)))
    coef = (coef - coef.mean(axis=1, keepdims=True)).reshape(-1, 6)
    draws = run_steps(hmm.model, hmm.steps("paper"), 4_000, tune=20)
    found = draws["h_mean_coef"].reshape(-1, 6)
    assert_mean(np.c_[found, found**2], weight @ np.c_[coef, coef**2], resolves=0.05)
    assert_mean(draws["h_mean_included"], weight[: 2**17].sum(), resolves=0.03)
