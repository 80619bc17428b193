"""Does the Value-at-Risk hold?
============================

The 1% Value-at-Risk is the return that the next day should fall below once in a hundred days. Here
it is backtested on the S&P 500 from 2007 to 2010, with a refit every two years.
"""

import matplotlib.pyplot as plt
import numpy as np
from arch.data import sp500

import pymc_nhpg as nhpg

y = 100 * np.log(sp500.load()["Adj Close"]).diff()["2002":"2010"]
forecast = nhpg.backtest(
    y,
    start="2007-01-03",
    refit_every=504,
    model_kwargs={"noise": "student_t", "variance": ["recent_change"], "shared": ["intercept"]},
    sample_kwargs={"draws": 250, "tune": 500},
    random_seed=1,
    progressbar=False,
)

# %%
# One step ahead, the quantile and the mean beyond it come from the mixture, without simulation.

limit = nhpg.quantiles(forecast, 0.01).squeeze().to_series()
shortfall = nhpg.expected_shortfall(forecast, 0.01).squeeze().to_series()
returns = y[limit.index]
ax = plt.figure(figsize=(9, 3.6), layout="constrained").gca()
ax.plot(returns, ".", color="0.6", markersize=2)
ax.plot(limit, label="Value-at-Risk")
ax.plot(shortfall, label="expected shortfall")
ax.plot(returns[returns < limit], "kx", label="breach")
ax.set(ylabel="return, %")
ax.legend()

# %%
# The small ``kupiec_p`` says that it did not hold: these years had far more breaches than the
# earlier ones led the model to expect. ``independence_p`` tests whether they came in runs.

nhpg.coverage_test(forecast, y, [0.01, 0.05]).round(3)
