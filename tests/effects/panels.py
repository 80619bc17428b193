"""Small panels with group effects and smooths."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace

NAMES = ["ann", "bob", "cy", "di"]


def panel(n_rows=12, seed=0):
    """Return y and X for four people. Two go to each school, and the days cross them."""
    rng, size = np.random.default_rng(seed), 4 * n_rows
    X = pd.DataFrame({"id": np.repeat(NAMES, n_rows), "day": np.arange(size) % 3})
    X = X.assign(school=np.repeat([7, 9], 2 * n_rows), x=rng.normal(size=size))
    X.index = pd.Index(np.tile(np.arange(n_rows), 4), name="t")
    y = (
        3 * (np.arange(size) // 4 % 2)
        + rng.normal(size=4).repeat(n_rows)
        + rng.normal(0, 0.5, size)
    )
    return pd.Series(y, X.index), X


def declare(y=None, X=None, **options):
    y, X = panel() if y is None else (y, X)
    defaults = {"groups": "id", "lag": 0, "mean": [], "transition": [], "model": pm.Model()}
    return nhpg.NHHMM("h", y, X, **defaults | options)


def made_up(hmm, n_draws=5, **given):
    """Return results whose draws are arbitrary, but for those given."""
    rng, variables = np.random.default_rng(1), {}
    for name, coords in hmm._structure.variables.items():
        shape, role = (1, n_draws, *map(len, coords.values())), name[2:]
        values = rng.normal(size=shape) if role.endswith(("coef", "effect")) else np.ones(shape)
        values = values * (0.6 if role.endswith("shared_sd") else 1.0)
        if role in given:
            values = np.broadcast_to(given[role], shape)
        variables[name] = xr.DataArray(values, coords, ("chain", "draw", *coords))
    return nhpg.Results(hmm._structure, make_trace(posterior=xr.Dataset(variables)))
