"""One equation of an HMM: terms times coefficients, with an indicator for each term."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.response_layout import ResponseLayout
from pymc_nhpg.data.terms.equation_kinds import EquationKind
from pymc_nhpg.data.terms.equation_terms import Terms
from pymc_nhpg.families import Emission
from pymc_nhpg.model.variable_names import Names
from pymc_nhpg.numerics.jit import Bools, Floats, Ints

_ONE_COLUMN = ResponseLayout(None)
# The variables that an equation may have.
PARTS = ("coef", "included", "effect_shared_sd", "effect_sd", "effect")


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """An equation's terms, what its coefficients run over, and what they are called.

    Attributes
    ----------
    kind : EquationKind
    design : Design
    emission : Emission
    names : Names
    rows : list or None
        The states or the moves, each of which has coefficients; None if all have the same.
    layout : ResponseLayout
        The mean's. Each of its columns has coefficients, and each of its responses has indicators.
    candidates : tuple of str
        The terms that may be dropped. Any effects come last.
    shared : tuple of str
        The terms with one coefficient for all rows.
    excluded : tuple of tuple of str, or None
        The terms that each response goes without, where they differ in that.
    offset_is_drawn : bool
        Whether its offset is an expression of PyMC's variables.
    """

    kind: EquationKind
    design: Design
    emission: Emission
    names: Names
    rows: list | None
    candidates: tuple[str, ...]
    layout: ResponseLayout = _ONE_COLUMN
    shared: tuple[str, ...] = ()
    excluded: tuple[tuple[str, ...], ...] | None = None
    offset_is_drawn: bool = False

    @property
    def name(self) -> str:
        """That of its kind."""
        return self.kind.name

    @property
    def terms(self) -> Terms:
        """Its terms and their labels."""
        return self.design.terms[self.name]

    @property
    def n_rows(self) -> int:
        """How many rows of coefficients it has; 0 if the model goes without it."""
        return int(bool(self.terms.labels)) if self.rows is None else len(self.rows)

    @property
    def n_responses(self) -> int:
        """How many times each row holds the terms."""
        return self.layout.owners.size

    @property
    def candidate_columns(self) -> Ints:
        """The position of each candidate's first coefficient, where it has any."""
        return self.candidate_places[self.candidate_places < len(self.terms.labels)]

    @property
    def candidate_places(self) -> Ints:
        """The position of each candidate among the coefficients and then the effects' terms."""
        return np.array([*map(self._owners.index, self.candidates)], np.int64)

    @property
    def _owners(self) -> tuple[str, ...]:
        return (*self.terms.owners, *(term.name for term in self.terms.effects))

    @property
    def is_shared(self) -> Bools:
        """Whether several rows have one value for each coefficient."""
        return np.isin(self.terms.owners, self.shared) & (self.n_rows > 1)

    @property
    def has_shared_part(self) -> list[bool]:
        """Whether each of the effects' terms is a group's, by state, and so partly common to those.

        Were they independent, a group far from the others could as well swap its states.
        """
        by_state = self.name == "mean" and self.n_rows > 1
        return [by_state and bool(t.by) and t.name not in self.shared for t in self.terms.effects]

    @property
    def is_offered(self) -> Bools:
        """(responses, coefficients) Whether each can be in the equation."""
        return self.offers(self.terms.owners)

    def offers(self, terms: Sequence[str]) -> Bools:
        """Tell at (response, term) whether that can be in the equation."""
        excluded = self.excluded or [()] * self.n_responses
        return np.array([[term not in own for term in terms] for own in excluded], bool)

    @property
    def is_selectable(self) -> Bools:
        """Whether each indicator can be 1, in the shape of those."""
        offered = self.offers(self.candidates)[self.layout.firsts]
        return offered if self.layout.names else offered[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its coefficients."""
        return tuple(len(labels) for labels in self.coords("coef").values())

    @cached_property
    def sums_to_zero(self) -> list[Ints]:
        """The entries of the flattened coefficients that do so, in tables with a row for each sum.

        A softmax is blind to what all its log-odds share: those of the levels, or of the states.
        """
        entries = np.arange(math.prod(self.shape)).reshape(self.shape)
        if self.kind.by_sequence:
            return [entries.T] if self.n_rows else []
        each = (entries[:, at].swapaxes(1, 2) for at in self.layout.categorical.values())
        return [own.reshape(-1, own.shape[2]) for own in each]

    @property
    def is_direction(self) -> Bools:
        """(responses, coefficients) Whether each is the intercept of an angle."""
        result = np.zeros(self.is_offered.shape, bool)
        result[self.emission.angles if self.name == "mean" else [], :1] = True
        return result

    @cached_property
    def matrix(self) -> Floats:
        """(T or sequences, coefficients) Its columns in the sample."""
        return equation_matrix(self.design, self.emission, self.name)[0]

    @property
    def offset_coords(self) -> dict[str, list]:
        """The dimensions of its offset, after the time."""
        coords = {
            self.names.of(str(self.kind.axis)): self.rows,
            **self.names.of_columns(self.layout),
        }
        pairs = zip(coords.items(), self.design.offset(self.name).shape[1:], strict=False)
        return {dim: list(labels or ()) for (dim, labels), size in pairs if size > 1}

    @property
    def offset_tells_apart(self) -> bool:
        """Whether it has an offset that may differ between its states or moves."""
        if self.name not in self.design.with_offset:
            return False
        values = self.design.offset(self.name)
        return values.shape[1] > 1 and bool(self.offset_is_drawn or np.ptp(values, axis=1).any())

    def variable(self, part: str) -> str:
        """Name one of its variables, such as ``coef``, or of its dimensions, such as ``term``."""
        return self.names.of(f"{self.name}_{part}")

    def field(self, part: str) -> str:
        """Name the ``loc``, ``scale`` or ``correlation`` of its coefficients' normal prior."""
        return f"{self.name}_{part}" if self.kind.has_intercept else f"{self.name}_slope_{part}"

    def coords(self, part: str) -> dict[str, list]:
        """Return the dimensions of one of its ``PARTS``; none if the model lacks that."""
        effects = self.terms.effects
        names = [term.name for term in effects]
        dim, labels = {
            "coef": (self.variable("term"), self.terms.labels),
            "included": (self.variable("candidate"), self.candidates),
            "effect_shared_sd": (self.variable("effect_term"), names * any(self.has_shared_part)),
            "effect_sd": (self.variable("effect_term"), names),
            # With the prefix, this dimension would have its variable's name.
            "effect": (f"{self.name}_effect", [own for term in effects for own in term.labels]),
        }[part]
        if not (self.n_rows and labels):
            return {}
        by_column = part in ("coef", "effect")
        coords = (self.names.of_columns if by_column else self.names.of_responses)(self.layout)
        if part not in ("included", "effect_shared_sd") and self.kind.axis:
            coords = {self.names.of(self.kind.axis): list(self.rows or ()), **coords}
        return coords | {dim: list(labels)}


def equation_matrix(design: Design, emission: Emission, name: str) -> tuple[Floats, Floats]:
    """Return an equation's (T, coefficients), and the centre that was taken from each column.

    That of a parameter is centred on the sample, so that the parameter keeps its meaning.
    """
    terms = design.terms[name]
    matrix = design.matrix(name, emission.lag_values(design.table) if terms.past else None)
    if name != "mean" and np.isnan(matrix).any():
        past = terms.past_columns
        matrix[:, past] = _last_seen(design, emission, matrix[:, past], terms)
    if terms.kind.has_intercept:
        return matrix, np.zeros(matrix.shape[1])
    if design.sample is None:
        return matrix - matrix.mean(axis=0), matrix.mean(axis=0)
    seen, centre = equation_matrix(design.sample, emission, name)
    # A log-linear parameter would explode where a predictor leaves its range.
    matrix, free = matrix - centre, terms.built_in_columns
    clipped = matrix.clip(seen.min(axis=0), seen.max(axis=0))
    clipped[:, free] = matrix[:, free]
    return clipped, centre


def _last_seen(design: Design, emission: Emission, lags: Floats, terms: Terms) -> Floats:
    """Fill each missing lag with the last one seen, or before any with the sample's mean."""
    means = np.nanmean(emission.lag_values(design.fitted.table), axis=0)
    filled = pd.DataFrame(lags).groupby(design.table.sequence[design.rows]).ffill()
    return np.where(
        filled.isna(), means[np.concatenate([t.columns for t in terms.past]) % means.size], filled
    )
