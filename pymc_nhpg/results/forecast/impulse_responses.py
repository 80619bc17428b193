"""How the responses move after a shock: while a state lasts, or as the states switch."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.size_limits import MAX_CELLS, check_count
from pymc_nhpg.data.terms.past_terms import linear_system
from pymc_nhpg.filtering.expanded_kernels import pick
from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.filtering.transition_matrices import transitions
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.results.diagnosis.explosive_lags import explosive_states
from pymc_nhpg.results.forecast.mixture_variables import mixture_variables
from pymc_nhpg.results.forecast.paths.path_models import PathModels, streams
from pymc_nhpg.results.forecast.paths.path_simulation import PathModel, simulate_paths
from pymc_nhpg.results.parameter_draws import Draws

_DIMS = ("chain", "draw", "state", "step", "response", "shock")
_N_HISTORIES = 100  # for each draw and state


def impulse_responses(
    structure: Structure, draws: Draws, steps: int, switching: bool, random_seed: Any
) -> xr.DataArray:
    """Return what ``Results.impulse_responses`` does."""
    names = list(structure.responses or [structure.names.series])
    for name, family in zip(names, draws.emission.members, strict=True):
        if not family.is_elliptical:
            raise ValueError(
                f"Impulse responses need normal or Student-t responses, and {name!r} has "
                f"family={family.name!r}. Compare forecasts after append() instead."
            )
    impact = _impact(draws)
    steps = check_count("steps", steps, least=0, most=4 * MAX_CELLS // impact.size)
    if trouble := explosive_states(structure, draws):
        warn(trouble, RuntimeWarning)
    if switching and structure.design.terms["transition"].past:
        values = _simulated(structure, draws, impact, steps, random_seed)
    else:
        moves = _usual_moves(draws) if switching else np.eye(structure.n_states)[None]
        values = _expected(structure, draws, impact, steps, moves)
    coords = {"state": np.arange(structure.n_states), "step": np.arange(steps + 1)}
    coords |= {"response": np.array(names), "shock": np.array(names), **draws.coords}
    return xr.DataArray(draws.by_chain(values), coords, _DIMS, "impulse_response")


def _impact(draws: Draws) -> Floats:
    """Return the Cholesky factor of the errors' covariance, (draw, state, response, shock)."""
    size, parameters = len(draws.emission.members), np.moveaxis(draws.parameters[:, None], -1, 0)
    eta = np.zeros((*parameters.shape[1:], size))
    own = mixture_variables(draws.emission, eta, np.ones((1, size)), list(parameters))
    scale, nu = (own[name].reshape(len(draws), -1, size) for name in ("mixture_scale", "nu"))
    if (nu <= 2).any():
        raise ValueError("A shock has no standard deviation where nu is 2 or less. Raise nu.")
    correlation = own["mixture_correlation"][:, 0] if "mixture_correlation" in own else np.eye(size)
    return (scale / np.sqrt(1 - 2 / nu))[..., None] * np.linalg.cholesky(correlation)


def _usual_moves(draws: Draws) -> Floats:
    """Return the transition matrices, (draw, from, to), at the average of the linear predictors."""
    logits = [draws.predictors("transition", draw).mean(axis=1) for draw in range(len(draws))]
    matrices = transitions(np.array(logits).T.copy(), np.empty(0, np.int64), draws.initial_probs)
    return np.moveaxis(matrices, -1, 0)


def _expected(
    structure: Structure, draws: Draws, impact: Floats, steps: int, moves: Floats
) -> Floats:
    """Carry the past terms' expected change within each state through the chain of states."""
    design, (n_draws, n_states, size, _) = structure.design, impact.shape
    coef = draws.coef["mean"].reshape(n_draws, n_states, size, -1)
    coef, past = coef[..., design.terms["mean"].past_columns], design.terms["mean"].past
    carry, intake, places = linear_system(past, size)
    result = np.zeros((n_draws, n_states, steps + 1, size, size))
    result[:, :, 0] = impact
    for first in range(n_states if past else 0):
        change = np.zeros((n_draws, n_states, len(carry), size))
        change[:, first] = intake @ impact[:, first]
        for step in range(1, steps + 1):
            change = (moves.mT @ change.reshape(n_draws, n_states, -1)).reshape(change.shape)
            moved = coef @ change[:, :, places]
            change, result[:, first, step] = carry @ change + intake @ moved, moved.sum(axis=1)
    return result


def _simulated(
    structure: Structure, draws: Draws, impact: Floats, steps: int, random_seed: Any
) -> Floats:
    """Compare paths with and without a shock, under the same noise (Koop, Pesaran and Potter 1996).

    They start from rows of the sample, each picked with the chance that it is in the state.
    """
    models, (n_draws, n_states, size, _) = PathModels(structure.design, draws), impact.shape
    intake, of_y = models.feedback.linear_intake(size)
    rows = np.flatnonzero(~np.isnan(models.history[of_y]).any(axis=0))
    rows = rows[rows > 0] - 1
    begins = 1 + (steps + 1) * np.arange(_N_HISTORIES)
    paths = np.column_stack([begins, begins - 1, begins, begins + steps])
    result = np.zeros((n_draws, n_states, steps + 1, size, size))
    result[:, :, 0] = impact
    for draw, (noise, rng) in enumerate(streams(random_seed, n_draws * bool(steps))):
        model = models[draw]
        still = _standing_still(model, _N_HISTORIES * (steps + 1))
        chances = smooth(*draws.forward(draw)[1:3])[:, rows] + 1e-300
        for state in range(n_states):
            picked = rng.choice(rows, _N_HISTORIES, p=chances[state] / chances[state].sum())
            still.filtered[:] = np.eye(n_states)[state, :, None]
            memory, seed = model.history[:, picked + 1], noise.bit_generator.state
            if draws.expansion:
                memory[models.feedback.of_path] = _of_path(model, picked, state, rng)
            still.history[:, begins], means = memory, []
            for shock in np.c_[np.zeros(size), impact[draw, state]].T:
                shocked = memory[: len(intake)] + (intake @ shock)[:, None]
                still.history[: len(intake), begins] = shocked
                noise.bit_generator.state = seed
                simulated = simulate_paths(
                    noise, paths, tuple(still), models.feedback.recursions, False
                )
                weight, loc = simulated[3], simulated[4].reshape(-1, n_states, size)
                mean = np.einsum("tk,tkr->tr", weight, loc)
                means.append(mean.reshape(-1, steps, size).mean(axis=0))
            result[draw, state, 1:] = np.stack(means[1:], axis=-1) - means[0][..., None]
    return result


def _of_path(model: PathModel, rows: Ints, state: int, rng: np.random.Generator) -> Floats:
    """Return the memory of a path that is in the state at these rows, at a filtered age."""
    _, n_of_age, n_earlier, n_ages = model.path_sizes
    joint = model.expanded[rows].reshape(rows.size, -1, len(model.parameters), n_ages)
    spent = 1 + np.array([pick(own + 1e-300, rng.random()) for own in joint[:, :, state].sum(1)])
    of_age = [np.log(spent), spent, np.full(rows.size, state)][:n_of_age]
    return np.array([*of_age, *[np.full(rows.size, model.regression[state].mean())] * n_earlier])


def _standing_still(model: PathModel, n_rows: int) -> PathModel:
    """Return a model of so many rows, in which all but the past terms stay at their averages."""
    n_states = len(model.parameters)
    return model._replace(
        is_start=np.zeros(n_rows, bool),
        data=np.ones((len(model.data), n_rows)),
        history=np.zeros((len(model.history), n_rows)),
        filtered=np.empty((n_states, n_rows)),
        transition=np.zeros((n_states, n_states, n_rows)),
        regression=model.regression.mean(axis=1, keepdims=True).repeat(n_rows, axis=1),
        ruled_out=np.zeros(n_rows, np.int64),
    )
