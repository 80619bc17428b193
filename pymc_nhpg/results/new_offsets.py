"""The offsets of new rows, given as values or as draws."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from pytensor.graph.basic import Variable

from pymc_nhpg.data.offsets import Unvalued, by_equation, offset_argument, read_offsets
from pymc_nhpg.data.tables.table import LabelledRows
from pymc_nhpg.model.equation_offsets import kernel_offset, offset_axes
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.parameter_draws import Draws


@dataclass(frozen=True)
class NewOffsets:
    """What a method was given as ``offset``. Draws, (D, rows, ...), are kept apart."""

    structure: Structure
    given: dict[str, Any]
    drawn: dict[str, Floats]

    @classmethod
    def of(
        cls, structure: Structure, draws: Draws, offset: Any, needed: Collection[str] | None = None
    ) -> Self:
        """Check the argument against the fit. A method may need only some equations' offsets."""
        fitted = structure.design.with_offset
        given = {} if offset is None else by_equation(offset, next(iter(needed or ["mean"])))
        for name in given.keys() - fitted:
            raise ValueError(
                f"offset: the model was fitted without one in the {name} equation. Leave it out"
                + "".join(f", or pass offset={{{own!r}: ...}}" for own in fitted[:1])
                + "."
            )
        wanted = [name for name in fitted if needed is None or name in needed]
        for name in (name for name in wanted if name not in given):
            raise ValueError(
                f"The model was fitted with an offset in the {name} equation, so these rows need "
                f"offset={{{name!r}: ...}} too: a value for each, one number, or draws "
                "(chain, draw, time)."
            )
        each = {name: _as_draws(offset_argument(name), given[name], draws) for name in wanted}
        drawn = {name: own for name, own in each.items() if own is not None}
        shapes = {name: Unvalued(own.shape[1:]) for name, own in drawn.items()}
        return cls(structure, {name: given[name] for name in wanted} | shapes, drawn)

    def read(self, rows: LabelledRows) -> dict[str, Floats] | None:
        """Return the ``offsets`` of these rows' table."""
        structure = self.structure
        return read_offsets(
            self.given, rows, offset_axes(structure.transitions), structure.responses
        )

    def by_draw(self, read: dict[str, Floats] | None, draws: Draws) -> dict[str, Floats]:
        """Turn what ``read`` gave, or some of its rows, into the ``offsets`` of these draws."""
        result, structure = {}, self.structure
        for name, values in (read or {}).items():
            if name in self.drawn:
                own = self.drawn[name][draws.source]
                own = own.reshape(len(own), -1, *values.shape[1:])
                values = own[:, values[:, 0, 0].astype(np.int64)]
            else:
                values = values[None]
            result[name] = kernel_offset(
                name, values, structure.transitions, structure.design.n_responses
            )
        return result


def _as_draws(argument: str, given: Any, draws: Draws) -> Floats | None:
    """Return one chain after another, or None if the values are not by draw."""
    if isinstance(given, Variable):
        raise TypeError(
            f"{argument} takes numbers here, and no PyMC expression. Make it a pm.Deterministic, "
            "and pass its draws from the posterior or from pm.sample_posterior_predictive."
        )
    shape = draws.chain.size, draws.draw.size
    if isinstance(given, xr.DataArray) and {"chain", "draw"} & set(given.dims):
        try:
            given = given.transpose("chain", "draw", ...)
            given = given.sel(
                {dim: own for dim, own in draws.coords.items() if dim in given.coords}
            )
        except (KeyError, ValueError):
            given = np.empty(0)
        if given.shape[:2] != shape:
            raise ValueError(
                f"{argument} lacks some of the fit's {shape[0]} chains of {shape[1]:,} draws. Make "
                "its draws from the trace that these results come from."
            )
    elif not (isinstance(given, np.ndarray) and given.ndim > 2 and given.shape[:2] == shape):
        return None
    values = np.array(given, np.float64).reshape(len(draws), *given.shape[2:])
    if not np.isfinite(values).all():
        raise ValueError(f"The draws of {argument} are not all finite.")
    return values
