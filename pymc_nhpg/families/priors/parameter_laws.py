"""What a prior is made of: a symbolic law for PyMC, and a compiled density for the sampler."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.basic import GammaRV, NormalRV, UniformRV

from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Bools, Floats

# Returns the value of one of the family's variables, by its name.
ValueOf = Callable[..., Any]


class Noise:
    """Symbolic variates from one generator, which moves on with each call."""

    def __init__(self, rng: Variable) -> None:
        self.rng = rng

    def normal(self, *size: int) -> Variable:
        """Return standard normal draws."""
        return self._standard(NormalRV(), size, 0.0, 1.0)

    def uniform(self, *size: int) -> Variable:
        """Return draws between 0 and 1."""
        return self._standard(UniformRV(), size, 0.0, 1.0)

    def gamma(self, shape: Any, *size: int) -> Variable:
        """Return gamma draws of unit scale."""
        return self._standard(GammaRV(), size, shape, 1.0)

    def draw(self, distribution: Variable) -> Variable:
        """Return a draw of an unnamed PyMC variable, with this generator in place of its own."""
        while updates := collect_default_updates([distribution]):
            own = next(i for node in toposort([distribution]) for i in node.inputs if i in updates)
            distribution, self.rng = graph_replace([distribution, updates[own]], {own: self.rng})
        return distribution

    def _standard(self, op: Any, size: tuple[int, ...], *parameters: Any) -> Variable:
        tensors = (pt.as_tensor(value).astype("float64") for value in parameters)
        self.rng, draws = op.make_node(self.rng, size, *tensors).outputs
        return draws


class Law(Protocol):
    """A distribution. Each method takes its parameters by name."""

    label: str
    support_point: Any

    def draw(self, noise: Noise, *args: Any, **parameters: Any) -> Variable:
        """Return a symbolic draw."""

    def logp(self, value: Variable, *args: Any, **parameters: Any) -> Variable:
        """Return terms, in the shape of the value, that sum to its log-density."""


def only_if(condition: Variable) -> Variable:
    """Return the log-density 0 where a condition holds, and minus infinity elsewhere."""
    return pt.switch(condition, np.float64(0.0), -np.inf)


class ParameterLaw:
    """The prior of one of a family's parameters: a ``Law`` that the sampler can also evaluate.

    The sampler moves ``log(value / unit - floor)``.

    Attributes
    ----------
    source : ndarray
        The state whose value each state takes; a scalar 0 for a parameter without states.
    fields : mapping
        The field of ``Priors`` behind each of the law's symbolic inputs.
    follows : tuple of str
        The family's earlier variables that it also has as inputs. Its values depend on theirs, so
        its conversions hold only once it is ``given`` those.
    rule : str or None
        The values that it takes, for a message, unless they lie between fixed bounds.
    reads_coefficients : bool
        Whether it also has the input ``coef``: the mean's coefficients for its response. It then
        has a ``typical_row`` and a ``log_ceiling``, as in ``families.priors.rounded_shape``.
    log_density : Callback
        ``(values, settings, slopes)`` returns the log-density of the distinct values over ``unit``,
        up to a constant, and writes its derivative by the logarithm of each into ``slopes``.
    """

    label: str
    support_point: Any
    source: np.ndarray
    log_density: ClassVar[callbacks.Callback]
    fields: Mapping[str, str] = MappingProxyType({})
    follows: tuple[str, ...] = ()
    rule: str | None = None
    reads_coefficients = False
    floor, unit, highest = 0.0, 1.0, np.inf
    usual_log_excess = 0.0  # where the search for modes starts

    @property
    def parts(self) -> tuple["ParameterLaw", ...]:
        """The law of each of the family's parameters that its variable holds."""
        return (self,)

    def given(self, value_of: ValueOf) -> Self:
        """Return the law that holds beside these values of the variables that it ``follows``."""
        return self

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return the three columns of ``log_density``'s settings, by state or for all."""
        raise NotImplementedError

    def to_sampler(self, value: Floats) -> Floats:
        """Return the entries of ``theta`` for a value; one below the floor is raised to it."""
        return np.log(np.maximum(value / self.unit - self.floor, 1e-15 * self.floor))

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Undo ``to_sampler``."""
        # The factor keeps a value above its floor through rounding.
        return np.asarray((np.exp(log_excess) + self.floor * (1 + 1e-15)) * self.unit)

    def unconstrain(self, value: Variable) -> Variable:
        """Do what ``to_sampler`` does, symbolically."""
        floor = np.float64(self.floor)
        return pt.log(pt.maximum(value / np.float64(self.unit) - floor, 1e-15 * floor))

    def constrain(self, log_excess: Variable) -> Variable:
        """Do what ``from_sampler`` does, symbolically."""
        return (pt.exp(log_excess) + np.float64(self.floor * (1 + 1e-15))) * np.float64(self.unit)

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return each entry's term in the logarithm of the Jacobian of ``constrain``."""
        return log_excess + np.log(self.unit)


@callbacks.log_prior
def _gamma_density(values: Floats, settings: Floats, slopes: Floats) -> float:
    result = 0.0
    for n in range(values.size):
        shape, rate, excess = settings[n, 0], settings[n, 1], values[n] - settings[n, 2]
        result += (shape - 1) * np.log(excess) - rate * excess
        slopes[n] = values[n] * ((shape - 1) / excess - rate)
    return result


class ShiftedGamma(ParameterLaw):
    """A gamma variable above a floor. ``source`` says whose value each state takes, if any."""

    label = "ShiftedGamma"
    log_density = _gamma_density

    def __init__(
        self, shape: float, rate: float, *, floor: float = 0.0, start: float, source: Any = 0
    ) -> None:
        self.shape, self.rate, self.floor = np.float64(shape), np.float64(rate), floor
        self.source, self.usual_log_excess = np.asarray(source), round(math.log(start - floor))
        self.support_point = np.full(self.source.shape, start)

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return the shape, the rate and the floor."""
        return self.shape, self.rate, self.floor

    def draw(self, noise: Noise) -> Variable:
        """Return a symbolic draw."""
        value = self.floor + noise.gamma(self.shape, *self.source.shape) / self.rate
        return value[self.source] if self.source.ndim else value

    def logp(self, value: Variable) -> Variable:
        """Return the log-density."""
        density = pm.logp(pm.Gamma.dist(self.shape, self.rate), value - self.floor)
        return counted_once(density, value, self.source)


@callbacks.log_prior
def _log_normal_density(values: Floats, settings: Floats, slopes: Floats) -> float:
    result = 0.0
    for n in range(values.size):
        distance = (np.log(values[n]) - settings[n, 0]) / settings[n, 1]
        result -= 0.5 * distance**2 + np.log(values[n]) if values[n] <= settings[n, 2] else np.inf
        slopes[n] = -distance / settings[n, 1] - 1
    return result


class LogNormal(ParameterLaw):
    """A log-normal variable for each state, or one that all states repeat.

    It is cut off where a shape would leave a density no digits. That removes under 1e-8 of it.
    """

    label = "LogNormal"
    log_density = _log_normal_density
    highest = 1e10

    def __init__(self, median: float, scale: float, source: np.ndarray) -> None:
        self.loc, self.scale, self.source = np.log(median), np.float64(scale), source
        self.usual_log_excess, self.support_point = self.loc, np.full(source.shape, median)

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return the mean and the deviation of the logarithm, and the largest value."""
        return self.loc, self.scale, self.highest

    def draw(self, noise: Noise, **given: Variable) -> Variable:
        """Return a symbolic draw."""
        return pt.exp(self.loc + self.scale * noise.normal(self.source.size))[self.source]

    def logp(self, value: Variable, **given: Variable) -> Variable:
        """Return the log-density."""
        density = pm.logp(pm.LogNormal.dist(self.loc, self.scale), value)
        # The margin admits a value that the sampler's logarithm has rounded up.
        inside = value <= self.highest * (1 + 1e-12)
        return counted_once(pt.switch(inside, density, -np.inf), value, self.source)


def as_odds(chance: Floats) -> Floats:
    """Return the odds of a probability; those of 1 stay finite."""
    return chance / np.maximum(1 - chance, 1e-300)


@callbacks.log_prior
def _odds_density(values: Floats, settings: Floats, slopes: Floats) -> float:
    result = 0.0
    for n in range(values.size):
        shape, both = settings[n, 0], settings[n, 0] + settings[n, 1]
        result += (shape - 1) * np.log(values[n]) - both * np.log1p(values[n])
        slopes[n] = shape - 1 - both * values[n] / (1 + values[n])
    return result


class BetaOdds(ParameterLaw):
    """For the sampler, the odds of a beta variable, by default with two equal shapes."""

    log_density = _odds_density

    def __init__(self, shape: float, source: np.ndarray, other_shape: float = 0.0) -> None:
        self.shape, self.other_shape, self.source = shape, other_shape or shape, source

    def settings(self, **inputs: Floats) -> tuple[Any, Any, Any]:
        """Return the shapes."""
        return self.shape, self.other_shape, 0.0


class UniformChance(BetaOdds):
    """A probability for each state, uniform between 0 and 1. The sampler holds its log-odds."""

    label = "Uniform"
    highest = 1.0

    def __init__(self, n_states: int) -> None:
        super().__init__(1.0, np.arange(n_states))
        self.support_point = np.full(n_states, 0.5)

    def to_sampler(self, value: Floats) -> Floats:
        """Return the log-odds."""
        return np.log(np.clip(as_odds(value), 1e-99, 1e99))

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Undo ``to_sampler``."""
        return np.asarray(1 / (1 + np.exp(-log_excess)))

    def unconstrain(self, value: Variable) -> Variable:
        """Return the log-odds."""
        return pt.log(value) - pt.log1p(-value)

    def constrain(self, log_excess: Variable) -> Variable:
        """Return the probability."""
        return pt.sigmoid(log_excess)

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Return the logarithm of its slope."""
        return -pt.softplus(log_excess) - pt.softplus(-log_excess)

    def draw(self, noise: Noise) -> Variable:
        """Return a symbolic draw."""
        return noise.uniform(self.source.size)

    def logp(self, value: Variable) -> Variable:
        """Return the log-density."""
        return only_if((value >= 0) & (value <= 1))


class StackedLaw(ParameterLaw):
    """The laws of one parameter of several responses, side by side; and so are their inputs."""

    def __init__(self, laws: Sequence[ParameterLaw]) -> None:
        self._laws, self.label, self.fields = tuple(laws), laws[0].label, dict(laws[0].fields)
        self.source, self.highest = laws[0].source, laws[0].highest
        self.reads_coefficients = any(law.reads_coefficients for law in laws)
        self.support_point = np.column_stack([law.support_point for law in laws])

    @property
    def parts(self) -> tuple[ParameterLaw, ...]:
        """Each response's law."""
        return self._laws

    def to_sampler(self, value: Floats) -> Floats:
        """Apply each law's."""
        return np.array([law.to_sampler(value[:, n]) for n, law in enumerate(self._laws)]).T

    def from_sampler(self, log_excess: Floats) -> Floats:
        """Apply each law's."""
        if self._scales:  # at once, since this is done for every draw
            return np.asarray((np.exp(log_excess) + self._scales[0]) * self._scales[1])
        own = [law.from_sampler(log_excess[:, n]) for n, law in enumerate(self._laws)]
        return np.array(own).T.copy()

    @cached_property
    def _scales(self) -> list[Floats]:
        if any(type(law).from_sampler is not ParameterLaw.from_sampler for law in self._laws):
            return []
        return [*np.array([[law.floor * (1 + 1e-15), law.unit] for law in self._laws]).T]

    def unconstrain(self, value: Variable) -> Variable:
        """Apply each law's."""
        return self._side_by_side("unconstrain", value)

    def constrain(self, log_excess: Variable) -> Variable:
        """Apply each law's."""
        return self._side_by_side("constrain", log_excess)

    def log_jacobian(self, log_excess: Variable) -> Variable:
        """Apply each law's."""
        return self._side_by_side("log_jacobian", log_excess)

    def _side_by_side(self, method: str, value: Variable) -> Variable:
        return pt.stack([getattr(law, method)(value[:, n]) for n, law in enumerate(self._laws)], 1)

    def draw(self, noise: Noise, **inputs: Variable) -> Variable:
        """Return a symbolic draw."""
        return pt.stack([law.draw(noise, **own) for law, own in self._each(inputs)], axis=1)

    def logp(self, value: Variable, **inputs: Variable) -> Variable:
        """Return the log-density."""
        return pt.stack([law.logp(**own) for law, own in self._each(inputs | {"value": value})], 1)

    def _each(self, inputs: Mapping[str, Variable]) -> list[tuple[Any, dict[str, Variable]]]:
        return [
            (law, {name: value[:, n] for name, value in inputs.items()})
            for n, law in enumerate(self._laws)
        ]


def counted_once(density: Variable, value: Variable, source: np.ndarray) -> Variable:
    """Count a value that the states share in the first of them; the others must repeat it."""
    repeats = source != np.arange(source.size)
    if not repeats.any():
        return density
    by_state = repeats.reshape(-1, *[1] * (value.ndim - 1))
    return pt.switch(by_state, only_if(pt.eq(value, value[0])), density)


@dataclass(frozen=True, kw_only=True)
class PriorRequest:
    """What the user has settled, from which a family completes the prior.

    Attributes
    ----------
    said : mapping
        For each field of ``Priors``, whether the user gave it: by term, or as one flag.
    autoscale, resolution, mean_effect
        As in ``Priors``.
    source : ndarray (K,)
        The state whose variance, or the like, each state takes.
    shared : ndarray (mean terms,)
        Whether the term has one coefficient for several states.
    mean_matrix : ndarray (rows, mean terms)
        At the observed rows; with several responses, it has all their lags.
    """

    said: Mapping[str, Bools]
    autoscale: bool
    resolution: float | None
    mean_effect: float
    source: np.ndarray
    shared: Bools
    mean_matrix: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyPrior:
    """The part of the prior that a family decides, in standardised units.

    Attributes
    ----------
    laws : mapping
        A ``ParameterLaw`` for each parameter.
    defaults : mapping
        Values for the fields of ``Priors``, which hold wherever the user gave none.
    scaled_terms : ndarray (mean terms,)
        Whether the family's first parameter multiplies that term's prior variance.
    lag_scale : tuple of float
        The own lags' prior standard deviations if they keep to ``largest_root``, and else empty.
    largest_root : float
        The largest modulus of an eigenvalue of any state's companion matrix.
    growing : tuple of int
        The responses in that matrix. With several, the two attributes by term have a row for each.
    residual_sd, lag_sd : float
        What own lags leave unexplained of ``eta``, and of the response as a lag.
    """

    laws: Mapping[str, ParameterLaw]
    scaled_terms: Bools
    defaults: Mapping[str, Any] = field(default_factory=dict)
    lag_scale: tuple[Any, ...] = ()
    largest_root: float = np.inf
    growing: tuple[int, ...] = (0,)
    residual_sd: float = 1.0
    lag_sd: float = 1.0
