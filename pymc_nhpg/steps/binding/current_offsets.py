"""The offsets that hold at a point, as the moves' target takes them."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pymc.blocking import PointType
from pytensor.graph.basic import Variable

from pymc_nhpg.data.offsets import TAKE_AN_OFFSET, offset_argument
from pymc_nhpg.distributions.hmm_variable import Declaration, parameters_of
from pymc_nhpg.model.equation_offsets import kernel_offset
from pymc_nhpg.model.priors.hyperpriors import PointFunction
from pymc_nhpg.numerics.jit import Floats


def standardised_offsets(
    declaration: Declaration, drawn: Mapping[str, Floats]
) -> tuple[Floats, ...]:
    """Return the ``offsets`` of ``Rows``: those ``drawn``, and otherwise the design's.

    They take in the terms whose coefficients are fixed, and have room for any effects.
    """
    structure, design = declaration.structure, declaration.structure.design
    sizes = structure.n_states * design.n_responses, structure.transitions.places.size
    offsets = []
    for name, size in zip(TAKE_AN_OFFSET, sizes, strict=True):
        fixed = np.nan_to_num(declaration.fixed.get(name, 0.0))
        has_one = name in (*design.with_offset, *structure.effects) or fixed.any()
        offsets.append(np.zeros((size * has_one, len(design.rows))))
        if name in design.with_offset:
            values = drawn[name] if name in drawn else design.offset(name)
            values = values / np.ravel(declaration.units[name].outcome_spread)
            offsets[-1][:] = kernel_offset(name, values, structure.transitions, design.n_responses)
        if fixed.any():
            matrix = np.nan_to_num(
                declaration.units[name].standardise(structure.equations[name].matrix)
            )
            rows = slice(None) if name == "mean" else structure.transitions.places
            offsets[-1][rows] += np.einsum("kj,tj->kt", fixed.reshape(-1, matrix.shape[1]), matrix)
    return tuple(offsets)


class OffsetReader:
    """Evaluates the offsets that are expressions of the model's other variables."""

    def __init__(self, model: pm.Model, variables: dict[str, Variable]) -> None:
        self.declaration = variables["series"].owner.op.declaration
        given = {n: own for v in variables.values() for n, own in parameters_of(v).items()}
        drawn = self.declaration.structure.drawn_offsets or ()
        self.at_point = PointFunction(model, {name: given[f"{name}_offset"] for name in drawn})

    def __call__(self, point: PointType) -> tuple[Floats, ...]:
        """Return the ``offsets`` of ``Rows``."""
        values = self.at_point(point)
        for name, own in values.items():
            if not np.isfinite(own).all():
                raise ValueError(
                    f"{offset_argument(name)} is not finite, given {self.at_point.inputs}. Give "
                    "those variables priors under which it is."
                )
        return standardised_offsets(self.declaration, values)
