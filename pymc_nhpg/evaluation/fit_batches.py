"""Many fits in one call: their options, a progress bar, and an optional executor."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np
import pymc as pm
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pymc_nhpg.builder import NHHMM
from pymc_nhpg.compat import make_trace, trace_groups
from pymc_nhpg.data.messages import DataWarning
from pymc_nhpg.results import Results
from pymc_nhpg.steps.runtime.progress_notices import notices

ModelKwargs = Mapping[str, Any] | Callable[[], Mapping[str, Any]]

_SAMPLE_DEFAULTS = {
    "draws": 1000,
    "chains": 2,
    # Fits are the unit of parallel work, and the workers of a pool may not start processes.
    "cores": 1,
    "quiet": True,
    "compute_convergence_checks": False,
}
OWN = "each fit sets its own"
# PyTensor's compiler and the warning filters are not safe to share between threads.
_ONE_FIT_AT_A_TIME = threading.Lock()


def read_options(argument: str, given: Any, remedies: Mapping[str, str]) -> dict[str, Any]:
    """Return a copy of a dict of arguments, refusing the keys that have a remedy."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{argument} must be a dict, not {type(given).__name__}.")
    for key, remedy in remedies.items():
        if key in (given or {}):
            raise ValueError(f"{argument} may not hold {key!r}: {remedy}.")
    return dict(given or {})


def model_options(
    argument: str, given: ModelKwargs | None, remedies: Mapping[str, str]
) -> dict[str, Any]:
    """Return arguments for ``NHHMM``. A function that gives them runs in the model in context."""
    reserved = dict.fromkeys(["name", "y", "X", "model"], OWN) | dict(remedies)
    return read_options(argument, given() if callable(given) else given, reserved)


def sample_options(given: Any, caller: str, step_remedy: str = OWN) -> dict[str, Any]:
    """Return checked arguments for ``pm.sample``."""
    reserved = {"random_seed": f"pass it to {caller} itself", "step": step_remedy}
    reserved |= dict.fromkeys(["model", "return_inferencedata"], OWN)
    options = read_options("sample_kwargs", given, reserved)
    known = [*inspect.signature(pm.sample).parameters, "target_accept"]
    for key, value in options.items():
        # A dict holds the settings of the step that its key names.
        if key not in known and not isinstance(value, Mapping):
            close = get_close_matches(str(key), known, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else "Remove it."
            raise TypeError(f"sample_kwargs: pm.sample takes no {key!r}. {remedy}")
    return _SAMPLE_DEFAULTS | options


def check_executor(executor: Any) -> None:
    """Refuse what cannot run tasks."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")


@contextmanager
def one_fit() -> Iterator[None]:
    """Keep other threads out, and drop the warnings on data that the caller has heard already."""
    with _ONE_FIT_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


def samples(
    hmm: NHHMM,
    seed: int,
    given: dict[str, Any],
    thinnings: Sequence[int] = (1,),
    **step_options: Any,
) -> Iterator[Results]:
    """Yield a fit for each thinning, from chains so many times as long. They share one search."""
    with notices(shown=False):  # the batch has a progress bar of its own
        steps = hmm.steps(model=hmm.model, **step_options)
    for thin in thinnings:
        options = {"var_names": hmm.parameter_names} | given
        options |= {name: thin * given[name] for name in ("tune", "draws") if thin > 1}
        idata = _sample(hmm.model, steps, seed, options)
        if thin > 1:
            groups, kept = trace_groups(idata), np.arange(given["draws"])
            for name in groups.keys() & {"posterior", "sample_stats", "log_likelihood"}:
                groups[name] = groups[name].isel(draw=thin * kept).assign_coords(draw=kept)
            idata = make_trace(**groups)
        yield hmm._unchecked_results(idata)


def _sample(model: pm.Model, steps: list, seed: int, options: dict[str, Any]) -> Any:
    """Sample, passing on the Ctrl-C that pm.sample turns into a short trace or an error."""
    try:
        idata = pm.sample(model=model, step=steps, random_seed=seed, **options)
    except ValueError as error:
        if "Not enough samples" in str(error):
            raise KeyboardInterrupt from None
        raise
    sizes = idata.posterior.sizes
    if sizes["draw"] < options["draws"] or sizes["chain"] < (options["chains"] or 0):
        raise KeyboardInterrupt
    return idata


def collect(
    tasks: Mapping[Any, Callable[[], Any]],
    executor: Any,
    what: str,
    progressbar: bool,
    keep: Callable[[Any, Any], Any] = lambda key, result: result,
) -> tuple[dict[Any, Any], dict[Any, BaseException]]:
    """Return what the tasks give, and the exceptions of those that give nothing, each in order.

    ``keep`` gets each result as it comes, in this process, and returns what to hold on to.
    """
    outcomes: dict[Any, Any] = dict.fromkeys(tasks, KeyboardInterrupt("not finished"))
    futures = {}
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=Console(stderr=True), disable=not progressbar)
    try:
        finished: Any = tasks.items()
        if executor is not None:
            # A pool forks here, before the progress bar has a thread.
            for key, task in tasks.items():
                try:
                    futures[executor.submit(task)] = key
                except BrokenExecutor as error:
                    outcomes[key] = error
            finished = ((futures.pop(future), future.result) for future in as_completed(futures))
        with progress:
            for key, compute in progress.track(finished, len(tasks), description=what):
                try:
                    outcomes[key] = keep(key, compute())
                except Exception as error:
                    outcomes[key] = error
    except KeyboardInterrupt:
        if all(isinstance(outcome, BaseException) for outcome in outcomes.values()):
            raise
    finally:
        for future in futures:
            future.cancel()
    failures = {key: own for key, own in outcomes.items() if isinstance(own, BaseException)}
    return {key: own for key, own in outcomes.items() if key not in failures}, failures


def reason(error: BaseException) -> str:
    """Return an exception as the last line of its traceback."""
    return f"{type(error).__name__}: {error}"


def lines(items: Sequence[str], most: int = 10) -> str:
    """Return the first few items, each on an indented line."""
    rest = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return "".join(f"\n  {item}" for item in [*items[:most], *rest])
