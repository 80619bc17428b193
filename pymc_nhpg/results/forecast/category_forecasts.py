"""The categorical responses of a forecast: their codes in ``y``, and their probabilities."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pymc_nhpg.data.response_layout import ResponseLayout, level_codes, level_labels


def by_response(forecast: xr.Dataset, layout: ResponseLayout) -> xr.Dataset:
    """Turn a forecast that has a response for each level into one that has the user's."""
    columns = np.r_[tuple(layout.categorical.values())]
    levels, y = [layout.levels[name] for name in layout.categorical], forecast["y"].variable
    coords: dict[str, Any] = {
        "category": np.array(layout.columns)[columns] if layout.names else level_labels(levels[0]),
        "category_code": ("category", np.concatenate([*map(level_codes, levels)])),
    }
    if layout.names:
        coords["category_response"] = "category", np.array(layout.names)[layout.owners[columns]]
    kept = dict.fromkeys({"response", "response_bis"} & set(forecast.dims), layout.firsts)
    result = forecast.isel(kept).assign_coords({dim: list(layout.levels) for dim in kept} | coords)
    result["y"] = y.dims, layout.codes(y.to_numpy()).reshape(result["y"].shape)
    if "mixture_loc" in forecast:
        loc = forecast["mixture_loc"].variable
        parts = [special.softmax(loc.data[..., at], axis=-1) for at in layout.categorical.values()]
        result["mixture_probability"] = (*loc.dims[:-1], "category"), np.concatenate(parts, -1)
        result["mixture_loc"] = result["mixture_loc"].where(result["family"] != "categorical")
        result["category_probability"] = category_probabilities(result)
    if layout.names:
        return result
    result = result.isel(response=0, drop=True).drop_vars("mixture_loc", errors="ignore")
    return result.assign_coords(family=("time", np.full(result.sizes["time"], "categorical")))


def category_probabilities(forecast: xr.Dataset) -> xr.DataArray:
    """Return (time, category): from the mixture, or for one response without it, from the draws."""
    if "mixture_probability" in forecast:
        each = xr.dot(forecast["mixture_weight"], forecast["mixture_probability"], dim="state")
    else:
        each = forecast["y"] == forecast["category_code"]
    return each.mean(set(each.dims) - {"time", "category"}).transpose("time", "category")


def with_own_categories(forecast: xr.Dataset, name: str) -> xr.Dataset:
    """Keep those of one response, under the labels that it would have alone."""
    if "category_response" not in forecast.coords:
        return forecast
    own = forecast.isel(category=forecast["category_response"].to_numpy() == name)
    if not own.sizes["category"]:
        return own.drop_dims("category")
    labels = [str(label)[len(name) + 1 : -1] for label in own["category"].to_numpy()]
    codes = own["category_code"].to_numpy().astype(int).tolist()
    are_codes = labels == [*map(str, codes)]
    return own.drop_vars("category_response").assign_coords(category=codes if are_codes else labels)
