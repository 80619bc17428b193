"""The ArviZ summary of the parameters, with a note on each that never changes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.compat import make_trace
from pymc_nhpg.data.messages import listing
from pymc_nhpg.model.equation import PARTS
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.angles import unwrapped


def summarise(
    structure: Structure,
    posterior: xr.Dataset,
    variables: Sequence[str],
    merge_shared: bool,
    **options: Any,
) -> pd.DataFrame:
    """Summarise the named variables, one row for each element, or for each distinct one."""
    import arviz as az

    variables = [variables] if isinstance(variables, str) else list(variables)
    if not variables or not set(variables) <= set(posterior.data_vars):
        raise ValueError(f"var_names must name some of {listing(posterior)}, not {variables}.")
    if unsupported := options.keys() & {"coords", "filter_vars", "fmt", "group", "labeller"}:
        raise TypeError(f"summary() takes no {listing(unsupported)}; call az.summary for that.")
    labels: list[str] = []
    notes: list[str] = []
    blocks = []
    for name in variables:
        variable = posterior[name].transpose("chain", "draw", ...)
        values = variable.to_numpy().astype(float).reshape(*variable.shape[:2], -1)
        if name == structure.mean.variable("coef") and structure.emission.angles:
            at = np.flatnonzero(np.tile(structure.mean.is_direction.ravel(), structure.n_states))
            values[..., at] = unwrapped(values[..., at], axis=(0, 1))
        coords = [variable[dim].to_numpy() for dim in variable.dims[2:]]
        is_shared = _is_shared(structure, variable) if merge_shared else None
        for position, element in enumerate(np.ndindex(variable.shape[2:])):
            place = [str(coord[i]) for coord, i in zip(coords, element, strict=True)]
            if is_shared is not None and is_shared[element[1:]]:
                if element[0]:
                    continue
                place[0] = "all"
            labels.append(f"{name}[{', '.join(place)}]" if coords else name)
            notes.append(_note(structure, name, values[:, :, position]))
            blocks.append(values[:, :, position])
    # One variable with one dimension is summarised in far fewer passes than many are.
    values = np.stack(blocks, axis=-1)
    flat = xr.Dataset(
        {"value": (("chain", "draw", "element"), values)},
        coords=dict(zip(("chain", "draw", "element"), map(np.arange, values.shape), strict=True)),
    )
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # A constant has no variance to divide by; the notes say so instead.
        warnings.filterwarnings("ignore", "invalid value|divide by zero", RuntimeWarning)
        table = az.summary(make_trace(posterior=flat), **({"round_to": "none"} | options))
    return pd.DataFrame(table).set_axis(labels).assign(note=notes)


def _is_shared(structure: Structure, variable: xr.DataArray) -> np.ndarray:
    """Tell, along the dimensions after the state, whether all states have the same draws."""
    if variable.dims[2:3] != (structure.names.state,) or structure.n_states == 1:
        return np.zeros(variable.shape[3:], dtype=bool)
    values = variable.to_numpy()
    return (values == values[:, :, :1]).all(axis=(0, 1, 2))


def _note(structure: Structure, name: str, values: np.ndarray) -> str:
    if np.ptp(values) > 0:
        stuck = values.shape[1] > 1 and not np.ptp(values, axis=1).any()
        return "constant within each chain, but the chains disagree" if stuck else ""
    if name in [equation.variable("included") for equation in structure.present]:
        return f"constant: {'always' if values.flat[0] else 'never'} included"
    if name in [e.variable(p) for e in structure.present for p in PARTS] and values.flat[0] == 0:
        return "constant: never included, so always zero"
    return "constant in all draws"
