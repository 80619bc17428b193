"""Moving averages of a series' earlier values, a term that is computed from its past."""

import numpy as np

from pymc_nhpg.data.tables.table import Table
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats

RECENT_LEVEL = "recent_level"
# The weight of the latest value. docs/volatility.md gives the reason.
RATES = {"fast": 0.25, "slow": 0.06}


@callbacks.advance
def _advance(memory: Floats, values: Floats, settings: Floats) -> float:
    for n in range(settings.size):
        value, rate, weight = values[n % values.size], settings[n], memory[settings.size + n]
        if not np.isnan(value):
            memory[settings.size + n] = total = rate + (1 - rate) * weight
            memory[n] = memory[n] + rate / total * (value - memory[n]) if weight else value
    return 0.0


class RecentLevel(PastTerm):
    """A fast and a slow exponentially weighted average of each response, over the values seen.

    The memory is those averages, and then the sum of each one's weights so far.
    """

    advance, reach = _advance, 1

    def __init__(self, sample: Table) -> None:
        endings = [f"_{name}" for name in sample.responses] if sample.responses else [""]
        self.labels = tuple(f"{RECENT_LEVEL}{end}[{rate}]" for rate in RATES for end in endings)
        self.settings = np.repeat(list(RATES.values()), len(endings))
        self.first_memory = np.repeat([np.nan, 0.0], len(self.labels))

    def linear_part(self, n_responses: int) -> tuple[Floats, Floats]:
        """Return that of a long sequence, whose weights sum to 1."""
        rates = np.r_[self.settings, 0 * self.settings]
        intake = np.tile(np.eye(n_responses), (2 * len(RATES), 1)) * rates[:, None]
        return np.diag((1 - rates) * (rates > 0)), intake
