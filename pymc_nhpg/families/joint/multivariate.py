"""Multivariate normal and Student-t errors, for PyMC's graphs and for scoring a forecast.

The parameters are ``variance`` (row, n), ``correlation`` (row, n, n) and perhaps ``nu``.
"""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.numerics.jit import Bools, Floats


def log_correlated_rows(
    errors: Variable, present: Bools, parameters: Mapping[str, Variable]
) -> Variable:
    """Return each row's log-density, in equal shares for the errors that are present."""
    size, n_seen = present.shape[1], present.sum(axis=1)
    # An absent error is zero, and counts as a standard one that is independent of the others.
    both = present[:, :, None] & present[:, None, :]
    lower = pt.linalg.cholesky(pt.switch(both, parameters["correlation"], np.eye(size)))
    variance = pt.switch(present, parameters["variance"], 1.0)
    white = pt.linalg.solve_triangular(lower, errors / pt.sqrt(variance), lower=True, b_ndim=1)
    square = (white**2).sum(axis=1)
    density = -(pt.log(lower.diagonal(axis1=1, axis2=2)) + 0.5 * pt.log(variance)).sum(axis=1)
    if (nu := parameters.get("nu")) is None:
        density -= 0.5 * (square + n_seen * np.log(2 * np.pi))
    else:
        density += pt.gammaln((nu + n_seen) / 2) - pt.gammaln(nu / 2)
        density -= n_seen / 2 * pt.log(nu * np.pi) + (nu + n_seen) / 2 * pt.log1p(square / nu)
    density = pt.switch(pt.isnan(density), -np.inf, density)
    return pt.switch(present, (density / np.maximum(n_seen, 1))[:, None], 0.0)


def draw_correlated_rows(
    noise: Noise, shape: tuple[int, int], parameters: Mapping[str, Variable]
) -> Variable:
    """Return a symbolic draw of the errors."""
    lower = pt.linalg.cholesky(parameters["correlation"])
    errors = (lower * noise.normal(*shape)[:, None, :]).sum(axis=2) * pt.sqrt(
        parameters["variance"]
    )
    if (nu := parameters.get("nu")) is None:
        return errors
    return errors * pt.sqrt(nu / 2 / noise.gamma(nu / 2, shape[0]))[:, None]


def log_correlated(errors: Floats, scale: Floats, correlation: Floats, nu: Floats) -> Floats:
    """Return the log-density of complete rows of numbers; ``nu`` may be infinite."""
    size, lower = errors.shape[-1], np.linalg.cholesky(correlation)
    square = (np.linalg.solve(lower, (errors / scale)[..., None]) ** 2).sum(axis=(-2, -1))
    log_root = np.log(lower.diagonal(0, -2, -1) * scale).sum(axis=-1)
    finite = np.where(nu < np.inf, nu, 1.0)
    heavy = special.gammaln((finite + size) / 2) - special.gammaln(finite / 2)
    heavy = heavy - size / 2 * np.log(finite / 2) - (finite + size) / 2 * np.log1p(square / finite)
    return np.where(nu < np.inf, heavy, -square / 2) - log_root - size / 2 * np.log(2 * np.pi)
