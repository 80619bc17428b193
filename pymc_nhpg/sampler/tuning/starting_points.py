"""Varied starting points."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.filtering.forward_backward import log_recursion, sample_path
from pymc_nhpg.numerics.jit import Bools, Floats, Path8
from pymc_nhpg.sampler.gibbs.gibbs_sweep import fit_to_states
from pymc_nhpg.sampler.gibbs.transition_logits import working_response
from pymc_nhpg.sampler.target.flat_posterior import ingredients
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning import tuning_constants as constants

_BAND, _N_FEATURES = 8, 9


def random_start(target: Target, rng: np.random.Generator, turn: int | None = None) -> Draw:
    """Split the rows among the states, and fit the parameters to that.

    ``turn`` counts through the features that rank the rows. In every other turn, the rows at one
    end get a state, since sweeps seldom shrink a large state to a short episode.
    """
    layout, n_states = target.layout, target.n_states
    included = target.offered.copy()
    chance = rng.random() * min(1.0, constants.MOST_STARTING_TERMS / max(target.candidates.size, 1))
    included[target.candidates] = rng.random(target.candidates.size) < chance
    draw = Draw(np.zeros(layout.term_of.size), included, np.zeros(target.n_rows, np.int8))
    draw.effects = target.starting_effects(rng)
    target.follow(draw)
    for at, law in zip(layout.parameter_at.T, target.laws, strict=False):
        draw.theta[at] = law.usual_log_excess
    if n_states > 1:
        for _ in range(3):  # the variance takes a few turns to fall to that of a close fit
            target.regression.update(target, draw, rng)
        turn = int(rng.integers(_N_FEATURES)) * 2 if turn is None else turn
        feature = _feature(target, draw, turn % _N_FEATURES, rng)
        shares = np.cumsum(rng.dirichlet(np.full(n_states, 3.0)))[:-1]
        if turn % 2:
            shares *= (1 - (3 / target.n_rows) ** rng.uniform(0.3, 1) % 1) / shares[-1]
            feature = feature * rng.choice([-1, 1])
        cuts = np.quantile(feature, shares)
        if turn == 0 and (levels := np.unique(feature)).size >= n_states:
            cuts = np.sort(levels[np.argsort(np.diff(levels), kind="stable")[1 - n_states :]])
        draw.states = rng.permutation(n_states).astype(np.int8)[np.searchsorted(cuts, feature)]
        # A tight band's variance falls by only a factor of its rows in each turn.
        for _ in range(8 * (turn % _N_FEATURES == _BAND)):
            target.regression.update(target, draw, rng)
    return _fitted(target, draw, rng)


def split_and_merge(target: Target, parent: Draw, rng: np.random.Generator) -> Draw:
    """Give one state's rows to the state that fits them next best, and let it split another.

    A state is the likelier to go the less it is missed, and to be split the worse it fits.
    """
    draw, states = parent.copy(), np.arange(target.n_states)
    target.follow(draw)
    log_emission = np.maximum(ingredients(target.plain, draw.theta, 1)[1][0], -1e100)
    fit = np.array([log_emission[:, draw.states == k].sum(axis=1) for k in states])
    loss = np.where(np.eye(states.size), np.inf, fit.diagonal()[:, None] - fit)
    freed = np.argsort(loss.min(axis=1), kind="stable")[min(rng.geometric(0.6), states.size) - 1]
    misfit = -fit.diagonal() / np.maximum(np.bincount(draw.states, minlength=states.size), 1)
    ranked = [k for k in np.argsort(-misfit, kind="stable") if k != freed]
    split = ranked[min(rng.geometric(0.6), len(ranked)) - 1]
    feature = _feature(target, draw, int(rng.integers(_N_FEATURES) * (rng.random() < 0.5)), rng)
    draw.states[draw.states == freed] = loss[freed].argmin()
    if (rows := np.flatnonzero(draw.states == split)).size:
        draw.states[rows[feature[rows] > np.quantile(feature[rows], rng.beta(2, 2))]] = freed
        draw.theta[target.layout.at[MEAN][freed]] = draw.theta[target.layout.at[MEAN][split]]
    return _fitted(target, draw, rng)


def _possible_path(target: Target, parts: Path8, rng: np.random.Generator) -> Path8:
    """Draw a path that keeps to the allowed moves and the known states, and follows a partition.

    The parts are numbered by the known states, by when they occur, or at random: whichever lets a
    path follow them best.
    """
    rows, states = target.rows, np.arange(target.n_states)
    inside, (at, ruled_out) = (parts == states[:, None]).astype(float), rows.ruled_out.T
    agreement = rng.random((states.size,) * 2) - (ruled_out == states[:, None]) @ inside[:, at].T
    when = inside @ np.arange(parts.size) / (inside.sum(axis=1) + 1e-9)
    numberings = [linear_sum_assignment(agreement, maximize=True)[1], np.argsort(when), states]
    logits = np.where(target.allowed.reshape(-1, 1), np.log(states.size / parts.size), -np.inf)
    logits, passes = logits.repeat(parts.size, axis=1), []
    for labels in [*numberings, rng.permutation(states)]:
        log_emission = np.log(parts.size) * inside[labels]
        log_emission[ruled_out, at] = -np.inf
        passes.append(log_recursion(logits, log_emission, rows.starts, rows.initial))
    _, filtered, reverse, _ = max(passes, key=lambda passed: passed[0].sum())
    return sample_path(rng.random(parts.size), filtered, reverse)


def _fitted(target: Target, draw: Draw, rng: np.random.Generator) -> Draw:
    if target.forbids_moves or target.rows.ruled_out.size:
        draw.states = _possible_path(target, draw.states, rng)
    # Logits that start from zero take a few sweeps to become as persistent as the partition.
    for _ in range(3):
        rough_fit(target, draw, rng)
    return draw


def rough_fit(target: Target, draw: Draw, rng: np.random.Generator) -> None:
    """Run ``fit_to_states`` with the Pólya-Gamma weights at their means, which halves its cost."""
    fit_to_states(target, draw, rng, _expected_weights)


def _expected_weights(logits: Floats, made: Bools, _: np.random.Generator) -> tuple[Floats, Floats]:
    size = np.abs(logits) + 1e-8
    weight = np.tanh(size / 2) / (2 * size)
    return working_response(made, weight), weight


def _blend(target: Target, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return weights for the responses, and their weighted rough values.

    A random blend also tells apart regimes that differ only in a correlation.
    """
    size, weights = target.n_responses, np.ones(1)
    if size > 1:
        weights = rng.normal(size=size) if rng.random() < 0.6 else np.eye(size)[rng.integers(size)]
    return weights, np.einsum("r,rt->t", weights, np.nan_to_num(target.on_link_scale))


def _feature(target: Target, draw: Draw, kind: int, rng: np.random.Generator) -> Floats:
    """Return something to rank the rows by.

    Slowly varying features lead to persistent regimes, and row-by-row ones to brief regimes.
    """
    rows, n_rows = target.rows, target.n_rows
    if target.forbids_moves and rng.random() < 0.5:
        # Where states cannot recur, time itself is the likeliest thing to part them.
        return np.arange(float(n_rows)) - rows.starts.repeat(np.diff(rows.starts, append=n_rows))
    weights, values = _blend(target, rng)
    coef = weights @ draw.theta[target.layout.at[MEAN]].reshape(target.n_states, weights.size, -1)
    residuals = values - np.einsum("tj,jt->t", coef[draw.states], rows.columns[MEAN])
    window = max(2, round(np.exp(rng.uniform(np.log(2), np.log(max(n_rows / 10, 3))))))

    def any_column(columns: Floats) -> Floats:
        column = columns[rng.integers(1, len(columns))] if len(columns) > 1 else values
        return column - column.mean()

    match kind:
        case 0:
            return residuals
        case 1:
            return uniform_filter1d(np.abs(residuals), window, mode="wrap")
        case 2:
            return residuals * np.sign(any_column(rows.columns[MEAN]))
        case 3:
            return uniform_filter1d(residuals, window, mode="wrap")
        case 4:
            return np.abs(residuals)
        case 5:  # random spells, whose ties are broken so that no state is left empty
            spell = np.cumsum(rng.random(n_rows) < 0.5 / window) - 1
            return rng.random(n_rows)[spell] + np.linspace(0, 1e-9, n_rows)
        case 6:
            return any_column(rows.columns[TRANSITION])
        case 7:
            return uniform_filter1d(values, window if rng.random() < 0.5 else 1, mode="wrap")
        case _:  # a band of like values, or rows that repeat the last, which no cut finds
            centre = np.roll(values, 1) if rng.random() < 0.25 else rng.choice(values)
            return -np.abs(values - centre)
