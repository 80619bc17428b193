"""When was the US in recession?
=============================

Hamilton (1989) dated recessions by letting the mean growth of output switch between two values,
with four lags on the deviations from it. Here his model meets US real GDP from 1959 to 2009.
"""

import numpy as np
import pandas as pd
import pymc as pm
from statsmodels.datasets import macrodata

import pymc_nhpg as nhpg

quarters = pd.period_range("1959Q1", "2009Q3", freq="Q")
growth = 100 * np.log(macrodata.load_pandas().data["realgdp"].set_axis(quarters)).diff().dropna()

# %%
# Four lags alone fit such data nearly as well as two states do. So the prior says what a recession
# is: growth of about one standard deviation below its average.

priors = nhpg.Priors(mean_intercept_loc=[-1.0, 0.4], mean_intercept_scale=0.2)
with pm.Model():
    common = {"shared": ["ar1", "ar2", "ar3", "ar4"], "switching_variance": False}
    hmm = nhpg.NHHMM("growth", growth, ar=4, ar_form="deviation", priors=priors, **common)
    idata = pm.sample(500, tune=500, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.summary("growth_mean_coef", merge_shared=True)[["mean", "sd"]].round(2)

# %%
# State 0 is the recession. Its probability follows the NBER's dates, which the model has not seen.
# The mild recession of 2001 barely shows.

first = ["1960Q3", "1970Q1", "1974Q1", "1980Q2", "1981Q4", "1990Q4", "2001Q2", "2008Q1"]
last = ["1961Q1", "1970Q4", "1975Q1", "1980Q3", "1982Q4", "1991Q1", "2001Q4", "2009Q2"]
nhpg.plot_probabilities(results, 0, reference=list(zip(first, last, strict=True)))

# %%
# A recession lasts about a year, and an expansion about four.

results.state_summary()[["share", "mean", "duration", "duration_lower", "duration_upper"]].round(2)
