"""From a name to its family."""

from typing import Any

import xarray as xr

from pymc_nhpg.families.base import FAMILIES, Family
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.student_t import StudentT

_NOISES = (Normal.name, StudentT.name)
_SPELLINGS = {"gaussian": Normal.name, "t": StudentT.name}


def choose_family(family: Any, noise: Any, nu: Any) -> Family:
    """Return the family that the arguments of ``NHHMM`` and the ``nu`` of its priors ask for."""
    if not isinstance(noise, str) or noise not in _NOISES:
        raise ValueError(f"noise must be 'normal' or 'student_t', not {noise!r}.")
    if family is None:
        family = noise
    name = _SPELLINGS.get(family, family) if isinstance(family, str) else None
    if name not in FAMILIES:
        raise ValueError(f"family must be one of {', '.join(map(repr, FAMILIES))}, not {family!r}.")
    if noise not in (Normal.name, name):
        raise ValueError(f"family={family!r} contradicts noise={noise!r}. Pass family= alone.")
    return FAMILIES[name].with_priors(nu)


def family_of_forecast(forecast: xr.Dataset) -> Family | None:
    """Return the family of a forecast's mixture, or None if it has none."""
    if not {"mixture_weight", "mixture_loc"} <= set(forecast):
        return None
    if "family" in forecast.attrs:
        return FAMILIES[forecast.attrs["family"]]()
    # Normal components are Student-t with infinite degrees of freedom, so that the two can mix.
    return StudentT() if {"mixture_scale", "nu"} <= set(forecast) else None


def parameters_of_all_families() -> set[str]:
    """Name every parameter that some family has."""
    return {parameter.name for kind in FAMILIES.values() for parameter in kind().parameters}
