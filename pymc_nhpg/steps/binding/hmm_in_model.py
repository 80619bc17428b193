"""Finding an HMM in a PyMC model, and checking that its moves are exact there."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_nhpg.distributions.hmm_variable import Declaration, is_hmm_variable
from pymc_nhpg.model.equation import PARTS

FOR_NUTS = "marginalize=True and select=False"


def declarations(model: pm.Model, variables: Iterable[Variable]) -> list[Declaration]:
    """Return the HMMs that these random or value variables belong to."""
    found: dict[str, Declaration] = {}
    for given in variables:
        variable = model.values_to_rvs.get(given, given)
        if variable not in model.basic_RVs or not is_hmm_variable(variable):
            raise ValueError(
                f"vars: {given} is no variable of an NHHMM in this model. Take the steps from "
                "hmm.steps(), and leave other variables to PyMC's own."
            )
        declaration = variable.owner.op.declaration
        found.setdefault(declaration.structure.names.series, declaration)
    return list(found.values())


def hmm_variables(model: pm.Model, declaration: Declaration) -> dict[str, Variable]:
    """Return an HMM's random variables by role, or refuse a model that has altered it."""
    structure = declaration.structure
    name = structure.names.series
    found = variables_of(model, name)
    free = [f"{e.name}_{p}" for p in PARTS for e in structure.present if e.coords(p)]
    for role in [*declaration.sampled, *free, *["states"] * (not declaration.marginal)]:
        if role not in found or found[role] not in model.free_RVs:
            raise ValueError(
                f"{structure.names.of(role)!r} has been fixed, by pm.do or pm.observe, but "
                f"the steps of {name!r} move all its variables together. Fix predictors with "
                "keep= or hmm.restrict, and other parameters with a tight prior; or let NUTS "
                f"sample the rest, under {FOR_NUTS}."
            )
    series = found.get("series")
    if series not in model.observed_RVs or not np.array_equal(
        getattr(model.rvs_to_values[series], "data", np.empty(0)),
        structure.observed,
        equal_nan=True,
    ):
        raise ValueError(
            f"The observations of {name!r} have been replaced, but its lags and scaling come from "
            "the old ones. Declare a new NHHMM on the new data."
        )
    for user, used in other_uses(model, name)[:1]:
        remedy = "Leave out step=" if declaration.left_to_pymc else f"Declare it with {FOR_NUTS}"
        raise ValueError(
            f"{user!r} depends on {used}. The steps of {name!r} would ignore that and sample the "
            f"wrong posterior. {remedy}, so that NUTS samples the whole model. Or state what you "
            f"know through Priors, or add {user!r} after sampling if it is only to be predicted."
        )
    return found


def variables_of(model: pm.Model, name: str) -> dict[str, Variable]:
    """Return the random variables of the HMM of this name, by role."""
    return {
        variable.owner.op.role: variable
        for variable in model.basic_RVs
        if is_hmm_variable(variable)
        and variable.owner.op.declaration.structure.names.series == name
    }


def other_uses(model: pm.Model, name: str) -> list[tuple[str, list[str]]]:
    """Name each foreign factor of the density that depends on an HMM's variables, and those."""
    own, uses = variables_of(model, name), []
    free = {variable for role, variable in own.items() if role != "series"}
    others = [variable for variable in model.basic_RVs if variable not in own.values()]
    for user in [*others, *model.potentials]:
        inputs = user.owner.inputs if user in others else [user]
        if used := free.intersection(ancestors(inputs, blockers=model.basic_RVs)):
            uses.append((user.name, sorted(variable.name for variable in used)))
    return uses
