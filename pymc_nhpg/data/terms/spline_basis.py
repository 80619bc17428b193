"""A cubic spline whose coefficients are independent under the penalty on its second derivative."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import solve_triangular

from pymc_nhpg.numerics.jit import Floats

# The prior size of a smooth's linear part, over that of all its curvature.
_LINEAR_WEIGHT = 2.0


class SplineBasis:
    """Columns that are centred on a sample, where their squares sum to 1 on average.

    So a deviation of the coefficients is also the typical size of the curve. The knots lie at
    quantiles of the distinct values, or evenly over a period. No step takes eigenvectors, whose
    signs could differ on the machine that opens a stored fit.
    """

    def __init__(self, x: Floats, n_knots: int, period: float | None, with_line: bool) -> None:
        self.period, self.with_line = period, with_line and not period
        self.origin, self.unit = (0.0, period) if period else (x.min(), np.ptp(x))
        knots = np.linspace(0, 1, n_knots + bool(period))
        # The second derivative is linear between the knots. These are its free values there.
        if period:
            free = np.eye(n_knots + 1, n_knots - 1, -1)
            free[[0, -1]] = -1.0
        else:
            knots = np.quantile(np.unique(self._scaled(x)), knots)
            free = np.eye(n_knots, n_knots - 2, -1)
        gaps, left, right = np.diff(knots)[:, None], free[:-1], free[1:]
        penalty = (left.T @ (gaps * (2 * left + right)) + right.T @ (gaps * (left + 2 * right))) / 6
        white = solve_triangular(np.linalg.cholesky(penalty), free.T, lower=True).T
        self.curves = make_interp_spline(knots, white, k=1).antiderivative(2)

        scaled = self._scaled(x)
        curves, self.centre = self._uncentred(scaled), scaled.mean()
        self.slopes = self.curves(1.0) - self.curves(0.0)
        if not period:
            self.slopes = np.mean((scaled - self.centre)[:, None] * curves, axis=0) / scaled.var()
        self.level = curves.mean(axis=0)
        self.weights = np.ones(self.with_line + len(self.level))
        squares = np.mean(self(x) ** 2, axis=0)
        if self.with_line:
            self.weights[0] = _LINEAR_WEIGHT * np.sqrt(squares[1:].sum() / squares[0])
        self.weights /= np.sqrt(squares @ self.weights**2)

    def __call__(self, x: Floats) -> Floats:
        """Return the columns, (values, coefficients). Beyond the knots they go on in a line."""
        scaled = self._scaled(x)
        line = (scaled - self.centre)[:, None]
        curves = self._uncentred(scaled) - self.level - line * self.slopes
        return np.hstack([line[:, : int(self.with_line)], curves]) * self.weights

    def _scaled(self, x: Floats) -> Floats:
        scaled = (x - self.origin) / self.unit
        return scaled % 1.0 if self.period else scaled

    def _uncentred(self, scaled: Floats) -> Floats:
        inside = scaled.clip(0.0, 1.0)
        return self.curves(inside) + (scaled - inside)[:, None] * self.curves(inside, 1)
