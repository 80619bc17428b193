"""Correlated responses as whole, normal rows, as the flips of single rows' states need them."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.families.emission.covariance_factors import complete_errors
from pymc_nhpg.families.emission.response_table import LAYERS, PRESENT
from pymc_nhpg.filtering.transition_matrices import log_transitions
from pymc_nhpg.numerics.jit import Bools, Floats, Int, Ints, Path8, kernel
from pymc_nhpg.sampler.target.flat_posterior import first_log_probs, predictors
from pymc_nhpg.sampler.target.target import Draw, Target


class CompletedRows(NamedTuple):
    """Each state's regression, on the p columns whose coefficients follow its rows."""

    at: Ints  # (K, R, p) their positions
    values: Floats  # (K, T, p + R) those columns and the errors, times the root of the row's weight
    log_moves: Floats  # ``log_transitions``, with the first states' law and the known states


def complete_rows(
    target: Target, draw: Draw, free: Bools, rng: np.random.Generator
) -> CompletedRows:
    """Draw the missing values, and the weights that make Student-t rows normal."""
    data, size, parameters = target.rows.data, target.n_responses, target.parameters(draw.theta)
    means = predictors(target.plain, draw.theta, MEAN).reshape(target.n_states, size, -1)
    y, weight = np.where(data[PRESENT::LAYERS] > 0, data[::LAYERS], np.nan), np.ones(target.n_rows)
    has_nu = parameters.shape[1] > size * (size + 1) // 2
    for k in range(target.n_states if has_nu or np.isnan(y[:, target.observed]).any() else 0):
        own = target.observed & (draw.states == k)
        errors, nu = (y - means[k]).compress(own, axis=1), parameters[k, -1] if has_nu else np.inf
        weight[own] = complete_errors(rng, parameters[k], nu, errors)
        y[:, own] = means[k][:, own] + errors
    columns = np.tile(target.rows.columns[MEAN][free].T, (target.n_states, 1, 1))
    values = np.ascontiguousarray(np.dstack([columns, (y - means).mT]) * np.sqrt(weight)[:, None])
    at = target.layout.at[MEAN].reshape(target.n_states, size, -1).compress(free, axis=2)
    return CompletedRows(at, values, _log_moves(target, draw.theta))


def _log_moves(target: Target, theta: Floats) -> Floats:
    rows, first = target.rows, first_log_probs(target.plain, theta)
    result = log_transitions(predictors(target.plain, theta, TRANSITION), rows.starts, rows.initial)
    result[..., rows.starts[: first.shape[1]]] += first
    result[:, rows.ruled_out[:, 1], rows.ruled_out[:, 0]] = -np.inf
    return result


@kernel
def path_change(log_moves: Floats, states: Path8, t: Int, new: Int) -> float:
    """Return what another state in one row does to the path's log-probability."""
    # Row 0 starts a sequence, so it does not matter that the last row comes before it.
    before, old, after = states[t - 1], states[t], (t + 1) % states.size
    result = log_moves[before, new, t] - log_moves[before, old, t]
    return result + log_moves[new, states[after], after] - log_moves[old, states[after], after]
