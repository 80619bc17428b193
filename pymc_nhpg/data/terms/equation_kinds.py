"""The equations that a model can have, in the order that the sampler and the results keep."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.data.terms.recent_change import RECENT_CHANGE, RecentChange
from pymc_nhpg.data.terms.recent_level import RECENT_LEVEL, RecentLevel
from pymc_nhpg.data.terms.time_in_state import TIME_IN_STATE, TimeInState


@dataclass(frozen=True)
class EquationKind:
    """What sets one equation apart from the others.

    Attributes
    ----------
    name : str
        The argument of ``NHHMM`` that gives its terms, and the stem of its variables' names.
    subject : str
        What reports call it.
    axis : "state", "move" or None
        What its coefficients run over, besides the terms.
    parameter : str or None
        The family's parameter to whose logarithm it adds, in all states alike. Those parameters
        stand in for an intercept, and a model has the equation only if it is given terms.
    built_in : dict
        The terms, computed from the past of ``y`` or of the path, that it may be offered by name.
    by_sequence : bool
        Whether it has one value for each sequence, from its first row, and not one for each row.
    """

    name: str
    subject: str
    axis: str | None = None
    parameter: str | None = None
    built_in: dict[str, type[PastTerm]] = field(default_factory=dict)
    by_sequence: bool = False

    @property
    def is_main(self) -> bool:
        """Whether a model has it without being asked, and offers it every column."""
        return self.has_intercept and not self.by_sequence

    @property
    def has_intercept(self) -> bool:
        """Whether its first term is an intercept."""
        return self.parameter is None

    def built_in_beside(self, columns: Collection[str]) -> dict[str, type[PastTerm]]:
        """Return the ``built_in`` terms whose names are free. A column of X keeps its name."""
        return {name: term for name, term in self.built_in.items() if name not in columns}


# Forecasts need the memory of the path to come last.
_OF_MOVES = {RECENT_LEVEL: RecentLevel, TIME_IN_STATE: TimeInState}
# The equations of the family's parameters lie from FIRST_PARAMETER up to INITIAL, in their order.
MEAN, TRANSITION, FIRST_PARAMETER, INITIAL = range(4)
EQUATIONS = {
    kind.name: kind
    for kind in (
        EquationKind("mean", "the mean", "state", None, {RECENT_LEVEL: RecentLevel}),
        EquationKind("transition", "the transitions", "move", None, _OF_MOVES),
        EquationKind("variance", "the variance", None, "variance", {RECENT_CHANGE: RecentChange}),
        EquationKind("initial", "the first state", "state", by_sequence=True),
    )
}
