"""PyMC's settings and containers: precision, value transforms, Zarr traces, dates and pickles."""

import pickle

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.distributions import transforms
from pymc.model.transform.conditioning import change_value_transforms

import pymc_nhpg as nhpg
from tests.chains import run_steps, sample, short_search
from tests.steps.test_pymc_citizenship import X, Y

# The chains are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")


def declare(y=Y, kind=nhpg.NHHMM, **options):
    predictors = X[["a"]].set_axis(y.index)
    return kind("h", y, predictors, model=pm.Model(), **options)


def chain(hmm, model=None):
    model = model or hmm.model
    return run_steps(model, hmm.steps("paper", model=model), 10)


@pytest.fixture(scope="module")
def hmm():
    return declare(noise="student_t")


def test_float32_changes_neither_the_draws_nor_the_density():
    def fit():
        hmm = declare(Y + 1e6, noise="student_t")  # float32 would round these to sixteenths
        draws = sample(10, 0, chains=1, model=hmm.model).posterior
        point = {name: draws[name].to_numpy()[0, -1] for name in draws.data_vars}
        return point, hmm.model.compile_logp(mode="FAST_COMPILE")(point)

    with pytensor.config.change_flags(floatX="float32"):
        single = fit()
    np.testing.assert_equal(single, fit())


@short_search
def test_nuts_in_float32_is_refused_with_the_remedy():
    with pytensor.config.change_flags(floatX="float32"):
        hmm = declare(n_states=1, select=False, marginalize=True)
        with pytest.raises(ValueError, match=r"floatX='float32'.*step=hmm\.steps"):
            sample(2, 0, model=hmm.model)
        assert sample(2, 0, chains=1, model=hmm.model, step=hmm.steps("paper")).posterior


def test_float32_hyperparameters_are_read():
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.Beta("share", 1, 3), nu=pm.Gamma("h_nu", 8, 1))
        steps = nhpg.NHHMM("h", Y, X, n_states=1, noise="student_t", priors=priors).steps()
    prior = steps[0].target.prior
    np.testing.assert_allclose([prior.floor[1], prior.log_odds[1]], [8, -np.log(3)], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "transform", "backward"),
    [
        ("h_variance", transforms.log, np.exp),
        ("h_variance", transforms.log_exp_m1, lambda value: np.logaddexp(0, value)),
        ("h_nu", transforms.Interval(2, None), lambda value: 2 + np.exp(value)),
    ],
)
def test_a_value_transform_changes_no_draw(hmm, name, transform, backward):
    draws, expected = chain(hmm, change_value_transforms(hmm.model, {name: transform})), chain(hmm)
    np.testing.assert_allclose(backward(draws[f"{name}_{transform.name}__"]), expected[name])
    np.testing.assert_array_equal(draws["h_states"], expected["h_states"])


@pytest.mark.parametrize("kind", [nhpg.NHHMM, nhpg.baselines.BASAD])
def test_plain_sample_takes_a_value_transform(kind):
    hmm = declare(kind=kind)
    model = change_value_transforms(hmm.model, {"h_variance": transforms.log})
    found, expected = (hmm.results(sample(5, 0, model=m)).summary() for m in (model, hmm.model))
    np.testing.assert_allclose(found["mean"], expected["mean"])


@pytest.mark.parametrize(
    ("name", "transform"),
    [
        ("h_variance", transforms.ordered),
        ("h_variance", transforms.Interval(0, 10)),
        ("h_nu", transforms.Interval(4, None)),
        ("h_mean_coef", transforms.log),
    ],
)
def test_a_transform_that_constrains_is_refused(hmm, name, transform):
    with pytest.raises(ValueError, match=f"'{name}' has the value transform.*remove_value_"):
        hmm.steps(model=change_value_transforms(hmm.model, {name: transform}))


@pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated metadata")
def test_a_zarr_trace_gives_the_same_fit(tmp_path):
    zarr = pytest.importorskip("zarr")
    from pymc.backends.zarr import ZarrTrace

    try:
        trace = ZarrTrace(zarr.storage.MemoryStore(), draws_per_chunk=20)
    except RuntimeError as error:
        pytest.skip(f"This PyMC cannot use the installed Zarr: {error}")
    hmm = declare(Y.set_axis(pd.date_range("2000", periods=len(Y))), transition=[])
    expected = hmm.results(sample(20, 0, model=hmm.model))
    idata = sample(20, 0, model=hmm.model, trace=trace)
    hmm.results(idata).save(tmp_path / "fit.nc")
    for results in (hmm.results(idata), hmm.results(trace), nhpg.load(tmp_path / "fit.nc")):
        assert results.diagnose().findings == expected.diagnose().findings
        states = (fit.idata.posterior["h_states"] for fit in (results, expected))
        np.testing.assert_array_equal(*states, strict=True)


@pytest.mark.parametrize(
    ("start", "freq"),
    [("1659", "MS"), ("1700", "5YS"), ("2400", "h")],
    ids=["early", "four centuries", "late"],
)
def test_dates_of_any_century_survive_a_plain_file(tmp_path, start, freq):
    dates = pd.date_range(start, periods=len(Y) + 1, freq=freq, unit="s")
    hmm = declare(Y.set_axis(dates[:-1]), n_states=1)
    idata = sample(3, 0, chains=1, model=hmm.model)
    idata.to_netcdf(tmp_path / "fit.nc")
    reopened = az.from_netcdf(tmp_path / "fit.nc")
    forecast = hmm.results(reopened).forecast(random_seed=1)
    xr.testing.assert_identical(forecast, hmm.results(idata).forecast(random_seed=1))
    assert forecast.get_index("time")[0] == dates[-1]
    with pytest.raises(ValueError, match="'h_time' differs"):
        declare(Y.set_axis(dates[1:]), n_states=1).results(reopened)


@pytest.mark.parametrize("kind", [nhpg.NHHMM, nhpg.baselines.BASAD, nhpg.baselines.CSS])
def test_a_pickled_builder_and_its_pickled_steps_give_the_same_chain(kind):
    with pm.Model():
        priors = nhpg.Priors(mean_scale=pm.HalfNormal("wide"), mean_loc={"a": 0.5})
        hmm = kind("h", pm.Data("series", Y), X, priors=priors)
    restored, expected = pickle.loads(pickle.dumps(hmm)), chain(hmm)
    assert type(restored) is kind
    assert restored.priors.mean_scale is restored.model["wide"]
    np.testing.assert_equal(chain(restored), expected)
    steps = pickle.loads(pickle.dumps(hmm.steps("paper")))
    np.testing.assert_equal(run_steps(hmm.model, steps, 10), expected)


def test_cloudpickle_keeps_a_builder_with_its_model_and_steps(hmm):
    builder, model, steps = pickle.loads(cloudpickle.dumps((hmm, hmm.model, hmm.steps())))
    assert builder.model is model is not hmm.model
    assert steps[0].vars[0] in model.value_vars


def test_results_can_be_pickled(hmm):
    results = hmm.results(sample(10, 0, model=hmm.model))
    restored = pickle.loads(pickle.dumps(results))
    xr.testing.assert_identical(restored.forecast(random_seed=1), results.forecast(random_seed=1))
    assert repr(restored.diagnose()) == repr(results.diagnose())
