"""The parameters that a user gives to ``simulate``, checked and laid out by state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.response_layout import ONLY, ResponseLayout
from pymc_nhpg.data.tables.table import column_name, column_names, resolve_columns
from pymc_nhpg.data.time.timeline import is_default
from pymc_nhpg.families import Emission, Parameter
from pymc_nhpg.families.family_arguments import (
    by_response,
    categorical_responses,
)
from pymc_nhpg.model.variable_names import check_row_labels
from pymc_nhpg.numerics.jit import Floats


def read_layout(
    responses: Any, family: Any, mean_coef: Any, categories: Any
) -> tuple[ResponseLayout, Any]:
    """Return how the responses lie in columns, and ``mean_coef`` by those columns."""
    if isinstance(family, str) and responses is None and categorical_responses(None, family):
        if categories is None and isinstance(mean_coef, Mapping):
            categories = list(mean_coef) if _response_names(None, None, mean_coef) else None
        elif categories is None and np.ndim(mean_coef) == 3:
            categories = range(np.shape(mean_coef)[1])
        names, levels = None, {ONLY: categories}
    else:
        names = _response_names(responses, family, mean_coef)
        levels = dict.fromkeys(categorical_responses(names, family))
        if categories is not None and not levels:
            raise ValueError("categories is for family='categorical'. Leave it out.")
        if not levels:
            return ResponseLayout(names), mean_coef
        levels |= by_response("categories", categories, list(levels)) if names else {}
    if any(np.ndim(own) != 1 or len(own) < 2 for own in levels.values()):
        raise ValueError(
            "family='categorical' needs two or more levels. List them in categories=, and give "
            "mean_coef as (state, category, term), or as a mapping from each level to its terms."
        )
    layout = ResponseLayout.of(
        {n: tuple(np.array(levels.get(n, ()), object)) for n in names or [ONLY]}
    )
    if names and isinstance(mean_coef, Mapping):
        nested = {n: own for n, own in mean_coef.items() if n in levels}
        mean_coef = {n: own for n, own in mean_coef.items() if n not in levels}
        mean_coef |= {f"{n}[{level}]": own[level] for n, own in nested.items() for level in own}
    return layout, mean_coef


def _response_names(responses: Any, family: Any, mean_coef: Any) -> tuple[str, ...] | None:
    """Return the names of several responses, or None if the arguments describe one."""
    if responses is None and isinstance(mean_coef, Mapping):
        nested = any(isinstance(own, Mapping | pd.DataFrame) for own in mean_coef.values())
        responses = list(mean_coef) if nested else None
    if responses is None and isinstance(family, Mapping):
        responses = list(family)
    if responses is None and not isinstance(mean_coef, Mapping) and np.ndim(mean_coef) == 3:
        responses = [f"y{r}" for r in range(np.shape(mean_coef)[1])]
    if responses is not None and (isinstance(responses, str) or len(responses) < 2):
        raise ValueError(
            f"The responses are {responses!r}, and must be two or more. For one, give mean_coef by "
            "term and family by name."
        )
    return None if responses is None else column_names(responses, "responses")


def mean_by_response(mean_coef: Any, names: Sequence[str] | None) -> list[Any]:
    """Return what ``read_coef`` takes, for each response."""
    if names is None:
        return [mean_coef]
    if isinstance(mean_coef, Mapping):
        named = by_response("mean_coef", mean_coef, names)
        return [named.get(name, {}) for name in names]
    if np.ndim(mean_coef) != 3 or np.shape(mean_coef)[1] != len(names):
        raise ValueError(
            f"mean_coef has the shape {np.shape(mean_coef)}. For {listing(names)}, pass an array "
            "(state, response, term), or a mapping by response."
        )
    return list(np.swapaxes(mean_coef, 0, 1))


def read_coef(argument: str, given: Any, terms: Sequence[str]) -> Floats:
    """Return coefficients as (rows, terms), with one row where all are single numbers."""
    given = _by_term(given, terms)
    if isinstance(given, Mapping | pd.DataFrame):
        resolve_columns(argument, list(given), terms)
        named = dict(zip(column_names(given), (given[key] for key in given), strict=True))
        for term, part in named.items():
            if isinstance(part, pd.Series):
                check_row_labels(f"{argument}[{term!r}]", list(part.index))
        parts = [np.atleast_1d(np.asarray(named.get(term, 0.0), dtype=float)) for term in terms]
        if len({len(part) for part in parts} - {1}) > 1:
            raise ValueError(f"The entries of {argument} differ in length.")
        coef = np.column_stack(np.broadcast_arrays(*parts))
    else:
        coef = np.asarray(given, dtype=float)
        if coef.ndim < 2:
            coef = coef.reshape((-1, 1) if len(terms) == 1 else (1, -1))
    if coef.ndim != 2 or coef.shape[1] != len(terms):
        raise ValueError(
            f"{argument} has the shape {coef.shape}, and needs a column for each of "
            f"{listing(terms)}. Or pass a mapping from term to values."
        )
    if not np.isfinite(coef).all():
        raise ValueError(f"{argument} must be finite.")
    return coef


def _by_term(given: Any, terms: Sequence[str]) -> Any:
    """Return a Series or a DataArray whose labels are terms as a mapping; all else as it is."""
    if isinstance(given, pd.Series):
        given = xr.DataArray(given.rename_axis("term")) if given.index.nlevels == 1 else given
    for dim in given.dims if isinstance(given, xr.DataArray) else ():
        if any(isinstance(label, str) and label in terms for label in given.get_index(dim)):
            return {label: given.sel({dim: label}).to_numpy() for label in given.get_index(dim)}
    return given


def read_parameters(law: Emission, **given: Any) -> dict[str, Floats]:
    """Return the family's variables as kernels take them, with one row or one for each state."""
    for name, value in given.items():
        if value is not None and name not in law.variables:
            raise ValueError(f"{name} means nothing for family={law.name!r}. Leave it out.")
    result, read = {}, dict[str, Any]()
    for name, columns in law.variables.items():
        own = law.parameters[columns]
        if given.get(name) is None:
            raise TypeError(f"family={law.name!r} needs {name}=, its {own[0].label}.")
        values = read[name] = _by_state(given[name], own)
        weights = (read.get(weight.name) for weight in law.weights)
        if len({len(weight) for weight in weights if weight is not None} - {1}) > 1:
            raise ValueError(f"{name} must have as many states as arch.")
        values = np.full(1, np.nan) if values is None else own[0].to_kernel(values, read.get)
        if np.isnan(values).any():
            shapes = ", in a shape that simulate describes" * bool(own[0].responses)
            raise ValueError(f"{name} must be {own[0].rule}{shapes}, not {given[name]!r}.")
        if len(values) > 1 and not own[0].by_state:
            raise ValueError(f"{name} is one number for all states, not {given[name]!r}.")
        result[name] = values.reshape(len(values), -1)
    return result


def _by_state(given: Any, own: Sequence[Parameter]) -> Floats | None:
    """Return a variable with the states first, or None if its shape does not fit."""
    names = list(dict.fromkeys(name for parameter in own for name in parameter.responses))
    n_axes = len(own[0].responses)
    if n_axes == 1 and isinstance(given, Mapping | pd.DataFrame):
        named = by_response(own[0].name, given, names)
        given = np.column_stack(np.broadcast_arrays(*(named.get(name, np.nan) for name in names)))
    elif n_axes == 2 and isinstance(given, pd.DataFrame) and not is_default(given.columns):
        if not set(column_names(given.index)) == set(column_names(given.columns)) == set(names):
            raise ValueError(f"{own[0].name} must have {listing(names)} as its rows and columns.")
        given = given.rename(index=column_name, columns=column_name).loc[names, names]
    elif not n_axes and isinstance(given, pd.Series) and given.index.dtype.kind == "i":
        check_row_labels(own[0].name, list(given.index))
    values = np.asarray(given, dtype=float)
    if n_axes == 2 and values.ndim < 2:
        values = np.where(np.eye(len(names)), 1.0, values.reshape(-1, 1, 1))
    if values.ndim in (0, n_axes):
        values = values[None] if values.ndim else np.full((1, *[len(names)] * n_axes), values)
    # One value for each of several could as well be one for each state.
    ambiguous = n_axes == 1 and np.ndim(given) == 1
    if ambiguous and len(names) == 1:
        return values.T
    return values if values.shape[1:] == (len(names),) * n_axes and not ambiguous else None


def for_each(argument: str, values: Floats, count: int, unit: str) -> Floats:
    """Repeat a single row for each state or move, and refuse any other wrong number of them."""
    if len(values) not in (count, 1 if count else 0):
        raise ValueError(f"{argument} needs values for each {unit}: {count}, not {len(values)}.")
    return np.array(np.broadcast_to(values, (count, *values.shape[1:])), order="C")
