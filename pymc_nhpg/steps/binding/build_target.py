"""Building the moves' target from an HMM's variables."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType
from pytensor.graph.basic import Constant, Variable
from scipy.linalg import block_diag

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS, MEAN, TRANSITION
from pymc_nhpg.data.terms.own_lags import with_all_lags
from pymc_nhpg.distributions.hmm_variable import Declaration, parameters_of
from pymc_nhpg.families.priors.autoregression_prior import growing_lags
from pymc_nhpg.model.priors.hyperpriors import PointFunction
from pymc_nhpg.model.relabellings import Relabellings
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.lag_roots import log_lag_bound
from pymc_nhpg.numerics.vector_loops import keep_freed_memory
from pymc_nhpg.sampler.gibbs.regression.deviation_form_moves import DeviationMoves
from pymc_nhpg.sampler.gibbs.regression.moves_by_family import moves_for
from pymc_nhpg.sampler.target.auxiliary_positions import FIXED_SCALE, Auxiliary
from pymc_nhpg.sampler.target.flat_posterior import Layout, Prior, Rows
from pymc_nhpg.sampler.target.option_addresses import option_addresses
from pymc_nhpg.sampler.target.prior_correlation import fill_coupling
from pymc_nhpg.sampler.target.target import Candidates, Target, law_addresses
from pymc_nhpg.steps.binding.current_offsets import standardised_offsets


class PriorReader:
    """Evaluates the priors' parameters at a point, which matters under hyperpriors."""

    def __init__(self, model: pm.Model, variables: dict[str, Variable], layout: Layout) -> None:
        declaration = variables["series"].owner.op.declaration
        self.layout, self.form = layout, declaration.prior
        self.laws = {role: self.form.laws[role] for role in declaration.sampled}
        self.parts = [
            (role, *part) for role in self.laws for part in enumerate(self.laws[role].parts)
        ]
        self.given = [p.name for p in declaration.structure.emission.parameters[len(self.parts) :]]
        self.needs_variance = bool(declaration.structure.emission.weights)
        design = declaration.structure.design
        units, n_lags = declaration.units["mean"], design.n_lags * bool(self.form.lag_scale)
        basis = units.basis if units.basis.size else np.eye(n_lags, 1 + n_lags, 1)
        basis = basis[growing_lags(self.form.growing, design.n_responses, n_lags)]
        terms = np.flatnonzero(basis.any(axis=0))
        self.n_bounded = int(terms.max(initial=n_lags))
        self.lag_basis = with_all_lags(basis.T[terms], design.orders * bool(n_lags)).T.copy()
        by_response = layout.at[MEAN].reshape(len(layout.at[MEAN]), design.n_responses, -1)
        self.lag_at = by_response.take(self.form.growing, axis=1).take(terms, axis=2)
        self.ceiling, self.auxiliary = _ceilings(declaration), _auxiliary(declaration, layout)
        self.flags = flags_of(declaration.structure)
        self.effect_flags = effect_flags_of(declaration.structure)
        self.n_flags = sum(own.size for own in (*self.flags, *self.effect_flags.values()))
        self.indicators = indicators_of(declaration.structure)
        inputs = {
            (role, name): tensor
            for role, variable in variables.items()
            for name, tensor in parameters_of(variable).items()
            if name in ("loc", "scale", "correlation", "p", *self.given)
            or (role in self.laws and name in self.laws[role].fields)
            if role != "series" or name in self.given
        }
        self.fixed = {key: t.data for key, t in inputs.items() if isinstance(t, Constant)}
        self.at_point = PointFunction(model, {k: inputs[k] for k in inputs if k not in self.fixed})
        self.varying, self.hyperparameters = self.at_point.keys, self.at_point.inputs

    def values(self, point: PointType) -> dict[tuple[str, str], Any]:
        """Return each input of a variable's law, by their names."""
        return self.fixed | self.at_point(point)

    def __call__(self, point: PointType) -> Prior:
        """Return the prior that holds at this point."""
        values, layout = self.values(point), self.layout
        loc, scale = np.empty((2, layout.scaled_by.size))
        log_odds = np.zeros(self.n_flags)
        for e, name in enumerate(EQUATIONS):
            if (at := layout.free(e)).size:
                loc[at] = values[f"{name}_coef", "loc"].reshape(at.shape)
                scale[at] = values[f"{name}_coef", "scale"].reshape(at.shape)
            if (f"{name}_included", "p") in values:
                p = np.clip(values[f"{name}_included", "p"], 1e-300, 1 - 1e-16)
                log_odds[self.indicators[e]] = np.log(p) - np.log1p(-p)
        loc[self.auxiliary.fixed], scale[self.auxiliary.fixed] = 0.0, FIXED_SCALE
        positive: list[Any] = [scale]
        settings = [np.empty((0, 3))]
        laws = tuple(law for *_, law in self.parts)
        for at, (role, n, law) in zip(layout.parameter_at.T, self.parts, strict=False):
            inputs = {name: values[role, name].reshape(at.size, -1)[:, n] for name in law.fields}
            columns = np.broadcast_arrays(*law.settings(**inputs), at)[:3]
            settings.append(np.column_stack(columns)[: at[-1] - at[0] + 1])
            positive += inputs.values()
        given = [float(values["series", name]) for name in self.given]
        if self.varying and not all(np.min(value) > 0 for value in [*positive, *given]):
            raise ValueError(
                f"Priors: a scale, a shape or nu is not positive, given {self.hyperparameters}. "
                "Use a positive distribution for it, such as pm.HalfNormal."
            )
        if self.needs_variance and min(given, default=np.inf) <= 2:
            raise ValueError(
                f"Priors: nu is {given[0]:g}, and volatility= needs noise that has a variance. "
                "Give nu a prior above 2."
            )
        correlation = self._correlation(values)
        return Prior(
            loc=loc,
            scale=np.maximum(scale, 1e-100),
            log_odds=log_odds,
            floor=np.array([*(law.floor for law in laws), *given], float),
            laws=law_addresses(laws),
            settings=np.concatenate(settings, dtype=float),
            n_bounded_lags=self.n_bounded,
            largest_root=self.form.largest_root,
            lag_at=self.lag_at,
            other_lags=np.zeros(self.lag_at.shape),
            lag_basis=self.lag_basis,
            bound=log_lag_bound.address if self.lag_at.size else 0,
            correlation=correlation,
            couple=fill_coupling.address if correlation.size else 0,
            ceiling=self.ceiling,
        )

    def _correlation(self, values: dict[tuple[str, str], Any]) -> Floats:
        """Return that of all columns, in the order of their flags; or none."""
        given = [values.get((f"{name}_coef", "correlation")) for name in EQUATIONS]
        if all(own is None for own in given):
            return np.empty((0, 0))
        blocks = []
        for own, flags in zip(given, self.flags, strict=True):
            blocks += [np.eye(flags.shape[1]) if own is None else own] * len(flags)
        correlation = block_diag(*blocks)
        if self.varying and not np.linalg.eigvalsh(correlation).min() > 0:
            raise ValueError(
                f"Priors: a covariance is not positive definite, given {self.hyperparameters}."
            )
        return correlation


def build_layout(declaration: Declaration) -> Layout:
    """Give each distinct parameter its place in the flat vector."""
    structure, emission = declaration.structure, declaration.structure.emission
    at, term_of = [], list[int]()
    for equation, flags in zip(structure.equations.values(), flags_of(structure), strict=True):
        shared = np.tile(equation.is_shared, equation.n_responses)
        distinct = np.ones((equation.n_rows, shared.size), bool)
        distinct[1:, shared] = False
        own = len(term_of) + np.cumsum(distinct).reshape(distinct.shape) - 1
        at.append(np.where(shared, own[:1], own))
        leaders = equation.layout.firsts[equation.layout.owners]
        terms = flags[np.ix_(leaders, equation.terms.first_columns)].ravel()
        term_of += np.broadcast_to(terms, distinct.shape)[distinct].tolist()
    allowed, scaled_by = structure.transitions.places, np.full(len(term_of), -1)
    every_move = np.full((allowed.size, at[TRANSITION].shape[1]), -1)
    every_move[allowed], at[TRANSITION] = at[TRANSITION], every_move
    parameter_at = np.full((structure.n_states, len(emission.parameters)), -1)
    for p, law in enumerate(_sampled_laws(declaration)):
        parameter_at[:, p] = len(term_of) + np.asarray(law.source)
        term_of += [0] * (np.max(law.source) + 1)
    first = np.repeat(emission.scaling_columns, len(structure.mean.terms.labels))
    cells = structure.parameter_source[:, None] * parameter_at.shape[1] + first
    scaled_by[at[MEAN]] = np.where(declaration.prior.scaled_terms.ravel(), cells, -1)
    relabellings, width = structure.relabellings, len(structure.mean.terms.labels)
    if declaration.fixed and not declaration.symmetric:  # no value may land on a fixed position
        relabellings = Relabellings(states := np.arange(structure.n_states), states[None].copy())
    levels = [(own.start, own.stop, 1) for own in structure.layout.categorical.values()]
    return Layout(
        tuple(at),
        parameter_at,
        np.array(term_of),
        scaled_by,
        relabellings.kinds,
        relabellings.cosets,
        angles=np.flatnonzero(structure.mean.is_direction),
        levels=width * np.array(levels, np.int64).reshape(-1, 3),
    )


def _auxiliary(declaration: Declaration, layout: Layout) -> Auxiliary:
    fixed, sums = [np.empty(0, np.int64)], []
    for e, (name, equation) in enumerate(declaration.structure.equations.items()):
        at = layout.free(e).ravel()
        sums += [np.unique(at[entries], axis=0) for entries in equation.sums_to_zero]
        if name in declaration.fixed:
            fixed.append(at[~np.isnan(declaration.fixed[name].ravel())])
    return Auxiliary(np.unique(np.concatenate(fixed)), sums)


def build_target(declaration: Declaration, layout: Layout, prior: Prior) -> Target:
    """Standardise the data, and put them with the layout and the prior."""
    keep_freed_memory()
    structure, units = declaration.structure, declaration.units
    design, emission = structure.design, structure.emission
    y, size = np.where(design.counted, design.y, np.nan), emission.sizes(design.table)[design.rows]
    columns = [
        units[name].standardise(e.matrix).T.copy() for name, e in structure.equations.items()
    ]
    if design.ar_form:  # its lags are centred as y is, though that leaves the intercept as it is
        mean, lags = units["mean"], design.terms["mean"].lag_columns
        columns[MEAN][lags] = np.nan_to_num(
            columns[MEAN][lags] - mean.outcome_centre / mean.outcome_spread
        )
    else:
        columns[MEAN][:, ~design.observed] = 0.0
    is_stationary = structure.first_state.kind == "stationary"
    of_options = is_stationary, bool(structure.effects), structure.expansion
    rows = Rows(
        data=emission.data(y, size, units["mean"]),
        missing=np.flatnonzero(~design.observed),
        columns=tuple(columns),
        origin=-units["mean"].centre / units["mean"].spread,
        starts=np.array(design.starts, np.int64),
        initial=np.array(structure.first_state.probs),
        ruled_out=design.ruled_out(structure.n_states),
        density=emission.log_density.address,
        offsets=standardised_offsets(declaration, {}),
        options=option_addresses(emission, layout, *of_options),
        pattern=np.empty(0, np.int64),
        stride=1,
    )
    selectable = []
    for e, flags, own in zip(
        structure.equations.values(), flags_of(structure), columns, strict=True
    ):
        responses, at = np.indices(flags.shape)[:, e.layout.firsts][
            ..., e.candidate_columns
        ].reshape(2, -1)
        is_selectable = e.is_selectable[..., : e.candidate_columns.size].ravel()
        responses, at = responses[is_selectable], at[is_selectable]
        selectable.append(Candidates(flags[responses, at], own[at], responses))
    not_offered = [
        flags[~structure.equations[name].offers(structure.effects[name].names)]
        for name, flags in effect_flags_of(structure).items()
    ]
    return Target(
        emission,
        DeviationMoves() if design.ar_form else moves_for(emission),
        _sampled_laws(declaration),
        rows,
        layout,
        prior,
        tuple(selectable),
        declaration.symmetric,
        excluded=np.r_[np.flatnonzero(~structure.mean.is_offered), *not_offered],
        is_stationary=is_stationary,
        expansion=structure.expansion,
    )


def _sampled_laws(declaration: Declaration) -> tuple[Any, ...]:
    return tuple(p for role in declaration.sampled for p in declaration.prior.laws[role].parts)


def _ceilings(declaration: Declaration) -> Floats:
    """Return the ``ceiling`` of ``Prior``."""
    laws, structure = _sampled_laws(declaration), declaration.structure
    if not any(law.reads_coefficients for law in laws):
        return np.empty((0, 0))
    design, units = structure.design, declaration.units["mean"]
    result = np.zeros((len(laws), 1 + design.n_responses * len(design.terms["mean"].labels)))
    result[:, 0] = np.inf
    for r in range(design.n_responses):
        for p in structure.emission.columns_of(r):
            if p < len(laws) and (law := laws[p]).reads_coefficients:
                row = units.standardise(law.typical_row[None])[0]
                result[p, 0] = law.log_ceiling(units.of(r).outcome_centre)
                result[p, 1 + r * row.size :][: row.size] = 2 * row
    return result


def indicators_of(structure: Structure) -> list[Ints]:
    """Return the place in ``included`` of each equation's indicators, (responses, candidates)."""
    result, of_effects = [], effect_flags_of(structure)
    for own, flags in zip(structure.equations.values(), flags_of(structure), strict=True):
        flags = np.hstack([flags, of_effects.get(own.name, flags[:, :0])])
        result.append(flags[np.ix_(own.layout.firsts, own.candidate_places)])
    return result


def effect_flags_of(structure: Structure) -> dict[str, Ints]:
    """Return the place in ``included`` of the terms of any effects, (responses, terms)."""
    flags, begin = {}, sum(own.size for own in flags_of(structure))
    for name, own in structure.effects.items():
        shape = own.equation.n_responses, len(own.terms)
        flags[name] = begin + np.arange(np.prod(shape)).reshape(shape)
        begin += flags[name].size
    return flags


def flags_of(structure: Structure) -> list[Ints]:
    """Return the place in ``included`` of each equation's columns, (responses, columns)."""
    flags, begin = [], 0
    for equation in structure.equations.values():
        offered = equation.is_offered
        flags.append(begin + np.arange(offered.size).reshape(offered.shape))
        begin += offered.size
    return flags
