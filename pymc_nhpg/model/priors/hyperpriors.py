"""The PyMC variables among an HMM's priors and offsets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import PointType
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.op import RNGConsumerOp


class PointFunction:
    """Evaluates expressions at a point of their model. ``inputs`` names what it reads of that."""

    def __init__(self, model: pm.Model, expressions: Mapping[Any, Variable]) -> None:
        self.keys, self.inputs = list(expressions), list[str]()
        if expressions:
            outputs = model.replace_rvs_by_values(list(expressions.values()))
            needed = set(graph_inputs(outputs))
            values = [value for value in model.value_vars if value in needed]
            self.inputs = [value.name for value in values]
            self._function = model.compile_fn(
                outputs, inputs=values, point_fn=False, mode="FAST_COMPILE"
            )

    def __call__(self, point: PointType) -> dict[Any, np.ndarray]:
        """Return the value of each."""
        outputs = self._function(*(point[name] for name in self.inputs)) if self.keys else []
        return dict(zip(self.keys, outputs, strict=True))

    def key(self, point: PointType) -> list[bytes]:
        """Return what changes whenever the values may."""
        return [np.asarray(point[name]).tobytes() for name in self.inputs]


def prior_draws(tensors: list[Variable], n_draws: int) -> list[np.ndarray] | None:
    """Return seeded draws of each, or None if a prior is improper."""
    try:
        with np.errstate(all="ignore"):
            return list(pm.draw(tensors, n_draws, random_seed=0, mode="FAST_COMPILE"))
    except NotImplementedError:
        return None


def hyperparameter_names(
    model: pm.Model, tensors: Iterable[Variable], argument: str = "Priors"
) -> list[str]:
    """Name the model's unobserved variables that the tensors rest on; refuse foreign ones."""
    used = set(ancestors(list(tensors)))
    for variable in _random_roots(used, model):
        if variable not in model.basic_RVs:
            raise ValueError(
                f"{argument}: the random variable {variable.name or variable} is not part of this "
                "model. Declare it with a name inside the same `with pm.Model():`, not by .dist()."
            )
    return [variable.name for variable in model.unobserved_RVs if variable in used]


def move_to_model(
    tensors: dict[str, Variable], source: pm.Model, model: pm.Model
) -> dict[str, Variable]:
    """Rebuild the tensors on the variables of another model that have the same names."""
    named = list(source.named_vars.values())
    used = set(ancestors(list(tensors.values()), blockers=named)).intersection(named)
    for variable in used:
        if variable.name not in model.named_vars:
            raise ValueError(
                f"The priors or the offset depend on {variable.name!r}, which the new model lacks. "
                "Declare a variable of that name in it before you call restrict."
            )
    if not used:
        return tensors
    replacements = {variable: model[variable.name] for variable in used}
    moved = graph_replace(list(tensors.values()), replacements, strict=False)
    return dict(zip(tensors, moved, strict=True))


def _random_roots(used: set[Variable], model: pm.Model) -> list[Variable]:
    """Return the random variables reached first, whose own inner parts need no names."""
    inner = set(ancestors([i for rv in model.basic_RVs if rv in used for i in rv.owner.inputs]))
    return [
        variable
        for variable in used - inner
        if variable.owner and isinstance(variable.owner.op, RNGConsumerOp)
    ]
