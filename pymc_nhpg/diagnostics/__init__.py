"""The paper's measures of a sampler's convergence, mixing and efficiency.

They work on the draws of any model. For a verdict on one HMM, use ``Results.diagnose``.
"""

from pymc_nhpg.diagnostics.chain_efficiency import (
    effective_sample_rate,
    ess,
    multivariate_ess,
    psrf,
)
from pymc_nhpg.diagnostics.state_errors import state_loss
from pymc_nhpg.diagnostics.stratified_convergence import stratified_test

__all__ = [
    "effective_sample_rate",
    "ess",
    "multivariate_ess",
    "psrf",
    "state_loss",
    "stratified_test",
]
