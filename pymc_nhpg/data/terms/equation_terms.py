"""The terms of one equation, and the columns that they make."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from pymc_nhpg.data.formulas.formula_columns import Coding
from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.terms.effect_terms import EffectTerm
from pymc_nhpg.data.terms.equation_kinds import EquationKind
from pymc_nhpg.data.terms.own_lags import OwnLags, lag_labels, lags_named
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics.jit import Floats, Ints

INTERCEPT = "intercept"


class Terms:
    """One equation's terms: any intercept, those from the past of ``y``, then those that read X.

    Attributes
    ----------
    kind : EquationKind
    own, offered : tuple of str
        The terms that the model adds, and those that the user has offered.
    lags : OwnLags
        Those of either kind. Their columns lie at ``lag_columns``.
    built_in, past : list of PastTerm
        The other terms from the past of ``y``; and all, with any own lags first. Their columns lie
        at ``built_in_columns`` and ``past_columns``.
    reach : int
        The most earlier values that one of those needs.
    of_X : list of str
        The terms that read X and have coefficients.
    effects : list of EffectTerm
        The group effects and smooths, which are offered last.
    coding : Coding or None
        Computes those, unless all are plain columns of numbers.
    by_term : dict
        The labels of each term's coefficients.
    labels, owners : tuple of str
        The label of each coefficient, and its term.
    first_columns : ndarray
        For each coefficient, the position of its term's first.
    """

    def __init__(
        self,
        kind: EquationKind,
        offered: tuple[str, ...],
        sample: Table,
        orders: Sequence[int],
        coding: Coding | None,
        effects: Sequence[EffectTerm] = (),
    ) -> None:
        known = kind.built_in_beside(sample.columns)
        built_in = {term: known[term](sample) for term in offered if term in known}
        self.kind, self.offered, self.coding = kind, offered, coding
        self.effects = list(effects)
        offered = offered[: len(offered) - len(effects)]
        added = lag_labels(orders, sample.responses)
        named = lags_named(offered, sample.responses, sample.columns)
        self.own = (INTERCEPT,) * kind.has_intercept + added
        self.lags = OwnLags([*added, *(t for t in offered if t in named)], sample.responses)
        self.built_in = list(built_in.values())
        self.past: list[PastTerm] = [*[self.lags] * bool(self.lags.reach), *self.built_in]
        self.reach = max((term.reach for term in self.past), default=0)
        self.of_X = [term for term in offered if term not in (*built_in, *named)]
        made = {term: own.labels for term, own in built_in.items()}
        made |= coding.labels if coding else {}
        self.by_term = {term: made.get(term, (term,)) for term in (*self.own, *offered)}
        self.labels = tuple(chain(*self.by_term.values()))
        self.owners = tuple(term for term, labels in self.by_term.items() for _ in labels)
        sizes = np.array([len(labels) for labels in self.by_term.values()], np.int64)
        self.first_columns = (np.cumsum(sizes) - sizes).repeat(sizes)
        begin = int(kind.has_intercept)
        self.lag_columns = slice(begin, begin + len(self.lags.labels))
        self.past_columns = slice(begin, begin + sum(len(term.labels) for term in self.past))
        self.built_in_columns = slice(self.lag_columns.stop, self.past_columns.stop)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of all its terms."""
        return (*self.own, *self.offered)

    @property
    def past_labels(self) -> tuple[str, ...]:
        """Those of the columns from the past of ``y``."""
        return self.labels[self.past_columns]

    def matrix(self, table: Table, rows: Ints, past: Sequence[Floats] = ()) -> Floats:
        """Return (rows, coefficients) at these rows of X, given the memory of each past term.

        Without that their columns are 0. So is a missing value of X, which the caller must check.
        """
        matrix = np.zeros((len(rows), len(self.labels)))
        matrix[:, : self.past_columns.start] = 1.0
        if past:
            own = [memory[:, t.columns] for t, memory in zip(self.past, past, strict=True)]
            matrix[:, self.past_columns] = np.hstack(own)
        if self.coding and self.of_X:
            matrix[:, self.past_columns.stop :] = self.coding.matrix(table, rows, self.of_X)
        elif self.of_X:
            matrix[:, self.past_columns.stop :] = np.nan_to_num(table.select(self.of_X)[rows])
        return matrix
