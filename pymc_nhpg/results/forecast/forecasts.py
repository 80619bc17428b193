"""Forecasts of new rows: simulated values, and the mixture that each was drawn from."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.emission.response_table import LAYERS
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.numerics.vector_loops import linear_predictors
from pymc_nhpg.results.forecast.extended_sample import Extension
from pymc_nhpg.results.forecast.kalman_filter import draw_missing_lags
from pymc_nhpg.results.forecast.mixture_variables import mixture_variables
from pymc_nhpg.results.forecast.particle_filter import resample_missing_lags
from pymc_nhpg.results.forecast.past_term_feedback import Feedback, without_past
from pymc_nhpg.results.forecast.path_simulation import PathModel, causal_forward, simulate_paths
from pymc_nhpg.results.modelled_rows import ModelledRows
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.row_coordinates import coordinate, row_coords

# Draws times rows times states. A forecast of this size takes about 15 GB.
_MOST_COMPONENTS = 500_000_000
# Above zero, so that particles of which none can reach a known state still have weights.
_RULED_OUT = 1e-200
RESPONSE_DIMS = ("response", "response_bis")


def joint_forecast(
    design: Design, draws: Draws, extension: Extension, random_seed: Any
) -> xr.Dataset:
    """Simulate one path for each draw through the rows after each sequence's end."""
    targets = extension.modelled.reshape(len(extension.new.starts), -1)
    origins = targets[:, 0] - 1
    begins = _latest_begin(extension.design, targets[:, 0], origins)
    paths = np.column_stack([begins, origins, targets[:, 0], targets[:, -1] + 1])
    horizons = (targets - origins[:, None]).ravel()
    return _run(design, extension, draws, paths, horizons, random_seed)


def rolling_forecast(
    design: Design, draws: Draws, extension: Extension, horizon: int, random_seed: Any
) -> xr.Dataset:
    """Simulate each new row from the filtered state `horizon` rows before it."""
    joined, new, targets = extension.design, extension.new, extension.modelled
    if design.ar:
        # Before a sequence's first modelled row there are no own lags to start from.
        reachable = joined.n_before[targets] - horizon + 1 >= joined.n_lead
        fresh = np.zeros(len(targets), dtype=bool)
        if new.groups is not None and design.table.groups is not None:
            fresh = ~new.groups[extension.kept].isin(design.table.groups)
        if not reachable.any() or not (reachable | fresh).all():
            raise ValueError(
                f"horizon={horizon} reaches back before the first row that has its own lags. "
                "Use a shorter horizon, or more rows."
            )
        targets = targets[reachable]
        extension = replace(extension, modelled=targets, kept=extension.kept[reachable])
    origins = targets - horizon
    paths = np.column_stack(
        [_latest_begin(joined, targets, origins), origins, targets, targets + 1]
    )
    return _run(design, extension, draws, paths, np.full(len(targets), horizon), random_seed)


def _sequence_start(design: Design, rows: Ints) -> Ints:
    return design.starts[np.searchsorted(design.starts, rows, side="right") - 1]


def _latest_begin(design: Design, targets: Ints, origins: Ints) -> Ints:
    """Return the last row, up to the one after each origin, whose own lags are all known.

    The filter has used no row from there to the origin, so simulating them fills the gap.
    """
    known = ~np.isnan(design.mean_matrix[:, 1 : 1 + design.n_lags]).any(axis=1)
    latest = np.maximum.accumulate(np.where(known, np.arange(known.size), -1))
    starts = _sequence_start(design, targets)
    begins = latest[np.maximum(origins + 1, starts)]
    if (begins < starts).any():
        row = design.rows[targets[np.argmax(begins < starts)]]
        raise ValueError(
            f"There is no forecast for {design.table.place(row)}: up to its origin, y never has "
            f"the {design.ar} values in a row that its own lags need. Drop the leading rows in "
            "which y is missing."
        )
    return begins


def _through_gaps(paths: Ints, rows: ModelledRows, only_lags: bool) -> tuple[Ints, Ints]:
    """Return paths that cross each gap in y once, and the ``(begin, origin)`` to filter instead.

    Simulating through a gap would ignore any value seen in it. So a filter draws the lags at such
    an origin, and the path begins after it.
    """
    informs = ~np.isnan(rows.data[::LAYERS]).all(axis=0)
    informs[rows.known[:, 0]] = True
    seen = np.concatenate([[0], np.cumsum(informs)])
    begin, origin, report, end = paths.T
    crosses = begin <= origin
    filtered = seen[np.maximum(origin + 1, begin)] > seen[begin]
    if not only_lags:
        # Simulated values move the other past terms only after the origin, so these share no path.
        filtered |= crosses & (report > origin + 1)
    gaps, begin = paths[filtered, :2], np.where(filtered, origin + 1, begin)
    joins = (begin[1:] == begin[:-1]) & (crosses & ~filtered)[:-1]
    first, last = np.r_[True, ~joins], np.r_[~joins, True]
    joined = np.column_stack([begin[first], origin[last], report[first], end[last]])
    return joined, np.ascontiguousarray(gaps)


def _fill_gaps(
    rng: np.random.Generator, gaps: Ints, given: PathModel, draws: Draws, draw: int, n_lags: int
) -> None:
    """Draw the lags after gaps: by Kalman filters if the noise allows, and else by particles."""
    rows, coef = draws.rows, draws.coef["mean"][draw].reshape(-1, len(draws.rows.columns["mean"]))
    others, possible = coef.copy(), given.transition.copy()
    others[:, 1 : 1 + n_lags] = 0.0
    ruled_out = np.arange(len(possible))[:, None] != rows.known[:, 1]
    possible[..., rows.known[:, 0]] *= np.where(ruled_out, _RULED_OUT, 1.0)
    given = given._replace(
        history=given.history[:n_lags],
        transition=possible,
        regression=draws.add_offset("mean", draw, linear_predictors(others, rows.columns["mean"])),
        weights=coef[:, 1 : 1 + n_lags].copy(),
    )
    if draws.emission.is_elliptical:
        stretch = np.exp(draws.log_factors(draw).sum(axis=0) / 2)
        draw_missing_lags(rng, gaps, tuple(given._replace(data=np.array([rows.y, stretch]))))
    else:
        resample_missing_lags(rng, gaps, tuple(given), draws.emission.log_density.address)


def _streams(key: Any, n_draws: int, purpose: int) -> Iterator[np.random.Generator]:
    """Give each draw its own stream, so that what one draw consumes cannot shift the next."""
    bits = np.random.Philox(key=key, counter=[0, 0, 0, purpose])
    rng, state = np.random.Generator(bits), bits.state
    for draw in range(n_draws):
        state["state"]["counter"][2] = draw
        bits.state = state
        yield rng


def _simulate(design: Design, draws: Draws, paths: Ints, random_seed: Any) -> list[NDArray]:
    """Return what ``simulate_paths`` does, for each draw."""
    rows, emission = draws.rows, draws.emission
    feedback = Feedback({name: design.terms[name] for name in draws.coef})
    values, memories = emission.lag_values(design.table), [np.empty((rows.y.size, 0))]
    columns = {}
    for name in feedback.equations:
        memories += design.memories(name, values)
        columns[name] = without_past(design.terms[name], rows.columns[name], rows.centres[name])
    history, weights = np.hstack(memories).T.copy(), feedback.weights(draws.coef)
    without = replace(draws, rows=replace(rows, columns=columns))
    is_start, table = np.isin(np.arange(rows.y.size), rows.starts), emission.table
    paths, gaps = _through_gaps(paths.astype(np.int64), rows, len(history) == design.n_lags)

    key = np.random.default_rng(random_seed).integers(2**63, size=2, dtype=np.uint64)
    streams = zip(*(_streams(key, len(draws), purpose) for purpose in range(2)), strict=True)
    results: list[NDArray] = []
    for draw, (rng, gap_rng) in enumerate(streams):
        given = PathModel(
            is_start,
            rows.data,
            history,
            *causal_forward(*draws.kernel_inputs(draw)),
            np.concatenate([without.predictors(name, draw) for name in feedback.equations]),
            weights[draw],
            draws.parameters[draw],
            table,
        )
        if gaps.size:
            _fill_gaps(gap_rng, gaps, given, draws, draw, design.n_lags)
        simulated = simulate_paths(rng, paths, tuple(given), feedback.recursions)
        results = results or [np.empty((len(draws), *own.shape), own.dtype) for own in simulated]
        for result, own in zip(results, simulated, strict=True):
            result[draw] = own
    return results


def _run(
    design: Design,
    extension: Extension,
    draws: Draws,
    paths: Ints,
    horizons: Ints,
    random_seed: Any,
) -> xr.Dataset:
    shape = (len(draws), len(horizons), draws.initial_probs.size)
    size, responses = design.n_responses, design.table.responses
    if math.prod(shape) * size > _MOST_COMPONENTS:
        raise ValueError(
            f"A forecast of {shape[1]:,} rows with {shape[0]:,} draws of {shape[2]} states passes "
            f"the limit of {_MOST_COMPONENTS:,} values. Forecast fewer rows, or thin the draws "
            "with idata.sel(draw=slice(None, None, 10))."
        )
    draws = extension.on_rows(draws)
    y, states, probability, weight, loc, factors = _simulate(
        extension.design, draws, paths, random_seed
    )
    parameters = list(np.moveaxis(draws.parameters[:, None], -1, 0))
    for p in range(factors.shape[-1]):
        parameters[p] = parameters[p] * factors[..., p, None]
    sizes = draws.rows.data[1::LAYERS, extension.modelled].T
    mixture = mixture_variables(draws.emission, loc.reshape(*shape, size), sizes, parameters)

    # Each variable has the first few of these dimensions, and then those of the responses.
    dims, last = ("chain", "draw", "time", "state"), (size,) if responses else ()
    common = {"states": states, "state_probability": probability, "mixture_weight": weight}
    variables = {}
    for name, values in {"y": y.reshape(*shape[:2], *last), **common, **mixture}.items():
        n_last = len(last) * (name not in common) + (name == "mixture_correlation")
        n_first = values.ndim - n_last
        whole = (*shape[:n_first], *last * n_last)
        values = np.broadcast_to(values, whole) if name in mixture else values
        variables[name] = dims[: n_first + 1] + RESPONSE_DIMS[:n_last], draws.by_chain(values)
    coords = _time_coords(design, extension, horizons)
    if responses:
        names = [member.name for member in draws.emission.members]
        coords = coords.assign(response=list(responses), family=("response", names))
        if "mixture_correlation" in variables:
            coords = coords.assign(response_bis=list(responses))
    elif not draws.emission.is_elliptical:  # of which mixture_scale and nu say it all
        # Unlike an attribute, a coordinate shows it if forecasts of two families are joined.
        coords = coords.assign(family=coordinate(pd.Index([draws.emission.name] * len(horizons))))
    forecast = xr.Dataset(variables, coords=coords)
    return forecast.assign_coords({"state": np.arange(shape[2]), **draws.coords})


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
