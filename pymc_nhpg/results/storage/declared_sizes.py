"""Refusing a file that declares more than it holds, before any memory goes to it."""

import io
from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.formulas.formula_columns import Outline
from pymc_nhpg.data.size_limits import MAX_LAG, MAX_RESPONSES, MAX_STATES, check_count, check_size
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.data.terms.own_lags import OwnLags, lags_named, read_orders
from pymc_nhpg.data.terms.read_effects import Effect
from pymc_nhpg.model.build_structure import check_expansion
from pymc_nhpg.model.equation_offsets import offset_axes
from pymc_nhpg.model.structure import Structure

# The compression that `save` uses packs zeros some 230 times.
_PACKING = 300
# A claim below this does no harm, and the checks that follow say better what is wrong with it.
_SPARE_BYTES = 100_000_000


def check_arrays(file: BinaryIO) -> None:
    """Refuse arrays that the file's bytes cannot fill. HDF5 would make up the rest."""
    import h5netcdf
    import h5py

    needed, held, most = 0, 0, _PACKING * file.seek(0, io.SEEK_END)
    with h5py.File(file) as raw, h5netcdf.File(file, phony_dims="sort") as root:
        for variable in _variables(root):
            stored = raw[variable.name]
            own = _PACKING * stored.id.get_storage_size()
            for size in _sizes(variable, stored):
                if needed + size > min(held + min(own, size), most) + _SPARE_BYTES:
                    raise ValueError(
                        f"{variable.name} declares {size:,} bytes, far more than the file holds. "
                        "If you packed it tighter yourself, use hmm.results(az.from_netcdf(path))"
                    )
            needed, held = needed + size, held + min(own, size)


def _variables(group: Any) -> Iterator[Any]:
    yield from group.variables.values()
    for child in group.groups.values():
        yield from _variables(child)


def _sizes(variable: Any, stored: Any) -> Iterator[int]:
    """Yield the bytes that a variable takes; for text, first those that it takes to find out."""
    n_items = max(prod(map(int, variable.shape)), prod(stored.chunks or ()))
    types = stored.dtype, np.dtype(variable.attrs.get("pymc_nhpg_dtype", stored.dtype))
    size = n_items * max(own.itemsize for own in types)
    if not stored.dtype.hasobject:
        yield size
        return
    yield size + n_items * (64 + len(stored.fillvalue or ""))
    # NumPy gives every text the room of the longest.
    yield size + n_items * 4 * max(map(len, np.asarray(stored[()], object).flat), default=0)


def check_structure(structure: Structure, posterior: xr.Dataset) -> None:
    """Refuse sizes that pass the limits, or that the table and the draws do not bear out."""
    design, table = structure.design, structure.design.table
    check_count("n_states", structure.n_states, least=1, most=MAX_STATES)
    for name in ("ar", "lag", "n_lead"):
        check_count(name, getattr(design, name), least=0, most=MAX_LAG)
    n_rows, n_responses = len(table.y), len(table.responses or [None])
    check_count("The number of responses", n_responses, least=1, most=MAX_RESPONSES)
    offsets, axes = table.offsets or {}, offset_axes(structure.transitions)
    agrees = {
        "the offsets": set(structure.drawn_offsets or ()) <= set(offsets) <= set(axes)
        and all(
            own.shape in product([n_rows], [1, len(axes[name])], [1, n_responses])
            for name, own in offsets.items()
        ),
        **_table_agrees(table),
        "the responses": len(structure.emission.members) == n_responses
        and len(design.mean_excluded or ()) <= n_responses,
        "the levels": [own.position for own in structure.emission.members]
        == (np.arange(n_responses) - table.layout.firsts[table.layout.owners]).tolist(),
        "the first state": structure.first_state.kind in (None, "learned", "stationary"),
        "the lags": design.orders == read_orders(design.orders) and len(design.orders) == design.ar,
        "the form of the lags": design.ar_form is None
        or (design.ar_form == "deviation" and design.start is not None),
        "the formulas": design.sample is None and set(design.formulas or ()) <= set(EQUATIONS),
    }
    _refuse_faults(agrees)
    for equation in EQUATIONS:
        offered, n_lags = design.offered[equation], design.n_lags * (equation == "mean")
        check_size(n_rows, len(offered), n_lags)
        width = n_lags + len(offered)
        named = OwnLags(lags_named(offered, table.responses, table.columns), table.responses)
        if max([named.reach, *(design.chosen_lags or ())]) > design.n_lead:
            raise ValueError("the lags do not agree with the rest of its declaration")
        if formula := (design.formulas or {}).get(equation):
            widths = Outline(equation, formula, table, design.edition).widths
            terms = [term for name, term in zip(widths, formula, strict=True) if name in offered]
            width += sum(widths.get(name, 0) for name in offered) + len(set().union(*terms))
        for effect in (Effect(*own) for own in (design.effects or {}).get(equation, ())):
            left = (effect.factors,) * bool(effect.factors)
            widths = Outline(equation, left, table, design.edition).widths if left else {}
            width += (sum(widths.values()) + (effect.n_knots or 0)) * (effect.name in offered)
        drawn = posterior.get(structure.names.of(f"{equation}_coef"))
        dim = structure.names.of(f"{equation}_term")
        n_drawn = 0 if drawn is None else drawn.sizes.get(dim, drawn.shape[-1])
        if (drawn := posterior.get(structure.names.of(f"{equation}_effect"))) is not None:
            n_drawn += drawn.shape[-1]
        # Each term, each of its columns and each factor has counted once.
        if 8 * n_rows * (width - 4 * (n_drawn + len(table.columns))) > _SPARE_BYTES / 4:
            raise ValueError(f"the {equation} equation has far more columns than its draws")
    if design.age_column:
        check_count("max_duration", design.max_duration, least=2, most=MAX_LAG)
    check_expansion(design, structure.first_state, structure.transitions, structure.emission)


def check_other_rows(
    design: Design, offsets: dict[str, np.ndarray], fitted: dict[str, np.ndarray], n_draws: int
) -> None:
    """Do the same for the rows that ``append`` or ``apply`` gave a fit, and for their offsets."""
    table, sample = design.table, design.fitted.table
    _refuse_faults(_table_agrees(table))
    check_size(len(table.y), max(len(terms.labels) for terms in design.terms.values()))
    agrees = {
        "the later columns": (table.columns, table.responses, table.categories)
        == (sample.columns, sample.responses, sample.categories),
        "the later offsets": offsets.keys() == fitted.keys()
        and all(own.ndim == 3 and len(own) in (1, n_draws) for own in offsets.values())
        and all(own.shape[2] == len(design.rows) for own in offsets.values()),
    }
    _refuse_faults(agrees)


def check_prior_inclusion(chances: np.ndarray | None, n_indicators: int) -> None:
    """Refuse anything but a probability for each indicator, or none at all."""
    if chances is not None:
        holds = chances.shape == (n_indicators,) and ((chances >= 0) & (chances <= 1)).all()
        _refuse_faults({"the prior inclusion probabilities": holds})


def _table_agrees(table: Table) -> dict[str, Any]:
    n_rows, by_row = len(table.y), (table.X, table.index, table.groups, table.size, table.known)
    return {
        "the rows": all(own is None or len(own) == n_rows for own in (*by_row, table.possible)),
        "the columns": table.X.shape == (n_rows, len(table.columns)),
        "the sequences": table.starts[0] == 0
        and (np.diff(np.r_[table.starts, 1.0 * n_rows]) > 0).all(),
        "the responses' values": table.y.size == n_rows * len(table.responses or [None]),
    }


def _refuse_faults(agrees: dict[str, Any]) -> None:
    if faults := [what for what, holds in agrees.items() if not holds]:
        raise ValueError(f"{faults[0]} do not agree with the rest of its declaration")
