from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.evaluation import candidate_models
from pymc_nhpg.evaluation.candidate_models import _Candidate, _default_candidates, stacking_weights
from pymc_nhpg.families.family import FAMILIES
from pymc_nhpg.results.diagnosis.diagnosis_report import Examiner
from pymc_nhpg.sampler.tuning import warmup
from tests.builder.test_option_pairs import outcome
from tests.chains import short_search
from tests.families.laws import DERIVED
from tests.model.known_models import data

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

QUICK = {"draws": 40, "tune": 10, "chains": 1}
ONE = {"n_states": 1}


@short_search
def compare(y, X=None, **options):
    defaults = {"sample_kwargs": QUICK, "random_seed": 0, "progressbar": False}
    return nhpg.compare_models(y, X, **defaults | options)


def evenly(comparison):
    comparison.table["weight"] = special.softmax(np.arange(len(comparison)))
    return comparison


def check_exact_mixture(comparison, y, X, **options):
    """Return the pool's forecast, having checked its log score against the candidates'."""
    forecast = comparison.rolling_forecast(y, X, random_seed=0)
    scores = [
        nhpg.score(own, y, pointwise=True, **options)["log_score"]
        for own in (
            forecast,
            *(comparison[name].rolling_forecast(y, X) for name in comparison.table.index),
        )
    ]
    weights = comparison.table[["weight"]].to_numpy()
    np.testing.assert_allclose(scores[0], -special.logsumexp(-np.array(scores[1:]), 0, weights))
    return forecast


@pytest.fixture(scope="module")
def default():
    y, X, _ = data()
    return compare(y[:80], X[:80], model_kwargs={"mean": "day + I(x**2)"}), y[80:], X[80:]


def test_the_table(default):
    table = default[0].table
    assert len(table) == 6
    assert {results.structure.n_states for results in default[0].values()} == {1, 2, 3}
    assert default[0].best is default[0][table.index[0]]
    assert default[0].best.structure.n_states > 1
    np.testing.assert_allclose(table["difference"], table["log_score"] - table["log_score"].min())
    assert table.loc["1 state", "difference"] > 3 * table.loc["1 state", "std_error"] > 0
    assert table["weight"].sum() == pytest.approx(1)
    assert "1 state, Student-t, GJR, shrunk" in repr(default[0])
    ticks = nhpg.plot_comparison(default[0]).get_yticklabels()
    assert [tick.get_text() for tick in ticks] == list(table.index)
    plt.close("all")


def test_the_default_candidates_change_nothing_that_was_given():
    y, X, _ = data()

    def defaults(y=y, **given):
        return _default_candidates(_Candidate(y, X[["x", "w"]], given, {}))

    drifting = "2 states, Student-t, recent change, recent level, shrunk, fixed transitions"
    assert drifting in defaults(priors=nhpg.Priors())
    assert {"1 state", "2 states", "3 states, fixed transitions"} < set(defaults())
    given = {"volatility": "garch", "priors": nhpg.Priors(nu=5), "family": "student_t", "mean": []}
    assert list(defaults(n_states=2, transition=["x"], **given)) == ["2 states"]
    assert not any("level" in name for name in defaults(groups=[10] * 9))
    assert not any(
        "fixed" in name or "shrunk" in name for name in defaults(keep={"transition": ["x"]})
    )
    tied = np.random.default_rng(0).normal(size=400) * (np.arange(400) > 100)
    assert not any("GJR" in name for name in _default_candidates(_Candidate(tied, None, {}, {})))
    assert len(defaults(y.abs().round(), family="poisson")) == 3
    assert len(defaults(pd.DataFrame({"a": y, "b": y**2}))) == 6


def test_chains_that_disagree_run_again_and_are_thinned(monkeypatch):
    monkeypatch.setattr(Examiner, "disagreement", lambda self: "They differ.")
    monkeypatch.setattr(candidate_models, "_LENGTH", {"tune": 5, "draws": 20})
    seen = []
    options = {"callback": lambda trace, draw: seen.append(draw.point["y_variance"][0])}
    with pytest.warns(nhpg.ConvergenceWarning, match="They differ"):
        fit = compare(data()[0], candidates={"one": ONE}, sample_kwargs=options).best
    assert len(seen) == 2 * 25 * (1 + 4)
    np.testing.assert_array_equal(fit.idata.posterior["y_variance"][1, :, 0], seen[-80::4])


def test_a_candidate_that_never_mixes_has_a_bounded_cost(monkeypatch):
    monkeypatch.setattr(warmup, "autocorrelation_time", lambda draws, sd: 1e9)
    comparison = compare(data()[0], candidates={"two": {}}, sample_kwargs=QUICK | {"tune": 60})
    assert (comparison.best.idata.sample_stats["y_rounds"] == 4).all()


def test_scores_are_those_of_refits_without_each_common_row():
    y = np.random.default_rng(0).normal(size=25).cumsum()
    priors = nhpg.Priors.paper(variance_shape=2, variance_scale=2)
    options = {"model_kwargs": ONE | {"priors": priors}, "sample_kwargs": QUICK | {"draws": 4_000}}
    table = compare(y, candidates={"none": {}, "two": {"ar": 2}}, **options).table
    lags = np.column_stack([np.ones(23), y[1:-1], y[:-2]])
    for name, design, own in (("none", np.ones((25, 1)), y), ("two", lags, y[2:])):

        def evidence(rows, design=design, own=own):
            shape = np.eye(rows.sum()) + 100 * design[rows] @ design[rows].T
            return stats.multivariate_t(shape=shape, df=4).logpdf(own[rows])

        rows = np.arange(len(own))
        exact = np.mean([evidence(rows != t) - evidence(rows >= 0) for t in rows[-23:]])
        assert table.loc[name, "log_score"] == pytest.approx(exact, abs=0.02)


def test_stacking_finds_the_best_mixture():
    y = np.random.default_rng(0).standard_t(3, 300)
    densities = stats.norm.logpdf(y, [[0], [0], [9]], [[1], [4], [1]])
    best = optimize.minimize_scalar(
        lambda w: -special.logsumexp(densities[:2], 0, [[w], [1 - w]]).sum(), bounds=(0, 1)
    )
    np.testing.assert_allclose(stacking_weights(densities), [best.x, 1 - best.x, 0], atol=0.005)


def test_the_pool_is_an_ordinary_forecast(default, tmp_path):
    comparison, y, X = default
    comparison = evenly(nhpg.Comparison(comparison.table.copy(), comparison.results))
    forecast = check_exact_mixture(comparison, y, X)
    np.testing.assert_allclose(forecast["state_probability"].sum("state"), 1)
    drawn = forecast["candidate"][forecast["states"]]
    assert (drawn == drawn.isel(time=0, drop=True)).all()
    shares = pd.Series(drawn.values[0, :, 0]).value_counts() / 40
    assert (shares - comparison.table["weight"]).abs().max() <= 1 / 40
    own = forecast.isel(state=forecast["states"])
    assert (abs(own["y"] - own["mixture_loc"]) < 4 * own["mixture_scale"]).mean() > 0.97

    assert np.isfinite(
        nhpg.compare_forecasts(forecast, comparison.best.rolling_forecast(y, X), y)
    ).all(axis=None)
    forecast.to_netcdf(tmp_path / "pool.nc")
    reopened = xr.load_dataset(tmp_path / "pool.nc")
    pd.testing.assert_series_equal(nhpg.score(reopened, y), nhpg.score(forecast, y))
    ahead = comparison.forecast(3, X[:2], random_seed=0)
    for plot in (nhpg.plot_forecast, nhpg.plot_calibration):
        plot(ahead, y)
    [curve, _] = nhpg.plot_predictive(forecast, y=y).lines
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=0.06)
    plt.close("all")


def test_no_later_row_affects_the_pool(default):
    comparison, y, X = default
    comparison = evenly(nhpg.Comparison(comparison.table.copy(), comparison.results))
    later_y, later_X = y.copy(), X.copy()
    later_y.iloc[5:], later_X.iloc[5:, :2] = 40.0, 2.0
    first, second = (
        comparison.rolling_forecast(*rows, random_seed=1) for rows in ((y, X), (later_y, later_X))
    )
    xr.testing.assert_equal(first.isel(time=slice(6)), second.isel(time=slice(6)))
    assert not first.equals(second)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [pytest.param(f, marks=[pytest.mark.slow] * (f in DERIVED)) for f in FAMILIES]
)
def test_every_family(family):
    y, X, _ = data()
    y, options = (
        outcome(y, family),
        {"family": family} | ({"trials": 12} if family == "binomial" else {}),
    )
    candidates = {"one": ONE, "two": {"ar": int(family != "von_mises")}}
    comparison = compare(y[:80], X[:80], candidates=candidates, model_kwargs=options)
    check_exact_mixture(evenly(comparison), y[80:], X[80:])


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize("families", [("poisson", "negative_binomial"), ("gamma", "normal", "t")])
def test_families_with_the_same_kind_of_values_can_be_pooled(families):
    y, X, _ = data()
    y = outcome(y, families[0])
    comparison = evenly(
        compare(y[:80], X[:80], candidates={f: {"family": f} for f in families}, model_kwargs=ONE)
    )
    forecast = check_exact_mixture(comparison, y[80:], X[80:])
    nhpg.plot_predictive(forecast, y=y)
    plt.close("all")
    if "normal" in families:
        assert np.isfinite(nhpg.score(forecast, -y)).all()
    else:
        with pytest.raises(ValueError, match="whole"):
            nhpg.score(forecast, y + 0.5)


@pytest.mark.parametrize("response", [None, pytest.param("b", marks=pytest.mark.slow)])
def test_several_responses(response):
    y, X, _ = data()
    y = outcome(y, {})
    light, heavy = (
        {"a": f, "b": f, "c": g} for f, g in (("normal", "poisson"), ("t", "negative_binomial"))
    )
    candidates = {"full": {"family": light, "ar": 1}, "heavy": {"family": heavy}}
    candidates["diagonal"] = {"family": light, "covariance": "diagonal"}
    comparison = evenly(compare(y[:80], X[:80], candidates=candidates, model_kwargs=ONE))
    forecast = check_exact_mixture(comparison, y[80:], X[80:], response=response)
    assert forecast["y"].dims == ("chain", "draw", "time", "response")


def test_groups_with_different_lags():
    y = data()[0].to_numpy()
    options = {
        "model_kwargs": ONE | {"groups": [40, 40]},
        "candidates": {"a": {"ar": 1}, "b": {"ar": 3}},
    }
    comparison = evenly(compare(y[:80], **options))
    with pytest.warns(nhpg.DataWarning, match="new sequence"):
        forecast = comparison.rolling_forecast(y[80:], groups=[1] * 4 + [2] * 6)
    assert forecast["group"].values.tolist() == [1] * 4 + [2] * 3


def test_a_failure_loses_no_other_fit():
    def fail_with_two_states(trace, draw):
        if "y_transition_coef" in draw.point:
            raise OSError("no luck")

    candidates = {"bad": {"family": "poisson"}, "late": {}, "one": ONE}
    with pytest.warns(RuntimeWarning, match="1 candidate failed") as heard:
        comparison = compare(
            data()[0],
            candidates=candidates,
            sample_kwargs=QUICK | {"callback": fail_with_two_states},
        )
    assert "bad: ValueError: y is" in str(heard[0].message)
    assert list(comparison) == ["one"]
    assert comparison.table["weight"].to_dict() == {"one": 1, "bad": 0, "late": 0}
    with pytest.raises(KeyError, match="no luck"):
        comparison["late"]
    assert np.isfinite(comparison.forecast()["y"]).all()
    nhpg.plot_comparison(comparison)
    plt.close("all")


def test_chains_that_disagree_are_reported(monkeypatch):
    monkeypatch.setattr(
        "pymc_nhpg.results.diagnosis.diagnosis_report.Examiner.disagreement", lambda _: "Apart."
    )
    with pytest.warns(nhpg.ConvergenceWarning, match="one: Apart"):
        comparison = compare(data()[0], candidates={"one": ONE})
    assert not comparison.table.loc["one", "converged"]


def test_an_executor_gives_the_same():
    y, candidates = data()[0], {"one": ONE, "two": {}}
    with ThreadPoolExecutor(2) as executor:
        pooled = compare(y, candidates=candidates, executor=executor)
    pd.testing.assert_frame_equal(pooled.table, compare(y, candidates=candidates).table)


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"candidates": [ONE]}, TypeError, "must map names"),
        ({"candidates": {"a": {"n_states": 0}}}, ValueError, "n_states must be at least 1"),
        ({"candidates": {"a": ONE, "b": {"family": "poisson"}}}, ValueError, "cannot be compared"),
        (
            {"candidates": {"a": {}, "b": {"known_states": np.zeros(90)}}},
            ValueError,
            "known_states",
        ),
        ({"sample_kwargs": {"random_seed": 1}}, ValueError, "pass it to compare_models"),
        ({"sample_kwargs": {"draws": 5}}, ValueError, "need 25 draws"),
        ({"model_kwargs": {"mean": "z"}}, ValueError, "mean names 'z'"),
    ],
)
def test_mistakes_come_before_any_fit(options, error, message):
    with pytest.raises(error, match=message):
        compare(outcome(data()[0], "poisson"), **options)


def test_a_row_that_every_draw_predicts_exactly_has_a_score():
    rng = np.random.default_rng(1)
    x = rng.normal(size=80)
    y = 1.0 * (rng.random(80) < special.expit(3 * x))
    x[50], y[50] = 1000, 1
    priors = nhpg.Priors(autoscale=False, mean_scale=3.0)
    options = ONE | {"family": "bernoulli", "lag": 0, "select": False, "priors": priors}
    table = compare(y, x, candidates={"x": {}}, model_kwargs=options).table
    assert table["log_score"].between(0.1, 0.6).all()


def test_names_are_not_typeset_in_a_notebook():
    html = nhpg.Comparison(pd.DataFrame({"note": "$2$"}, ["$1 to $5"]), {})._repr_html_()
    assert "mathjax_ignore" in html
    assert html.count("<span>$</span>") == html.count("$") == 4
