import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

from pymc_nhpg import NHHMM, Results, simulate
from pymc_nhpg.compat import make_trace, trace_group
from tests.results.handmade import make_data, make_posterior, make_structure, random_parameters

Y, X = make_data(12)
STRUCTURE = make_structure(Y, X, select=True)
POSTERIOR = make_posterior(STRUCTURE, (2, 3), **random_parameters(STRUCTURE, draws=(2, 3)))


def read(posterior, structure=STRUCTURE, **groups):
    return Results(structure, make_trace(posterior=posterior, **groups))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (make_structure(Y + 1e-9, X, select=True), "other data"),
        (make_structure(Y, X * 2, select=True), "other data"),
        (make_structure(Y, X, select=True, initial=[0.3, 0.7]), "another model"),
        (make_structure(Y, X, select=True, nu=5.0), "another model"),
        (make_structure(Y, X, select=True, ar=2), "another model"),
    ],
)
def test_the_fingerprint_tells_data_from_model(other, message):
    stored = pd.Series(STRUCTURE.fingerprint).rename_axis("h_fingerprint_part").to_xarray()
    constants = xr.Dataset({"h_fingerprint": stored})
    read(POSTERIOR, constant_data=constants)
    with pytest.raises(ValueError, match=message):
        read(POSTERIOR, other, constant_data=constants)


@pytest.mark.parametrize(
    ("posterior", "message"),
    [
        (POSTERIOR.drop_vars("h_mean_included"), r"no 'h_mean_included'.*parameter_names"),
        (POSTERIOR.isel(h_state=[0]), r"'h_variance' has the shape \(1,\), not \(2,\)"),
        (POSTERIOR.assign_coords(h_mean_term=["intercept", "b", "a"]), "'h_mean_term' holds"),
        (POSTERIOR.assign_coords(h_time=Y.index[:-1].values), "'h_time' differs"),
        (POSTERIOR.isel(chain=0), "chain and draw"),
        (POSTERIOR.isel(draw=[]), "no draws"),
        (POSTERIOR.assign(h_variance=-POSTERIOR["h_variance"]), "must be positive"),
        (POSTERIOR.assign(h_mean_coef=np.nan * POSTERIOR["h_mean_coef"]), "not all finite"),
        (POSTERIOR.assign(h_nu=POSTERIOR["h_variance"][..., 0]), "noise is normal"),
    ],
)
def test_draws_that_do_not_fit_are_refused(posterior, message):
    with pytest.raises(ValueError, match=message):
        read(posterior)


def test_other_mistakes_are_refused():
    with pytest.raises(ValueError, match="observed series differs"):
        read(POSTERIOR, observed_data=xr.Dataset({"h": ("rows", Y.to_numpy()[:-1])}))
    with pytest.raises(TypeError, match="posterior group"):
        Results(STRUCTURE, make_trace(prior=POSTERIOR))


def test_dimensions_may_be_reordered_or_unlabelled():
    expected = read(POSTERIOR).log_likelihood()
    labelled = set().union(*STRUCTURE.variables.values())
    bare = POSTERIOR.drop_vars(labelled).rename(h_state="h_variance_dim_0")
    for posterior in (POSTERIOR.transpose(*reversed(list(POSTERIOR.dims))), bare):
        assert read(posterior).log_likelihood().identical(expected)
    thinned = read(POSTERIOR.sel(chain=[1], draw=[0, 2])).log_likelihood()
    assert thinned.identical(expected.sel(chain=[1], draw=[0, 2]))


@pytest.fixture(scope="module")
def fits():
    X = make_data(160)[1]
    y, _ = simulate(
        X,
        mean_coef={"intercept": [0, 5], "a": 1},
        variance=1,
        transition_coef={"intercept": -2},
        random_seed=0,
    )
    y.iloc[40] = np.nan
    fits = {}
    for n_states in (1, 2):
        with pm.Model():
            hmm = NHHMM("h", y, X, n_states=n_states)
            idata = pm.sample(
                200,
                tune=50,
                chains=2,
                cores=1,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
        fits[n_states] = hmm, idata
    return y, X, fits


def test_smoothed_probabilities_agree_with_the_sampled_states(fits):
    y, X, by_states = fits
    hmm, idata = by_states[2]
    sampled = trace_group(idata, "posterior")["h_states"].mean(("chain", "draw"))
    smoothed = hmm.results(idata).state_probabilities()[1]
    np.testing.assert_allclose(smoothed, sampled, atol=4 * 0.5 / np.sqrt(400))
    with pm.Model():
        other = NHHMM("h", y, X.assign(b=-X["b"]))
    with pytest.raises(ValueError, match="other data"):
        other.results(idata)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_prefers_the_true_number_of_states(fits):

    y, _, by_states = fits
    results = {str(n): hmm.results(idata) for n, (hmm, idata) in by_states.items()}
    assert az.compare({n: r.loo() for n, r in results.items()}).index.tolist() == ["2", "1"]
    assert results["2"].loo().n_data_points == 158
    assert results["2"].loo(y.index[100:]).n_data_points == 60
    with pytest.raises(ValueError, match="2000-01-31, which this model does not fit"):
        results["2"].loo(y.index)
