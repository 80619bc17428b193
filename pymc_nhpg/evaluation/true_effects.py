"""The group effects and smooths that ``simulate`` is given, or draws."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.numerics.jit import Floats


def added_by_effects(
    design: Design,
    equation: str,
    effect: Any,
    sd: Any,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Any:
    """Return (predictors, T) or 0, given the ``shape`` (states or moves, responses)."""
    terms, argument = design.terms[equation].effects, f"{equation}_effect"
    if not terms and effect is None and sd is None:
        return 0.0
    if not terms:
        raise ValueError(f"{argument} needs a term such as (1 | id) or s(x) in {equation}=.")
    names, labels = [term.name for term in terms], [own for term in terms for own in term.labels]
    sds = _by_label(f"{argument}_sd", sd, names, shape)
    if (sds < 0).any():
        raise ValueError(f"{argument}_sd must be 0 or more.")
    term_of = np.arange(len(terms)).repeat([len(term.labels) for term in terms])
    values = _by_label(argument, effect, labels, shape)
    values = np.where(
        np.isnan(values), sds[..., term_of] * rng.standard_normal(values.shape), values
    )
    if (lacking := np.isnan(values).any(axis=(0, 1))).any():
        raise TypeError(
            f"{listing(np.array(labels)[lacking])} has no value. Give {argument}_sd=, from which "
            f"such effects are drawn, or {argument}= by label."
        )
    return design.bases[equation].times(values.reshape(-1, len(labels)))


def _by_label(argument: str, given: Any, labels: Sequence[str], shape: tuple[int, int]) -> Floats:
    """Return (states or moves, responses, labels), NaN where nothing is given."""
    result = np.full((*shape, len(labels)), np.nan)
    if isinstance(given, xr.DataArray) and given.ndim and given.dims[-1] in given.coords:
        given = {
            own: given.isel({given.dims[-1]: n}).to_numpy()
            for n, own in enumerate(given[given.dims[-1]].values)
        }
    parts: list[tuple[Any, Any]] = [] if given is None else [(slice(None), given)]
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        place = {label: n for n, label in enumerate(labels)}
        parts = [
            (
                [place[key if key in place else resolve_columns(argument, [key], labels)[0]]],
                np.asarray(own, float)[..., None],
            )
            for key, own in given.items()
        ]
    for at, own in parts:
        values = np.asarray(own, float)
        if values.ndim == 1 and result[..., at].shape[-1] == 1:
            values = values[:, None]
        try:
            result[..., at] = values[:, None] if values.ndim == 2 else values
        except ValueError:
            values = np.full(1, np.nan)
        if not np.isfinite(values).all():
            raise ValueError(
                f"{argument} must be finite: an array (state or move, [response,] label) over "
                f"{listing(labels)}, or a mapping from those to a number or to such values."
            )
    return result
