"""Several countries with a common prior
=====================================

Fertility fell steeply in many rich countries after 1960, and then levelled off. Each country gets
an HMM of its own for the yearly change, and they learn from each other how steep a fall is, and how
long each regime lasts. Fifty years of one country say little about either.
"""

import matplotlib.pyplot as plt
import pymc as pm
from statsmodels.datasets import fertility

import pymc_nhpg as nhpg

table = fertility.load_pandas().data.set_index("Country Name").loc[:, "1960":"2011"]
countries = ["Canada", "Netherlands", "Spain", "Australia"]
change = table.loc[countries].T.rename(int).diff().dropna()

with pm.Model(coords={"regime": ["falling", "level"], "move": ["fall ends", "fall begins"]}):
    # Its two centres tell the regimes apart, so that they are the same ones in every country.
    typical = pm.Normal("typical_change", [-0.15, 0], 0.03, dims="regime")
    log_odds = pm.Normal("log_odds", -2, 1.5, dims="move")
    priors = nhpg.Priors(
        autoscale=False,
        mean_intercept_loc=typical,
        mean_intercept_scale=0.5,
        variance_shape=2,
        variance_scale=0.004,
        transition_intercept_loc=log_odds,
        transition_intercept_scale=0.7,
    )
    hmms = {name: nhpg.NHHMM(name, change[name], priors=priors) for name in countries}
    step = pm.Slice([typical, log_odds], blocked=True)
    idata = pm.sample(step=step, random_seed=1, quiet=True, compute_convergence_checks=False)

_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for name, hmm in hmms.items():
    ax.plot(hmm.results(idata).state_probabilities()[0], label=name)
ax.set_ylabel("P(falling)")
ax.legend()
plt.show()

# %%
# The typical change in each regime, and the log-odds of each move:

print(hmms["Spain"].results(idata).summary(["typical_change", "log_odds"])[["mean", "sd"]].round(2))
