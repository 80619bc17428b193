"""Several responses, each with a family of its own, as the law of one row."""

import functools
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.categorical import Categorical, add_categorical, draw_categorical
from pymc_nhpg.families.emission.correlated_errors import draw_correlated_rows, log_correlated_rows
from pymc_nhpg.families.emission.correlation_matrices import (
    Correlations,
    PartialCorrelation,
)
from pymc_nhpg.families.emission.emission import Emission
from pymc_nhpg.families.emission.joint_density import draw_correlated, joint_log_density
from pymc_nhpg.families.emission.response_table import (
    DENSITY,
    DRAW,
    LAYERS,
    PRESENT,
    WIDTH,
)
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.priors.cross_lag_prior import request_alone, terms_alone, with_cross_lags
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    Noise,
    ParameterLaw,
    PriorRequest,
    StackedLaw,
    only_if,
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
        if len(self._firsts) == 1:
            return super().describe()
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
        own = self.members[r].parameters
        return [self._places[p.name, (self.names[r],) * p.by_state] for p in own]

    @functools.cached_property
    def _places(self) -> dict[tuple, int]:
        return {(p.name, p.responses): at for at, p in enumerate(self.parameters)}

    @property
    def _levels(self) -> list[list[int]]:
        """The columns of each categorical response."""
        return [rs for rs in self._sets if isinstance(self.members[rs[0]], Categorical)]

    def _density_table(self) -> Ints:
        table = super()._density_table()
        for rs in self._levels:
            table[rs, WIDTH] = 0
            table[rs[0], [DENSITY, WIDTH]] = add_categorical.address, len(rs)
        return table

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
        for rs in self._levels:
            table[rs, DRAW] = draw_categorical.address
        return table

    def data(self, y: Floats, size: Floats, units: Units | None = None) -> Floats:
        """Return the layers of each response in turn."""
        data = np.zeros((len(self.members), LAYERS, len(y)))
        for r, family in enumerate(self.members):
            layers = family.layers(y[:, r], size[:, r], units and units.of(r))
            data[r, : len(layers)], data[r, PRESENT] = layers, ~np.isnan(y[:, r])
        return data.reshape(-1, len(y))

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each response and row, NaN where it is missing."""
        result = np.full((len(self.members), data.shape[1]), np.nan)
        for r, family in enumerate(self.members):
            present = data[r * LAYERS + PRESENT] > 0
            result[r, present] = family.on_link_scale(data[r * LAYERS :, present][:PRESENT])
        return result

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[Any, Any, Any]:
        """Return what each response would have alone, as three columns."""
        own = [
            family.outcome_units(design.of_response(r), request_alone(design, request, r))
            for r, family in enumerate(self.members)
        ]
        centre, spread, lag_centre = np.array(own).T[:, :, None]
        for rs in self._levels:
            centre[rs] -= centre[rs].mean()
        return centre, spread, lag_centre

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the priors of ``docs/priors.md``."""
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

    @functools.cached_property
    def _sets(self) -> list[list[int]]:
        """The columns that one expression covers: the block, some levels, or one family's."""
        sets: dict[Any, list[int]] = {}
        for r, family in enumerate(self.members):
            key = r - family.position if isinstance(family, Categorical) else family
            sets.setdefault("block" if r in self.block else key, []).append(r)
        return list(sets.values())

    @functools.cached_property
    def _firsts(self) -> list[int]:
        """The first column of each of the user's responses."""
        return [r for r, own in enumerate(self.members) if not own.position]

    def _given(self, rs: list[int], parameters: dict[str, Variable]) -> dict[str, Variable]:
        own = {}
        for columns in np.array([self.columns_of(r) for r in rs], np.int64).T:
            p = self.parameters[columns[0]]
            places = columns - self.variables[p.name].start
            own[p.name] = parameters[p.name][..., places] if p.by_state else parameters[p.name]
        return own

    def _joined(self, parts: list[Variable]) -> Variable:
        """Put the sets' results in the order of the responses; a single one has no axis."""
        order = np.argsort([r for rs in self._sets for r in rs if r in self._firsts])
        whole = pt.concatenate(parts, axis=-1)
        return whole[..., 0] if order.size == 1 else whole[..., order]

    def logp(
        self, present: Bools, y: Variable, eta: Variable, size: Floats, **parameters: Variable
    ) -> Variable:
        """Return terms whose sum over the responses is each row's log-density.

        Here ``y`` has a code for each categorical response, in place of its columns.
        """
        y, parts = y.reshape((len(present), len(self._firsts))), []
        for rs in self._sets:
            own = y[:, [self._firsts.index(r) for r in rs if r in self._firsts]]
            family, seen = self.members[rs[0]], present[:, rs]
            if rs == self.block:
                errors = pt.switch(seen, own - eta[..., rs], 0.0)
                parts.append(log_correlated_rows(errors, seen, parameters))
            elif isinstance(family, Categorical):
                is_it = pt.eq(own, self._codes(rs))
                logs = pt.switch(is_it, pt.special.log_softmax(eta[..., rs], axis=-1), 0.0)
                density = logs.sum(axis=-1) + only_if(is_it.any(axis=-1))
                parts.append(pt.switch(seen[:, 0], density, 0.0)[..., None])
            else:
                given = seen, own, eta[..., rs], size[:, rs]
                parts.append(Emission((family,)).logp(*given, **self._given(rs, parameters)))
        return self._joined(parts)

    def draw(self, noise: Noise, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return a symbolic draw of each row."""
        parts = []
        for rs in self._sets:
            family, own, shape = self.members[rs[0]], eta[:, rs], (len(size), len(rs))
            if rs == self.block:
                parts.append(own + draw_correlated_rows(noise, shape, parameters))
            elif isinstance(family, Categorical):
                chosen = pt.argmax(own - pt.log(-pt.log(noise.uniform(*shape))), axis=1)
                parts.append(pt.as_tensor(self._codes(rs))[chosen][:, None])
            else:
                parts.append(family.draw(noise, own, size[:, rs], **self._given(rs, parameters)))
        return self._joined(parts)

    def _codes(self, rs: list[int]) -> Floats:
        return np.array([cast(Categorical, self.members[r]).code for r in rs], float)
