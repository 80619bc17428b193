"""Whether a fit has a state that the data do not need."""

import numpy as np

from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.angles import unwrapped
from pymc_nhpg.results.diagnosis.draw_profiles import Profiles
from pymc_nhpg.results.parameter_draws import Draws

_OFTEN_EMPTY, _OFTEN_ALIKE = 0.2, 0.5  # of the draws
_MOST_WORK, _MOST_DRAWS = 4_000_000, 200  # rows times pairs of states, over all draws


def spare_state(structure: Structure, draws: Draws, profiles: Profiles) -> str | None:
    """Say so if a state is often nearly empty, or mostly the double of another."""
    if structure.n_states == 1:
        return None
    n_terms, fewer = np.mean((draws.coef["mean"] != 0).sum(axis=-1)), structure.n_states - 1
    fewest = max(n_terms + 1, min(10, 0.02 * draws.rows.y.size))
    if (share := np.mean(profiles.quantities["rows in the rarest state"] < fewest)) >= _OFTEN_EMPTY:
        return (
            f"One state seems spare: in {share:.0%} of the draws it is nearly empty, with under "
            f"{fewest:.0f} rows, so its parameters mostly repeat the prior. Try n_states={fewer}, "
            "or heavier tails if that state only collects outliers."
        )
    n_draws = np.clip(_MOST_WORK // (draws.rows.y.size * structure.n_states**2), 10, _MOST_DRAWS)
    losses = [_least_loss(draws, draw) for draw in range(0, len(draws), 1 + len(draws) // n_draws)]
    # By Akaike's measure, a state must earn a nat for each of its own parameters.
    own = n_terms * structure.design.n_responses + draws.parameters.shape[2]
    if (share := np.mean(np.array(losses) < own)) < _OFTEN_ALIKE:
        return None
    return (
        f"One state seems spare: in {share:.0%} of the draws, two states would fit about as well "
        f"with one regression. Forecasts hold, but those two mean little. Try n_states={fewer}."
    )


def _least_loss(draws: Draws, draw: int) -> float:
    """Return the log-likelihood that is lost if the two most alike states take their average."""
    logits, log_emission, starts, initial = draws.kernel_inputs(draw)
    fit, filtered, reverse, _ = draws.forward(draw, (logits, log_emission, starts, initial))
    smoothed = smooth(filtered, reverse)
    # These are the histories that have kept to one state.
    steady = log_emission[:: (len(log_emission) - 1) // (initial.size - 1)]
    expected = np.einsum("kt,jt->kj", smoothed, np.maximum(steady, -1e100))
    loss = np.where(np.eye(len(expected)), np.inf, expected.diagonal()[:, None] - expected)
    pair = list(np.unravel_index(loss.argmin(), loss.shape))
    merged = draws.pooled(np.array([draw]))
    if draws.emission.angles:
        coef = merged.coef["mean"][0].reshape(len(expected), len(draws.emission.members), -1)
        at = *np.ix_(pair, draws.emission.angles), 0
        coef[at] = unwrapped(coef[at], axis=0)
    for values in (merged.coef["mean"][0], merged.parameters[0]):
        values[pair] = np.average(values[pair], axis=0, weights=smoothed[pair].sum(axis=1) + 1e-9)
    return fit - draws.forward(draw, (logits, merged.kernel_inputs(0)[1], starts, initial))[0]
