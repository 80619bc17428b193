"""Between the variables of group effects and smooths, and the vectors that the moves work on."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pymc_nhpg.data.offsets import TAKE_AN_OFFSET
from pymc_nhpg.distributions.hmm_variable import Declaration
from pymc_nhpg.model.equation_effects import EquationEffects
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.sampler.effects.effect_target import EffectLayout, EffectTarget, EquationBasis
from pymc_nhpg.sampler.target.target import Effects, Target

# With no more levels, a grouping is factorised together with one that crosses it.
_FEW_LEVELS = 30


class EffectBinding:
    """Gives each distinct effect and deviation a position.

    Attributes
    ----------
    layout : EffectLayout
    places : dict
        For each variable's role, the position of each entry or -1, and the entry's unit.
    """

    def __init__(self, declaration: Declaration, flags: Mapping[str, Ints]) -> None:
        self.declaration, self.places = declaration, dict[str, tuple[Ints, Floats]]()
        self.layout = EffectLayout([], *np.empty((5, 0), np.int64))
        for name, own in declaration.structure.effects.items():
            self._add(own, flags[name][own.equation.layout.firsts])

    def _add(self, own: EquationEffects, flags: Ints) -> None:
        """Place an equation's effects. Their shared parts count as further terms."""
        before, owners = self.layout, own.equation.layout.owners
        levels, factor, block = _groupings(own)
        term_of = np.r_[own.term_of, len(own.terms) + own.term_of]
        # The finest levels come first, so that eliminating them in order fills nothing in.
        order = np.argsort([-len(term.levels) for term in own.terms * 2], kind="stable")
        at = _positions(own.source, own.shared_source, order.argsort()[term_of], before.sd_of.size)
        sd_at = _positions(own.sd_source, own.shared_sd_source, order * 0, before.flag_of.size)
        parts = [
            _by_position(at, sd_at[:, owners][..., term_of]),
            _by_position(at, np.tile(block, 2)[term_of]),
            _by_position(at, _shared_halves(at)),
            _by_position(sd_at, np.tile(flags, 2)),
            _by_position(sd_at, _shared_halves(sd_at)),
        ]
        self._name_places(own, at, sd_at)
        bases = [*before.bases, self._basis(own, at, sd_at[:, owners], factor, levels)]
        self.layout = EffectLayout(bases, *map(np.concatenate, zip(before[1:], parts, strict=True)))

    def _name_places(self, own: EquationEffects, at: Ints, sd_at: Ints) -> None:
        declaration, name, n_terms = self.declaration, own.equation.name, len(own.terms)
        units = own.sd_units(declaration.units[name], declaration.autoscale)
        parts = {
            "_shared_sd": (sd_at[0, :, n_terms:], units[0], own.sd_shape[1:]),
            "_sd": (sd_at[..., :n_terms], units, own.sd_shape),
            "": (at[..., : own.term_of.size], units.flat[own.sd_of], own.shape),
        }
        for part, (places, unit, shape) in parts.items():
            if own.equation.coords(f"effect{part}"):
                self.places[f"{name}_effect{part}"] = places.reshape(shape), unit.reshape(shape)

    def _basis(
        self, own: EquationEffects, at: Ints, sd_at: Ints, factor: Ints, levels: Ints
    ) -> EquationBasis:
        """Standardise the columns, and repeat those whose effects have a shared part."""
        equation, places, n_effects = own.equation, own.basis.places, own.term_of.size
        term = own.term_of[places[:, 0]]
        again = np.array(equation.has_shared_part)[term]
        values = own.basis.values / own.spreads(self.declaration.autoscale)[term, None]
        tables = [each.reshape(-1, each.shape[2]) for each in (at, sd_at)]
        if equation.name == "transition":  # the kernels have a row for every move
            allowed = self.declaration.structure.transitions.places
            tables = [np.where(allowed[:, None], each[allowed.cumsum() - 1], -1) for each in tables]
        return EquationBasis(
            TAKE_AN_OFFSET.index(equation.name),
            np.vstack([places, n_effects + places[again]]),
            np.vstack([values, values[again]]),
            np.ascontiguousarray(tables[0][:, : n_effects * (1 + again.any())]),
            tables[1],
            np.r_[factor[term], len(levels) + factor[term][again]],
            levels,
        )

    def target(self, plain: Target, priors: Mapping[Any, Floats], droppable: Ints) -> EffectTarget:
        """Return the target with these effects; ``droppable`` has the flags of all candidates."""
        return EffectTarget(
            **{own.name: getattr(plain, own.name) for own in fields(plain) if own.init},
            effects=self.layout,
            given_offsets=plain.rows.offsets,
            effect_candidates=np.intersect1d(self.layout.flag_of, droppable),
            sd_scale=self.sd_scale(priors),
        )

    def sd_scale(self, priors: Mapping[Any, Floats]) -> Floats:
        """Return the scale of each deviation's prior, given what ``PriorReader`` has evaluated."""
        result = np.empty(self.layout.flag_of.size + 1)
        for role, (at, _) in self.places.items():
            if role.endswith("sd"):
                scale = priors[role, "scale"]
                scale = scale.mean(axis=0) if role.endswith("shared_sd") else scale
                result[at] = scale if scale.ndim == at.ndim else scale[..., None, :]
        if not (result[:-1] > 0).all():
            raise ValueError(
                "Priors: the scale of an effect's deviation is not positive. Use a positive "
                "distribution for it, such as pm.HalfNormal."
            )
        return result[:-1]

    def read(self, value_of: Callable[[str], Any], included: Bools, labels: Ints) -> Effects:
        """Return those of a point, which has only the sum of an effect's parts."""
        layout = self.layout
        values, sds = np.zeros(layout.sd_of.size + 1), np.zeros(layout.flag_of.size + 1)
        for role, (at, units) in self.places.items():
            (sds if role.endswith("sd") else values)[at] = value_of(role) / units
        sds[-1] = 0.0
        own = np.maximum(sds[:-1] ** 2 - sds[layout.shared_sd_of] ** 2, 1e-16 * sds[:-1] ** 2)
        return self.only(Effects(values[:-1], np.sqrt(own), labels), included)

    def only(self, effects: Effects, included: Bools) -> Effects:
        """Return effects that are 0 just where excluded, as a user's start may not be."""
        is_in = included[self.layout.flag_of]
        sds = np.where(effects.sds > 0, effects.sds, 1.0) * is_in
        return Effects(effects.values * is_in[self.layout.sd_of], sds, effects.labels)

    def value_of(self, effects: Effects, role: str) -> Floats:
        """Return one variable, in the user's units."""
        (at, units), (values, sds, _) = self.places[role], effects
        if role.endswith("sd"):
            whole = np.hypot(sds, np.append(sds, 0.0)[self.layout.shared_sd_of])
        else:
            whole = values + np.append(values, 0.0)[self.layout.shared_of]
        return np.append(whole, 0.0)[at] * units


def _positions(own: Ints, shared: Ints, rank: Ints, begin: int) -> Ints:
    """Return positions from ``begin`` for two sources side by side, in order of rank."""
    shared = np.broadcast_to(np.where(shared < 0, -1, own.size + shared), own.shape)
    source = np.concatenate([own, shared], axis=2)
    distinct, first = np.unique(source, return_index=True)
    order = np.argsort(rank[first[distinct >= 0] % rank.size], kind="stable")
    position = np.full(2 * own.size + 1, -1)
    position[distinct[distinct >= 0][order]] = begin + np.arange(order.size)
    return position[source]


def _shared_halves(at: Ints) -> Ints:
    """Return for each of those the position of its shared part, or -1."""
    shared = at[..., at.shape[2] // 2 :]
    return np.concatenate([shared, np.full_like(shared, -1)], axis=2)


def _by_position(at: Ints, values: Ints) -> Ints:
    """Return the value at each of these positions, in their order."""
    first = np.unique(at[at >= 0], return_index=True)[1]
    return np.broadcast_to(values, at.shape)[at >= 0][first]


def _groupings(effects: EquationEffects) -> tuple[Ints, Ints, Ints]:
    """Return each grouping's level in each row; and each term's grouping, or -1, and its block."""
    drivers = effects.equation.design.drivers
    terms = {term.by: term for term in effects.terms if term.by}
    ranked = sorted(terms, key=lambda by: -len(terms[by].levels))
    levels = np.array([terms[by].find_levels(*drivers)[0] for by in ranked], np.int64)
    coarsest, blocks = list[Ints](), dict.fromkeys(ranked, 0)
    for by, own in zip(ranked, levels, strict=True):
        if coarsest and len(terms[by].levels) <= _FEW_LEVELS:
            continue
        holds = [
            np.unique(finer * (own.max() + 1) + own).size == np.unique(finer).size
            for finer in coarsest
        ]
        blocks[by] = block = [*holds, True].index(True)
        coarsest[block : block + 1] = [own]
    factor = [ranked.index(term.by) if term.by else -1 for term in effects.terms]
    return levels, np.array(factor), np.array([blocks.get(term.by, 0) for term in effects.terms])
