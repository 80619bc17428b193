"""The parameter draws of one HMM: checked against its structure, and flattened."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.compat import trace_group
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.families import Emission
from pymc_nhpg.families.emission.garch_emission import GarchEmission
from pymc_nhpg.families.family_arguments import parameters_of_all_families
from pymc_nhpg.filtering.deviation_form import means_by_history
from pymc_nhpg.filtering.expanded_filter import ExpandedFilter
from pymc_nhpg.filtering.forward_backward import filter_by_row, forward, predict, sample_path
from pymc_nhpg.filtering.long_run import with_staying
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.model.equation_offsets import kernel_offset
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.vector_loops import linear_predictors
from pymc_nhpg.results.effect_draws import EffectDraws
from pymc_nhpg.results.modelled_rows import ModelledRows
from pymc_nhpg.results.storage.trace_checks import REMEDY, check_trace, flat_draws

Inputs = tuple[Floats, Floats, Ints, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Draws:
    """Parameter draws in the user's units, one chain after another along the first axis.

    Attributes
    ----------
    chain, draw : ndarray
        The coordinates of the trace.
    coef : dict
        Each equation's coefficients, (D, ..., terms). The transitions have a row for every move,
        and the intercept of a forbidden one is minus infinity.
    emission : Emission
    parameters : ndarray (D, K, P)
        The family's, as its kernels take them.
    included : ndarray (D, candidates)
        The indicators of each equation in turn, and within the mean's of each response.
    first_state : FirstState
    rows : ModelledRows
        The sample.
    offsets : dict
        Those at the rows, (D or 1, predictors or 1, T), of each equation that has one.
    effects : dict
        The ``EffectDraws`` of each equation that has any, which ``source`` indexes.
    source : ndarray (D,)
        The place of each draw among those of the trace.
    expansion : Expansion or None
        With one, a history of ``filtering.expanded_kernels`` may know more than its state.
    """

    chain: NDArray
    draw: NDArray
    coef: dict[str, Floats]
    emission: Emission
    parameters: Floats
    included: Bools
    first_state: FirstState
    rows: ModelledRows
    offsets: dict[str, Floats]
    effects: dict[str, EffectDraws]
    source: Ints
    expansion: Expansion | None

    @classmethod
    def read(cls, structure: Structure, idata: Any) -> Self:
        """Take the draws from a trace, refusing those of another model or other data."""
        posterior = trace_group(idata, "posterior")
        if posterior is None:
            raise TypeError(
                "idata must be what pm.sample() returns, with a posterior group; "
                f"this {type(idata).__name__} has none."
            )
        check_trace(structure, idata)
        rows = ModelledRows.of(structure.design, structure.emission, structure.n_states)
        values = {
            name: flat_draws(posterior, name, own) for name, own in structure.variables.items()
        }
        coef = {equation.name: values[equation.variable("coef")] for equation in structure.present}
        count = len(coef["mean"])
        moving = coef.get("transition", np.zeros((count, 0, len(rows.columns["transition"]))))
        indicators = [values.get(e.variable("included"), np.zeros(0)) for e in structure.present]
        return cls(
            chain=posterior["chain"].to_numpy(),
            draw=posterior["draw"].to_numpy(),
            coef=coef | {"transition": structure.transitions.with_forbidden(moving)},
            emission=structure.emission,
            parameters=_family_parameters(structure, idata, values),
            included=np.hstack([own.reshape(count, -1) for own in indicators]) != 0,
            first_state=structure.first_state,
            rows=rows,
            offsets={
                name: _offset(structure, posterior, name) for name in structure.design.with_offset
            },
            effects={name: _effects(structure, values, name) for name in structure.effects},
            source=np.arange(count),
            expansion=structure.expansion,
        )

    def __len__(self) -> int:
        return len(self.included)

    @cached_property
    def initial_probs(self) -> Floats:
        """(K,) The first state's distribution as the filter takes it; see ``FirstState``."""
        return np.array(self.first_state.probs, dtype=np.float64)

    @property
    def coords(self) -> dict[str, NDArray]:
        """The chain and draw coordinates."""
        return {"chain": self.chain, "draw": self.draw}

    def by_chain(self, values: NDArray) -> NDArray:
        """Split the first axis of an array with one entry a draw into (chain, draw)."""
        return values.reshape(self.chain.size, self.draw.size, *values.shape[1:])

    def pooled(self, chosen: NDArray) -> Self:
        """Return copies of the chosen draws, as one chain."""
        return replace(
            self,
            chain=np.arange(1),
            draw=np.arange(len(self.included[chosen])),
            coef={name: coef[chosen] for name, coef in self.coef.items()},
            parameters=self.parameters[chosen],
            included=self.included[chosen],
            offsets={n: own[chosen] if len(own) > 1 else own for n, own in self.offsets.items()},
            source=self.source[chosen],
        )

    def predictors(self, equation: str, draw: int) -> Floats:
        """Return an equation's linear predictors, (rows, T); the mean's row is ``k * R + r``."""
        columns, coef = self.rows.columns[equation], self.coef[equation][draw]
        eta = linear_predictors(coef.reshape(-1, len(columns)), columns)
        if equation == "mean" and self.emission.angles:
            eta = self.emission.link(eta.reshape(*coef.shape[:-1], -1), coef).reshape(eta.shape)
        if equation in self.offsets or equation in self.effects:
            eta += self.added(equation, draw)
        return eta

    def by_history(self, draw: int) -> tuple[Floats, Floats]:
        """Return the mean's ``predictors`` and the family's parameters under each history."""
        eta, parameters = self.predictors("mean", draw), self.parameters[draw]
        if not (self.expansion and self.expansion.orders):
            return eta, parameters
        orders, levels = (
            np.array(self.expansion.orders),
            self._without_lags.predictors("mean", draw),
        )
        lag_coef = self.coef["mean"][draw, :, 1 : 1 + orders.size].copy()
        means = means_by_history(eta, levels, lag_coef, orders)
        return means, np.tile(parameters, (len(means) // len(eta), 1))

    @cached_property
    def _without_lags(self) -> Self:
        columns = self.rows.columns["mean"].copy()
        columns[1 : 1 + len(self.expansion.orders if self.expansion else ())] = 0.0
        return replace(self, rows=replace(self.rows, columns={"mean": columns}))

    def added(self, equation: str, draws: Any, rows: slice = slice(None)) -> Any:
        """Return what any offset and effects add to the predictors, in one draw or several."""
        result: Any = 0.0
        if (offset := self.offsets.get(equation)) is not None:
            result = offset[..., rows][draws % len(offset)]
        if equation in self.effects:
            basis = self.rows.bases[equation]
            result = result + basis.times(self.all_effects(equation, draws), rows)
        return result

    def all_effects(self, equation: str, draws: Any) -> Floats:
        """Return those that the rows' basis indexes: the sample's, and then those of new levels."""
        parts = self.effects[equation].values, self._of_new_levels[equation]
        return np.concatenate([own[self.source[draws]] for own in parts], axis=-1)

    @cached_property
    def _of_new_levels(self) -> dict[str, Floats]:
        return {
            name: self.effects[name].of_new_levels(own) for name, own in self.rows.bases.items()
        }

    def variance_ratios(self, draw: int) -> Floats:
        """Return each state's GARCH variance over its long-run level, (K, T); or (0, T)."""
        rows = self.rows
        if not isinstance(self.emission, GarchEmission):
            return np.empty((0, rows.y.size))
        given = self.predictors("mean", draw), self.parameters[draw], self._of_equation(draw)
        return self.emission.ratios(rows.y, *given, rows.missing, rows.starts)

    def log_factors(self, draw: int) -> Floats:
        """Return what is added to the logarithm of the variance: (0, T), (1, T) or (K, T)."""
        own, ratios = self._of_equation(draw), self.variance_ratios(draw)
        return np.log(ratios) + own.sum(axis=0) if ratios.size else own

    def _of_equation(self, draw: int) -> Floats:
        own = [self.predictors(name, draw) for name in self.coef if EQUATIONS[name].parameter]
        return np.concatenate(own) if own else np.empty((0, self.rows.y.size))

    def kernel_inputs(self, draw: int) -> Inputs:
        """Return the logits, log-emissions, starts and initial probabilities of one draw."""
        rows, (eta, parameters) = self.rows, self.by_history(draw)
        given = self.emission.log_density.address, rows.data, rows.missing, eta
        [log_emission] = row_emissions(*given, parameters, 1, self.log_factors(draw))
        by_state = log_emission.reshape(-1, self.initial_probs.size, rows.y.size)
        by_state[:, rows.ruled_out[:, 1], rows.ruled_out[:, 0]] = -np.inf
        if self.first_state.kind:
            by_state[..., rows.starts] += self.first_log_probs(draw) - np.log(self.initial_probs[0])
        return self.predictors("transition", draw), log_emission, rows.starts, self.initial_probs

    def first_log_probs(self, draw: int) -> Floats:
        """Return those of a learned or stationary first state, (K, sequences)."""
        if "initial" in self.coef:
            return self.first_state.log_probs(self.predictors("initial", draw).T).T
        logits = self.predictors("transition", draw)[:, self.rows.starts].T
        return self.first_state.log_probs(with_staying(logits, self.initial_probs.size)).T

    def with_first_states(self, draw: int, transition: Floats) -> Floats:
        """Put the true law of each first state into the filter's matrices, and return them."""
        if self.first_state.kind:
            transition[..., self.rows.starts] = np.exp(self.first_log_probs(draw))
        return transition

    def expanded_filter(self, draw: int, inputs: Inputs | None = None) -> ExpandedFilter:
        """Run that of a model with an ``expansion``, by default on the draw's own inputs."""
        assert self.expansion is not None
        slopes = self.coef["transition"][draw, :, self.expansion.age_column]
        # Without the term that is the intercept, which is minus infinity for a forbidden move.
        by_age = np.outer(np.nan_to_num(slopes), self.expansion.log_ages)
        return ExpandedFilter(*inputs or self.kernel_inputs(draw), by_age)

    def forward(
        self, draw: int, inputs: Inputs | None = None
    ) -> tuple[float, Floats, Floats, Floats]:
        """Return what ``forward_backward.forward`` does, by default for the draw's own inputs."""
        if self.expansion:
            by_row, filtered, reverse, transition = self.expanded_filter(draw, inputs).as_regimes()
            fit = float(by_row.sum())
        else:
            fit, filtered, reverse, transition = forward(*inputs or self.kernel_inputs(draw))
        return fit, filtered, reverse, self.with_first_states(draw, transition)

    def by_row(self, draw: int) -> Floats:
        """Return ``log p(y[t] | y[:t])``."""
        if self.expansion:
            return self.expanded_filter(draw).pointwise
        return filter_by_row(*self.kernel_inputs(draw))[0]

    def predicted(self, draw: int) -> Floats:
        """Return the probability of each history given the rows before, (E, T)."""
        if self.expansion and self.expansion.orders:
            return self.expanded_filter(draw).predicted
        _, filtered, _, transition = self.forward(draw)
        return predict(filtered, transition)

    def histories(self, draw: int, uniforms: Floats) -> NDArray:
        """Return a path of them, given all of y. Their remainders by K are the states."""
        if self.expansion:
            return self.expanded_filter(draw).sample(uniforms)
        return sample_path(uniforms, *self.forward(draw)[1:3])

    def path(self, draw: int, rng: np.random.Generator) -> NDArray:
        """Return a path of states, given all of y."""
        return self.histories(draw, rng.random(self.rows.y.size)) % self.initial_probs.size


def _effects(structure: Structure, values: dict[str, Floats], name: str) -> EffectDraws:
    equation, kept = structure.equations[name], structure.transitions.places
    if name == "mean":
        kept = np.ones(equation.n_rows * equation.n_responses, bool)
    return EffectDraws.of(structure.effects[name], values, kept)


def _offset(structure: Structure, posterior: xr.Dataset, name: str) -> Floats:
    design, equation, time = structure.design, structure.equations[name], structure.names.time
    values = design.offset(name)[None]
    if equation.offset_is_drawn:
        # ``check_trace`` has seen to the time's labels.
        dims = {time: list(range(len(design.rows))), **equation.offset_coords}
        drawn = flat_draws(
            posterior.drop_vars(time, errors="ignore"), equation.variable("offset"), dims
        )
        values = drawn.reshape(-1, *values.shape[1:])
    return kernel_offset(name, values, structure.transitions, design.n_responses)


def _family_parameters(structure: Structure, idata: Any, values: dict[str, Floats]) -> Floats:
    names, emission = structure.names, structure.emission
    constants = trace_group(idata, "constant_data")
    has_fingerprint = constants is not None and names.fingerprint in constants
    for role in sorted(parameters_of_all_families() - {p.name for p in emission.parameters}):
        if not has_fingerprint and names.of(role) in idata.posterior:
            raise ValueError(
                f"These draws hold {names.of(role)!r}, but the noise is {emission.name}, "
                f"with no such parameter. {REMEDY}"
            )
    count = len(values[names.of("mean_coef")])
    result = np.empty((count, structure.n_states, len(emission.parameters)))
    for role, columns in emission.variables.items():
        parameter, drawn = emission.parameters[columns.start], values.get(names.of(role))
        own = parameter.to_kernel(
            np.full(count, parameter.fixed) if drawn is None else drawn,
            lambda other: values[names.of(other)],
        )
        if np.isnan(own).any():
            raise ValueError(f"The draws of {names.of(role)!r} must be {parameter.rule}.")
        result[..., columns] = own.reshape(count, -1, columns.stop - columns.start)
    return result
