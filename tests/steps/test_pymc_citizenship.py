"""The rest of PyMC, used on a model with an HMM in it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_nhpg as nhpg

# The chains are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

RNG = np.random.default_rng(0)
REGIME = np.arange(80) // 10 % 2
X = pd.DataFrame(RNG.normal(size=(80, 4)), columns=[*"abcd"])
Y = 6.0 * REGIME + X["a"].shift(fill_value=0) + RNG.normal(0, 0.5, 80)
TOY = {"mean": ["a", "b"], "transition": ["c"]}


def sample(draws=30, **options):
    defaults = {"tune": 30, "chains": 1, "cores": 1, "random_seed": 1, "quiet": True}
    return pm.sample(draws, compute_convergence_checks=False, **defaults | options)


def finds_regimes(hmm, idata, expected=REGIME):
    return np.mean(hmm.results(idata).state_probabilities()[1].round() == expected[1:]) > 0.95


def assert_mean(draws, expected):
    batches = np.asarray(draws).reshape(20, -1).mean(axis=1)
    assert abs(batches.mean() - expected) < 4.5 * batches.std(ddof=1) / np.sqrt(20)


@pytest.fixture(scope="module")
def plain():
    with pm.Model() as model:
        hmm = nhpg.NHHMM("y", Y, X, **TOY)
        pm.Deterministic("sigma", pm.math.sqrt(model["y_variance"]))
        pm.Deterministic("months_high", model["y_states"].sum())
        return hmm, sample()


@pytest.fixture(scope="module")
def hyper():
    with pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.Beta("share", 1, 1))
        return nhpg.NHHMM("y", Y, X, n_states=1, priors=priors)


def test_deterministics_follow_the_draws(plain):
    posterior = plain[1].posterior
    np.testing.assert_allclose(posterior["sigma"] ** 2, posterior["y_variance"])
    np.testing.assert_array_equal(posterior["months_high"], posterior["y_states"].sum("y_time"))


def test_a_second_sample_and_a_copy_give_the_same_draws(plain):
    hmm, idata = plain
    for model in (hmm.model, hmm.model.copy()):
        again = sample(model=model)
        xr.testing.assert_equal(again.posterior["y_mean_coef"], idata.posterior["y_mean_coef"])
        assert finds_regimes(hmm, again)


def test_var_names_may_leave_the_states_out(plain):
    hmm, idata = plain
    small = sample(model=hmm.model, var_names=hmm.parameter_names)
    assert "y_states" not in small.posterior
    pd.testing.assert_frame_equal(*(hmm.results(i).state_probabilities() for i in (small, idata)))


def test_initvals_set_the_start_even_without_tuning():
    with pm.Model():
        nhpg.NHHMM("y", Y, X, order=None, **TOY)
        for path in (REGIME[1:], 1 - REGIME[1:]):
            idata = sample(3, tune=0, initvals={"y_states": path})
            assert np.mean(idata.posterior["y_states"][0, 0] == path) > 0.9


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("y_states", np.full(79, 2)),
        ("y_mean_included", [0, -1]),
        ("y_variance", [1.0, 0.0]),
        ("y_mean_coef", np.full((2, 3), np.nan)),
    ],
)
def test_initvals_outside_the_support_are_refused(plain, name, value):
    with pytest.raises(ValueError, match=f"initvals: '{name}' holds"):
        sample(model=plain[0].model, initvals={name: value})


def test_ctrl_c_leaves_usable_draws(plain):
    def interrupt(trace, draw):
        if draw.draw_idx == 49:
            raise KeyboardInterrupt

    hmm, whole = plain
    idata = sample(model=hmm.model, callback=interrupt)
    np.testing.assert_array_equal(
        idata.posterior["y_variance"], whole.posterior["y_variance"][:, :20]
    )
    assert hmm.results(idata).forecast()["y"].shape == (1, 20, 1)


def test_graphviz_draws_the_dependencies(plain):
    pytest.importorskip("graphviz")
    source = pm.model_to_graphviz(plain[0].model).source
    for edge in (
        "y_states -> y\n",
        "y_transition_coef -> y_states",
        "y_mean_included -> y_mean_coef",
    ):
        assert edge in source


def test_forward_draws_in_plain_python_move_the_generator_on(plain):
    model = plain[0].model
    coef, included = pm.draw(
        [model["y_mean_coef"], model["y_mean_included"]], 20, random_seed=1, mode="FAST_COMPILE"
    )
    assert len(np.unique(coef[:, 0, 0])) == 20
    np.testing.assert_array_equal(coef[:, 0, 1:] != 0, included)


def test_compute_log_likelihood_conditions_on_the_states(plain):
    hmm, idata = plain
    found = pm.compute_log_likelihood(
        idata, model=hmm.model, extend_inferencedata=False, progressbar=False
    )
    last = {name: values[0, -1].to_numpy() for name, values in idata.posterior.items()}
    coef, sigma = last["y_mean_coef"][last["y_states"]], last["sigma"][last["y_states"]]
    mean = coef[:, 0] + (coef[:, 1:] * X[["a", "b"]].to_numpy()[:-1]).sum(axis=1)
    np.testing.assert_allclose(found["y"][0, -1], stats.norm.logpdf(Y[1:], mean, sigma))


@pytest.mark.parametrize("own_step", [False, True], ids=["NUTS", "the user's own step"])
@pytest.mark.slow
def test_a_hyperparameter_gets_its_conjugate_posterior(hyper, own_step):
    with hyper.model as model:
        idata = sample(1000, tune=100, step=pm.Slice([model["share"]]) if own_step else None)
    assert ("nstep_in" in idata.sample_stats) == own_step
    assert "share" in hyper.parameter_names
    included = idata.posterior["y_mean_included"].sum("y_mean_candidate")
    assert_mean(idata.posterior["share"] - (1 + included) / 6, 0)


def test_do_on_a_hyperparameter_equals_the_fixed_prior(hyper):
    forced = sample(200, model=pm.do(hyper.model, {"share": 0.99})).posterior
    with pm.Model():
        nhpg.NHHMM("y", Y, X, n_states=1, priors=nhpg.Priors(mean_inclusion=0.99))
        fixed = sample(200).posterior
    np.testing.assert_array_equal(forced["y_mean_included"], fixed["y_mean_included"])
    assert forced["y_mean_included"].mean() > 0.5


@pytest.mark.slow
def test_two_hmms_in_nested_models_beside_an_unrelated_variable():
    with pm.Model("world"):
        pm.Bernoulli("coin", 0.3)
        with pm.Model("us"):
            first = nhpg.NHHMM("y", Y, X, **TOY)
        with pm.Model("eu"):
            second = nhpg.NHHMM("y", -Y.iloc[:60], mean=[])
        idata = sample(400)
    assert idata.posterior["world::eu::y_states"].dims[-1] == "world::eu::y_time"
    assert finds_regimes(first, idata)
    high = second.results(idata).state_probabilities()[1]
    assert np.mean(high.round() == 1 - REGIME[:60]) > 0.95
    assert_mean(idata.posterior["world::coin"], 0.3)


@pytest.mark.slow
def test_two_hmms_inform_a_common_hyperparameter():
    with pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.Beta("share", 1, 1))
        hmms = [
            nhpg.NHHMM(name, y, X, priors=priors)
            for name, y in (("u", Y), ("v", Y + X["b"].shift(fill_value=0)))
        ]
        idata = sample(2000, tune=200)
    included = sum(idata.posterior[f"{n}_mean_included"].sum(f"{n}_mean_candidate") for n in "uv")
    assert_mean(idata.posterior["share"] - (1 + included) / 10, 0)
    assert all(finds_regimes(hmm, idata) for hmm in hmms)


@pytest.mark.slow
def test_every_prior_field_may_be_a_variable():
    with pm.Model():
        fields = {"nu": pm.Gamma("nu", 8, 1)}
        for name in ("variance_shape", "variance_scale"):
            fields[name] = pm.Gamma(name, 2, 2)
        for equation in ("mean", "transition"):
            fields[f"{equation}_inclusion"] = pm.Beta(f"{equation}_inclusion", 2, 2)
            for part in (equation, f"{equation}_intercept"):
                fields[f"{part}_loc"] = pm.Normal(f"{part}_loc")
                fields[f"{part}_scale"] = pm.HalfNormal(f"{part}_scale", 5)
        hmm = nhpg.NHHMM("y", Y, X, noise="student_t", priors=nhpg.Priors(**fields))
        idata = sample(100, tune=200, var_names=hmm.parameter_names)
    assert all(idata.posterior[name].std() > 0 for name in fields)
    assert finds_regimes(hmm, idata)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: pm.Normal("other", model["y_mean_coef"][0, 0], observed=1.0),
        lambda model: pm.Potential("other", -model["y_states"].sum()),
        lambda model: pm.Poisson(
            "other", pm.Deterministic("d", model["y_variance"][0]), observed=2
        ),
    ],
    ids=["likelihood", "potential", "through a deterministic"],
)
def test_feeding_the_hmm_into_another_density_is_refused(use):
    with pm.Model() as model:
        nhpg.NHHMM("y", Y)
        use(model)
        with pytest.raises(ValueError, match=r"'other' depends on.*y_"):
            sample()


@pytest.mark.parametrize("changed", ["series", "predictors"])
@pytest.mark.slow
def test_data_containers_work_until_they_change(plain, changed):
    hmm, idata = plain
    with pm.Model(coords={"column": X.columns}):
        series = pm.Data("series", Y)
        predictors = pm.Data("predictors", X, dims=("row", "column"))
        steps = nhpg.NHHMM("y", series, predictors, **TOY).steps()
        same = sample()
        xr.testing.assert_equal(same.posterior["y_mean_coef"], idata.posterior["y_mean_coef"])
        pm.set_data({"series": Y.iloc[:50]} if changed == "series" else {"predictors": X + 1})
        for step in (None, steps):
            with pytest.raises(ValueError, match=f"'{changed}' has changed.*new NHHMM"):
                sample(step=step)
        with pytest.raises(ValueError, match=f"'{changed}' has changed.*rolling_forecast"):
            pm.sample_posterior_predictive(same, progressbar=False)
    assert finds_regimes(hmm, same)


def test_a_generic_step_on_the_indicators_is_refused(plain):
    with plain[0].model.copy() as model, pytest.raises(ValueError, match="outside pymc_nhpg"):
        sample(step=pm.BinaryGibbsMetropolis([model["y_mean_included"]]))


def test_fixing_one_of_the_hmms_own_variables_is_refused(plain):
    with pytest.raises(ValueError, match=r"'y_variance' has been fixed.*keep="):
        sample(model=pm.do(plain[0].model, {"y_variance": np.ones(2)}))


@pytest.mark.parametrize("sampler", ["nutpie", "numpyro"])
def test_an_external_nuts_sampler_is_refused(plain, sampler):
    with pytest.raises(ValueError, match="marginalize=True and select=False"):
        sample(model=plain[0].model, nuts_sampler=sampler)
