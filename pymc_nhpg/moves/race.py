"""A quick way to a good mode: short Gibbs runs from varied starts, of which the best go on."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.moves.starts import N_KINDS, gibbs_sweep, random_start
from pymc_nhpg.moves.states import matching_labels
from pymc_nhpg.moves.target import Draw, Target

# (runs that take part, sweeps for each)
_ROUNDS = ((N_KINDS + 1, 8), (3, 12), (1, 20))


class Run(NamedTuple):
    """The last draw of a run, and means over its later half."""

    draw: Draw
    log_likelihood: float
    probabilities: Floats
    log_variance: Floats


def race(target: Target, rng: np.random.Generator, *entrants: Draw) -> Run:
    """Return the run that fits best, from random starts and any given ones."""
    draws = [*entrants, *(random_start(target, rng, kind) for kind in range(N_KINDS))]
    for size, sweeps in _ROUNDS:
        runs = [_run(target, draw, rng, sweeps) for draw in draws[:size]]
        runs.sort(key=lambda run: -run.log_likelihood)
        draws = [run.draw for run in runs]
    return runs[0]


def _run(target: Target, draw: Draw, rng: np.random.Generator, sweeps: int) -> Run:
    for _ in range(sweeps // 2):
        passed = gibbs_sweep(target, draw, rng)
    fit, kept = 0.0, sweeps - sweeps // 2
    reference = passed.filtered
    probabilities, log_variance = np.zeros_like(reference), np.zeros(target.n_states)
    for _ in range(kept):
        passed = gibbs_sweep(target, draw, rng)
        labels = matching_labels(passed.filtered, reference)
        fit += passed.log_likelihood
        probabilities += passed.filtered[labels]
        log_variance += np.log(target.variances(draw.theta))[labels]
    return Run(draw, fit / kept, probabilities / kept, log_variance / kept)
