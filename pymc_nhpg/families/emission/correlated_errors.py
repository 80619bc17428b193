"""Multivariate normal and Student-t errors, for PyMC's graphs and for scoring a forecast.

The parameters are ``variance`` (row, n), ``correlation`` (row, n, n) and perhaps ``nu``.
Given the n whitened errors before it, whose squares sum to q, a Student-t error is Student-t again:
with ν + n degrees of freedom, and the squared scale (ν + q) / (ν + n).
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import stats

from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.numerics.jit import Bools, Floats


def log_correlated_rows(
    errors: Variable, present: Bools, parameters: Mapping[str, Variable]
) -> Variable:
    """Return each row's log-density, in equal shares for the errors that are present.

    The errors are (state, row, n), and the parameters begin with (state, 1).
    """
    size, n_seen = present.shape[1], present.sum(axis=1)
    patterns, pattern = np.unique(present, axis=0, return_inverse=True)
    by_row = slice(None) if len(patterns) == 1 else pattern.ravel()
    # An absent error is zero, and counts as a standard one that is independent of the others.
    both = patterns[:, :, None] & patterns[:, None, :]
    lower = pt.linalg.cholesky(pt.switch(both, parameters["correlation"], np.eye(size)))
    inverse = pt.linalg.solve_triangular(lower, np.eye(size), lower=True, b_ndim=2)
    scale = pt.sqrt(pt.switch(patterns, parameters["variance"], 1.0))
    white = ((inverse / scale[..., None, :])[:, by_row] * errors[..., None, :]).sum(axis=-1)
    law, before = pm.Normal.dist(), np.tri(size, k=-1).T
    if "nu" in parameters:
        df = parameters["nu"] + present @ before
        law = pm.StudentT.dist(df, sigma=pt.sqrt((parameters["nu"] + white**2 @ before) / df))
    each = pm.logp(law, white) - pt.log(lower.diagonal(axis1=2, axis2=3) * scale)[:, by_row]
    density = pt.switch(present, each, 0.0).sum(axis=-1)
    density = pt.switch(pt.isnan(density), -np.inf, density)
    return pt.switch(present, (density / np.maximum(n_seen, 1))[..., None], 0.0)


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
    white, before = np.linalg.solve(lower, (errors / scale)[..., None])[..., 0], np.arange(size)
    df = nu[..., None] + before
    stretch = np.sqrt(1 + (white**2 @ np.tri(size, k=-1).T - before) / df)
    each = stats.t.logpdf(white, df, scale=stretch) - np.log(lower.diagonal(0, -2, -1) * scale)
    return each.sum(axis=-1)
