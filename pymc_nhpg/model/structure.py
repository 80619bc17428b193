"""What one HMM is, apart from its priors: the data and the shape of the model."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.data.design import Design
from pymc_nhpg.families import Family, Parameter
from pymc_nhpg.model.allowed_moves import as_matrix
from pymc_nhpg.model.names import Move, Names, move_labels, moves
from pymc_nhpg.model.relabellings import Relabellings


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """The checked description of an HMM, shared by its variables, steps and results.

    Attributes
    ----------
    names : Names
    design : Design
        The modelled rows, in the user's units.
    n_states : int
    mean_candidates, transition_candidates : tuple of str
        The terms that may be dropped from each equation.
    shared : tuple of str
        The mean terms with one coefficient for all states.
    switching_variance : bool
    family : Family
    initial_probs : ndarray (K,)
    mean_excluded : tuple of tuple of str, or None
        The columns that each of several responses goes without, where they differ in that.
    moves : tuple of pairs, or None
        The allowed moves, unless all are.
    variance_candidates : tuple of str, or None
        The terms that may be dropped from the variance equation, if any.
    """

    names: Names
    design: Design
    n_states: int
    mean_candidates: tuple[str, ...]
    transition_candidates: tuple[str, ...]
    shared: tuple[str, ...]
    switching_variance: bool
    family: Family
    initial_probs: NDArray[np.float64]
    mean_excluded: tuple[tuple[str, ...], ...] | None = None
    moves: tuple[Move, ...] | None = None
    variance_candidates: tuple[str, ...] | None = None

    def candidates(self, equation: str) -> tuple[str, ...]:
        """Return the terms that may be dropped from an equation."""
        return getattr(self, f"{equation}_candidates") or ()

    def candidate_columns(self, equation: str) -> NDArray[np.int64]:
        """Return the position of each one's first coefficient."""
        owners = self.design.owners(equation)
        return np.array([owners.index(term) for term in self.candidates(equation)], np.int64)

    @property
    def allowed_moves(self) -> tuple[Move, ...]:
        """The (origin, destination) of each entry of the move dimension."""
        return self.moves or tuple(moves(self.n_states))

    @property
    def allowed(self) -> NDArray[np.bool_]:
        """(K, K) Whether each state may follow each."""
        return as_matrix(self.allowed_moves, self.n_states)

    @cached_property
    def relabellings(self) -> Relabellings:
        """The renumberings that keep the allowed moves and the known states."""
        fixed = np.isin(np.arange(self.n_states), self.design.known_states[:, 1])
        return Relabellings.keeping(self.allowed, fixed)

    def is_possible(self, path: NDArray) -> NDArray[np.bool_]:
        """Tell for each row whether its state keeps to the known ones and the allowed moves."""
        possible, (rows, states) = self.allowed[np.roll(path, 1), path], self.design.known_states.T
        possible[self.design.starts] = True
        possible[rows] &= path[rows] == states
        return possible

    @property
    def responses(self) -> tuple[str, ...] | None:
        """Their names, if there are several."""
        return self.design.table.responses

    @property
    def is_offered(self) -> NDArray[np.bool_]:
        """(mean terms,) or (responses, mean terms) Whether the term can be in the equation."""
        terms, excluded = (
            self.design.owners("mean"),
            self.mean_excluded or [()] * self.design.n_responses,
        )
        offered = np.array([[term not in own for term in terms] for own in excluded])
        return offered if self.responses else offered[0]

    @property
    def response_dims(self) -> tuple[str, ...]:
        """The dimension of the responses, if there are several."""
        return (self.names.response,) if self.responses else ()

    def _dims_of(self, name: str) -> dict[str, list]:
        """Return the dimensions and coordinates that follow the state in a family's variable."""
        own = self.family.parameters[self.family.variables[name]]
        having = [r for r in self.responses or () if any(r in p.responses for p in own)]
        everyone = len(having) == self.design.n_responses
        dim = self.names.response if everyone else self.names.of(f"{name}_response")
        return dict.fromkeys([dim, f"{dim}_bis"][: len(own[0].responses)], having)

    @property
    def traced_parameters(self) -> tuple[Parameter, ...]:
        """The family's parameters that the trace holds."""
        return tuple(p for p in self.family.parameters if p.fixed is None)

    @property
    def parameter_source(self) -> NDArray[np.int64]:
        """(K,) The state whose variance, or the like, each state takes."""
        return np.arange(self.n_states) * self.switching_variance

    @property
    def is_shared(self) -> NDArray[np.bool_]:
        """(mean terms,) Whether several states have one coefficient for the term."""
        return np.isin(self.design.owners("mean"), self.shared) & (self.n_states > 1)

    @property
    def coords(self) -> dict[str, list]:
        """The coordinates of each dimension that the parameters have."""
        names, design = self.names, self.design
        coords: dict[str, list] = {
            names.state: list(range(self.n_states)),
            names.response: list(self.responses or ()),
            **{d: c for name in self.family.variables for d, c in self._dims_of(name).items()},
            names.mean_term: list(design.mean_terms),
            names.mean_candidate: list(self.mean_candidates),
            names.variance_term: list(design.variance_terms),
            names.variance_candidate: list(self.candidates("variance")),
        }
        if self.n_states > 1:
            coords[names.move] = move_labels(self.allowed_moves)
            coords[names.transition_term] = list(design.transition_terms)
            coords[names.transition_candidate] = list(self.transition_candidates)
        return {dim: values for dim, values in coords.items() if values}

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter. A model with one state has no transitions."""
        names = self.names
        dims: dict[str, tuple[str, ...]] = {
            **{
                names.of(p.name): (names.state, *self._dims_of(p.name))
                for p in self.traced_parameters
                if p.by_state
            },
            names.mean_coef: (names.state, *self.response_dims, names.mean_term),
            **{names.of(p.name): () for p in self.traced_parameters if not p.by_state},
        }
        if self.n_states > 1:
            dims[names.transition_coef] = (names.move, names.transition_term)
        if self.mean_candidates:
            dims[names.mean_included] = (*self.response_dims, names.mean_candidate)
        if self.transition_candidates:
            dims[names.transition_included] = (names.transition_candidate,)
        if self.design.variance_terms:
            dims[names.variance_coef] = (names.variance_term,)
        if self.variance_candidates:
            dims[names.variance_included] = (names.variance_candidate,)
        return dims

    @cached_property
    def fingerprint(self) -> dict[str, int]:
        """Checksums of the data and of the model's form.

        Stored files hold these numbers, so what enters them must never change. Priors stay out:
        results do not need them, and a later release may improve the defaults.
        """
        design, table = self.design, self.design.table
        # The last bits of what a formula computes may differ by machine; what it reads cannot.
        n_mean, n_moving = (1 + design.n_lags, 1) if design.formulas else (None, None)
        rows = np.column_stack(
            [
                design.y,
                np.where(design.observed[:, None], design.mean_matrix[:, :n_mean], 0.0),
                design.transition_matrix[:, :n_moving],
                *(own[design.rows] for own in (table.size, table.known) if own is not None),
            ]
        ).ravel()
        if design.formulas or design.variance_terms:
            rows = np.r_[rows, table.select(design.used_columns).ravel(), design.lag]
        # One bit pattern for every NaN, and one for both zeros.
        values = np.where(np.isnan(rows), np.inf, rows + 0.0).astype("<f8")
        form = [
            self.n_states,
            design.ar,
            design.mean_terms,
            design.transition_terms,
            self.mean_candidates,
            self.transition_candidates,
            self.shared,
            self.switching_variance,
            self.family.fingerprint,
            [f"{p:.10f}" for p in self.initial_probs],
            *([] if self.mean_excluded is None else [self.mean_excluded]),
            *([] if self.moves is None else [{"moves": self.moves}]),
            *[{"variance": [design.variance_terms, self.variance_candidates]}]
            * bool(design.variance_terms),
            *[{"edition": design.edition}] * design.is_revised,
        ]
        return {
            "data": _checksum(values.tobytes() + design.starts.astype("<i8").tobytes()),
            "model": _checksum(json.dumps(form).encode()),
        }


def _checksum(content: bytes) -> int:
    # 48 bits, which a float holds exactly.
    return int.from_bytes(hashlib.sha256(content).digest()[:6], "big")
