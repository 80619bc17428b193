"""What a model must know of the path beyond its current state: its age, or the states before."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.size_limits import MAX_EXPANDED_STATES, MAX_WORKING_CELLS
from pymc_nhpg.families import Emission
from pymc_nhpg.numerics.jit import Floats


class Expansion(NamedTuple):
    """The expanded states of ``filtering.expanded_kernels``.

    Attributes
    ----------
    n_states : int
    age_column : int
        That of ``time_in_state`` among the transitions' coefficients, or 0 without the term.
    n_ages : int
    orders : tuple of int
        How far back each own lag in Hamilton's form lies.
    """

    n_states: int
    age_column: int = 0
    n_ages: int = 1
    orders: tuple[int, ...] = ()

    @classmethod
    def of(cls, design: Design, n_states: int) -> "Expansion | None":
        """Return that of a model, or None if its states say all."""
        column, orders = design.age_column, design.deviation_orders
        n_ages = (design.max_duration or 1) if column else 1
        return cls(n_states, column, n_ages, orders) if column or orders else None

    @property
    def n_histories(self) -> int:
        """How many values the current state and those before it can take together."""
        return int(self.n_states ** (max(self.orders, default=0) + 1))

    @property
    def log_ages(self) -> Floats:
        """The values of ``time_in_state``."""
        return np.log1p(np.arange(self.n_ages))

    def check_size(self, n_rows: int) -> None:
        """Refuse more expanded states than the filter can take."""
        causes, remedies = [f"{self.n_states} states"], ["n_states"]
        if self.orders:
            causes += [f"ar_form='deviation' up to lag {self.orders[-1]}"]
            remedies += ["ar"]
        if self.age_column:
            causes += [f"max_duration={self.n_ages}"]
            remedies += ["max_duration"]
        most = min(MAX_EXPANDED_STATES, MAX_WORKING_CELLS // (n_rows * self.n_states))
        if (size := self.n_histories * self.n_ages) > most:
            raise ValueError(
                f"{' with '.join(causes)} need {f'{size:,}' if size < 1e12 else 'trillions of'} "
                f"expanded states, and the limit for {n_rows:,} rows is {most:,}. Lower "
                f"{' or '.join(remedies)}."
            )


def check_deviation_form(design: Design, emission: Emission) -> None:
    """Refuse what Hamilton's form has no meaning beside."""
    if not design.ar_form:
        return
    if not emission.is_elliptical:
        raise ValueError(
            f"ar_form='deviation' takes one normal or Student-t response, and not "
            f"{emission.subject}. Leave it out."
        )
    if emission.weights:
        raise ValueError(
            "volatility= runs on each state's own residuals, and under ar_form='deviation' those "
            "depend on the whole path. Leave one out, or pass variance=['recent_change']."
        )
    if design.terms["mean"].built_in:
        raise ValueError(
            "mean: 'recent_level' averages y itself, and under ar_form='deviation' the past enters "
            "only by its deviations from the states' means. Leave one out."
        )
