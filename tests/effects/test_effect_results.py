"""Forecasts, new rows, files, plots and simulated data, with group effects and smooths."""

import pickle

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import sample, short_search
from tests.effects.panels import NAMES, declare, made_up, panel
from tests.steps.test_sampling_state import advance, begun

pytestmark = pytest.mark.filterwarnings("ignore:The sample has no group")


def drawn(results, role):
    return results.idata.posterior[f"h_{role}"].to_numpy()[0]


def newcomer(name="eve", n_rows=3):
    return np.zeros(n_rows), pd.DataFrame({"id": name, "day": 0, "x": 0.0}, 20 + np.arange(n_rows))


def test_a_forecast_has_each_groups_own_effect_and_needs_no_table_for_it():
    results = made_up(declare(mean="(1 | id) + (1 | school)"))
    effects = drawn(results, "mean_effect")
    expected = drawn(results, "mean_coef") + effects[..., :4] + effects[..., 4:].repeat(2, axis=2)
    np.testing.assert_allclose(results.forecast(1)["mixture_loc"][0], expected.swapaxes(1, 2))
    moved = results.forecast(1, pd.DataFrame({"id": ["ann"], "school": [9]}))["mixture_loc"]
    np.testing.assert_allclose(moved[0, :, 0], expected[..., 0] + effects[..., 5] - effects[..., 4])


def test_a_level_that_changes_within_a_sequence_must_be_given():
    results = made_up(declare(mean="(1 | day)", lag=1))
    with pytest.raises(ValueError, match="'day'"):
        results.forecast(1)
    loc = results.forecast(2, pd.DataFrame({"id": "bob", "day": [2, 0]}))["mixture_loc"][0]
    expected = drawn(results, "mean_coef") + drawn(results, "mean_effect")[..., [2, 0]]
    np.testing.assert_allclose(loc, expected.swapaxes(1, 2))


@pytest.mark.parametrize("shared", [[], ["1|id"]])
def test_a_new_level_is_drawn_from_the_law_once_for_all_its_rows(shared):
    sds = [[2.0], [2.0 if shared else 0.8]]
    results = made_up(declare(mean="(1|id)", shared=shared), 1_500, mean_coef=0, mean_effect_sd=sds)
    eve, fay = (
        results.rolling_forecast(*newcomer(n))["mixture_loc"][0].values for n in ("eve", "fay")
    )
    assert np.ptp(eve, axis=1).max() == 0
    assert stats.kstest(eve[:, 0, 1] / sds[1][0], "norm").pvalue > 1e-3
    assert stats.kstest(eve[:, 0, 0] / 2, "norm").pvalue > 1e-3
    expected = 1.0 if shared else 0.6**2 / (2 * 0.8)
    assert np.corrcoef(eve[:, 0].T)[0, 1] == pytest.approx(expected, abs=0.1)
    assert abs(np.corrcoef(eve[:, 0, 0], fay[:, 0, 0])[0, 1]) < 0.1


def test_append_apply_and_a_file_keep_the_effects_of_old_and_new_levels(tmp_path):
    results = made_up(
        declare(mean="(1 + x | id) + s(x)", transition="(1 | id) + (1 | day)", known_ahead="x")
    )
    y, X = panel()
    xr.testing.assert_allclose(results.apply(y, X).log_likelihood(), results.log_likelihood())
    y, X = newcomer(n_rows=6)
    X = X.assign(x=np.linspace(-9, 9, 6), day=np.arange(6))
    whole = results.rolling_forecast(y, X, random_seed=0)
    results.append(y[:3], X[:3]).save(tmp_path / "fit.nc")
    later = nhpg.load(tmp_path / "fit.nc").rolling_forecast(
        y[3:], X[3:].drop(columns="id"), groups="eve"
    )
    for name in ("mixture_loc", "mixture_weight"):
        np.testing.assert_allclose(later[name], whole[name][:, :, 3:])
    np.testing.assert_allclose(
        results.apply(y, X).log_likelihood(), results.append(y, X).log_likelihood()[..., -6:]
    )


def test_the_matrices_are_a_typical_groups_unless_its_column_is_given():
    results = made_up(declare(transition="x + (1 + x | id)"))
    coef, effects = drawn(results, "transition_coef"), drawn(results, "transition_effect")
    typical, bob = coef @ [1, 2], coef @ [1, 2] + effects[..., 1] + 2 * effects[..., 5]
    for X, logits in (({"x": [2]}, typical), ({"x": [2], "id": ["bob"]}, bob)):
        found = results.transition_matrices(pd.DataFrame(X), by_draw=True)[0, :, 0].to_numpy()
        np.testing.assert_allclose(found[:, [0, 1], [1, 0]], special.expit(logits))
        stays = results.expected_durations(pd.DataFrame(X), by_draw=True)[0, :, 0]
        np.testing.assert_allclose(stays, 1 / special.expit(logits))
    by_row = results.transition_matrices(panel()[1])
    np.testing.assert_allclose(results.transition_matrices(), by_row)


def test_the_plots_show_the_draws():
    results = made_up(declare(mean="(1 | id)", transition="s(x) + (1 | id)"))
    ax = nhpg.plot_effect(results, "(1 | id)")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == NAMES
    np.testing.assert_allclose(ax.lines[1].get_ydata(), drawn(results, "mean_effect")[:, 1].mean(0))
    x, curve = nhpg.plot_effect(results, "s(x)", "transition").lines[0].get_data()
    matrices = results.transition_matrices(pd.DataFrame({"x": x}), by_draw=True)[0, :, :, 0, 1]
    logits = special.logit(matrices.to_numpy()) - drawn(results, "transition_coef")[:, 0]
    np.testing.assert_allclose(curve, logits.mean(axis=0), atol=1e-9)
    assert nhpg.plot_transitions(results).get_xlabel() == "x"
    results._draws.effects["mean"].values[1:] = 0.0
    share = 1 / len(results._draws)
    assert (
        nhpg.plot_effect(results, "1|id").get_xlabel()
        == f"id (included in {share:.0%} of the draws)"
    )
    plt.close("all")
    with pytest.raises(ValueError, match=r"The choices are '1\|id'"):
        nhpg.plot_effect(results, "s(x)")


def test_the_diagnosis_names_a_group_whose_states_are_reversed():
    hmm, given = declare(mean="(1 | id)"), {"mean_coef": [[0], [3]], "n_draws": 20}
    for effect, is_named in ((-5.0, True), (-2.0, False)):
        results = made_up(hmm, mean_effect=[[0] * 4, [0, effect, 0, 0]], **given)
        assert ("a lower one in 'bob'" in " ".join(results.diagnose().findings)) == is_named


def test_simulated_data_have_the_effects_that_are_given_and_draw_the_others():
    X = pd.DataFrame({"id": np.arange(300).repeat(40)})
    options = {"groups": "id", "mean_coef": [0, 50], "variance": 1e-6, "random_seed": 0}
    options |= {"mean": "(1 | id)", "transition": "(1 | id)", "transition_coef": -1}
    given = {"mean_effect": {"1|id[0]": [7, -7]}, "mean_effect_sd": [1, 2]}
    given |= {"transition_effect": {"1|id[1]": 30}, "transition_effect_sd": 0}
    y, states = nhpg.simulate(X, **options, **given)
    effects = (y - 50 * states).groupby([X["id"], states]).mean().unstack()
    np.testing.assert_allclose(effects.loc[0], [7, -7], atol=0.01)
    assert stats.kstest((effects[1:] / [1, 2]).stack().dropna(), "norm").pvalue > 1e-3
    assert states[40:80].diff().dropna().abs().all()
    with pytest.raises(TypeError, match="Give mean_effect_sd="):
        nhpg.simulate(X, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
@short_search
def test_a_fit_goes_through_selection_restriction_and_a_backtest():
    y, X = panel(20)
    options = {"mean": "x + (1 | id) + s(x)", "transition": "(1 | id)", "ar": 1, "lag": 1}
    hmm = declare(y, X, **options)
    results = hmm.results(idata := sample(30, 70, chains=1, model=hmm.model))
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), idata.sample_stats["h_log_likelihood"]
    )
    inclusion = results.inclusion_probabilities()
    assert inclusion.loc["1|id", "mean"] > inclusion.loc["s(x)", "mean"]
    is_out = idata.posterior["h_transition_included"][..., 0] == 0
    assert (
        (idata.posterior["h_transition_effect"] == 0).all(["h_move", "transition_effect"]) == is_out
    ).all()
    assert "h_mean_effect_sd[0, 1|id]" in results.summary().index
    restricted = hmm.restrict((["s(x)"], []), model=pm.Model())
    assert len(restricted.model.coords["mean_effect"]) == 8
    lengths = {"draws": 10, "tune": 10, "chains": 1}
    forecast = nhpg.backtest(
        y,
        X,
        groups="id",
        start=18,
        refit_every=1,
        model_kwargs=options,
        sample_kwargs=lengths,
        progressbar=False,
    )
    assert forecast.sizes["time"] == 8
    assert np.isfinite(nhpg.score(forecast, y.set_axis([X["id"], X.index]))).all()


@short_search
def test_a_chain_goes_on_exactly_from_its_state_and_from_a_pickle():
    hmm = declare(mean="(1 | id)", transition="s(x, k=4)", n_states=3)
    step, point = begun(hmm, 20)
    state, copied = (pickle.loads(cloudpickle.dumps(own)) for own in (step.sampling_state, step))
    expected = advance(step, point, 15)
    step.sampling_state = state
    for resumed in (step, copied):
        np.testing.assert_equal(advance(resumed, point, 15), expected)
