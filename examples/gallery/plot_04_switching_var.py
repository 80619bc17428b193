"""Do growth, inflation and jobs share their regimes?
==================================================

A table as ``y``, with ``ar=3``, is a switching VAR(3): each state has its own lags and its own
covariance matrix. Here two interest rates may drive the switches.
"""

import numpy as np
import pandas as pd
import pymc as pm
from statsmodels.datasets import macrodata

import pymc_nhpg as nhpg

data = macrodata.load_pandas().data.set_axis(pd.period_range("1959Q1", "2009Q3", freq="Q"))
y = pd.DataFrame(
    {
        "growth": 400 * np.log(data["realgdp"]).diff(),
        "inflation": data["infl"],
        "unemployment": data["unemp"].diff(),
    }
)[1:]
X = data[["tbilrate", "realint"]][1:]

with pm.Model():
    hmm = nhpg.NHHMM("us", y[:"1999"], X[:"1999"], ar=3, order="variance")
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
nhpg.plot_states(results)

# %%
# State 1 is commonest from 1973 to 1983. All three series have more noise in it.

np.sqrt(idata.posterior["us_variance"]).mean(("chain", "draw")).to_pandas().round(2)

# %%
# Forecasts are drawn jointly, and can be scored together or one by one.

forecast = results.rolling_forecast(y["2000":], X["2000":], random_seed=1)
nhpg.plot_forecast(forecast, y, response="growth")
nhpg.score(forecast, y).round(2)
