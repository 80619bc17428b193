"""Several forecasts of the same rows as one mixture, and that mixture taken apart again.

The candidates' states lie one after another along ``state``, so every draw of each counts.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_nhpg.results.row_coordinates import row_labels

# What a single forecast holds once for all its states.
_COMMON = ("nu", "trials", "exposure", "family")


def pool(
    forecasts: Mapping[str, xr.Dataset], weights: Mapping[str, float], rng: np.random.Generator
) -> xr.Dataset:
    """Join forecasts that have equally many draws, on the rows that all of them cover."""
    labels = [row_labels(forecast) for forecast in forecasts.values()]
    common = reduce(lambda kept, own: kept[kept.isin(own)], labels)
    parts = [
        f.isel(time=own.isin(common)) for f, own in zip(forecasts.values(), labels, strict=True)
    ]
    first, sizes = parts[0], [part.sizes["state"] for part in parts]
    shares, offsets = np.array([weights[name] for name in forecasts]), np.cumsum([0, *sizes])
    attrs = dict(first.attrs)
    if "given_log_density" in attrs:  # the given values also speak of the candidates
        log_shares = np.log(shares) + [part.attrs["given_log_density"] for part in parts]
        shares = special.softmax(log_shares)
        attrs["given_log_density"] = float(special.logsumexp(log_shares))

    # A draw's whole path comes from one candidate, and each gets its share to within one draw.
    shape = first.sizes["chain"], first.sizes["draw"]
    uniforms = (rng.permutation(np.prod(shape)) + rng.random()).reshape(shape) / np.prod(shape)
    chosen = np.searchsorted(np.cumsum(shares)[:-1], uniforms, side="right")
    y, states = first["y"].variable.copy(), first["states"].variable.astype(np.int16)
    for n, part in enumerate(parts):
        y.data[chosen == n] = part["y"].data[chosen == n]
        states.data[chosen == n] = part["states"].data[chosen == n] + offsets[n]

    variables: dict[str, Any] = {"y": y, "states": states}
    if (name := "category_probability") in first:
        variables[name] = sum(
            p * part[name].variable for p, part in zip(shares, parts, strict=True)
        )
    for name in dict.fromkeys(str(name) for part in parts for name in (*part, "family")):
        if name not in variables and any(name in part.variables for part in parts):
            variables[name] = _across(name, parts)
    for name in variables.keys() & {"state_probability", "mixture_weight"}:
        own = variables[name]
        variables[name] = own * xr.Variable("state", shares.repeat(sizes).astype(own.dtype))
    coords = {n: c.variable for part in parts[::-1] for n, c in part.coords.items() if n != "state"}
    coords |= {"state": xr.Variable("state", np.arange(offsets[-1]))}
    coords |= {"candidate": xr.Variable("state", np.repeat(list(forecasts), sizes))}
    if "mixture_is_exact" in coords:
        exact = np.all([part["mixture_is_exact"] for part in parts], axis=0)
        coords["mixture_is_exact"] = xr.Variable("time", exact)
    if "family" in variables:
        coords["family"] = variables.pop("family")
    return xr.Dataset(variables, coords, attrs)


def _across(name: str, parts: list[xr.Dataset]) -> xr.Variable:
    """Lay a variable along the states, NaN where absent, unless all candidates agree on it."""
    own = [part.variables.get(name) for part in parts]
    model = next(variable for variable in own if variable is not None)
    if name in _COMMON and all(variable is not None and variable.equals(model) for variable in own):
        return model
    # A forecast names no family where its components are Student-t or normal.
    absent = "student_t" if name == "family" else np.nan
    blocks = []
    for part, variable in zip(parts, own, strict=True):
        sizes = {d: part.sizes.get(d, n) for d, n in {**model.sizes, "state": 0}.items()}
        filled = xr.Variable((), absent) if variable is None else variable
        blocks.append(filled.set_dims(sizes))
    return xr.Variable.concat(blocks, "state").transpose(
        "chain", "draw", "mixture_draw", "time", "state", ..., missing_dims="ignore"
    )


def candidates_of(forecast: xr.Dataset) -> list[xr.Dataset]:
    """Return a pool's parts, whose weights sum to their shares; any other forecast is one part."""
    if "candidate" not in forecast.coords or "state" not in forecast.dims:
        return [forecast]
    names, parts = forecast["candidate"].to_numpy(), []
    for name in pd.unique(names):
        part = forecast.isel(state=names == name).drop_vars("candidate")
        for common in (n for n in _COMMON if n in part.variables and "state" in part[n].dims):
            part[common] = part[common].variable.isel(state=0)
        absent = [n for n in part if n == "mixture_correlation" and part[n].isnull().all()]
        parts.append(part.drop_vars(absent))
    return parts
