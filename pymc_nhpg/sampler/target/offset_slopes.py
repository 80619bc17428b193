"""The slopes of the log-likelihood in the offsets, which only a model with effects compiles."""

from functools import partial

from numba import float64

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.numerics.callbacks import MATRIX, SLOPE, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.target.flat_posterior import PLAIN_TYPE, Plain, named


@partial(Callback, float64(PLAIN_TYPE, float64[:, :, ::1], MATRIX, VECTOR))
def offset_slopes(plain: Plain, emission: Floats, by_logit: Floats, out: Floats) -> float:
    """Lay the weighed slopes in the linear predictors out as the flattened offsets are."""
    offsets, size = named(plain)[0].offsets, by_logit.shape[1]
    n_means = len(offsets[MEAN])
    width = n_means // emission.shape[1]
    for row in range(n_means + len(offsets[TRANSITION])):
        own = out[row * size :]
        slopes = (
            emission[SLOPE + row % width, row // width]
            if row < n_means
            else by_logit[row - n_means]
        )
        for t in range(size):
            own[t] = slopes[t]
    return 0.0
