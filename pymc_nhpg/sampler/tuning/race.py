"""A quick way to a good mode: short Gibbs runs from varied starts, of which the best go on."""

from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import matching_labels
from pymc_nhpg.sampler.gibbs.sweep import gibbs_sweep
from pymc_nhpg.sampler.tuning.starts import N_KINDS, random_start

# (runs that take part, sweeps for each)
_ROUNDS = ((N_KINDS + 1, 8), (3, 12), (1, 20))


class Run(NamedTuple):
    """The last draw of a run, and means over its later half."""

    draw: Draw
    log_likelihood: float
    probabilities: Floats
    parameters: Floats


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
    probabilities, logs = np.zeros_like(reference), np.zeros(target.layout.parameter_at.shape)
    for _ in range(kept):
        passed = gibbs_sweep(target, draw, rng)
        labels = matching_labels(passed.filtered, reference)
        fit += passed.log_likelihood
        probabilities += passed.filtered[labels]
        logs += np.log(target.parameters(draw.theta))[labels]
    return Run(draw, fit / kept, probabilities / kept, np.exp(logs / kept))
