import numpy as np
import pytest
from scipy import special, stats

from pymc_nhpg.sampler.gibbs.holmes_held_weights import (
    _accepts_large,
    _accepts_small,
    draw_auxiliaries,
)
from pymc_nhpg.steps.holmes_held_step import holmes_held_augmentation

SIZE = 40_000


def variance_density(variance):
    root = np.sqrt(variance)
    return stats.kstwobign.pdf(root / 2) / (4 * root)


def test_with_outcomes_from_the_model_the_auxiliaries_have_their_prior():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 3, SIZE)
    made = rng.random(SIZE) < special.expit(logits)
    utility, precision = draw_auxiliaries(logits, made, rng)
    assert np.array_equal(utility > 0, made)
    noise = utility - logits
    assert stats.kstest(noise, stats.logistic.cdf).pvalue > 1e-3
    assert stats.kstest(precision**-0.5 / 2, stats.kstwobign.cdf).pvalue > 1e-3
    assert stats.kstest(noise * precision**0.5, stats.norm.cdf).pvalue > 1e-3


@pytest.mark.parametrize("variance", [0.3, 0.8, 1.3, 1.4, 3.0, 12.0])
def test_each_series_accepts_up_to_the_density_over_its_envelope(variance):
    accepts = _accepts_large if variance > 4 / 3 else _accepts_small
    chance = variance_density(variance) * np.exp(variance / 2)
    assert accepts(variance, chance * (1 - 1e-7))
    assert not accepts(variance, chance * (1 + 1e-7))


@pytest.mark.parametrize("logit", [-5000.0, -200.0, 200.0, 5000.0])
def test_an_all_but_impossible_outcome(logit):
    rng, sign = np.random.default_rng(1), -np.sign(logit)
    utility, precision = draw_auxiliaries(np.full(SIZE, logit), np.full(SIZE, sign > 0), rng)
    assert stats.kstest(sign * utility, stats.expon.cdf).pvalue > 1e-3
    # So far out the envelope is the density, and the variance has the mean distance + 1.
    excess = 1 / precision - abs(utility - logit) - 1
    assert abs(excess.mean()) < 4 * stats.sem(excess)


def test_a_logit_that_is_not_finite_is_refused():
    with pytest.raises(FloatingPointError, match="not finite"):
        holmes_held_augmentation(np.array([np.nan]), np.array([True]), np.random.default_rng(0))
