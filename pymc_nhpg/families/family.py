"""What a family must provide, and what it gets for free."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    Noise,
    PriorRequest,
    ValueOf,
    as_odds,
    only_if,
)
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.units import Units

FAMILIES: dict[str, type["Family"]] = {}
SMALLEST_POSITIVE = np.exp(-700.0)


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

    def to_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
        """Return a value of the trace as kernels take it, or NaN if it cannot be.

        Some parameters need the values of the variables before them.
        """
        allowed = (value >= 0) & (value <= 1) if self.is_chance else value > 0
        return np.where(allowed, as_odds(value) if self.is_chance else value, np.nan)

    def from_kernel(self, value: Floats, value_of: ValueOf = {}.get) -> Floats:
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
    parameters : tuple of Parameter
        Those apart from the mean, in the order in which kernels take them.
    log_density : Callback
        ``(data, eta, parameters, out)``, with the shapes (layers, T), (K, T), (K, P) and
        (depth, K, T). It fills ``out`` as far as that reaches: with the log-density, its slope in
        ``eta``, a positive curvature such as the expected information, and its slope in the
        logarithm of each parameter. ``data`` is what ``layers`` returned. It returns 0.
    random_draw : Callback
        ``(rng, eta, parameters, size)`` returns one value of ``y``.
    lag_value : Callback
        ``(y, size)`` returns what a value is as an own lag.
    conjugacy : "normal", "student_t", "logit" or None
        What the sampler may use given the states: that the noise is normal, at once or given a
        weight for each row; or that Pólya-Gamma weights make it so.
    measurement : "number", "angle" or "category"
        What a value is. Only numbers have an order, a sum and a plain distance.
    position, n_levels : int
        Where it is one level of a categorical response, which one and of how many.
    stand_in : float
        A value inside the support, which keeps a gradient finite where ``y`` is missing.
    has_tails, has_partial_means : bool
        Whether those methods work.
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
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    log_density: ClassVar[callbacks.Callback]
    random_draw: ClassVar[callbacks.Callback]
    lag_value: ClassVar[callbacks.Callback] = _unchanged
    conjugacy: ClassVar[str | None] = None
    measurement: ClassVar[str] = "number"
    position, n_levels = 0, 0
    stand_in: ClassVar[float] = 1.0
    has_tails: ClassVar[bool] = True
    has_partial_means: ClassVar[bool] = True
    size_argument: ClassVar[str | None] = None
    needs_size: ClassVar[bool] = False
    support: ClassVar[str] = "real numbers"
    discrete: ClassVar[bool] = False
    largest_draw: ClassVar[float] = np.inf
    largest_effect: ClassVar[float] = np.inf
    slope_widening: ClassVar[float] = 1.0
    prior_fields: ClassVar[tuple[str, ...]] = ()
    if_overdispersed: ClassVar[str] = "Look for outliers, loosen the priors, or add a state."

    def __init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            FAMILIES[cls.name] = cls

    @classmethod
    def with_priors(cls, nu: Any) -> Self:
        """Return the family that goes with the ``nu`` of ``Priors``."""
        if nu is not None:
            remedy = "Pass noise='student_t', or leave" if cls().is_elliptical else "Leave"
            raise ValueError(
                f"Priors: nu is set, but {cls.name} noise has no degrees of freedom. {remedy} nu "
                "out."
            )
        return cls()

    def fitted_to(self, y: Floats) -> Self:
        """Return the family with any constants that it takes from the sample."""
        return self

    def describe(self) -> str:
        """Return the family in a few words."""
        return self.name

    @property
    def label(self) -> str:
        """What forecasts and fingerprints know it by."""
        return self.name

    # The law

    @abstractmethod
    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law as an unnamed PyMC variable; a parameter is by row, or for all."""

    def logp(self, y: Variable, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return the symbolic log-density."""
        density = pm.logp(self.distribution(eta, size, **parameters), y)
        return density + only_if(pt.eq(y, pt.floor(y))) if self.discrete else density

    def draw(self, noise: Noise, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return a symbolic draw, which stays among the values that a fit takes."""
        highest = np.float64(self.largest_draw)
        lowest = -np.inf if self.supports(np.zeros(1), np.ones(1)) else SMALLEST_POSITIVE
        eta = pt.minimum(eta, pt.log(highest / size))
        values = noise.draw(self.distribution(eta, size, **parameters))
        return pt.clip(values.astype("float64"), lowest, highest)

    @abstractmethod
    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of a value below ``y`` and above it; the arguments broadcast."""

    def partial_means(
        self, y: Floats, eta: Floats, size: Floats, *parameters: Floats
    ) -> tuple[Any, Any]:
        """Return the parts of the mean that come from values below ``y``, and from those above."""
        raise NotImplementedError

    @property
    def is_elliptical(self) -> bool:
        """Whether it is normal or Student-t: its first parameter is then a squared scale."""
        return self.conjugacy in ("normal", "student_t")

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Tell which values it can give."""
        return np.ones(y.shape, bool)

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return the lowest and the highest value that it can give."""
        return -np.inf, np.inf

    def has_mass(self, y: Floats) -> Bools:
        """Tell at which values ``log_density`` is the log of a probability."""
        return np.full(y.shape, self.discrete)

    def mean(self, eta: Floats) -> Floats:
        """Undo the link."""
        return eta

    def log_variance(self, parameters: Floats, observed_variance: Floats) -> Floats:
        """Return what ``order="variance"`` sorts by, given each state's variance of ``y``."""
        return np.log(observed_variance)

    def sizes(self, table: Table) -> Floats:
        """Return the number that the callbacks get as ``size``, for each row of the table."""
        return table.sizes

    def layers(
        self, y: Floats, size: Floats, units: Units | None = None, offset: Any = 0.0
    ) -> Floats:
        """Return what ``log_density`` reads, (layers, T), less an ``offset`` that all states have.

        Given ``units``, the layers suit the sampler's ``eta``, and NaN becomes 0.
        """
        y = y - offset
        if units is not None:
            y = np.nan_to_num((y - units.outcome_centre) / units.outcome_spread)
        return np.array([y, size])

    def on_link_scale(self, data: Floats) -> Floats:
        """Return a rough ``eta`` for each row of those layers by itself."""
        return data[0]

    def lag_values(self, table: Table) -> Floats:
        """Return what each row of the table is as an own lag."""
        y, sizes = np.array(table.y), np.array(self.sizes(table))
        return callbacks.as_lags(self.lag_value.address, y, sizes)

    def notice(self, design: Design, resolution: float | None) -> None:  # noqa: B027
        """Warn of values that are not what they seem."""

    # The default priors

    def outcome_units(self, design: Design, request: PriorRequest) -> tuple[float, float, float]:
        """Return the centre and the spread that standardise ``y``, and the own lags' centre."""
        if not (design.ar and design.observed.any()):
            return 0.0, 1.0, 0.0
        return 0.0, 1.0, float(design.lagged(self.lag_values(design.table))[design.observed].mean())

    def largest_root(self, design: Design) -> float:
        """Return the default prior's bound on the own lags' roots."""
        return np.inf

    @abstractmethod
    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return the laws of the parameters, and defaults for the mean's coefficients."""
