"""What a fit says: selected predictors, regimes and forecasts, from the parameter draws alone."""

from pymc_nhpg.results.loading import load
from pymc_nhpg.results.results import Results
from pymc_nhpg.results.selected_terms import Selection

__all__ = ["Results", "Selection", "load"]
