"""One of several unordered levels, under a softmax."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numba import float64, int64

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.bernoulli import Bernoulli
from pymc_nhpg.families.emission.response_table import LAYERS, PRESENT, WIDTH
from pymc_nhpg.families.family import Family
from pymc_nhpg.families.link_family import OFFSET, Y
from pymc_nhpg.families.priors.autoregression_prior import slope_effects
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.numerics.callbacks import GENERATOR, MATRIX, SLOPE, TABLE, VALUE, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, Ints, vector_kernel
from pymc_nhpg.numerics.units import Units
from pymc_nhpg.numerics.vector_loops import exp_in_place, log_in_place

# Of each level's intercept, and of its lags; two levels then have about the Bernoulli prior.
LEVEL_SCALE = 1.5
_CHUNK = 256  # rows at a time, whose odds stay in the fastest cache


@vector_kernel
def _add_state(data: Floats, eta: Floats, values: Floats, slopes: Floats, k: int) -> None:
    """Add one state's log-probabilities, and write any slopes, given one response's own rows."""
    n_levels, n_rows = eta.shape
    odds, largest, mass = np.zeros((n_levels, _CHUNK)), np.empty(_CHUNK), np.empty(_CHUNK)
    for begin in range(0, n_rows, _CHUNK):
        end = min(begin + _CHUNK, n_rows)
        present, own, size = data[PRESENT, begin:end], values[k, begin:end], end - begin
        largest.fill(-np.inf)
        mass.fill(1e-300)
        for c in range(n_levels):
            logit, offset = eta[c, begin:end], data[c * LAYERS + OFFSET, begin:end]
            for t in range(size):
                odds[c, t] = logit[t] + offset[t]
                largest[t] = max(largest[t], odds[c, t])
        for c in range(n_levels):
            y = data[c * LAYERS + Y, begin:end]
            for t in range(size):
                odds[c, t] -= largest[t]
                own[t] += odds[c, t] if y[t] == 1 else 0.0
            exp_in_place(odds[c, :size])
            for t in range(size):
                mass[t] += odds[c, t]
        for t in range(size):
            largest[t] = 1.0 / mass[t]
        for c in range(len(slopes)):
            y, slope = data[c * LAYERS + Y, begin:end], slopes[c, k, begin:end]
            for t in range(size):
                slope[t] = y[t] - odds[c, t] * largest[t] if present[t] else 0.0
        log_in_place(mass)
        for t in range(size):
            own[t] -= mass[t] if present[t] else 0.0


@partial(Callback, float64(TABLE, MATRIX, MATRIX, float64[:, :, ::1], int64))
def add_categorical(table: Ints, data: Floats, eta: Floats, out: Floats, r: int) -> float:
    """Add to a joint density that of the response whose first column is r."""
    n_levels, layers = table[r, WIDTH], data[r * LAYERS :]
    for k in range(out.shape[1]):
        own = eta[k * len(table) + r : k * len(table) + r + n_levels]
        _add_state(layers, own, out[VALUE], out[SLOPE + r : SLOPE + r + n_levels], k)
    return 0.0


@partial(Callback, float64(GENERATOR, VECTOR, VECTOR))
def draw_categorical(rng: np.random.Generator, eta: Floats, values: Floats) -> float:
    """Set one of the levels' ``values`` to 1, by Gumbel's maximum, and the others to 0."""
    chosen, best = 0, -np.inf
    for c in range(values.size):
        utility, values[c] = eta[c] - np.log(rng.standard_exponential()), 0.0
        if utility > best:
            chosen, best = c, utility
    values[chosen] = 1.0
    return 0.0


@dataclass(frozen=True)
class Categorical(Bernoulli):
    """One level of a response: a column of zeros and ones, for which ``code`` stands.

    The law is that of all ``n_levels`` columns together, and ``JointEmission`` has it.
    """

    code: float = 0.0
    position: int = 0
    n_levels: int = 2

    name, measurement = "categorical", "category"
    if_overdispersed = Family.if_overdispersed

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[float, float, float]:
        """Centre on the logarithm of the level's share."""
        y = design.y[design.counted]
        centre = 0.0 if request.said["mean_loc"][0] else np.log((y.sum() + 0.5) / (y.size + 1))
        return centre, *super().outcome_units(design, request)[1:]

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return scales that are the same for every level."""
        prior = FamilyPrior(laws={}, scaled_terms=np.zeros_like(request.shared))
        scale = LEVEL_SCALE * slope_effects(design, request)
        scale[: 1 + design.ar] = LEVEL_SCALE / np.arange(1 + design.ar).clip(1)
        return replace(prior, defaults={"mean_scale": scale}) if request.autoscale else prior
