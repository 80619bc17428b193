"""Who starts out content, and who becomes so?
===========================================

In this simulated panel, 600 people say in six yearly waves how satisfied they are. An answer is a
noisy sign of a lasting state. Age bears on the state in which a person starts, and income on the
chance of leaving it.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

rng = np.random.default_rng(0)
panel = pd.DataFrame({"person": np.arange(600).repeat(6), "income": rng.normal(size=3_600)})
panel["age"] = rng.uniform(20, 70, 600).repeat(6)
answers, _ = nhpg.simulate(
    panel,
    groups="person",
    lag=0,
    family="categorical",
    mean_coef={"low": {"intercept": [1.5, -2]}, "fair": {}, "high": {"intercept": [-2, 1.5]}},
    initial_coef={"intercept": [0, -2], "age": [0, 0.06]},
    transition_coef={"intercept": -2, "income": [1, -1]},
    random_seed=1,
)

# %%
# With so few waves, each person's first state matters. ``initial=`` learns it. Both predictors are
# offered to the first state and to the transitions, and the sampler tells which belongs where.

with pm.Model():
    hmm = nhpg.NHHMM(
        "answer",
        answers,
        panel,
        groups="person",
        lag=0,
        family="categorical",
        mean=[],
        initial="age + income",
    )
    idata = pm.sample(500, tune=500, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.inclusion_probabilities().dropna(how="all").round(2)

# %%
# The states differ in the answers that they give.

results.category_probabilities()[0].to_pandas().round(2)

# %%
# Older people more often start in the content state.

ages = pd.DataFrame({"age": np.arange(20, 71), "income": 0.0}, pd.RangeIndex(20, 71))
first = results.initial_probabilities(ages).to_pandas()
first.plot(xlabel="age", ylabel="probability of the first state", ylim=(0, 1))

# %%
# One person's answers, and the states that they suggest:

nhpg.plot_states(results, group=3)
