"""Geweke's test: with the data redrawn after each sweep, a chain must keep to the prior."""

import numpy as np
import pytest

from tests.chains import assert_mean
from tests.steps.joint import CASES, Joint, stack


def cases():
    # "everything" or ``test_invariance`` covers these.
    parts = "plain", "shared", "learned_tails", "groups", "uneven_start", "missing"
    for case in (case for case in CASES if case not in parts):
        yield pytest.param(case, "auto", 4_000, marks=pytest.mark.slow)
    yield pytest.param("everything", "paper", 12_000, marks=pytest.mark.slow)
    yield "shared", "paper", 4_000
    yield "defaults", "paper", 4_000
    yield "offset", "paper", 4_000


@pytest.mark.parametrize(("case", "scheme", "length"), list(cases()))
def test_successive_conditionals_keep_to_the_prior(case, scheme, length):
    rng, joint, tune = np.random.default_rng(1), Joint(case), 40
    steps, point, kept = joint.hmm.steps(scheme), joint.hmm.model.initial_point(), []
    for step in steps:
        step.set_rng(rng)
    for index in range(tune + 100 + length):
        for step in [*joint.own_steps, *steps]:
            if index == tune:
                step.stop_tuning()
            point, _ = step.step(point)
        kept.append(point)
        if index >= tune:
            joint.redraw_series(steps[0], point, rng)
    chain = joint.summaries(stack(kept[-length:]))
    prior = joint.summaries(joint.prior_draws(50_000, rng))
    spread = prior.std(axis=0)
    assert_mean(
        chain / spread,
        prior.mean(axis=0) / spread,
        reference_error=1 / np.sqrt(len(prior)),
        resolves=8 / np.sqrt(length),
    )
