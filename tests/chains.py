"""Running steps without the cost of ``pm.sample``, and judging draws by their Monte Carlo error."""

from unittest import mock

import numpy as np
import pymc as pm

from pymc_nhpg.sampler.tuning import tuning_constants as constants

N_BATCHES = 40
# With 40 batches a correct mean lands beyond this once in 17,000 tries.
MOST_ERRORS = 4.5
# Decorates a test that does not depend on which modes are found. Every stage still runs, briefly.
short_search = mock.patch.multiple(
    constants,
    STARTS=4,
    MOST_BATCHES=2,
    SWEEPS=4,
    PILOT_ROUNDS=8,
    PILOT_TURNS=1,
    MOST_MODES=2,
)


def sample(draws=200, tune=200, **options):
    """Call ``pm.sample`` quietly, on one core."""
    defaults = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    return pm.sample(draws, tune=tune, compute_convergence_checks=False, **defaults | options)


def run_steps(model, steps, draws, *, tune=0, seed=0, point=None):
    """Return each variable's and statistic's draws from one chain."""
    point = point or model.initial_point()
    for step, rng in zip(steps, np.random.default_rng(seed).spawn(len(steps)), strict=True):
        step.set_rng(rng)
    kept = []
    for index in range(tune + draws):
        statistics = {}
        for step in steps:
            if index == tune:
                step.stop_tuning()
            point, [reported] = step.step(point)
            statistics |= reported
        if index >= tune:
            kept.append(point | statistics)
    return {name: np.array([draw[name] for draw in kept]) for name in kept[0]}


def standard_error(draws):
    """Estimate the error of the mean over axis 0 by batch means."""
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(draws, N_BATCHES)])
    return batches.std(axis=0, ddof=1) / np.sqrt(N_BATCHES)


def assert_mean(draws, expected, *, reference_error=0.0, resolves=np.inf):
    """Check a mean within its error, and that the error is below ``resolves``.

    The second check keeps a chain that hardly moves from passing on its wide error alone.
    """
    draws = np.asarray(draws, float)
    # A rare event that no batch saw has no spread; one sighting is the least that can be resolved.
    error = np.sqrt(standard_error(draws) ** 2 + reference_error**2 + (2 / len(draws)) ** 2)
    gap = draws.mean(axis=0) - expected
    assert np.max(np.abs(gap) / error, initial=0) < MOST_ERRORS, (gap, error)
    assert np.max(error, initial=0) < resolves
