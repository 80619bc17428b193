"""Building the moves' target from an HMM's variables."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from scipy.linalg import block_diag

from pymc_nhpg.data.design import EQUATIONS
from pymc_nhpg.distributions.variable import Declaration, parameters_of
from pymc_nhpg.families.priors.autoregression import growing_lags
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.variance_columns import Volatility
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.lag_roots import log_lag_bound
from pymc_nhpg.numerics.units import Units
from pymc_nhpg.sampler.gibbs.regression.moves_by_family import moves_for
from pymc_nhpg.sampler.target.flat_posterior import Layout, Prior, Rows
from pymc_nhpg.sampler.target.prior_correlation import fill_coupling
from pymc_nhpg.sampler.target.target import Candidates, Target, law_addresses


class PriorReader:
    """Evaluates the priors' parameters at a point, which matters under hyperpriors."""

    def __init__(self, model: pm.Model, variables: dict[str, Variable], layout: Layout) -> None:
        declaration = variables["series"].owner.op.declaration
        self.layout, self.form = layout, declaration.prior
        self.laws = {role: self.form.laws[role] for role in declaration.sampled}
        self.parts = [
            (role, *part) for role in self.laws for part in enumerate(self.laws[role].parts)
        ]
        self.given = [p.name for p in declaration.structure.family.parameters[len(self.parts) :]]
        design = declaration.structure.design
        units, n_lags = declaration.scaling.mean, design.n_lags * bool(self.form.lag_scale)
        basis = units.basis if units.basis.size else np.eye(n_lags, 1 + n_lags, 1)
        basis = basis[growing_lags(self.form.growing, design.n_responses, n_lags)]
        terms = np.flatnonzero(basis.any(axis=0))
        self.n_bounded, self.lag_basis = int(terms.max(initial=n_lags)), basis.take(terms, axis=1)
        by_response = layout.mean_at.reshape(len(layout.mean_at), design.n_responses, -1)
        self.lag_at = by_response.take(self.form.growing, axis=1).take(terms, axis=2)
        self.ceiling = _ceilings(declaration)
        self.candidates, self.n_responses = (
            _candidate_terms(declaration.structure),
            design.n_responses,
        )
        inputs = {
            (role, name): tensor
            for role, variable in variables.items()
            for name, tensor in parameters_of(variable).items()
            if name in ("loc", "scale", "correlation", "p", *self.given)
            or (role in self.laws and name in self.laws[role].fields)
            if role != "series" or name in self.given
        }
        self.fixed = {key: t.data for key, t in inputs.items() if isinstance(t, Constant)}
        self.varying = [key for key in inputs if key not in self.fixed]
        self.hyperparameters: list[str] = []
        if self.varying:
            outputs = model.replace_rvs_by_values([inputs[key] for key in self.varying])
            needed = set(graph_inputs(outputs))
            values = [value for value in model.value_vars if value in needed]
            self.hyperparameters = [value.name for value in values]
            self.function = model.compile_fn(
                outputs, inputs=values, point_fn=False, mode="FAST_COMPILE"
            )

    def __call__(self, point: PointType) -> Prior:
        """Return the prior that holds at this point."""
        values: dict[tuple[str, str], Any] = dict(self.fixed)
        if self.varying:
            outputs = self.function(*(point[name] for name in self.hyperparameters))
            values.update(zip(self.varying, outputs, strict=True))
        layout = self.layout
        loc, scale = np.empty((2, layout.scaled_by.size))
        log_odds = np.zeros(sum(at.shape[1] for at in positions(layout).values()))
        for equation, at in positions(layout).items():
            if at.size:
                loc[at] = values[f"{equation}_coef", "loc"].reshape(at.shape)
                scale[at] = values[f"{equation}_coef", "scale"].reshape(at.shape)
            if (f"{equation}_included", "p") in values:
                p = np.clip(values[f"{equation}_included", "p"], 1e-300, 1 - 1e-16).ravel()
                log_odds[self.candidates[equation]] = np.log(p) - np.log1p(-p)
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
        """Return that of all columns, each response's and then the transitions'; or none."""
        if not any((f"{e}_coef", "correlation") in values for e in ("mean", "transition")):
            return np.empty((0, 0))
        width, n_moving = (
            self.layout.mean_at.shape[1] // self.n_responses,
            self.layout.move_at.shape[1],
        )
        mean = values.get(("mean_coef", "correlation"), np.eye(width))
        transition = values.get(("transition_coef", "correlation"), np.eye(n_moving))
        correlation = block_diag(*[mean] * self.n_responses, transition)
        if self.varying and not np.linalg.eigvalsh(correlation).min() > 0:
            raise ValueError(
                f"Priors: a covariance is not positive definite, given {self.hyperparameters}."
            )
        return correlation


def positions(layout: Layout) -> dict[str, Ints]:
    """Return where each equation's coefficients lie."""
    return dict(
        zip(EQUATIONS, (layout.mean_at, layout.allowed_at, layout.variance_at), strict=True)
    )


def build_layout(declaration: Declaration, variables: dict[str, Variable]) -> Layout:
    """Give each distinct parameter its place in the flat vector."""
    structure, law = declaration.structure, variables["mean_coef"].owner.op.law
    design, family, n_responses = structure.design, structure.family, structure.design.n_responses
    n_states, shared = structure.n_states, np.tile(law.shared, n_responses)
    n_mean, distinct = shared.size, np.ones((n_states, shared.size), bool)
    distinct[1:, shared] = False
    mean_at = np.cumsum(distinct).reshape(distinct.shape) - 1
    mean_at[:, shared] = mean_at[0, shared]
    allowed = structure.allowed[~np.eye(n_states, dtype=bool)]
    move_at = np.full((allowed.size, len(design.transition_terms)), -1)
    n_coefficients = distinct.sum() + move_at[allowed].size
    move_at[allowed] = np.arange(distinct.sum(), n_coefficients).reshape(-1, move_at.shape[1])
    variance_at = n_coefficients + np.arange(len(design.variance_terms))[None]
    size = n_coefficients = n_coefficients + variance_at.size
    parameter_at = np.full((n_states, len(structure.family.parameters)), -1)
    for p, part in enumerate(_sampled_laws(declaration)):
        parameter_at[:, p] = size + np.asarray(part.source)
        size = parameter_at[-1, p] + 1

    term_of = np.zeros(size, np.int64)
    offsets = np.arange(0, n_mean, law.shared.size)
    term_of[mean_at] = (offsets[:, None] + design.first_columns("mean")).ravel()
    term_of[move_at[allowed]] = n_mean + design.first_columns("transition")
    term_of[variance_at] = n_mean + move_at.shape[1] + design.first_columns("variance")
    scaled_by = np.full(n_coefficients, -1)
    first = np.repeat(family.scaling_columns, law.shared.size)
    cells = structure.parameter_source[:, None] * parameter_at.shape[1] + first
    scaled_by[mean_at] = np.where(law.scaled.ravel(), cells, -1)
    kinds, cosets = structure.relabellings.kinds, structure.relabellings.cosets
    return Layout(mean_at, move_at, variance_at, parameter_at, term_of, scaled_by, kinds, cosets)


def build_target(declaration: Declaration, layout: Layout, prior: Prior) -> Target:
    """Standardise the data, and put them with the layout and the prior."""
    structure, units = declaration.structure, declaration.scaling.mean
    design, observed = structure.design, np.array(structure.design.observed)
    family = structure.family
    y, size = np.where(design.counted, design.y, np.nan), family.sizes(design.table)[design.rows]
    rows = Rows(
        family.standardised_data(y, size, units),
        np.flatnonzero(~observed),
        np.where(observed, _columns(family.mean_matrix(design), units), 0.0),
        _columns(design.transition_matrix, declaration.scaling.transition),
        Volatility.of(design).columns / declaration.scaling.variance.spread[:, None],
        np.array(design.starts, np.int64),
        np.array(structure.initial_probs),
        design.known_states,
        family.log_density.address,
    )
    terms = _candidate_terms(structure)
    responses, own_terms = np.divmod(terms["mean"], len(rows.mean_columns))
    mean = Candidates(terms["mean"], rows.mean_columns[own_terms], responses)
    columns = np.vstack([rows.transition_columns, rows.variance_columns])
    others = (
        Candidates(terms[e], columns[terms[e] - layout.mean_at.shape[1]]) for e in EQUATIONS[1:]
    )
    transition, variance = others
    laws, excluded = _sampled_laws(declaration), np.flatnonzero(~structure.is_offered)
    return Target(
        family,
        moves_for(family),
        laws,
        rows,
        layout,
        prior,
        mean,
        transition,
        variance,
        declaration.symmetric,
        excluded,
    )


def _sampled_laws(declaration: Declaration) -> tuple[Any, ...]:
    return tuple(p for role in declaration.sampled for p in declaration.prior.laws[role].parts)


def _ceilings(declaration: Declaration) -> Floats:
    """Return the ``ceiling`` of ``Prior``."""
    laws, structure = _sampled_laws(declaration), declaration.structure
    if not any(law.reads_coefficients for law in laws):
        return np.empty((0, 0))
    design, units = structure.design, declaration.scaling.mean
    result = np.zeros((len(laws), 1 + design.n_responses * len(design.mean_terms)))
    result[:, 0] = np.inf
    for r in range(design.n_responses):
        for p in structure.family.columns_of(r):
            if p < len(laws) and (law := laws[p]).reads_coefficients:
                row = units.standardise(law.typical_row[None])[0]
                result[p, 0] = law.log_ceiling(units.of(r).outcome_centre)
                result[p, 1 + r * row.size :][: row.size] = 2 * row
    return result


def _columns(matrix: Floats, units: Units) -> Floats:
    return np.ascontiguousarray(units.standardise(matrix).T)


def _candidate_terms(structure: Structure) -> dict[str, Ints]:
    """Return the flags of each equation's candidates."""
    design, terms, begin = structure.design, {}, 0
    for equation in EQUATIONS:
        width, repeats = (
            len(design.owners(equation)),
            design.n_responses if equation == "mean" else 1,
        )
        firsts = begin + width * np.arange(repeats)
        terms[equation] = (firsts[:, None] + structure.candidate_columns(equation)).ravel()
        begin += width * repeats
    return terms
