"""Renumbering the draws where the sampler could not."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace, trace_group
from tests.chains import sample, short_search
from tests.composed_models import two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")


def with_common_prior(centre, **options):
    y, X, states = two_regimes()
    with pm.Model() as model:
        slope = pm.Normal("slope", centre, 0.3, shape=2)
        priors = nhpg.Priors(transition_loc={"z": slope}, transition_scale=0.5)
        hmm = nhpg.NHHMM("h", y, X, lag=0, select=False, priors=priors, **options)
        own = pm.Slice([slope], compile_kwargs={"mode": "FAST_COMPILE"})
    return hmm, states, sample(100, 20, model=model, step=[own, *hmm.steps()])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@short_search
def test_a_hyperprior_that_treats_the_moves_alike_leaves_order_in_force():
    hmm, states, idata = with_common_prior(0.0, order="mean")
    drawn = idata.posterior["h_mean_coef"].values.copy()
    assert 0.2 < np.mean(drawn[..., 0, 0] > drawn[..., 1, 0]) < 0.8
    results = hmm.results(idata)
    posterior = results.idata.posterior
    assert (posterior["h_mean_coef"].values[..., 0] @ [-1, 1] > 2).all()
    assert (posterior["h_states"].values == states.to_numpy()).mean() > 0.9
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), idata.sample_stats["h_log_likelihood"]
    )
    np.testing.assert_array_equal(posterior["slope"], idata.posterior["slope"])
    np.testing.assert_array_equal(idata.posterior["h_mean_coef"], drawn)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
@short_search
def test_one_that_tells_them_apart_keeps_its_numbers():
    with pytest.warns(UserWarning, match="no effect"):
        hmm, _, idata = with_common_prior([-0.5, 0.5], order="mean")
    assert hmm.results(idata).idata is idata


@short_search
def test_draws_of_other_samplers_come_back_in_one_numbering():
    y = np.arange(150) // 15 % 3 * 4 + np.random.default_rng(0).normal(0, 0.5, 150)
    hmm = nhpg.NHHMM("h", y, n_states=3, marginalize=True, model=pm.Model())
    posterior = trace_group(sample(30, 10, model=hmm.model, step=hmm.steps()), "posterior")
    # The second chain takes the numbers (1, 2, 0), and its moves follow.
    moves = ["1->2", "1->0", "2->1", "2->0", "0->1", "0->2"]
    other = posterior.isel(chain=[1]).sel(h_state=[1, 2, 0], h_move=moves)
    other = other.assign_coords(h_state=posterior["h_state"], h_move=posterior["h_move"])
    mixed = xr.concat([posterior.isel(chain=[0]), other], "chain")
    found = trace_group(hmm.results(make_trace(posterior=mixed)).idata, "posterior")
    xr.testing.assert_equal(found, posterior)
