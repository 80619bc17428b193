"""Selection where the bound on the own lags decides which model wins."""

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, standard_error


@pytest.mark.slow
def test_integrated_selection_agrees_with_flips_on_the_exact_density():
    """With x in the model, the lag's least-squares estimate lies well beyond the bound."""
    rng, y, x = np.random.default_rng(0), np.zeros(25), np.zeros(25)
    for t in range(24):
        x[t] = y[t] + rng.normal(0, 0.5)
        y[t + 1] = 2.0 * y[t] - 1.2 * x[t] + rng.normal(0, 0.8)
    hmm = nhpg.NHHMM("h", y, x[:, None], n_states=1, ar=1, model=pm.Model())

    def included(step):
        draws = run_steps(hmm.model, [nhpg.RegressionGibbs(model=hmm.model), step], 12_000, tune=70)
        assert np.mean(draws["h_mean_coef"][:, 0, 1] > 1) > 0.1
        return draws["h_mean_included"].astype(float)

    flips = included(nhpg.MarginalMoves(model=hmm.model, moves=["flip"]))
    integrated = included(nhpg.ReversibleJump(model=hmm.model))
    assert_mean(
        integrated, flips.mean(axis=0), reference_error=standard_error(flips), resolves=0.02
    )
