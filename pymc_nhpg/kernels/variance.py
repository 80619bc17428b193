"""The variances of a normal regression, given the states."""

import numpy as np

from pymc_nhpg.kernels.jit import Bools, Floats, Ints, kernel
from pymc_nhpg.kernels.posterior import Plain, named, prior_coupling
from pymc_nhpg.kernels.triangular import factorise


@kernel
def variance_posterior(
    products: Floats, bounds: Ints, plain: Plain, theta: Floats, included: Bools
) -> tuple[Floats, Floats]:
    """Return the shape and scale of each variance's inverse gamma.

    Switching coefficients whose prior it scales are integrated out, and the others are given.
    """
    _, layout, prior = named(plain)
    at, coupling = layout.mean_at, prior_coupling(layout, prior, included)[1]
    n_states, n_terms = at.shape
    n_variances = layout.parameter_at[-1, 0] - layout.parameter_at[0, 0] + 1
    shape, scale = prior.settings[:n_variances, 0].copy(), prior.settings[:n_variances, 1].copy()
    index, floor = np.empty(n_terms, np.int64), np.empty(n_terms)
    system, offset = np.empty((n_terms, n_terms + 1)), np.empty(n_terms + 1)
    for k in range(n_states):
        v, active = k if shape.size > 1 else 0, 0
        # Measure y from the fit at the given values and the other coefficients' prior means.
        offset[n_terms] = 1.0
        for term in range(n_terms):
            i = at[k, term]
            offset[term], floor[term] = 0.0, 1.0 / prior.scale[i] ** 2
            if not included[layout.term_of[i]]:
                continue
            if layout.scaled_by[i] < 0 or (n_states > 1 and at[0, term] == at[1, term]):
                offset[term] = -theta[i]
                if k == 0 and layout.scaled_by[i] >= 0:
                    pull = distance = (theta[i] - prior.loc[i]) / prior.scale[i]
                    for j in range(coupling.shape[0]):
                        pull += coupling[i, j] * (theta[j] - prior.loc[j]) / prior.scale[j]
                    shape[v] += 0.5
                    scale[v] += 0.5 * distance * pull
            else:
                offset[term], index[active] = -prior.loc[i], term
                active += 1
        squares = 0.0
        for i in range(n_terms + 1):
            with_y = 0.0
            for j in range(n_terms + 1):
                with_y += products[k, i, j] * offset[j]
            squares += offset[i] * with_y
            if i < n_terms:
                for j in range(n_terms):
                    system[i, j] = products[k, i, j]
                    if coupling.size:
                        system[i, j] += coupling[at[k, i], at[k, j]] * np.sqrt(floor[i] * floor[j])
                system[i, i] += floor[i]
                system[i, n_terms] = with_y
        explained = factorise(system, index[:active], floor)[1]
        for i in range(active):
            squares -= explained[i] ** 2
        shape[v] += 0.5 * (bounds[k + 1] - bounds[k])
        scale[v] += 0.5 * max(squares, 0.0)
    return shape, scale
