"""Ctrl-C at the moments when Numba runs Python code on the way into a kernel or out of it."""

import signal
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.evaluation import fit_batches as batch
from tests.chains import short_search
from tests.results.handmade import make_results, make_structure, random_parameters

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

Y = np.random.default_rng(0).normal(3.0 * (np.arange(60) // 15 % 2))
QUICK = {"draws": 30, "tune": 5, "chains": 1}
SILENT = {"cores": 1, "quiet": True, "progressbar": False, "compute_convergence_checks": False}


@contextmanager
def ctrl_c(after, function="_numba_unpickle", caller="__call__"):
    """Yield what arms the signal. It comes once `caller` has called `function` so often."""
    calls, tracer = iter(range(after + 1)), sys.gettrace()

    def watch(frame, event, argument):
        names = frame.f_code.co_name, frame.f_back.f_code.co_name
        if names == (function, caller) and next(calls) == after:
            sys.settrace(tracer)
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield lambda: sys.settrace(watch)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.settrace(tracer)
        signal.signal(signal.SIGINT, handler)


@pytest.fixture(scope="module")
def hmm():
    with pm.Model():
        return nhpg.NHHMM("y", Y)


@pytest.fixture(scope="module")
def results():
    structure = make_structure(Y, ar=1)
    return make_results(structure, (1, 20), **random_parameters(structure))


@short_search
@pytest.mark.parametrize("caller", ["__call__", "thunk"], ids=["kernel", "PyMC's record"])
def test_sampling_returns_the_draws_so_far(hmm, caller):
    if caller == "thunk" and pm.__version__.startswith("5."):
        pytest.skip("PyMC 5 records draws without Numba")
    steps = hmm.steps(model=hmm.model)
    for after in range(6):
        with ctrl_c(after, caller=caller) as arm:

            def callback(trace, draw, arm=arm):
                if draw.draw_idx == 8:
                    arm()

            idata = pm.sample(model=hmm.model, step=steps, callback=callback, **QUICK, **SILENT)
        assert 0 < idata.posterior.sizes["draw"] < 30


@pytest.mark.skipif(pm.__version__.startswith("5."), reason="PyMC 5 tells no step when chains end")
@short_search
def test_an_interrupt_is_not_lost_in_a_finaliser(hmm):
    def callback(trace, draw):
        if draw.draw_idx == 8:
            weakref.finalize(set(), signal.raise_signal, signal.SIGINT)

    with ctrl_c(0):
        idata = pm.sample(model=hmm.model, callback=callback, **QUICK, **SILENT)
    assert idata.posterior.sizes["draw"] == 4


@short_search
def test_ctrl_c_works_at_once_after_a_chain_that_failed(hmm):
    with ctrl_c(0):
        with pytest.raises(ZeroDivisionError):
            pm.sample(model=hmm.model, callback=lambda trace, draw: 1 / 0, **QUICK, **SILENT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@short_search
def test_a_finished_chain_leaves_the_signal_handler_as_it_was(hmm):
    with ctrl_c(0):
        pm.sample(model=hmm.model, **QUICK | SILENT | {"chains": 2})
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@short_search
def test_the_search_is_interrupted(hmm):
    for after in range(12):
        with ctrl_c(after) as arm, pytest.raises(KeyboardInterrupt):
            arm(), hmm.steps(model=hmm.model)


@pytest.mark.parametrize(
    ("method", "function"),
    [
        ("state_probabilities", "_numba_unpickle"),
        ("forecast", "_numba_unpickle"),
        ("forecast", "cast"),
    ],
)
def test_results_are_interrupted(results, method, function):
    getattr(results, method)()
    for after in range(15):
        with ctrl_c(after, function) as arm, pytest.raises(KeyboardInterrupt):
            arm(), getattr(results, method)()


def test_other_threads_may_forecast(results):
    expected = results.forecast(random_seed=0)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(results.forecast, random_seed=0).result().identical(expected)


@pytest.mark.parametrize("after", range(3))
def test_batches_keep_their_finished_fits(monkeypatch, after):
    def interrupted_in_second_fit(call, **options):
        fits = iter(range(3))
        with ctrl_c(after) as arm, monkeypatch.context() as patch:

            def sample(*given, sample=batch.samples, **named):
                if next(fits) == 1:
                    arm()
                return sample(*given, **named)

            patch.setattr(batch, "samples", sample)
            common = {"model_kwargs": {"n_states": 1}, "sample_kwargs": QUICK, "progressbar": False}
            with pytest.warns(RuntimeWarning, match="KeyboardInterrupt"):
                return call(Y, **common, **options)

    assert interrupted_in_second_fit(nhpg.backtest, start=45, refit_every=5).sizes["time"] == 5
    candidates = {name: {} for name in "abc"}
    assert list(interrupted_in_second_fit(nhpg.compare_models, candidates=candidates)) == ["a"]
