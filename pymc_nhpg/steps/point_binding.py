"""One HMM in one model, as its steps share it."""

from collections.abc import Collection
from dataclasses import astuple
from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType

from pymc_nhpg.distributions.data_snapshot import GuardCheck
from pymc_nhpg.distributions.hmm_variable import Declaration, parameters_of
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.numerics.units import Units, in_user_units, store_standardised
from pymc_nhpg.sampler.gibbs.gibbs_sweep import fit_to_states
from pymc_nhpg.sampler.target.flat_posterior import log_bound
from pymc_nhpg.sampler.target.target import Draw, Filtered
from pymc_nhpg.sampler.tuning.mode_search import Search
from pymc_nhpg.sampler.tuning.starting_points import random_start
from pymc_nhpg.sampler.tuning.tuning_constants import MOST_ROUNDS
from pymc_nhpg.sampler.tuning.warmup import start_in_a_mode
from pymc_nhpg.steps.build_target import PriorReader, build_layout, build_target
from pymc_nhpg.steps.hmm_in_model import hmm_variables
from pymc_nhpg.steps.runtime.progress_notices import Notice
from pymc_nhpg.steps.value_transforms import ValueTransform

# What a chain carries from one step to the next, besides the last draw written.
_PROGRESS = ("started", "spare_weights", "gibbs_interval", "moves_made", "_fresh")


class Binding:
    """Translates between PyMC's points and the moves' draws, and starts each chain.

    The point is the chain's only state, so steps may run in any order and beside any others.
    What is remembered here is keyed by value, and gives the same draws on any number of cores.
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
        parameters = declaration.structure.emission.parameters
        # A correlation matrix has no such simple range.
        ranged = (p for p in parameters if p.name in declaration.sampled and len(p.responses) < 2)
        self._lowest = {p.name: p.lowest for p in ranged}
        self._transforms = {
            role: ValueTransform(model, variable, self._lowest.get(role))
            for role, variable in free.items()
            if model.rvs_to_transforms.get(variable) is not None
        }

        layout = build_layout(declaration)
        self._read_prior = PriorReader(model, variables, layout)
        if initial_point is None and self._read_prior.hyperparameters:
            initial_point = model.initial_point(random_seed=0)
        prior = self._read_prior(initial_point or {})
        self.target = build_target(declaration, layout, prior)

        self.search = Search(
            self.target, search_seed, Notice(f"Seeking the modes of {self.prefix!r}")
        )
        self.starts_in_a_mode = False  # set by MarginalMoves

        self._coefficients, self._indicators = {}, {}
        for e, (name, units) in enumerate(declaration.units.items()):
            if f"{name}_coef" in free:
                self._coefficients[f"{name}_coef"] = _by_response(units, layout.free(e))
            if (role := f"{name}_included") in free:
                terms = self.target.selectable[e].terms
                self._indicators[role] = terms.reshape(self.defaults[role].shape)
        self._laws, columns = {}, declaration.structure.emission.variables
        for role in declaration.sampled:
            at = layout.parameter_at[:, columns[role]]
            while at.ndim > self.defaults[role].ndim:  # it may lack responses, or states too
                at = at[..., 0]
            self._laws[role] = declaration.prior.laws[role], at[()]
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

    def read(self, point: PointType) -> Draw:
        """Return the HMM's part of a point, and bring the target's prior up to date."""
        target, names = self.target, self.names
        if self._read_prior.varying:
            key = [np.asarray(point[name]).tobytes() for name in self._read_prior.hyperparameters]
            if key != self._hyperparameters:
                target.prior = self._read_prior(point)
                self._hyperparameters = key
        states = np.ascontiguousarray(point[names["states"]], np.int8)
        if self._written is not None and self._written[0] == self._key(point):
            return Draw(self._written[1].theta.copy(), self._written[1].included.copy(), states)
        self._fresh = (-1,)
        theta, included = np.empty(target.layout.term_of.size), target.offered.copy()
        for role, equations in self._coefficients.items():
            coef = np.asarray(point[names[role]], float)
            for r, (units, at) in enumerate(equations):
                own = coef.reshape(len(at), len(equations), -1)[:, r].copy()
                store_standardised(own, units, at, theta)
        for role, (law, at) in self._laws.items():
            theta[at] = law.to_sampler(self._value(point, role))
        for role, terms in self._indicators.items():
            included[terms] = point[names[role]]
        return Draw(theta, included, states)

    def write(self, point: PointType, draw: Draw, roles: Collection[str]) -> PointType:
        """Return a copy of the point, given all the variables in which the draw differs from it."""
        point = self._convert(point, draw, roles)
        self._written = self._key(point), draw
        return point

    def note_fresh_path(self, passed: Filtered) -> None:
        """Record that the current move ends with a draw of the states given all else."""
        self._fresh = self.moves_made, *passed

    def fresh_path(self) -> Filtered | None:
        """Return what the move before this one recorded, if nothing can have changed since."""
        holds = self._fresh[0] == self.moves_made - 1 and not self._read_prior.varying
        return Filtered(*self._fresh[1:]) if holds else None

    def _value(self, point: PointType, role: str) -> np.ndarray:
        value = np.asarray(point[self.names[role]])
        return self._transforms[role].backward(value) if role in self._transforms else value

    def _is_default(self, point: PointType, role: str) -> bool:
        rounding = 1e-12 if role in self._transforms else 0.0
        return np.allclose(self._value(point, role), self.defaults[role], rtol=rounding, atol=0)

    def _key(self, point: PointType) -> list[bytes]:
        return [point[name].tobytes() for name in self._parameters]

    def _convert(self, point: PointType, draw: Draw, roles: Collection[str]) -> PointType:
        point, theta = dict(point), draw.theta  # PyMC reads the values by position
        value: np.ndarray
        for role in roles:
            if role in self._coefficients:
                own = [in_user_units(theta, *equation) for equation in self._coefficients[role]]
                value = own[0] if len(own) == 1 else np.concatenate(own, axis=1)
                value = value.reshape(self.defaults[role].shape)
            elif role in self._indicators:
                value = draw.included[self._indicators[role]].astype(np.int64)
            elif role in self._laws:
                law, at = self._laws[role]
                value = law.from_sampler(theta[at])
            else:
                value = draw.states
            if role in self._transforms:
                value = self._transforms[role].forward(value)
            point[self.names[role]] = value
        return point

    def start(self, point: PointType, rng: np.random.Generator) -> PointType:
        """Return the chain's first point: what the user gave, completed to match, or a random one.

        Steps never see ``initvals``, so whatever differs from the default counts as given.
        """
        self.started = True
        given = {role for role in self.defaults if not self._is_default(point, role)}
        for role in sorted(given):
            self._check_start(role, self._value(point, role))
        draw, prior = self.read(point), self.target.prior
        while prior.bound and log_bound(self.target.plain, draw.theta) < 0:
            # A start is a hint, so lags beyond their bound are damped and not refused.
            draw.theta[prior.lag_at] *= 0.9
            point = self._convert(point, draw, ["mean_coef"])
        if "states" not in given and given & self._fitted_to_path():
            # Otherwise the first update would refit these parameters to the default path.
            self.target.draw_states(draw, rng)
            return self.write(point, draw, ["states"])
        if not self.disperse or given & self._coefficients.keys():
            return point
        included = draw.included
        if "states" in given:
            for _ in range(3):
                fit_to_states(self.target, draw, rng)
        elif self.starts_in_a_mode:
            draw = start_in_a_mode(self.target, self.search.modes, rng)
        else:
            draw = random_start(self.target, rng)
        for role in given & self._indicators.keys():
            draw.included[self._indicators[role]] = included[self._indicators[role]]
        draw.theta[~draw.included[self.target.layout.term_of]] = 0.0
        return self._convert(point, draw, self.names.keys() - given)

    def _fitted_to_path(self) -> set[str]:
        return {*self._coefficients, *(r for r, (law, _) in self._laws.items() if law.source.ndim)}

    def _check_start(self, role: str, value: np.ndarray) -> None:
        """Refuse a start outside the support, which PyMC checks only for NUTS."""
        valid, rule = np.isfinite(value), "finite"
        if role == "states" or role in self._indicators:
            n_values = self.target.n_states if role == "states" else 2
            valid, rule = np.isin(value, range(n_values)), f"from 0 to {n_values - 1}"
            if role == "states" and valid.all():
                valid = self.declaration.structure.is_possible(value)
                rule = "in keeping with known_states and moves"
        elif role in self._lowest:
            floor = self._lowest[role]
            valid, rule = valid & (value > floor), f"finite and above {floor:g}"
            if (highest := self._laws[role][0].highest) < np.inf:
                valid, rule = valid & (value < highest), f"between {floor:g} and {highest:g}"
        elif role in self._laws and np.isnan(self._laws[role][0].to_sampler(value)).any():
            valid, rule = ~valid, "part of a positive definite correlation matrix"
        if not valid.all():
            raise ValueError(
                f"initvals: {self.names[role]!r} holds {value[~valid].flat[0]}, but must be {rule}."
            )


def _by_response(units: Units, at: Ints) -> list[tuple[tuple, Ints]]:
    """Return the units and the positions of each response's coefficients, or of the moves'."""
    parts = np.split(at, np.size(units.outcome_spread), axis=1)
    return [(tuple(units.of(r)), part.copy()) for r, part in enumerate(parts)]
