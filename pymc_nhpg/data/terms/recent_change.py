"""The recent size of a series' changes, a term that is computed from its past."""

import numpy as np

from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats

RECENT_CHANGE = "recent_change"
# docs/variance.md gives the reason for each. Sizes are in typical changes.
DECAY, LARGEST_CHANGE, LEAST_LEVEL = 0.94, 20.0, 0.05


@callbacks.advance
def _advance(memory: Floats, values: Floats, settings: Floats) -> float:
    level, last, typical = memory[1], memory[2], settings[0]
    change = abs(values[0] - last) / typical
    # A repeated value is skipped. Runs of them would teach the equation a slope that explodes.
    if change > 0:
        level = DECAY * level + (1 - DECAY) * min(change, LARGEST_CHANGE)
    if not np.isnan(values[0]):
        memory[0], memory[1], memory[2] = 2 * np.log(level + LEAST_LEVEL), level, values[0]
    return 0.0


class RecentChange(PastTerm):
    """A moving average of the changes' sizes, on the scale of a log-variance.

    The memory is that term, the average, and the last value. The one setting is the median size of
    the sample's changes, of those that are not zero.
    """

    labels = (RECENT_CHANGE,)
    first_memory = np.array([2 * np.log(1 + LEAST_LEVEL), 1.0, np.nan])
    advance = _advance

    def __init__(self, sample: Table) -> None:
        sequences = np.split(sample.by_response[:, 0], sample.starts[1:])
        changes = np.abs(np.concatenate([np.diff(own[~np.isnan(own)]) for own in sequences]))
        self.settings = np.array([np.median(changes[changes > 0]) if changes.any() else 1.0])
