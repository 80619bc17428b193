"""A full prior covariance, split into the scales and the correlation that the laws take."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.tables.table import column_names, resolve_columns
from pymc_nhpg.numerics.jit import Bools


def checked_covariance(name: str, value: Any) -> Any:
    """Return a copy of a field of ``Priors``; a table keeps its labels."""
    if isinstance(value, Variable):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 2:
        value = value.to_pandas()
    labelled = isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex)
    if labelled and set(value.index) != set(value.columns):
        raise ValueError(f"Priors: {name} must have the same terms as its rows and as its columns.")
    try:
        matrix = np.array(value.loc[value.columns] if labelled else value, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"Priors: {name} must be a square matrix of numbers, over the intercept and the terms. "
            f"For independent coefficients, set {name.replace('cov', 'scale')}."
        )
    valid = (
        np.isfinite(matrix).all()
        and ((matrix.diagonal() > 1e-200) & (matrix.diagonal() < 1e200)).all()
    )
    correlation = _split(matrix)[1] if valid else matrix
    if not (
        valid
        and np.allclose(correlation, correlation.T)
        and np.linalg.eigvalsh(correlation)[0] > 1e-12
    ):
        raise ValueError(f"Priors: {name} must be finite, symmetric and positive definite.")
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return pd.DataFrame(matrix, value.columns, value.columns) if labelled else matrix


def scales_and_correlation(
    name: str, value: Any, shape: tuple[int, ...], terms: tuple[str, ...], shared: Bools
) -> tuple[Any, Any]:
    """Check a covariance against an equation's terms, and split it."""
    if shape != (len(terms), len(terms)):
        raise ValueError(
            f"Priors: {name} has shape {shape}, and needs a row and a column for each of "
            f"{listing(terms, most=50)}."
        )
    if isinstance(value, pd.DataFrame):
        resolve_columns(f"Priors: {name}", list(value), terms)
        given = [resolve_columns(name, [label], terms)[0] for label in column_names(value, name)]
        order = [given.index(term) for term in terms]
        value = value.to_numpy()[np.ix_(order, order)]
    across = np.outer(shared, ~shared)
    if across.any() and (isinstance(value, Variable) or value[across].any()):
        raise ValueError(
            f"Priors: {name} must hold a plain 0 between a term in shared= and one that switches, "
            "since one coefficient cannot follow those of all states."
        )
    return _split(value)


def _split(matrix: Any) -> tuple[Any, Any]:
    scale = (
        pt.sqrt(pt.diagonal(matrix)) if isinstance(matrix, Variable) else np.sqrt(matrix.diagonal())
    )
    return scale, matrix / scale[:, None] / scale
