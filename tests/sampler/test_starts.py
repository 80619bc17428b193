"""The starting points of the search for modes."""

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.tuning.starts import N_KINDS, random_start


@pytest.mark.parametrize("n_states", [3, 4])
def test_a_rare_start_gives_one_state_few_rows(n_states):
    rng = np.random.default_rng(0)
    y, X = rng.normal(size=400), rng.normal(size=(400, 2))
    target = nhpg.NHHMM("h", y, X, n_states=n_states, model=pm.Model()).steps("paper")[0].target

    def smallest_shares(rare):
        starts = [random_start(target, rng, kind, rare=rare) for kind in range(4 * N_KINDS)]
        return [np.bincount(s.states, minlength=n_states).min() / y.size for s in starts]

    rare, plain = smallest_shares(True), smallest_shares(False)
    assert max(rare) < 0.1
    assert np.median(rare) > 0.01
    assert np.median(plain) > 0.1
