"""Numbering the states alike in all draws, where the sampler could not."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_nhpg.compat import make_trace, statistics_by_name, trace_group, trace_groups
from pymc_nhpg.families.emission.response_table import PRESENT
from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.sampler.state_order import Regimes, in_order

_DRAWS_FOR_PIVOT = 200


def made_by_our_steps(name: str, idata: Any) -> bool:
    """Tell whether a trace has the statistics of this HMM's steps."""
    statistics = trace_group(idata, "sample_stats")
    return statistics is not None and f"{name}_log_likelihood" in statistics_by_name(statistics)


def renumbered(structure: Structure, draws: Draws, idata: Any, order: str) -> Any:
    """Return a trace whose draws all match one pivot; the same one if they do so already.

    Every variable of the posterior that runs over this HMM's states or moves follows.
    """
    pivot, match = _pivot(structure, draws, order), structure.relabellings.matching
    labels = np.array([match(_regimes(draws, draw), pivot) for draw in range(len(draws))])
    if (labels == np.arange(structure.n_states)).all():
        return idata
    names, moves, groups = structure.names, structure.transitions.moves, trace_groups(idata)
    number = np.zeros((structure.n_states,) * 2, np.int64)
    number[tuple(np.transpose(moves))] = np.arange(len(moves))
    old_moves = number[labels[:, [i for i, _ in moves]], labels[:, [j for _, j in moves]]]

    changed = {}
    for name, variable in groups["posterior"].data_vars.items():
        for dim, source in ((names.state, labels), (names.move, old_moves)):
            if {"chain", "draw", dim} <= set(variable.dims):
                changed[name] = variable = _taken(variable, dim, draws.by_chain(source))
        if name == names.states:
            paths = variable.transpose("chain", "draw", ...)
            new = draws.by_chain(np.argsort(labels, axis=1).astype(variable.dtype))
            taken = np.take_along_axis(new, paths.to_numpy().astype(np.int8), axis=2)
            changed[name] = paths.copy(data=taken).transpose(*variable.dims)
    return make_trace(**groups | {"posterior": groups["posterior"].assign(changed)})


def _taken(variable: xr.DataArray, dim: str, source: Ints) -> xr.DataArray:
    own = variable.transpose("chain", "draw", dim, ...)
    at = source.reshape(*source.shape, *[1] * (own.ndim - 3))
    return own.copy(data=np.take_along_axis(own.to_numpy(), at, axis=2)).transpose(*variable.dims)


def _regimes(draws: Draws, draw: int) -> Floats:
    return smooth(*draws.forward(draw)[1:3])


def _pivot(structure: Structure, draws: Draws, order: str) -> Floats:
    """Average the regimes of some draws, the best first, and put them in order."""
    chosen, rows = range(0, len(draws), 1 + len(draws) // _DRAWS_FOR_PIVOT), draws.rows
    ranked = sorted(chosen, key=lambda draw: -draws.forward(draw)[0])
    total, parameters = np.zeros((structure.n_states, rows.y.size)), list[Floats]()
    for draw in ranked:
        own = _regimes(draws, draw)
        labels = structure.relabellings.matching(own, total if parameters else own)
        total += own[labels]
        parameters.append(draws.parameters[draw, labels])
    first, present = np.full(rows.y.size, np.nan), rows.observed & ~np.isnan(rows.y)
    first[present] = draws.emission.members[0].on_link_scale(rows.data[:PRESENT, present])
    if "mean" in draws.offsets | draws.effects:
        first -= np.mean([draws.added("mean", draw)[0] for draw in chosen], axis=0)
    first = draws.emission.first_response(rows.data, first[None])
    regimes = Regimes(
        total / len(ranked), np.median(parameters, axis=0), first, rows.ruled_out[:, 0]
    )
    return in_order(regimes, draws.emission, structure.relabellings, order)
