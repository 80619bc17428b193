"""When was the US in recession?
=============================

Hamilton (1989) dated recessions by letting the mean growth of real GNP switch between two values,
with four lags on the deviations from it. statsmodels keeps his quarterly series among its tests.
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

# %%
# Four lags alone fit these data nearly as well as two states do. So the prior says what a recession
# is: growth of about one standard deviation below its average.

priors = nhpg.Priors(mean_intercept_loc=[-1.0, 0.4], mean_intercept_scale=0.2)
with pm.Model():
    common = {"shared": ["ar1", "ar2", "ar3", "ar4"], "switching_variance": False}
    hmm = nhpg.NHHMM("growth", growth, ar=4, ar_form="deviation", priors=priors, **common)
    idata = pm.sample(500, tune=500, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.summary(["growth_mean_coef"])[["mean", "sd"]].round(2)

# %%
# Output grows in state 1, which is shaded. The white gaps are the recessions.

nhpg.plot_states(results, staying=False)

# %%
# This is how many quarters each state lasts.

results.expected_durations().isel(time=0).to_pandas().round(1)
