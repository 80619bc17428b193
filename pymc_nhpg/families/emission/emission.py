"""The law of a row of ``y`` given its state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import about
from pymc_nhpg.data.tables.numeric_columns import Where
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.families.emission.response_table import COLUMNS, DRAW, LAG_VALUE, LAYERS
from pymc_nhpg.families.family import Family, Parameter
from pymc_nhpg.families.link_family import OFFSET
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, Noise, PriorRequest
from pymc_nhpg.numerics.angles import bent
from pymc_nhpg.numerics.callbacks import Callback
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.units import Units


@dataclass(frozen=True)
class Emission:
    """One response's family, as the kernels and PyMC take it. ``JointEmission`` has several.

    Attributes
    ----------
    members : tuple of Family
        That of each response.
    names : tuple of str, or None
        The responses, if there are several.
    correlated : bool
        Whether the normal or Student-t ones among them have a covariance matrix.
    """

    members: tuple[Family, ...]
    names: tuple[str, ...] | None = None
    correlated: bool = False

    @property
    def name(self) -> str:
        """Those of its members."""
        return " or ".join(dict.fromkeys(family.name for family in self.members))

    def describe(self) -> str:
        """Return the families in a few words."""
        return " and ".join(dict.fromkeys(family.describe() for family in self.members))

    @property
    def is_elliptical(self) -> bool:
        """Whether it is one normal or Student-t response."""
        return self.names is None and self.members[0].is_elliptical

    @property
    def subject(self) -> str:
        """What a refusal calls it."""
        is_one = self.names is None or len(self.members) == self.members[0].n_levels
        return f"family={self.name!r}" if is_one else "several responses"

    @cached_property
    def angles(self) -> list[int]:
        """The responses that lie on a circle."""
        return [r for r, own in enumerate(self.members) if own.measurement == "angle"]

    def link(self, eta: Any, coef: Any, xp: Any = np) -> Any:
        """Bend the angles among linear predictors (..., responses, T) that have no offset yet."""
        if not self.angles:
            return eta
        is_angle = np.isin(np.arange(len(self.members)), self.angles)[:, None]
        return xp.where(is_angle, bent(eta, coef[..., :1], xp), eta)

    @cached_property
    def block(self) -> list[int]:
        """The responses that have a covariance matrix."""
        return [r for r, own in enumerate(self.members) if self.correlated and own.is_elliptical]

    # The parameters

    @property
    def weights(self) -> tuple[Parameter, ...]:
        """Those of any GARCH recursion."""
        return ()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those apart from the mean, in the order in which kernels take them."""
        return self.members[0].parameters

    def columns_of(self, r: int) -> list[int]:
        """Return the positions of one response's parameters, in its own family's order."""
        return list(range(len(self.parameters)))

    @property
    def scaling_columns(self) -> list[int]:
        """The position of each response's first parameter, which may scale its coefficients.

        A response that has none takes any, and makes no use of it.
        """
        return [(self.columns_of(r) or [0])[0] for r in range(len(self.members))]

    @cached_property
    def variables(self) -> dict[str, slice]:
        """The positions of the parameters that share a name, and so one variable of the trace."""
        names = [parameter.name for parameter in self.parameters]
        return {
            n: slice(names.index(n), names.index(n) + names.count(n)) for n in dict.fromkeys(names)
        }

    # The kernels

    def recursion(self, parameters: Floats) -> Floats:
        """Return the settings of any GARCH recursion, with a row for each state."""
        return np.empty((0, 5))

    @property
    def log_density(self) -> Callback:
        """That of a whole row."""
        return self.members[0].log_density

    @property
    def table(self) -> Ints:
        """What ``response_table`` describes."""
        table = self._density_table()
        for r, family in enumerate(self.members):
            table[r, [DRAW, LAG_VALUE]] = family.random_draw.address, family.lag_value.address
        return table

    def _density_table(self) -> Ints:
        """Leave out what only forecasts need, so that a fit does not wait for it to compile."""
        widest = max(len(family.parameters) for family in self.members)
        table = np.full((len(self.members), COLUMNS + widest), -1)
        for r, family in enumerate(self.members):
            row = [family.log_density.address, 0, 0, r in self.block, 1, *self.columns_of(r)]
            table[r, : len(row)] = row
        return table

    def data(self, y: Floats, size: Floats, units: Units | None = None) -> Floats:
        """Return what ``log_density`` reads, as a family's ``layers`` does."""
        return self.members[0].layers(y, size, units)

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each response and row by itself."""
        return self.members[0].on_link_scale(data)[None]

    def first_response(self, data: Floats, rough: Floats) -> Floats:
        """Return what ``order="mean"`` averages, given ``on_link_scale`` less any offset."""
        first = self.members[0]
        if first.measurement == "category":
            levels = data[::LAYERS][: first.n_levels]
            return np.where(np.isnan(rough[0]), np.nan, np.nan_to_num(levels).argmax(axis=0))
        return rough[0] + data[OFFSET] if first.measurement == "angle" else rough[0]

    # The data

    def _each(self) -> Iterator[tuple[int, Family, str | None]]:
        return zip(range(len(self.members)), self.members, self.names or [None], strict=True)

    def fitted_to(self, table: Table) -> Self:
        """Let each family take its constants from its response."""
        members = (family.fitted_to(table.of_response(r).y) for r, family, _ in self._each())
        return replace(self, members=tuple(members))

    def check_support(self, y: Floats, size: Floats, where: Where) -> None:
        """Refuse values that a response's family cannot give; NaN passes."""
        for r, family, name in self._each():
            own, own_size = (y[:, r], size[:, r]) if self.names else (y, size)
            outside = np.flatnonzero(~family.supports(own, own_size) & ~np.isnan(own))
            for row in outside[:1]:
                given = f", with {family.size_argument}={own_size[row]:.15g}" * family.needs_size
                more = f", and {outside.size - 1:,} more are outside too" * (outside.size > 1)
                with about(name):
                    raise ValueError(
                        f"y is {own[row]:.15g} at {where(row)}{given}{more}. "
                        f"family={family.name!r} takes {family.support}. Correct the value, or "
                        "set it to NaN if it is unknown."
                    )

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of each response's values."""
        for r, family, name in self._each():
            with about(name):
                family.notice(design.of_response(r), resolution)

    def sizes(self, table: Table) -> Floats:
        """Return each family's ``sizes``, in the shape of ``y``."""
        own = [family.sizes(table.of_response(r)) for r, family, _ in self._each()]
        return np.column_stack(own).reshape(table.y.shape)

    def lag_values(self, table: Table) -> Floats:
        """Return each family's ``lag_values``, (rows, responses)."""
        return np.column_stack([f.lag_values(table.of_response(r)) for r, f, _ in self._each()])

    # The default priors

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[Any, Any, Any]:
        """Return the family's ``outcome_units``."""
        return self.members[0].outcome_units(design, request)

    def lag_bound(self, design: Design) -> tuple[list[int], float]:
        """Return the responses whose lags can grow, and the loosest of their default bounds."""
        bounds = [family.largest_root(design.of_response(r)) for r, family, _ in self._each()]
        growing = [r for r, bound in enumerate(bounds) if bound < np.inf]
        return growing, max((bounds[r] for r in growing), default=np.inf)

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the laws of the parameters, and defaults for the mean's coefficients."""
        return self.members[0].complete_prior(design, request, units)

    # PyMC's variable

    def logp(
        self, present: Bools, y: Variable, eta: Variable, size: Floats, **parameters: Variable
    ) -> Variable:
        """Return the symbolic log-density at ``[state, row]``, and 0 where no value is present."""
        [family] = self.members
        y = pt.switch(present, y, np.float64(family.stand_in))
        return pt.switch(present, family.logp(y, eta, size, **parameters), 0.0)

    def draw(self, noise: Noise, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return a symbolic draw of each row."""
        return self.members[0].draw(noise, eta, size, **parameters)
