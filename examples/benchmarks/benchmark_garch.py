"""A switching GJR-GARCH with Student-t noise, and the same posterior for NumPyro.

The peer moves the coordinates that the package moves, and runs its recursions on scalars.
"""

from dataclasses import dataclass

import numpy as np
from benchmark_peers import Parameters

import pymc_nhpg as nhpg
from pymc_nhpg.families.priors.garch_weights import CONCENTRATION, CONCENTRATION_LEFT

WEIGHTS = ("arch", "asymmetry", "garch")
# Under the paper's wide priors one state stays empty, so the transitions have the default ones.
PRIORS = nhpg.Priors(variance_shape=2, variance_scale=1, mean_intercept_scale=1, autoscale=False)
MODEL = {"volatility": "gjr", "noise": "student_t", "priors": PRIORS}


def returns(rows: int = 2_500):
    """Return daily returns with two clear regimes, so that NUTS has one mode to keep to."""
    weights = {"arch": 0.03, "asymmetry": [0.2, 0.15], "garch": [0.55, 0.7]}
    given = {"mean_coef": 0.05, "variance": [0.3, 3.0], "transition_coef": -5.0, "nu": 9.0}
    return nhpg.simulate(n_rows=rows, random_seed=0, **weights, **given).y


@dataclass(frozen=True)
class GarchProblem:
    """What ``benchmark_peers.Problem`` is, for this model."""

    y: np.ndarray
    start: Parameters

    def to_free(self, parameters: Parameters) -> Parameters:
        arch, asymmetry, garch = (parameters[name] for name in WEIGHTS)
        free, left = {name: own for name, own in parameters.items() if "coef" in name}, 1.0
        for name, share in zip(WEIGHTS, (arch / 2, (arch + asymmetry) / 2, garch), strict=True):
            left = left - share
            free[name] = np.log(share / left)
        return free | {
            "variance": np.log(parameters["variance"]),
            "nu": np.log(parameters["nu"] - 2),
        }

    def from_free(self, free: dict, xp=np) -> dict:
        shares, left = [], 1.0
        for name in WEIGHTS:
            shares.append(left / (1 + xp.exp(-free[name])))
            left = left - shares[-1]
        own = {"arch": 2 * shares[0], "asymmetry": 2 * (shares[1] - shares[0]), "garch": shares[2]}
        return free | own | {"variance": xp.exp(free["variance"]), "nu": 2 + xp.exp(free["nu"])}

    def log_posterior(self, free: dict, xp, multiply):
        from jax.lax import scan
        from jax.scipy.special import gammaln

        own = self.from_free(free, xp)
        (arch, asymmetry, garch), nu = (own[name] for name in WEIGHTS), own["nu"]
        means, logits = own["mean_coef"][:, 0], own["transition_coef"][:, 0]
        result = -xp.sum(2.5 * free["variance"] + (1 + means**2 / 2) / own["variance"])
        result += 2 * free["nu"] - 0.1 * (nu - 2) - xp.sum((logits + 2) ** 2) / (2 * 1.5**2)
        shapes = [*(CONCENTRATION[name] for name in WEIGHTS), CONCENTRATION_LEFT]
        for n, name in enumerate(WEIGHTS):
            result += xp.sum(shapes[n] * free[name] - sum(shapes[n:]) * xp.logaddexp(0, free[name]))

        level, errors = own["variance"] * nu / (nu - 2), [self.y - mean for mean in means]
        constant = level * (1 - arch - asymmetry / 2 - garch)
        pushes = [
            constant[k] + (arch[k] + asymmetry[k] * (e < 0)) * e**2 for k, e in enumerate(errors)
        ]
        kept = list(garch)

        def step(variances, push):
            return [p + b * h for p, b, h in zip(push, kept, variances, strict=True)], variances

        spreads = [(nu - 2) * h for h in scan(step, list(level), pushes)[1]]
        density = [
            xp.exp(-0.5 * ((nu + 1) * xp.log1p(e**2 / s) + xp.log(s)))
            for e, s in zip(errors, spreads, strict=True)
        ]
        result += len(self.y) * (gammaln((nu + 1) / 2) - gammaln(nu / 2))
        leave = [xp.where(np.arange(len(self.y)) > 0, 1 / (1 + xp.exp(-x)), 0.5) for x in logits]
        chances = [[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]]
        factors = [[chance * d for chance, d in zip(row, density, strict=True)] for row in chances]
        return result + multiply(factors, len(self.y), xp)
