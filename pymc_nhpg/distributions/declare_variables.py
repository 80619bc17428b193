"""Adding an HMM's variables to a PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.data.time.trace_time import trace_time
from pymc_nhpg.distributions.bounded_lags import BoundedCrossLags, BoundedLags
from pymc_nhpg.distributions.coefficient_laws import Coefficients, Indicators
from pymc_nhpg.distributions.effect_laws import Deviations, EffectLaw, NormalEffects
from pymc_nhpg.distributions.free_coordinates import FreeCoordinates
from pymc_nhpg.distributions.hmm_variable import Declaration, random_variable
from pymc_nhpg.distributions.states_and_series import MarginalSeries, Series, States
from pymc_nhpg.families import Parameter
from pymc_nhpg.model.equation import Equation
from pymc_nhpg.model.structure import Structure


def declare(
    model: pm.Model,
    declaration: Declaration,
    priors: dict[str, Variable],
    guard: Callable[[Variable], Variable],
) -> None:
    """Register the coordinates, the variables and the fingerprint.

    ``priors`` also holds each ``{equation}_offset`` that is an expression. ``guard`` wraps one
    input of the series, so that using it fails once the data have changed.
    """
    structure, form = declaration.structure, declaration.prior
    checksums = structure.fingerprint
    names, design, emission = structure.names, structure.design, structure.emission
    variables_dims = _with_free_dims(model, structure)
    coords: dict[str, Any] = {
        dim: labels for own in variables_dims.values() for dim, labels in own.items()
    }
    coords |= {names.time: trace_time(design.time), names.fingerprint_part: list(checksums)}
    dims = {name: tuple(own) for name, own in variables_dims.items()}
    dims |= {} if declaration.marginal else {names.states: (names.time,)}
    for equation in (structure.equations[name] for name in design.with_offset):
        dims[equation.variable("offset")] = (names.time, *equation.offset_coords)
    coords |= (of_responses := names.of_responses(structure.layout))
    dims[names.series] = (names.time, *of_responses)
    _refuse_taken_names(model, declaration, priors, [*dims, names.fingerprint, *coords])
    model.add_coords(coords)

    def register(variable: Variable, observed: Any = None) -> Variable:
        name, law = names.of(variable.owner.op.role), variable.owner.op.law
        free = _free_coordinates(law) if declaration.left_to_pymc and observed is None else None
        return model.register_rv(
            variable, name, dims=dims[name], observed=observed, default_transform=free
        )

    def offset(name: str) -> dict[str, Variable]:
        if name not in design.with_offset:
            return {}
        equation, values = structure.equations[name], design.offset(name)
        own, held = (
            equation.variable("offset"),
            (len(values), *(n for n in values.shape[1:] if n > 1)),
        )
        if equation.offset_is_drawn:
            tensor = pt.specify_shape(priors[f"{name}_offset"], values.shape)
            pm.Deterministic(own, tensor.reshape(held), model=model.root, dims=dims[own])
        else:
            tensor = pt.constant(values, dtype="float64")
            model.register_data_var(pytensor.shared(values.reshape(held), own), dims=dims[own])
        return {f"{name}_offset": tensor}

    def add(role: str, law: Any, observed: Any = None, **parameters: Any) -> Variable:
        return register(random_variable(declaration, role, law, **parameters), observed)

    def effects(name: str) -> dict[str, Variable]:
        if (own := structure.effects.get(name)) is None:
            return {}
        units, role = own.sd_units(declaration.units[name], declaration.autoscale), f"{name}_effect"
        prior = {"scale": priors[f"{role}_sd_scale"], **indicators.get(name, {})}
        sds: dict[str, Variable] = {}
        for part in (part for part in ("shared_sd", "sd") if own.equation.coords(f"effect_{part}")):
            law = Deviations(own, units, of_shared_part=part == "shared_sd")
            sds = {f"{role}_{part}": add(f"{role}_{part}", law, **sds, **prior)} | sds
        return {role: add(role, NormalEffects(own), **sds)}

    def coefficients(equation: Equation, *options: Any, **given: Variable) -> Variable:
        name, prior = equation.name, {}
        for part in ("loc", "scale", "correlation"):
            if equation.field(part) in priors:
                prior[part] = priors[equation.field(part)]
        if equation.candidates:
            flags = Indicators(equation.is_selectable)
            p = priors[f"{name}_inclusion"]
            prior["included"] = random_variable(declaration, f"{name}_included", flags, p=p)
            indicators[name] = {"included": prior["included"]}
        # PyMC's r-hat warning vanishes if the first variable is constant, as an indicator may be.
        comes_first = not parameters and equation is structure.mean
        if equation.candidates and not comes_first:
            register(prior["included"])
        law = Coefficients(equation, declaration.units[name], declaration.fixed.get(name), *options)
        coef = add(f"{name}_coef", law, **prior, **given)
        if equation.candidates and comes_first:
            register(prior["included"])
        return coef

    def parameter(of_family: Parameter) -> Any:
        role = of_family.name
        if role in declaration.sampled:
            law = form.laws[role]
            inputs = {name: parameters[name] for name in law.follows}
            inputs |= {name: priors[field] for name, field in law.fields.items()}
            if law.reads_coefficients:
                inputs["coef"] = _of_responses_with(role, structure, mean_coef)
            return add(role, law, **inputs)
        if of_family.fixed is not None:
            return np.float64(of_family.fixed)
        if priors[role].name != names.of(role):
            pm.Deterministic(names.of(role), priors[role], model=model)
        return priors[role].astype("float64")

    variables = [emission.parameters[at.start] for at in emission.variables.values()]
    later = {role for role in declaration.sampled if form.laws[role].reads_coefficients}
    parameters: dict[str, Any] = {}
    indicators: dict[str, dict[str, Variable]] = {}
    for own in (p for p in variables if p.by_state and p.name not in later):
        parameters[own.name] = parameter(own)

    given, bound = {}, None
    if form.scaled_terms.any():
        given["factor"] = next(iter(parameters.values()))
        if structure.responses:
            columns = emission.scaling_columns * form.scaled_terms.any(axis=1)
            given["factor"] = given["factor"][:, columns]
    if declaration.intercept_widening != 1.0:
        widening = np.r_[declaration.intercept_widening, np.ones(structure.mean.is_shared.size - 1)]
        priors = priors | {"mean_scale": priors["mean_scale"] * widening}
    if form.lag_scale:
        kind = BoundedCrossLags if structure.responses else BoundedLags
        shared, basis = structure.mean.is_shared, declaration.units["mean"].basis
        bound = kind(structure.n_states, form, shared, basis, design.orders)
    mean_coef = coefficients(structure.mean, form.scaled_terms, bound, **given)

    others = structure.present[1:]
    of_chain = {f"{e.name}_coef": coefficients(e) for e in others if not e.kind.parameter}
    parameters |= {p.name: parameter(p) for p in variables if p.name not in parameters}
    parameters |= {f"{e.name}_coef": coefficients(e) for e in others if e.kind.parameter}
    parameters |= effects("mean")
    of_chain |= effects("transition") | offset("transition")
    series: Any
    if declaration.marginal:
        series, parameters = MarginalSeries(structure), parameters | of_chain
    else:
        series, parameters["states"] = (
            Series(structure),
            add("states", States(structure), **of_chain),
        )
    # As a tensor, NaN stays a masked row; PyMC would impute it in an array.
    y = pt.constant(structure.observed, name=names.series, dtype="float64")
    add("series", series, y, coef=guard(mean_coef), **parameters, **offset("mean"))

    # pm.Data would narrow the checksums to 32 bits.
    stored = pytensor.shared(np.array(list(checksums.values()), np.int64), name=names.fingerprint)
    model.register_data_var(stored, dims=(names.fingerprint_part,))


def _with_free_dims(model: pm.Model, structure: Structure) -> dict[str, dict[str, list]]:
    """Return the variables' dimensions. One without the HMM's name gets it if it is in use."""
    prefix, taken = structure.names.series, {*model.coords, *model.root.named_vars}

    def free(dim: str) -> str:
        return f"{prefix}_{dim}_label" if dim in taken and dim in unprefixed else dim

    unprefixed = [f"{name}_effect" for name in structure.effects]
    taken.add(prefix)
    return {
        name: {free(dim): labels for dim, labels in own.items()}
        for name, own in structure.variables.items()
    }


def _free_coordinates(law: Any) -> FreeCoordinates:
    if is_coef := isinstance(law, Coefficients):
        source = np.arange(law.support_point.size).reshape(law.support_point.shape)
        is_free = law.offered & ~law.is_determined
        source = np.where(is_free, np.where(law.shared, source[:1], source), -1)
    elif isinstance(law, EffectLaw):
        source = law.source
    else:
        entries = law.to_sampler(law.support_point)
        source = np.arange(np.size(entries)).reshape(np.shape(entries))
        source = source[law.source] if law.source.ndim else source
    distinct = np.unique(source[source >= 0])
    source = np.where(source >= 0, np.searchsorted(distinct, source), -1)
    return FreeCoordinates(source, None, law.completed) if is_coef else FreeCoordinates(source, law)


def _of_responses_with(role: str, structure: Structure, mean_coef: Variable) -> Variable:
    if not structure.responses:
        return mean_coef
    having = structure.emission.parameters[structure.emission.variables[role]]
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
