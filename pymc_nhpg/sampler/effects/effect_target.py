"""The posterior of a model with effects, and its gradient.

``Effects.values`` and ``Effects.sds`` hold what is distinct, in standardised units. Both are 0
where a term is excluded.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.model.equation_effects import SD_DEGREES_OF_FREEDOM
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, vector_kernel
from pymc_nhpg.sampler.target.flat_posterior import log_bound, packed
from pymc_nhpg.sampler.target.marginal_density import density_addresses, log_posterior
from pymc_nhpg.sampler.target.segmented_rows import interleaved, interleaved_source
from pymc_nhpg.sampler.target.target import Draw, Effects, Target

# The deviations of a start, unless a guess has wider effects; and its effects over those.
_FIRST_SD, _FIRST_SHARE = 0.3, 0.01
# What one product of an effect costs a draw, in the units of ``Target.cost``; and the fixed part.
_COST_OF_A_VALUE, _FIXED_COST = 8, 50_000


class EquationBasis(NamedTuple):
    """One equation's effects. Its predictors are the rows of its offset."""

    equation: int
    places: Ints  # this and the next are those of ``Basis``
    values: Floats
    at: Ints  # (predictors, effects) the positions, or -1
    sd_at: Ints  # (predictors, terms) likewise
    # (columns,) The number of the grouping that each goes by, or -1 in a smooth. Shared parts count
    # on from the last.
    factor: Ints
    levels: Ints  # (groupings, T)

    def matrix(self, columns: Bools | slice = slice(None)) -> sparse.csr_array:
        """Return (T, effects), from these of its columns."""
        index, values = self.places[columns].T, self.values[columns].T
        ends = np.arange(len(index) + 1) * index.shape[1]
        return sparse.csr_array(
            (values.ravel(), index.ravel(), ends), (len(index), self.at.shape[1])
        )


class EffectLayout(NamedTuple):
    """Where each effect and each deviation sits."""

    bases: list[EquationBasis]
    sd_of: Ints  # of each effect
    block_of: Ints  # of each effect; crossed groupings lie in different ones
    shared_of: Ints  # of each effect, the part that the states share; or -1
    flag_of: Ints  # of each deviation, in ``included``
    shared_sd_of: Ints  # of each deviation, that of the shared part; or -1


class Point(NamedTuple):
    """Parameters with their ``fit``: the log-density without the prior of the effects."""

    theta: Floats
    included: Bools
    values: Floats
    fit: float
    by_theta: Floats  # this and the next are the gradient of that
    by_value: Floats


@dataclass(kw_only=True)
class EffectTarget(Target):
    """A target whose offsets are the ``given_offsets`` plus the effects that it last followed."""

    effects: EffectLayout
    given_offsets: tuple[Floats, ...]
    effect_candidates: Ints  # the flags of the effects' terms that may be dropped
    sd_scale: Floats  # of each deviation's prior
    _followed: Any = field(default=None, init=False)

    def set_offsets(self, offsets: tuple[Floats, ...]) -> None:
        """Replace the given ones."""
        self.given_offsets, self._followed = offsets, None
        vars(self).pop("_interleaved", None)

    def follow(self, draw: Draw) -> None:
        """Take on a draw's effects as offsets."""
        if not np.array_equal(values := draw.effects.values, self._followed):
            super().set_offsets(_with_effects(self.given_offsets, self.effects.bases, values))
            self._followed = values

    def relabelled(self, labels: Ints) -> tuple[Ints, Ints]:
        """Return what ``relabelled_positions`` does, for the effects and for the deviations."""
        sources = np.arange(self.effects.sd_of.size), np.arange(self.sd_scale.size)
        for basis in self.effects.bases:
            old = np.arange(len(basis.at)).reshape(self.n_states, -1)[labels].ravel()
            if basis.equation == TRANSITION:
                is_move = ~np.eye(self.n_states, dtype=bool)
                old = (is_move.cumsum() - 1).reshape(is_move.shape)[np.ix_(labels, labels)][is_move]
                if (self.allowed.ravel()[old] != self.allowed.ravel()).any():
                    continue
            for source, at in zip(sources, (basis.at, basis.sd_at), strict=True):
                source[at[at >= 0]] = at[old][at >= 0]
        return sources

    def relabelled_effects(self, effects: Effects, labels: Ints) -> Effects:
        """Return a draw's effects with the old state ``labels[k]`` as number k."""
        of_values, of_sds = self.relabelled(labels)
        return Effects(effects.values[of_values], effects.sds[of_sds], effects.labels[labels])

    def starting_effects(self, rng: np.random.Generator) -> Effects:
        """Return small ones, or as often those of one state, which leave the regimes to be seen."""
        sd_of, guess = self.effects.sd_of, self._one_state_effects * (rng.random() < 0.5)
        sds = np.sqrt(np.bincount(sd_of, guess**2) / np.bincount(sd_of))
        sds = np.maximum(sds, _FIRST_SD * np.minimum(self.sd_scale, 1.0))
        values = guess + _FIRST_SHARE * sds[sd_of] * rng.standard_normal(sd_of.size)
        return Effects(values, sds, np.arange(self.n_states))

    @cached_property
    def _one_state_effects(self) -> Floats:
        """Those of a ridge regression of each response's rough values."""
        guess = np.zeros(self.effects.sd_of.size + 1)
        super().set_offsets(self.given_offsets)
        self._followed = None
        for basis in (own for own in self.effects.bases if own.equation == MEAN):
            both = sparse.hstack([basis.matrix(), self.rows.columns[MEAN].T], "csr")
            for r, y in enumerate(self.on_link_scale):
                if (seen := np.flatnonzero(~np.isnan(y))).size:
                    fitted = lsqr(both[seen], y[seen] - y[seen].mean(), 1.0, iter_lim=50)[0]
                    guess[basis.at[r :: self.n_responses]] = fitted[: basis.at.shape[1]]
        own = np.flatnonzero(self.effects.shared_of >= 0)
        guess[self.effects.shared_of[own]] += guess[own]
        guess[own] = 0.0
        return guess[:-1]

    @cached_property
    def cost(self) -> int:
        """A rough measure of the work in one sweep."""
        n_values = sum(len(basis.at) * basis.values.size for basis in self.effects.bases)
        return self.n_rows * self.layout.term_of.size + _COST_OF_A_VALUE * n_values + _FIXED_COST

    @cached_property
    def _interleaved(self) -> tuple[tuple[Floats, ...], list[EquationBasis]]:
        source = interleaved_source(self.rows)
        return interleaved(self.rows, *self.given_offsets), [
            own._replace(places=own.places.take(source, 1), values=own.values.take(source, 1))
            for own in self.effects.bases
        ]

    def evaluate(self, theta: Floats, included: Bools, values: Floats) -> Point:
        """Return the point with its fit and gradient. That leaves ``log_bound`` out."""
        given, bases = self._interleaved
        offsets = _with_effects(given, bases, values)
        rows = self._segmented_rows._replace(offsets=offsets)
        posterior = density_addresses(self.n_states), packed(rows, self.layout, self.prior)
        ends = theta.size + offsets[MEAN].size * np.arange(2)
        slopes, by_value = np.empty(ends[1] + offsets[TRANSITION].size), np.zeros(values.size)
        fit = log_posterior(posterior, theta, included, slopes)
        for own in bases:
            _add_slopes(own.places, own.values, own.at, slopes[ends[own.equation] :], by_value)
        return Point(theta, included, values, fit, slopes[: theta.size], by_value)

    def at(self, draw: Draw) -> Point:
        """Return the point of a draw."""
        return self.evaluate(draw.theta, draw.included, draw.effects.values)

    def is_inside(self, theta: Floats) -> bool:
        """Tell whether the own lags keep to their bound."""
        return not (self.prior.bound and log_bound(self.plain, theta) < 0)

    def sd_prior(self, sds: Floats) -> tuple[Floats, Floats]:
        """Return the logarithm of each deviation's prior density, and its slope."""
        nu, scale = SD_DEGREES_OF_FREEDOM, self.sd_scale
        height = math.lgamma(nu / 2 + 0.5) - math.lgamma(nu / 2) - math.log(math.pi * nu / 4) / 2
        slopes = -(nu + 1) * sds / (nu * scale**2 + sds**2)
        return height - np.log(scale) + half_student_kernel((sds / scale) ** 2), slopes

    def log_joint(self, draw: Draw) -> float:
        """Return the log-density of a draw, with the logarithms of its deviations as variables."""
        self.follow(draw)
        (values, sds, _), sd_of = draw.effects, self.effects.sd_of
        is_in = sds > 0
        own, counts, squares = sds[is_in], np.bincount(sd_of)[is_in], np.bincount(sd_of, values**2)
        of_effects = counts * np.log(np.sqrt(2 * np.pi) * own) + squares[is_in] / own**2 / 2
        of_sds = self.sd_prior(sds)[0][is_in] + np.log(own)
        return super().log_joint(draw) + float(np.sum(of_sds - of_effects))


def half_student_kernel(square: Any) -> Any:
    """Return a deviation's log prior less that at 0, given its square in units of the scale."""
    return -(SD_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(square / SD_DEGREES_OF_FREEDOM)


def _with_effects(
    given: tuple[Floats, ...], bases: list[EquationBasis], effects: Floats
) -> tuple[Floats, ...]:
    offsets = list(given)
    for own in bases:
        offsets[own.equation] = _add(own.places, own.values, own.at, effects, given[own.equation])
    return tuple(offsets)


@vector_kernel
def _add(index: Ints, values: Floats, at: Ints, effects: Floats, given: Floats) -> Floats:
    result, own = given.copy(), np.empty(at.shape[1])
    for p in range(len(at)):
        for e in range(own.size):
            own[e] = effects[at[p, e]] if at[p, e] >= 0 else 0.0
        for column in range(len(index)):
            for t in range(index.shape[1]):
                result[p, t] += values[column, t] * own[np.uint64(index[column, t])]
    return result


@vector_kernel
def _add_slopes(index: Ints, values: Floats, at: Ints, slopes: Floats, result: Floats) -> None:
    own = np.empty(at.shape[1])
    for p in range(len(at)):
        own.fill(0.0)
        pulls = slopes[p * index.shape[1] :]
        for column in range(len(index)):
            for t in range(index.shape[1]):
                own[np.uint64(index[column, t])] += values[column, t] * pulls[t]
        for e in range(own.size):
            if at[p, e] >= 0:
                result[at[p, e]] += own[e]
