"""When does an animal travel?
===========================

A track is a series of step lengths and turning angles. A foraging animal takes short steps and
often turns back; a travelling one takes long steps, and keeps its heading. Four such animals are
simulated here, and they set off more readily when they are far from water.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

family = {"step": "gamma", "turn": "von_mises"}
fixes = pd.DataFrame({"animal": np.repeat([*"ABCD"], 150)})
fixes["km to water"] = np.random.default_rng(0).gamma(2, 0.5, 600)
moves, _ = nhpg.simulate(
    fixes,
    groups="animal",
    family=family,
    mean_coef={"step": {"intercept": np.log([0.4, 2.5])}, "turn": {"intercept": [np.pi, 0]}},
    alpha=1.5,
    kappa={"turn": [0.8, 4]},
    transition_coef={"intercept": [-3.5, -1], "km to water": [1.2, -0.5]},
    random_seed=1,
)

with pm.Model():
    hmm = nhpg.NHHMM("track", moves, fixes, groups="animal", family=family, mean=[])
    idata = pm.sample(500, tune=500, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.summary(var_names=["track_mean_coef", "track_kappa"]).iloc[:, :4].round(2)

# %%
# The foraging state's direction lies near π or −π, which are the same angle. This is the first
# animal's track, with each step in the colour of its most likely state.

own = moves[fixes["animal"] == "A"]
states = results.most_likely_states().loc["A"]
path = (own["step"] * np.exp(1j * own["turn"].cumsum())).cumsum().to_numpy()
_, ax = plt.subplots()
for state, label in enumerate(["foraging", "travelling"]):
    rows = states.index[states == state].to_numpy()
    steps = np.c_[path[rows - 1], path[rows], np.full(rows.size, np.nan)].ravel()
    ax.plot(steps.real, steps.imag, label=label)
ax.set(aspect="equal", xlabel="km east", ylabel="km north")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))

# %%
# The further from water, the more of its time an animal spends travelling.

nhpg.plot_stationary(results, "km to water")
