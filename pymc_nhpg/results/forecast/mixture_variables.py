"""The variables by which a forecast describes its components, and the way back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymc_nhpg.families import Emission, Family
from pymc_nhpg.families.emission.correlation_matrices import correlation_matrices
from pymc_nhpg.numerics.jit import Floats


def mixture_variables(
    emission: Emission, eta: Floats, size: Floats, parameters: Sequence[Floats]
) -> dict[str, Floats]:
    """Return the variables; those of several responses lie side by side, NaN where one lacks it.

    ``eta`` is (draw, time, state, response) and ``size`` (time, response). Each parameter
    broadcasts to (draw, time, state), and so does each result, or to (draw, time).
    """
    own = [
        _of_family(family, eta[..., r], size[:, r], [parameters[p] for p in emission.columns_of(r)])
        for r, family in enumerate(emission.members)
    ]
    if emission.names is None:
        return own[0]
    result = {
        name: np.stack(np.broadcast_arrays(*(part.get(name, np.nan) for part in own)), axis=-1)
        for name in dict.fromkeys(name for part in own for name in part)
    }
    if block := emission.block:
        odds = np.stack(parameters[emission.variables["correlation"]], axis=-1)
        matrices = np.tile(np.eye(len(own)), (*odds.shape[:-1], 1, 1))
        matrices[..., *np.ix_(block, block)] = correlation_matrices(odds)
        result["mixture_correlation"] = matrices
    return result


def _of_family(
    family: Family, eta: Floats, size: Floats, parameters: Sequence[Floats]
) -> dict[str, Floats]:
    variables = {"mixture_loc": eta}
    if family.is_elliptical:
        nu = parameters[1][..., 0] if len(parameters) > 1 else np.full(eta.shape[:2], np.inf)
        return variables | {"mixture_scale": np.sqrt(parameters[0]), "nu": nu}
    for parameter, values in zip(family.parameters, parameters, strict=True):
        variables[f"mixture_{parameter.name}"] = parameter.from_kernel(values)
    return variables | ({family.size_argument: size[None]} if family.size_argument else {})


def components(family: Family, mixture: Mapping[str, Floats]) -> tuple[Floats, Any, list[Floats]]:
    """Return one response's ``eta``, size and parameters, given all variables with a state axis."""
    if family.is_elliptical:
        parameters = [mixture["mixture_scale"] ** 2, mixture["nu"]][: len(family.parameters)]
    else:
        parameters = [p.to_kernel(mixture[f"mixture_{p.name}"]) for p in family.parameters]
    size = mixture[family.size_argument] if family.size_argument else 1.0
    return mixture["mixture_loc"], size, parameters
