"""Forecasts of new rows: simulated values, and the mixture that each was drawn from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.families import Emission
from pymc_nhpg.families.emission.response_table import LAYERS
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.results.forecast.extended_sample import Extension
from pymc_nhpg.results.forecast.forecast_dataset import as_dataset
from pymc_nhpg.results.forecast.mixture_variables import mixture_variables
from pymc_nhpg.results.forecast.paths.given_paths import paths_given
from pymc_nhpg.results.forecast.paths.path_models import PathModels, streams
from pymc_nhpg.results.forecast.paths.path_simulation import simulate_paths
from pymc_nhpg.results.modelled_rows import ModelledRows
from pymc_nhpg.results.parameter_draws import Draws

# Draws times rows times states. A forecast of this size takes about 15 GB.
_MOST_COMPONENTS = 500_000_000


@dataclass(frozen=True)
class PathOptions:
    """The arguments that all forecasts take."""

    cumulative: bool
    paths: int
    random_seed: Any

    def __post_init__(self) -> None:
        check_flag("cumulative", self.cumulative)
        check_count("paths", self.paths, least=1, most=_MOST_COMPONENTS)

    def check(self, emission: Emission) -> None:
        """Refuse sums of what is no number."""
        for own in (own for own in emission.members if self.cumulative):
            if own.measurement != "number":
                raise ValueError(
                    f"cumulative=True sums the rows, and family={own.name!r} has no sums. Leave it "
                    "out."
                )


def check_flag(argument: str, value: Any) -> None:
    """Refuse anything but a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {value!r}.")


def refuse_unknown_predictors(design: Design, needed: tuple[str, ...], horizon: int) -> None:
    """Refuse a horizon at which forecasts would read values from after their origins."""
    if (unknown := design.delayed(needed)) and horizon > design.lag:
        raise ValueError(
            f"With horizon={horizon} and lag={design.lag}, each forecast would use values of "
            f"{listing(unknown)} that were unknown at its origin. Make those columns responses, in "
            "y with ar=, so that the paths simulate them; or name those that are known in advance "
            "in known_ahead=. Pass conditional=True to take their actual values."
        )


def joint_forecast(
    design: Design, draws: Draws, extension: Extension, options: PathOptions
) -> xr.Dataset:
    """Simulate paths through the rows after each sequence's end, given any values in those."""
    targets = extension.modelled.reshape(len(extension.new.starts), -1)
    origins = targets[:, 0] - 1
    begins = _latest_begin(extension.design, targets[:, 0], origins)
    paths = np.column_stack([begins, origins, targets[:, 0], targets[:, -1] + 1]).astype(np.int64)
    horizons = (targets - origins[:, None]).ravel()
    if np.isnan(extension.new.y).all():
        return _run(design, extension, draws, paths, horizons, options)
    models = _models(extension, draws, len(horizons), options)
    y, states, log_evidence = paths_given(models, paths, options.paths, options.random_seed)
    y = y.cumsum(axis=2) if options.cumulative else y
    states = states.reshape(len(states), -1)
    values: dict[str, NDArray] = {
        "y": y.reshape(*states.shape, *design.table.y.shape[1:]),
        "states": states,
        "state_probability": np.eye(draws.initial_probs.size)[states],
    }
    forecast = as_dataset(design, extension, draws, horizons, values)
    return _marked(forecast, options).assign_attrs(given_log_density=log_evidence)


def rolling_forecast(
    design: Design, draws: Draws, extension: Extension, horizon: int, options: PathOptions
) -> xr.Dataset:
    """Simulate each new row from the filtered state `horizon` rows before it."""
    joined, new, targets = extension.design, extension.new, extension.modelled
    if design.reach or options.cumulative:
        # Before a sequence's first modelled row there are no own lags to start from, nor a sum.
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
    return _run(design, extension, draws, paths, np.full(len(targets), horizon), options)


def _latest_begin(design: Design, targets: Ints, origins: Ints) -> Ints:
    """Return the last row, up to the one after each origin, whose memory of own lags is whole."""
    levels = [term for own in design.terms.values() for term in own.built_in if term.reach]
    lags = np.hstack(design.memories([design.longest_lags, *levels], design.table.by_response))
    known = ~np.isnan(lags).any(axis=1)
    latest = np.maximum.accumulate(np.where(known, np.arange(known.size), -1))
    starts = design.sequence_start[targets]
    begins = latest[np.maximum(origins + 1, starts)]
    if (begins < starts).any():
        row = design.rows[targets[np.argmax(begins < starts)]]
        raise ValueError(
            f"There is no forecast for {design.table.place(row)}: up to its origin, y never has "
            f"the {design.reach} values in a row that its own lags need. Drop the "
            "leading rows in which y is missing."
        )
    return begins


def _through_gaps(
    paths: Ints, rows: ModelledRows, only_lags: bool, repeated: bool
) -> tuple[Ints, Ints]:
    """Return paths that cross each gap in y once, and the ``(begin, origin)`` to filter instead.

    Simulating through a gap would ignore any value seen in it. So a filter draws the lags at such
    an origin, and the path begins after it.
    """
    informs = ~np.isnan(rows.data[::LAYERS]).all(axis=0)
    informs[rows.ruled_out[:, 0]] = True
    seen = np.concatenate([[0], np.cumsum(informs)])
    begin, origin, report, end = paths.T
    crosses = begin <= origin
    filtered = seen[np.maximum(origin + 1, begin)] > seen[begin]
    if repeated:  # a later row would lengthen a shared path, and shift the next one's noise
        filtered |= crosses
    if not only_lags:
        # Simulated values move the other past terms only after the origin, so these share no path.
        filtered |= crosses & (report > origin + 1)
    gaps, begin = paths[filtered, :2], np.where(filtered, origin + 1, begin)
    joins = (begin[1:] == begin[:-1]) & (crosses & ~filtered)[:-1]
    first, last = np.r_[True, ~joins], np.r_[~joins, True]
    joined = np.column_stack([begin[first], origin[last], report[first], end[last]])
    return joined, np.ascontiguousarray(gaps)


def _models(extension: Extension, draws: Draws, n_rows: int, options: PathOptions) -> PathModels:
    shape, size = (len(draws), n_rows, draws.initial_probs.size), extension.design.n_responses
    options.check(draws.emission)
    # A further path holds about a quarter of what the first does.
    if math.prod(shape) * size * (3 + int(options.paths)) > 4 * _MOST_COMPONENTS:
        raise ValueError(
            f"A forecast of {shape[1]:,} rows with {shape[0]:,} draws of {shape[2]} states passes "
            f"the limit of {_MOST_COMPONENTS:,} values. Forecast fewer rows"
            f"{' or paths' * (options.paths > 1)}, or thin the draws with "
            "idata.sel(draw=slice(None, None, 10))."
        )
    return PathModels(extension.design, extension.on_rows(draws))


def _simulate(models: PathModels, paths: Ints, options: PathOptions) -> list[NDArray]:
    """Return what ``simulate_paths`` does, for each draw; its first three for each path of each."""
    n_draws, n_paths, feedback = len(models.draws), options.paths, models.feedback
    only_lags = len(models.history) == feedback.n_lags and not options.cumulative
    paths, gaps = _through_gaps(paths.astype(np.int64), models.draws.rows, only_lags, n_paths > 1)
    repeated, results = paths.repeat(n_paths, axis=0), list[NDArray]()
    for draw, (rng, gap_rng) in enumerate(streams(options.random_seed, n_draws)):
        model = models[draw]
        if gaps.size:
            models.fill_gaps(gap_rng, gaps, model, draw)
        simulated: tuple[NDArray, ...] = simulate_paths(
            rng, repeated, tuple(model), feedback.recursions, bool(options.cumulative)
        )
        for n, own in enumerate(simulated):
            n_rows, n_kept = len(own) // n_paths, n_paths if n < 3 else 1
            if n_paths > 1:
                own = own.reshape(len(paths), n_paths, n_rows // len(paths), *own.shape[1:])
                own = own.swapaxes(0, 1)[:n_kept].reshape(n_kept, n_rows, *own.shape[3:])
            if not draw:
                # In double precision, the states' probabilities would be most of a large forecast.
                dtype = np.float32 if n == 2 and n_paths > 1 else own.dtype
                results.append(np.empty((n_draws * n_kept, *own.shape[n_paths > 1 :]), dtype))
            results[n][draw * n_kept : (draw + 1) * n_kept] = own
    return results


def _run(
    design: Design,
    extension: Extension,
    draws: Draws,
    paths: Ints,
    horizons: Ints,
    options: PathOptions,
) -> xr.Dataset:
    models = _models(extension, draws, len(horizons), options)
    y, states, probability, weight, loc, factors, shift = _simulate(models, paths, options)
    parameters = list(np.moveaxis(draws.parameters[:, None], -1, 0))
    if factors.size:
        parameters[0] = parameters[0] * factors
    sizes, last = models.draws.rows.data[1::LAYERS, extension.modelled].T, design.table.y.shape[1:]
    values = {
        "y": y.reshape(*states.shape, *last),
        "states": states,
        "state_probability": probability,
        "mixture_weight": weight,
        **mixture_variables(draws.emission, loc.reshape(*weight.shape, -1), sizes, parameters),
    }
    if options.cumulative:
        values["mixture_shift"] = shift.reshape(*shift.shape[:2], 1, *last)
    forecast = as_dataset(design, extension, draws, horizons, values)
    if options.paths > 1:
        is_exact = (horizons == 1) & (not design.ar_form) | (
            not (models.history.size or options.cumulative)
        )
        forecast = forecast.assign_coords(mixture_is_exact=("time", is_exact))
    return _marked(forecast, options)


def _marked(forecast: xr.Dataset, options: PathOptions) -> xr.Dataset:
    return forecast.assign_attrs(cumulative=1) if options.cumulative else forecast
