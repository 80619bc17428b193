"""From the arguments that name families and their sizes, to an ``Emission``."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import about, listing
from pymc_nhpg.data.response_layout import ONLY, ResponseLayout, level_codes
from pymc_nhpg.data.size_limits import MAX_COUPLED_RESPONSES
from pymc_nhpg.data.tables.table import column_name, resolve_columns
from pymc_nhpg.data.tables.trials_and_exposures import AnySize, Size, Sizes
from pymc_nhpg.families.bernoulli import Bernoulli
from pymc_nhpg.families.binomial import Binomial
from pymc_nhpg.families.categorical import Categorical
from pymc_nhpg.families.derived import user_family
from pymc_nhpg.families.derived.beta import Beta
from pymc_nhpg.families.derived.weibull import Weibull
from pymc_nhpg.families.derived.zero_inflated import (
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from pymc_nhpg.families.emission.emission import Emission
from pymc_nhpg.families.emission.joint_emission import JointEmission
from pymc_nhpg.families.family import FAMILIES, Family
from pymc_nhpg.families.gamma import Gamma
from pymc_nhpg.families.hurdle_gamma import HurdleGamma
from pymc_nhpg.families.negative_binomial import NegativeBinomial
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.poisson import Poisson
from pymc_nhpg.families.priors.garch_weights import garch_weights
from pymc_nhpg.families.student_t import StudentT
from pymc_nhpg.families.von_mises import VonMises

BUILT_IN = (
    *(Normal, StudentT, Bernoulli, Binomial, Poisson, NegativeBinomial, Gamma, HurdleGamma),
    *(Categorical, VonMises, Beta, Weibull, ZeroInflatedPoisson, ZeroInflatedNegativeBinomial),
)
_NOISES = (Normal.name, StudentT.name)
_SPELLINGS = {
    "gaussian": Normal.name,
    "t": StudentT.name,
    "negativebinomial": NegativeBinomial.name,
    "vonmises": VonMises.name,
    "zero_inflated_negativebinomial": ZeroInflatedNegativeBinomial.name,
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
    if name not in FAMILIES and not isinstance(family, user_family.Family):
        raise ValueError(
            f"family must be one of {listing((kind.name for kind in BUILT_IN), most=20)}, or a "
            f"pymc_nhpg.Family, not {family!r}."
        )
    if noise not in (Normal.name, name):
        raise ValueError(f"family={family!r} contradicts noise={noise!r}. Pass family= alone.")
    return (family if name is None else FAMILIES[name]).with_priors(nu)


def _each_family(responses: Sequence[str] | None, family: Any) -> dict[str, Any]:
    """Return what the argument ``family`` gives each response."""
    if responses is None:
        only = isinstance(family, Mapping) and len(family) == 1
        if isinstance(family, Mapping) and not only:
            raise ValueError(f"family names {listing(family) or 'nothing'}, but y is one series.")
        return {ONLY: next(iter(family.values())) if only else family}
    named = by_response("family", family, responses)
    if absent := [name for name in responses if name not in named]:
        raise ValueError(f"family says nothing of {listing(absent)}. Name each response's family.")
    return named


def categorical_responses(responses: Sequence[str] | None, family: Any) -> list[str]:
    """Name those among one or several responses whose values are levels."""
    named = _each_family(responses, family).items()
    return [name for name, own in named if isinstance(own, str) and own == Categorical.name]


def choose_emission(
    layout: ResponseLayout, family: Any, noise: Any, nu: Any, covariance: str
) -> Emission:
    """Return the law of one response, or the joint one of several columns."""
    named, families = _each_family(layout.names, family), list[Family]()
    if layout.columns is None:
        return Emission((choose_family(named[ONLY], noise, nu),))
    for name, levels in layout.levels.items():
        with about(name if name and isinstance(family, Mapping) else None):
            chosen = choose_family(named[name], noise, None)
        codes = enumerate(level_codes(levels).tolist())
        families += [Categorical(code, n, len(levels)) for n, code in codes] or [chosen]
    _refuse_unlike_parameters(families)
    if nu is not None and StudentT() not in families:
        families[0].with_priors(nu)
    families = [own.with_priors(nu) if own == StudentT() else own for own in families]
    block = [own for own in families if own.is_elliptical and covariance == "full"]
    if len(set(block)) > 1:
        raise ValueError(
            "family mixes normal and Student-t responses, which cannot have one covariance matrix. "
            "Give them one family, or pass covariance='diagonal'."
        )
    if len(block) > MAX_COUPLED_RESPONSES:
        raise ValueError(
            f"y has {len(block)} correlated responses, and a covariance matrix takes at most "
            f"{MAX_COUPLED_RESPONSES}. Pass covariance='diagonal', or fewer columns. Several "
            "sequences go one below another, with a label for each row in groups=."
        )
    return JointEmission(tuple(families), layout.columns, correlated=len(block) > 1)


def _refuse_unlike_parameters(families: Sequence[Family]) -> None:
    """Parameters of one name share a variable, and so must have one range."""
    seen: dict[str, Any] = {}
    for family in families:
        for own in family.parameters:
            kind = type(own), own.rule, own.by_state
            if (other := seen.setdefault(own.name, (kind, family.name)))[0] != kind:
                raise ValueError(
                    f"family: {other[1]!r} and {family.name!r} both have a parameter {own.name!r}, "
                    "with different ranges or priors. Rename it in your Family."
                )


def by_response(argument: str, given: Any, responses: Sequence[str]) -> dict[str, Any]:
    """Return what a mapping gives the responses that it names; anything else holds for them all."""
    if not isinstance(given, Mapping | pd.DataFrame):
        return dict.fromkeys(responses, given)
    resolve_columns(argument, list(given), responses)
    return {column_name(label): given[label] for label in given}


def choose_size(emission: Emission, trials: Any, exposure: Any) -> AnySize | None:
    """Return the argument that the family takes, given or not; refuse the other."""
    given = {"trials": trials, "exposure": exposure}
    for argument, value in given.items():
        if value is not None and all(argument != own.size_argument for own in emission.members):
            taking = " or ".join(repr(k.name) for k in BUILT_IN if k.size_argument == argument)
            raise ValueError(
                f"{argument} means nothing for family={emission.name!r}. Leave it out, or use the "
                f"family {taking}."
            )
    if emission.names is None:
        own = emission.members[0].size_argument
        if own and isinstance(given[own], Mapping) and len(given[own]) == 1:
            [given[own]] = given[own].values()
        return Size(own, given[own]) if own else None
    members = dict(zip(emission.names, emission.members, strict=True))
    each = dict.fromkeys(members, Size("exposure", 1.0))
    for argument, value in given.items():
        takers = [name for name, own in members.items() if own.size_argument == argument]
        values = by_response(argument, value, takers)
        each |= {name: Size(argument, values.get(name)) for name in takers}
    return Sizes(each) if any(own.size_argument for own in emission.members) else None


def size_of_sample(emission: Emission, trials: Any, exposure: Any) -> AnySize | None:
    """Return what was given for rows that follow no others, if anything."""
    size = choose_size(emission, trials, exposure)
    each: dict[Any, Any] = size.each if isinstance(size, Sizes) else {None: size}
    for (name, own), member in zip(each.items(), emission.members, strict=False):
        if own is not None and own.given is None and member.needs_size:
            with about(name):
                raise ValueError(
                    f"family={member.name!r} needs {own.argument}=: one number, a value for each "
                    "row, or the name of a column of X."
                )
    if trials is None and exposure is None:
        return None
    if isinstance(size, Sizes):
        return Sizes(
            {n: s._replace(given=1.0) if s.given is None else s for n, s in size.each.items()}
        )
    return size


def family_of_forecast(forecast: xr.Dataset) -> Family | None:
    """Return the family of a forecast, or None if it does not tell."""
    if "family" in forecast.coords:
        names = pd.unique(forecast["family"].to_numpy().ravel()).tolist()
        if len(names) == 1 and names[0] in user_family.DEFINED:
            return user_family.DEFINED[names[0]]
        if len(names) > 1 or names[0] not in FAMILIES:
            raise ValueError(
                f"The forecast must have one known family, and has {listing(names)}. Score or "
                "plot each part by itself. A Family of your own must be defined first."
            )
        return FAMILIES[names[0]]()
    # Normal components are Student-t with infinite degrees of freedom, so that the two can mix.
    return StudentT() if {"mixture_scale", "nu"} <= set(forecast) else None


def stored_family(settings: dict[str, Any], given: Any) -> Family:
    """Return the family that a file describes. A user's own must be among the ``given``."""
    name, label = settings.pop("name"), settings.pop("label", None)
    if label is None:
        return FAMILIES[name](**settings)
    if isinstance(given, Mapping):
        given = list(given.values())
    offered = given if isinstance(given, list | tuple) else [given]
    named = [own for own in offered if isinstance(own, user_family.Family) and own.name == name]
    if not (same := [own for own in named if own.label == label]):
        fault = "and family= gives another law that name" if named else "and a file holds no code"
        raise MissingFamilyError(
            f"The fit has the family {name!r} of your own, {fault}. Define it as it was, and call "
            "load(path, family=...) with it."
        )
    return same[0]


def family_settings(family: Family) -> dict[str, Any]:
    """Return what ``stored_family`` takes."""
    is_own = isinstance(family, user_family.Family)
    return {"name": family.name, **({"label": family.label} if is_own else asdict(family))}


class MissingFamilyError(ValueError):
    """A file is whole, and needs a family that only its user has."""


def parameters_of_all_families() -> set[str]:
    """Name every parameter that some family has."""
    names = {parameter.name for kind in FAMILIES.values() for parameter in kind().parameters}
    return names | {weight.name for weight in garch_weights(is_asymmetric=True)}
