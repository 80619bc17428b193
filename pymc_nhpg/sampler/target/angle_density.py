"""What angles add to the posterior: an arc tangent in the mean, and priors that wrap."""

from functools import partial

import numpy as np
from numba import float64

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.numerics.angles import IMAGES, TURN, UNIFORM_SD
from pymc_nhpg.numerics.callbacks import MATRIX, SLOPE, VECTOR, Callback
from pymc_nhpg.numerics.jit import Floats, kernel
from pymc_nhpg.numerics.vector_loops import total
from pymc_nhpg.sampler.target.flat_posterior import PLAIN_TYPE, Plain, named


@kernel
def inner_sum(plain: Plain, theta: Floats, k: int, first: int) -> Floats:
    """Return what enters state k's arc tangent, in the columns from ``first``; empty for zeros."""
    rows, layout, _ = named(plain)
    columns, result = rows.columns[MEAN], np.empty(0)
    for j in range(1, len(columns)):
        slope = theta[layout.at[MEAN][k, first + j]]
        if slope != 0.0:
            result = result if result.size else np.zeros(columns.shape[1])
            for t in range(result.size):
                result[t] += slope * (columns[j, t] - rows.origin[j])
    return result


@partial(Callback, float64(PLAIN_TYPE, VECTOR, MATRIX))
def bend(plain: Plain, theta: Floats, eta: Floats) -> float:
    """Turn the angles' linear predictors into directions."""
    rows, layout, _ = named(plain)
    at, offset, width = layout.at[MEAN], rows.offsets[MEAN], rows.origin.size
    for k in range(len(at)):
        for first in layout.angles:
            inner, row = inner_sum(plain, theta, k, first), (k * at.shape[1] + first) // width
            for t in range(inner.size):
                eta[row, t] = theta[at[k, first]] + 2 * np.arctan(inner[t])
                eta[row, t] += offset[row, t] if offset.size else 0.0
    return 0.0


@partial(Callback, float64(PLAIN_TYPE, VECTOR, float64[:, :, ::1], VECTOR))
def bend_slopes(plain: Plain, theta: Floats, emission: Floats, gradient: Floats) -> float:
    """Take the weighed slopes in the directions through the arc tangent.

    They then meet the centred columns as any others do, and ``gradient`` gets what that leaves out.
    """
    rows, layout, _ = named(plain)
    for k in range(len(layout.at[MEAN])):
        for first in layout.angles:
            at, pulls = layout.at[MEAN][k, first:], emission[SLOPE + first // rows.origin.size, k]
            inner, before = inner_sum(plain, theta, k, first), total(pulls)
            for t in range(pulls.size):
                pulls[t] *= 2 / (1 + inner[t] ** 2) if inner.size else 2.0
            after = total(pulls)
            gradient[at[0]] += before - after
            for j in range(1, rows.origin.size):
                gradient[at[j]] -= after * rows.origin[j]
    return 0.0


@partial(Callback, float64(PLAIN_TYPE, VECTOR, VECTOR))
def wrap_priors(plain: Plain, theta: Floats, gradient: Floats) -> float:
    """Return what turns each direction's normal prior into a wrapped one, and set its slope."""
    (_, layout, prior), result = named(plain), 0.0
    for first in layout.angles:
        for k, i in enumerate(layout.at[MEAN][:, first]):
            if k == 0 or i != layout.at[MEAN][0, first]:
                away, sd = theta[i] - prior.loc[i], min(prior.scale[i], UNIFORM_SD)
                result += 0.5 * (away / prior.scale[i]) ** 2 + np.log(prior.scale[i] / sd)
                away, mass, pull = away - TURN * np.rint(away / TURN), 0.0, 0.0
                for image in IMAGES:
                    weight = np.exp(-0.5 * image * (image + 2 * away) / sd**2)
                    mass, pull = mass + weight, pull + weight * (away + image)
                result += np.log(mass) - 0.5 * (away / sd) ** 2
                gradient[i] = -pull / mass / sd**2
    return result
