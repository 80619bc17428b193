"""The law of own lags whose roots keep to a bound."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import scan
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Variable
from scipy import special, stats

from pymc_nhpg.data.terms.own_lags import with_all_lags
from pymc_nhpg.families.priors.autoregression_prior import growing_lags
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, only_if
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.lag_roots import N_SQUARINGS, cross_roots_within, roots_within

_LOG2_POINTS, _MOST_WORK = (8, 14), 1e8  # for the share of the normal law inside the bound
_CHANCE_THAT_ALL_FAIL = 1e-12
_MOST_TRIES = 20_000
_MARGIN = 0.5  # predictors that trend with the lags leave a smaller share inside


class BoundedLags:
    """Cuts off the coefficients' normal law where a root passes the bound."""

    def __init__(
        self,
        n_states: int,
        prior: FamilyPrior,
        shared: Bools,
        basis: Floats,
        orders: tuple[int, ...],
    ) -> None:
        self.orders = orders
        self.n_states, self.scale, self.prior = n_states, np.array(prior.lag_scale), prior
        self.largest_root, self.terms = prior.largest_root, slice(1, 1 + self.scale.shape[-1])
        self.shared, self.basis = shared[self.terms], basis[:, self.terms]
        self.loc = prior.defaults["mean_loc"][..., self.terms] if basis.size else 0.0
        # A shared term that bears on the lags ties the states, so that they pass or fail as one.
        tied = self.shared.any() or (basis.size and basis[:, shared].any())
        self.n_tied = n_states if tied else 1

    @property
    def n_tries(self) -> int:
        """How many draws all but surely include one that lies inside, as far as memory allows."""
        share = _MARGIN * self.share_inside
        return min(math.ceil(math.log(_CHANCE_THAT_ALL_FAIL) / math.log1p(-share)), _MOST_TRIES)

    def first_inside(self, tries: Variable) -> Variable:
        """Return for each state the first of many rows of coefficients whose lags lie inside."""
        inside = self._inside(tries[..., self.terms])
        if self.n_tied > 1:
            inside &= inside.all(axis=1, keepdims=True)
        first = pt.argmax(inside.astype("int8"), axis=0)
        found = pt.shape_padright(inside.any(axis=0), self.scale.ndim)
        coef = tries[first, np.arange(self.n_states)]
        return pt.set_subtensor(coef[..., self.terms], coef[..., self.terms] * found)

    def log_weight(self, coef: Variable) -> Variable:
        """Return what the bound adds to each state's normal log-density."""
        return only_if(self._inside(coef)) - np.log(self.share_inside) / self.n_tied

    def _inside(self, coef: Variable) -> Variable:
        """Apply Schur and Cohn's test, whose graph does not grow with the number of lags."""
        coef, size = self._with_all_lags(coef, 1), self.orders[-1]
        damped = -coef * self.largest_root ** -np.arange(1.0, size + 1)
        polynomial = pt.concatenate([pt.ones_like(damped[..., :1]), damped], axis=-1)
        offset = np.subtract.outer(np.arange(size), np.arange(size))
        forward, backward = (
            polynomial[..., at] * (offset >= 0) for at in (np.abs(offset), size - np.abs(offset))
        )
        form = forward @ forward.mT - backward @ backward.mT
        # The factor is NaN unless the form is positive definite.
        return ~pt.isnan(pt.linalg.cholesky(form)).any(axis=(-2, -1))

    def _within(self, coef: Floats) -> Bools:
        return roots_within(with_all_lags(coef, self.orders), self.largest_root)

    def _with_all_lags(self, coef: Variable, n_responses: int) -> Variable:
        places = with_all_lags(np.eye(len(self.orders) * n_responses), self.orders)
        return coef if self.orders[-1] == len(self.orders) else pt.tensordot(coef, places, 1)

    @cached_property
    def share_inside(self) -> float:
        """The integral without predictors, by fixed Sobol points. It sets only a constant."""
        shape, n_rows = self.scale.shape, self.n_tied
        size = shape[-1] // len(self.orders) * self.orders[-1]
        work = n_rows * size**2 * (4 * size) ** (len(shape) - 1)
        log2_points = int(np.clip(math.log2(_MOST_WORK / work), *_LOG2_POINTS))
        dimension = n_rows * self.scale.size
        if dimension > stats.qmc.Sobol.MAXDIM:
            points = np.random.default_rng(0).random((2**log2_points, dimension))
        else:
            points = stats.qmc.Sobol(dimension, seed=0).random_base2(log2_points)
        coef = special.ndtri(points).reshape(-1, n_rows, *shape) * self.scale + self.loc
        coef = np.where(self.shared, coef[:, :1], coef).reshape(-1, *shape)
        coef = coef @ self.basis.T if self.basis.size else coef
        inside = self._within(coef).reshape(-1, n_rows).all(axis=1)
        return max(float(inside.mean()), 1 / inside.size)


class BoundedCrossLags(BoundedLags):
    """The same for several responses, of which the bound holds for those that can grow."""

    def _of_growing(self, coef: Any) -> Any:
        terms = growing_lags(self.prior.growing, *self.scale.shape)
        return coef[..., list(self.prior.growing), :][..., terms]

    def _within(self, coef: Floats) -> Bools:
        return cross_roots_within(
            with_all_lags(self._of_growing(coef), self.orders), self.largest_root
        )

    def _inside(self, coef: Variable) -> Variable:
        """Square the companion matrix, as ``cross_roots_within`` does."""
        n_growing = len(self.prior.growing)
        size = n_growing * self.orders[-1]
        top = np.eye(size, n_growing) @ self._with_all_lags(self._of_growing(coef), n_growing)
        power = (top + np.eye(size, k=-n_growing)) / np.float64(self.largest_root)

        def square(power: Variable, log_size: Variable) -> tuple[Variable, Variable]:
            # The size is kept apart, so that nothing overflows.
            power = power @ power
            mass = pt.maximum(pt.abs(power).sum(axis=(-2, -1)), 1e-300)
            return power / mass[..., None, None], 2 * log_size + pt.log(mass)

        start = [disconnected_grad(power), pt.zeros_like(power[..., 0, 0])]
        _, log_sizes = scan(square, outputs_info=start, n_steps=N_SQUARINGS, return_updates=False)
        return disconnected_grad(log_sizes[-1]) < 0
