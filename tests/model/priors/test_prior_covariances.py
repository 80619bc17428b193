import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import assert_mean, sample
from tests.model.known_models import data, declare, fit

COV = np.array([[4.0, 1.0, -1.0], [1.0, 2.0, 0.5], [-1.0, 0.5, 1.0]])
TERMS = ["intercept", "x", "w"]


def declare_with(priors, **options):
    y, X, _ = data(30)
    return declare(y, X[["x", "w"]], priors=priors, **options)


def test_prior_draws_have_the_sub_matrix_times_the_variance():
    hmm = declare_with(nhpg.Priors.paper(mean_cov=COV, transition_cov=COV, variance_shape=3))
    with pm.Model() as model:
        hmm.restrict((["w"], ["x", "w"]))
    names = "h_mean_coef", "h_transition_coef", "h_variance"
    mean, moves, variance = pm.draw(
        [model[name] for name in names], 3_000, random_seed=0, mode="FAST_COMPILE"
    )
    for coef, cov in ((mean[:, 0] / variance[:, :1] ** 0.5, COV[::2, ::2]), (moves[:, 1], COV)):
        assert_mean(coef[:, :, None] * coef[:, None], cov, resolves=0.2)


def test_a_diagonal_matrix_is_the_squared_scales():
    scales = {"mean_intercept_scale": 2.0, "mean_scale": [1.0, 3.0]}
    first, second = (
        declare_with(nhpg.Priors(**own), ar=0)
        for own in (scales, {"mean_cov": np.diag([4.0, 1, 9])})
    )
    point = first.model.initial_point() | {"h_mean_coef": np.arange(6.0).reshape(2, 3)}
    logps = [hmm.model.compile_logp(mode="FAST_COMPILE")(point) for hmm in (first, second)]
    assert logps[0] == pytest.approx(logps[1])


def test_a_table_is_matched_by_its_labels():
    table = pd.DataFrame(COV, TERMS, TERMS).loc[["x", "w", "intercept"], ["w", "intercept", "x"]]
    tensors = declare_with(nhpg.Priors(mean_cov=table))._prior_tensors.tensors
    scale = tensors["mean_scale"].data[0]
    np.testing.assert_allclose(tensors["mean_correlation"].data * np.outer(scale, scale), COV)


@pytest.mark.slow
def test_a_covariance_may_rest_on_a_hyperparameter():
    y, X, _ = data(30)
    with pm.Model():
        priors = nhpg.Priors(mean_cov=pm.LogNormal("g", 3, 1) * COV)
        hmm = nhpg.NHHMM("h", y, X[["x", "w"]], priors=priors)
        idata = sample(
            10, 10, chains=1, step=[pm.Metropolis([hmm.model["g"]]), *hmm.steps("paper")]
        )
    assert "g" in hmm.parameter_names
    assert np.ptp(idata.posterior["g"].to_numpy()) > 0


def test_a_block_of_shared_terms_is_allowed():
    cov = COV * np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]])
    coef = fit(declare_with(nhpg.Priors(mean_cov=cov), shared=["x", "w"])).idata.posterior[
        "h_mean_coef"
    ]
    np.testing.assert_array_equal(coef[:, :, 0, 1:], coef[:, :, 1, 1:])


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"mean_cov": 2.0}, {}, "square matrix"),
        ({"mean_cov": np.eye(2)}, {}, "each of 'intercept', 'x', 'w'"),
        ({"transition_cov": np.triu(COV)}, {}, "symmetric"),
        ({"mean_cov": np.ones((3, 3))}, {}, "positive definite"),
        ({"mean_cov": COV, "mean_scale": 2}, {}, "Leave one of them out"),
        ({"mean_cov": COV}, {"shared": ["x"]}, "a term in shared="),
        ({"mean_cov": COV}, {"mean": ["w", "x"]}, "follows the order of X"),
        ({"mean_cov": pd.DataFrame(COV, list("abc"), list("abc"))}, {}, "names 'a'"),
        ({"mean_cov": COV}, {"kind": nhpg.baselines.BASAD}, "takes no mean_cov"),
    ],
)
def test_bad_covariances(fields, options, message):
    with pytest.raises(ValueError, match=message):
        declare_with(nhpg.Priors(**fields), **options)
