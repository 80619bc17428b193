"""Varied starting points."""

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Path8
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.sweep import fit_to_states

N_KINDS = 8
_MOST_STARTING_TERMS = 10
_RARE_SHARES = 0.015, 0.09


def random_start(
    target: Target,
    rng: np.random.Generator,
    kind: int | None = None,
    parent: Draw | None = None,
    *,
    rare: bool = False,
) -> Draw:
    """Split the rows among the states in one of ``N_KINDS`` ways, and fit the parameters to it.

    With a ``parent``, only one state is placed anew, and the others keep their remaining rows.
    With ``rare``, one state gets few rows: sweeps seldom shrink a large one to a short episode.
    """
    layout = target.layout
    n_terms = layout.mean_at.shape[1] + layout.move_at.shape[1]
    included = np.ones(n_terms, bool)
    chance = rng.random() * min(1.0, _MOST_STARTING_TERMS / max(target.candidates.size, 1))
    included[target.candidates] = rng.random(target.candidates.size) < chance
    draw = Draw(np.zeros(layout.term_of.size), included, np.zeros(target.n_rows, np.int8))
    for at, law in zip(layout.parameter_at.T, target.laws, strict=False):
        draw.theta[at] = law.usual_log_excess
    if target.n_states > 1:
        for _ in range(3):  # the variance takes a few turns to fall to that of a close fit
            target.family.update(target, draw, rng)
        fitted = np.einsum("j,jt->t", draw.theta[layout.mean_at[0]], target.rows.mean_columns)
        kind = int(rng.integers(N_KINDS)) if kind is None else kind % N_KINDS
        draw.states = _partition(target, target.on_link_scale - fitted, kind, rare, rng)
    if parent is not None:
        placed = rng.integers(target.n_states)
        keeps = (draw.states != placed) & (parent.states != placed)
        draw.states[keeps] = parent.states[keeps]
    # Logits that start from zero take a few sweeps to become as persistent as the partition.
    for _ in range(3):
        fit_to_states(target, draw, rng)
    return draw


def _moving_sum(values: Floats, window: int) -> Floats:
    wrapped = np.cumsum(np.take(values, np.arange(values.size + window) - window // 2, mode="wrap"))
    return wrapped[window:] - wrapped[:-window]


def _partition(
    target: Target, residuals: Floats, kind: int, rare: bool, rng: np.random.Generator
) -> Path8:
    """Rank the rows by a feature, and cut the ranking into a random share for each state.

    Slowly varying features lead to persistent regimes, and row-by-row ones to brief regimes.
    """
    rows, n_rows = target.rows, residuals.size
    window = max(2, round(np.exp(rng.uniform(np.log(2), np.log(max(n_rows / 10, 3))))))

    def any_column(columns: Floats) -> Floats:
        column = (
            columns[rng.integers(1, len(columns))] if len(columns) > 1 else target.on_link_scale
        )
        return column - column.mean()

    match kind:
        case 0:
            feature = residuals
        case 1:
            feature = _moving_sum(np.abs(residuals), window)
        case 2:
            feature = residuals * np.sign(any_column(rows.mean_columns))
        case 3:
            feature = _moving_sum(residuals, window)
        case 4:
            feature = np.abs(residuals)
        case 5:
            feature = rng.random(n_rows)[np.cumsum(rng.random(n_rows) < 0.5 / window) - 1]
        case 6:
            feature = any_column(rows.transition_columns)
        case _:
            feature = _moving_sum(target.on_link_scale, window if rng.random() < 0.5 else 1)
    cuts = np.cumsum(rng.dirichlet(np.full(target.n_states, 3.0)))[:-1]
    if rare:
        cuts *= (1 - np.exp(rng.uniform(*np.log(_RARE_SHARES)))) / cuts[-1]
    states = np.searchsorted(np.quantile(feature, cuts), feature)
    return rng.permutation(target.n_states).astype(np.int8)[states]
