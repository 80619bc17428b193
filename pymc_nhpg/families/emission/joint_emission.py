"""Several responses, each with a family of its own, as the law of one row."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.emission.correlated_errors import draw_correlated_rows, log_correlated_rows
from pymc_nhpg.families.emission.correlation_matrices import (
    Correlations,
    PartialCorrelation,
)
from pymc_nhpg.families.emission.data_layers import data_layers, on_link_scale
from pymc_nhpg.families.emission.emission import Emission
from pymc_nhpg.families.emission.joint_density import draw_correlated, joint_log_density
from pymc_nhpg.families.emission.response_table import (
    DRAW,
    LAYERS,
    PRESENT,
)
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.cross_lag_prior import request_alone, terms_alone, with_cross_lags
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
def _log_density_of(emission: "JointEmission") -> Callback:
    """Tie the joint density to one table, which gives it the signature of any other family's."""
    table, address = emission._density_table(), joint_log_density.address

    def log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
        return call(address, (table, data, eta, parameters, out))

    return callbacks.log_density(log_density)


@dataclass(frozen=True)
class JointEmission(Emission):
    """Given the state, the normal or Student-t responses may be correlated; all others are not.

    ``y``, ``eta`` and sizes have the responses as their last axis. A parameter that all responses
    and states have in common, the degrees of freedom, appears once.
    """

    names: tuple[str, ...] = ()

    def describe(self) -> str:
        """Return the families in a few words."""
        kind = "correlated" if self.correlated else "independent given the state"
        return f"{super().describe()}; {kind}"

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The variances and correlations first, each kind together, and common ones last."""
        own = [
            replace(p, label=f"{p.label} of {name}", responses=(name,)) if p.by_state else p
            for name, family in zip(self.names, self.members, strict=True)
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
        own = self.members[r].parameters
        return [keys.index((p.name, (self.names[r],) * p.by_state)) for p in own]

    @property
    def log_density(self) -> Callback:
        """That of a whole row. It holds addresses, and so is never stored."""
        return _log_density_of(self)

    @property
    def table(self) -> Ints:
        """What ``response_table`` describes."""
        table = super().table
        if self.correlated:
            table[self.block, DRAW] = draw_correlated.address
        return table

    def data(self, y: Floats, size: Floats, units: Units | None = None) -> Floats:
        """Return the layers of each response in turn."""
        data = np.zeros((len(self.members), LAYERS, len(y)))
        for r, family in enumerate(self.members):
            layers = data_layers(family, y[:, r], size[:, r], units and units.of(r))
            data[r, : len(layers)], data[r, PRESENT] = layers, ~np.isnan(y[:, r])
        return data.reshape(-1, len(y))

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each response and row, NaN where it is missing."""
        result = np.full((len(self.members), data.shape[1]), np.nan)
        for r, family in enumerate(self.members):
            present = data[r * LAYERS + PRESENT] > 0
            result[r, present] = on_link_scale(family, data[r * LAYERS :, present][:PRESENT])
        return result

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[Any, Any, Any]:
        """Return what each response would have alone, as three columns."""
        own = [
            family.outcome_units(design.of_response(r), request_alone(design, request, r))
            for r, family in enumerate(self.members)
        ]
        centre, spread, lag_centre = np.array(own).T[:, :, None]
        return centre, spread, lag_centre

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the priors of ``docs/responses.md``."""
        alone = []
        for r, family in enumerate(self.members):
            own, terms = units.of(r), terms_alone(design, r)
            own = own._replace(centre=own.centre[terms], spread=own.spread[terms])
            asked = request_alone(design, request, r)
            alone.append(family.complete_prior(design.of_response(r), asked, own))
        scaling = [family.is_elliptical for family in self.members]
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

    def _given(self, r: int, parameters: dict[str, Variable]) -> dict[str, Variable]:
        own = {}
        for column in self.columns_of(r):
            p = self.parameters[column]
            place = column - self.variables[p.name].start
            own[p.name] = parameters[p.name][..., place] if p.by_state else parameters[p.name]
        return own

    def logp(
        self, present: Bools, y: Variable, eta: Variable, size: Floats, **parameters: Variable
    ) -> Variable:
        """Return terms whose sum over the responses is each row's log-density."""
        block, columns = self.block, []
        if block:
            errors = pt.switch(present, y - eta, 0.0)[..., block]
            joint = log_correlated_rows(errors, present[:, block], parameters)
        for r, family in enumerate(self.members):
            if r in block:
                columns.append(joint[..., block.index(r)])
            else:
                given = present[:, r], y[:, r], eta[..., r], size[:, r]
                columns.append(Emission((family,)).logp(*given, **self._given(r, parameters)))
        return pt.stack(columns, axis=-1)

    def draw(self, noise: Noise, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return a symbolic draw of each row."""
        block, columns = self.block, []
        if block:
            errors = draw_correlated_rows(noise, (len(size), len(block)), parameters)
        for r, family in enumerate(self.members):
            if r in block:
                columns.append(eta[:, r] + errors[:, block.index(r)])
            else:
                given = noise, eta[:, r], size[:, r]
                columns.append(Emission((family,)).draw(*given, **self._given(r, parameters)))
        return pt.stack(columns, axis=1)
