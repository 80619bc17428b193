"""What tuning learns of a posterior with narrow modes."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.gibbs.sweep import fit_to_states
from pymc_nhpg.sampler.tuning import surveyor
from pymc_nhpg.sampler.tuning.guide import fit_guide
from pymc_nhpg.sampler.tuning.scouts import has_wide_slopes
from pymc_nhpg.sampler.tuning.starts import random_start
from tests.chains import exhaust

X = np.random.default_rng(0).normal(size=(400, 2))
Y, STATES = nhpg.simulate(
    X,
    mean_coef={"intercept": [0, 20]},
    variance=1.0,
    transition_coef={"intercept": -1, "x0": 1},
    random_seed=0,
)


def target_of(X, **options):
    return nhpg.NHHMM("h", Y, X, mean=[], model=pm.Model(), **options).steps("paper")[0].target


@pytest.mark.parametrize(
    ("unit", "options", "wide"),
    [
        (1.0, {}, False),
        (100.0, {}, False),
        (1.0, {"priors": nhpg.Priors.paper()}, True),
        (0.1, {"priors": nhpg.Priors.paper()}, False),
        (1.0, {"priors": nhpg.Priors.paper(), "transition": []}, False),
    ],
)
def test_a_prior_is_wide_in_units_of_the_predictors(unit, options, wide):
    assert has_wide_slopes(target_of(unit * X, **options)) == wide


def test_the_guide_fits_the_full_model_from_a_draw_without_a_term():
    """The data pin the states, so each move is a plain logit, whose covariance is known."""
    target, rng = target_of(X, priors=nhpg.Priors.paper()), np.random.default_rng(1)
    draw = random_start(target, rng)
    draw.states = STATES.to_numpy()[1:].astype(np.int8)
    for _ in range(30):
        fit_to_states(target, draw, rng)
    assert not draw.included[-1]
    before = draw.copy()
    chart = exhaust(fit_guide(target, [(draw.theta, draw.included)], rng)).chart
    np.testing.assert_array_equal(draw.theta, before.theta)

    covariance = np.linalg.inv(chart.system[0, :, :-1])
    centre = covariance @ chart.system[0, :, -1]
    for state, at in enumerate(target.layout.move_at):
        design = np.column_stack([np.ones(len(X)), X])[1:-1][draw.states[:-1] == state]
        chance = expit(design @ centre[at])
        expected = np.linalg.inv(design.T * (chance * (1 - chance)) @ design)
        # 800 draws give a standard deviation to about 4%.
        np.testing.assert_allclose(covariance[at, at] ** 0.5, np.diag(expected) ** 0.5, rtol=0.15)


def test_a_new_chart_does_not_replace_a_mode_that_the_chain_has_only_left(monkeypatch):
    steps = nhpg.NHHMM("h", Y, X, model=pm.Model()).steps()
    target, rng = steps[0].target, np.random.default_rng(0)
    draw = random_start(target, rng)
    survey = surveyor.Surveyor(target, draw, rng)
    while survey.searching:
        survey.advance(draw)
    first = survey.regions[0]
    peaks = [0.4, 0.01, *[0.1] * 14]
    survey.regions = [surveyor.Region(first.chart, first.seed, 0.5, 0.0, peak) for peak in peaks]
    found = SimpleNamespace(chart=first.chart, sample=first.seed, step_size=0.5)
    monkeypatch.setattr(surveyor, "scout", lambda *_: [found])
    list(survey._scout(target, [], iter([])))
    assert [region.peak_share for region in survey.regions] == [0.4, *[0.1] * 14, 0.0]
