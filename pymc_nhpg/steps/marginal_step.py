"""The step that moves the parameters with the states summed out."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from pymc.blocking import PointType

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.sampler.gibbs.state_moves import renew_states
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture
from pymc_nhpg.sampler.tuning.marginal_rounds import MOVES
from pymc_nhpg.sampler.tuning.mode_search import nearest_mode
from pymc_nhpg.sampler.tuning.tuning_constants import GUARD_INTERVAL
from pymc_nhpg.sampler.tuning.warmup import Warmup
from pymc_nhpg.steps.hmm_step import HMMStep
from pymc_nhpg.steps.progress_notices import announce


class MarginalMoves(HMMStep):
    """Move all parameters with the states summed out, within modes and between them.

    Building it runs the search for modes, and tuning refines the proposals that this gives. The
    step ends by drawing the states again. It reports, each after ``{name}_``:

    - ``hamiltonian_accept``, ``flip_accept`` and ``jump_accept``;
    - ``charts``, the number of Gaussians that it proposes from, and ``rounds``, of its moves;
    - ``mode``, the search's mode that the draw is in, or -1; ``mode_starts``, how many starts found
      that one; and ``starts``, how many there were.

    Parameters
    ----------
    *args, **kwargs
        As for ``HMMStep``.
    moves : collection of "hamiltonian", "flip" and "jump"
        The moves to make.
    """

    name = "marginal_moves"
    roles = (*(f"{name}_{part}" for part in ("coef", "included") for name in EQUATIONS), "states")
    moves_family = True

    def __init__(self, *args: Any, moves: Collection[str] = MOVES, **kwargs: Any) -> None:
        if isinstance(moves, str) or not set(moves) <= set(MOVES):
            raise ValueError(f"moves must be a list drawn from {list(MOVES)}, not {moves!r}.")
        self.moves = [move for move in MOVES if move in moves]
        super().__init__(*args, **kwargs)
        # With the states left over, pm.sample(step=MarginalMoves()) adds the rest of the scheme.
        self.vars.remove(self.binding.value_vars["states"])
        search = self.binding.search
        self.binding.starts_in_a_mode, self._first = True, None
        if self.moves:
            announce(f"Seeking the modes of {self.binding.prefix!r}...")
        self._modes = search.modes if self.moves else []
        if self._modes and search.fits_gaussians:
            self._first = Warmup.shared(search, self.target, self.moves, self.binding.most_rounds)
        self._made = self._possible_moves()
        self._begin()

    def _begin(self) -> None:
        self.warmup = None if self._first is None else self._first.begin()
        self._whereabouts = [-1.0, 0.0]

    def _possible_moves(self) -> list[str]:
        return [move for move in self.moves if move != "flip" or self.target.candidates.size]

    def statistics(self) -> list[str]:
        """Name the acceptance rates, the effort, and how the search covered the draw's mode."""
        accepts = [f"{move}_accept" for move in self._possible_moves()]
        return [*accepts, "charts", "rounds", "mode", "mode_starts", "starts"]

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point and the statistics."""
        binding, warmup, statistics = self.binding, self.warmup, [0.0] * (len(self._made) + 2)
        draw = binding.read(point)
        if warmup is None:
            passed = renew_states(self.target, draw, self.rng)
        else:
            passed = warmup.move(draw, self.rng, self.tune)
            binding.gibbs_interval = warmup.gibbs_interval
            statistics = [warmup.accepted.get(move, 0.0) for move in self._made]
            statistics += [float(warmup.rounds.step_size.size), float(warmup.n_rounds)]
        binding.note_fresh_path(passed)
        if self._modes and (warmup is None or warmup.count % GUARD_INTERVAL == 1):
            mode = nearest_mode(self._modes, passed.probabilities)
            self._whereabouts = [float(mode), float(self._modes[mode].n_starts * (mode >= 0))]
        statistics += [*self._whereabouts, float(binding.search.n_starts)]
        return binding.write(point, draw, self.owned), statistics

    def _remember(self) -> dict[str, Any]:
        memory = super()._remember() | {"whereabouts": self._whereabouts}
        if self.warmup is not None:
            learned = dict(vars(self.warmup))
            rounds = learned.pop("rounds")
            del learned["pilot"], learned["most_rounds"]  # the same in every chain
            memory["warmup"] = learned, tuple(rounds.mixture), rounds.step_size, rounds.momenta
        return memory

    def _recall(self, memory: dict[str, Any]) -> None:
        super()._recall(memory)
        self._whereabouts = memory["whereabouts"]
        if self._first is not None:
            learned, mixture, step_size, momenta = copy.deepcopy(memory["warmup"])
            rounds = replace(
                self._first.rounds, mixture=Mixture(*mixture), step_size=step_size, momenta=momenta
            )
            self.warmup = replace(self._first, rounds=rounds, **learned)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, from the search's proposals."""
        super().set_rng(rng)
        self._begin()

    def stop_tuning(self) -> None:
        """Freeze the proposals."""
        self.tune = False
        if self.warmup is not None:
            self.warmup.stop_tuning()
