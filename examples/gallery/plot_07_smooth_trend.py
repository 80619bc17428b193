"""Regimes around a smooth trend
=============================

US output grows at a rate that drifts over the decades, with calm and turbulent spells around it.
A Gaussian process takes the drift, as the ``offset`` of the mean. With ``marginalize=True`` the
states are summed out, and NUTS moves the process and the regimes together.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from statsmodels.datasets import macrodata

import pymc_nhpg as nhpg

output = macrodata.load_pandas().data["realgdp"]
output.index = pd.period_range("1959Q1", periods=len(output), freq="Q")
growth = 400 * np.log(output).diff().dropna()

# The process also covers the eight quarters that are to be forecast.
n_rows = len(growth)
decades = np.arange(n_rows + 8)[:, None] / 40

with pm.Model():
    kernel = pm.HalfNormal("amplitude", 1) ** 2 * pm.gp.cov.ExpQuad(1, ls=1.5)
    process = pm.gp.HSGP(m=[10], c=2.5, cov_func=kernel).prior("process", decades)
    # Centred on the sample, it leaves the level to the states' intercepts.
    trend = pm.Deterministic("trend", process - process[:n_rows].mean())
    hmm = nhpg.NHHMM("growth", growth, offset=trend[:n_rows], marginalize=True)
    idata = pm.sample(500, tune=500, target_accept=0.9, random_seed=1, quiet=True)
results = hmm.results(idata)
nhpg.plot_states(results, staying=False)

# %%
# The draws of the trend go into the forecast, each with its own draw of the regimes.

forecast = results.forecast(8, offset=idata.posterior["trend"][..., n_rows:], random_seed=1)
print(forecast["y"].quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_pandas().T.round(1))

low, middle, high = idata.posterior["trend"].quantile([0.05, 0.5, 0.95], ["chain", "draw"])
years = 1959.25 + 10 * decades[:, 0]
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.fill_between(years, low, high, alpha=0.3, linewidth=0)
ax.plot(years, middle)
ax.set_ylabel("trend growth less its average, %")
plt.show()
