"""The names of an HMM's variables and dimensions. Stored files rely on them."""

from collections.abc import Iterable

from pymc_nhpg.data.response_layout import ONLY, ResponseLayout, level_labels

Move = tuple[int, int]


class Names:
    """The names that one HMM puts into a model; an ``Equation`` adds its own.

    Parameters
    ----------
    prefix : str
        The HMM's name, with that of any nested model before it.
    """

    def __init__(self, prefix: str) -> None:
        self.series = prefix
        self.states = f"{prefix}_states"
        self.fingerprint = f"{prefix}_fingerprint"

        self.time = f"{prefix}_time"
        self.state = f"{prefix}_state"
        self.response = f"{prefix}_response"
        self.category = f"{prefix}_category"
        self.move = f"{prefix}_move"
        self.fingerprint_part = f"{prefix}_fingerprint_part"

    def of_columns(self, layout: ResponseLayout) -> dict[str, list]:
        """Return any dimension along which the mean has a regression for each response or level."""
        if layout.columns and not layout.names:
            return {self.category: level_labels(layout.levels[ONLY])}
        return {self.response: list(layout.columns)} if layout.columns else {}

    def of_responses(self, layout: ResponseLayout) -> dict[str, list]:
        """Return any dimension along which each response has one entry."""
        dim = self.of("observed_response") if layout.categories else self.response
        return {dim: list(layout.names)} if layout.names else {}

    def of(self, role: str) -> str:
        """Return the name of a variable, a family's parameters among them."""
        return self.series if role == "series" else f"{self.series}_{role}"


def every_move(n_states: int) -> list[Move]:
    """Return the (origin, destination) of each move, in the order of the move dimension."""
    return [(i, j) for i in range(n_states) for j in range(n_states) if i != j]


def check_row_labels(place: str, rows: list) -> None:
    """Refuse a table of values by state or move whose rows would be misread by position."""
    n_states = round(0.5 + (len(rows) + 0.25) ** 0.5)
    if rows not in (list(range(len(rows))), move_labels(every_move(n_states))):
        raise ValueError(
            f"{place} has the rows {rows}. They must be the states 0, 1, ... or the moves "
            "'0->1', '0->2', '1->0', ..., in that order. Or pass a plain array."
        )


def move_labels(pairs: Iterable[Move]) -> list[str]:
    """Return the coordinates of the move dimension."""
    return [f"{i}->{j}" for i, j in pairs]
