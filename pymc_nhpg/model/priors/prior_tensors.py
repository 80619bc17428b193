"""The user's priors, spread over the states, moves and terms of one HMM."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from pymc_nhpg.data.design import EQUATIONS
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.model.allowed_moves import listed_moves, reachable
from pymc_nhpg.model.names import move_labels
from pymc_nhpg.model.priors.prior_covariances import scales_and_correlation
from pymc_nhpg.model.priors.user_priors import ByTerm, Default, Priors
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools, Floats


@dataclass(frozen=True)
class PriorTensors:
    """Each prior parameter at its full shape, with the intercept's in column 0.

    ``said`` and ``varies`` tell whether the user gave a parameter, and whether it differs by state
    or move: with a flag for each term, or a single one for the variances.
    """

    tensors: dict[str, Variable]
    said: dict[str, Bools]
    varies: dict[str, Bools]

    @property
    def symmetric(self) -> bool:
        """Whether all states have the same prior."""
        return not any(flags.any() for flags in self.varies.values())

    def restricted(self, terms: Mapping[str, list[int]]) -> "PriorTensors":
        """Keep each equation's terms at these positions, none of them optional."""
        tensors = {name: value for name, value in self.tensors.items() if "inclusion" not in name}
        said, varies = dict(self.said), dict(self.varies)
        for name, value in tensors.items():
            kept = terms.get(name.partition("_")[0], [])
            if name == "variance_slope_scale":
                tensors[name], said[name] = _tensor(_unwrap(value)[kept]), said[name][kept]
            elif name.endswith("correlation"):
                tensors[name] = _tensor(_unwrap(value)[kept][:, kept])
            elif value.ndim == 2:
                tensors[name] = _tensor(_unwrap(value)[:, kept])
                said[name], varies[name] = said[name][kept], varies[name][kept]
        return PriorTensors(tensors, said, varies)

    def for_responses(self, structure: Structure) -> "PriorTensors":
        """Repeat the priors of the mean and of the variances for each of several responses."""
        if not structure.responses:
            return self
        family, tensors = structure.family, dict(self.tensors)
        n_variances = len(family.parameters[family.variables.get("variance", slice(0))])
        for name, value in self.tensors.items():
            if name.startswith("mean") and name != "mean_correlation":
                rows = np.zeros((structure.design.n_responses, 1))
                tensors[name] = _tensor(_unwrap(value)[..., None, :] + rows)
            elif name.startswith("variance"):
                tensors[name] = _tensor(_unwrap(value)[:, None] + np.zeros(n_variances))
        return replace(self, tensors=tensors)

    def completed(self, defaults: Mapping[str, Any]) -> dict[str, Variable]:
        """Return the tensors, with these values by term wherever the user gave none."""
        tensors = dict(self.tensors)
        for name, default in defaults.items():
            said, value = self.said[name], _unwrap(tensors[name])
            tensors[name] = _tensor(value * said + np.where(said, 0.0, default))
        return tensors


def spread_priors(priors: Priors, structure: Structure) -> PriorTensors:
    """Check the priors against the model's shape, and give every parameter its own value."""
    spreader = _Spreader(priors)
    design, n_states = structure.design, structure.n_states
    values: dict[str, Any] = {}
    said, differs = {}, {}
    for name in ("variance_shape", "variance_scale"):
        values[name], varies = spreader.by_row(name, getattr(priors, name), "state", n_states)
        said[name], differs[name] = np.array([_is_said(getattr(priors, name))]), np.array([varies])
        if varies and not structure.switching_variance:
            raise ValueError(
                f"Priors: {name} differs by state, but switching_variance=False gives all states "
                "one variance. Pass one number."
            )
    equations = [("mean", "state", n_states, structure.is_shared)]
    if n_states > 1:
        none = np.zeros(len(design.transition_terms), bool)
        n_moves = len(structure.allowed_moves)
        equations.append(("transition", "move", n_moves, none))
    for equation, row, n_rows, shared in equations:
        terms = getattr(design, f"{equation}_terms")
        owners = dict(zip(terms[1:], design.owners(equation)[1:], strict=True))
        for part in ("loc", "scale"):
            name = f"{equation}_intercept_{part}"
            intercept, first = spreader.by_row(name, getattr(priors, name), row, n_rows)
            slopes, rest = spreader.by_term(f"{equation}_{part}", row, n_rows, owners)
            field = f"{equation}_{part}"
            values[field] = _join([intercept[:, None], slopes])
            given = [getattr(priors, name), *_each_term(field, getattr(priors, field), owners)]
            said[field] = np.array([_is_said(value) for value in given])
            differs[field] = np.array([first, *rest])
            for at in np.flatnonzero(differs[field] & shared)[:1]:
                raise ValueError(
                    f"Priors: the {part} of {terms[at]!r} differs by state, but shared= gives it "
                    "one coefficient for all states. Give it one value."
                )
        if (covariance := getattr(priors, name := f"{equation}_cov")) is not None:
            scale, correlation = scales_and_correlation(
                name, covariance, _shape(covariance), terms, shared
            )
            values[f"{equation}_scale"] = scale + np.zeros((n_rows, 1))
            values[f"{equation}_correlation"], said[f"{equation}_scale"][:] = correlation, True
    if design.variance_terms:
        owners = dict(zip(design.variance_terms, design.owners("variance"), strict=True))
        values["variance_slope_scale"] = spreader.by_term(
            "variance_slope_scale", "equation", 1, owners
        )[0][0]
        given = _each_term("variance_slope_scale", priors.variance_slope_scale, owners)
        said["variance_slope_scale"] = np.array([_is_said(value) for value in given])
    for equation in EQUATIONS:
        if candidates := structure.candidates(equation):
            name = f"{equation}_inclusion"
            values[name] = spreader.inclusion(name, tuple(design.labels(equation)), candidates)
    tensors = {name: _tensor(value) for name, value in values.items()}
    if isinstance(priors.nu, Variable):
        tensors["nu"] = priors.nu  # a cast would hide its name
    return PriorTensors(tensors, said, differs)


def _is_said(value: Any) -> bool:
    return not isinstance(value, Default)


def transition_defaults(structure: Structure, autoscale: bool) -> dict[str, Floats]:
    """Return the priors of the moves that cannot be undone, as ``completed`` takes them.

    Such a move is made once, so its origin lasts about its share of a sequence, however long.
    """
    if not (autoscale and structure.moves):
        return {}
    design, returns = structure.design, reachable(structure.allowed)[-1].T
    usual = float(Priors.transition_intercept_loc)  # type: ignore[arg-type]
    once = min(usual, -np.log(len(design.rows) / len(design.starts) / structure.n_states))
    loc = np.zeros((len(structure.moves), len(design.transition_terms)))
    loc[:, 0] = [usual if returns[move] else once for move in structure.moves]
    return {"transition_loc": loc}


def _each_term(name: str, value: Any, owners: Mapping[str, str]) -> list[Any]:
    """Return what a mapping gives each coefficient, by its label or else by its term.

    Any other value holds for them all.
    """
    if not isinstance(value, ByTerm):
        return [value] * len(owners)
    keys = tuple(dict.fromkeys([*owners.values(), *owners]))
    resolve_columns(f"Priors: {name}", list(value), keys)
    given = {resolve_columns(name, [key], keys)[0]: item for key, item in value.items()}
    return [given.get(label, given.get(term, value.default)) for label, term in owners.items()]


def refuse_ambiguous_order(
    priors: Priors, equation: str, given: Any, columns: tuple[str, ...]
) -> None:
    """Refuse an array by term where the user lists the columns in another order than X has."""
    if given is None or isinstance(given, str | int | np.integer | set | frozenset):
        return
    listed = tuple(resolve_columns(equation, [label], columns)[0] for label in given)
    parts = ("slope_scale",) if equation == "variance" else ("loc", "scale", "cov")
    for part in (*parts, "inclusion"):
        value = getattr(priors, f"{equation}_{part}")
        labelled = isinstance(value, ByTerm | pd.DataFrame)
        if listed != columns and not labelled and (1, *_shape(value))[-1] > 1:
            raise ValueError(
                f"Priors: the array {equation}_{part} follows the order of X, {list(columns)}, but "
                f"{equation}= lists {list(listed)}. Pass a mapping by term, or use X's order."
            )


def refuse_ambiguous_moves(priors: PriorTensors, given: Any) -> None:
    """Refuse priors by move where the user lists the moves in another order than the trace has."""
    if given is None or isinstance(given, str | set | frozenset):
        return
    listed = listed_moves(given)
    by_move = any(
        flags.any() for name, flags in priors.varies.items() if name.startswith("transition")
    )
    if by_move and listed != sorted(listed):
        raise ValueError(
            f"Priors by move follow the order {move_labels(sorted(listed))}, but moves= lists "
            f"{move_labels(listed)}. List them in that order."
        )


class _Spreader:
    """Broadcasts fields, and tells whether they differ by state."""

    def __init__(self, priors: Priors) -> None:
        self.priors = priors

    def by_row(self, name: str, value: Any, row: str, n_rows: int) -> tuple[Any, bool]:
        """Return one value for each state or move, and whether they may differ."""
        shape = _shape(value)
        if shape not in [(), (1,), (n_rows,), (n_rows, 1)]:
            raise ValueError(
                f"Priors: {name} has shape {shape}. Pass one number, or one for each {row}: "
                f"shape ({n_rows},)."
            )
        matrix, varies = self._spread(_reshape(value, (-1, 1)), shape[0] if shape else 1, n_rows, 1)
        return matrix[:, 0], varies[0]

    def by_term(
        self, name: str, row: str, n_rows: int, owners: Mapping[str, str]
    ) -> tuple[Any, list[bool]]:
        """Return a (row, coefficient) matrix, and for each column whether its rows may differ."""
        value, terms = getattr(self.priors, name), tuple(owners)
        if isinstance(value, ByTerm):
            if "intercept" in value:
                field = name.replace("_", "_intercept_")
                remedy = "It is always included" if "inclusion" in name else f"Set {field}"
                raise ValueError(f"Priors: {name} does not cover the intercept. {remedy}.")
            columns = [
                self.by_row(f"{name}[{term!r}]", item, row, n_rows)
                for term, item in zip(terms, _each_term(name, value, owners), strict=True)
            ]
            matrix = _join([np.empty((n_rows, 0)), *(column[:, None] for column, _ in columns)])
            return matrix, [varies for _, varies in columns]
        shape = _shape(value)
        height, width = (1, 1, *shape)[-2:]
        if len(shape) > 2 or height not in (1, n_rows) or width not in (1, len(terms)):
            by_row = f", ({n_rows}, 1) by {row} or ({n_rows}, {len(terms)}) by both" * (n_rows > 1)
            raise ValueError(
                f"Priors: {name} has shape {shape}, and is for the terms {list(terms)}. Pass a "
                f"number, a mapping, or an array: ({len(terms)},) by term{by_row}."
            )
        return self._spread(_reshape(value, (height, width)), height, n_rows, len(terms))

    def inclusion(self, name: str, terms: tuple[str, ...], candidates: tuple[str, ...]) -> Any:
        """Return the inclusion probability of each candidate."""
        value = getattr(self.priors, name)
        if isinstance(value, ByTerm):
            always = [
                key
                for key in value
                if str(key) in set(terms) - {"intercept"} and str(key) not in candidates
            ]
            if always:
                raise ValueError(
                    f"Priors: {name} names {always}, which this model never drops. Remove them "
                    "from it, or change keep= and select=."
                )
        return self.by_term(name, "equation", 1, {term: term for term in candidates})[0][0]

    def _spread(self, value: Any, height: int, n_rows: int, width: int) -> tuple[Any, list[bool]]:
        matrix = value + np.zeros((n_rows, width))
        if isinstance(matrix, Variable):
            varies = [height > 1] * width
        else:
            varies = (matrix != matrix[0]).any(axis=0).tolist()
        return matrix, varies


def _shape(value: Any) -> tuple[int, ...]:
    if not isinstance(value, Variable):
        return np.shape(value)
    if None not in value.type.shape:
        return value.type.shape
    return tuple(int(length) for length in value.shape.eval(mode="FAST_COMPILE"))


def _reshape(value: Any, shape: tuple[int, int]) -> Any:
    if not isinstance(value, Variable):
        return np.reshape(value, shape)
    return value.reshape(np.empty(_shape(value)).reshape(shape).shape)


def _join(blocks: list[Any]) -> Any:
    if any(isinstance(block, Variable) for block in blocks):
        return pt.concatenate(blocks, axis=1)
    return np.concatenate(blocks, axis=1)


def _unwrap(value: Variable) -> Any:
    # The steps evaluate again and again whatever is no constant.
    return value.data if isinstance(value, Constant) else value


def _tensor(value: Any) -> Variable:
    if isinstance(value, Variable):
        return value.astype("float64")
    return pt.constant(np.ascontiguousarray(value), dtype="float64")
