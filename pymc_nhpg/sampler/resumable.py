"""What a chain's ``sampling_state`` holds of its warm-up."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self


@dataclass
class Resumable:
    """A warm-up whose fields, and those of its ``rounds``, can be taken out and put back."""

    search: Any
    rounds: Any
    _shared: ClassVar[tuple[str, ...]] = ("search", "rounds", "most_rounds", "target", "moves")

    def learned(self) -> list[dict[str, Any]]:
        """Return what is this chain's own, for ``resumed``."""
        parts = vars(self), vars(self.rounds)
        return [{name: part[name] for name in part if name not in self._shared} for part in parts]

    def resumed(self, learned: list[dict[str, Any]]) -> Self:
        """Return a chain that goes on from what another has learned."""
        own, rounds = copy.deepcopy(learned)
        return replace(self, rounds=replace(self.rounds, **rounds), **own)
