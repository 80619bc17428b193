"""How far each row stands out from one least-squares fit to all rows of normal responses."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.vector_loops import one_thread


class PooledFit(NamedTuple):
    """A row that is not observed has no influence and no leverage."""

    variance: Floats  # (R,) of the errors
    influence: Floats  # (T,) about how many nats a row gains by the fit's bending to it
    leverage: Floats  # (T,) of its columns alone
    extremity: Floats  # (T, p) how many standard deviations they lie from their means


def fit_pooled(columns: Floats, y: Floats, observed: Bools) -> PooledFit:
    """Fit the responses (T, R) to the columns (T, p)."""
    with one_thread():
        errors = y - columns @ np.linalg.lstsq(columns, y)[0]
        squares = np.linalg.qr(np.c_[columns, y])[0] ** 2 * observed[:, None]
    influence, leverage = squares.sum(axis=1) ** 2 * len(y) / 2, squares[:, : columns.shape[1]]
    extremity = np.abs(columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12)
    return PooledFit(np.mean(errors**2, axis=0) + 1e-4, influence, leverage.sum(axis=1), extremity)
