"""The probabilities of the first states and of a response's categories, at given predictors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.new_rows import needed_predictors, read_lag_terms, read_predictors
from pymc_nhpg.data.offsets import check_offsets
from pymc_nhpg.data.response_layout import level_labels
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.data.terms.effect_terms import Basis
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.new_offsets import NewOffsets
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.row_coordinates import group_text, row_coords, sample_coords


def at_predictors(
    structure: Structure, draws: Draws, equation: str, X: Any, offset: Any, with_age: bool = False
) -> tuple[Draws, xr.Coordinates]:
    """Return draws whose equation is at the rows of X, or else the sample's; and their labels."""
    design, terms = structure.design, structure.design.terms[equation]
    if X is None:
        if offset is not None:
            raise ValueError("offset describes the rows of X. Pass those too, or neither.")
        return draws, sample_coords(design)
    table = read_predictors(design, X, needed=needed_predictors(design, X, equation))
    if not (rows := np.arange(len(table.index))).size:
        raise ValueError("X is empty.")
    new = NewOffsets.of(structure, draws, offset, [equation])
    check_offsets(table := replace(table, offsets=new.read(table)), rows, rows[:0])
    columns = terms.matrix(table, rows).T.copy()
    columns[terms.past_columns] = read_lag_terms(design, X, equation, with_age)
    bases = {equation: Basis.of(terms.effects, table, rows)} if terms.effects else {}
    at_rows = replace(draws.rows, columns={equation: columns}, bases=bases)
    moved = replace(draws, rows=at_rows, offsets=new.by_draw(table.offsets, draws))
    return moved, row_coords(table.index, dim="row")


def of_first_states(structure: Structure, draws: Draws, X: Any, by_draw: bool) -> xr.DataArray:
    """Return what ``Results.initial_probabilities`` does."""
    table = structure.design.table
    if X is None:
        index = np.arange(1) if table.groups is None else table.groups[table.starts]
        coords = row_coords(pd.Index([*map(group_text, index)]), dim="row")
    else:
        draws, coords = at_predictors(structure, draws, "initial", X, None)

    def chances(draw: int) -> Floats:
        if draws.first_state.kind:
            return np.exp(draws.first_log_probs(draw)).T
        return np.tile(draws.initial_probs, (coords.sizes["row"], 1))

    coords = coords.assign(state=np.arange(structure.n_states))
    return _labelled(draws, chances, by_draw, coords, ("row", "state"), "initial_probability")


def usual_first_state(draws: Draws) -> Floats:
    """Return the first state's distribution, averaged over the draws and the sequences."""
    if draws.first_state.kind != "learned":
        return draws.initial_probs
    return np.mean([np.exp(draws.first_log_probs(n)).mean(axis=1) for n in range(len(draws))], 0)


def of_categories(
    structure: Structure, draws: Draws, X: Any, offset: Any, by_draw: bool, response: Any
) -> xr.DataArray:
    """Return what ``Results.category_probabilities`` does."""
    having = list(structure.layout.categorical)
    if not having:
        raise ValueError(
            "The model has no categorical response. Fit one with family='categorical'."
        )
    if response is None and len(having) > 1:
        raise ValueError(f"The responses {listing(having)} are categorical. Name one in response=.")
    [name] = having if response is None else resolve_columns("response", [response], having)
    if X is None and offset is None and len(structure.mean.terms.labels) == 1:
        X = None if "mean" in draws.offsets | draws.effects else pd.DataFrame(index=range(1))
    draws, coords = at_predictors(structure, draws, "mean", X, offset)
    [dim], shape = coords.dims, (structure.n_states, structure.design.n_responses, -1)

    def chances(draw: int) -> Floats:
        logits = draws.predictors("mean", draw).reshape(shape)[
            :, structure.layout.categorical[name]
        ]
        return np.moveaxis(special.softmax(logits, axis=1), -1, 0)

    labels = level_labels(structure.layout.levels[name])
    coords = coords.assign(state=np.arange(structure.n_states), category=labels)
    dims = "row", "state", "category"
    coords = xr.Dataset(coords=coords).rename({dim: "row"} if dim != "row" else {}).coords
    return _labelled(draws, chances, by_draw, coords, dims, "category_probability")


def _labelled(
    draws: Draws,
    compute: Callable[[int], Floats],
    by_draw: bool,
    coords: xr.Coordinates,
    dims: tuple[str, ...],
    name: str,
) -> xr.DataArray:
    each = map(compute, range(len(draws)))
    if not by_draw:
        return xr.DataArray(sum(each) / len(draws), coords, dims, name)
    values = draws.by_chain(np.array(list(each)))
    return xr.DataArray(values, coords.assign(draws.coords), ("chain", "draw", *dims), name)
