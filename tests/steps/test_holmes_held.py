import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.gibbs import transition_moves
from tests.chains import assert_mean, run_steps, sample
from tests.exact import PRIORS, enumerate_posterior

Y = np.array([-2.1, -1.8, 2.2, -2.0, 0.4, 1.9, -1.7, 2.3])
X = np.column_stack(
    [[0.3, -1.1, 1.6, 1.2, 0.9, -1.4, 1.5, 0.8], [1.0, 0.2, -0.7, 0.4, -1.3, 0.6, -0.2, 1.1]]
)


def declare(n_states, rows):
    priors = nhpg.Priors(**PRIORS, autoscale=False)
    options = {"mean": [], "lag": 0, "order": None, "model": pm.Model()}
    return nhpg.NHHMM("h", Y[:rows], X[:rows], n_states=n_states, priors=priors, **options)


@pytest.mark.parametrize(("n_states", "rows"), [(2, 8), pytest.param(3, 5, marks=pytest.mark.slow)])
def test_it_has_the_enumerated_posterior_without_any_polya_gamma_draw(n_states, rows, monkeypatch):
    exact = enumerate_posterior(Y[:rows], X[:rows, :0], X[:rows], n_states)
    hmm = declare(n_states, rows)
    steps = hmm.steps("holmes_held", disperse=False)
    monkeypatch.delattr(transition_moves, "polya_gamma")
    draws = run_steps(hmm.model, steps, 6_000 * n_states, tune=100)
    states = draws["h_states"]
    assert_mean(draws["h_transition_included"], exact.transition_included, resolves=0.035)
    assert_mean(states[:, :, None] == states[:, None, :], exact.together, resolves=0.025)


def test_pm_sample_runs_it():
    hmm = declare(2, 8)
    steps = hmm.steps("holmes_held")
    assert [type(step) for step in steps].count(nhpg.HolmesHeldGibbs) == 1
    idata = sample(20, 0, step=steps, model=hmm.model, chains=1)
    assert np.ptp(idata.posterior["h_transition_coef"].values[0, :, 0, 0]) > 0
