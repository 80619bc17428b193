"""Animals that differ, and a daily cycle
======================================

Twelve simulated animals are tracked hourly for five days. Each rests or travels, and some take
longer steps than others in both states. They tend to set out at dawn and to settle at dusk.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

rng = np.random.default_rng(0)
animals = ["Ada", "Bo", "Cy", "Dot", "Eli", "Fay", "Gus", "Hal", "Ida", "Jo", "Kit", "Lu"]
tracks = pd.DataFrame({"animal": np.repeat(animals, 120), "hour": np.arange(1_440) % 24})
dawn, dusk = (np.exp(2 * np.cos((tracks["hour"] - peak) * np.pi / 12) - 2) for peak in (6, 19))
steps, _ = nhpg.simulate(
    tracks,
    groups="animal",
    mean=[],
    transition=[],
    family="gamma",
    mean_coef=[-1, 1],
    alpha=3,
    transition_coef=-3,
    offset={"mean": rng.normal(0, 0.5, 12).repeat(120), "transition": 3 * np.c_[dawn, dusk]},
    random_seed=1,
)

# %%
# Both equations are offered an effect for each animal, and the transitions a cyclic spline in the
# hour. The fit finds that the animals differ in their steps, and not in how often they switch.

with pm.Model():
    hmm = nhpg.NHHMM(
        "step",
        steps,
        tracks,
        groups="animal",
        family="gamma",
        mean="(1 | animal)",
        transition="s(hour, period=24) + (1 | animal)",
        known_ahead=["hour"],
    )
    idata = pm.sample(400, tune=300, random_seed=1, quiet=True, compute_convergence_checks=False)
results = hmm.results(idata)
results.inclusion_probabilities().dropna(how="all").round(2)

# %%
# Each animal's effect on the logarithm of its mean step is nearly the same in both states.

nhpg.plot_effect(results, "1|animal")

# %%
# The smooth shows what the hour adds to the log-odds of each move.

nhpg.plot_effect(results, "s(hour)", "transition")

# %%
# As probabilities, for a typical animal:

nhpg.plot_transitions(results, "hour")
