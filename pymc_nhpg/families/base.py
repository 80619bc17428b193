"""What a family must provide, and what it gets for free."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.tables.numeric_columns import Where
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, Noise, PriorRequest, as_odds
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.units import Units

FAMILIES: dict[str, type["Family"]] = {}


@dataclass(frozen=True)
class Parameter:
    """A positive parameter of a family, apart from its mean.

    Attributes
    ----------
    name : str
        The trace calls it ``{hmm}_{name}``.
    label : str
        What reports call it.
    by_state : bool
        Whether it has a state dimension.
    lowest : float
        The bound that its default prior lies above.
    fixed : float or None
        Its value, if the trace does not hold it. Such parameters come last.
    is_chance : bool
        Whether it is a probability. Kernels, and a family's ``tails``, then take its odds.
    responses : tuple of str
        Those that it belongs to, where there are several.
    """

    name: str
    label: str
    by_state: bool = True
    lowest: float = 0.0
    fixed: float | None = None
    is_chance: bool = False
    responses: tuple[str, ...] = ()

    @property
    def rule(self) -> str:
        """The values that it can take, for a message."""
        return "between 0 and 1" if self.is_chance else "positive"

    def to_kernel(self, value: Floats) -> Floats:
        """Return a value of the trace as kernels take it, or NaN if it cannot be."""
        allowed = (value >= 0) & (value <= 1) if self.is_chance else value > 0
        return np.where(allowed, as_odds(value) if self.is_chance else value, np.nan)

    def from_kernel(self, value: Floats) -> Floats:
        """Undo ``to_kernel``."""
        return value / (1 + value) if self.is_chance else value


@callbacks.lag_value
def _unchanged(y: float, size: float) -> float:
    return y


@dataclass(frozen=True)
class Family(ABC):
    """The law of ``y[t]`` given its state, through a linear predictor ``eta`` and parameters.

    A family is a frozen dataclass whose fields are plain numbers, so that a file can hold it.

    Attributes
    ----------
    name : str
        What ``family=`` calls it.
    log_density : Callback
        ``(data, eta, parameters, out)``, with the shapes (layers, T), (K, T), (K, P) and
        (depth, K, T). It fills ``out`` as far as that reaches: with the log-density, its slope in
        ``eta``, a positive curvature such as the expected information, and its slope in the
        logarithm of each parameter. ``data`` is what ``kernel_data`` returned. It returns 0.
    random_draw : Callback
        ``(rng, eta, parameters, size)`` returns one value of ``y``.
    lag_value : Callback
        ``(y, size)`` returns what a value is as an own lag.
    conjugacy : "normal", "student_t", "logit", "several" or None
        What the sampler may use given the states: that the noise is normal, at once or given a
        weight for each row; that Pólya-Gamma weights make it so; or that it has ``members``.
    scales_coefficients : bool
        Whether the root of its first parameter multiplies a ``mean_scale`` that the user gives.
    may_correlate : bool
        Whether several such responses can have a covariance matrix.
    has_variance_equation : bool
        Whether ``variance=`` can scale its first parameter. It needs a normal conjugacy.
    most_tail_draws : int
        How many draws residuals use. Most distribution functions cost ten times the filter.
    size_argument : str or None
        The argument that gives each row's size, and ``needs_size`` whether it is required.
    support : str
        The values that it takes, for a message. ``discrete`` says that they are whole numbers.
    largest_draw : float
        About where ``random_draw`` stops a path that explodes.
    largest_effect : float
        The most that a default prior's standard deviation may add to ``eta``.
    slope_widening : float
        What multiplies the default prior scale of the mean's slopes.
    prior_fields : tuple of str
        Which it reads of the fields of ``Priors`` that describe noise.
    if_overdispersed : str
        What to do if the data vary more within a state than it allows.
    named_in_forecasts : bool
        Whether a forecast needs its name to be scored.
    """

    name: ClassVar[str]
    log_density: ClassVar[callbacks.Callback]
    random_draw: ClassVar[callbacks.Callback]
    lag_value: ClassVar[callbacks.Callback] = _unchanged
    conjugacy: ClassVar[str | None] = None
    scales_coefficients: ClassVar[bool] = False
    may_correlate: ClassVar[bool] = False
    has_variance_equation: ClassVar[bool] = False
    most_tail_draws: ClassVar[int] = 1_000
    size_argument: ClassVar[str | None] = None
    needs_size: ClassVar[bool] = False
    support: ClassVar[str] = "real numbers"
    discrete: ClassVar[bool] = False
    largest_draw: ClassVar[float] = np.inf
    largest_effect: ClassVar[float] = np.inf
    slope_widening: ClassVar[float] = 1.0
    prior_fields: ClassVar[tuple[str, ...]] = ()
    if_overdispersed: ClassVar[str] = "Look for outliers, loosen the priors, or add a state."
    named_in_forecasts: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            FAMILIES[cls.name] = cls

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its parameters apart from the mean, in the order in which kernels take them."""
        return ()

    @property
    def members(self) -> tuple["Family", ...]:
        """The family of each response."""
        return (self,)

    def columns_of(self, r: int) -> list[int]:
        """Return the positions of one response's parameters."""
        return list(range(len(self.parameters)))

    @property
    def scaling_columns(self) -> list[int]:
        """The position of each response's first parameter, which may scale its coefficients.

        A response that has none takes any, and makes no use of it.
        """
        return [(self.columns_of(r) or [0])[0] for r in range(len(self.members))]

    @property
    def variables(self) -> dict[str, slice]:
        """The positions of the parameters that share a name, and so one variable of the trace."""
        names = [parameter.name for parameter in self.parameters]
        return {n: slice(names.index(n), names.index(n) + names.count(n)) for n in names}

    def to_kernel(self, name: str, value: Floats) -> Floats:
        """Return a variable of the trace as kernels take it, NaN where it is invalid."""
        return self.parameters[self.variables[name].start].to_kernel(value)

    @property
    def table(self) -> Ints:
        """What ``families.joint.response_table`` describes."""
        addresses = [c.address for c in (self.log_density, self.random_draw, self.lag_value)]
        return np.array([[*addresses, False, *self.columns_of(0)]], np.int64)

    @property
    def fingerprint(self) -> str:
        """What a stored fit's checksum holds of the family. It must never change."""
        return self.name

    def describe(self) -> str:
        """Return the family in a few words."""
        return self.name

    # The data

    def fitted_to(self, y: Floats) -> Self:
        """Return the family with any constants that it takes from the sample."""
        return self

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return np.ones(y.shape, bool)

    def has_mass(self, y: Floats) -> Bools:
        """Tell at which values ``log_density`` is the log of a probability."""
        return np.full(y.shape, self.discrete)

    def check_support(self, y: Floats, size: Floats, where: Where) -> None:
        """Refuse values that it cannot give; NaN passes."""
        outside = np.flatnonzero(~self.supports(y, size) & ~np.isnan(y))
        for row in outside[:1]:
            own = f", with {self.size_argument}={size[row]:.15g}" if self.needs_size else ""
            more = f", and {outside.size - 1:,} more are outside too" * (outside.size > 1)
            raise ValueError(
                f"y is {y[row]:.15g} at {where(row)}{own}{more}. family={self.name!r} takes "
                f"{self.support}. Correct the value, or set it to NaN if it is unknown."
            )

    def notice(self, design: Design, resolution: float | None) -> None:  # noqa: B027
        """Warn of values that are not what they seem."""

    def sizes(self, table: Table) -> Floats:
        """Return the number that the callbacks get as ``size``, for each row of the table."""
        return table.sizes

    def mean_matrix(self, design: Design) -> Floats:
        """Return the design's, with the own lags as the family takes them."""
        matrix = design.mean_matrix.copy()
        if design.ar:
            y, sizes = np.array(design.table.y), np.array(self.sizes(design.table))
            lags = callbacks.as_lags(self.lag_value.address, y, sizes)
            matrix[:, 1 : 1 + design.ar] = design.lagged(lags)
        return matrix

    def kernel_data(self, y: Floats, size: Floats) -> Floats:
        """Return ``y`` and what else ``log_density`` reads of each row, as (layers, T)."""
        return np.array([y, size])

    def standardised_data(self, y: Floats, size: Floats, units: Units) -> Floats:
        """Return ``kernel_data`` for the sampler's ``eta``; a NaN in ``y`` becomes 0."""
        return self.kernel_data(
            np.nan_to_num((y - units.outcome_centre) / units.outcome_spread), size
        )

    def mean(self, eta: Floats) -> Floats:
        """Undo the link."""
        return eta

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each row by itself, from ``kernel_data``."""
        return data[0]

    # The prior

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[Any, Any, Any]:
        """Return the centre and the spread that standardise ``y``, and the own lags' centre."""
        lags = self.mean_matrix(design)[design.observed, 1 : 1 + design.ar]
        return 0.0, 1.0, float(lags.mean()) if lags.size else 0.0

    def largest_root(self, design: Design) -> float:
        """Return the default prior's bound on the own lags' roots."""
        return np.inf

    def lag_bound(self, design: Design) -> tuple[list[int], float]:
        """Return the responses whose lags that bound holds for, and the bound."""
        return [0], self.largest_root(design)

    @abstractmethod
    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the laws of the parameters, and defaults for the mean's coefficients."""

    # PyMC's variable

    @abstractmethod
    def logp(self, y: Variable, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's symbolic log-density; a parameter is given by row, or for all."""

    def logp_where(
        self, present: Bools, y: Variable, eta: Variable, size: Floats, **parameters: Variable
    ) -> Variable:
        """Return ``logp`` of the values that are present, and 0 for the others."""
        # A value that every family supports keeps the gradient of the other rows finite.
        return pt.switch(
            present, self.logp(pt.switch(present, y, 1.0), eta, size, **parameters), 0.0
        )

    @abstractmethod
    def draw(self, noise: Noise, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return a symbolic draw of each row."""

    # Numbering the states

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return what ``order="variance"`` sorts by, given each state's variance of ``y``."""
        return np.log(observed_variance)

    # Forecasts

    @abstractmethod
    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it; the arguments broadcast."""

    def mixture(self, eta: Floats, size: Floats, parameters: Floats) -> dict[str, Floats]:
        """Return the variables by which a forecast describes its components.

        The shapes are (draw, time, state), (time,) and (draw, 1, state, P). Each result broadcasts
        to the first, or has two axes and broadcasts to (draw, time).
        """
        variables = {"mixture_loc": eta}
        for n, parameter in enumerate(self.parameters):
            variables[f"mixture_{parameter.name}"] = parameter.from_kernel(parameters[..., n])
        return variables | ({self.size_argument: size[None]} if self.size_argument else {})

    def components(self, mixture: Mapping[str, Floats]) -> tuple[Floats, Any, list[Floats]]:
        """Undo ``mixture``, given all with a state axis: return ``eta``, size and parameters."""
        parameters = [p.to_kernel(mixture[f"mixture_{p.name}"]) for p in self.parameters]
        size = mixture[self.size_argument] if self.size_argument else 1.0
        return mixture["mixture_loc"], size, parameters

    @classmethod
    def with_priors(cls, nu: Any) -> Self:
        """Return the family that goes with the ``nu`` of ``Priors``."""
        if nu is not None:
            remedy = "Pass noise='student_t', or leave" if cls.may_correlate else "Leave"
            raise ValueError(
                f"Priors: nu is set, but {cls.name} noise has no degrees of freedom. {remedy} nu "
                "out."
            )
        return cls()
