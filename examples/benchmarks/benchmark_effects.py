"""A panel with intercepts by group in both equations, and the same posterior for NumPyro.

The peer has the parametrisation that suits these data: the means' effects are centred on their
intercepts, with the shared part integrated out, and the transitions' effects are half centred.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from benchmark_peers import Parameters

import pymc_nhpg as nhpg

N_ROWS = 50
TERMS = {"groups": "id", "mean": "(1 | id)", "transition": "(1 | id)"}
PRIORS = nhpg.Priors(variance_shape=2, variance_scale=1, mean_intercept_scale=5, autoscale=False)
MODEL = TERMS | {"select": False, "priors": PRIORS}
NAMES = ("variance", "mean_coef", "transition_coef", "mean_effect_shared_sd", "mean_effect_sd")
NAMES += ("transition_effect_sd", "mean_effect", "transition_effect")


def panel(n_groups: int = 200, seed: int = 0) -> tuple[pd.Series, pd.DataFrame]:
    X = pd.DataFrame({"id": np.arange(n_groups).repeat(N_ROWS)})
    given = {"mean_coef": [0, 3], "variance": 1, "transition_coef": -2}
    sds = {"mean_effect_sd": 0.5, "transition_effect_sd": 0.7}
    return nhpg.simulate(X, random_seed=seed, **TERMS, **given, **sds).y, X


@dataclass(frozen=True)
class PanelProblem:
    """What ``benchmark_peers.Problem`` is, for this model."""

    y: np.ndarray
    start: Parameters
    dense_mass = False  # there are more parameters than draws in a window of the warm-up

    def to_free(self, own: Parameters) -> Parameters:
        shared, moving = own["mean_effect_shared_sd"], own["transition_effect_sd"]
        return own | {
            "variance": np.log(own["variance"]),
            "mean_effect_shared_sd": np.log(shared),
            "mean_effect_sd": np.log(own["mean_effect_sd"] ** 2 - shared**2) / 2,
            "transition_effect_sd": np.log(moving),
            "mean_effect": own["mean_coef"] + own["mean_effect"],
            "transition_effect": own["transition_effect"] / np.sqrt(moving),
        }

    def from_free(self, free: dict, xp=np) -> dict:
        own = free | {n: xp.exp(free[n]) for n in free if n.endswith(("sd", "variance"))}
        shared = own["mean_effect_shared_sd"][..., None, :]
        return own | {
            "mean_effect_sd": xp.hypot(own["mean_effect_sd"], shared),
            "mean_effect": free["mean_effect"] - free["mean_coef"],
            "transition_effect": free["transition_effect"] * own["transition_effect_sd"] ** 0.5,
        }

    def log_posterior(self, free: dict, xp, multiply):
        own = self.from_free(free, xp)
        variance, effects = own["variance"], own["mean_effect"]
        result = -xp.sum(2.5 * free["variance"] + (1 + own["mean_coef"][:, 0] ** 2 / 50) / variance)
        result -= xp.sum((own["transition_coef"] + 2) ** 2) / (2 * 1.5**2)
        for name in (name for name in free if name.endswith("sd")):
            result += xp.sum(free[name] - 2 * xp.log1p(xp.exp(2 * free[name]) / 3))
        apart, shared = xp.exp(2 * free["mean_effect_sd"]), own["mean_effect_shared_sd"] ** 2
        widening = 1 + shared * xp.sum(1 / apart)
        result -= xp.sum(effects**2 / apart + xp.log(apart)) / 2
        result += xp.sum(shared * (effects / apart).sum(0) ** 2 / widening - xp.log(widening)) / 2
        moving = own["transition_effect_sd"]
        result -= xp.sum(free["transition_effect"] ** 2 / moving + xp.log(moving)) / 2

        y, first = self.y.reshape(-1, N_ROWS).T.copy(), (np.arange(N_ROWS) == 0)[:, None]
        means = free["mean_effect"]
        density = [
            xp.exp(-0.5 * (y - means[k]) ** 2 / variance[k]) / variance[k] ** 0.5 for k in range(2)
        ]
        logits = own["transition_coef"] + own["transition_effect"]
        leave = [xp.where(first, 0.5, 1 / (1 + xp.exp(-x))) for x in logits]
        chances = [[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]]
        factors = [[chance * d for chance, d in zip(row, density, strict=True)] for row in chances]
        return result + multiply(factors, N_ROWS, xp)
