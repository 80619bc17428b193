"""When did the Nile's flow drop?
==============================

``moves="forward"`` starts in state 0 and never returns to it, which makes a change-point model.
"""

import matplotlib.pyplot as plt
import pandas as pd
import pymc as pm
from statsmodels.datasets import nile

import pymc_nhpg as nhpg

table = nile.load_pandas().data
flow = pd.Series(table["volume"].to_numpy(), table["year"].astype(int))

with pm.Model():
    hmm = nhpg.NHHMM("flow", flow, moves="forward")
    idata = pm.sample(random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
nhpg.plot_states(results, staying=False)

# %%
# The probability that a year is the first of the new regime is the rise in that of state 1.

first_year = results.state_probabilities()[1].diff().loc[1893:1905]
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
first_year.plot.bar(ax=ax, ylabel="P(first year of state 1)")
print(first_year.idxmax())
