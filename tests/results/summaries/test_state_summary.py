"""The table of states, against calculations in pandas and SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.composed_models import FAMILIES, OPTIONS, declare
from tests.results.handmade import make_data, make_results, make_structure

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
N_DRAWS = 400
QUICK = ("normal", "binomial", "categorical", "von_mises", "correlated")


def at_fixed_parameters(hmm):
    """Return results whose draws all have states that overlap, and moves that depend on ``v``."""
    values = {name[2:]: own.copy() for name, own in hmm.model.initial_point().items()}
    coef = values["mean_coef"]
    step = np.linspace(-0.7, 0.7, coef.shape[1]) if coef.ndim == 3 else -0.7
    coef[0, ..., 0] += step
    coef[1, ..., 0] -= step
    values["transition_coef"] = np.array([[-1.5, 0.8], [-1.0, -0.5]])
    return make_results(hmm._structure, (1, N_DRAWS), **values), values["transition_coef"]


def moments(family, y, weights):
    if family == "von_mises":
        resultant = np.average(np.exp(1j * y), weights=weights)
        return np.angle(resultant), np.sqrt(-2 * np.log(np.abs(resultant)))
    mean = np.average(y, weights=weights)
    return mean, np.sqrt(np.average((y - mean) ** 2, weights=weights))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] * (case not in QUICK))
        for case in (*FAMILIES, "correlated", "mixed", "tobit", "track")
    ],
)
def test_it_agrees_with_moments_under_the_smoothed_probabilities(case):
    hmm = declare(case, 600, offset=None)
    results, coef = at_fixed_parameters(hmm)
    table, chances = results.state_summary(), results.state_probabilities().to_numpy()
    design, families = hmm._structure.design, np.atleast_1d(OPTIONS[case]["family"])
    y = design.table.layout.decode(design.table.by_response, design.index)
    assert_allclose(table["share"], chances.mean(axis=0), atol=0.01)

    for (name, own), family in zip(y.items(), families, strict=True):
        seen = own.notna().to_numpy()
        if family == "categorical":
            labels = {level: f"{name}[{level}]" if name else level for level in own.cat.categories}
            columns = {f"[{label}]": 1.0 * (own == level) for level, label in labels.items()}
        else:
            columns = {f"[{name}]" if name else "": own}
        for label, values in columns.items():
            for k in (0, 1):
                mean, sd = moments(family, values[seen], chances[seen, k])
                assert table.loc[k, f"mean{label}"] == pytest.approx(mean, abs=0.04 * sd)
                if family == "categorical":
                    assert f"sd{label}" not in table
                else:
                    assert table.loc[k, f"sd{label}"] == pytest.approx(sd, rel=0.05)

    leaving = special.expit(coef[:, :1] + coef[:, 1:] * design.table.select(["v"]).T)
    before = np.roll(chances, 1, axis=0).T * (design.n_before > 0)
    leaving = (leaving * before).sum(axis=1) / before.sum(axis=1)
    assert_allclose(table["staying"], 1 - leaving, atol=0.004)
    assert_allclose(table["duration"], 1 / leaving, rtol=0.02)
    for name in table.columns[::3]:
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()


def clear_states(**values):
    states = np.arange(400) // 50 % 4 == 0
    y = pd.Series(1e9 + 40.0 * states + np.random.default_rng(0).normal(size=400))
    values = {"mean_coef": [[1e9], [1e9 + 40]], "transition_coef": -3.0} | values
    return y, states, make_results(make_structure(y), (2, 1_000), **values)


def test_intervals_are_those_of_the_textbook_where_the_states_are_clear():
    logits = np.random.default_rng(1).normal(-3, 0.5, (2, 1_000, 2, 1))
    y, states, results = clear_states(transition_coef=logits)
    table, by_state = results.state_summary(0.8), y.groupby(states)
    assert_allclose(table[["share_lower", "share_upper"]].T, [[0.75, 0.25]] * 2)
    assert_allclose(table["sd"], by_state.std(), rtol=0.02)
    width = table["mean_upper"] - table["mean_lower"]
    assert_allclose(width, 2 * stats.norm.ppf(0.9) * by_state.sem(), rtol=0.08)
    durations = np.quantile(1 + np.exp(-logits[..., 0]), [0.5, 0.1, 0.9], axis=(0, 1))
    assert_allclose(table.filter(like="duration").T, durations, rtol=1e-4)
    pd.testing.assert_frame_equal(results.state_summary(0.8), table)


def test_a_direction_at_the_cut_keeps_a_short_interval():
    y = np.random.default_rng(0).vonmises(np.pi, 8, 200)
    y -= stats.circmean(y) - np.pi
    hmm = nhpg.NHHMM("h", y, family="von_mises", n_states=1, model=pm.Model())
    table = make_results(hmm._structure, (1, 200)).state_summary().iloc[0]
    assert np.cos(table["mean"]) < -0.999
    assert table["mean_upper"] - table["mean_lower"] < 0.15
    assert table[["share", "staying", "duration"]].tolist() == [1, 1, np.inf]


def test_the_duration_is_the_mean_stay_where_age_matters():
    hazard = special.expit(-4 + 2 * np.log(np.arange(1, 31)))
    law = hazard * np.r_[1, np.cumprod(1 - hazard)[:-1]]
    stays = 1 + np.random.default_rng(0).choice(30, 600, p=law / law.sum())
    y = 40.0 * (np.arange(600) % 2).repeat(stays)
    structure = make_structure(y + np.sin(np.arange(y.size)), transition=["time_in_state"])
    results = make_results(structure, (1, 3), mean_coef=[[0], [40]], transition_coef=[-4, 2])
    assert_allclose(results.state_summary()["duration"], law @ np.arange(1, 31), rtol=0.1)


def test_an_empty_state_has_no_moments():
    table = clear_states(mean_coef=[[1e9], [0]])[2].state_summary()
    assert table["share"].tolist() == [1, 0]
    assert table.loc[1, ["mean", "sd", "staying", "duration"]].isna().all()


@pytest.mark.parametrize("level", [90, "0.9", [0.5, 0.9], None])
def test_a_level_must_be_one_probability(level):
    results = make_results(make_structure(*make_data(10)))
    for method in (results.state_summary, results.marginal_effects):
        with pytest.raises(ValueError, match="level must be one probability"):
            method(level)


def test_shared_values_can_have_one_row():
    coef = np.random.default_rng(0).normal(size=(2, 50, 2, 3))
    coef[:, :, 1, 1] = coef[:, :, 0, 1]
    results = make_results(make_structure(*make_data(10)), (2, 50), mean_coef=coef)
    whole, merged = (results.summary("h_mean_coef", merge_shared=flag) for flag in (False, True))
    expected = whole.drop("h_mean_coef[1, a]").rename({"h_mean_coef[0, a]": "h_mean_coef[all, a]"})
    pd.testing.assert_frame_equal(merged, expected)
