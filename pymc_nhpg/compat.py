"""What depends on the version or the inner workings of PyMC and ArviZ."""

import inspect
import re
from traceback import walk_stack
from types import FrameType
from typing import Any

import xarray as xr


def as_trace(sampled: Any) -> Any:
    """Return a ``ZarrTrace`` as the InferenceData or DataTree that it holds; all else as it is."""
    return sampled.to_inferencedata() if hasattr(sampled, "split_warmup_groups") else sampled


def trace_group(idata: Any, name: str) -> xr.Dataset | None:
    """Return one group of an InferenceData or a DataTree, or None if it has no such group."""
    group = getattr(idata, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def trace_groups(idata: Any) -> dict[str, xr.Dataset]:
    """Return all groups of an InferenceData or a DataTree by path; the root's is "/"."""
    if isinstance(idata, xr.DataTree):
        nodes = {node.relative_to(idata): node.to_dataset(inherit=False) for node in idata.subtree}
        return {"/": nodes.pop("."), **nodes}
    return {"/": xr.Dataset(attrs=idata.attrs), **{name: idata[name] for name in idata.groups()}}


def statistics_by_name(statistics: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return what the steps reported, without the step's number that a ``ZarrTrace`` puts first."""
    return {re.sub(r"^sampler_\d+__", "", str(name)): statistics[name] for name in statistics}


def make_trace(**groups: xr.Dataset) -> Any:
    """Return the groups in the installed ArviZ's container, or in a DataTree if only that can."""
    import arviz as az

    root = groups.pop("/", xr.Dataset())
    if az.__version__.startswith("0.") and not root.variables:
        # It has one level, takes two names for options, and drops a group of mere coordinates.
        odd = [name for name in groups if "/" in name or name in ("attrs", "save_warmup")]
        if not odd and not any(group.coords and not group for group in groups.values()):
            return az.InferenceData(attrs=root.attrs, **groups)
    return xr.DataTree.from_dict({"/": root, **groups})


def pointwise_scores(loo: Any) -> tuple[Any, Any]:
    """Return each row's log predictive density in what ``az.loo`` gave, and its Pareto k."""
    densities = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i
    return densities.to_numpy(), loo.pareto_k.to_numpy()


def steps_beside() -> list[Any] | None:
    """Return the steps that will run beside the one that PyMC is now building, if it shows them.

    PyMC tells an assigned step only which variables are left, and not who took the others. So this
    reads the argument ``steps`` of the running call to PyMC's ``instantiate_steppers``.
    """
    given = _argument("instantiate_steppers", "steps")
    return given if isinstance(given, list) else None


def sample_shows_progress() -> bool:
    """Tell whether ``pm.sample`` is running with a progress bar, which it tells no step."""
    return bool(_argument("sample", "progressbar")) and not _argument("sample", "quiet")


def external_sampler() -> str | None:
    """Return the ``nuts_sampler`` of the running ``pm.sample``, unless that is PyMC's own."""
    name = _argument("sample", "nuts_sampler")
    return name if isinstance(name, str) and name != "pymc" else None


def sampling_calls() -> list[FrameType]:
    """Return the running calls to PyMC's sampling functions, innermost first."""
    stack = (frame for frame, _ in walk_stack(inspect.currentframe()))
    return [f for f in stack if f.f_globals.get("__name__", "").startswith("pymc.sampling")]


def _argument(function: str, name: str) -> Any:
    """Return an argument of the innermost such call; None also if PyMC has renamed either."""
    calls = (call for call in sampling_calls() if call.f_code.co_name == function)
    return next((call.f_locals.get(name) for call in calls), None)
