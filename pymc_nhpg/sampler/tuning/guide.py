"""One broad chart for local moves through a whole family of narrow modes.

A chart that is fitted to one of them is several times too narrow in the directions that lead to
the others. Short runs with every transition term held in spread out along those directions.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas
from pymc_nhpg.kernels.jit import Bools, Floats
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.gibbs.states import draw_states
from pymc_nhpg.sampler.marginal.hamiltonian import hamiltonian_move, tuned_step_size
from pymc_nhpg.sampler.marginal.walker import Walker
from pymc_nhpg.sampler.tuning.charts import fit_chart, join_samples
from pymc_nhpg.sampler.tuning.explorer import Explorer
from pymc_nhpg.sampler.tuning.scouts import HOLDING_BOOST, milder

# One long run could wander off to another family.
_N_RUNS, _SWEEPS = 5, (20, 40, 80, 160)
_START_QUANTILE = 0.7  # steep transitions make the narrow modes, and the steepest are outliers
_TUNING_MOVES = 80


class Guide(NamedTuple):
    """The broad chart, and the step size that suits it."""

    chart: Atlas
    step_size: float


def fit_guide(
    target: Target, recent: list[tuple[Floats, Bools]], rng: np.random.Generator
) -> Generator[None, None, Guide]:
    """Spread out from one of the chain's ``recent`` draws, yielding after each sweep."""
    slopes = target.layout.move_at[:, 1:]
    steepness = [np.abs(theta[slopes] / target.prior.scale[slopes]).sum() for theta, _ in recent]
    theta, included = recent[np.argsort(steepness)[int(_START_QUANTILE * len(recent))]]
    start = Draw(theta.copy(), included.copy(), np.zeros(target.n_rows, np.int8))
    draw_states(start, target.filter(theta), rng)
    full = milder(target, 0.0, HOLDING_BOOST)
    explorers = [Explorer(full, start.copy(), rng) for _ in range(_N_RUNS)]
    for explorer in explorers:
        for sweeps in _SWEEPS:
            yield from explorer.run(sweeps, sweeps)
        if target.symmetric:
            explorer.take_labels_of(explorers[0])
    chart = fit_chart(target, join_samples([explorer.sample for explorer in explorers]))
    walker, step_size = Walker(target, chart, start, rng), explorers[0].step_size
    for _ in range(_TUNING_MOVES):
        acceptance = hamiltonian_move(walker, step_size, long=True)
        step_size = tuned_step_size(step_size, acceptance, rate=0.1)
        yield None
    return Guide(chart, step_size)
