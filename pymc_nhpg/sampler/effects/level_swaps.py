"""Moves that let a group's states trade places, so that none stays with the wrong meaning.

A level whose effects give state j the mean that belongs to state i fits its rows about as well, and
no small move leads back. Levels that share no sequence are decided in one pass of the filter.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.numerics.angles import wrapped
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, EquationBasis
from pymc_nhpg.sampler.target.target import Draw

_RIDGE = 0.01  # rows' worth, for a level whose rows do not tell its slopes
_MOST_PASSES = 4


class LevelSwaps:
    """Those of one grouping in the mean.

    Attributes
    ----------
    effects, level : ndarray
        Its effects among the equation's, and the level of each.
    projection : ndarray (effects, mean terms)
        The effects that come closest to each of the mean's columns.
    set_of_level, set_of_row : ndarray
        The sets that are independent of each other, given the parameters.
    """

    def __init__(self, target: EffectTarget, basis: EquationBasis, factor: int) -> None:
        columns, by_row = basis.factor == factor, basis.levels[factor % len(basis.levels)]
        self.effects, first = np.unique(basis.places[columns], return_index=True)
        self.at = basis.at[:, self.effects].reshape(target.n_states, target.n_responses, -1)
        self.level, own = by_row[first % by_row.size], basis.matrix(columns)[:, self.effects]
        products = own.T @ own + _RIDGE * sparse.eye_array(self.effects.size)
        self.projection = splu(products.tocsc()).solve(own.T @ target.rows.columns[MEAN].T)
        n_levels, sequence = by_row.max() + 1, np.cumsum(~target.entered) - 1
        shape = (n_levels + sequence[-1] + 1,) * 2
        links = sparse.csr_array((np.ones(by_row.size), (by_row, n_levels + sequence)), shape)
        self.n_sets, sets = connected_components(links, directed=False)
        self.set_of_level, self.set_of_row = sets[:n_levels], sets[by_row]

    def make(self, target: EffectTarget, draw: Draw, rng: np.random.Generator) -> float:
        """Offer a move to one level in each set, a few times; return the share accepted."""
        (_, sds, _), fit, shares = draw.effects, self._fit(target, draw), []
        variances = (sds + (sds == 0))[target.effects.sd_of] ** 2
        for _ in range(min(self.set_of_level.size // self.n_sets, _MOST_PASSES)):
            before, (proposed, set_of) = draw.effects, self._propose(target, draw, rng)
            draw.effects = before._replace(values=proposed)
            new_fit, change = self._fit(target, draw), (before.values**2 - proposed**2) / variances
            ratio = new_fit - fit + np.bincount(set_of, change, self.n_sets) / 2
            accepted = ratio > -rng.standard_exponential(self.n_sets)
            values = np.where(accepted[set_of], proposed, before.values)
            draw.effects, fit = before._replace(values=values), np.where(accepted, new_fit, fit)
            shares.append(accepted.mean() * change.any())
        return float(np.mean(shares))

    def _propose(
        self, target: EffectTarget, draw: Draw, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Return new effects, and the set that each change belongs to.

        State j takes over the mean of state i. That one takes over j's mean, or only its effect.
        """
        (values, sds, _), sets = draw.effects, self.set_of_level
        order, chosen = rng.permutation(sets.size), np.empty(self.n_sets, np.int64)
        chosen[sets[order]] = order
        i, j = rng.permutation(len(self.at))[:2]
        is_in = (self.at[i] >= 0) & (sds[target.effects.sd_of[self.at[i]]] > 0)
        moved = np.nonzero(is_in & (chosen[sets[self.level]] == self.level))
        of_i, of_j, gap = self.at[i][moved], self.at[j][moved], self._gap(target, draw, i, j)[moved]
        is_trade = rng.random() < 0.5 and (of_i != of_j).any()
        proposed, set_of = values.copy(), np.zeros(values.size, np.int64)
        proposed[of_i] = values[of_j] + gap * is_trade
        proposed[of_j] = values[of_i] - gap * ~(is_trade & (of_i == of_j))
        set_of[of_i] = set_of[of_j] = sets[self.level[moved[1]]]
        return proposed, set_of

    def _gap(self, target: EffectTarget, draw: Draw, i: int, j: int) -> Floats:
        """Return the effects, (responses, effects), that would take state i's mean to state j's."""
        layout, theta = target.layout, draw.theta
        gap = theta[layout.at[MEAN][j]] - theta[layout.at[MEAN][i]]
        gap[layout.angles] = wrapped(gap[layout.angles])
        gap = gap.reshape(target.n_responses, -1)
        for first, end, width in layout.levels:
            gap[first // width : end // width] -= gap[first // width : end // width].mean(axis=0)
        return gap @ self.projection.T

    def _fit(self, target: EffectTarget, draw: Draw) -> Floats:
        target.follow(draw)
        return np.bincount(self.set_of_row, target.by_row(draw.theta)[0], self.n_sets)


def level_swaps(target: EffectTarget) -> list[LevelSwaps]:
    """Return those of each grouping in the mean."""
    bases = [own for own in target.effects.bases if own.equation == MEAN and target.n_states > 1]
    return [LevelSwaps(target, own, n) for own in bases for n in np.unique(own.factor) if n >= 0]
