"""Taking variables from a trace, and refusing one of another model or other data."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_nhpg.compat import trace_group
from pymc_nhpg.data.time.trace_time import is_trace_time
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats

REMEDY = "Declare the model exactly as it was when they were sampled, or sample again."


def check_trace(structure: Structure, idata: Any) -> None:
    """Refuse a trace that tells of another model or other data."""
    _check_fingerprint(structure, idata)
    _check_sample(structure, trace_group(idata, "posterior"), trace_group(idata, "observed_data"))


def _check_fingerprint(structure: Structure, idata: Any) -> None:
    names = structure.names
    constants = trace_group(idata, "constant_data")
    if constants is None or names.fingerprint not in constants:
        return
    stored = constants[names.fingerprint].to_series()
    differs = {part: stored.get(part) != value for part, value in structure.fingerprint.items()}
    if differs["model"]:
        raise ValueError(
            f"These draws belong to another model than {names.series!r}: its states, terms, "
            f"selection, noise, moves, offsets or initial probabilities differ. {REMEDY}"
        )
    if differs["data"]:
        raise ValueError(
            f"These draws belong to other data than those of {names.series!r}: the values of y "
            "or X, the lag, the groups, or any trials, exposure, offset or known states differ. "
            f"{REMEDY} New rows go to rolling_forecast()."
        )


def _check_sample(
    structure: Structure, posterior: xr.Dataset | None, observed: xr.Dataset | None
) -> None:
    """Compare what else the trace says of the sample, since the fingerprint is optional."""
    names, design = structure.names, structure.design
    other_data = f"These draws belong to other data than those of {names.series!r}"
    for group in (posterior, observed):
        time = None if group is None else group.indexes.get(names.time)
        if time is not None and not any(is_trace_time(time, t) for t in design.known_times):
            raise ValueError(f"{other_data}: the coordinate {names.time!r} differs. {REMEDY}")
    if observed is not None and names.series in observed:
        y, ours = observed[names.series].to_numpy(), structure.observed
        seen = (~np.isnan(ours).T & design.has_lags).T
        if y.shape != seen.shape or not np.allclose(y[seen], ours[seen], rtol=1e-6, atol=0):
            raise ValueError(f"{other_data}: the observed series differs. {REMEDY}")


def flat_draws(posterior: xr.Dataset, name: str, dims: dict[str, list]) -> Floats:
    """Return a variable with one chain after another, having checked its dimensions."""
    if name not in posterior:
        raise ValueError(
            f"The draws have no {name!r}. They belong to another model, or var_names left it "
            "out; sample with var_names=hmm.parameter_names to keep what results need."
        )
    variable = posterior[name]
    if not {"chain", "draw"} <= set(variable.dims):
        raise ValueError(
            f"{name!r} needs the dimensions chain and draw. Select with lists, as in "
            "idata.sel(chain=[0]), to keep them."
        )
    named = set(dims) <= set(variable.dims)
    variable = variable.transpose("chain", "draw", *(dims if named else ()), ...)
    expected = list(dims.values())
    shape = tuple(map(len, expected))
    if variable.shape[2:] != shape:
        raise ValueError(
            f"These draws belong to another model: {name!r} has the shape {variable.shape[2:]}, "
            f"not {shape}. {REMEDY}"
        )
    for dim, labels in zip(variable.dims[2:], expected, strict=True):
        found = variable[dim].to_numpy().tolist()
        # ArviZ numbers a dimension that was given no coordinates.
        if found not in (labels, list(range(len(labels)))):
            raise ValueError(
                f"These draws belong to another model: {dim!r} holds {found}, not {labels}. "
                + REMEDY
            )
    values = np.array(variable, dtype=np.float64, order="C").reshape(-1, *shape)
    if not len(values):
        raise ValueError("idata holds no draws.")
    if not np.isfinite(values).all():
        raise ValueError(
            f"The draws of {name!r} are not all finite. An interrupted ZarrTrace is NaN where "
            "its chains did not get; keep the finished draws with idata.isel(draw=slice(n))."
        )
    return values
