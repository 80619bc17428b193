"""When was the US in recession?
=============================

Hamilton (1989) dated recessions by letting the mean growth of real GNP switch between two values.
statsmodels keeps his quarterly series among its tests.
"""

import ast
import re
from importlib.resources import files

import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

source = files("statsmodels") / "tsa/regime_switching/tests/test_markov_autoregression.py"
values = ast.literal_eval(re.search(r"rgnp = (\[.*?\])", source.read_text("utf-8"), re.S)[1])
growth = pd.Series(values, pd.period_range("1951Q2", "1984Q4", freq="Q"))

with pm.Model():
    hmm = nhpg.NHHMM("growth", growth, switching_variance=False, order="mean")
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.summary(["growth_mean_coef"])[["mean", "sd"]].round(2)

# %%
# Output grows in state 1, which is shaded. The white gaps are the recessions.

nhpg.plot_states(results, staying=False)

# %%
# This is how many quarters each state lasts.

results.expected_durations().isel(time=0).to_pandas().round(1)
