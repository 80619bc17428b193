"""Kernels read the model through a buffer of addresses, which must never outlive its arrays."""

import gc
import weakref

import numpy as np
import pymc as pm
import pytest
from numba.core.errors import TypingError

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.target.flat_posterior import packed, prior_sd


@pytest.fixture
def target():
    hmm = nhpg.NHHMM("h", np.random.default_rng(0).normal(size=30), model=pm.Model())
    return hmm.steps("paper")[0].target


def sds(plain, target):
    return prior_sd(plain, np.zeros(target.layout.term_of.size))


def test_the_buffer_keeps_its_arrays_for_as_long_as_it_lives(target):
    scale = target.prior.scale * 3
    plain = packed(target.rows, target.layout, target.prior._replace(scale=scale))
    scale = weakref.ref(scale)
    gc.collect()
    assert scale() is not None
    np.testing.assert_allclose(sds(plain, target), 3 * sds(target.plain, target))
    del plain
    gc.collect()
    assert scale() is None


def test_a_new_prior_is_packed_anew_and_a_change_in_place_shows(target):
    before = sds(target.plain, target)
    target.prior = target.prior._replace(scale=target.prior.scale * 2)
    np.testing.assert_allclose(sds(target.plain, target), 2 * before)
    target.prior.scale[:] *= 2
    np.testing.assert_allclose(sds(target.plain, target), 4 * before)


@pytest.mark.parametrize("wrong", [np.ones(4, np.float32), np.ones(8)[::2], np.ones((2, 2))])
def test_an_array_of_another_kind_is_refused(target, wrong):
    with pytest.raises(TypingError):
        packed(target.rows, target.layout, target.prior._replace(scale=wrong))
