"""``Family``: any scalar PyMC distribution as the law of ``y`` given the state."""

import functools
import hashlib
import inspect
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from scipy import special

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.size_limits import MAX_MAGNITUDE
from pymc_nhpg.data.tied_values import notice_point_mass
from pymc_nhpg.families.derived.derived_family import DerivedFamily
from pymc_nhpg.families.derived.derived_kernels import (
    NO_DERIVATIVE,
    checked_by_row,
    density_graph,
    in_double_precision,
)
from pymc_nhpg.families.derived.user_parameters import RangedParameter, UserLaw
from pymc_nhpg.families.family import SMALLEST_POSITIVE
from pymc_nhpg.families.gamma import Gamma
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.poisson import Poisson
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, Noise, ParameterLaw, PriorRequest
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.units import Units

# Those of this process, by their labels. A forecast holds a label, and its scores need the law.
DEFINED: dict[str, "Family"] = {}
_BY_TOKEN: dict[str, "Family"] = {}
_MEANS = {"identity": lambda eta: eta, "log": pt.exp, "logit": pt.sigmoid}
# The names of the HMM's other variables and dimensions, and of a forecast's.
_TAKEN = {"states", "state", "move", "time", "response", "category", "fingerprint", "correlation"}
_TAKEN |= {"variance", "loc", "weight", "shift", "probability", "coef", "eta", "size", "y", "noise"}
_PREFIXES = "mean_", "transition", "variance_", "initial"
# Values at which two laws of one name are told apart.
_PROBES = np.r_[0.0, 0.1, 0.5, 0.9, np.outer([1, -1], np.round(1.7 ** np.arange(27))).ravel()]


@callbacks.lag_value
def _log1p(y: float, size: float) -> float:
    return np.log1p(max(y, 0.0))


class Family(DerivedFamily):
    """A family of your own, from any scalar PyMC distribution.

    Its density, gradient and draws are compiled when they are first needed, which takes some
    seconds. Residuals and exact quantiles need PyMC to have its distribution function too.

    Parameters
    ----------
    name : str
        What reports call it.
    distribution : callable
        Takes the mean equation's value through the inverse link, and then the other parameters by
        name. It returns a PyMC distribution made with ``.dist()``, which may be censored,
        truncated or a ``pm.CustomDist``, and must broadcast over its arguments.
    link : "identity", "log" or "logit"
        The default priors take the first argument to be on the scale of ``y``, as a mean is.
    priors : mapping, optional
        A PyMC distribution made with ``.dist()`` for each other parameter, in the units of the
        data. Its support is the parameter's range. Each state has its own value, which the trace
        holds as ``{hmm}_{parameter}``.

    Examples
    --------
    >>> tobit = Family(
    ...     "tobit",
    ...     lambda mu, sigma: pm.Censored.dist(pm.Normal.dist(mu, sigma), lower=0, upper=None),
    ...     priors={"sigma": pm.HalfNormal.dist(2)},
    ... )
    >>> NHHMM("sales", y, X, family=tobit)
    """

    has_partial_means = False
    support = "only values to which its distribution gives a density"
    link: str
    _law: Callable[..., Variable]
    _token: str
    _arguments: tuple

    @in_double_precision
    def __init__(
        self,
        name: str,
        distribution: Callable[..., Variable],
        *,
        link: Literal["identity", "log", "logit"] = "identity",
        priors: Mapping[str, Variable] | None = None,
    ) -> None:
        _check_arguments(name, distribution, link, priors := {} if priors is None else priors)
        parameters = tuple(RangedParameter.read(*entry) for entry in priors.items())
        own = vars(self)
        own.update(name=name, link=link, parameters=parameters, _law=distribution)
        own.update(_token=uuid.uuid4().hex, _arguments=(name, distribution, link, dict(priors)))
        own["discrete"] = not self._checked_law().dtype.startswith("float")
        own["has_tails"] = self._function(pm.logcdf) is not None
        inside = _PROBES[self.supports(_PROBES, _PROBES)]
        own["stand_in"] = float(inside[inside.size // 8]) if inside.size else 1.0
        if link == "log":
            own["largest_draw"] = Poisson.largest_draw if self.discrete else MAX_MAGNITUDE / 10
            own["lag_value"] = _log1p if (inside <= 0).any() else Gamma.lag_value
        else:
            own.update(lags_follow_link=link == "identity", largest_effect=np.inf)
            own.update(least_intercept_scale=2.0, slope_widening=1.0 + (link == "logit"))
        DEFINED[self.label] = _BY_TOKEN[self._token] = self

    def _checked_law(self) -> Variable:
        inputs = {own.name: pt.dvector(own.name) for own in self.parameters}
        law = self.distribution(eta := pt.dvector(), np.ones(1), **inputs)
        if not isinstance(law, Variable) or law.ndim != 1:
            raise TypeError(
                "Family: distribution must return a PyMC distribution of one value for each value "
                f"of its arguments, made with .dist(), and not {law!r}."
            )
        read = set(ancestors([law]))
        if idle := [
            n for n, own in {"its first argument": eta, **inputs}.items() if own not in read
        ]:
            raise ValueError(f"Family: distribution makes no use of {listing(idle)}. Use it.")
        try:
            density_graph(self)
            eta = self._near(_PROBES)[:, None] + [0.37, 0.371]
            logs = self._evaluate(pm.logp, _PROBES[:, None], eta, *self._usual())
            if np.isfinite(logs).any() and (logs[:, 0] == logs[:, 1]).all():
                raise NotImplementedError("it moves only by jumps")
        except (*NO_DERIVATIVE, RuntimeError) as error:
            raise ValueError(
                f"Family: PyMC has no density for {self.name!r}, or cannot differentiate it in all "
                f"its arguments ({error}). Write it as a pm.CustomDist whose logp has a gradient, "
                "or fix the parameter that has none."
            ) from error
        return law

    def __repr__(self) -> str:
        return f"Family({self.name!r}, link={self.link!r})"

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __reduce__(self) -> tuple:
        return _restored, (self._token, cloudpickle.dumps(self._arguments))

    def with_priors(self, nu: Any) -> Self:  # type: ignore[override]
        """Refuse the ``nu`` of ``Priors``."""
        if nu is not None:
            raise ValueError(f"Priors: nu is for Student-t noise, and not {self!r}. Leave it out.")
        return self

    @functools.cached_property
    def label(self) -> str:  # type: ignore[override]
        """Its name, and a checksum of its densities."""
        eta = self._near(_PROBES)[:, None] + [0.37, -0.21]
        values = self._evaluate(pm.logp, _PROBES[:, None], eta, *[1.3] * len(self.parameters))
        # Densities far in the tails, and their last digits, may differ between releases of PyMC.
        values = np.where(values > -30, values, -30).round(3) + 0.0
        described = [self.link, [own.name for own in self.parameters], values.tolist()]
        return f"{self.name} ({hashlib.sha256(repr(described).encode()).hexdigest()[:8]})"

    # The law

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return self._law(_MEANS[self.link](eta), **parameters)

    def draw(self, noise: Noise, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return a symbolic draw, which stays finite under a log link."""
        if self.link != "log":
            return noise.draw(self.distribution(eta, size, **parameters)).astype("float64")
        eta = pt.clip(eta, np.log(SMALLEST_POSITIVE), np.log(self.largest_draw))
        values = noise.draw(self.distribution(eta, size, **parameters)).astype("float64")
        lowest = SMALLEST_POSITIVE if self.lag_value is Gamma.lag_value else -np.inf
        return pt.clip(values, lowest, np.float64(self.largest_draw))

    @functools.cache  # noqa: B019, since every family stays defined anyway
    @in_double_precision
    def _function(self, measure: Callable) -> Any:
        """Return ``pm.logp`` or ``pm.logcdf`` as NumPy computes it, which needs no compiling."""
        y, eta, *values = inputs = [pt.dvector() for _ in range(2 + len(self.parameters))]
        given = {p.name: p.from_kernel(own) for p, own in zip(self.parameters, values, strict=True)}
        try:
            graph = checked_by_row(measure(self.distribution(eta, np.ones(1), **given), y))
        except NotImplementedError:
            return None
        mode = Mode("py", "fast_compile")
        return compile_graph(inputs, graph, mode=mode, on_unused_input="ignore")

    def _evaluate(self, measure: Callable, *arguments: Any) -> Floats:
        arrays = np.broadcast_arrays(*arguments)
        with np.errstate(all="ignore"):
            values = self._function(measure)(*(np.array(own, float).ravel() for own in arrays))
        return values.reshape(arrays[0].shape)

    def _near(self, y: Floats) -> Floats:
        """Return a finite ``eta`` under which each value should be likely."""
        if self.link == "logit":
            return special.logit(np.clip(y, 0.01, 0.99))
        return np.log(np.where(y > 0, y, 0.5)) if self.link == "log" else y

    def _usual(self) -> list[Floats]:
        return [own.to_kernel(np.array(own.start)) for own in self.parameters]  # type: ignore[attr-defined]

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values have a density under some parameters."""
        values, at = np.unique(np.nan_to_num(y), return_inverse=True)
        near, found = self._near(values), np.zeros(values.size, bool)
        etas = [near, near + 0.5, near - 0.5, near / 2, 0 * near + 0.5]
        for factors in np.exp([[0, 0], [5, 5], [-5, -5], [5, -5], [-5, 5]]):
            if (left := np.flatnonzero(~found)).size:
                given = [own * factors[n % 2] for n, own in enumerate(self._usual())]
                logs = self._evaluate(pm.logp, values[left], np.array(etas)[:, left], *given)
                found[left] = np.isfinite(logs).any(axis=0)
        found &= (values == np.floor(values)) | (not self.discrete)
        return found[at].reshape(np.shape(y))

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return none; its distribution function holds everywhere."""
        return -np.inf, np.inf

    def has_mass(self, y: Floats) -> Bools:
        """Find where the distribution function jumps by the density, as at a point of censoring."""
        if self.discrete or not self.has_tails:
            return np.full(np.shape(y), self.discrete)
        given = self._near(np.nan_to_num(y)), *self._usual()
        below, above = self.tails(y, given[0], np.ones(1), *given[1:])
        mass = np.exp(self._evaluate(pm.logp, y, *given))
        return (mass > 1e-9) & np.isclose(1 - below - above, mass, rtol=1e-3, atol=0)

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it."""
        before = np.ceil(y) - 1 if self.discrete else np.nextafter(y, -np.inf)
        below, upto = (self._evaluate(pm.logcdf, own, eta, *parameters) for own in (before, y))
        return np.exp(below), -np.expm1(np.minimum(upto, 0.0))

    def mean(self, eta: Floats) -> Floats:
        """Undo the link."""
        if self.link == "log":
            return super().mean(eta)
        return special.expit(eta) if self.link == "logit" else eta

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return that of the values themselves, since no parameter is known to set it."""
        return np.log(observed_variance)

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of a value on which a state could collapse, unless the law gives it a mass."""
        if not self.discrete:
            y = np.where(self.has_mass(design.table.y), np.nan, design.table.y)
            notice_point_mass(replace(design, table=replace(design.table, y=y)), resolution)

    # The default priors

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Return that of the built-in family with this link."""
        if self.link == "identity":
            return float(y.mean()), y
        if self.link == "log":
            return (Poisson() if self.discrete else Gamma()).rough_link(np.maximum(y, 0), size)
        trials = max(y.max(), 1.0)
        rate = (y.clip(0).sum() + 0.5) / (y.size * trials + 1)
        prior = 1.0 if self.discrete else 1 / y.size
        odds = (y.clip(0) + prior * rate) / (trials - y.clip(0) + prior * (1 - rate))
        return float(special.logit(rate)), np.log(odds)

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the user's priors."""
        return {own.name: UserLaw(own, request.source) for own in self.parameters}  # type: ignore[arg-type]

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[float, float, float]:
        """Standardise ``eta`` as the normal family does, if it is in the units of ``y``."""
        if self.link == "identity":
            return Normal().outcome_units(design, request)
        return super().outcome_units(design, request)

    def largest_root(self, design: Design) -> float:
        """Return the default prior's bound on the own lags' roots."""
        if self.link == "identity":
            return Normal().largest_root(design)
        return super().largest_root(design)

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the coefficients' priors of the built-in families with this link."""
        if self.link != "identity":
            return super().complete_prior(design, request, units)
        prior = Normal().complete_prior(design, request, units)
        defaults = {name: own for name, own in prior.defaults.items() if name == "mean_scale"}
        unscaled = np.zeros_like(request.shared)
        return replace(prior, laws=self.laws(request), defaults=defaults, scaled_terms=unscaled)


def _restored(token: str, pickled: bytes) -> Family:
    """Return the family that was pickled; within one process, with the kernels that it has."""
    if token not in _BY_TOKEN:
        name, distribution, link, priors = cloudpickle.loads(pickled)
        _BY_TOKEN[token] = Family(name, distribution, link=link, priors=priors)
    return _BY_TOKEN[token]


def _check_arguments(name: Any, distribution: Any, link: Any, priors: Any) -> None:
    if not isinstance(name, str) or not name or not callable(distribution):
        raise TypeError(
            'Family takes a name and then a function, as in Family("laplace", lambda mu, b: '
            'pm.Laplace.dist(mu, b), priors={"b": pm.HalfNormal.dist(1)}).'
        )
    if not isinstance(link, str) or link not in _MEANS:
        raise ValueError(f"Family: link must be one of {listing(_MEANS)}, not {link!r}.")
    if not isinstance(priors, Mapping) or not all(isinstance(key, str) for key in priors):
        raise TypeError("Family: priors must map each parameter's name to a PyMC distribution.")
    if taken := [key for key in priors if key in _TAKEN or key.startswith(_PREFIXES)]:
        raise ValueError(f"Family: the HMM itself uses the name {listing(taken)}. Choose another.")
    try:
        inspect.signature(distribution).bind(0.0, **priors)
    except TypeError as error:
        raise TypeError(
            f"Family: distribution must take the mean, and then by name just those parameters that "
            f"priors has, which are {listing(priors) or 'none'}: {error}."
        ) from None
