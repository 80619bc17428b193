"""Group effects and smooths: columns whose coefficients are normal, with a learned deviation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_nhpg.data.formulas.formula_columns import Coding
from pymc_nhpg.data.formulas.read_formula import term_name
from pymc_nhpg.data.messages import count, listing
from pymc_nhpg.data.size_limits import MAX_KNOTS, check_count
from pymc_nhpg.data.tables.table import Table, column_names
from pymc_nhpg.data.terms.read_effects import FEWEST_KNOTS, Effect
from pymc_nhpg.data.terms.spline_basis import SplineBasis
from pymc_nhpg.numerics.jit import Floats, Ints

_USUAL_KNOTS = 10


class EffectTerm:
    """Some columns, each with an effect for each level. A smooth has a single level.

    Attributes
    ----------
    name : str
    by : tuple of str
        The columns of X that tell the level.
    sources : set of str
        Those that its own columns read.
    traits : tuple of str
        Those of ``by`` that never change within a sequence of the sample, and so need no repeating.
    levels : Index of str
    width : int
        The number of its columns.
    labels : tuple of str
        Those of its effects, level by level.
    spline : SplineBasis or None
    """

    def __init__(self, argument: str, effect: Effect, sample: Table, edition: int | None) -> None:
        self.name, self.by, self.argument = effect.name, effect.by, argument
        self.sources: set[str] = set()
        self.spline: SplineBasis | None = None
        self._coding, self.levels, columns = None, pd.Index([""]), ("1",)
        if effect.factors:
            term = term_name(effect.factors)
            self._coding = Coding(argument, (effect.factors,), sample, edition, [term])
            self.sources, columns = self._coding.sources[term], self._coding.labels[term]
        is_coded = bool(effect.factors) and columns != (term,)
        keys = pd.DataFrame(sample.select(self.by), columns=list(self.by))
        steady = keys.groupby(sample.sequence).nunique().le(1).all()
        self.traits = tuple(steady.index[steady])
        if self.by:
            self._learn_levels(sample, is_coded and not effect.is_split)
            labels = (f"{c}|{term_name(self.by)}[{own}]" for own in self.levels for c in columns)
            self.width, self.labels = len(columns), column_names(labels, argument)
        else:
            self._learn_spline(effect, sample, is_coded)
            self.width = self.columns(sample, np.arange(1)).shape[1]
            self.labels = tuple(f"{self.name}[{n}]" for n in range(self.width))

    def _learn_levels(self, sample: Table, lacks_a_reference: bool) -> None:
        by = term_name(self.by)
        if lacks_a_reference:
            raise ValueError(
                f"{self.argument}: {self.name!r} has a categorical slope and no intercept. Write "
                f"(1 | {by}:column) for an effect in each of that column's levels."
            )
        self.levels = pd.Index(self._levels_at(sample, np.arange(len(sample.y)))[1])
        if len(self.levels) < 2:
            raise ValueError(
                f"{self.argument}: {by!r} has {count(len(self.levels), 'level')} "
                f"({listing(self.levels)}), and {self.name!r} needs two or more. Leave it out."
            )
        if self.levels.has_duplicates:
            raise ValueError(
                f"{self.argument}: two levels of {by!r} read the same, "
                f"{listing(self.levels[self.levels.duplicated()])}. Merge or rename them."
            )

    def _learn_spline(self, effect: Effect, sample: Table, is_categorical: bool) -> None:
        values = self.values(sample, np.arange(len(sample.y)))
        if is_categorical or values.shape[1] > 1:
            raise ValueError(
                f"{self.argument}: {self.name!r} needs one column of numbers. For an effect in "
                f"each level of a category, write (1 | {effect.factors[0]})."
            )
        x = values[~np.isnan(sample.select([*self.sources])).any(axis=1), 0]
        n_values = np.unique(x % effect.period if effect.period else x).size
        n_knots = effect.n_knots or int(np.clip(n_values, FEWEST_KNOTS, _USUAL_KNOTS))
        if n_values < check_count("k", n_knots, least=FEWEST_KNOTS, most=MAX_KNOTS):
            remedy = "Lower k" if n_values >= FEWEST_KNOTS else "Take it as a plain term or in C()"
            raise ValueError(
                f"{self.argument}: {self.name!r} has {n_knots} knots, and only "
                f"{count(n_values, 'distinct value')}. {remedy}."
            )
        self.spline = SplineBasis(x, n_knots, effect.period, with_line=not effect.is_split)

    def values(self, table: Table, rows: Ints) -> Floats:
        """Return what has an effect by level, or the argument of the smooth; 0 where missing."""
        if self._coding is None:
            return np.ones((len(rows), 1))
        return self._coding.matrix(table, rows, self._coding.labels)

    def columns(self, table: Table, rows: Ints) -> Floats:
        """Return (rows, width), which is 0 where a value that it reads is missing."""
        if self.spline is None:
            return self.values(table, rows)
        is_there = ~np.isnan(table.select([*self.sources])[rows]).any(axis=1, keepdims=True)
        return self.spline(self.values(table, rows)[:, 0]) * is_there

    def find_levels(self, table: Table, rows: Ints) -> tuple[Ints, list[str]]:
        """Return each row's level, or -1 for none; and the new levels, which come last."""
        if not self.by:
            return np.zeros(len(rows), np.int64), []
        codes, found = self._levels_at(table, rows)
        new = [*dict.fromkeys(own for own in found if own not in self.levels)]
        return np.r_[pd.Index([*self.levels, *new]).get_indexer(pd.Index(found)), -1][codes], new

    def _levels_at(self, table: Table, rows: Ints) -> tuple[Ints, list[str]]:
        keys = pd.DataFrame(table.select(self.by), columns=list(self.by))
        keys[[*self.traits]] = keys[[*self.traits]].groupby(table.sequence).ffill()
        values, codes = keys.to_numpy()[rows], np.full(len(rows), -1)
        is_known = ~np.isnan(values).any(axis=1)
        found, inverse = np.unique(values[is_known], axis=0, return_inverse=True)
        codes[is_known] = inverse.ravel()
        each = (map(_text, table.decode(c, own)) for c, own in zip(self.by, found.T, strict=True))
        return codes, [":".join(parts) for parts in zip(*each, strict=True)]


def _text(level: Any) -> str:
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level).removesuffix(" 00:00:00") if isinstance(level, pd.Timestamp) else str(level)


class Basis(NamedTuple):
    """An equation's effects at T rows, each of which adds ``values`` times those at ``places``.

    Both are (columns, T). The effects of ``new`` levels, each a term's number and a label, follow
    those of the sample.
    """

    places: Ints
    values: Floats
    new: list[tuple[int, str]]

    @classmethod
    def of(cls, terms: Sequence[EffectTerm], table: Table, rows: Ints) -> "Basis":
        """Return that of these terms at these rows."""
        index, values, new, begin = [], [], list[tuple[int, str]](), 0
        n_known = sum(len(term.labels) for term in terms)
        for n, term in enumerate(terms):
            (level, unseen), columns = term.find_levels(table, rows), np.arange(term.width)
            beyond = n_known + len(new) - len(term.labels)
            first = np.where(level < len(term.levels), begin, beyond) + term.width * level.clip(0)
            index.append(first + columns[:, None])
            values.append(term.columns(table, rows).T * (level >= 0))
            new += [(n, f"{label}[{column}]") for label in unseen for column in columns]
            begin += len(term.labels)
        return cls(np.concatenate(index), np.ascontiguousarray(np.concatenate(values)), new)

    def times(self, effects: Any, rows: slice = slice(None)) -> Any:
        """Return what effects (..., effects) add to these rows, (..., rows)."""
        return (effects[..., self.places[:, rows]] * self.values[:, rows]).sum(axis=-2)
