"""What drives the stock market's regimes?
=======================================

Monthly returns are hard to predict, but their spread is not: calm years alternate with turbulent
months. Which predictors move the mean, and which move the market between the two states?
"""

import pandas as pd
import pymc as pm
from arch.data import default, frenchdata

import pymc_nhpg as nhpg

factors, yields = frenchdata.load(), default.load().to_period("M")
factors.index = pd.period_range("1926-07", periods=len(factors), freq="M")
y = factors["Mkt-RF"]
X = pd.DataFrame({"return": y, "value premium": factors["HML"], "bill rate": factors["RF"]})
X["credit spread"] = yields["BAA"] - yields["AAA"]

# %%
# Nothing is shifted: each month's predictors drive the next month. ``order="variance"`` makes
# state 0 the calm one.

with pm.Model():
    hmm = nhpg.NHHMM("return", y[:"1999"], X[:"1999"], order="variance")
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
nhpg.plot_states(results)

# %%
# Last month's return and the credit spread help to predict the state.

nhpg.plot_inclusion(results)

# %%
# Were the spread to stay wide, the market would be turbulent most of the time.

nhpg.plot_stationary(results, "credit spread")

# %%
# Each later month is forecast from the one before. The bands widen in 2008 without a refit.

forecast = results.rolling_forecast(y["2000":], X["2000":], random_seed=1)
nhpg.plot_forecast(forecast, y)
