import threading
from types import SimpleNamespace

import cloudpickle
import pytest

from pymc_nhpg.numerics.callbacks import as_lags
from pymc_nhpg.sampler.marginal.annealed_jumps import jumps
from pymc_nhpg.sampler.marginal.hamiltonian import hamiltonian
from pymc_nhpg.sampler.marginal.term_flips import flips
from pymc_nhpg.steps.runtime import compile_ahead
from tests.chains import run_steps
from tests.model.known_models import data, declare


@pytest.fixture(scope="module")
def fitted():
    y, X, _ = data(30)
    hmm = declare(y, X[["x"]])
    steps = hmm.steps()
    run_steps(hmm.model, steps, 2)
    return steps[0].target


def test_the_second_process_compiles_just_what_a_fit_calls(fitted):
    kernels = hamiltonian, flips, jumps
    called = [kernel.signatures for kernel in kernels]
    compile_ahead.make_each_move(fitted)
    assert [kernel.signatures for kernel in kernels] == called
    assert all(called)
    assert compile_ahead.run_worker(cloudpickle.dumps(fitted)) == 0


def test_it_starts_once_and_only_for_a_kernel_of_the_package(fitted, monkeypatch):
    started = threading.Semaphore(0)
    monkeypatch.setattr(compile_ahead, "run_worker", lambda pickled: started.release())
    monkeypatch.setattr(compile_ahead.CompileAhead, "started", False)
    monkeypatch.setattr(compile_ahead.os, "cpu_count", lambda: 2)
    listener = compile_ahead.CompileAhead(fitted)
    listener.on_start(SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=declare)}))
    assert not listener.started
    for _ in range(2):
        listener.on_start(SimpleNamespace(data={"dispatcher": as_lags}))
    assert started.acquire(timeout=10)
    assert not started.acquire(timeout=0.1)
