"""Taking a chain's ``sampling_state``, and going on from it."""

import pickle

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods.compound import CompoundStep
from pymc.step_methods.state import equal_dataclass_values

import pymc_nhpg as nhpg
from tests.chains import sample
from tests.steps.test_sampling import X, Y


def declare(kind=nhpg.NHHMM, y=Y, **options):
    return kind("h", y, X, model=pm.Model(), **options)


def advance(step, point, n_draws):
    draws = []
    for _ in range(n_draws):
        point, statistics = step.step(point)
        draws.append((point, statistics))
    return draws


def begun(hmm, n_draws, **options):
    step = CompoundStep(hmm.steps(**options))
    for seed, method in enumerate(step.methods):
        method.set_rng(seed)
    return step, advance(step, hmm.model.initial_point(), n_draws)[-1][0]


@pytest.mark.parametrize(
    "options",
    [{"noise": "student_t"}, {"select": False}, {"kind": nhpg.baselines.BASAD}],
    ids=["selection", "fixed model", "BASAD"],
)
def test_a_tuned_chain_resumes_exactly(options):
    hmm = declare(**options)
    step, point = begun(hmm, 150, most_rounds=2)  # so few that the Gibbs steps rest
    step.stop_tuning()
    point = advance(step, point, 7)[-1][0]
    assert (step.methods[0].binding.gibbs_interval > 1) == ("kind" not in options)
    state = pickle.loads(pickle.dumps(step.sampling_state))
    expected = advance(step, point, 30)
    for resumed in (CompoundStep(hmm.steps(most_rounds=2)), step):
        resumed.sampling_state = state
        assert equal_dataclass_values(resumed.sampling_state, state)
        np.testing.assert_equal(advance(resumed, point, 30), expected)


def test_a_chain_resumes_in_the_middle_of_tuning():
    hmm = declare()
    step, point = begun(hmm, 45)
    resumed = CompoundStep(hmm.steps())
    resumed.sampling_state = pickle.loads(pickle.dumps(step.sampling_state))
    np.testing.assert_equal(advance(resumed, point, 30), advance(step, point, 30))
    again, fresh = (sample(3, 3, model=hmm.model, step=s) for s in (step.methods, hmm.steps()))
    np.testing.assert_array_equal(again.posterior["h_variance"], fresh.posterior["h_variance"])


def test_the_state_of_another_fit_is_refused():
    with pytest.raises(ValueError, match="sampling state must have the same values"):
        declare().steps()[0].sampling_state = declare(y=Y + 1).steps()[0].sampling_state
