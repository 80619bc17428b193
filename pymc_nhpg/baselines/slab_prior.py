"""BASAD's prior: a narrow or a wide normal for each coefficient, as its own indicator says."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import BernoulliRV

from pymc_nhpg.distributions.hmm_variable import Declaration
from pymc_nhpg.numerics.jit import Floats, Ints


@dataclass(frozen=True, eq=False)
class SpikeAndSlab:
    """The spike-and-slab prior of one equation.

    Attributes
    ----------
    name : str
        That of its indicators, (state or move, candidate).
    columns, owners : ndarray
        The positions of the candidates' coefficients, and the candidate that each belongs to.
    spike, slab : float
        The two scales.
    chance : ndarray (candidates,)
        The prior probability of the slab.
    """

    name: str
    columns: Ints
    owners: Ints
    spike: float
    slab: float
    chance: Floats

    def indicators(self, n_rows: int) -> Variable:
        """Return the random variable, with a row for each state or move."""
        size = (n_rows, self.chance.size)
        return SlabIndicator().make_node(normalize_rng_param(None), size, self.chance).outputs[1]

    def log_odds(self, coef: Floats) -> Floats:
        """Return the log-odds of the slab, given coefficients in the units of the scales."""
        each = np.log(self.spike / self.slab) + 0.5 * (self.spike**-2 - self.slab**-2) * coef**2
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.log(self.chance / (1 - self.chance)) + np.add.reduceat(each, firsts, axis=-1)


@dataclass(frozen=True, eq=False)
class SlabDeclaration(Declaration):
    """An HMM whose prior scales follow indicators.

    Given those, the states have different priors, and so ``symmetric`` is false. ``exchangeable``
    tells whether states and indicators may be renumbered together.
    """

    mixtures: dict[str, SpikeAndSlab]
    exchangeable: bool


class SlabIndicator(BernoulliRV):
    """A Bernoulli variable that step assignment can tell from the user's own."""


@_support_point.register(SlabIndicator)
def _start_in_the_slab(op: SlabIndicator, variable: Variable, *_: Any) -> Variable:
    # Starting values are fitted under these priors, and the spike would flatten them.
    return pt.ones(variable.type.shape, dtype="int64")


def published_scales(
    equation: str, n_rows: int, n_terms: int, y_variance: float
) -> tuple[float, float]:
    """Return the paper's spike and slab, which part further as the sample grows."""
    crowding = n_terms**2.1 / (100 * n_rows)
    if equation == "mean":
        variances = y_variance / (10 * n_rows), y_variance * max(crowding, math.log(n_rows))
    else:
        variances = 1 / n_rows, max(crowding, 1.0)
    return math.sqrt(variances[0]), math.sqrt(variances[1])
