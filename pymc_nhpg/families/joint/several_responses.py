"""Several responses, each with a family of its own, as one family."""

import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import about
from pymc_nhpg.data.tables.numeric_columns import Where
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.families.base import Family, Parameter
from pymc_nhpg.families.joint.correlation import (
    Correlations,
    PartialCorrelation,
    correlation_matrices,
    correlation_odds,
)
from pymc_nhpg.families.joint.joint_density import draw_correlated, joint_log_density
from pymc_nhpg.families.joint.multivariate import draw_correlated_rows, log_correlated_rows
from pymc_nhpg.families.joint.response_table import (
    COLUMNS,
    CORRELATED,
    DENSITY,
    DRAW,
    LAYERS,
    PRESENT,
)
from pymc_nhpg.families.priors.cross_lags import request_alone, terms_alone, with_cross_lags
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    Noise,
    ParameterLaw,
    PriorRequest,
    StackedLaw,
)
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.callbacks import Callback, call
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.units import Units


@functools.cache
def _log_density_of(family: "Responses") -> Callback:
    """Tie the joint density to one table, which gives it the signature of any other family's."""
    table, address = family._table(drawing=False), joint_log_density.address

    def log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
        return call(address, (table, data, eta, parameters, out))

    return callbacks.log_density(log_density)


@dataclass(frozen=True)
class Responses(Family):
    """Given the state, the normal or Student-t responses may be correlated; all others are not.

    ``y``, ``eta`` and sizes have the responses as their last axis. A parameter that all responses
    and states have in common, the degrees of freedom, appears once.
    """

    names: tuple[str, ...]
    families: tuple[Family, ...]
    correlated: bool

    conjugacy = "several"

    @property
    def name(self) -> str:  # type: ignore[override]
        """Those of its members."""
        return " or ".join(dict.fromkeys(family.name for family in self.families))

    @property
    def log_density(self) -> Callback:  # type: ignore[override]
        """That of a whole row. It holds addresses, and so is never stored."""
        return _log_density_of(self)

    @property
    def members(self) -> tuple[Family, ...]:
        """Each response's family."""
        return self.families

    @property
    def block(self) -> list[int]:
        """The responses that have a covariance matrix."""
        return [r for r, f in enumerate(self.families) if self.correlated and f.may_correlate]

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The variances and correlations first, each kind together, and common ones last."""
        own = [
            replace(p, label=f"{p.label} of {name}", responses=(name,)) if p.by_state else p
            for name, family in zip(self.names, self.families, strict=True)
            for p in family.parameters
        ]
        block = [self.names[r] for r in self.block]
        for i, j in zip(*np.tril_indices(len(block), -1), strict=True):
            label = f"{'partial ' * bool(j)}correlation of {block[j]} and {block[i]}"
            own.append(PartialCorrelation("correlation", label, responses=(block[j], block[i])))
        kinds = list(dict.fromkeys(["variance", "correlation", *(p.name for p in own)]))
        ranked = sorted(dict.fromkeys(own), key=lambda p: (not p.by_state, kinds.index(p.name)))
        return tuple(ranked)

    def columns_of(self, r: int) -> list[int]:
        """Return the positions of one response's parameters, in its own family's order."""
        keys = [(p.name, p.responses) for p in self.parameters]
        own = self.families[r].parameters
        return [keys.index((p.name, (self.names[r],) * p.by_state)) for p in own]

    @property
    def table(self) -> Ints:
        """What ``families.joint.response_table`` describes."""
        return self._table(drawing=True)

    def _table(self, *, drawing: bool) -> Ints:
        widest = max(len(family.parameters) for family in self.families)
        table = np.full((len(self.families), COLUMNS + widest), -1)
        for r, family in enumerate(self.families):
            if drawing:  # a fit need not wait for these to compile
                table[r, :COLUMNS] = family.table[0, :COLUMNS]
            table[r, [DENSITY, CORRELATED]] = family.log_density.address, r in self.block
            table[r, COLUMNS : COLUMNS + len(family.parameters)] = self.columns_of(r)
        if drawing and self.correlated:
            table[self.block, DRAW] = draw_correlated.address
        return table

    def to_kernel(self, name: str, value: Floats) -> Floats:
        """Return a variable of the trace with a last axis for its parameters, NaN if invalid."""
        return correlation_odds(value) if name == "correlation" else super().to_kernel(name, value)

    @property
    def fingerprint(self) -> str:
        """The names, the families, and whether they are correlated."""
        families = [[family.name, family.fingerprint] for family in self.families]
        return json.dumps([self.names, families, self.correlated])

    def describe(self) -> str:
        """Return the families in a few words."""
        kinds = " and ".join(dict.fromkeys(family.describe() for family in self.families))
        return f"{kinds}; {'correlated' if self.correlated else 'independent given the state'}"

    def _each(self) -> Iterator[tuple[int, Family]]:
        return enumerate(self.families)

    # The data

    def fitted_to(self, y: Floats) -> Self:
        """Fit each family to its response."""
        return replace(self, families=tuple(f.fitted_to(y[:, r]) for r, f in self._each()))

    def check_support(self, y: Floats, size: Floats, where: Where) -> None:
        """Refuse values that a response's family cannot give."""
        for r, family in self._each():
            with about(self.names[r]):
                family.check_support(y[:, r], size[:, r], where)

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of each response's values."""
        for r, family in self._each():
            with about(self.names[r]):
                family.notice(design.of_response(r), resolution)

    def sizes(self, table: Table) -> Floats:
        """Return each response's."""
        return np.column_stack([family.sizes(table.of_response(r)) for r, family in self._each()])

    def mean_matrix(self, design: Design) -> Floats:
        """Return the design's, with each response's lags as its family takes them."""
        matrix = design.mean_matrix.copy()
        for r, family in self._each():
            matrix[:, terms_alone(design, r)] = family.mean_matrix(design.of_response(r))
        return matrix

    def kernel_data(self, y: Floats, size: Floats) -> Floats:
        """Return the layers of each response in turn."""
        return _layers(y, [family.kernel_data(y[:, r], size[:, r]) for r, family in self._each()])

    def standardised_data(self, y: Floats, size: Floats, units: Units) -> Floats:
        """Return ``kernel_data`` for the sampler's ``eta``."""
        own = [f.standardised_data(y[:, r], size[:, r], units.of(r)) for r, f in self._each()]
        return _layers(y, own)

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each response and row, NaN where it is missing."""
        result = np.full((len(self.families), data.shape[1]), np.nan)
        for r, family in self._each():
            present = data[r * LAYERS + PRESENT] > 0
            result[r, present] = family.on_link_scale(data[r * LAYERS :, present][:PRESENT])
        return result

    # The prior

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[Any, Any, Any]:
        """Return what each response would have alone, as three columns."""
        own = [
            family.outcome_units(design.of_response(r), request_alone(design, request, r))
            for r, family in self._each()
        ]
        centre, spread, lag_centre = np.array(own).T[:, :, None]
        return centre, spread, lag_centre

    def lag_bound(self, design: Design) -> tuple[list[int], float]:
        """Return the responses whose lags can grow, and the loosest of their default bounds."""
        bounds = [family.largest_root(design.of_response(r)) for r, family in self._each()]
        growing = [r for r, bound in enumerate(bounds) if bound < np.inf]
        return growing, max((bounds[r] for r in growing), default=np.inf)

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the priors of ``docs/responses.md``."""
        alone = []
        for r, family in self._each():
            own, terms = units.of(r), terms_alone(design, r)
            own = own._replace(centre=own.centre[terms], spread=own.spread[terms])
            asked = request_alone(design, request, r)
            alone.append(family.complete_prior(design.of_response(r), asked, own))
        scaling = [family.scales_coefficients for family in self.families]
        prior, laws = with_cross_lags(design, request, alone, scaling), dict[str, ParameterLaw]()
        for name, columns in self.variables.items():
            own_laws = [p.laws[name] for p in alone if name in p.laws]
            if name == "correlation":
                laws[name] = Correlations(len(self.block), request.source)
            else:
                by_state = self.parameters[columns.start].by_state
                laws[name] = StackedLaw(own_laws) if by_state else own_laws[0]
        fields = {field for p in alone for field in p.defaults} - {"mean_scale"}
        defaults = {f: [p.defaults[f] for p in alone if f in p.defaults] for f in fields}
        return replace(prior, laws=laws, defaults={**prior.defaults, **defaults})

    # PyMC's variable

    def _given(self, r: int, parameters: dict[str, Variable]) -> dict[str, Variable]:
        own = {}
        for column in self.columns_of(r):
            p = self.parameters[column]
            place = column - self.variables[p.name].start
            own[p.name] = parameters[p.name][:, place] if p.by_state else parameters[p.name]
        return own

    def logp(self, y: Variable, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return terms whose sum over the responses is each row's log-density."""
        return self.logp_where(np.ones(size.shape, bool), y, eta, size, **parameters)

    def logp_where(
        self, present: Bools, y: Variable, eta: Variable, size: Floats, **parameters: Variable
    ) -> Variable:
        """Return ``logp`` of the values that are present, and 0 for the others."""
        block, columns = self.block, []
        if block:
            errors = pt.switch(present, y - eta, 0.0)[:, block]
            joint = log_correlated_rows(errors, present[:, block], parameters)
        for r, family in self._each():
            given = present[:, r], y[:, r], eta[:, r], size[:, r]
            own = None if r in block else family.logp_where(*given, **self._given(r, parameters))
            columns.append(joint[:, block.index(r)] if own is None else own)
        return pt.stack(columns, axis=1)

    def draw(self, noise: Noise, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return a symbolic draw of each row."""
        block, columns = self.block, []
        if block:
            errors = draw_correlated_rows(noise, (len(size), len(block)), parameters)
        for r, family in self._each():
            if r in block:
                columns.append(eta[:, r] + errors[:, block.index(r)])
            else:
                own = family.draw(noise, eta[:, r], size[:, r], **self._given(r, parameters))
                columns.append(own.astype("float64"))
        return pt.stack(columns, axis=1)

    # Numbering the states

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return the first response's."""
        return self.families[0].log_variance(parameters[:, self.columns_of(0)], observed_variance)

    # Forecasts

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Refuse, since rows have no order; each member has its own tails."""
        raise TypeError("Several responses have no tails. Ask each of the family's members.")

    def mixture(self, eta: Floats, size: Floats, parameters: Floats) -> dict[str, Floats]:
        """Return each member's variables side by side, NaN where it lacks one."""
        own = [
            family.mixture(eta[..., r], size[:, r], parameters[..., self.columns_of(r)])
            for r, family in self._each()
        ]
        result = {
            name: np.stack(np.broadcast_arrays(*(part.get(name, np.nan) for part in own)), axis=-1)
            for name in dict.fromkeys(name for part in own for name in part)
        }
        if self.correlated:
            matrices = np.tile(np.eye(len(own)), (*parameters.shape[:-1], 1, 1))
            odds = parameters[..., self.variables["correlation"]]
            matrices[..., *np.ix_(self.block, self.block)] = correlation_matrices(odds)
            result["mixture_correlation"] = matrices
        return result


def _layers(y: Floats, own: list[Floats]) -> Floats:
    data = np.zeros((len(own), LAYERS, len(y)))
    for r, layers in enumerate(own):
        data[r, : len(layers)], data[r, PRESENT] = layers, ~np.isnan(y[:, r])
    return data.reshape(-1, len(y))
