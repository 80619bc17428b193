"""How many large moves will next week bring?
==========================================

On how many days of a week does the S&P 500 move by more than 1%? That is a binomial count, and
holidays shorten some weeks, so the number of trials varies.
"""

import pandas as pd
import pymc as pm
from arch.data import sp500

import pymc_nhpg as nhpg

change = 100 * sp500.load()["Close"].pct_change().dropna()
weekly = change.resample("W-FRI")
y = (change.abs() > 1).resample("W-FRI").sum()
X = pd.DataFrame({"days": weekly.count(), "return": weekly.sum(), "worst day": weekly.min()})

with pm.Model():
    hmm = nhpg.NHHMM("large moves", y[:"2014"], X[:"2014"], family="binomial", trials="days", ar=1)
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.inclusion_probabilities().dropna().round(2)

# %%
# The forecasts follow the calm of 2017 and the storms of 2018.

forecast = results.rolling_forecast(y["2015":], X["2015":], random_seed=1)
nhpg.plot_forecast(forecast, y)

# %%
# These are the probabilities of each count, in a week of either kind.

nhpg.plot_predictive(forecast, ["2017-07-14", "2018-12-21"], y)
