"""The law of own lags whose roots keep to a bound."""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special, stats

from pymc_nhpg.families.laws import Noise, only_if
from pymc_nhpg.kernels.jit import Bools
from pymc_nhpg.kernels.roots import roots_within

_LOG2_POINTS, _MOST_WORK = (8, 14), 1e8  # for the share of the normal law inside the bound
_CHANCE_THAT_ALL_FAIL = 1e-12


class BoundedLags:
    """Independent normal coefficients around zero, cut off where a root passes the bound."""

    def __init__(
        self, n_states: int, scale: tuple[float, ...], shared: Bools, largest_root: float
    ) -> None:
        self.n_states, self.scale, self.shared = n_states, np.array(scale), shared
        self.largest_root, self.terms = largest_root, slice(1, 1 + len(scale))
        # A shared lag ties the states together, so that they pass or fail as one.
        self.n_tied = n_states if shared.any() else 1
        self.share_inside = self._share_inside()

    def draw(self, noise: Noise) -> Variable:
        """Return a symbolic draw (state, lag): the first of many tries that lies inside."""
        tries = math.ceil(math.log(_CHANCE_THAT_ALL_FAIL) / math.log1p(-0.999 * self.share_inside))
        coef = self.scale * noise.normal(tries, self.n_states, self.scale.size)
        if self.n_tied > 1:
            coef = pt.switch(self.shared, coef[:, :1], coef)
        inside = self._inside(coef)
        if self.n_tied > 1:
            inside &= inside.all(axis=1, keepdims=True)
        first = pt.argmax(inside.astype("int8"), axis=0)
        return coef[first, np.arange(self.n_states)] * inside.any(axis=0)[:, None]

    def log_weight(self, coef: Variable) -> Variable:
        """Return what the bound adds to each state's normal log-density."""
        return only_if(self._inside(coef)) - np.log(self.share_inside) / self.n_tied

    def _inside(self, coef: Variable) -> Variable:
        """Apply Schur and Cohn's test, whose graph does not grow with the number of lags."""
        size = self.scale.size
        damped = -coef * self.largest_root ** -np.arange(1.0, size + 1)
        polynomial = pt.concatenate([pt.ones_like(damped[..., :1]), damped], axis=-1)
        offset = np.subtract.outer(np.arange(size), np.arange(size))
        forward, backward = (
            polynomial[..., at] * (offset >= 0) for at in (np.abs(offset), size - np.abs(offset))
        )
        form = forward @ forward.mT - backward @ backward.mT
        # The factor is NaN unless the form is positive definite.
        return ~pt.isnan(pt.linalg.cholesky(form)).any(axis=(-2, -1))

    def _share_inside(self) -> float:
        """Integrate by fixed Sobol points. Only the density's constant depends on the result."""
        size, n_rows = self.scale.size, self.n_tied
        log2_points = int(np.clip(math.log2(_MOST_WORK / (n_rows * size**2)), *_LOG2_POINTS))
        points = stats.qmc.Sobol(n_rows * size, seed=0).random_base2(log2_points)
        coef = special.ndtri(points).reshape(-1, n_rows, size) * self.scale
        coef = np.where(self.shared, coef[:, :1], coef).reshape(-1, size)
        inside = roots_within(coef, self.largest_root).reshape(-1, n_rows).all(axis=1)
        return max(float(inside.mean()), 1 / inside.size)
