"""Paths that pass through given values of some responses."""

from typing import Any

import numpy as np
from scipy import special

from pymc_nhpg.data.messages import warn
from pymc_nhpg.numerics.jit import Floats, Ints, Path8
from pymc_nhpg.results.forecast.paths.particle_filter import conditional_paths, resample
from pymc_nhpg.results.forecast.paths.path_models import PathModels, streams

_FEWEST_PARTICLES = 100
# A draw offers this many times the paths that it would have without weights, so that few repeat.
_SPARE = 4
_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE = 100, 0.25


def paths_given(
    models: PathModels, paths: Ints, n_paths: int, random_seed: Any
) -> tuple[Floats, Path8, float]:
    """Return values and states, (path, sequence, step, ...), and the given values' log-density.

    Each draw's particle filter weighs its paths by the density of the given values, so those also
    speak of the parameters, as in Waggoner and Zha (1999).
    """
    n_draws, n_kept, rng = len(models.draws), _SPARE * n_paths, np.random.default_rng(random_seed)
    sizes = max(_FEWEST_PARTICLES, 2 * n_kept), int(n_kept)
    each = []
    for draw, (own, _) in enumerate(streams(rng, n_draws)):
        model = tuple(models[draw])
        each += [conditional_paths(own, p, sizes, model, *models.for_particles) for p in paths]
    y, states, log_weights = (
        np.reshape(part, (n_draws, len(paths), *np.shape(part[0])))
        for part in zip(*each, strict=True)
    )
    log_weights = np.nan_to_num(log_weights.sum(axis=1), nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(log_weights).any():
        raise ValueError("given: no draw can give these values. Check their units.")
    weights = special.softmax(log_weights)
    effective = 1 / np.sum(weights**2)
    if effective < min(_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE * n_draws):
        warn(
            f"The paths rest on few draws: about {effective:.0f} of {n_draws:,}. The values in "
            "given are unlikely under the model, or pin down very many rows. Give fewer or milder "
            "values, or use more draws or paths=.",
            RuntimeWarning,
        )
    picked = rng.permutation(resample(weights.repeat(n_kept), n_draws * n_paths, rng.random()))
    source, path = np.divmod(picked, n_kept)
    # The sequences are independent given a draw, and each filter has sorted its paths by state.
    sequence = np.arange(len(paths))
    order = rng.permuted(np.tile(np.arange(n_kept), (n_draws, len(paths), 1)), axis=2)
    at = source[:, None], sequence, order[source, :, path]
    return y[at], states[at], float(special.logsumexp(log_weights) - np.log(n_draws))
