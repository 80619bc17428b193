"""The moves of a von Mises regression, given the states."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.link_family import OFFSET, Y
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.numerics.vector_loops import linear_predictors, overlaps
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.regression.newton_proposals import log_conditional
from pymc_nhpg.sampler.gibbs.term_moves import select_by_term, update_terms
from pymc_nhpg.sampler.target.target import Draw, Target


class _Angles(NamedTuple):
    """One state's rows. Their columns are not centred, and the first holds zeros."""

    at: Ints
    columns: Floats
    y: Floats
    offset: Floats
    kappa: float

    def value(self, theta: Floats) -> float:
        """Return the terms of the log-likelihood that the coefficients enter."""
        return self.kappa * float((np.cos(self.y - self.directions(theta)) - 1).sum())

    def expansion(self, theta: Floats, columns: Ints) -> tuple[float, Floats, Floats]:
        """Return them with the slopes' score, and about their expected information."""
        slopes = self.columns[columns] * 2 / (1 + self._inner(theta) ** 2)
        pulls = self.kappa * np.sin(self.y - self.directions(theta))
        information = self.kappa**2 / (0.5 + np.hypot(self.kappa, 1.5))
        score = overlaps(pulls[None], slopes)[0]
        return self.value(theta), score, information * overlaps(slopes, slopes)

    def directions(self, theta: Floats) -> Floats:
        """Return each row's."""
        return theta[self.at[0, 0]] + self.offset + 2 * np.arctan(self._inner(theta))

    def _inner(self, theta: Floats) -> Floats:
        return linear_predictors(theta[self.at], self.columns)[0]


class AngleMoves:
    """Slices, which a turn of the circle leaves as they are, and moves by term for the slopes."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Redraw the slopes, and then the intercepts and the concentrations."""
        parts, by_state = _by_state(target, draw), target.rows_by_state(draw.states)
        update_terms(target, parts, draw, rng, first=1)
        theta, sizes = draw.theta, np.diff(by_state[1])
        intercepts = target.layout.at[MEAN][:, 0].repeat(sizes)
        rest = np.concatenate([part.directions(theta) for part in parts]) - theta[intercepts]

        def density(at: int) -> float:
            eta = rest + theta[intercepts]
            return log_conditional(target.plain, by_state, eta, theta, draw.included, at)

        # In a random order, since renumbering is valid only if no move depends on the numbers.
        for at in rng.permutation(np.r_[target.directions, target.prior.loc.size : theta.size]):
            slice_in_place(partial(density, int(at)), theta, at, rng)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the flips among the proposals."""
        return select_by_term(target, _by_state(target, draw), draw, rng, proposals)


def _by_state(target: Target, draw: Draw) -> list[_Angles]:
    (order, bounds, data), rows = target.rows_by_state(draw.states), target.rows
    columns, offsets = rows.columns[MEAN] - rows.origin[:, None], rows.offsets[MEAN]
    columns[0], parts = 0.0, []
    for k, kappa in enumerate(target.parameters(draw.theta)[:, 0]):
        own = slice(bounds[k], bounds[k + 1])
        offset = offsets[k, order[own]] if offsets.size else np.zeros(1)
        given = columns.take(order[own], axis=1), data[Y, own] - data[OFFSET, own], offset, kappa
        parts.append(_Angles(target.layout.at[MEAN][k : k + 1], *given))
    return parts
