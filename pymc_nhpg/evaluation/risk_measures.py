"""Quantiles and expected shortfalls of a forecast's predictive distribution."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import integrate, optimize

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.forecast.forecast_outcomes import (
    check_forecast,
    one_response,
    pooled,
    responses_of,
)
from pymc_nhpg.results.forecast.pooled_forecasts import candidates_of
from pymc_nhpg.results.forecast.predictive_mixture import Components, has_mixture, leading_family

_BLOCK = 500_000  # the most draws, over all rows, that are read at once
_MOST_COUNTS = 1_000_000  # in a tail that has no formula


def quantiles(
    forecast: xr.Dataset, q: Sequence[float] | float, *, response: Any = None
) -> xr.DataArray:
    """Return quantiles of each row of a forecast, such as the Value-at-Risk.

    They come from the forecast's mixture, so that one step ahead no simulation enters them. Where
    the mixture depends on simulated rows, ``paths=`` in the forecast makes them more precise.

    Parameters
    ----------
    forecast : Dataset
    q : float or sequence of float
        Probabilities between 0 and 1. A quantile is the least value whose distribution function
        reaches its probability, so that of a count is a count.
    response : label, optional
        One of several responses. By default the result has a last dimension for them.

    Returns
    -------
    DataArray
        (time, quantile), in the units and with the sign of ``y``.
    """
    return _by_row(forecast, q, response, RowLaw.quantile).rename("y")


def expected_shortfall(
    forecast: xr.Dataset, q: Sequence[float] | float, *, response: Any = None
) -> xr.DataArray:
    """Return each row's mean below its q-quantile for q up to one half, and else that above it.

    The tail has exactly its probability. If the quantile is a value with mass, as a count is, it
    makes up the rest (Acerbi and Tasche 2002). The arguments are those of `quantiles`.

    Returns
    -------
    DataArray
        (time, quantile), in the units and with the sign of ``y``.
    """
    return _by_row(forecast, q, response, RowLaw.shortfall).rename("expected_shortfall")


def check_probabilities(q: Any) -> Floats:
    """Return the argument ``q`` as an array."""
    try:
        values = np.atleast_1d(np.array(q, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not (values.size and ((values > 0) & (values < 1)).all()):
        raise ValueError(f"q must be probabilities between 0 and 1, as 0.01 is, not {q!r}.")
    return values


class RowLaw(NamedTuple):
    """One row's distribution: a mixture for each candidate, or without any, that of its draws."""

    draws: Floats
    parts: list[Components]
    discrete: bool

    def tails(self, y: float) -> Floats:
        """Return the chances of a value below ``y`` and above it."""
        return self._tails(y, with_means=False)

    def quantile(self, q: float) -> float:
        """Return the least value whose distribution function reaches ``q``."""
        guess = float(np.quantile(self.draws, q, method="inverted_cdf"))
        if not self.parts or not np.isfinite(guess):
            return guess

        def surplus(y: float) -> float:
            # The smaller tail has more digits.
            below, above = self.tails(y)
            return float(below - q if q < 0.5 and not self._has_mass(y) else 1 - q - above)

        quartiles = np.quantile(self.draws, [0.25, 0.75], method="inverted_cdf")
        step = 1.0 if self.discrete else float(np.ptp(quartiles) or abs(guess) or 1.0) / 4
        low = high = guess
        rising = surplus(guess) < 0
        while (surplus(high) < 0 if rising else surplus(low) >= 0) and step < np.inf:
            low, high = (high, high + step) if rising else (low - step, low)
            step *= 2
        while self.discrete and high - low > 1 and (middle := (low + high) // 2) not in (low, high):
            low, high = (middle, high) if surplus(middle) < 0 else (low, middle)
        if self.discrete:
            return high
        if low <= 0 <= high and self._has_mass(0.0) and surplus(0.0) >= 0:
            return 0.0
        return optimize.brentq(surplus, low, high, xtol=1e-300, rtol=1e-11, maxiter=2000)

    def shortfall(self, q: float) -> float:
        """Return the mean of the tail beyond the q-quantile."""
        y, side = self.quantile(q), int(q > 0.5)
        if all(part.family.has_partial_means for part in self.parts):
            excess = self._tails(y, with_means=True)[side] - y * self.tails(y)[side]
        else:
            excess = self._integrated_tail(y, side)
        return y + excess / min(q, 1 - q)

    def _integrated_tail(self, y: float, side: int) -> float:
        """Return the mean excess beyond ``y``, as the area under that tail's chance."""
        sign, unit = 2 * side - 1, float(np.std(self.draws)) or 1.0
        if self.discrete:
            chances = (self.tails(y + sign * n)[side] for n in range(_MOST_COUNTS))
            return sign * sum(itertools.takewhile(lambda chance: chance > 1e-13, chances))

        def chance(z: float) -> float:
            return self.tails(y + sign * unit * z)[side]

        return sign * unit * integrate.quad(chance, 0, np.inf, epsabs=1e-9, epsrel=1e-6)[0]

    def _has_mass(self, y: float) -> bool:
        return bool(self.parts[0].family.has_mass(np.array(y)))

    def _tails(self, y: float, *, with_means: bool) -> Floats:
        """Return the two tails' chances, or what they add to the mean."""
        if not self.parts:
            sides = np.array([self.draws < y, self.draws > y])
            return np.where(sides, self.draws if with_means else 1.0, 0.0).mean(axis=1)
        total = np.zeros(2)
        for family, weight, eta, size, shift, parameters in self.parts:
            # The families answer only for values that they can give.
            lowest, highest = family.bounds(size)
            own, inside = y - shift, np.clip(y - shift, lowest, highest)
            sides = np.array(family.tails(inside, eta, size, *parameters))
            if with_means:
                parts = np.array(family.partial_means(inside, eta, size, *parameters))
                whole = parts.sum(axis=0) + inside * (1 - sides.sum(axis=0))
                sides, whole = parts + shift * sides, whole + shift
            outside = np.array([own > highest, own < lowest])
            sides = np.where(outside.any(axis=0), outside * (whole if with_means else 1.0), sides)
            total += np.where(weight > 0, sides, 0.0) @ weight
        return total / sum(part.weight.sum() for part in self.parts)


def row_laws(forecast: xr.Dataset) -> Iterator[RowLaw]:
    """Yield those of a forecast of one response."""
    n_rows, family = forecast.sizes["time"], leading_family(forecast)
    if family is not None and family.measurement != "number":
        raise ValueError(
            f"The values of family={family.name!r} have no order, and so no quantiles. Judge the "
            "forecast with score(), or name another response."
        )
    width = max(1, _BLOCK * n_rows // forecast["y"].size)
    for begin in range(0, n_rows, width):
        block = forecast.isel(time=slice(begin, begin + width))
        each = candidates_of(block)
        parts = [*map(Components.of, each)] if all(map(has_mixture, each)) else []
        parts = parts if all(part.family.has_tails for part in parts) else []
        # Where only the first of several paths has a mixture, all paths together say more.
        uses = np.broadcast_to(block.coords.get("mixture_is_exact", True), block.sizes["time"])
        for t, draws in enumerate(pooled(block, "y")):
            own = [part.of_row(t) for part in parts if uses[t]]
            yield RowLaw(draws, own, family is not None and family.discrete)


def _by_row(
    forecast: xr.Dataset, q: Any, response: Any, measure: Callable[[RowLaw, float], float]
) -> xr.DataArray:
    check_forecast(forecast)
    probabilities = check_probabilities(q)
    names = responses_of(forecast) if response is None else []
    values = []
    for name in names or [response]:
        alone, _ = one_response(forecast, None, name)
        values.append([[measure(law, own) for own in probabilities] for law in row_laws(alone)])
    labelled = (forecast if names else alone)["y"].isel(chain=0, draw=0, drop=True)
    result = xr.DataArray(np.stack(values, axis=-1), dims=("time", "quantile", "response"))
    result = (result if names else result.squeeze("response")).assign_coords(labelled.coords)
    result = result.drop_vars("mixture_is_exact", errors="ignore")
    return result.assign_coords(quantile=probabilities)
