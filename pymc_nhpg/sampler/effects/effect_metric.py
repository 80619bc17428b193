"""A Gaussian approximation to ``theta`` and the effects given their deviations, in factors.

Each position of ``theta`` has a direction in which the effects make room for it, as an intercept's
do by moving the other way. Along those directions ``theta`` moves about as if the effects were
integrated out. The effects alone have a sparse precision, whose factor is no larger than it is:
nested groupings are eliminated from the finest on, and crossed ones are kept in blocks apart.
Further directions trade one block's part in ``theta`` for another's.
"""

import copy

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.sampler.effects.effect_target import EffectLayout

_EXCLUDED = 1e40  # the precision of an effect that is out of the model
_RIDGE = 1e-11  # relative to a diagonal, it outweighs the rounding in what is subtracted from that


class Curvature:
    """The parts of an ``information`` matrix that every ``Metric`` needs."""

    def __init__(self, matrix: sparse.csr_array, layout: EffectLayout) -> None:
        self.layout, size = layout, matrix.shape[0] - layout.sd_of.size
        top = matrix[:size].toarray()
        self.of_theta, self.mixed = top[:, :size], top[:, size:].T.copy()
        self.of_effects = matrix[size:, size:]
        self.by_sd = _within(self.of_effects, layout.sd_of)
        # The information in each variance at 0.
        self.of_variances = np.bincount(layout.sd_of, (self.by_sd * self.by_sd).sum(axis=1)) / 2
        self.by_block = _within(self.of_effects, layout.block_of).tocsc()
        columns = np.arange(layout.sd_of.size).repeat(np.diff(self.by_block.indptr))
        self.diagonal = np.flatnonzero(self.by_block.indices == columns)

    def of_sds(self, standard: Floats) -> Floats:
        """Return the information in each deviation, where its effects are it times these."""
        return np.bincount(self.layout.sd_of, standard * (self.by_sd @ standard)).clip(0)


def _within(matrix: sparse.csr_array, sets: Ints) -> sparse.csr_array:
    """Keep the entries within a set, and give each row one on the diagonal."""
    own, ridge = matrix.tocoo(), _RIDGE * np.abs(matrix.diagonal()) + 1e-300
    own.data = own.data * (sets[own.row] == sets[own.col])
    return (own + sparse.diags_array(ridge)).tocsr()


class EffectPrecision:
    """That of the effects alone, under these deviations.

    Attributes
    ----------
    is_in, prior : ndarray
        Whether each effect is included, and its prior precision or else 0.
    """

    def __init__(self, curvature: Curvature, sds: Floats) -> None:
        sds = sds[curvature.layout.sd_of]
        self.is_in = sds > 0
        self.prior = self.is_in / np.maximum(sds, 1e-15) ** 2
        self._matrix = copy.copy(curvature.by_block)
        self._matrix.data = curvature.by_block.data.copy()
        self._matrix.data[curvature.diagonal] += np.where(self.is_in, self.prior, _EXCLUDED)
        # With a single grouping it is diagonal, and the library's overhead would be all the work.
        self._factor, self._pivots = None, self._matrix.data
        if self._matrix.nnz > sds.size:
            self._factor = splu(self._matrix, "NATURAL", 0.0, options={"SymmetricMode": True})
            self._pivots = self._factor.U.diagonal()[self._factor.perm_c]

    @property
    def log_det(self) -> float:
        """The logarithm of its determinant over the included effects."""
        return float(np.log(self._pivots[self.is_in]).sum())

    def square(self, values: Floats) -> float:
        """Return its quadratic form."""
        return float(values @ (self._matrix @ values))

    def solve(self, forces: Floats) -> Floats:
        """Divide (..., effects) by it."""
        solved = forces / self._pivots if self._factor is None else self._factor.solve(forces.T).T
        return solved * self.is_in

    def momentum(self, rng: np.random.Generator) -> Floats:
        """Return a normal draw with it as its covariance."""
        drawn = np.sqrt(self._pivots) * rng.standard_normal(self.is_in.size) * self.is_in
        if (factor := self._factor) is not None:
            drawn = (factor.L @ drawn[np.argsort(factor.perm_r)])[factor.perm_r]
        return drawn * self.is_in


class Metric(EffectPrecision):
    """That, and the directions of ``theta``.

    Attributes
    ----------
    directions : ndarray (theta and effects, n)
        The first of them move one position of ``theta`` each, and the others only the effects.
    precision : ndarray (n, n)
        That along the directions.
    """

    def __init__(self, curvature: Curvature, sds: Floats) -> None:
        super().__init__(curvature, sds)
        layout, mixed, size = curvature.layout, curvature.mixed, len(curvature.of_theta)
        room, blocks = -self.solve(mixed.T).T, layout.block_of[:, None]
        first = room * (blocks == 0)
        others = (room * (blocks == n) - first for n in range(1, blocks.max() + 1))
        room = np.hstack([first, *others])
        self.directions = np.vstack([np.eye(size, room.shape[1]), room])
        precision = room.T @ (curvature.of_effects @ room + self.prior[:, None] * room)
        ridge = _RIDGE * precision.diagonal() + 1e-100
        across = mixed.T @ room
        precision[:size] += across
        precision[:, :size] += across.T
        precision[:size, :size] += curvature.of_theta
        ridge[:size] += _RIDGE * curvature.of_theta.diagonal()
        self.precision = precision + np.diag(ridge)

    def free(self, included: Bools) -> Ints:
        """Return the directions that are open, given which positions of ``theta`` are included."""
        return np.flatnonzero(np.r_[included, np.ones(len(self.precision) - included.size, bool)])

    def white_directions(self, included: Bools) -> Floats:
        """Return combinations of the open directions that are independent and of unit spread."""
        free = self.free(included)
        lower = np.linalg.cholesky(self.precision[np.ix_(free, free)])
        return (
            self.directions[:, free]
            @ solve_triangular(lower, np.eye(free.size), lower=True, check_finite=False).T
        )

    def entropy(self, included: Bools) -> float:
        """Return about that of the Gaussian."""
        free = np.flatnonzero(included)
        log_det = self.log_det + np.linalg.slogdet(self.precision[np.ix_(free, free)])[1]
        return float((free.size + self.is_in.sum()) * (1 + np.log(2 * np.pi)) - log_det) / 2
