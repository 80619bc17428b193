"""Arguments that could be ignored or misapplied: each is used as meant, or objected to."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(40, 2)), columns=["a", "b"])
Y = pd.DataFrame(RNG.normal(size=(40, 2)), columns=["_out", "rate"])
COUNTS = pd.DataFrame(RNG.poisson(20, (40, 2)), columns=["u", "v"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def fit(*data, **options):
    """Return results whose draws are all PyMC's initial point."""
    with pm.Model() as model:
        hmm = nhpg.NHHMM("y", *data, **{"n_states": 1} | options)
    variables = {}
    for name, dims in hmm._structure.variables.items():
        point = model[name].owner.op.law.support_point
        variables[name] = ("chain", "draw", *dims), np.broadcast_to(point, (1, 30, *point.shape))
    return nhpg.Results(hmm._structure, make_trace(posterior=xr.Dataset(variables)))


def pool(**fits):
    return nhpg.Comparison(pd.DataFrame({"weight": 1.0, "note": ""}, list(fits)), fits)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_pool_gives_exposure_to_those_that_were_fitted_with_one():
    y, poisson = COUNTS["u"], {"family": "poisson"}
    both = pool(per_head=fit(y, exposure=np.full(40, 900), **poisson), plain=fit(y, **poisson))
    for forecast in (both.forecast(2, exposure=800), both.rolling_forecast([9], exposure=800)):
        assert forecast["exposure"][0, 0, 0].values.tolist() == [800, 1]
        np.testing.assert_allclose(forecast["mixture_weight"].sum("state"), 1)
    with pytest.raises(ValueError, match="trials means nothing"):
        both.forecast(trials=3)


def test_a_pool_gives_exposure_response_by_response():
    both = pool(**{name: fit(COUNTS, family="poisson", exposure={name: 9}) for name in "uv"})
    for given in (5, {"u": 5, "v": 5}):
        exposure = both.forecast(exposure=given)["exposure"][0, 0, 0]
        assert exposure.values.tolist() == [[5, 1], [1, 5]]


def test_exposure_for_a_fit_without_one_gets_a_warning():
    with pytest.warns(nhpg.DataWarning, match="fitted without exposure"):
        fit(COUNTS["u"], family="poisson").forecast(exposure=1000)


def test_each_candidate_reads_the_rows_that_its_lag_needs():
    fits = {f"lag{lag}": fit(Y["rate"], X, lag=lag) for lag in (1, 2, 3)}
    assert pool(**fits).forecast(3, X[:2])["time"].values.tolist() == [40, 41, 42]
    for n_rows in (1, 3):
        with pytest.raises(ValueError, match="needs X with the 2 rows"):
            pool(**fits).forecast(3, X[:n_rows])


def test_a_column_of_sizes_may_lengthen_a_pools_scenario():
    y, table = COUNTS["u"], X.assign(n=2.0)
    sized = fit(y, table, family="poisson", exposure="n")
    assert pool(sized=sized, plain=fit(y, X, family="poisson")).forecast(3, table[:3])["y"].size


def test_default_candidates_keep_the_number_of_states():
    options = {"model_kwargs": {"n_states": 1, "family": "poisson"}, "progressbar": False}
    comparison = nhpg.compare_models(COUNTS["u"], sample_kwargs={"draws": 20, "tune": 5}, **options)
    assert list(comparison) == ["1 state"]


@pytest.mark.parametrize(
    ("data", "column"),
    [((Y,), "rate"), ((Y, X), "rate"), ((Y["rate"],), "rate"), ((X["a"], X), "y")],
)
def test_a_scenario_for_a_response_gets_a_warning(data, column):
    results, scenario = fit(*data), X[:2].iloc[:, : 2 * len(data) - 2]
    with pytest.warns(nhpg.DataWarning, match=f"X holds '{column}', which changes nothing"):
        results.forecast(3, scenario.assign(**{column: 6.0}))
    results.forecast(3, scenario.assign(**{column: np.nan}))


def test_groups_order_outcomes_that_have_no_labels():
    forecast = fit(Y["rate"], groups=["p"] * 20 + ["q"] * 20).forecast(2)
    pd.testing.assert_series_equal(
        nhpg.score(forecast, [3.0, 1, 4, 2], groups=[*"qpqp"]), nhpg.score(forecast, [1.0, 2, 3, 4])
    )
    with pytest.raises(ValueError, match="fewer rows of group 'p'"):
        nhpg.score(forecast, [1.0, 2, 3, 4], groups=[*"pqqq"])
    with pytest.raises(ValueError, match="has no groups"):
        nhpg.score(fit(Y["rate"]).forecast(2), [1.0, 2], groups=[*"pq"])


def test_scores_of_several_responses_refuse_what_they_cannot_use():
    forecast, y = fit(Y).forecast(3), Y[:3].set_axis([40, 41, 42])
    with pytest.raises(ValueError, match="levels is for one response"):
        nhpg.score(forecast, y, levels=[0.8])
    with pytest.raises(ValueError, match="response"):
        nhpg.compare_forecasts(forecast.sel(response="_out"), forecast, y, response="rate")


def test_simulate_reads_labelled_parameters_by_their_labels():
    def simulate(**options):
        return nhpg.simulate(X, variance=1, random_seed=0, **options).y

    coef = pd.Series({"b": 2.0, "intercept": 5.0, "a": 0.0})
    for given in (coef, xr.DataArray(coef).expand_dims("state", axis=1)):
        assert simulate(mean_coef=given).equals(simulate(mean_coef=[5, 0, 2]))
    matrix = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]], [*"uvw"], [*"uvw"])
    each = {"mean_coef": {name: {} for name in "uvw"}}
    expected = simulate(correlation=matrix.to_numpy(), **each)
    assert simulate(correlation=matrix.iloc[::-1, ::-1], **each).equals(expected)


@pytest.mark.parametrize(
    ("groups", "n_rows"), [([25] * 4, 100), ([30, 20], 50), ([7] * 5 + [8] * 5, 10), ([*"aab"], 3)]
)
def test_simulate_counts_the_rows_of_lengths_and_of_labels(groups, n_rows):
    assert len(nhpg.simulate(mean_coef=0, variance=1, groups=groups).y) == n_rows


def test_inclusion_of_one_response_keeps_the_other_equations():
    results = fit(Y["rate"], X, n_states=2, variance=["a"])
    assert legend(nhpg.plot_inclusion(results, response="y")) == ["mean", "transition", "variance"]


def test_legends_show_names_that_begin_with_an_underscore():
    assert legend(nhpg.plot_inclusion(fit(Y, X))) == ["_out", "rate"]


def test_a_fan_chart_shows_the_history_of_one_group():
    days = pd.date_range("2020", periods=20)
    y = Y["rate"].set_axis(pd.MultiIndex.from_product([["p", "q"], days], names=["shop", "day"]))
    forecast = fit(y, groups="shop").forecast(2)
    for given in (y, y.swaplevel()):
        ax = nhpg.plot_forecast(forecast, given, group="q", history=5)
        np.testing.assert_array_equal(ax.lines[-1].get_ydata(), y[-5:])


def test_empty_choices_of_curves_are_refused():
    results = fit(Y["rate"], X, n_states=2)
    with pytest.raises(ValueError, match="moves names none"):
        nhpg.plot_transitions(results, moves=[])
    with pytest.raises(ValueError, match="level must be one probability"):
        nhpg.plot_stationary(results, level=[0.5, 0.9])
    with pytest.raises(ValueError, match="times is empty"):
        nhpg.plot_predictive(results.forecast(), [])


@pytest.mark.parametrize("role", ["variance_coef", "variance_included"])
def test_pm_do_on_the_variance_equation_is_refused(role):
    with pm.Model() as model:
        nhpg.NHHMM("y", Y["rate"], X, variance=["a"], n_states=1)
    fixed = pm.do(model, {f"y_{role}": np.ones(1, model[f"y_{role}"].dtype)})
    with pytest.raises(ValueError, match=rf"y_{role}' has been fixed, by pm\.do"):
        pm.sample(model=fixed)
