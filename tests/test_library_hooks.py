"""What leans on the inner workings of PyMC, Numba and the picklers.

Each hook has a test that fails when its library changes, and one that it then does no harm.
The tests in `steps/runtime` try Ctrl-C, the notices and compiling ahead in whole fits.
"""

import copy
import pickle
import runpy
import signal
import sys
from types import SimpleNamespace

import cloudpickle
import numba
import numpy as np
import pymc as pm
import pytest
from numba.core import registry, typed_passes
from pymc.sampling import mcmc
from pymc.step_methods.compound import CompoundStep

import pymc_nhpg as nhpg
from pymc_nhpg import compat
from pymc_nhpg.numerics import interruptible_kernels, jit, size_pipeline
from pymc_nhpg.steps.runtime import interrupts
from tests.chains import sample


@pytest.fixture(scope="module")
def hmm():
    y = np.random.default_rng(0).normal(size=30)
    return nhpg.NHHMM("y", y, n_states=1, model=pm.Model())


def add_one(x):
    return x + 1


def draw(rng: np.random.Generator):
    return rng.random()


def kinds_of_steps(hmm, given):
    steps = mcmc.instantiate_steppers(hmm.model, *mcmc.assign_step_methods(hmm.model, given))
    return [type(step) for step in (steps if given is None else steps[-1]).methods]


def test_pymc_shows_the_steps_that_the_user_passed(hmm):
    given = CompoundStep([CompoundStep([nhpg.RegressionGibbs(model=hmm.model)])])
    assert kinds_of_steps(hmm, given) == [nhpg.FFBS]


@pytest.mark.parametrize("renamed", [{"co_name": "make_steps"}, "steps"])
def test_if_pymc_hides_them_only_part_of_a_scheme_is_refused(hmm, monkeypatch, renamed):
    code = mcmc.instantiate_steppers.__code__
    if renamed == "steps":
        renamed = {"co_varnames": tuple("passed" if n == "steps" else n for n in code.co_varnames)}
    monkeypatch.setattr(mcmc.instantiate_steppers, "__code__", code.replace(**renamed))
    assert kinds_of_steps(hmm, None) == [nhpg.RegressionGibbs, nhpg.FFBS]
    with pytest.raises(RuntimeError, match=r"does not show.*y_mean_coef.*hmm.steps\(\)"):
        kinds_of_steps(hmm, nhpg.RegressionGibbs(model=hmm.model))


def seen_in_a_chain(hmm, **options):
    """Return whether a step would show progress, and whether it holds Ctrl-C back."""
    seen = []

    def look(**_):
        shielded = signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        seen.append((compat.sample_shows_progress(), shielded))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sample(3, 0, chains=1, model=hmm.model, callback=look, **options)
    finally:
        signal.signal(signal.SIGINT, handler)
    return seen[0]


def test_a_step_finds_the_running_call_of_sample(hmm):
    # PyMC 5 tells no step when its chain ends.
    assert seen_in_a_chain(hmm, progressbar=True) == (True, not pm.__version__.startswith("5."))
    assert not seen_in_a_chain(hmm, progressbar=True, quiet=True)[0]
    assert not seen_in_a_chain(hmm, progressbar=False)[0]


def test_if_it_finds_none_it_is_silent_and_leaves_the_signals_alone(hmm, monkeypatch):
    for module in (compat, interrupts):
        monkeypatch.setattr(module, "sampling_calls", list)
    assert seen_in_a_chain(hmm, progressbar=True) == (False, False)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda pair: pickle.loads(cloudpickle.dumps(pair))]
)
def test_copiers_that_can_handle_a_model_are_recognised(hmm, duplicate):
    builder, model = duplicate((hmm, hmm.model))
    assert builder.model is model is not hmm.model
    assert copy.copy(hmm).model is hmm.model


def test_one_that_is_not_recognised_gets_a_builder_with_its_own_model(hmm):
    class Unknown(cloudpickle.Pickler):
        def dump(self, value):
            pickle.Pickler.dump(self, value)

    Unknown(SimpleNamespace(write=(written := bytearray()).extend)).dump((hmm, hmm.model))
    builder, model = pickle.loads(written)
    assert builder.model is not model
    assert builder.steps()[0].vars[0] in builder.model.value_vars


def is_optimised_for_size(kernel):
    assert kernel(1) == 2
    return "optsize" in kernel.inspect_llvm(kernel.signatures[0])


def test_numba_optimises_short_kernels_for_size():
    assert is_optimised_for_size(jit.kernel(add_one))
    assert not is_optimised_for_size(jit.vector_kernel(add_one))


def test_if_numba_lowers_by_another_pass_kernels_still_compile(monkeypatch):
    monkeypatch.setattr(size_pipeline, "NativeLowering", object)
    assert not is_optimised_for_size(jit.kernel(add_one))


def test_if_numba_drops_that_pass_kernels_still_compile(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(typed_passes, "NativeLowering")
        patch.delitem(sys.modules, size_pipeline.__name__)
        kernel = runpy.run_path(jit.__file__)["kernel"]
    assert not is_optimised_for_size(kernel(add_one))


def test_numbas_dispatchers_become_interruptible():
    assert type(jit.kernel(add_one)) is interruptible_kernels.Kernel
    assert type(jit.kernel(draw)) is interruptible_kernels.RandomKernel


def test_if_numba_moves_its_dispatcher_kernels_stay_as_they_are(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(registry, "CPUDispatcher")
        interruptible = runpy.run_path(interruptible_kernels.__file__)["interruptible"]
    kernel = interruptible(numba.njit(add_one))
    assert type(kernel) is registry.CPUDispatcher
    assert kernel(1) == 2
