"""Simulated rows as the Dataset that users get."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.results.forecast.category_forecasts import by_response
from pymc_nhpg.results.forecast.extended_sample import Extension
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.row_coordinates import coordinate, row_coords

RESPONSE_DIMS = ("response", "response_bis")
# The variables that every path has. With several paths a draw, only the first has the others.
BY_PATH = ("y", "states", "state_probability")


def as_dataset(
    design: Design,
    extension: Extension,
    draws: Draws,
    horizons: Ints,
    values: Mapping[str, NDArray],
) -> xr.Dataset:
    """Label arrays that have the first few of (draw, time, state), and then any responses' axes."""
    responses, n_paths = design.table.responses, len(values["y"]) // len(draws)
    shape = len(draws), len(horizons), draws.initial_probs.size
    last, variables = (len(responses),) if responses else (), {}
    for name, own in values.items():
        is_common = name in ("states", "state_probability", "mixture_weight")
        n_last = len(last) * (not is_common) + (name == "mixture_correlation")
        n_first = own.ndim - n_last
        by_path = name in BY_PATH or n_paths == 1
        if name not in BY_PATH:
            own = np.broadcast_to(own, (*shape[:n_first], *last * n_last))
        dims = ("chain", "draw" if by_path else "mixture_draw", "time", "state")[: n_first + 1]
        variables[name] = (
            dims + RESPONSE_DIMS[:n_last],
            own.reshape(draws.chain.size, -1, *own.shape[1:]),
        )
    coords = _time_coords(design, extension, horizons)
    if responses:
        names = [member.label for member in draws.emission.members]
        coords = coords.assign(response=list(responses), family=("response", names))
        if "mixture_correlation" in variables:
            coords = coords.assign(response_bis=list(responses))
    elif not draws.emission.is_elliptical:  # of which mixture_scale and nu say it all
        # Unlike an attribute, a coordinate shows it if forecasts of two families are joined.
        family = pd.Index([draws.emission.members[0].label] * len(horizons))
        coords = coords.assign(family=coordinate(family))
    numbers = draws.coords | ({"draw": np.arange(draws.draw.size * n_paths)} if n_paths > 1 else {})
    forecast = xr.Dataset(variables, coords=coords)
    forecast = forecast.assign_coords({"state": np.arange(shape[2]), **numbers})
    return by_response(forecast, design.table.layout) if design.table.categories else forecast


def _time_coords(design: Design, extension: Extension, horizons: Ints) -> xr.Coordinates:
    new, kept, joined = extension.new, extension.kept, extension.design
    if new.groups is None:
        coords = row_coords(new.index)
    else:
        coords = row_coords(new.index[kept], new.groups[kept], len(design.table.y) + kept)
    origins = joined.rows[extension.modelled] - horizons
    first = joined.table.first_rows[joined.rows[extension.modelled]]
    # An origin before the first row of a sequence has no label.
    labels = pd.Series(joined.table.index).reindex(np.where(origins >= first, origins, -1))
    origin = pd.Index(labels, dtype=labels.dtype)
    return coords.assign(origin=coordinate(origin), horizon=("time", horizons))
