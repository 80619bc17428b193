"""A design's rows, laid out as the kernels read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.families import Family
from pymc_nhpg.model.variance_columns import Volatility
from pymc_nhpg.numerics.jit import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ModelledRows:
    """Modelled rows with time as the last axis.

    Attributes
    ----------
    data : ndarray (layers, T)
        The family's: ``y``, which is NaN where missing, each row's size, and so on.
    observed : ndarray (T,)
        The rows that have ``y`` and all its own lags.
    starts : ndarray
        The rows that begin a sequence.
    mean_columns : ndarray (mean terms, T)
        NaN where an own lag is missing.
    transition_columns : ndarray (transition terms, T)
    known : ndarray (n, 2)
        Each row whose state is known, and that state.
    volatility : Volatility
    """

    data: Floats
    observed: Bools
    starts: Ints
    mean_columns: Floats
    transition_columns: Floats
    known: Ints
    volatility: Volatility

    @property
    def y(self) -> Floats:
        """(T,) The series, or the first of several."""
        return self.data[0]

    @cached_property
    def missing(self) -> Ints:
        """The rows that are not observed."""
        return np.flatnonzero(~self.observed)

    def ruled_out(self, n_states: int) -> tuple[Ints, Ints]:
        """Return the states and the rows that the known states exclude, as an index."""
        states, at = np.nonzero(np.arange(n_states)[:, None] != self.known[:, 1])
        return states, self.known[at, 0]

    @classmethod
    def of(cls, design: Design, family: Family) -> Self:
        """Copy a design's arrays; read-only or strided ones would each compile the kernels anew."""
        return cls(
            family.kernel_data(design.y, family.sizes(design.table)[design.rows]),
            np.array(design.observed, dtype=np.bool_),
            np.array(design.starts, dtype=np.int64),
            np.array(family.mean_matrix(design).T, dtype=np.float64, order="C"),
            np.array(design.transition_matrix.T, dtype=np.float64, order="C"),
            design.known_states,
            Volatility.of(design),
        )
