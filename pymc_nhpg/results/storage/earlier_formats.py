"""What a declaration meant under formats 1 to 5, for the traces that were sampled then."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pymc_nhpg.data.tables.sequence_starts import usable_rows
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.results.storage.trace_checks import check_trace


def as_sampled(structure: Structure, idata: Any) -> Structure:
    """Return the meaning of the structure that the trace agrees with, by default today's."""
    with suppress(ValueError):  # under the earlier rules, no row may be left
        for meaning in _meanings(structure):
            with suppress(ValueError):
                check_trace(meaning, idata)
                return meaning
    return structure


def _meanings(structure: Structure) -> Iterator[Structure]:
    yield structure
    design = structure.design
    if structure.expansion or (design.start is None and design.edition is None):
        return
    # Formulas followed their first edition, and the states began with the first row that has lags.
    table = design.table.take(usable_rows(design.table, design.used_columns, design.n_lead).kept)
    design = replace(design, table=table, start=None, edition=None)
    yield replace(structure, design=design, emission=structure.emission.fitted_to(table))
