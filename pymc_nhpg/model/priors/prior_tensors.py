"""The user's priors, spread over the states, moves and terms of one HMM."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from scipy import stats

from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.model.equation import Equation
from pymc_nhpg.model.priors.fixed_coefficients import check_fixed
from pymc_nhpg.model.priors.hyperpriors import prior_draws
from pymc_nhpg.model.priors.prior_covariances import scales_and_correlation
from pymc_nhpg.model.priors.user_priors import ByTerm, Default, Priors
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.transitions import listed_moves
from pymc_nhpg.model.variable_names import move_labels
from pymc_nhpg.numerics.jit import Bools, Floats

_OF_THE_VARIANCES = ("variance_shape", "variance_scale")
# Two such samples of one law pass this Kolmogorov distance three times in ten million.
_N_DRAWS, _ALIKE = 1000, 0.125
_N_DRAWS_FOR_MEAN = 10_000  # which leave an error of about 1% in a Beta hyperprior's odds


@dataclass(frozen=True)
class PriorTensors:
    """Each prior parameter at its full shape, with the intercept's in column 0.

    ``said`` and ``varies`` tell whether the user gave a parameter, and whether it differs by state
    or move: with a flag for each term, or a single one for the variances. ``fixed`` has for some
    equations the location of each coefficient whose scale is 0, and NaN for the others.
    """

    tensors: dict[str, Variable]
    said: dict[str, Bools]
    varies: dict[str, Bools]
    fixed: dict[str, Floats]

    @property
    def symmetric(self) -> bool:
        """Whether all states have the same prior."""
        return not any(flags.any() for flags in self.varies.values())

    @cached_property
    def is_exchangeable(self) -> bool:
        """Whether all states have the same prior once any hyperparameters are summed out.

        Prior draws decide. Laws that they cannot tell apart would not keep the states apart either.
        """
        tensors = [self.tensors[name] for name, flags in self.varies.items() if flags.any()]
        if not tensors or any(isinstance(own, Constant) for own in tensors):
            return not tensors
        draws = prior_draws(tensors, _N_DRAWS)
        return draws is not None and all(
            (stats.ks_2samp(own[:, :1], own[:, 1:], method="asymp").statistic < _ALIKE).all()
            for own in draws
        )

    def prior_inclusion(self, structure: Structure) -> Floats | None:
        """Return each indicator's prior probability, or None under an improper hyperprior."""
        each = [np.zeros(0)]
        for equation in (own for own in structure.present if own.candidates):
            tensor = self.tensors[f"{equation.name}_inclusion"]
            if isinstance(tensor, Constant):
                drawn: Any = [tensor.data[None]]
            elif (drawn := prior_draws([tensor], _N_DRAWS_FOR_MEAN)) is None:
                return None
            each.append(
                np.broadcast_to(drawn[0].mean(axis=0), equation.is_selectable.shape).ravel()
            )
        return np.concatenate(each)

    def restricted(self, before: Structure, after: Structure) -> "PriorTensors":
        """Keep the terms that are left in each equation, none of them optional."""
        tensors = {name: value for name, value in self.tensors.items() if "inclusion" not in name}
        said, varies = dict(self.said), dict(self.varies)
        fixed = dict(self.fixed)
        for equation in before.present:
            kept = list(map(equation.terms.labels.index, after.design.terms[equation.name].labels))
            for name in map(equation.field, ("loc", "scale")):
                tensors[name] = _tensor(_unwrap(tensors[name])[..., kept])
                said[name], varies[name] = said[name][kept], varies[name][kept]
            if left := [term.name for term in after.design.terms[equation.name].effects]:
                name = f"{equation.name}_effect_sd_scale"
                at = list(map(before.effects[equation.name].names.index, left))
                tensors[name], varies[name] = (
                    _tensor(_unwrap(tensors[name])[:, at]),
                    varies[name][at],
                )
            if equation.name in fixed:
                fixed[equation.name] = fixed[equation.name][..., kept]
            if (name := equation.field("correlation")) in tensors:
                tensors[name] = _tensor(_unwrap(tensors[name])[kept][:, kept])
        return PriorTensors(tensors, said, varies, fixed)

    def for_responses(self, structure: Structure) -> "PriorTensors":
        """Repeat the priors of the mean and of the variances for each of several responses."""
        if not structure.responses:
            return self
        emission, tensors = structure.emission, dict(self.tensors)
        n_variances = len(emission.parameters[emission.variables.get("variance", slice(0))])
        for name, value in self.tensors.items():
            if name == "mean_inclusion":
                tensors[name] = _tensor(
                    _unwrap(value) + np.zeros(structure.mean.is_selectable.shape)
                )
            elif name in ("mean_loc", "mean_scale"):
                rows = np.zeros((structure.design.n_responses, 1))
                tensors[name] = _tensor(_unwrap(value)[..., None, :] + rows)
            elif name in _OF_THE_VARIANCES:
                tensors[name] = _tensor(_unwrap(value)[:, None] + np.zeros(n_variances))
        fixed = dict(self.fixed)
        if "mean" in fixed:
            fixed["mean"] = np.where(structure.mean.is_offered, fixed["mean"][:, None], np.nan)
        return replace(self, tensors=tensors, fixed=fixed)

    def completed(self, defaults: Mapping[str, Any]) -> dict[str, Variable]:
        """Return the tensors, with these values by term wherever the user gave none."""
        tensors = dict(self.tensors)
        for name, default in defaults.items():
            said, value = self.said[name], _unwrap(tensors[name])
            tensors[name] = _tensor(value * said + np.where(said, 0.0, default))
        return tensors


def spread_priors(priors: Priors, structure: Structure, fixed: dict[str, Floats]) -> PriorTensors:
    """Check the priors against the model's shape, and give every parameter its own value."""
    spreader = _Spreader(priors)
    values: dict[str, Any] = {}
    said, differs = {}, {}
    for name in _OF_THE_VARIANCES:
        values[name], varies = spreader.by_row(
            name, getattr(priors, name), "state", structure.n_states
        )
        said[name], differs[name] = np.array([_is_said(getattr(priors, name))]), np.array([varies])
        if varies and not structure.switching_variance:
            raise ValueError(
                f"Priors: {name} differs by state, but switching_variance=False gives all states "
                "one variance. Pass one number."
            )
    for equation in structure.present:
        terms, shared = equation.terms.labels, equation.is_shared
        for part in ("loc", "scale"):
            field = equation.field(part)
            values[field], said[field], differs[field] = spreader.by_coefficient(equation, part)
            for at in np.flatnonzero(differs[field] & shared)[:1]:
                raise ValueError(
                    f"Priors: the {part} of {terms[at]!r} differs by state, but shared= gives it "
                    "one coefficient for all states. Give it one value."
                )
        if equation.kind.by_sequence and differs[field].any():
            raise ValueError(
                f"Priors: the scales of {equation.kind.subject} differ by state, but its "
                "coefficients sum to 0 over the states. Give each term one scale."
            )
        if (covariance := getattr(priors, name := equation.field("cov"), None)) is not None:
            if equation.sums_to_zero or equation.is_direction.any():
                raise ValueError(
                    f"Priors: {name} is not for categories or angles. Give mean_scale instead."
                )
            scale, values[equation.field("correlation")] = scales_and_correlation(
                name, covariance, shape_of(covariance), terms, shared
            )
            values[field], said[field][:] = scale + np.zeros((equation.n_rows, 1)), True
    for equation in (own.equation for own in structure.effects.values()):
        name = f"{equation.name}_effect_sd_scale"
        values[name], differs[name] = spreader.by_effect(name, equation)
    for equation in structure.present:
        if equation.candidates:
            name = f"{equation.name}_inclusion"
            values[name] = spreader.inclusion(name, equation.terms.names, equation.candidates)
    tensors = {name: _tensor(value) for name, value in values.items()}
    if isinstance(priors.nu, Variable):
        tensors["nu"] = priors.nu  # a cast would hide its name
    return PriorTensors(tensors, said, differs, fixed)


def fixed_coefficients(priors: Priors, structure: Structure) -> dict[str, Floats]:
    """Return the ``fixed`` of ``PriorTensors``."""
    spreader, result = _NumberSpreader(priors), {}
    for equation in structure.present:
        loc, scale = (spreader.by_coefficient(equation, part)[0] for part in ("loc", "scale"))
        if (scale == 0).any():
            result[equation.name] = np.where(scale == 0, loc, np.nan)
            check_fixed(equation, scale == 0, loc, priors.autoscale)
    return result


def _is_said(value: Any) -> bool:
    return not isinstance(value, Default)


def transition_defaults(structure: Structure, autoscale: bool) -> dict[str, Floats]:
    """Return the priors of the moves that cannot be undone, as ``completed`` takes them.

    Such a move is made once, so its origin lasts about its share of a sequence, however long.
    """
    design, moves = structure.design, structure.transitions.restriction
    if not (autoscale and moves):
        return {}
    returns = structure.transitions.reachable[-1].T
    usual = float(Priors.transition_intercept_loc)  # type: ignore[arg-type]
    once = min(usual, -np.log(len(design.rows) / len(design.starts) / structure.n_states))
    loc = np.zeros((len(moves), len(design.terms["transition"].labels)))
    loc[:, 0] = [usual if returns[move] else once for move in moves]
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


def refuse_ambiguous_order(priors: Priors, equation: Equation, given: Any) -> None:
    """Refuse an array by term where the user lists the columns in another order than X has."""
    if given is None or isinstance(given, str | int | np.integer | set | frozenset | Mapping):
        return
    name, columns = equation.name, equation.terms.offered
    listed = tuple(resolve_columns(name, [label], columns)[0] for label in given)
    for field in (*map(equation.field, ("loc", "scale", "cov")), f"{name}_inclusion"):
        value = getattr(priors, field, None)
        labelled = isinstance(value, ByTerm | pd.DataFrame)
        if listed != columns and not labelled and (1, *shape_of(value))[-1] > 1:
            raise ValueError(
                f"Priors: the array {field} follows the order of X, {list(columns)}, but "
                f"{name}= lists {list(listed)}. Pass a mapping by term, or use X's order."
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

    def by_coefficient(self, equation: Equation, part: str) -> tuple[Any, Bools, Bools]:
        """Return an equation's locations or scales, whether each was said, and if it differs."""
        field, terms, row = equation.field(part), equation.terms, equation.kind.axis or "equation"
        owners = dict(
            list(zip(terms.labels, terms.owners, strict=True))[terms.past_columns.start :]
        )
        value, varies = self.by_term(field, row, equation.n_rows, owners)
        given = _each_term(field, self._field(field), owners)
        if equation.kind.has_intercept:
            name = f"{equation.name}_intercept_{part}"
            intercept, first = self.by_row(name, self._field(name), row, equation.n_rows)
            value, varies = _join([intercept[:, None], value]), [first, *varies]
            given = [self._field(name), *given]
        said = np.array([_is_said(own) for own in given])
        return value if equation.kind.axis else value[0], said, np.array(varies)

    def by_effect(self, name: str, equation: Equation) -> tuple[Any, Bools]:
        """Return the prior scales of an equation's deviations, and whether each differs by row."""
        terms = {term.name: term.name for term in equation.terms.effects}
        value, varies = self.by_term(name, str(equation.kind.axis), equation.n_rows, terms)
        for term in (
            t for t, own in zip(terms, varies, strict=True) if own and t in equation.shared
        ):
            raise ValueError(
                f"Priors: {name} differs by state for {term!r}, but shared= gives it one deviation "
                "for all states. Give it one value."
            )
        return value, np.array(varies)

    def _field(self, name: str) -> Any:
        # Slopes for which ``Priors`` has no location lie around 0.
        return getattr(self.priors, name, Default(0.0, name))

    def by_row(self, name: str, value: Any, row: str, n_rows: int) -> tuple[Any, bool]:
        """Return one value for each state or move, and whether they may differ."""
        shape = shape_of(value)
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
        value, terms = self._field(name), tuple(owners)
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
        shape = shape_of(value)
        height, width = (1, 1, *shape)[-2:]
        if len(shape) > 2 or height not in (1, n_rows) or width not in (1, len(terms)):
            by_row = f", ({n_rows}, 1) by {row} or ({n_rows}, {len(terms)}) by both" * (n_rows > 1)
            raise ValueError(
                f"Priors: {name} has shape {shape}, and is for the terms {list(terms)}. Pass a "
                f"number, a mapping, or an array: ({len(terms)},) by term{by_row}."
            )
        return self._spread(_reshape(value, (height, width)), height, n_rows, len(terms))

    def inclusion(self, name: str, terms: Collection[str], candidates: tuple[str, ...]) -> Any:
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


class _NumberSpreader(_Spreader):
    """Reads NaN for each hyperprior."""

    def _spread(self, value: Any, height: int, n_rows: int, width: int) -> tuple[Any, list[bool]]:
        value = np.nan if isinstance(value, Variable) else value
        return super()._spread(value, height, n_rows, width)


def shape_of(value: Any) -> tuple[int, ...]:
    """Return that of an array or of an expression."""
    if not isinstance(value, Variable):
        return np.shape(value)
    if None not in value.type.shape:
        return value.type.shape
    return tuple(int(length) for length in value.shape.eval(mode="FAST_COMPILE"))


def _reshape(value: Any, shape: tuple[int, int]) -> Any:
    if not isinstance(value, Variable):
        return np.reshape(value, shape)
    return value.reshape(np.empty(shape_of(value)).reshape(shape).shape)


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
