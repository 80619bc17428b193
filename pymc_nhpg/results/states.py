"""What the draws say about the hidden states. Each function visits one draw at a time."""

from typing import Any

import numpy as np
from scipy import special

from pymc_nhpg.kernels.filtering import (
    forward,
    pointwise_log_likelihood,
    predict,
    sample_path,
    smooth,
)
from pymc_nhpg.kernels.jit import Floats, Path8
from pymc_nhpg.kernels.viterbi import best_path
from pymc_nhpg.results.draws import Draws


def state_probabilities(draws: Draws, kind: str) -> Floats:
    """Return the posterior mean of each state's probability at ``[t, k]``."""
    if kind not in ("smoothed", "filtered", "predicted"):
        raise ValueError(f"kind must be 'smoothed', 'filtered' or 'predicted', not {kind!r}.")
    total = np.zeros((draws.initial_probs.size, draws.rows.y.size))
    for draw in range(len(draws)):
        _, filtered, reverse, transition = forward(*draws.kernel_inputs(draw))
        if kind == "smoothed":
            total += smooth(filtered, reverse)
        else:
            total += filtered if kind == "filtered" else predict(filtered, transition)
    return (total / total.sum(axis=0)).T


def sample_states(draws: Draws, random_seed: Any) -> Path8:
    """Return one path for each draw, given all of y."""
    rng = np.random.default_rng(random_seed)
    paths = np.empty((len(draws), draws.rows.y.size), dtype=np.int8)
    for draw in range(len(draws)):
        _, filtered, reverse, _ = forward(*draws.kernel_inputs(draw))
        paths[draw] = sample_path(rng.random(paths.shape[1]), filtered, reverse)
    return paths


def most_likely_states(draws: Draws) -> Path8:
    """Return the Viterbi path of the Markov chain that has the posterior's pairs of states.

    For one set of parameters that chain is the posterior itself. Averaging the parameters instead
    would blend separate modes into a model that fits nothing.
    """
    n_states = draws.initial_probs.size
    pairs, last = np.zeros((n_states, n_states, draws.rows.y.size)), np.zeros(n_states)
    for draw in range(len(draws)):
        _, filtered, reverse, _ = forward(*draws.kernel_inputs(draw))
        reverse *= smooth(filtered, reverse)
        pairs += reverse
        last += filtered[:, -1]
    return best_path(last, pairs / np.maximum(pairs.sum(axis=0), np.finfo(float).tiny))


def log_likelihood(draws: Draws) -> Floats:
    """Return ``log p(y[t] | y[:t])`` at ``[draw, t]``, and 0 where the row is not observed."""
    result = np.empty((len(draws), draws.rows.y.size))
    for draw in range(len(draws)):
        result[draw] = pointwise_log_likelihood(*draws.kernel_inputs(draw))
    result[:, ~draws.rows.observed] = 0.0
    return result


def pseudo_residuals(draws: Draws, random_seed: Any) -> Floats:
    """Return the normal quantile of each y within its one-step predictive distribution.

    A value's own probability is split at random between the tails (Dunn and Smyth).
    """
    y = draws.rows.y
    has_mass, mass = draws.family.has_mass(y), np.zeros(y.size)
    # Each tail is summed apart, for one minus a tiny number would round to one.
    below, above = np.zeros(y.size), np.zeros(y.size)
    for draw in range(0, len(draws), -(-len(draws) // draws.family.most_tail_draws)):
        inputs = draws.kernel_inputs(draw)
        _, filtered, _, transition = forward(*inputs)
        weight, parameters = predict(filtered, transition), draws.parameters[draw].T[..., None]
        low, high = draws.family.tails(y, draws.means(draw), draws.rows.data[1], *parameters)
        below += (weight * low).sum(axis=0)
        above += (weight * high).sum(axis=0)
        mass[has_mass] += (weight[:, has_mass] * np.exp(inputs[1][:, has_mass])).sum(axis=0)
    share = np.random.default_rng(random_seed).random(y.size)
    below, above = below + share * mass, above + (1 - share) * mass
    smaller = np.maximum(np.minimum(below, above) / (below + above), np.finfo(float).tiny)
    residuals = np.copysign(special.ndtri(smaller), below - above)
    return np.where(draws.rows.observed, residuals, np.nan)
