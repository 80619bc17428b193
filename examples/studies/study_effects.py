"""Count how often the inclusion probability of a group effect or a smooth is right.

Half of the simulated panels have all four terms, and the others none; x and z have a linear effect
in both. A last fit tells whether 200 groups of 50 rows converge by default.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

TERMS = {"mean": "x + s(x) + (1 | id)", "transition": "z + s(z) + (1 | id)"}
QUIETLY = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def panel(seed: int, differs: bool, n_groups: int = 30, n_rows: int = 50):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, (n_groups * n_rows, 2)), columns=["x", "z"])
    X["id"] = np.arange(n_groups).repeat(n_rows)
    y, _ = nhpg.simulate(
        X,
        groups="id",
        lag=0,
        mean="x + (1 | id)",
        transition="z + (1 | id)",
        mean_coef={"intercept": [0, 3], "x": 0.5},
        transition_coef={"intercept": -2, "z": 0.5},
        variance=1,
        mean_effect_sd=0.5 * differs,
        transition_effect_sd=1.0 * differs,
        offset={
            "mean": differs * 0.5 * np.cos(2 * X["x"]),
            "transition": differs * np.cos(2 * X["z"]),
        },
        random_seed=seed,
    )
    return y, X


def fit(y, X, seed: int, terms=TERMS, **lengths) -> nhpg.Results:
    with pm.Model():
        hmm = nhpg.NHHMM("y", y, X, groups="id", lag=0, **terms)
        return hmm.results(pm.sample(random_seed=seed, **QUIETLY, **lengths))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=20, help="of each kind")
    n_panels = parser.parse_args().panels
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for differs in (True, False):
        found = []
        for seed in range(n_panels):
            with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
                results = fit(*panel(seed, differs), seed, chains=1, tune=50, draws=250)
            found.append(
                results.inclusion_probabilities().loc[["1|id", "s(x)", "s(z)"]].stack().dropna()
            )
        table = pd.DataFrame(found)
        right = (table > 0.9 if differs else table < 0.5).sum()
        print("With the terms, above 0.9:" if differs else "Without them, below 0.5:")
        print(pd.DataFrame({"panels": right, "median": table.median()}).round(3), flush=True)
    y, X = panel(0, differs=True, n_groups=200)
    print(fit(y, X, 0, {"mean": "x + (1 | id)", "transition": "z + (1 | id)"}, chains=4).diagnose())


if __name__ == "__main__":
    main()
