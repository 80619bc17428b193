"""One response's rows as its family's ``log_density`` reads them."""

from typing import Any

import numpy as np

from pymc_nhpg.families.family import Family
from pymc_nhpg.families.link_family import OFFSET, SIZE, LinkFamily, Y
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.numerics.units import Units


def data_layers(
    family: Family, y: Floats, size: Floats, units: Units | None = None, offset: Any = 0.0
) -> Floats:
    """Return (layers, T). Given ``units``, they suit the sampler's ``eta``, and NaN becomes 0.

    They can take in an ``offset`` that all states have.
    """
    if isinstance(family, LinkFamily):
        # Here y cannot be standardised, so the centre moves into the offset.
        y, centre = (y, 0.0) if units is None else (np.nan_to_num(y), units.outcome_centre)
        return np.array(
            [y, size, family.offset(size) + centre + offset, family.precomputed(y, size)]
        )
    y = y - offset
    if units is not None:
        y = np.nan_to_num((y - units.outcome_centre) / units.outcome_spread)
    return np.array([y, size])


def on_link_scale(family: Family, data: Floats) -> Floats:
    """Return a rough ``eta`` for each row of these layers by itself."""
    if not isinstance(family, LinkFamily):
        return data[Y]
    return family.rough_link(data[Y], data[SIZE])[1] - (data[OFFSET] - family.offset(data[SIZE]))
