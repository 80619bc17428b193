"""Angles in radians around a mean direction."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import stats

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.tied_values import notice_point_mass
from pymc_nhpg.families.family import Parameter
from pymc_nhpg.families.link_family import OFFSET, LinkFamily, Y
from pymc_nhpg.families.priors.autoregression_prior import slope_effects
from pymc_nhpg.families.priors.parameter_laws import (
    FamilyPrior,
    LogNormal,
    Noise,
    ParameterLaw,
    PriorRequest,
)
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.angles import UNIFORM_SD, mean_direction, wrapped
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE
from pymc_nhpg.numerics.jit import Floats, inner_kernel, vector_kernel
from pymc_nhpg.numerics.units import Units

# 95% of this prior lies between 0.03, which is all but uniform, and 75, or 7 degrees of deviation.
KAPPA_MEDIAN, KAPPA_LOG_SCALE = 1.5, 2.0
# The Bessel function I0 is a power series in kappa up to here, and one in 1 / kappa beyond.
_LARGE_KAPPA, _POWERS = 20.0, np.arange(40.0)
_SMALL = np.array([1 / math.factorial(m) ** 2 for m in range(_POWERS.size)], float)
_LARGE = np.cumprod(np.r_[1.0, (2 * _POWERS[1:] - 1) ** 2 / (8 * _POWERS[1:])])
# Taylor's series of the sine over its argument, and of the cosine, from the highest power down.
_SINE, _COSINE = (
    tuple((-1) ** m / math.factorial(2 * m + odd) for m in range(10, -1, -1)) for odd in (1, 0)
)


@inner_kernel
def _log_scaled_bessel(kappa: float) -> tuple[float, float]:
    """Return ``log(I0(kappa)) - kappa``, and its slope in the logarithm of kappa."""
    is_small = kappa < _LARGE_KAPPA
    base, power, total, slope = kappa**2 / 4 if is_small else 1 / kappa, 1.0, 0.0, 0.0
    for m in range(_POWERS.size):
        term = power * (_SMALL[m] if is_small else _LARGE[m])
        power, total, slope = power * base, total + term, slope + m * term
    if is_small:
        return np.log(total) - kappa, 2 * slope / total - kappa
    return np.log(total / np.sqrt(2 * np.pi * kappa)), -slope / total - 0.5


@vector_kernel
def _half_angles(data: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Return the sine and the cosine of half of each error. The C functions do not vectorise."""
    sine, cosine = np.empty(eta.size), np.empty(eta.size)
    for t in range(eta.size):
        half = 0.5 * (data[Y, t] - data[OFFSET, t] - eta[t])
        half -= np.pi * np.rint(half / np.pi)
        odd = even = 0.0
        for m in range(len(_SINE)):
            odd, even = odd * half**2 + _SINE[m], even * half**2 + _COSINE[m]
        sine[t], cosine[t] = odd * half, even
    return sine, cosine


@callbacks.log_density
def _log_density(data: Floats, eta: Floats, parameters: Floats, out: Floats) -> float:
    for k in range(eta.shape[0]):
        kappa, (sine, cosine) = parameters[k, 0], _half_angles(data, eta[k])
        log_bessel, by_kappa = _log_scaled_bessel(kappa)
        for t in range(sine.size):
            out[VALUE, k, t] = -2 * kappa * sine[t] ** 2 - log_bessel - np.log(2 * np.pi)
        for t in range(sine.size if out.shape[0] > 1 else 0):
            out[SLOPE, k, t] = 2 * kappa * sine[t] * cosine[t]
            out[INFORMATION, k, t] = kappa + by_kappa
            out[BY_PARAMETER, k, t] = -2 * kappa * sine[t] ** 2 - by_kappa
    return 0.0


@callbacks.random_draw
def _random_draw(rng: np.random.Generator, eta: float, parameters: Floats, size: float) -> float:
    # Best and Fisher's envelope, the wrapped Cauchy law, in a form that keeps its digits.
    kappa = parameters[0]
    width = 1 / np.sqrt(2 * kappa + np.sqrt(1 + 4 * kappa**2))
    while True:
        half = np.arctan(width * np.tan(np.pi * (rng.random() - 0.5)))
        ratio = (1 + width**2) / 2 + 2 * kappa * np.sin(half) ** 2
        if np.log(ratio) + 1 - ratio >= -rng.standard_exponential():
            angle = eta + 2 * half
            return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


@dataclass(frozen=True)
class VonMises(LinkFamily):
    """An angle with the direction ``eta`` and the concentration ``kappa``.

    The slopes enter ``eta`` through an arc tangent; see ``numerics.angles.bent``.
    """

    name, measurement = "von_mises", "angle"
    parameters = (Parameter("kappa", "concentration"),)
    log_density, random_draw = _log_density, _random_draw
    support, has_partial_means = "angles in radians", False

    def laws(self, request: PriorRequest) -> dict[str, ParameterLaw]:
        """Return the prior of kappa."""
        return {"kappa": LogNormal(KAPPA_MEDIAN, KAPPA_LOG_SCALE, request.source)}

    def complete_prior(self, design: Design, request: PriorRequest, units: Units) -> FamilyPrior:
        """Return a uniform direction, and slopes that suit columns which are not centred."""
        prior = FamilyPrior(laws=self.laws(request), scaled_terms=np.zeros_like(request.shared))
        scale = slope_effects(design, request) / np.hypot(1, units.centre / units.spread)
        scale[0] = UNIFORM_SD
        return replace(prior, defaults={"mean_scale": scale}) if request.autoscale else prior

    def notice(self, design: Design, resolution: float | None) -> None:
        """Warn of degrees, and of a value on which a state could collapse."""
        if (largest := np.nanmax(np.abs(design.table.y))) > 2 * np.pi + 0.01:
            warn(
                f"y reaches {largest:g}, which looks like degrees. family='von_mises' takes "
                "radians: pass np.deg2rad(y)."
            )
        notice_point_mass(design, resolution)

    def precomputed(self, y: Floats, size: Floats) -> Floats:
        """Return nothing of use."""
        return np.zeros(y.size)

    def rough_link(self, y: Floats, size: Floats) -> tuple[float, Floats]:
        """Return the mean direction, and each angle within half a turn of that."""
        centre = float(mean_direction(y))
        return centre, centre + wrapped(y - centre)

    def on_link_scale(self, data: Floats) -> Floats:
        """Return each angle's distance from the layers' centre."""
        return wrapped(data[Y] - data[OFFSET])

    def bounds(self, size: Floats) -> tuple[Any, Any]:
        """Return where the circle is cut."""
        return -np.pi, np.pi

    def mean(self, eta: Floats) -> Floats:
        """Return the direction."""
        return wrapped(eta)

    def distribution(self, eta: Variable, size: Floats, **parameters: Variable) -> Variable:
        """Return each row's law."""
        return pm.VonMises.dist(wrapped(eta, pt), parameters["kappa"])

    def logp(self, y: Variable, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return the density. PyMC's own cuts the circle, and has four digits of its constant."""
        kappa = parameters["kappa"]
        small, large = pt.minimum(kappa, _LARGE_KAPPA), pt.maximum(kappa, _LARGE_KAPPA)
        log_bessel = pt.switch(
            kappa < _LARGE_KAPPA,
            pt.log(((small[..., None] / 2) ** (2 * _POWERS) * _SMALL).sum(axis=-1)) - small,
            pt.log((large[..., None] ** -_POWERS * _LARGE).sum(axis=-1))
            - 0.5 * pt.log(2 * np.float64(np.pi) * large),
        )
        return -2 * kappa * pt.sin((y - eta) / 2) ** 2 - log_bessel - np.log(2 * np.pi)

    def draw(self, noise: Noise, eta: Variable, size: Any, **parameters: Variable) -> Variable:
        """Return a symbolic draw."""
        return noise.draw(self.distribution(eta, size, **parameters))

    def tails(self, y: Floats, eta: Floats, size: Floats, *parameters: Floats) -> tuple[Any, Any]:
        """Return the chances of an angle from minus pi to ``y``, and from there to pi."""
        law = stats.vonmises(parameters[0])
        # An angle at the cut, as a reversal is, is no outlier.
        below = np.clip(law.cdf(wrapped(y) - eta) - law.cdf(-np.pi - eta), 1e-4, 1 - 1e-4)
        return below, 1 - below
