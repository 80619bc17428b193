"""A family that states its PyMC distribution, and gets its kernels from that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_nhpg.families.derived.derived_kernels import SPREAD, derived_density, derived_draw
from pymc_nhpg.families.link_family import LinkFamily
from pymc_nhpg.numerics.callbacks import Callback
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.units import Units


@dataclass(frozen=True)
class DerivedFamily(LinkFamily):
    """Each kernel is compiled when it is first needed, in each process."""

    @property
    def log_density(self) -> Callback:  # type: ignore[override]
        """That of ``logp``, with its slopes."""
        return derived_density(self)

    @property
    def random_draw(self) -> Callback:  # type: ignore[override]
        """That of ``draw``."""
        return derived_draw(self)

    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return ones, for ``layers`` to turn into the unit of ``eta``."""
        return np.ones(y.size)

    def offset(self, size: Floats) -> Floats:
        """Return zeros, since the distribution reads the size itself."""
        return np.zeros(size.size)

    def layers(
        self, y: Floats, size: Floats, units: Units | None = None, offset: Any = 0.0
    ) -> Floats:
        """Add the unit of the sampler's ``eta``."""
        data = super().layers(y, size, units, offset)
        data[SPREAD] = 1.0 if units is None else units.outcome_spread
        return data

    def on_link_scale(self, data: Floats) -> Floats:
        """Return it in that unit."""
        return super().on_link_scale(data) / data[SPREAD]
