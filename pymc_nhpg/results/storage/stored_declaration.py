"""A fit's ``Structure``, with the data in it, as one group of a file, and back.

The group's attribute ``declaration`` is JSON of each record's ``stored_fields``, and its variables
are their arrays. A new field is stored as soon as it exists, and needs a default for older files.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.families import Emission
from pymc_nhpg.families.emission.garch_emission import GarchEmission, with_volatility
from pymc_nhpg.families.emission.joint_emission import JointEmission
from pymc_nhpg.families.family import Family
from pymc_nhpg.families.family_arguments import family_settings, stored_family
from pymc_nhpg.model.variable_names import Names
from pymc_nhpg.results.storage.json_labels import UnstorableError, read_label, write_label
from pymc_nhpg.results.storage.stored_fields import RECORDS, rebuild, stored_fields
from pymc_nhpg.results.storage.stored_indexes import join_index, split_index

_ARGUMENTS = {"index": "the index", "groups": "groups", "column_labels": "the columns of X"}


def write_declaration(**contents: Any) -> xr.Dataset:
    """Return the group that holds these values."""
    arrays: dict[str, Any] = {}
    written = {name: _write(value, (name,), arrays) for name, value in contents.items()}
    return xr.Dataset(arrays, attrs={"declaration": json.dumps(written)})


def read_declaration(group: xr.Dataset, families: Any = None) -> dict[str, Any]:
    """Return the values that ``write_declaration`` was given; ``families`` are the user's own."""
    return _Reader(group, families).each(json.loads(group.attrs["declaration"]))


def _write(value: Any, path: tuple[str, ...], arrays: dict[str, Any]) -> Any:
    def each(parts: dict[str, Any], start: tuple[str, ...] = path) -> dict[str, Any]:
        return {name: _write(part, (*start, name), arrays) for name, part in parts.items()}

    for kind, record in RECORDS.items():
        if isinstance(value, record):
            return {kind: each(stored_fields(value), (kind,) if path[0] in RECORDS else path)}
    if isinstance(value, JointEmission):
        families = {str(r): family for r, family in enumerate(value.members)}
        parts = {"names": value.names, "families": families, "correlated": value.correlated}
        return {"responses": each(parts)}
    if isinstance(value, GarchEmission):
        return {"volatility": each({"kind": value.volatility, "family": value.members[0]})}
    if isinstance(value, Emission):
        [value] = value.members
    if isinstance(value, Family):
        return {"family": each(family_settings(value))}
    if isinstance(value, Names):
        return {"names": value.series}
    if isinstance(value, dict):
        return {"mapping": each(value)}
    if isinstance(value, pd.Index):
        return {"index": each(split_index(value))}
    if isinstance(value, np.ndarray):
        if not value.size:  # netCDF takes a length of zero for an unlimited one
            return {"empty": [value.shape, value.dtype.str]}
        name = ".".join(path)
        arrays[name] = [f"{name}_dim_{axis}" for axis in range(value.ndim)], value
        return {"array": name}
    try:
        return write_label(value)
    except UnstorableError as error:
        [label] = error.args
        place = next((_ARGUMENTS[part] for part in path if part in _ARGUMENTS), path[-1])
        raise TypeError(
            f"A file cannot hold the {type(label).__name__} {label!r} in {place}. Declare the HMM "
            "with labels that are numbers, text, or dates in a named zone at one of pandas' "
            "frequencies; or keep these, and store the draws alone with results.idata.to_netcdf."
        ) from None


class _Reader:
    """Reads the JSON, within a number of items that keeps to the size of the group."""

    def __init__(self, group: xr.Dataset, families: Any) -> None:
        self.group, self.families = group, families
        held = sum(array.size for array in group.variables.values())
        # An index counts again with each that it is a part of, and a range holds no array.
        self.room = 8 * (held + len(group.attrs["declaration"])) + 100_000

    def each(self, parts: dict[str, Any]) -> dict[str, Any]:
        values = {name: self._read(part) for name, part in parts.items()}
        sized = [value for value in values.values() if isinstance(value, np.ndarray | pd.Index)]
        self.room -= sum(max([value.size, *value.shape]) for value in sized)
        if self.room < 0:
            raise ValueError("its declaration names more labels and values than it holds")
        return values

    def _read(self, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        [(kind, content)] = written.items()
        match kind:
            case "family":
                return stored_family(self.each(content), self.families)
            case "responses":
                parts = self.each(content)
                families = tuple(parts["families"].values())
                return JointEmission(families, parts["names"], parts["correlated"])
            case "volatility":
                parts = self.each(content)
                return with_volatility(Emission((parts["family"],)), parts["kind"])
            case "names":
                return Names(content)
            case "mapping":
                return self.each(content)
            case "index":
                return join_index(self.each(content))
            case "empty":
                return np.zeros(0, content[1]).reshape(content[0])
            case "array":
                return self.group[content].to_numpy()
        return (
            rebuild(RECORDS[kind], self.each(content)) if kind in RECORDS else read_label(written)
        )
