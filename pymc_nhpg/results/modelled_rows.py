"""A design's rows, laid out as the kernels read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.terms.effect_terms import Basis
from pymc_nhpg.families import Emission
from pymc_nhpg.model.equation import equation_matrix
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
    columns : dict
        Each equation's, (terms, T or sequences); NaN where an own lag is missing.
    centres : dict
        What was taken from each of those.
    ruled_out : ndarray (n, 2)
        Pairs of a row and a state that it is known not to be in.
    bases : dict
        That of each equation which has group effects or smooths.
    """

    data: Floats
    observed: Bools
    starts: Ints
    columns: dict[str, Floats]
    centres: dict[str, Floats]
    ruled_out: Ints
    bases: dict[str, Basis]

    @property
    def y(self) -> Floats:
        """(T,) The series, or the first of several."""
        return self.data[0]

    @cached_property
    def missing(self) -> Ints:
        """The rows that are not observed."""
        return np.flatnonzero(~self.observed)

    @cached_property
    def entered(self) -> Bools:
        """(T,) Whether a move leads into each row, which holds for all but the ``starts``."""
        return ~np.isin(np.arange(self.y.size), self.starts)

    @classmethod
    def of(cls, design: Design, emission: Emission, n_states: int) -> Self:
        """Copy a design's arrays; read-only or strided ones would each compile the kernels anew."""
        made = {name: equation_matrix(design, emission, name) for name in design.terms}
        return cls(
            data=emission.data(design.y, emission.sizes(design.table)[design.rows]),
            observed=np.array(design.observed, dtype=np.bool_),
            starts=np.array(design.starts, dtype=np.int64),
            columns={name: matrix.T.copy() for name, (matrix, _) in made.items()},
            centres={name: centre for name, (_, centre) in made.items()},
            ruled_out=design.ruled_out(n_states),
            bases=design.bases,
        )
