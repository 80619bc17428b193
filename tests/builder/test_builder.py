import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(30, 3)), pd.date_range("2000", periods=30), ["a", "b", "c"])
Y = pd.Series(RNG.normal(size=30), X.index)


def declare(**options):
    return nhpg.NHHMM("h", Y, X, model=pm.Model(), **options)


def prior_of(hmm):
    target = hmm.steps("paper", disperse=False)[0].target
    return target.prior, target.layout


def test_variables_and_coordinates():
    hmm = declare(n_states=3, ar=2, mean=["c", "a"], keep={"mean": ["a"]}, noise="student_t")
    assert hmm.model.named_vars_to_dims == {
        "h_variance": ("h_state",),
        "h_mean_included": ("h_mean_candidate",),
        "h_mean_coef": ("h_state", "h_mean_term"),
        "h_transition_included": ("h_transition_candidate",),
        "h_transition_coef": ("h_move", "h_transition_term"),
        "h_nu": (),
        "h_states": ("h_time",),
        "h": ("h_time",),
        "h_fingerprint": ("h_fingerprint_part",),
    }
    coords = hmm.model.coords
    assert coords["h_mean_term"] == ("intercept", "ar1", "ar2", "a", "c")
    assert coords["h_mean_candidate"] == ("c",)
    assert coords["h_move"] == ("0->1", "0->2", "1->0", "1->2", "2->0", "2->1")
    assert coords["h_time"][0] == X.index[2]
    assert set(hmm.parameter_names) == {rv.name for rv in hmm.model.free_RVs} - {"h_states"}


@pytest.mark.parametrize(
    ("options", "indicators"),
    [
        ({"select": False}, []),
        ({"select": "mean"}, ["h_mean_included"]),
        ({"select": "transition"}, ["h_transition_included"]),
        ({"keep": ["a", "b", "c"]}, []),
        ({"n_states": 1}, ["h_mean_included"]),
    ],
)
def test_indicators_exist_only_where_a_column_may_be_dropped(options, indicators):
    assert [name for name in declare(**options).parameter_names if "included" in name] == indicators


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_states": 0}, "n_states must be at least 1"),
        ({"n_states": 500}, "n_states is 500, and the limit"),
        ({"select": "both"}, "select must be True, False"),
        ({"select": 1}, "select must be"),
        ({"keep": ["d"]}, "keep names 'd'"),
        ({"keep": {"means": ["a"]}}, "key of keep must be 'mean', 'transition', 'variance' or"),
        ({"keep": {"mean": ["a"]}, "mean": ["b"]}, r"keep\['mean'\] names 'a'"),
        ({"shared": ["ar1"]}, "shared names 'ar1'"),
        ({"order": "size"}, "order must be"),
        ({"order": "variance", "switching_variance": False}, "Use order='mean'"),
        ({"noise": "t"}, "noise must be 'normal' or 'student_t'"),
        ({"initial_probs": [0.5, 0.6]}, "initial_probs must be 2 numbers"),
        ({"priors": {"mean_scale": 1}}, "priors must be a pymc_nhpg.Priors"),
        ({"priors": nhpg.Priors(nu=4)}, "Pass noise='student_t'"),
        ({"priors": nhpg.Priors(mean_scale=[1, 2])}, r"mean_scale has shape \(2,\)"),
        ({"priors": nhpg.Priors(mean_scale=[1, 2]), "mean": ["c", "a"]}, "follows the order of X"),
        ({"priors": nhpg.Priors(variance_scale=[1, 2, 3])}, "one for each state"),
        ({"priors": nhpg.Priors(mean_loc={"d": 1})}, "mean_loc names 'd'"),
        ({"priors": nhpg.Priors(mean_loc={"intercept": 1})}, "Set mean_intercept_loc"),
        ({"priors": nhpg.Priors(mean_inclusion={"a": 0.2}), "keep": ["a"]}, "never drops"),
        ({"priors": nhpg.Priors(mean_loc={"a": [0, 1]}), "shared": ["a"]}, "Give it one value"),
        ({"priors": nhpg.Priors(variance_shape=[1, 2]), "switching_variance": False}, "one number"),
        ({"priors": nhpg.Priors(mean_scale=pm.HalfNormal.dist())}, "not part of this model"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_model_empty(options, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        nhpg.NHHMM("h", Y, X, **options)
    assert not model.named_vars
    assert not model.coords


def test_sizes_beyond_the_limits_are_refused():
    with pytest.raises(ValueError, match="working values"):
        nhpg.NHHMM("h", np.arange(600_000.0), n_states=20, model=pm.Model())
    with pytest.raises(ValueError, match="use autoscale=True"):
        nhpg.NHHMM("h", 1e60 * Y, priors=nhpg.Priors.paper(), model=pm.Model())


def test_a_taken_name_and_a_missing_model_are_named():
    with pytest.raises(ValueError, match="another name"):
        nhpg.NHHMM("h", Y, model=declare().model)
    with pytest.raises(TypeError, match="inside `with pm"):
        nhpg.NHHMM("h", Y)
    with pytest.raises(ValueError, match="scheme must be"):
        declare().steps("nuts")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mean_scale": -1}, "mean_scale holds -1.0, but must be"),
        ({"variance_shape": [1, -1]}, "variance_shape holds -1.0"),
        ({"transition_loc": {"a": np.nan}}, r"transition_loc\['a'\] holds nan"),
        ({"mean_inclusion": 1}, "use keep="),
        ({"nu": [3, 4]}, "nu is one number"),
        ({"mean_loc": "0"}, "mean_loc must be a number"),
        ({"variance_scale": {"a": 1}}, "takes no mapping"),
        ({"transition_loc": pd.DataFrame({"a": [1, 2]}, ["1->0", "0->1"])}, "in that order"),
        ({"autoscale": "no"}, "autoscale must be True or False"),
    ],
)
def test_invalid_priors_are_refused_at_once(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nhpg.Priors(**fields)


def test_priors_are_frozen_copies():
    scales = np.array([1.0, 2.0, 3.0])
    priors = nhpg.Priors(mean_scale=scales)
    scales[0] = -1
    assert priors.mean_scale[0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        priors.mean_loc = 1


def test_priors_reach_their_terms_by_name_or_position():
    priors = nhpg.Priors.paper(
        mean_loc=pd.Series({"c": 3.0, "ar1": 0.9}),
        transition_scale={"b": [0.5, 0.7]},
        transition_loc=[[1, 2, 3], [4, 5, 6]],
        mean_inclusion=pd.Series({"b": 0.2}).to_xarray(),
    )
    prior, layout = prior_of(declare(ar=1, priors=priors))
    assert prior.loc[layout.at[MEAN]].tolist() == [[0, 0.9, 0, 0, 3]] * 2
    assert prior.scale[layout.at[TRANSITION]].tolist() == [[10, 10, 0.5, 10], [10, 10, 0.7, 10]]
    assert prior.loc[layout.at[TRANSITION]].tolist() == [[0, 1, 2, 3], [0, 4, 5, 6]]
    np.testing.assert_allclose(prior.log_odds, [0, 0, 0, np.log(0.25), *[0] * 6])


def test_restrict_keeps_the_rows_and_each_terms_prior():
    hmm = declare(lag=3, shared=["a", "c"], priors=nhpg.Priors(mean_scale=[1, 2, 3]))
    fixed = hmm.restrict((["c"], []), model=pm.Model())
    assert fixed.parameter_names == ["h_variance", "h_mean_coef", "h_transition_coef"]
    prior, layout = prior_of(fixed)
    assert prior.scale[layout.at[MEAN][:, 1]].tolist() == [3, 3]
    assert layout.at[MEAN][0, 1] == layout.at[MEAN][1, 1]
    empty = hmm.restrict(([], []), model=pm.Model())
    assert empty.model.coords["h_time"] == hmm.model.coords["h_time"]
    with pytest.raises(TypeError, match="pair of lists"):
        hmm.restrict(["a", "b"], model=pm.Model())


def test_restrict_finds_hyperpriors_by_name():
    with pm.Model():
        priors = nhpg.Priors(mean_scale=pm.HalfNormal("s"), mean_inclusion=pm.Beta("p", 1, 1))
        hmm = nhpg.NHHMM("h", Y, X, priors=priors)
    with pm.Model():
        with pytest.raises(ValueError, match="depend on 's'"):
            hmm.restrict((["a"], []))
        pm.HalfNormal("s")
        assert hmm.restrict((["a"], [])).parameter_names[-1] == "s"
