"""Adding an HMM's variables to a PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.distributions.lags import BoundedCrossLags, BoundedLags
from pymc_nhpg.distributions.observations import Series, States
from pymc_nhpg.distributions.parameters import Coefficients, Indicators, Terms
from pymc_nhpg.distributions.variable import Declaration, random_variable
from pymc_nhpg.families import Parameter
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.trace_time import trace_time


def declare(
    model: pm.Model,
    declaration: Declaration,
    priors: dict[str, Variable],
    guard: Callable[[Variable], Variable],
) -> None:
    """Register the coordinates, the variables and the fingerprint.

    ``guard`` wraps one input of the series, so that using it fails once the data have changed.
    """
    structure, scaling, form = declaration.structure, declaration.scaling, declaration.prior
    names, design, n_states = structure.names, structure.design, structure.n_states
    coords = structure.coords | {
        names.time: trace_time(design.time),
        names.fingerprint_part: list(structure.fingerprint),
    }
    dims = structure.parameter_dims | {
        names.states: (names.time,),
        names.series: (names.time, *structure.response_dims),
    }
    _refuse_taken_names(model, declaration, priors, [*dims, names.fingerprint, *coords])
    model.add_coords(coords)

    def register(variable: Variable, observed: Any = None) -> Variable:
        name = names.of(variable.owner.op.role)
        return model.register_rv(variable, name, dims=dims[name], observed=observed)

    def add(role: str, law: Any, observed: Any = None, **parameters: Any) -> Variable:
        return register(random_variable(declaration, role, law, **parameters), observed)

    def indicators(equation: str) -> tuple[Terms, dict[str, Variable]]:
        """Return the terms' places, and their indicator, which is not registered yet."""
        at = Terms(structure.candidate_columns(equation), design.first_columns(equation))
        if not at.candidates.size:
            return at, {}
        shape = [len(structure.coords[dim]) for dim in dims[names.of(f"{equation}_included")]]
        law, p = Indicators(*shape), priors[f"{equation}_inclusion"]
        return at, {"included": random_variable(declaration, f"{equation}_included", law, p=p)}

    def normal_prior(equation: str) -> dict[str, Variable]:
        names = {part: f"{equation}_{part}" for part in ("loc", "scale", "correlation")}
        return {part: priors[name] for part, name in names.items() if name in priors}

    def parameter(of_family: Parameter) -> Any:
        role = of_family.name
        if role in declaration.sampled:
            law = form.laws[role]
            inputs = {name: priors[field] for name, field in law.fields.items()}
            if law.reads_coefficients:
                inputs["coef"] = _of_responses_with(role, structure, mean_coef)
            return add(role, law, **inputs)
        if of_family.fixed is not None:
            return np.float64(of_family.fixed)
        if priors[role].name != names.of(role):
            pm.Deterministic(names.of(role), priors[role], model=model)
        return priors[role].astype("float64")

    # PyMC's r-hat warning vanishes if the first variable is constant, as an indicator may be.
    variables = [
        structure.family.parameters[at.start] for at in structure.family.variables.values()
    ]
    later = {role for role in declaration.sampled if form.laws[role].reads_coefficients}
    parameters = {p.name: parameter(p) for p in variables if p.by_state and p.name not in later}

    shared = structure.is_shared
    at, given = indicators("mean")
    # Where the family has no parameter to come first, the coefficients do.
    indicator = given.get("included")
    if indicator is not None and parameters:
        register(indicator)
    if form.scaled_terms.any():
        given["factor"] = next(iter(parameters.values()))
        if structure.responses:
            columns = structure.family.scaling_columns * form.scaled_terms.any(axis=1)
            given["factor"] = given["factor"][:, columns]
    prior = normal_prior("mean")
    if scaling.intercept_widening != 1.0:
        prior["scale"] *= np.where(np.arange(shared.size) == 0, scaling.intercept_widening, 1.0)
    bound = None
    if form.lag_scale:
        kind = BoundedCrossLags if structure.responses else BoundedLags
        bound = kind(n_states, form, shared, scaling.mean.basis)
    mean_coef = add(
        "mean_coef",
        Coefficients(
            n_states, scaling.mean, at, shared, form.scaled_terms, bound, structure.is_offered
        ),
        **prior,
        **given,
    )
    if indicator is not None and not parameters:
        register(indicator)

    transitions: dict[str, Any] = {}
    if n_states > 1:
        at, included = indicators("transition")
        if included:
            register(included["included"])
        none = np.zeros(len(design.transition_terms), bool)
        transitions["coef"] = add(
            "transition_coef",
            Coefficients(len(structure.allowed_moves), scaling.transition, at, none, none),
            **normal_prior("transition"),
            **included,
        )

    parameters |= {p.name: parameter(p) for p in variables if p.name not in parameters}

    if design.variance_terms:
        at, included = indicators("variance")
        if included:
            register(included["included"])
        none, scale = np.zeros(len(design.variance_terms), bool), priors["variance_slope_scale"]
        law = Coefficients(None, scaling.variance, at, none, none)
        parameters["slopes"] = add(
            "variance_coef", law, loc=np.zeros(none.size), scale=scale, **included
        )

    states = add("states", States(structure), **transitions)
    # As a tensor, NaN stays a masked row; PyMC would impute it in an array.
    y = pt.constant(design.y, name=names.series, dtype="float64")
    add("series", Series(structure), y, states=states, coef=guard(mean_coef), **parameters)

    # pm.Data would narrow the checksums to 32 bits.
    checksums = np.array(list(structure.fingerprint.values()), np.int64)
    fingerprint = pytensor.shared(checksums, name=names.fingerprint)
    model.register_data_var(fingerprint, dims=(names.fingerprint_part,))


def _of_responses_with(role: str, structure: Structure, mean_coef: Variable) -> Variable:
    if not structure.responses:
        return mean_coef
    having = structure.family.parameters[structure.family.variables[role]]
    return mean_coef[:, [structure.responses.index(p.responses[0]) for p in having]]


def _refuse_taken_names(
    model: pm.Model, declaration: Declaration, priors: dict[str, Variable], wanted: list[str]
) -> None:
    names = declaration.structure.names
    # A variable among the priors may already have the name that its parameter gets.
    own = {value.name for role, value in priors.items() if value.name == names.of(role)}
    for name in wanted:
        taken = name in model.root.named_vars or name in model.coords
        if taken and name not in own:
            raise ValueError(
                f"name: the model already has a variable or dimension {name!r}. Give this HMM "
                "another name, or declare it in a new pm.Model()."
            )
