"""Out-of-sample forecasts from a model that is refitted as time goes by."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from pymc_nhpg.builder import NHHMM
from pymc_nhpg.data.backtest_windows import Window, plan_windows, shared_calendar
from pymc_nhpg.data.messages import DataWarning, count, warn
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.data.tables.aligned_rows import align_rows
from pymc_nhpg.data.tables.groups import split_rows
from pymc_nhpg.data.tables.row_order import check_order
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.time.timeline import is_text
from pymc_nhpg.distributions.data_snapshot import Snapshot
from pymc_nhpg.evaluation import fit_batches as batch
from pymc_nhpg.evaluation.fit_batches import ModelKwargs, lines, reason
from pymc_nhpg.evaluation.joined_forecasts import JoinedForecasts
from pymc_nhpg.model.build_structure import check_choice
from pymc_nhpg.results.diagnosis.diagnosis_report import ConvergenceWarning
from pymc_nhpg.results.forecast.forecasts import PathOptions, refuse_unknown_predictors
from pymc_nhpg.results.row_coordinates import coordinate, row_coords
from pymc_nhpg.steps.step_schemes import SCHEMES

_NAME = "backtest"


def backtest(
    y: Any,
    X: Any = None,
    *,
    start: Any,
    refit_every: int,
    horizon: int = 1,
    conditional: bool = False,
    cumulative: bool = False,
    paths: int = 1,
    window: int | None = None,
    groups: Any = None,
    trials: Any = None,
    exposure: Any = None,
    known_states: Any = None,
    offset: Any = None,
    model_kwargs: ModelKwargs | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    random_seed: Any = None,
    scheme: str = "auto",
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast every row from ``start`` on, refitting at intervals and filtering in between.

    Each fit, with its scaling and priors, sees only rows up to the origin of its first forecast.

    Parameters
    ----------
    y, X, groups
        All the data, as for `NHHMM`. Groups share one calendar: the dates of the index or of a
        column of X. Stacked groups without dates each count their rows from 0.
    start : label
        The first time to forecast: a label of that calendar, not a position.
    refit_every : int
        How many rows each fit forecasts.
    horizon, conditional, cumulative, paths
        As for `Results.rolling_forecast`.
    window : int, optional
        Fit on only this many of the latest rows. By default the window expands.
    trials, exposure : number, array-like or column, optional
        As for `NHHMM`, for all the rows.
    known_states : array-like, optional
        As for `NHHMM`, for all the rows. A window reads only those of the rows that it fits.
    offset : array-like or dict of them, optional
        As for `NHHMM`, for all the rows, and no PyMC expression. Each value counts as known at the
        origin of its row's forecast.
    model_kwargs : dict or callable, optional
        Arguments for `NHHMM`. A function that returns them is called inside each window's PyMC
        model, so it may declare hyperpriors.
    sample_kwargs : dict, optional
        Arguments for ``pm.sample``. By default it runs two chains on one core.
    executor : concurrent.futures.Executor, optional
        Runs the windows: a process pool, say, or a Dask client's ``get_executor()``. The result
        does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    scheme : str
        As for `NHHMM.steps`. "paper" does not cross between modes, so it is quicker and less sure.
    progressbar : bool

    Returns
    -------
    Dataset
        A forecast, as from `Results.rolling_forecast`. The coordinate ``window`` numbers each
        row's fit, and ``converged`` is False where its chains disagree. Windows that failed,
        or were cut off by Ctrl-C, are left out with a warning and listed in
        ``attrs["failed_windows"]``. ``filtered_probability`` (time, state) is each state's
        probability at the row's origin, as it was known then.

    Raises
    ------
    RuntimeError
        If every window fails.

    Examples
    --------
    >>> forecast = backtest(y, X, start="2008-01", refit_every=12, model_kwargs={"ar": 1})
    >>> score(forecast, y)
    """
    refit_every = check_count("refit_every", refit_every, least=1)
    horizon = check_count("horizon", horizon, least=1)
    conditional = check_choice("conditional", conditional, (True, False))
    options = PathOptions(cumulative, paths, None)
    scheme = check_choice("scheme", scheme, SCHEMES)
    length = None if window is None else check_count("window", window, least=1)
    batch.check_executor(executor)
    sample_kwargs = batch.sample_options(sample_kwargs, "backtest", "choose the steps with scheme=")
    # Declaring the model on all rows finds mistakes in the data and options before any fit.
    sizes = {"trials": trials, "exposure": exposure, "known_states": known_states, "offset": offset}
    sizes = {name: given for name, given in sizes.items() if given is not None}
    hmm = _declare(y, X, groups, model_kwargs, sizes, refused=tuple(sizes))
    design, table = hmm._structure.design, hmm._structure.design.table
    if hmm._structure.drawn_offsets:
        raise TypeError(
            "offset: backtest takes numbers, since an expression has no values for later rows. Fit "
            "each window yourself, and pass those rows' draws to rolling_forecast."
        )
    refuse_unknown_predictors(design, () if conditional else design.used_columns, horizon)
    options.check(hmm._structure.emission)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        y, X, groups = (Snapshot(hmm.model).read("data", given) for given in (y, X, groups))
        rows = split_rows(align_rows(y, X), groups)
        clock = check_order(rows)
    calendar = shared_calendar(table, rows, clock, start)
    windows = plan_windows(
        design, calendar, start=start, refit_every=refit_every, horizon=horizon, length=length
    )

    unread = [
        name
        for name in rows.group_columns
        if name not in (*design.used_columns, *design.initial_columns)
    ]
    plan = _Plan(
        table=table,
        size_arguments=[own.size_argument for own in hmm._structure.emission.members],
        columns=[column for column in table.columns if column not in unread],
        # A window's few labels may not show what all do: their order, or that days come first.
        by_position=bool(clock.columns) or is_text(table.index),
        horizon=horizon,
        conditional=conditional,
        options=options,
        model_kwargs=model_kwargs,
        sample_kwargs=sample_kwargs,
        scheme=scheme,
    )
    # A window's seeds do not depend on how many windows follow it.
    seeds = np.random.default_rng(random_seed).integers(2**63, size=(len(windows), 2)).tolist()
    tasks = {n: partial(plan.run, own, *seeds[n]) for n, own in enumerate(windows)}
    joined = JoinedForecasts([own.targets.size for own in windows])

    def keep(number: int, result: tuple[xr.Dataset, str | None]) -> tuple[xr.Dataset, str | None]:
        return joined.add(number, result[0]), result[1]

    done, errors = batch.collect(tasks, executor, "Windows", progressbar, keep)
    forecast = _join(windows, joined, done, errors)
    return forecast if table.groups is None else forecast.sortby("time")


def _declare(
    y: Any,
    X: Any,
    groups: Any,
    model_kwargs: ModelKwargs | None,
    sizes: dict[str, Any],
    refused: tuple[str, ...] = (),
) -> NHHMM:
    # model=None keeps it apart from any model that the caller has open.
    with pm.Model(model=None):
        remedies = dict.fromkeys(refused, "backtest itself has it already")
        remedies = dict.fromkeys(["groups", "offset"], "pass it to backtest itself") | remedies
        options = batch.model_options("model_kwargs", model_kwargs, remedies)
        return NHHMM(_NAME, y, X, groups=groups, **options | sizes)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Plan:
    """What all windows share, in a form that can travel to another process."""

    table: Table
    size_arguments: list[str | None]
    columns: list[str]
    by_position: bool
    horizon: int
    conditional: bool
    options: PathOptions
    model_kwargs: ModelKwargs | None
    sample_kwargs: dict[str, Any]
    scheme: str

    def run(self, window: Window, seed: int, forecast_seed: int) -> tuple[xr.Dataset, str | None]:
        """Fit; return the forecast of the window's targets, and how any chains disagree."""
        with batch.one_fit():
            known = self.table.known if self.table.possible is None else self.table.possible
            by_row = self._sizes(window.fitted)
            by_row["known_states"] = None if known is None else known[window.fitted]
            hmm = _declare(*self._rows(window.fitted), self.model_kwargs, by_row)
            [results] = batch.samples(hmm, seed, self.sample_kwargs, scheme=self.scheme)
            y, X, groups = self._rows(window.filtered)
            forecast = results.rolling_forecast(
                y,
                X,
                horizon=self.horizon,
                conditional=self.conditional,
                cumulative=self.options.cumulative,
                paths=self.options.paths,
                groups=groups,
                random_seed=forecast_seed,
                **(sizes := self._sizes(window.filtered)),
            )
            filtered = results._given(y, X, groups, **sizes).filtered_at_origins(self.horizon)
        rows = window.filtered
        if groups is not None:
            # With groups, time numbers the rows; make it count those of the whole table.
            kept = forecast["time"].to_numpy() - len(hmm._structure.design.table.y)
            rows, filtered = rows[kept], filtered[kept]
            forecast = forecast.assign_coords(time=rows)
        forecast["filtered_probability"] = ("time", "state"), filtered
        if self.by_position:
            labels = pd.Series(self.table.index)
            origins = labels.reindex(forecast["origin"].to_series().fillna(-1).astype(int))
            own = None if self.table.groups is None else self.table.groups[rows]
            forecast = forecast.assign_coords(row_coords(self.table.index[rows], own, rows))
            forecast = forecast.assign_coords(origin=coordinate(pd.Index(origins)))
        wanted: Any = np.flatnonzero(np.isin(rows, window.targets))
        if wanted.size and np.ptp(wanted) < wanted.size:  # a slice copies nothing
            wanted = slice(wanted[0], wanted[-1] + 1)
        return forecast.isel(time=wanted), results._examiner.disagreement()

    def _rows(self, rows: NDArray[np.intp]) -> tuple[Any, pd.DataFrame, pd.Index | None]:
        table = self.table
        index = pd.Index(rows) if self.by_position else table.index[rows]
        if isinstance(index, pd.RangeIndex):
            # These are real labels, even where they count from zero.
            index = pd.Index(index.to_numpy(), name=index.name)
        columns = zip(self.columns, table.select(self.columns)[rows].T, strict=True)
        X = pd.DataFrame({name: table.decode(name, values) for name, values in columns}, index)
        for own in map(table.of_response, range(len(self.size_arguments))):
            if isinstance(name := own.size_source, str):
                X[name] = np.where(X[name].isna(), own.sizes[rows], X[name])
        groups = None if table.groups is None else table.groups[rows]
        return table.layout.decode(table.by_response[rows], index), X, groups

    def _sizes(self, rows: NDArray[np.intp]) -> dict[str, Any]:
        table, sizes = self.table, dict[str, Any]()
        for r, argument in enumerate(self.size_arguments):
            if (own := table.of_response(r)).size is not None and argument is not None:
                # A column goes by its name, which keeps it from being offered as a predictor.
                given = own.size_source or own.size[rows]
                if table.responses:
                    given = sizes.get(argument, {}) | {table.responses[r]: given}
                sizes[argument] = given
        if table.offsets:
            # Only several responses have a third axis.
            sizes["offset"] = {
                name: own[rows] if table.responses and name == "mean" else own[rows, :, 0]
                for name, own in table.offsets.items()
            }
        return sizes


def _join(
    windows: list[Window], joined: JoinedForecasts, done: dict[int, Any], errors: dict[int, Any]
) -> xr.Dataset:
    parts, unsettled = {}, {}
    for number, (labels, trouble) in done.items():
        if n_rows := labels.sizes["time"]:
            marks = {"converged": trouble is None, "window": number}
            coords = {name: ("time", np.full(n_rows, own)) for name, own in marks.items()}
            parts[number] = labels.assign_coords(coords)
            if trouble:
                unsettled[windows[number].description] = trouble
    failures = [f"{windows[n].description}: {reason(error)}" for n, error in errors.items()]
    if not parts:
        message = f"No window of the backtest gave a forecast:{lines(failures)}"
        raise RuntimeError(message) from next(iter(errors.values()), None)
    if failures:
        warn(
            f"{len(failures)} of {count(len(windows), 'window')} failed, and the forecast lacks "
            f"their rows:{lines(failures)}",
            RuntimeWarning,
        )
    if unsettled:
        warn(
            f"The chains disagree in {len(unsettled)} of {count(len(windows), 'window')}:"
            f"{lines(list(unsettled))}\nIn the first: {next(iter(unsettled.values()))}",
            ConvergenceWarning,
        )
    return joined.dataset(parts).assign_attrs(unlabelled=0, failed_windows="\n".join(failures))
