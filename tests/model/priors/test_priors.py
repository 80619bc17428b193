"""What is said keeps its meaning, and what is unsaid stays so."""

import copy
import dataclasses
import pickle

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import short_search

RNG = np.random.default_rng(0)
X, Y = RNG.normal(5, 3, (80, 2)), RNG.normal(20, 4, 80).round()
CONJUGATE = {
    "variance_shape": 1,
    "variance_scale": 0.002,
    "mean_scale": 10,
    "mean_intercept_scale": 30,
}


@short_search
def prior_of(priors, y=Y):
    """Return the prior in the steps' terms."""
    hmm = nhpg.NHHMM("h", y, X, ar=1, priors=priors, model=pm.Model())
    target = hmm.steps("paper")[0].target
    return target.prior, target.layout.scaled_by, hmm._declaration.units["mean"]


@pytest.mark.parametrize(
    "pass_on",
    [
        copy.copy,
        copy.deepcopy,
        lambda priors: pickle.loads(pickle.dumps(priors)),
        lambda priors: dataclasses.replace(priors, mean_inclusion=0.5),
        lambda priors: nhpg.Priors(
            **{f.name: getattr(priors, f.name) for f in dataclasses.fields(priors)}
        ),
    ],
)
@pytest.mark.parametrize("fields", [{}, {"mean_scale": {"x1": 2.0}}])
def test_an_unsaid_field_stays_unsaid(pass_on, fields):
    priors = nhpg.Priors(**fields)
    np.testing.assert_equal(prior_of(pass_on(priors)), prior_of(priors))
    assert prior_of(priors)[0].settings[0, 2] > 0  # the rate of a learned scale


def test_an_unsaid_field_reads_as_a_number_and_differs_from_that_number_said():
    assert {name: getattr(nhpg.Priors(), name) for name in CONJUGATE} == CONJUGATE
    assert nhpg.Priors() == nhpg.Priors() != nhpg.Priors(mean_scale=10)
    assert nhpg.Priors(mean_scale=nhpg.Priors().mean_intercept_scale) == nhpg.Priors(mean_scale=30)
    assert repr(nhpg.Priors(mean_scale=10)) == "Priors(mean_scale=10.0)"


@pytest.mark.filterwarnings("ignore:y has a wild value")
@pytest.mark.parametrize(
    ("priors", "numbers", "scaled"),
    [
        (nhpg.Priors.conjugate(), [1, 0.002, 30, 10], True),
        (nhpg.Priors(**CONJUGATE, resolution=0), [1, 0.002, 30, 10], True),
        (nhpg.Priors(autoscale=False), [1, 0.002, 30, 10], False),
        (dataclasses.replace(nhpg.Priors(), autoscale=False), [1, 0.002, 30, 10], False),
        (nhpg.Priors.paper(), [0.1, 0.1, 10, 10], False),
        (nhpg.Priors.paper(autoscale=True), [0.1, 0.1, 10, 10], True),
    ],
)
def test_conjugate_priors_ignore_rounding_and_wild_values(priors, numbers, scaled):
    y = np.where(np.arange(80) == 9, -9999, Y)
    prior, scaled_by, units = prior_of(priors, y)
    assert [*prior.settings[0, :2], *prior.scale[:2]] == numbers
    assert (prior.settings[0, 2], prior.floor[0], prior.n_bounded_lags) == (0, 0, 0)
    assert (scaled_by[:8] >= 0).all()
    assert units[:2] == pytest.approx((y[1:].mean(), y[1:].std()) if scaled else (0, 1))


def test_only_the_said_terms_scale_with_sigma():
    prior, scaled_by, _ = prior_of(nhpg.Priors(mean_scale={"x1": 2.0}, variance_scale=0.3))
    assert (scaled_by[:4] >= 0).tolist() == [False, False, False, True]
    assert prior.scale[[0, 1, 3]].tolist() == [1.5, 0.7, 2.0]
    assert prior.settings[0].tolist() == [1, 0.3, 0]


@pytest.mark.parametrize(
    ("fields", "step"),
    [
        ({}, 1),
        ({"resolution": 5}, 5),
        ({"resolution": 0}, 0),
        ({"resolution": 2, "autoscale": False}, 2),
    ],
)
def test_the_resolution_sets_the_floor_in_the_units_of_y(fields, step):
    prior, _, units = prior_of(nhpg.Priors(**fields))
    found = np.sqrt(2 * np.pi * prior.floor[0]) * units.outcome_spread
    assert found == pytest.approx(step, abs=1e-5)


@pytest.mark.parametrize("resolution", [-1, np.nan, "0.1", [0.1, 0.2], {"a": 1}])
def test_a_bad_resolution_is_refused(resolution):
    with pytest.raises((TypeError, ValueError), match="resolution"):
        nhpg.Priors(resolution=resolution)


@pytest.mark.filterwarnings("ignore:y has a wild value")
def test_a_wild_value_sets_no_default():
    clean, wild = (np.where(np.arange(80) == 9, value, Y) for value in (np.nan, 1e9))
    with pytest.warns(nhpg.DataWarning, match="An own lag"):
        expected = prior_of(None, clean)
    for found, reference in zip(prior_of(None, wild)[0], expected[0], strict=True):
        np.testing.assert_allclose(found, reference, rtol=0.03, atol=0.02)
