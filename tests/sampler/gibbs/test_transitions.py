import numpy as np
import pytest

from pymc_nhpg.sampler.gibbs.transition_moves import polya_gamma
from tests.chains import assert_mean


@pytest.mark.parametrize("logit", [0.5, -99.0, 200.0, -200.0, 5_000.0, -5_000.0, 1e10])
def test_polya_gamma_draws_have_the_right_mean_and_variance(logit):
    draws, half = polya_gamma(np.full(20_000, logit), np.random.default_rng(0)), abs(logit) / 2
    mean = np.tanh(half) / (4 * half)
    variance = (np.tanh(half) - half * (1 - np.tanh(half) ** 2)) / (16 * half**3)
    standard = (draws - mean) / np.sqrt(variance)
    assert_mean(np.column_stack([standard, standard**2]), [0, 1], resolves=0.03)


@pytest.mark.parametrize("logit", [np.nan, np.inf])
def test_a_logit_that_is_not_finite_never_reaches_the_library(logit):
    with pytest.raises(FloatingPointError, match="not finite"):
        polya_gamma(np.array([0.0, logit]), np.random.default_rng(0))
