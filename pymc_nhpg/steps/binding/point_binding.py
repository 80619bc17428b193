"""One HMM in one model, as its steps share it."""

from collections.abc import Collection
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType

from pymc_nhpg.distributions.data_snapshot import GuardCheck
from pymc_nhpg.distributions.free_coordinates import FreeCoordinates
from pymc_nhpg.distributions.hmm_variable import Declaration, parameters_of
from pymc_nhpg.distributions.value_transforms import ValueTransform
from pymc_nhpg.numerics.jit import Floats, Ints, Path8
from pymc_nhpg.numerics.units import Units, in_user_units, reading_tables, store_standardised
from pymc_nhpg.sampler.effects.effect_search import EffectSearch
from pymc_nhpg.sampler.gibbs.gibbs_sweep import fit_to_states
from pymc_nhpg.sampler.target.flat_posterior import log_bound
from pymc_nhpg.sampler.target.target import Draw, Filtered
from pymc_nhpg.sampler.tuning.mode_search import Search
from pymc_nhpg.sampler.tuning.starting_points import random_start
from pymc_nhpg.sampler.tuning.tuning_constants import MOST_ROUNDS
from pymc_nhpg.sampler.tuning.warmup import start_in_a_mode
from pymc_nhpg.steps.binding.build_target import PriorReader, build_layout, build_target
from pymc_nhpg.steps.binding.current_offsets import OffsetReader
from pymc_nhpg.steps.binding.effect_binding import EffectBinding
from pymc_nhpg.steps.binding.hmm_in_model import hmm_variables
from pymc_nhpg.steps.runtime.progress_notices import Notice

# What a chain carries from one step to the next, besides the last draw written.
_PROGRESS = (
    "started",
    "spare_weights",
    "gibbs_interval",
    "moves_made",
    "n_held",
    "_fresh",
    "_path",
    "_labels",
)
# Offsets begin at PyMC's initial point, and regimes that were fitted to that would take over their
# part. So for this many tuning draws the HMM stays at its start, and the offsets' steps catch up.
_DRAWS_FOR_OFFSETS = 50


class Binding:
    """Translates between PyMC's points and the moves' draws, and starts each chain.

    The point is the chain's only state, so steps may run in any order and beside any others.
    What is remembered here is keyed by value, and gives the same draws on any number of cores.
    In the marginal form the steps get a point with states all the same; see ``with_states``.
    """

    def __init__(
        self,
        model: pm.Model,
        declaration: Declaration,
        *,
        disperse: bool = True,
        search_seed: int | None = None,
        most_rounds: int = MOST_ROUNDS,
        initial_point: PointType | None = None,
    ) -> None:
        variables = hmm_variables(model, declaration)
        self._check_data = GuardCheck(parameters_of(variables["series"])["coef"])
        self.declaration, self.disperse, self.most_rounds = declaration, disperse, most_rounds
        self.prefix = declaration.structure.names.series
        free = {role: variable for role, variable in variables.items() if role != "series"}
        self.value_vars = {role: model.rvs_to_values[variable] for role, variable in free.items()}
        self.names = {role: value.name for role, value in self.value_vars.items()}
        self._parameters = [name for role, name in self.names.items() if role != "states"]
        self.defaults = {role: rv.owner.op.law.support_point for role, rv in free.items()}
        if declaration.marginal:
            self.names["states"] = declaration.structure.names.states
            self.defaults["states"] = variables["series"].owner.op.law.states.support_point
        parameters = declaration.structure.emission.parameters
        laws = {role: declaration.prior.laws[role] for role in declaration.sampled}
        ranged = (p for p in parameters if p.name in laws and not laws[p.name].rule)
        self._lowest = {p.name: p.lowest for p in ranged}
        transforms = {role: model.rvs_to_transforms.get(rv) for role, rv in free.items()}
        self.free_coordinates = {
            r: t for r, t in transforms.items() if isinstance(t, FreeCoordinates)
        }
        self._transforms: dict[str, Any] = {
            role: self.free_coordinates.get(role)
            or ValueTransform(model, rv, self._lowest.get(role))
            for role, rv in free.items()
            if transforms[role] is not None
        }

        layout = build_layout(declaration)
        self._read_prior = PriorReader(model, variables, layout)
        self._read_offsets = OffsetReader(model, variables)
        self._offsets_vary = bool(self._read_offsets.at_point.keys)
        if initial_point is None and self._read_prior.hyperparameters:
            initial_point = model.initial_point(random_seed=0)
        prior = self._read_prior(initial_point or {})
        self.target: Any = build_target(declaration, layout, prior)
        self.effects: Any = None
        if declaration.structure.effects:
            self.effects = EffectBinding(declaration, self._read_prior.effect_flags)
            droppable = np.concatenate(self._read_prior.indicators, axis=None)
            priors = self._read_prior.values(initial_point or {})
            self.target = self.effects.target(self.target, priors, droppable)
        self.auxiliary = self._read_prior.auxiliary

        self.search = (EffectSearch if self.effects else Search)(
            self.target, search_seed, Notice(f"Seeking the modes of {self.prefix!r}")
        )
        self.starts_in_a_mode = False  # set by MarginalMoves

        self._coefficients, self._tables, self._indicators, self._constrained = {}, {}, {}, {}
        for e, (name, units) in enumerate(declaration.units.items()):
            if f"{name}_coef" in free:
                self._coefficients[f"{name}_coef"] = _by_response(units, layout.free(e))
                self._tables[f"{name}_coef"] = layout.free(e), *reading_tables(units)
                if (law := free[f"{name}_coef"].owner.op.law).is_determined.any():
                    self._constrained[f"{name}_coef"] = law, declaration.fixed.get(name)
            if (role := f"{name}_included") in free:
                terms = self._read_prior.indicators[e]
                self._indicators[role] = terms.reshape(self.defaults[role].shape)
        self._laws, columns = {}, declaration.structure.emission.variables
        for role in laws:
            at = layout.parameter_at[:, columns[role]]
            while at.ndim > self.defaults[role].ndim:  # it may lack responses, or states too
                at = at[..., 0]
            self._laws[role] = laws[role], at[()]
        # What renumbering the states changes.
        self.by_state = [role for role in self.names if role not in self._indicators]
        counts = np.atleast_1d(declaration.structure.design.counted.sum(axis=0))
        self.log_jacobian = -float(
            np.log(np.ravel(declaration.units["mean"].outcome_spread)) @ counts
        )
        self.new_chain()

    def new_chain(self) -> None:
        """Forget the last chain."""
        self._check_data()
        self.started = False
        self.spare_weights: tuple[bytes, Any] | None = None
        self._hyperparameters: list[bytes] | None = None
        self._offset_inputs: list[bytes] | None = None
        self._path: tuple[list[bytes], Path8] | None = None
        self._labels = np.arange(self.target.n_states)  # those of ``Effects``
        self.n_held = 0  # tuning draws before the first move
        self._written: tuple[list[bytes], Draw] | None = None
        # Set by MarginalMoves: how many draws apart the steps that condition on the states run.
        self.gibbs_interval = 1
        self.moves_made = 0
        self._fresh: tuple[Any, ...] = (-1,)

    def progress(self) -> dict[str, Any]:
        """Return how far the chain has come, for ``resume``."""
        progress = {name: getattr(self, name) for name in _PROGRESS}
        if self._written is not None:
            # The point holds this draw only up to rounding.
            progress["written"] = self._written[0], astuple(self._written[1])
        return progress

    def resume(self, progress: dict[str, Any]) -> None:
        """Take up a chain where it was."""
        self.new_chain()
        for name in _PROGRESS:
            setattr(self, name, progress[name])
        if "written" in progress:
            key, arrays = progress["written"]
            self._written = key, Draw(*arrays)

    def with_states(self, point: PointType, rng: np.random.Generator) -> PointType:
        """Start the chain if need be, and complete a point of the marginal form by its states.

        Other steps there move with the states summed out. So the last path follows its conditional
        law only if they have changed nothing, and is otherwise drawn afresh.
        """
        name, marginal = self.names["states"], self.declaration.marginal
        if marginal:
            point = point | {name: self._path[1] if self._path else self.defaults["states"]}
        if not self.started:
            point = self._start(point, rng)
        if marginal and not (self._path and self._path[0] == self._path_key(point)):
            self.target.draw_states(draw := self.read(point), rng)
            point[name] = draw.states
        return point

    def without_states(self, point: PointType) -> PointType:
        """Undo ``with_states``."""
        if self.declaration.marginal:
            self._path = self._path_key(point), point.pop(self.names["states"])
        return point

    def _path_key(self, point: PointType) -> list[bytes]:
        readers = self._read_prior, self._read_offsets
        return self._key(point) + [own for reader in readers for own in reader.at_point.key(point)]

    def read(self, point: PointType) -> Draw:
        """Return the HMM's part of a point, and bring the target's prior and offsets up to date."""
        target, names = self.target, self.names
        priors, offsets = self._read_prior.at_point, self._read_offsets.at_point
        if priors.keys and (key := priors.key(point)) != self._hyperparameters:
            target.prior, self._hyperparameters = self._read_prior(point), key
            if self.effects:
                target.sd_scale = self.effects.sd_scale(self._read_prior.values(point))
        if offsets.keys and (key := offsets.key(point)) != self._offset_inputs:
            target.set_offsets(self._read_offsets(point))
            self._offset_inputs = key
        states = np.ascontiguousarray(point[names["states"]], np.int8)
        if self._written is not None and self._written[0] == self._key(point):
            last = self._written[1]
            draw = Draw(last.theta.copy(), last.included.copy(), states, last.effects)
        else:
            draw = self._draw_at(point, states)
        target.follow(draw)
        return draw

    def _draw_at(self, point: PointType, states: Path8) -> Draw:
        target, names, self._fresh = self.target, self.names, (-1,)
        theta, included = np.empty(target.layout.term_of.size), target.offered.copy()
        for role, equations in self._coefficients.items():
            coef = np.asarray(self._value(point, role), float)
            for r, (units, at) in enumerate(equations):
                own = coef.reshape(len(at), len(equations), -1)[:, r].copy()
                store_standardised(own, units, at, theta)
        for role, (law, at) in self._laws.items():
            theta[at] = law.given(partial(self._value, point)).to_sampler(self._value(point, role))
        for role, terms in self._indicators.items():
            included[terms] = point[names[role]]
        self.auxiliary.clear(theta)
        value_of = partial(self._value, point)
        effects = self.effects and self.effects.read(value_of, included, self._labels)
        return Draw(theta, included, states, effects)

    def write(self, point: PointType, draw: Draw, roles: Collection[str]) -> PointType:
        """Return a copy of the point, given all the variables in which the draw differs from it."""
        if self.auxiliary:
            self.auxiliary.clear(draw.theta)
        point = self._convert(point, draw, roles)
        self._written = self._key(point), draw
        return point

    def note_fresh_path(self, passed: Filtered) -> None:
        """Record that the current move ends with a draw of the states given all else."""
        self._fresh = self.moves_made, *passed

    def fresh_path(self) -> Filtered | None:
        """Return what the move before this one recorded, if nothing can have changed since."""
        varies = self._read_prior.varying or self._offsets_vary
        holds = self._fresh[0] == self.moves_made - 1 and not varies
        return Filtered(*self._fresh[1:]) if holds else None

    def weights_key(self, point: PointType) -> bytes:
        """Return all that the law of the transitions' Pólya-Gamma weights depends on."""
        roles = self.names.keys() & {"transition_coef", "transition_effect", "states"}
        own = [point[self.names[role]].tobytes() for role in sorted(roles)]
        return b"".join(own + self._read_offsets.at_point.key(point))

    def positions(self, role: str) -> Ints:
        """Return the place in ``theta`` of each entry of a continuous variable."""
        if role in self._laws:
            return np.asarray(self._laws[role][1])
        return self._tables[role][0]

    def value_of(self, draw: Draw, role: str, known: dict[str, Any] | None = None) -> np.ndarray:
        """Return one variable of a draw, in the user's units; ``known`` keeps those found."""
        known = {} if known is None else known
        if role not in known:
            known[role] = self._find_value(draw, role, known)
        return known[role]

    def _find_value(self, draw: Draw, role: str, known: dict[str, Any]) -> np.ndarray:
        if role in self._coefficients:
            return self._coefficients_of(draw.theta, role)
        if role in self._indicators:
            return draw.included[self._indicators[role]].astype(np.int64)
        if role in self._laws:
            law, at = self._laws[role]
            return law.given(partial(self.value_of, draw, known=known)).from_sampler(draw.theta[at])
        return draw.states if role == "states" else self.effects.value_of(draw.effects, role)

    def _coefficients_of(self, theta: Floats, role: str) -> Floats:
        law, fixed = self._constrained.get(role, (None, None))
        if fixed is not None:
            theta, is_fixed = theta.copy(), ~np.isnan(fixed)
            theta[self.positions(role).reshape(fixed.shape)[is_fixed]] = fixed[is_fixed]
        value = in_user_units(theta, *self._tables[role]).reshape(self.defaults[role].shape)
        if law is None:
            return value
        return np.where(law.is_fixed, law.fixed_values, value - law.means(value))

    def _value(self, point: PointType, role: str) -> np.ndarray:
        value = np.asarray(point[self.names[role]])
        if role in self.free_coordinates:
            return self.free_coordinates[role].from_point(value, partial(self._value, point))
        return self._transforms[role].from_point(value) if role in self._transforms else value

    def _is_default(self, point: PointType, role: str) -> bool:
        if role in self.free_coordinates:
            return np.allclose(point[self.names[role]], 0.0, atol=1e-6)
        rounding = 1e-12 if role in self._transforms else 0.0
        return np.allclose(self._value(point, role), self.defaults[role], rtol=rounding, atol=0)

    def _key(self, point: PointType) -> list[bytes]:
        return [point[name].tobytes() for name in self._parameters]

    def _convert(self, point: PointType, draw: Draw, roles: Collection[str]) -> PointType:
        point = dict(point)  # PyMC reads the values by position
        value_of = partial(self.value_of, draw, known={})
        self._labels = draw.effects.labels if draw.effects else self._labels
        for role in roles:
            value = value_of(role)
            if role in self.free_coordinates:
                value = self.free_coordinates[role].to_point(value, value_of)
            elif role in self._transforms:
                value = self._transforms[role].to_point(value)
            point[self.names[role]] = value
        return point

    def _start(self, point: PointType, rng: np.random.Generator) -> PointType:
        """Return the chain's first point: what the user gave, completed to match, or a random one.

        Steps never see ``initvals``, so whatever differs from the default counts as given.
        """
        self.started = True
        given = {role for role in self.defaults if not self._is_default(point, role)}
        for role, (law, _) in self._laws.items():  # weights that bound each other stay together
            if given & {role, *law.follows}:
                given |= {role, *law.follows}
        for role in sorted(given):
            self._check_start(role, point)
        draw, prior = self.read(point), self.target.prior
        while prior.bound and log_bound(self.target.plain, draw.theta) < 0:
            # A start is a hint, so lags beyond their bound are damped and not refused.
            draw.theta[prior.lag_at] *= 0.9
            point = self._convert(point, draw, ["mean_coef"])
        if self.effects:
            point = self._convert(point, draw, self.effects.places)
        if "states" not in given and given & self._fitted_to_path():
            # Otherwise the first update would refit these parameters to the default path.
            self.target.draw_states(draw, rng)
            return self.write(point, draw, ["states"])
        if not self.disperse or given & self._coefficients.keys():
            return point
        included = draw.included
        self.n_held = _DRAWS_FOR_OFFSETS * bool(self._read_offsets.at_point.inputs)
        # That of the search has the guess at any offsets.
        target = self.search.target if self._offsets_vary else self.target
        if "states" in given:
            for _ in range(3):
                fit_to_states(target, draw, rng)
        elif self.starts_in_a_mode:
            draw = start_in_a_mode(target, self.search.modes, rng)
        else:
            draw = random_start(target, rng)
        for role in given & self._indicators.keys():
            draw.included[self._indicators[role]] = included[self._indicators[role]]
        draw.theta[~draw.included[self.target.layout.term_of]] = 0.0
        if self.effects:
            draw.effects = self.effects.only(draw.effects, draw.included)
        return self._convert(point, draw, self.names.keys() - given)

    def _fitted_to_path(self) -> set[str]:
        of_effects = self.effects.places if self.effects else ()
        return {
            *self._coefficients,
            *of_effects,
            *(r for r, (law, _) in self._laws.items() if law.source.ndim),
        }

    def _check_start(self, role: str, point: PointType) -> None:
        """Refuse a start outside the support, which PyMC checks only for NUTS."""
        value = self._value(point, role)
        valid, rule = np.isfinite(value), "finite"
        if role == "states" or role in self._indicators:
            n_values = self.target.n_states if role == "states" else 2
            valid, rule = np.isin(value, range(n_values)), f"from 0 to {n_values - 1}"
            if role in self._indicators and valid.all():
                valid = value <= self.target.offered[self._indicators[role]]
                rule = "0 where mean= does not offer the term to that response"
            if role == "states" and valid.all():
                valid = self.declaration.structure.is_possible(value)
                rule = "in keeping with known_states and moves"
        elif role.endswith("_sd") and self.effects and role in self.effects.places:
            valid, rule = valid & (value >= 0), "finite, and 0 or more"
        elif role in self._lowest:
            floor = self._lowest[role]
            valid, rule = valid & (value > floor), f"finite and above {floor:g}"
            if (highest := self._laws[role][0].highest) < np.inf:
                valid, rule = valid & (value < highest), f"between {floor:g} and {highest:g}"
        elif role in self._laws:
            law = self._laws[role][0].given(partial(self._value, point))
            inside, rule = ~np.isnan(law.to_sampler(value)), str(law.rule)
            valid &= inside if inside.shape == valid.shape else inside.all()
        if not valid.all():
            raise ValueError(
                f"initvals: {self.names[role]!r} holds {value[~valid].flat[0]}, but must be {rule}."
            )


def _by_response(units: Units, at: Ints) -> list[tuple[tuple, Ints]]:
    """Return the units and the positions of each response's coefficients, or of the moves'."""
    parts = np.split(at, np.size(units.outcome_spread), axis=1)
    return [(tuple(units.of(r)), part.copy()) for r, part in enumerate(parts)]
