"""The predictive distribution that a forecast carries: a mixture over draws and states."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import special

from pymc_nhpg.data.messages import place
from pymc_nhpg.families import Emission, Family
from pymc_nhpg.families.emission.correlated_errors import log_correlated
from pymc_nhpg.families.family_arguments import family_of_forecast
from pymc_nhpg.numerics.callbacks import emissions
from pymc_nhpg.numerics.jit import Bools, Floats, kernel
from pymc_nhpg.numerics.vector_loops import copy_columns
from pymc_nhpg.results.forecast.forecast_dataset import BY_PATH
from pymc_nhpg.results.forecast.forecast_outcomes import (
    is_cumulative,
    measurement,
    one_response,
    pooled,
    responses_of,
)
from pymc_nhpg.results.forecast.mixture_variables import components
from pymc_nhpg.results.forecast.pooled_forecasts import candidates_of
from pymc_nhpg.results.row_coordinates import row_labels


def log_density(forecast: xr.Dataset, y: Floats) -> Floats:
    """Return the log predictive density at one value for each row, or at many for a single row.

    It is NaN for a forecast that carries no mixture.
    """
    return special.logsumexp([_log_density(part, y) for part in candidates_of(forecast)], axis=0)


def joint_log_density(forecast: xr.Dataset, y: Floats) -> Floats:
    """Return the same for each row of several responses, of the values that are not NaN."""
    parts = candidates_of(forecast)
    return special.logsumexp([_joint_log_density(part, y) for part in parts], axis=0)


def _log_density(forecast: xr.Dataset, y: Floats) -> Floats:
    if not has_mixture(forecast):
        return np.full(y.size, np.nan)
    weight = pooled(forecast, "mixture_weight")
    by_row = zip(weight, _by_component(forecast, y), strict=True)
    return np.concatenate([_mix(own, terms) for own, terms in by_row])


def _joint_log_density(forecast: xr.Dataset, y: Floats) -> Floats:
    if not {"mixture_weight", "mixture_loc", "family"} <= set(forecast.variables):
        return np.full(len(y), np.nan)
    weight, names = pooled(forecast, "mixture_weight"), responses_of(forecast)
    terms, block = np.zeros((len(y), weight[0].size)), []
    for r, name in enumerate(names):
        alone, _ = one_response(forecast, None, name)
        family = family_of_forecast(alone)
        if family is not None and family.is_elliptical and "mixture_correlation" in forecast:
            block.append(r)
        else:
            own = np.hstack(list(_by_component(alone, y[:, r]))).T
            terms += np.where(np.isnan(y[:, [r]]), 0.0, own)
    if block:
        matrices = pooled(forecast.sel(response_bis=names), "mixture_correlation")
        loc, scale, nu = (pooled(forecast, name) for name in ("mixture_loc", "mixture_scale", "nu"))
        loc = loc + pooled(forecast, "mixture_shift") if "mixture_shift" in forecast else loc
        for t, values in enumerate(y):
            if seen := [r for r in block if not np.isnan(values[r])]:
                errors = (values - loc[t])[..., seen]
                correlation = matrices[t][..., *np.ix_(seen, seen)]
                given = errors, scale[t][..., seen], correlation, nu[t][:, seen[:1]]
                terms[t] += log_correlated(*given).ravel()
    return np.concatenate([_mix(own, row[:, None]) for own, row in zip(weight, terms, strict=True)])


def _mix(weight: Floats, terms: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return special.logsumexp(terms + np.log(weight.reshape(-1, 1)), axis=0) - np.log(
            len(weight)
        )


class Components(NamedTuple):
    """One response's mixture under one family. Each array is (row, draws and states)."""

    family: Family
    weight: Floats
    eta: Floats
    size: Floats
    shift: Floats
    parameters: list[Floats]

    @classmethod
    def of(cls, forecast: xr.Dataset) -> Self:
        """Read those of a forecast that is no pool. Each row's weights sum to its share."""
        family = family_of_forecast(forecast)
        assert family is not None
        mixture = {
            str(name): np.atleast_3d(pooled(forecast, str(name)))
            for name, values in forecast.data_vars.items()
            if {"chain", "time"} <= set(values.dims) and name not in BY_PATH
        }
        eta, size, parameters = components(family, mixture)
        weight, shift = mixture["mixture_weight"] / eta.shape[1], mixture.get("mixture_shift", 0.0)
        weight, eta, size, shift, *parameters = (
            np.broadcast_to(own, eta.shape).reshape(len(eta), -1)
            for own in (weight, eta, size, shift, *parameters)
        )
        return cls(family, weight, eta, size, shift, parameters)

    def of_row(self, t: int) -> "Components":
        """Return one row's."""
        family, weight, eta, size, shift, parameters = self
        own = [values[t] for values in parameters]
        return Components(family, weight[t].astype(float), eta[t], size[t], shift[t], own)


def has_mixture(forecast: xr.Dataset) -> bool:
    """Tell whether a forecast of one response, which is no pool, has all that its mixture needs."""
    of_state = "mixture_probability" if measurement(forecast) == "category" else "mixture_loc"
    has_variables = {"mixture_weight", of_state} <= set(forecast)
    return has_variables and family_of_forecast(forecast) is not None


def _by_component(forecast: xr.Dataset, y: Floats) -> Iterator[Floats]:
    """Yield for each row the log-density of its values, (draws and states, values)."""
    if measurement(forecast) == "category":
        chances, codes = pooled(forecast, "mixture_probability"), forecast["category_code"].data
        for own, values in zip(chances, y.reshape(len(chances), -1), strict=True):
            with np.errstate(divide="ignore"):
                yield np.log(own.reshape(-1, codes.size) @ (codes[:, None] == values))
        return
    family, _, eta, size, shift, parameters = Components.of(forecast)
    address, none = family.log_density.address, np.empty(0, np.int64)
    for row, values in enumerate(y.reshape(len(eta), -1)):
        own_eta, own = np.array(eta[row], float), np.empty((eta.shape[1], len(parameters)))
        for p, parameter in enumerate(parameters):
            own[:, p] = parameter[row]
        if shift[row].any():
            values = values - shift[row, :, None]
        sizes = np.full(values.shape, size[row, 0])
        # In a pool, another candidate may give a value that this one cannot.
        possible = family.supports(values, sizes) | np.isnan(values)
        data = family.layers(np.where(possible, values, np.nan).ravel(), sizes.ravel())
        if values.ndim == 1:  # each component of each draw acts as a state
            [terms] = emissions(
                address, data, none, own_eta[:, None].repeat(len(values), 1), own, 1
            )
        elif family.discrete or not family.has_mass(np.zeros(1))[0]:
            terms = _each_at_its_own(address, data, own_eta, own)
        else:  # a sum whose last term is a hurdle's zero has a density that no component shows
            terms = np.full(values.shape, np.nan)
        yield np.where(possible, terms, -np.inf)


@kernel
def _each_at_its_own(address: int, data: Floats, eta: Floats, parameters: Floats) -> Floats:
    """Return each component's log-density at its own share of the data's columns."""
    size, none = data.shape[1] // eta.size, np.empty(0, np.int64)
    result = np.empty((eta.size, size))
    for n in range(eta.size):
        own, means = copy_columns(data, n * size, (n + 1) * size), np.full((1, size), eta[n])
        terms = emissions(address, own, none, means, parameters[n : n + 1], 1)
        for t in range(size):
            result[n, t] = terms[0, 0, t]
    return result


def leading_family(forecast: xr.Dataset) -> Family | None:
    """Return a forecast's family; of a pool the first, since all have mass at the same values."""
    return family_of_forecast(candidates_of(forecast)[0])


def is_discrete(forecast: xr.Dataset) -> bool:
    """Tell whether a forecast is of whole numbers."""
    family = leading_family(forecast)
    return family is not None and family.discrete


def quantiles(forecast: xr.Dataset, draws: Floats, probabilities: Sequence[float]) -> Floats:
    """Return quantiles of a forecast's draws, (row, draw); those of counts are counts."""
    if is_discrete(forecast):
        return np.quantile(draws, probabilities, axis=1, method="inverted_cdf")
    return np.quantile(draws, probabilities, axis=1)


def _sizes(forecast: xr.Dataset, family: Family) -> Floats:
    """Return each row's trials or exposure; where they were dropped, one that allows any count."""
    name = family.size_argument
    if name is not None and name in forecast and not is_cumulative(forecast):
        return pooled(forecast, name)[:, 0]
    return np.full(forecast.sizes["time"], np.inf if family.needs_size else 1.0)


def supported(forecast: xr.Dataset, y: Floats) -> Bools:
    """Tell which values a forecast can give: many in a single row, or one in each of its rows."""
    if measurement(forecast) == "category":
        return np.isin(y, forecast["category_code"])
    result = np.zeros(y.size, bool)
    if is_cumulative(forecast):  # a sum has no largest value
        y = np.where(y > 1, 1 + y % 1, y)
    for part in candidates_of(forecast):
        family = family_of_forecast(part)
        result = result | (True if family is None else family.supports(y, _sizes(part, family)))
    return result


def is_binary(forecast: xr.Dataset) -> bool:
    """Tell whether every row of a forecast can be only 0 or 1."""
    return is_discrete(forecast) and not supported(forecast, np.full(1, 2.0)).any()


def check_outcomes(forecast: xr.Dataset, y: Floats) -> None:
    """Refuse an outcome, one for each row, that the forecast's family cannot give."""
    first = candidates_of(forecast)[0]
    if (family := family_of_forecast(first)) is not None:
        outside = np.where(supported(forecast, y), np.nan, y)
        Emission((family,)).check_support(
            outside, _sizes(first, family), lambda t: place(t, row_labels(forecast))
        )


def check_levels(levels: Sequence[float] | float) -> list[float]:
    """Return the probabilities of central intervals as a list."""
    values = np.atleast_1d(np.asarray(levels, dtype=float))
    if values.ndim != 1 or not ((values > 0) & (values < 1)).all():
        raise ValueError(f"levels must lie between 0 and 1, as 0.9 does, not {levels!r}.")
    return values.tolist()
