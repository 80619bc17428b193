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
from pymc_nhpg.filtering.forward_backward import forward
from pymc_nhpg.filtering.long_run import with_staying
from pymc_nhpg.filtering.row_emissions import row_emissions
from pymc_nhpg.model.equation_offsets import kernel_offset
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.trace_time import is_trace_time
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.vector_loops import linear_predictors
from pymc_nhpg.results.effect_draws import EffectDraws
from pymc_nhpg.results.modelled_rows import ModelledRows

_REMEDY = "Declare the model exactly as it was when they were sampled, or sample again."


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
        values = {name: _flatten(posterior, name, own) for name, own in structure.variables.items()}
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

    def added(self, equation: str, draws: Any, rows: slice = slice(None)) -> Any:
        """Return what any offset and effects add to the predictors, in one draw or several."""
        result: Any = 0.0
        if (offset := self.offsets.get(equation)) is not None:
            result = offset[..., rows][draws % len(offset)]
        if (own := self.effects.get(equation)) is not None:
            new = self._of_new_levels[equation]
            result = result + own.added(self.rows.bases[equation], new, self.source[draws], rows)
        return result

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

    def kernel_inputs(self, draw: int) -> tuple[Floats, Floats, Ints, Floats]:
        """Return the logits, log-emissions, starts and initial probabilities of one draw."""
        rows, eta = self.rows, self.predictors("mean", draw)
        given = self.emission.log_density.address, rows.data, rows.missing, eta
        [log_emission] = row_emissions(*given, self.parameters[draw], 1, self.log_factors(draw))
        log_emission[rows.ruled_out[:, 1], rows.ruled_out[:, 0]] = -np.inf
        if self.first_state.kind:
            log_emission[:, rows.starts] += self.first_log_probs(draw) - np.log(
                self.initial_probs[0]
            )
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

    def forward(self, draw: int) -> tuple[float, Floats, Floats, Floats]:
        """Return what ``filtering.forward_backward.forward`` does for one draw."""
        fit, filtered, reverse, transition = forward(*self.kernel_inputs(draw))
        return fit, filtered, reverse, self.with_first_states(draw, transition)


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
        drawn = _flatten(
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
                f"with no such parameter. {_REMEDY}"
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


def check_trace(structure: Structure, idata: Any) -> None:
    """Refuse a trace that tells of another model or other data."""
    _check_fingerprint(structure, idata)
    _check_sample(structure, trace_group(idata, "posterior"), trace_group(idata, "observed_data"))


def _check_fingerprint(structure: Structure, idata: Any) -> None:
    names = structure.names
    constants = trace_group(idata, "constant_data")
    if constants is None or names.fingerprint not in constants:
        return
    stored = constants[names.fingerprint].to_series()
    differs = {part: stored.get(part) != value for part, value in structure.fingerprint.items()}
    if differs["model"]:
        raise ValueError(
            f"These draws belong to another model than {names.series!r}: its states, terms, "
            f"selection, noise, moves, offsets or initial probabilities differ. {_REMEDY}"
        )
    if differs["data"]:
        raise ValueError(
            f"These draws belong to other data than those of {names.series!r}: the values of y "
            "or X, the lag, the groups, or any trials, exposure, offset or known states differ. "
            f"{_REMEDY} New rows go to rolling_forecast()."
        )


def _check_sample(
    structure: Structure, posterior: xr.Dataset | None, observed: xr.Dataset | None
) -> None:
    """Compare what else the trace says of the sample, since the fingerprint is optional."""
    names, design = structure.names, structure.design
    other_data = f"These draws belong to other data than those of {names.series!r}"
    for group in (posterior, observed):
        time = None if group is None else group.indexes.get(names.time)
        if time is not None and not any(is_trace_time(time, t) for t in design.known_times):
            raise ValueError(f"{other_data}: the coordinate {names.time!r} differs. {_REMEDY}")
    if observed is not None and names.series in observed:
        y, ours = observed[names.series].to_numpy(), structure.observed
        seen = (~np.isnan(ours).T & design.has_lags).T
        if y.shape != seen.shape or not np.allclose(y[seen], ours[seen], rtol=1e-6, atol=0):
            raise ValueError(f"{other_data}: the observed series differs. {_REMEDY}")


def _flatten(posterior: xr.Dataset, name: str, dims: dict[str, list]) -> Floats:
    if name not in posterior:
        raise ValueError(
            f"The draws have no {name!r}. They belong to another model, or var_names left it "
            "out; sample with var_names=hmm.parameter_names to keep what results need."
        )
    variable = posterior[name]
    if not {"chain", "draw"} <= set(variable.dims):
        raise ValueError(
            f"{name!r} needs the dimensions chain and draw. Select with lists, as in "
            "idata.sel(chain=[0]), to keep them."
        )
    named = set(dims) <= set(variable.dims)
    variable = variable.transpose("chain", "draw", *(dims if named else ()), ...)
    expected = list(dims.values())
    shape = tuple(map(len, expected))
    if variable.shape[2:] != shape:
        raise ValueError(
            f"These draws belong to another model: {name!r} has the shape {variable.shape[2:]}, "
            f"not {shape}. {_REMEDY}"
        )
    for dim, labels in zip(variable.dims[2:], expected, strict=True):
        found = variable[dim].to_numpy().tolist()
        # ArviZ numbers a dimension that was given no coordinates.
        if found not in (labels, list(range(len(labels)))):
            raise ValueError(
                f"These draws belong to another model: {dim!r} holds {found}, not {labels}. "
                + _REMEDY
            )
    values = np.array(variable, dtype=np.float64, order="C").reshape(-1, *shape)
    if not len(values):
        raise ValueError("idata holds no draws.")
    if not np.isfinite(values).all():
        raise ValueError(
            f"The draws of {name!r} are not all finite. An interrupted ZarrTrace is NaN where "
            "its chains did not get; keep the finished draws with idata.isel(draw=slice(n))."
        )
    return values
