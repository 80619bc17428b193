"""Does a rise in interest rates act alike in calm and turbulent times?
====================================================================

Each state of a switching VAR has its own impulse responses. The rate comes last, so a shock to it
moves neither growth nor inflation within the quarter.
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
        "rate change": data["tbilrate"].diff(),
    }
)[1:]["1959":"2007"]

with pm.Model():
    hmm = nhpg.NHHMM("us", y, ar=3, order="variance")
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)

# %%
# Each shock is one standard deviation of its state. State 1 is the turbulent one. Inflation is so
# persistent that many draws of state 0 are explosive, as the warning says, so the plot has medians.

axes = nhpg.plot_impulse_responses(results.impulse_responses(8))

# %%
# This is each shock's share in the error of a forecast of growth two years ahead.

shares = results.variance_decomposition(7).sel(step=7, response="growth")
shares.mean(("chain", "draw")).to_pandas().round(2)

# %%
# A scenario sets the path of one response, and the others are drawn given all of it. Here the rate
# rises by half a point in each of four quarters.

forecast = results.forecast(8, given={"rate change": [0.5] * 4}, random_seed=1)
nhpg.plot_forecast(forecast, y, response="growth")
