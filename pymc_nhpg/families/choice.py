"""From a name to its family."""

from typing import Any

import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.sizes import Size
from pymc_nhpg.families.base import FAMILIES, Family
from pymc_nhpg.families.bernoulli import Bernoulli
from pymc_nhpg.families.binomial import Binomial
from pymc_nhpg.families.gamma import Gamma
from pymc_nhpg.families.hurdle_gamma import HurdleGamma
from pymc_nhpg.families.negative_binomial import NegativeBinomial
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.poisson import Poisson
from pymc_nhpg.families.student_t import StudentT

BUILT_IN = Normal, StudentT, Bernoulli, Binomial, Poisson, NegativeBinomial, Gamma, HurdleGamma
_NOISES = (Normal.name, StudentT.name)
_SPELLINGS = {
    "gaussian": Normal.name,
    "t": StudentT.name,
    "negativebinomial": NegativeBinomial.name,
}


def choose_family(family: Any, noise: Any, nu: Any) -> Family:
    """Return the family that the arguments of ``NHHMM`` and the ``nu`` of its priors ask for."""
    if not isinstance(noise, str) or noise not in _NOISES:
        raise ValueError(
            f"noise must be 'normal' or 'student_t', not {noise!r}. For counts and the like, "
            "pass family=."
        )
    if family is None:
        family = noise
    name = _SPELLINGS.get(family, family) if isinstance(family, str) else None
    if name not in FAMILIES:
        raise ValueError(
            f"family must be one of {listing(kind.name for kind in BUILT_IN)}, not {family!r}."
        )
    if noise not in (Normal.name, name):
        raise ValueError(f"family={family!r} contradicts noise={noise!r}. Pass family= alone.")
    return FAMILIES[name].with_priors(nu)


def choose_size(family: Family, trials: Any, exposure: Any) -> Size | None:
    """Return the argument that the family takes, given or not; refuse the other."""
    given = {"trials": trials, "exposure": exposure}
    for argument, value in given.items():
        if value is not None and argument != family.size_argument:
            takers = " or ".join(repr(k.name) for k in BUILT_IN if k.size_argument == argument)
            raise ValueError(
                f"{argument} means nothing for family={family.name!r}. Leave it out, or use the "
                f"family {takers}."
            )
    return Size(family.size_argument, given[family.size_argument]) if family.size_argument else None


def size_of_sample(family: Family, trials: Any, exposure: Any) -> Size | None:
    """Return what was given for rows that follow no others, if anything."""
    size = choose_size(family, trials, exposure)
    if size is None or size.given is not None:
        return size
    if family.needs_size:
        raise ValueError(
            f"family={family.name!r} needs {size.argument}=: one number, a value for each row, or "
            "the name of a column of X."
        )
    return None


def family_of_forecast(forecast: xr.Dataset) -> Family | None:
    """Return the family of a forecast, or None if it does not tell."""
    if "family" in forecast.coords:
        names = pd.unique(forecast["family"].to_numpy().ravel()).tolist()
        if len(names) > 1 or names[0] not in FAMILIES:
            raise ValueError(
                f"The forecast must have one known family, and has {listing(names)}. Score or "
                "plot each part by itself."
            )
        return FAMILIES[names[0]]()
    # Normal components are Student-t with infinite degrees of freedom, so that the two can mix.
    return StudentT() if {"mixture_scale", "nu"} <= set(forecast) else None


def parameters_of_all_families() -> set[str]:
    """Name every parameter that some family has."""
    return {parameter.name for kind in FAMILIES.values() for parameter in kind().parameters}
