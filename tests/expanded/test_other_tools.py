"""Both options with the rest of the package, and with PyMC's own tools."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.distributions.expanded_op import expanded_log_likelihood
from tests.chains import sample, short_search
from tests.expanded.paths import AGE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")]
BOTH = {"ar": 1, "ar_form": "deviation", "transition": [AGE], "max_duration": 4}
BRIEFLY = {"draws": 30, "tune": 10, "chains": 1}


def data():
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=70)})
    given = {"mean_coef": {"intercept": [0, 5], "ar1": 0.3, "x": 1}, "transition_coef": [[-3, 1.5]]}
    return nhpg.simulate(X, variance=1, random_seed=0, **given, **BOTH).y, X


def test_the_operation_gives_the_same_in_the_numba_back_end():
    rng, shapes = np.random.default_rng(0), [(2, 7), (4, 7), (2, 3)]
    logits, emission, by_age = inputs = [pt.tensor(dtype="float64", shape=own) for own in shapes]
    each = expanded_log_likelihood(logits, emission, np.array([0, 4]), np.full(2, 0.5), by_age)
    outputs, values = [each, *pt.grad(each.sum(), inputs)], [rng.normal(size=n) for n in shapes]
    found = [pytensor.function(inputs, outputs, m)(*values) for m in ("NUMBA", "FAST_COMPILE")]
    for compiled, plain in zip(*found, strict=True):
        np.testing.assert_allclose(compiled, plain)


@pytest.mark.parametrize("kind", [nhpg.NHHMM, nhpg.baselines.BASAD])
@short_search
def test_a_fit_applies_to_its_own_rows_and_draws_replicates(kind):
    y, X = data()
    hmm = kind("h", y, X, model=pm.Model(), **BOTH)
    results = hmm.results(idata := sample(model=hmm.model, **BRIEFLY))
    np.testing.assert_allclose(
        results.apply(y, X).log_likelihood().sum("time"), idata.sample_stats["h_log_likelihood"]
    )
    options = {"progressbar": False, "random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_posterior_predictive(idata, hmm.model, **options).posterior_predictive["h"]
    assert np.corrcoef(drawn.mean(("chain", "draw"))[2:], y[2:])[0, 1] > 0.8
    if kind is nhpg.NHHMM:
        assert hmm.restrict(([], []), model=pm.Model())._structure.expansion.n_ages == 1


@short_search
def test_backtests_and_comparisons_take_them():
    (y, X), options = data(), {"sample_kwargs": BRIEFLY, "random_seed": 0, "progressbar": False}
    forecast = nhpg.backtest(y, X, start=60, refit_every=10, model_kwargs=BOTH, **options)
    assert np.isfinite(nhpg.score(forecast, y)).all()
    candidates = {"both": BOTH, "one state": {"n_states": 1, "ar": 1, "ar_form": "deviation"}}
    pool = nhpg.compare_models(y, X, candidates=candidates | {"plain": {"n_states": 1}}, **options)
    assert pool.table.index[0] == "both"
    assert np.isfinite(pool.forecast(random_seed=0)["y"]).all()
