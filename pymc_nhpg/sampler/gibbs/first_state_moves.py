"""What the first states add to the moves given the states."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import INITIAL
from pymc_nhpg.sampler.gibbs.softmax_likelihood import Softmax
from pymc_nhpg.sampler.target.flat_posterior import first_log_probs
from pymc_nhpg.sampler.target.target import Draw, Target


def first_state_likelihood(target: Target, draw: Draw) -> list[Softmax]:
    """Return that of a learned first state's equation."""
    columns = target.rows.columns[INITIAL]
    counts = 1.0 * (draw.states[target.rows.starts] == np.arange(target.n_states)[:, None])
    if len(columns) == 1:
        columns, counts = np.ones((1, 1)), counts.sum(axis=1, keepdims=True)
    return [Softmax(target.layout.at[INITIAL], columns, counts, np.zeros(counts.shape))]


@contextmanager
def stationary_correction(target: Target, draw: Draw, rng: np.random.Generator) -> Iterator[None]:
    """Take a reversible move that ignores a stationary first state as a proposal."""
    if not target.is_stationary:
        yield
        return
    before, firsts = draw.copy(), draw.states[target.rows.starts]
    yield
    change = first_log_probs(target.plain, draw.theta) - first_log_probs(target.plain, before.theta)
    if not change[firsts, np.arange(firsts.size)].sum() > -rng.standard_exponential():
        draw.theta, draw.included = before.theta, before.included
