"""The correlation matrices of normal or Student-t responses, and their prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_nhpg.families.emission.covariance_factors import covariances
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.parameter_laws import (
    BetaOdds,
    Noise,
    ParameterLaw,
    ValueOf,
    counted_once,
    only_if,
)
from pymc_nhpg.numerics.jit import Floats, Ints

# Of the LKJ prior. It keeps a state with few rows from a singular matrix, and is worth two rows.
CONCENTRATION = 2.0


@dataclass(frozen=True)
class PartialCorrelation(Parameter):
    """That of two responses, given the ones before both. Kernels take its odds."""

    @property
    def rule(self) -> str:
        """The values that it can take, for a message."""
        return "symmetric and positive definite, with ones on the diagonal"

    def to_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Return the odds of all those in these correlation matrices, NaN if one is invalid."""
        return correlation_odds(value)

    def from_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Return the partial correlation."""
        return (value - 1) / (value + 1)


def correlation_matrices(odds: Floats) -> Floats:
    """Return the matrix for the odds in the last axis."""
    size = round(0.5 + (0.25 + 2 * odds.shape[-1]) ** 0.5)
    parameters = np.ones((odds.size // odds.shape[-1], size + odds.shape[-1]))
    parameters[:, size:] = odds.reshape(len(parameters), -1)
    return covariances(parameters, size).reshape(*odds.shape[:-1], size, size)


def correlation_odds(matrices: Floats) -> Floats:
    """Undo ``correlation_matrices``; all is NaN if one of them is no correlation matrix."""
    i, j = np.tril_indices(matrices.shape[-1], -1)
    valid = np.allclose(matrices, matrices.mT) and np.allclose(matrices.diagonal(0, -2, -1), 1)
    try:
        lower = np.linalg.cholesky(matrices if valid else -np.ones_like(matrices))
    except np.linalg.LinAlgError:
        return np.full((*matrices.shape[:-2], i.size), np.nan)
    left = np.sqrt(np.cumsum(lower[..., ::-1] ** 2, axis=-1)[..., ::-1])
    # This form keeps its digits where a correlation nears 1 or -1.
    odds = ((left[..., i, j] + np.abs(lower[..., i, j])) / left[..., i, j + 1]) ** 2
    return np.where(lower[..., i, j] > 0, odds, 1 / odds)


class Correlations(ParameterLaw):
    """Lewandowski, Kurowicka and Joe's law, under which partial correlations are independent."""

    rule = "part of a positive definite correlation matrix"
    label = "LKJCorr"

    def __init__(self, size: int, source: Ints) -> None:
        self.size, self.source, self.pairs = size, source, np.tril_indices(size, -1)
        self.shapes = CONCENTRATION + (size - 2 - self.pairs[1]) / 2
        self.support_point = np.tile(np.eye(size), (source.size, 1, 1))

    @property
    def parts(self) -> tuple[ParameterLaw, ...]:
        """The law of each partial correlation's odds."""
        return tuple(BetaOdds(shape, self.source) for shape in self.shapes)

    def to_sampler(self, value: Floats) -> Floats:
        """Return the log-odds."""
        return np.log(correlation_odds(value))

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Undo ``to_sampler``."""
        return correlation_matrices(np.exp(log_excess))

    def unconstrain(self, value: Variable) -> Variable:
        """Return the log-odds."""
        lower = pt.linalg.cholesky(value)
        left = pt.sqrt(pt.cumsum(lower[..., ::-1] ** 2, axis=-1)[..., ::-1])
        place = (slice(None), *self.pairs)
        return 2 * pt.arctanh(lower[place] / left[place])

    def constrain(self, log_excess: Variable) -> Variable:
        """Return the matrices."""
        return self._matrices(pt.tanh(log_excess / 2))

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return the terms of Lewandowski, Kurowicka and Joe's, with the slope of the tanh."""
        log_unexplained = np.log(4) - pt.softplus(log_excess) - pt.softplus(-log_excess)
        return (self.shapes - CONCENTRATION + 1) * log_unexplained - np.log(2)

    def draw(self, noise: Noise) -> Variable:
        """Return a symbolic draw."""
        shape = (self.source.size, self.shapes.size)
        up, down = (noise.gamma(self.shapes, *shape) for _ in range(2))
        return self._matrices((up - down) / (up + down))

    def _matrices(self, partial_correlations: Variable) -> Variable:
        identities = pt.as_tensor(np.tile(np.eye(self.size), (self.source.size, 1, 1)))
        partial: Any = pt.set_subtensor(identities[slice(None), *self.pairs], partial_correlations)
        shrink = pt.log1p(-((partial * np.tri(self.size, k=-1)) ** 2))
        lower = partial * pt.exp(0.5 * (pt.cumsum(shrink, axis=2) - shrink))
        below = (lower @ lower.mT) * np.tri(self.size, k=-1)
        return (below + below.mT + np.eye(self.size))[self.source]

    def logp(self, value: Variable) -> Variable:
        """Return the log-density, which lies on the diagonal."""
        eye, shapes = np.eye(self.size), self.shapes
        constant = np.sum((2 * shapes - 1) * np.log(2) + special.betaln(shapes, shapes))
        pivots = pt.linalg.cholesky(value).diagonal(axis1=1, axis2=2)[:, None, :]
        own = 2 * (CONCENTRATION - 1) * pt.log(pivots) - constant / self.size
        own = pt.switch(pivots > 0, own, -np.inf)
        valid = (pt.abs(value - value.mT) < 1e-9) & (pt.abs(value - 1) * eye < 1e-9)
        return counted_once(pt.switch(eye, own, 0.0) + only_if(valid), value, self.source)
