"""The arguments by which users pass new rows to a fit, and the one way of reading them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymc_nhpg.data.new_rows import read_new_rows, read_other_rows
from pymc_nhpg.data.tables.trials_and_exposures import AnySize
from pymc_nhpg.families.family_arguments import choose_size
from pymc_nhpg.model.known_states import check_columns
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.forecast.extended_sample import Extension, afresh, extend
from pymc_nhpg.results.new_offsets import NewOffsets
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.state_inference import state_probabilities


def new_size(structure: Structure, trials: Any, exposure: Any) -> AnySize | None:
    """Return the trials or exposure of new rows, which by default are found as the fit's were."""
    size = choose_size(structure.emission, trials, exposure)
    return None if size is None else size.or_as_in(structure.design.table)


@dataclass(frozen=True, eq=False)
class GivenRows:
    """A fit, and then the arguments of ``Results.append``."""

    structure: Structure
    draws: Draws
    y: Any
    X: Any
    groups: Any
    trials: Any = None
    exposure: Any = None
    offset: Any = None
    known_states: Any = None

    def following(self, needed: Sequence[str] | None = None, *, whole: bool = False) -> Extension:
        """Read them as the rows after the sample; see ``extend``."""
        design, (offsets, options) = self.structure.design, self._options()
        needed = design.used_columns if needed is None else needed
        new = read_new_rows(design, self.y, self.X, needed=needed, **options)
        self.structure.emission.check_support(new.y, new.sizes, new.place)
        check_columns(new, self.structure.n_states)
        return extend(design, new, needed, offsets, whole=whole)

    def afresh(self) -> Extension:
        """Read them as other sequences."""
        structure, (offsets, options) = self.structure, self._options()
        options["start_is_fixed"] = not structure.first_state.possible.all()
        table, start = read_other_rows(structure.design, self.y, self.X, **options)
        structure.emission.check_support(table.y, table.sizes, table.place)
        return afresh(structure.design, table, start, offsets)

    def or_sample(self) -> tuple[Draws, Any, pd.Index]:
        """Return draws that reach through any new rows, the rows to show, and their labels."""
        if self.y is None:
            others = self.X, self.groups, self.trials, self.exposure, self.offset
            if any(given is not None for given in others):
                raise ValueError(
                    "offset, trials, exposure, X and groups describe new rows, and need their y "
                    "too."
                )
            return self.draws, slice(None), self.structure.design.index.copy()
        joined = self.following()
        index = joined.new.index if joined.new.groups is None else joined.new.labels[joined.kept]
        return joined.on_rows(self.draws), joined.modelled, index.copy()

    def filtered_at_origins(self, horizon: int) -> Floats:
        """Return for each row the filtered probabilities so many rows before it, or NaN."""
        joined = self.following()
        return joined.earlier(state_probabilities(joined.on_rows(self.draws), "filtered"), horizon)

    def _options(self) -> tuple[NewOffsets, dict[str, Any]]:
        size = new_size(self.structure, self.trials, self.exposure)
        offsets = NewOffsets.of(self.structure, self.draws, self.offset)
        if self.y is None:
            raise TypeError("y must hold the new values. To forecast without them, use forecast().")
        return offsets, {
            "groups": self.groups,
            "size": size,
            "offsets_of": offsets.read,
            "known_states": self.known_states,
        }
