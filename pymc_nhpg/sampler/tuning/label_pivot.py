"""The reference that every draw of every chain is matched to, so that all share one labelling."""

import numpy as np

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.state_order import Regimes, in_order
from pymc_nhpg.sampler.tuning.mode_search import Search


def find_pivot(search: Search, order: str) -> Floats:
    """Return state probabilities (K, T) of the best mode, with the states in the given order."""
    target, best = search.target, search.best
    target.follow(best.draw)
    parameters = np.median([target.parameters(theta) for theta in best.sample.thetas], axis=0)
    first = target.emission.first_response(target.rows.data, target.on_link_scale)
    given = best.probabilities, parameters, first, target.rows.ruled_out[:, 0]
    return in_order(Regimes(*given), target.emission, target.relabellings, order)
