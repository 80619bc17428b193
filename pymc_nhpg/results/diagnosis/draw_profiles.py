"""Numbers that describe each draw's regimes whatever the states are called."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_nhpg.families import Parameter
from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.vector_loops import overlaps
from pymc_nhpg.results.parameter_draws import Draws

# Draws are thinned once they need more than this many rows times pairs of states.
_MOST_WORK = 40_000_000
_FEWEST_DRAWS = 200
_N_PAIRS = 64
_SATURATED_LOGIT = 10.0
_LEAST_COUNT_SD = 0.05


@dataclass(frozen=True)
class Profiles:
    """Each array begins with the dimensions (chain, draw).

    Attributes
    ----------
    quantities : dict of ndarray
    indicators : dict of ndarray
        Keyed by a description such as ``"MKT in the mean"``. These are never thinned.
    together : ndarray
        For fixed pairs of rows, the overlap of their state probabilities.
    saturated : ndarray
        The share of the rows where a move is all but certain, or all but impossible.
    overlaps : ndarray
        The cosine between the probabilities of each regime and those of each of the draw's states.
        The regimes are the draws' states, matched to each other by the rows that they hold.
    kept : slice
        The draws that the other arrays describe.
    """

    quantities: dict[str, Floats]
    indicators: dict[str, Bools]
    together: Floats
    saturated: Floats
    overlaps: Floats
    kept: slice


def profile(structure: Structure, draws: Draws) -> Profiles:
    """Filter and smooth the draws, one at a time."""
    n_states, n_rows = structure.n_states, draws.rows.y.size
    stride = math.ceil(len(draws) * n_rows * n_states**2 / _MOST_WORK)
    kept = slice(None, None, max(1, min(stride, draws.draw.size // _FEWEST_DRAWS)))
    chosen = draws.by_chain(np.arange(len(draws)))[:, kept]
    pairs = np.random.default_rng(0).integers(n_rows, size=(2, _N_PAIRS))
    entered = np.ones(n_rows)
    entered[draws.rows.starts] = 0.0

    fit, stays, saturated = np.empty((3, *chosen.shape))
    rows_in = np.empty((*chosen.shape, n_states))
    together = np.empty((*chosen.shape, _N_PAIRS))
    cosines, regimes = np.empty((*chosen.shape, n_states, n_states)), np.zeros((n_states, n_rows))
    for place in np.ndindex(chosen.shape):
        inputs = draws.kernel_inputs(int(chosen[place]))
        fit[place], filtered, reverse, _ = draws.forward(int(chosen[place]), inputs)
        allowed = inputs[0][np.isfinite(inputs[0][:, 0])]
        beyond = np.count_nonzero(np.abs(allowed) > _SATURATED_LOGIT, axis=1)
        saturated[place] = beyond.max(initial=0) / n_rows
        smoothed = smooth(filtered, reverse)
        stays[place] = np.einsum("kkt,kt,t->", reverse, smoothed, entered)
        rows_in[place] = smoothed.sum(axis=1)
        together[place] = (smoothed[:, pairs[0]] * smoothed[:, pairs[1]]).sum(axis=0)
        regimes += smoothed[linear_sum_assignment(overlaps(regimes, smoothed), maximize=True)[1]]
        cosines[place] = overlaps(_unit_rows(regimes), _unit_rows(smoothed))

    quantities = {"log-likelihood": fit}
    traced, earlier = [], dict[str, Any]()
    for n, p in enumerate(structure.traced_parameters):
        earlier[p.name] = p.from_kernel(draws.parameters[chosen][..., n], earlier.get)
        traced.append((p, earlier[p.name]))
    if not traced:
        # Each state's mean at the average row stands in for the parameters that the family lacks.
        average = draws.rows.columns["mean"][:, draws.rows.observed].mean(axis=1)
        first = (draws.coef["mean"][chosen] @ average).reshape(*rows_in.shape, -1)[..., 0]
        traced = [(Parameter("mean", "mean"), draws.emission.members[0].mean(first))]
    for parameter, values in traced:
        if parameter.by_state:
            quantities[f"smallest {parameter.label}"] = values.min(axis=2)
            if n_states > 1:
                quantities[f"largest {parameter.label}"] = values.max(axis=2)
    if n_states > 1:
        quantities["switches"] = _settled(np.maximum(entered.sum() - stays, 0.0))
        quantities["rows in the rarest state"] = _settled(rows_in.min(axis=2))
    quantities |= {p.label: values[..., 0] for p, values in traced if not p.by_state}
    for own in draws.effects.values():
        for n, term in enumerate(own.layout.names):
            sds, where = own.sds[chosen, :, n], f"{term} in {own.layout.equation.kind.subject}"
            quantities[f"largest deviation of {where}"] = sds.max(axis=2)
    labels = [
        f"{term} in {equation.kind.subject}{whose}"
        for equation in structure.present
        for whose in [f" of {name}" for name in equation.layout.names or ()] or [""]
        for term in equation.candidates
    ]
    indicators = {label: draws.by_chain(draws.included[:, n]) for n, label in enumerate(labels)}
    return Profiles(quantities, indicators, together, saturated, cosines, kept)


def _unit_rows(probabilities: Floats) -> Floats:
    # The added row keeps a state that is all but empty from resembling any regime.
    return probabilities / np.sqrt(1 + np.einsum("kt,kt->k", probabilities, probabilities))[:, None]


def _settled(counts: Floats) -> Floats:
    """Make a count constant if the data all but fix it, so that its last digits raise no alarm."""
    return np.full_like(counts, counts.mean()) if counts.std() < _LEAST_COUNT_SD else counts
