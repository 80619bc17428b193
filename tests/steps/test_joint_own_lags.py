"""Geweke's test where own lags drive the moves and the variance, and so change with the series."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import pymc_nhpg as nhpg
from pymc_nhpg.model.equation import equation_matrix
from tests.chains import assert_mean
from tests.steps.joint import forget_rows, stack

FIRST = np.random.default_rng(0).normal(0.3, 1.2, 12)
SHAPE, SCALE, SLOPE, INCLUSION = 4.0, 3.0, 0.5, 0.4
PRIORS = nhpg.Priors(
    autoscale=False,
    variance_shape=SHAPE,
    variance_scale=SCALE,
    mean_intercept_scale=1.0,
    transition_intercept_loc=0.0,
    transition_intercept_scale=1.0,
    transition_scale=1.0,
    variance_slope_scale=SLOPE,
    transition_inclusion=INCLUSION,
    variance_inclusion=INCLUSION,
)


def draw_series(point, rng):
    """Keep the two leading values, and the first series' centre and range of the variance's lag."""
    y, states, lags = FIRST.copy(), np.zeros(10, np.int8), FIRST[1:-1]
    state = rng.integers(2)
    for t in range(2, 12):
        if t > 2 and rng.random() < expit(point["h_transition_coef"][state] @ [1, y[t - 2]]):
            state = 1 - state
        factor = np.exp(
            point["h_variance_coef"][0] * (np.clip(y[t - 1], lags.min(), lags.max()) - lags.mean())
        )
        y[t] = rng.normal(
            point["h_mean_coef"][state, 0], np.sqrt(point["h_variance"][state] * factor)
        )
        states[t - 2] = state
    return y, states


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["paper", "auto"])
def test_successive_conditionals_keep_to_the_prior(scheme):
    rng, tune, length = np.random.default_rng(1), 40, 6_000
    options = {"transition": ["ar2"], "variance": ["ar1"], "priors": PRIORS, "order": None}
    hmm = nhpg.NHHMM("h", FIRST, model=pm.Model(), **options)
    steps, point, kept = hmm.steps(scheme), hmm.model.initial_point(), []
    design, emission, target = hmm._structure.design, hmm._structure.emission, steps[0].target
    for step in steps:
        step.set_rng(rng)
    for index in range(tune + 100 + length):
        for step in steps:
            if index == tune:
                step.stop_tuning()
            point, _ = step.step(point)
        kept.append(point)
        if index >= tune:
            y, states = draw_series(point, rng)
            point, target.rows.data[0] = point | {"h_states": states}, y[2:]
            redrawn = replace(design, table=replace(design.table, y=y), sample=design)
            for name, columns in zip(design.terms, target.rows.columns, strict=True):
                columns[:] = equation_matrix(redrawn, emission, name)[0].T
            forget_rows(target)
    draws = stack(kept[-length:])
    moves, slope = draws["h_transition_coef"], draws["h_variance_coef"][:, 0] / SLOPE
    for values, expected in (
        (draws["h_transition_included"], INCLUSION),
        (draws["h_variance_included"], INCLUSION),
        (np.c_[moves.mean(axis=1), slope], 0.0),
        (np.c_[(moves**2).mean(axis=1), slope**2], [1, INCLUSION, INCLUSION]),
        ((1 / draws["h_variance"]).mean(axis=1), SHAPE / SCALE),
    ):
        assert_mean(values, expected, resolves=0.06)
