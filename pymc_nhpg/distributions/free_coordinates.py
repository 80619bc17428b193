"""The transform under which gradient-based samplers move an HMM's variables."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import ParameterLaw, ValueOf
from pymc_nhpg.numerics.jit import Floats, Ints


class FreeCoordinates(Transform):
    """Maps a variable to a vector without bounds, repeats or structural zeros.

    The distinct entries are ``centre + root @ vector``: the coefficients themselves, or what the
    sampler holds of a parameter with this ``law``. ``source`` tells which of them each entry
    takes, and is -1 for a zero. ``complete`` then fills in coefficients that the others determine.
    """

    name = "free"

    def __init__(self, source: Ints, law: ParameterLaw | None = None, complete: Any = None) -> None:
        self.source, self.law, self.complete = source, law, complete
        taken, first = np.unique(source, return_index=True)
        self.first = first[taken >= 0]
        self.standardise(np.zeros(self.first.size), np.ones(self.first.size))

    def standardise(self, centre: Floats, root: Floats) -> None:
        """Choose the origin and the axes, which changes no distribution. A vector is a diagonal."""
        self.centre, self.root = centre, root
        if root.ndim == 1:
            self.inverse, self.log_volume = 1 / root, np.log(root).sum()
            return
        # Entries in very different units would otherwise lose their digits.
        lengths = np.linalg.norm(root, axis=1)
        self.inverse = np.linalg.inv(root / lengths[:, None]) / lengths
        self.log_volume = np.linalg.slogdet(root)[1]

    def forward(self, value: Any, *inputs: Variable) -> Any:
        """Return the vector."""
        value = pt.as_tensor(value)
        entries = value if self.law is None else _given(self.law, inputs).unconstrain(value)
        return _times(self.inverse, entries.ravel()[self.first] - self.centre)

    def backward(self, value: Any, *inputs: Variable) -> Any:
        """Return the variable."""
        entries = self._entries(value)
        return (
            self.complete(entries, pt)
            if self.law is None
            else _given(self.law, inputs).constrain(entries)
        )

    def log_jac_det(self, value: Any, *inputs: Variable) -> Any:
        """Return the logarithm of the Jacobian of the distinct values."""
        if self.law is None:
            return pt.constant(self.log_volume, dtype="float64")
        each = _given(self.law, inputs).log_jacobian(self._entries(value))
        return each.ravel()[self.first].sum() + self.log_volume

    def to_point(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Do what ``forward`` does, to numbers."""
        entries = value if self.law is None else self.law.given(value_of).to_sampler(value)
        return _times(self.inverse, np.ravel(entries)[self.first] - self.centre)

    def from_point(self, vector: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Do what ``backward`` does, to numbers."""
        entries = np.r_[self.centre + _times(self.root, vector), 0.0][self.source]
        if self.law is None:
            return self.complete(entries)
        return self.law.given(value_of).from_sampler(entries)

    def _entries(self, vector: Variable) -> Variable:
        distinct = self.centre + _times(self.root, vector)
        if np.array_equal(self.source.ravel(), np.arange(self.source.size)):
            return distinct.reshape(self.source.shape)
        entries = distinct[np.maximum(self.source, 0)]
        return entries * (self.source >= 0) if (self.source < 0).any() else entries


def _given(law: ParameterLaw, inputs: tuple[Variable, ...]) -> ParameterLaw:
    """Hand a law the variables that it follows, which come right after the generator."""
    return law.given(dict(zip(law.follows, inputs[1:], strict=False)).get)


def _times(matrix: Floats, vector: Any) -> Any:
    own = pt.constant(matrix, dtype="float64") if isinstance(vector, Variable) else matrix
    return own * vector if matrix.ndim == 1 else own.dot(vector)
