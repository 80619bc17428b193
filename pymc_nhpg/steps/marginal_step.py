"""The step that moves the parameters with the states summed out."""

from collections.abc import Collection
from typing import Any

from numba.core.event import install_listener
from pymc.blocking import PointType

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.model.equation import PARTS
from pymc_nhpg.sampler.effects.effect_warmup import EffectWarmup
from pymc_nhpg.sampler.gibbs.state_moves import renew_states
from pymc_nhpg.sampler.tuning.marginal_rounds import MOVES
from pymc_nhpg.sampler.tuning.mode_search import nearest_mode
from pymc_nhpg.sampler.tuning.tuning_constants import GUARD_INTERVAL
from pymc_nhpg.sampler.tuning.warmup import Warmup
from pymc_nhpg.steps.hmm_step import HMMStep
from pymc_nhpg.steps.runtime.compile_ahead import CompileAhead


class MarginalMoves(HMMStep):
    """Move all parameters with the states summed out, within modes and between them.

    Building it runs a search for modes. During tuning each chain adds starts of its own, and
    refines the proposals. The step ends by drawing the states again. It reports, each after
    ``{name}_``:

    - ``hamiltonian_accept``, ``flip_accept`` and ``jump_accept``;
    - ``charts``, the number of components in its proposal, and ``rounds``, of its moves;
    - ``mode``, the search's mode that the draw is in, or -1; ``mode_starts``, how many starts found
      that one; and ``starts``, how many there were.

    Group effects and smooths move here alone. With those, a jump lets one level's states trade
    places, and none leads to another mode. With correlated responses, the jumps include changes of
    one row's state in which the regressions follow.

    Parameters
    ----------
    *args, **kwargs
        As for ``HMMStep``.
    moves : collection of "hamiltonian", "flip" and "jump"
        The moves to make.
    """

    name = "marginal_moves"
    roles = (*(f"{name}_{part}" for part in PARTS for name in EQUATIONS), "states")
    moves_family = True

    def __init__(self, *args: Any, moves: Collection[str] = MOVES, **kwargs: Any) -> None:
        if isinstance(moves, str) or not set(moves) <= set(MOVES):
            raise ValueError(f"moves must be a list drawn from {list(MOVES)}, not {moves!r}.")
        self.moves = [move for move in MOVES if move in moves]
        super().__init__(*args, **kwargs)
        # With the states left over, pm.sample(step=MarginalMoves()) adds the rest of the scheme.
        self.vars = [own for own in self.vars if own.name != self.binding.names["states"]]
        search = self.binding.search
        self.binding.starts_in_a_mode, self._first = True, None
        with install_listener("numba:compile", CompileAhead(self.target)):
            self._modes = search.modes if self.moves else []
        if self._modes:
            kind: Any = EffectWarmup if self.binding.effects else Warmup
            self._first = kind.shared(search, self.target, self.moves, self.binding.most_rounds)
        self._made = self._possible_moves()
        self._begin()

    def _begin(self) -> None:
        self.warmup = None if self._first is None else self._first.resumed(self._first.learned())
        self._whereabouts = [-1.0, 0.0]

    def _possible_moves(self) -> list[str]:
        selects = any(role.endswith("included") for role in self.owned)
        return [move for move in self.moves if move != "flip" or selects]

    def statistics(self) -> list[str]:
        """Name the acceptance rates, the effort, and how the search covered the draw's mode."""
        accepts = [f"{move}_accept" for move in self._possible_moves()]
        return [*accepts, "charts", "rounds", "mode", "mode_starts", "starts"]

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point and the statistics."""
        binding, warmup, statistics = self.binding, self.warmup, [0.0] * (len(self._made) + 2)
        draw = self.read(point)
        if warmup is None:
            passed = renew_states(self.target, draw, self.rng)
        else:
            passed = warmup.move(draw, self.rng, self.tune)
            binding.gibbs_interval = warmup.gibbs_interval
            statistics = [warmup.accepted.get(move, 0.0) for move in self._made]
            statistics += [float(warmup.n_components), float(warmup.n_rounds)]
        binding.note_fresh_path(passed)
        if warmup is not None and warmup.count % GUARD_INTERVAL == 1:
            mode = nearest_mode(self._modes, passed.probabilities)
            self._whereabouts = [float(mode), max(self._modes[mode].n_starts, 1.0) * (mode >= 0)]
        statistics += [*self._whereabouts, float(binding.search.n_starts)]
        return binding.write(point, draw, self.owned), statistics

    def _remember(self) -> dict[str, Any]:
        memory = super()._remember() | {"whereabouts": self._whereabouts}
        if self.warmup is not None:
            memory["warmup"] = self.warmup.learned()
        return memory

    def _recall(self, memory: dict[str, Any]) -> None:
        super()._recall(memory)
        self._whereabouts = memory["whereabouts"]
        if self._first is not None:
            self.warmup = self._first.resumed(memory["warmup"])

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, from the search's proposals."""
        super().set_rng(rng)
        self._begin()

    def stop_tuning(self) -> None:
        """Freeze the proposals."""
        self.tune = False
        if self.warmup is not None:
            self.warmup.stop_tuning()
