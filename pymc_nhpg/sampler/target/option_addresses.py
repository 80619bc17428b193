"""Where the kernels lie that only some models have. Nothing is compiled for the others."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import INITIAL
from pymc_nhpg.families import Emission
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.numerics.callbacks import Callback
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.sampler.target import angle_density as angles
from pymc_nhpg.sampler.target import first_state_density as first
from pymc_nhpg.sampler.target.expanded_density import expanded_likelihood
from pymc_nhpg.sampler.target.flat_posterior import (
    BEND,
    BEND_SLOPES,
    EXPANDED_FILTER,
    FIRST_SLOPES,
    FIRST_STATES,
    GARCH_SLOPES,
    LOG_FACTORS,
    N_ODDS,
    OFFSET_SLOPES,
    WRAP,
    Layout,
)
from pymc_nhpg.sampler.target.garch_density import garch_factors, garch_slopes
from pymc_nhpg.sampler.target.offset_slopes import offset_slopes


def option_addresses(
    emission: Emission,
    layout: Layout,
    is_stationary: bool,
    has_effects: bool,
    expansion: Expansion | None,
) -> Ints:
    """Return what ``Rows.options`` holds."""
    callbacks: dict[int, Callback] = {}
    if emission.weights:
        callbacks |= {LOG_FACTORS: garch_factors, GARCH_SLOPES: garch_slopes}
    if layout.at[INITIAL].size:
        callbacks |= {FIRST_STATES: first.learned_log_probs, FIRST_SLOPES: first.learned_slopes}
    if is_stationary:
        callbacks[FIRST_STATES] = first.stationary_log_probs
        callbacks[FIRST_SLOPES] = first.stationary_slopes
    if layout.angles.size:
        callbacks |= {BEND: angles.bend, BEND_SLOPES: angles.bend_slopes, WRAP: angles.wrap_priors}
    if has_effects:
        callbacks[OFFSET_SLOPES] = offset_slopes
    if expansion:
        callbacks[EXPANDED_FILTER] = expanded_likelihood
    _, *sizes, orders = expansion or Expansion(0)
    addresses = [callbacks[n].address if n in callbacks else 0 for n in range(N_ODDS)]
    return np.array([*addresses, len(emission.weights), *sizes, *orders], np.int64)
