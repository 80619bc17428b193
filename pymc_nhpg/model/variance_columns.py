"""The columns of the variance equation: centred, and bounded by what the sample has seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_nhpg.data.design import RECENT_CHANGE, Design
from pymc_nhpg.model.recent_change import recent_changes
from pymc_nhpg.numerics.jit import Bools, Floats


@dataclass(frozen=True, eq=False)
class Volatility:
    """What the variance equation reads at a design's rows.

    Attributes
    ----------
    columns : ndarray (terms, T)
        Less their ``centre`` in the sample. The recent change, if it is there, comes first.
    recent : ndarray (3, T)
        What ``recent_changes`` returns; without that term it has no rows.
    typical : float
        The median size of the sample's changes, of those that are not zero.
    """

    columns: Floats
    centre: Floats
    recent: Floats
    typical: float

    @classmethod
    def of(cls, design: Design) -> Self:
        """Compute them; rows that follow a sample take its constants."""
        sample = design.sample or design
        has_recent = RECENT_CHANGE in design.variance_terms
        typical = _typical_change(sample) if has_recent else 1.0
        columns, recent = _raw_columns(design, has_recent, typical)
        seen = columns if sample is design else _raw_columns(sample, has_recent, typical)[0]
        # A log-linear variance would explode where a predictor leaves its range.
        bounded = slice(int(has_recent), None)
        low, high = (bound(seen[bounded], axis=1, keepdims=True) for bound in (np.min, np.max))
        columns[bounded] = columns[bounded].clip(low, high)
        centre = seen.mean(axis=1)
        return cls(np.ascontiguousarray(columns - centre[:, None]), centre, recent, typical)

    def spread(self, usual: Bools) -> Floats:
        """Return each column's deviation over these values. The recent change has no units."""
        spread = self.columns.std(axis=1, where=usual | ~usual.any(axis=1, keepdims=True))
        spread[spread <= 1e-15 * np.abs(self.centre)] = 1.0
        spread[: int(self.recent.size > 0)] = 1.0
        return spread

    def for_paths(self, coef: Floats) -> tuple[Floats, Floats, float, float]:
        """Return what ``simulate_paths`` takes, with the recent change apart from the others."""
        if not self.recent.size:
            return np.einsum("j,jt->t", coef, self.columns), self.recent, 0.0, self.typical
        others = np.einsum("j,jt->t", coef[1:], self.columns[1:]) - coef[0] * self.centre[0]
        return others, self.recent, float(coef[0]), self.typical


def _raw_columns(design: Design, has_recent: bool, typical: float) -> tuple[Floats, Floats]:
    table, recent = design.table, np.empty((3, 0))
    columns = design.evaluate("variance", table, design.driving_rows).T
    if has_recent:
        is_start = np.isin(np.arange(len(table.y)), table.starts)
        recent = recent_changes(np.array(table.y), is_start, typical).take(design.rows, axis=1)
        columns = np.vstack([recent[2], columns])
    return columns, recent


def _typical_change(design: Design) -> float:
    values = (design.table.y[rows] for rows in design.table.sequences)
    changes = np.abs(np.concatenate([np.diff(own[~np.isnan(own)]) for own in values]))
    return float(np.median(changes[changes > 0])) if changes.any() else 1.0
