"""Varied starting points, and the plain Gibbs sweep that takes them uphill."""

import numpy as np

from pymc_nhpg.kernels.jit import Floats, Path8
from pymc_nhpg.moves.blocks import every_flip
from pymc_nhpg.moves.mean import draw_regression, select_mean_terms
from pymc_nhpg.moves.states import draw_states
from pymc_nhpg.moves.target import Draw, Filtered, Target
from pymc_nhpg.moves.transitions import draw_transitions, select_transition_terms

N_KINDS = 8
_MOST_STARTING_TERMS = 10
_RARE_SHARES = 0.015, 0.09


def gibbs_sweep(target: Target, draw: Draw, rng: np.random.Generator) -> Filtered:
    """Update the parameters given the states, then the states; return the forward pass."""
    fit_to_states(target, draw, rng)
    passed = target.filter(draw.theta)
    draw_states(draw, passed, rng)
    return passed


def fit_to_states(target: Target, draw: Draw, rng: np.random.Generator) -> None:
    """Update every parameter and indicator once, given the states."""
    draw_regression(target, draw, rng)
    if target.mean_candidates.terms.size:
        select_mean_terms(target, draw, rng, every_flip(target.mean_candidates, draw.included, rng))
    if target.n_states > 1:
        working = draw_transitions(target, draw, rng)
        if target.transition_candidates.terms.size:
            proposals = every_flip(target.transition_candidates, draw.included, rng)
            select_transition_terms(target, draw, rng, proposals, working)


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
    draw = Draw(np.zeros(layout.term_of.size), included, np.zeros(target.rows.y.size, np.int8))
    if layout.nu_at >= 0:
        draw.theta[layout.nu_at] = 2.0
    if target.n_states > 1:
        for _ in range(3):  # the variance takes a few turns to fall to that of a close fit
            draw_regression(target, draw, rng)
        fitted = np.einsum("j,jt->t", draw.theta[layout.mean_at[0]], target.rows.mean_columns)
        kind = int(rng.integers(N_KINDS)) if kind is None else kind % N_KINDS
        draw.states = _partition(target, target.rows.y - fitted, kind, rare, rng)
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
        column = columns[rng.integers(1, len(columns))] if len(columns) > 1 else rows.y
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
            feature = _moving_sum(rows.y, window if rng.random() < 0.5 else 1)
    cuts = np.cumsum(rng.dirichlet(np.full(target.n_states, 3.0)))[:-1]
    if rare:
        cuts *= (1 - np.exp(rng.uniform(*np.log(_RARE_SHARES)))) / cuts[-1]
    states = np.searchsorted(np.quantile(feature, cuts), feature)
    return rng.permutation(target.n_states).astype(np.int8)[states]
