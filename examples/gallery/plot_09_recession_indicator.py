"""How likely is a recession within a year?
========================================

A forecaster fits a model once, and updates it as each month arrives. The data are Filardo's (1994):
the growth of US industrial production, and of an index of leading indicators.
"""

from importlib.resources import files

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

table = pd.read_csv(files("statsmodels") / "tsa/regime_switching/tests/results/mar_filardo.csv")
y = table[["dlip", "dmdlleading"]].set_axis(["production", "leading"], axis=1)
y.index = pd.period_range("1948-02", "1991-04", freq="M")

cycles = """1948-11 1949-10  1953-07 1954-05  1957-08 1958-04  1960-04 1961-02  1969-12 1970-11
1973-11 1975-03  1980-01 1980-07  1981-07 1982-11  1990-07 1991-03"""
peaks_and_troughs = np.reshape(cycles.split(), (-1, 2))
spells = [(y.index > peak) & (y.index <= trough) for peak, trough in peaks_and_troughs]
recession = pd.Series(np.any(spells, axis=0) * 1.0, y.index)

# %%
# The NBER's dates up to 1977 say what state 1 means. The leading index is a response, so its
# future is simulated with the rest, and its first lag drives the switches.

with pm.Model():
    options = {"ar": 1, "transition": ["ar1_leading"], "known_states": recession[:"1977"]}
    hmm = nhpg.NHHMM("us", y[:"1977"], noise="student_t", **options)
    idata = pm.sample(250, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)

# %%
# Each month is appended without a label and without a refit. The paths then start from it.

chances = {}
for month in y["1978":].index:
    results = results.append(y[month:month])
    states = results.forecast(12, paths=4, random_seed=1)["states"]
    chances[month] = float((states == 1).any("time").mean())

now = results.state_probabilities("filtered")["1978":][1]
ax = pd.DataFrame({"within a year": chances, "this month": now}).plot(figsize=(9, 3.6))
ax.fill_between(now.index, recession["1978":], step="mid", color="0.9", label="NBER recession")
ax.set(ylim=(0, 1), ylabel="chance of a recession")
ax.legend(loc="upper center")
