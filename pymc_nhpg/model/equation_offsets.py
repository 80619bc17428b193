"""The offsets of a model's equations: as the user declares them, and as kernels take them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.offsets import Unvalued, offset_argument
from pymc_nhpg.model.priors.prior_tensors import shape_of
from pymc_nhpg.model.transitions import Transitions, listed_moves
from pymc_nhpg.model.variable_names import move_labels
from pymc_nhpg.numerics.jit import Floats


def offset_axes(transitions: Transitions) -> dict[str, list]:
    """Return the labels of what each equation's offset may run over."""
    return {"mean": list(range(transitions.n_states)), "transition": move_labels(transitions.moves)}


def without_expressions(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the offsets with only the shape of each PyMC expression."""
    return {n: Unvalued(shape_of(v)) if isinstance(v, Variable) else v for n, v in given.items()}


def modelled_expressions(given: Mapping[str, Any], design: Design) -> dict[str, Variable]:
    """Return each PyMC expression at the modelled rows, in the shape of ``Design.offset``."""
    expressions = {}
    for name, own in given.items():
        if isinstance(own, Variable):
            positions = design.offset(name)
            whole = pt.as_tensor(own).astype("float64").reshape((-1, *positions.shape[1:]))
            expressions[name] = whole[positions[:, 0, 0].astype(np.int64)]
    return expressions


def refuse_ambiguous_columns(given: Mapping[str, Any], design: Design, moves: Any) -> None:
    """Refuse an array by move where the user lists the moves in another order than the trace."""
    if "transition" not in given or moves is None or isinstance(moves, str | set | frozenset):
        return
    listed, own = listed_moves(moves), given["transition"]
    labelled = isinstance(own, pd.DataFrame) and set(own.columns) == set(move_labels(listed))
    if design.offset("transition").shape[1] > 1 and listed != sorted(listed) and not labelled:
        raise ValueError(
            f"The columns of {offset_argument('transition')} follow the order "
            f"{move_labels(sorted(listed))}, but moves= lists {move_labels(listed)}. List them in "
            "that order."
        )


def kernel_offset(
    equation: str, values: Floats, transitions: Transitions, n_responses: int
) -> Floats:
    """Lay (..., T, states or moves, responses) out as the equation's linear predictors are.

    The result is (..., predictors, T), with one row if all predictors have the same.
    """
    leading = values.shape[:-2]
    if values.shape[-2:] == (1, 1):
        rows = values[..., 0]
    elif equation == "mean":
        whole = np.broadcast_to(values, (*leading, transitions.n_states, n_responses))
        rows = whole.reshape(*leading, -1)
    else:
        rows = np.zeros((*leading, transitions.places.size))
        rows[..., transitions.places] = values[..., 0]
    return np.ascontiguousarray(rows.mT)
