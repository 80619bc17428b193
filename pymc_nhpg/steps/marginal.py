"""The step that moves the parameters with the states summed out."""

from collections.abc import Collection
from typing import Any

from pymc.blocking import PointType

from pymc_nhpg.sampler.gibbs.states import draw_states, swap_labels
from pymc_nhpg.sampler.tuning.navigator import MOVES, Navigator
from pymc_nhpg.steps.base import HMMStep

_UNFINISHED = (
    "sampling_state: this state of MarginalMoves was taken during tuning, and the search for modes "
    "cannot be resumed. Take the state after stop_tuning(), or begin a new chain."
)


class MarginalMoves(HMMStep):
    """Move all parameters with the states summed out, within modes and between them.

    The proposals are fitted during tuning, so with ``tune=0`` there are none. The step ends by
    drawing the states again. It reports ``{name}_hamiltonian_accept``, ``{name}_flip_accept`` and
    ``{name}_jump_accept``, and ``{name}_charts``, the number of Gaussian fits it proposes from.

    Parameters
    ----------
    *args, **kwargs
        As for ``HMMStep``.
    moves : collection of "hamiltonian", "flip" and "jump"
        The moves to make.
    """

    name = "marginal_moves"
    roles = (
        "mean_coef",
        "transition_coef",
        "mean_included",
        "transition_included",
        "states",
    )
    moves_family = True

    def __init__(self, *args: Any, moves: Collection[str] = MOVES, **kwargs: Any) -> None:
        if isinstance(moves, str) or not set(moves) <= set(MOVES):
            raise ValueError(f"moves must be a list drawn from {list(MOVES)}, not {moves!r}.")
        self.moves = [move for move in MOVES if move in moves]
        super().__init__(*args, **kwargs)
        # With the states left over, pm.sample(step=MarginalMoves()) adds the rest of the scheme.
        self.vars.remove(self.binding.value_vars["states"])
        self._begin()

    def _begin(self) -> None:
        self.navigator = Navigator(self.target, self._possible_moves())
        self._search_is_lost = False

    def _possible_moves(self) -> list[str]:
        return [move for move in self.moves if move != "flip" or self.target.candidates.size]

    def statistics(self) -> list[str]:
        """Name the acceptance rates and the number of charts."""
        return [*(f"{move}_accept" for move in self._possible_moves()), "charts"]

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point and the statistics."""
        if self._search_is_lost:
            raise ValueError(_UNFINISHED)
        binding, navigator = self.binding, self.navigator
        draw = binding.read(point)
        accepted = navigator.move(draw, self.rng, self.tune)
        if not self.target.symmetric:
            swap_labels(self.target, draw, self.rng)
        draw_states(draw, self.target.filter(draw.theta), self.rng)
        binding.note_fresh_path()
        binding.gibbs_interval = navigator.interval
        point = binding.write(point, draw, self.owned)
        return point, [*accepted.values(), float(len(navigator.regions))]

    def _remember(self) -> dict[str, Any]:
        settings = self.navigator.settings()
        learned = {"unfinished_in": id(self)} if settings is None else {"navigator": settings}
        return super()._remember() | learned

    def _recall(self, memory: dict[str, Any]) -> None:
        # pm.sample hands an interrupted step its own state and then begins a new chain. So that
        # state is refused only if the step is asked to go on from it.
        if memory.get("unfinished_in", id(self)) != id(self):
            raise ValueError(_UNFINISHED)
        super()._recall(memory)
        self._search_is_lost = "navigator" not in memory
        if not self._search_is_lost:
            self.navigator.restore(memory["navigator"])

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, which learns its own proposals."""
        super().set_rng(rng)
        self._begin()

    def stop_tuning(self) -> None:
        """Freeze the proposals."""
        self.tune = False
        self.navigator.stop_tuning()
