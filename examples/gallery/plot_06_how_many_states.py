"""How many states does inflation have?
====================================

``compare_models`` fits one to three states, and models whose level and volatility drift. It ranks
them by how well they forecast rows that they have not seen, and pools them.
"""

import numpy as np
from arch.data import core_cpi

import pymc_nhpg as nhpg

inflation = 1200 * np.log(core_cpi.load()["CPILFESL"]).diff().dropna().to_period("M")
past, later = inflation["1983":"2009"], inflation["2010":]

comparison = nhpg.compare_models(past, model_kwargs={"ar": 2}, random_seed=1, progressbar=False)
nhpg.plot_comparison(comparison)

# %%
# A candidate within two standard errors of the best is not clearly worse. So the plain model
# needs two states, and a third adds nothing. But one state that drifts does as well: these data
# cannot tell regimes from a slow drift. Forecast with the pool.

comparison.table.drop(columns="note").round(3)

# %%
# Here is the pool against one state, on the later years. A negative difference favours the pool.

pool = comparison.rolling_forecast(later, random_seed=1)
linear = comparison["1 state"].rolling_forecast(later, random_seed=1)
nhpg.plot_forecast(pool, inflation)
nhpg.compare_forecasts(pool, linear, inflation).loc[["crps", "log_score"]].round(3)
