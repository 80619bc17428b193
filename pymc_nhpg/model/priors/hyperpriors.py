"""The PyMC variables among an HMM's priors."""

from collections.abc import Iterable

import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp


def hyperparameter_names(model: pm.Model, tensors: Iterable[Variable]) -> list[str]:
    """Name the model's unobserved variables that the priors rest on; refuse foreign ones."""
    used = set(ancestors(list(tensors)))
    for variable in _random_roots(used, model):
        if variable not in model.basic_RVs:
            raise ValueError(
                f"Priors: the random variable {variable.name or variable} is not part of this "
                "model. Declare it with a name inside the same `with pm.Model():`, not by .dist()."
            )
    return [variable.name for variable in model.unobserved_RVs if variable in used]


def move_to_model(
    tensors: dict[str, Variable], source: pm.Model, model: pm.Model
) -> dict[str, Variable]:
    """Rebuild the priors on the variables of another model that have the same names."""
    named = list(source.named_vars.values())
    used = set(ancestors(list(tensors.values()), blockers=named)).intersection(named)
    for variable in used:
        if variable.name not in model.named_vars:
            raise ValueError(
                f"The priors depend on {variable.name!r}, which the new model lacks. Declare a "
                "variable of that name in it before you call restrict."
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
