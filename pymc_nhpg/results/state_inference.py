"""What the draws say about the hidden states. Each function visits one draw at a time."""

from typing import Any

import numpy as np
from scipy import special

from pymc_nhpg.families.emission.response_table import LAYERS, PRESENT
from pymc_nhpg.filtering.expanded_filter import best_expanded_path
from pymc_nhpg.filtering.forward_backward import predict, smooth
from pymc_nhpg.filtering.viterbi import best_path
from pymc_nhpg.numerics.callbacks import emissions
from pymc_nhpg.numerics.jit import Floats, Path8
from pymc_nhpg.results.parameter_draws import Draws

# All distribution functions but the normal one cost ten times the filter.
_MOST_TAIL_DRAWS = 1_000


def state_probabilities(draws: Draws, kind: str) -> Floats:
    """Return the posterior mean of each state's probability at ``[t, k]``."""
    if kind not in ("smoothed", "filtered", "predicted"):
        raise ValueError(f"kind must be 'smoothed', 'filtered' or 'predicted', not {kind!r}.")
    total = np.zeros((draws.initial_probs.size, draws.rows.y.size))
    for draw in range(len(draws)):
        _, filtered, reverse, transition = draws.forward(draw)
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
        paths[draw] = draws.path(draw, rng)
    return paths


def most_likely_states(draws: Draws) -> Path8:
    """Return the Viterbi path of the Markov chain that has the posterior's pairs of states.

    For one set of parameters that chain is the posterior itself. Averaging the parameters instead
    would blend separate modes into a model that fits nothing.
    """
    if draws.expansion:
        edges: Any = sum(draws.expanded_filter(draw).edges() for draw in range(len(draws)))
        return best_expanded_path(edges, draws.rows.starts)
    n_states = draws.initial_probs.size
    pairs, last = np.zeros((n_states, n_states, draws.rows.y.size)), np.zeros(n_states)
    for draw in range(len(draws)):
        _, filtered, reverse, _ = draws.forward(draw)
        reverse *= smooth(filtered, reverse)
        pairs += reverse
        last += filtered[:, -1]
    return best_path(last, pairs / np.maximum(pairs.sum(axis=0), np.finfo(float).tiny))


def log_likelihood(draws: Draws) -> Floats:
    """Return ``log p(y[t] | y[:t])`` at ``[draw, t]``, with any known state as part of ``y``."""
    result = np.empty((len(draws), draws.rows.y.size))
    for draw in range(len(draws)):
        result[draw] = draws.by_row(draw)
    result[:, np.setdiff1d(draws.rows.missing, draws.rows.ruled_out[:, 0])] = 0.0
    return result


def conditional_volatility(draws: Draws) -> Floats:
    """Return the standard deviation of each row's one-step predictive law."""
    emission, moments = draws.emission, np.zeros((2, draws.rows.y.size))
    if not emission.is_elliptical:
        raise ValueError(
            "conditional_volatility needs one normal or Student-t response. For others, take the "
            "spread of rolling_forecast's draws."
        )
    centre = np.nanmean(draws.rows.y)
    for draw in range(len(draws)):
        means, parameters = draws.by_history(draw)
        variance, *nu = parameters.T[emission.columns_of(0), :, None]
        with np.errstate(divide="ignore"):
            variance = variance / np.maximum(1 - 2 / nu[0], 0.0) if nu else variance
        means, factor = means - centre, np.exp(draws.log_factors(draw))
        squares = means**2 + variance * (factor if factor.size else 1.0)
        moments += (draws.predicted(draw) * [means, squares]).sum(axis=1) / len(draws)
    return np.sqrt(moments[1] - moments[0] ** 2)


def tails_by_history(draws: Draws, draw: int) -> Floats:
    """Return the chances of a value below ``y``, above it and equal to it, (3, R, E, T)."""
    emission, rows, (means, of_all) = draws.emission, draws.rows, draws.by_history(draw)
    result = np.zeros((3, len(emission.members), len(of_all), rows.y.size))
    for r, member in enumerate(emission.members):
        if member.measurement == "category" or not member.has_tails:
            result[:, r] = _tails_of_levels(draws, means, r)
            continue
        data, eta = rows.data[r * LAYERS :][:PRESENT], means[r :: len(emission.members)].copy()
        parameters = of_all.take(emission.columns_of(r), axis=1)
        by_row = list(parameters.T[..., None])
        if (log_factors := draws.log_factors(draw)).size:
            by_row[0] = by_row[0] * np.exp(log_factors)
        result[:2, r] = member.tails(data[0], eta, data[1], *by_row)
        if (at := member.has_mass(data[0])).any():
            [own] = emissions(member.log_density.address, data, rows.missing, eta, parameters, 1)
            result[2, r][:, at] = np.exp(own[:, at])
    return result


def _tails_of_levels(draws: Draws, means: Floats, r: int) -> Any:
    """Return them for a categorical response, in its levels' order, at its first column; or NaN."""
    member = draws.emission.members[r]
    if member.position or not member.n_levels:
        return np.nan
    levels = slice(r, r + member.n_levels)
    chances = special.softmax(
        means.reshape(draws.initial_probs.size, -1, means.shape[1])[:, levels], 1
    )
    is_it = draws.rows.data[::LAYERS][levels]
    passed = np.cumsum(is_it, axis=0)
    return np.einsum("klt,nlt->nkt", chances, [1 - passed, passed - is_it, is_it])


def normal_quantiles(draws: Draws, tails: Floats, rng: np.random.Generator) -> Floats:
    """Turn the three chances, (3, R, T), into residuals; NaN where a value is left out.

    A value's own probability is split at random between the tails (Dunn and Smyth).
    """
    # Each tail is kept apart, for one minus a tiny number would round to one.
    share = rng.random(tails.shape[1:])
    below, above = tails[0] + share * tails[2], tails[1] + (1 - share) * tails[2]
    smaller = np.maximum(np.minimum(below, above) / (below + above), np.finfo(float).tiny)
    residuals = np.copysign(special.ndtri(smaller), below - above)
    return np.where(draws.rows.observed & ~np.isnan(draws.rows.data[::LAYERS]), residuals, np.nan)


def pseudo_residuals(draws: Draws, random_seed: Any) -> Floats:
    """Return the normal quantile of each value within its one-step predictive law, (R, T)."""
    members = draws.emission.members
    if not any(own.has_tails for own in members):
        raise ValueError(
            f"Residuals need a distribution function, and PyMC has none for {members[0].name!r}. "
            "Give pm.CustomDist a logcdf, or check forecasts with plot_calibration."
        )
    total = np.zeros((3, len(members), draws.rows.y.size))
    most = len(draws) if all(own.conjugacy == "normal" for own in members) else _MOST_TAIL_DRAWS
    for draw in range(0, len(draws), -(-len(draws) // most)):
        total += (draws.predicted(draw) * tails_by_history(draws, draw)).sum(axis=2)
    return normal_quantiles(draws, total, np.random.default_rng(random_seed))
