"""What a change in one predictor does to the columns of the transition equation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.terms.effect_terms import Basis
from pymc_nhpg.numerics.jit import Floats, Ints

PER_UNIT = "per unit"
_STEP = 1e-7  # of a predictor's range, in a finite difference


class Shift(NamedTuple):
    """What is added to some of the equation's columns and then its effects' columns, (n, T)."""

    columns: Ints
    values: Floats

    @classmethod
    def of(cls, difference: Floats) -> "Shift":
        """Keep the columns that change."""
        columns = np.flatnonzero(difference.any(axis=1))
        return cls(columns, difference[columns])


class Change(NamedTuple):
    """The columns' derivatives by a predictor, or their shifts to two of its values."""

    predictor: Any
    label: str
    shifts: tuple[Shift, ...]


def predictor_changes(design: Design) -> Iterator[Change]:
    """Yield one for each term from the past, and one or more for each column of X that is read."""
    terms = design.terms["transition"]
    for column, label in enumerate(terms.past_labels, terms.past_columns.start):
        yield Change(label, PER_UNIT, (Shift(np.array([column]), np.ones((1, len(design.rows)))),))
    read = set(design.sources(terms.of_X)).union(*(term.sources for term in terms.effects))
    for name in (name for name in design.table.columns if name in read):
        yield from _Column(design, name).changes()


class _Column:
    """The equation's columns as a function of one column of X, with all others as they are."""

    def __init__(self, design: Design, name: str) -> None:
        self.design, self.name, self.terms = design, name, design.terms["transition"]
        self.table, self.rows = design.drivers
        self.x = self.table.select([name])[self.rows, 0]
        self.observed, self.values = self.at(self.x), np.unique(self.x[~np.isnan(self.x)])

    def at(self, x: Any) -> Floats:
        """Return the equation's columns and then its effects', where this one has these values."""
        X = self.table.X.copy()
        X[self.rows, self.table.columns.index(self.name)] = x
        table, rows = replace(self.table, X=X), self.rows
        columns = self.terms.matrix(table, rows).T
        if not self.terms.effects:
            return columns
        return np.vstack([columns, Basis.of(self.terms.effects, table, rows).values])

    def changes(self) -> Iterator[Change]:
        """Yield its derivative where it has one, and else contrasts with its first value."""
        predictor, values = self.design.predictors[self.name], self.values
        if self.name not in self.design.categorical and values.tolist() != [0, 1]:
            slopes = self._slopes()
            if not self._has_steps(slopes):
                yield Change(predictor, PER_UNIT, (Shift.of(slopes),))
                return
            values = values[[0, -1]]
        first, *others = (Shift.of(self.at(value) - self.observed) for value in values)
        levels = self.table.decode(self.name, values)
        base, *names = (f"{own:g}" if isinstance(own, float) else str(own) for own in levels)
        for name, shift in zip(names, others, strict=True):
            yield Change(predictor, f"{base} to {name}", (first, shift))

    def _slopes(self) -> Floats:
        """Return the smaller one-sided difference in each row, which no jump can inflate."""
        low, high = self.values[0], self.values[-1] + (self.values.size == 1)
        step = _STEP * (high - low) + 4 * np.spacing(np.abs(self.x))
        # A transform may be undefined beyond the range.
        sides = np.clip([self.x - step, self.x + step], low, high)
        with np.errstate(invalid="ignore"):
            below, above = ((self.at(own) - self.observed) / (own - self.x) for own in sides)
        return np.nan_to_num(np.where(np.isnan(below) | (abs(above) < abs(below)), above, below))

    def _has_steps(self, slopes: Floats) -> bool:
        """Tell whether some term that reads it varies without a slope, as ``I(x > 0)`` does."""
        terms, sources = self.terms, self.terms.coding.sources if self.terms.coding else {}
        reading = (term for term in terms.of_X if self.name in sources.get(term, ()))
        places = (np.flatnonzero(np.array(terms.owners) == term) for term in reading)
        return any(
            np.ptp(self.observed[at], axis=1).any() and not slopes[at].any() for at in places
        )
