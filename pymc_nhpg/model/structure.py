"""What one HMM is, apart from its priors: the data and the shape of the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.response_layout import ResponseLayout
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.families import Emission, Parameter
from pymc_nhpg.model.equation import PARTS, Equation
from pymc_nhpg.model.equation_effects import EquationEffects
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.model.fingerprint import fingerprint
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.relabellings import Relabellings
from pymc_nhpg.model.transitions import Transitions
from pymc_nhpg.model.variable_names import Names, move_labels


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """The checked description of an HMM, shared by its variables, steps and results.

    Attributes
    ----------
    names : Names
    design : Design
        The modelled rows, in the user's units.
    first_state, transitions, emission
        The three laws of a hidden Markov model.
    candidates : dict
        The terms that may be dropped from each equation.
    shared : tuple of str
        The mean terms with one coefficient for all states.
    switching_variance : bool
    drawn_offsets : tuple of str, or None
        The equations whose offsets are expressions. The design holds only a guess at those.
    """

    names: Names
    design: Design
    first_state: FirstState
    transitions: Transitions
    emission: Emission
    candidates: dict[str, tuple[str, ...]]
    shared: tuple[str, ...]
    switching_variance: bool
    drawn_offsets: tuple[str, ...] | None = None

    @property
    def n_states(self) -> int:
        """The number of regimes."""
        return self.transitions.n_states

    @cached_property
    def equations(self) -> dict[str, Equation]:
        """One of each kind, also of those that the model goes without."""
        states, moves = list(range(self.n_states)), move_labels(self.transitions.moves)
        rows: dict[str | None, Any] = {"state": states, "move": moves, None: None}
        is_learned = self.first_state.kind == "learned"
        equations = {
            name: Equation(
                kind=kind,
                design=self.design,
                emission=self.emission,
                names=self.names,
                rows=[] if kind.by_sequence and not is_learned else rows[kind.axis],
                candidates=self.candidates.get(name, ()),
                offset_is_drawn=name in (self.drawn_offsets or ()),
            )
            for name, kind in EQUATIONS.items()
        }
        own: Any = {"layout": self.layout, "excluded": self.design.mean_excluded}
        return equations | {"mean": replace(equations["mean"], shared=self.shared, **own)}

    @property
    def mean(self) -> Equation:
        """The mean's equation."""
        return self.equations["mean"]

    @property
    def present(self) -> list[Equation]:
        """The equations that have coefficients."""
        return [equation for equation in self.equations.values() if equation.n_rows]

    @cached_property
    def effects(self) -> dict[str, EquationEffects]:
        """Those of each equation that has group effects or smooths."""
        return {own.name: EquationEffects(own) for own in self.present if own.terms.effects}

    @cached_property
    def expansion(self) -> Expansion | None:
        """The filter's states, where they are finer than the regimes."""
        return Expansion.of(self.design, self.n_states)

    @cached_property
    def relabellings(self) -> Relabellings:
        """The renumberings that keep the allowed moves and the known states."""
        columns = [own.tobytes() for own in self.possible_states.T]
        return Relabellings.keeping(
            self.transitions.allowed, np.array([*map(columns.index, columns)])
        )

    @property
    def possible_states(self) -> NDArray[np.bool_]:
        """(T, K) Whether each row may be in each state, by what the user knows."""
        return self.design.table.possible_states(self.n_states)[self.design.rows]

    @property
    def is_exchangeable(self) -> bool:
        """Whether the ``relabellings`` keep the first state's law and the offsets too."""
        by_state = any(equation.offset_tells_apart for equation in self.present)
        return not by_state and self.relabellings.preserve(self.first_state.probs)

    @property
    def offset_variables(self) -> list[str]:
        """The names of the offsets that the posterior holds."""
        return [own.variable("offset") for own in self.present if own.offset_is_drawn]

    def is_possible(self, path: NDArray) -> NDArray[np.bool_]:
        """Tell for each row whether its state keeps to the known ones and the allowed moves."""
        possible = self.transitions.allowed[np.roll(path, 1), path]
        possible[self.design.starts] = True
        return possible & self.possible_states[np.arange(path.size), path]

    @property
    def responses(self) -> tuple[str, ...] | None:
        """The names of the columns of ``y``, if there are several."""
        return self.design.table.responses

    @property
    def layout(self) -> ResponseLayout:
        """How the user's responses lie in those."""
        return self.design.table.layout

    @property
    def observed(self) -> NDArray[np.float64]:
        """(T,) or (T, responses) The series as PyMC holds it, with a code for each level."""
        return self.layout.codes(self.design.y)

    def _dims_of(self, name: str) -> dict[str, list]:
        """Return the dimensions and coordinates that follow the state in a family's variable."""
        own = self.emission.parameters[self.emission.variables[name]]
        having = [r for r in self.responses or () if any(r in p.responses for p in own)]
        everyone = len(having) == self.design.n_responses
        dim = self.names.response if everyone else self.names.of(f"{name}_response")
        return dict.fromkeys([dim, f"{dim}_bis"][: len(own[0].responses)], having)

    @property
    def traced_parameters(self) -> tuple[Parameter, ...]:
        """The family's parameters that the trace holds."""
        return tuple(p for p in self.emission.parameters if p.fixed is None)

    @property
    def parameter_source(self) -> NDArray[np.int64]:
        """(K,) The state whose variance, or the like, each state takes."""
        return np.arange(self.n_states) * self.switching_variance

    @cached_property
    def variables(self) -> dict[str, dict[str, list]]:
        """The dimensions of each parameter with their coordinates, in the order of a summary."""
        names, states = self.names, {self.names.state: list(range(self.n_states))}
        own = {
            names.of(p.name): states | self._dims_of(p.name) if p.by_state else {}
            for p in self.traced_parameters
        }
        main = [equation for equation in self.present if equation.kind.is_main]
        variables = {name: dims for name, dims in own.items() if dims}
        variables |= {self.mean.variable("coef"): self.mean.coords("coef")} | own
        for group in [main, *([equation] for equation in self.present[len(main) :])]:
            for part in PARTS:
                variables |= {e.variable(part): e.coords(part) for e in group if e.coords(part)}
        return variables

    @cached_property
    def fingerprint(self) -> dict[str, int]:
        """Checksums of the data and of the model's form, which a stored fit must match."""
        return fingerprint(self)
