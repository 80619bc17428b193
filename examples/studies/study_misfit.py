"""Count the warnings of misfit on series that are simulated from the model that is fitted.

python examples/studies/study_misfit.py [--seeds 20]
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

MOVES = {"intercept": -2.5, "b": [0.8, -0.8]}
APART, RATES = {"intercept": [0, 2], "a": 0.5}, {"intercept": [0.5, 2], "a": 0.3}
# The rows, the true parameters, and what the simulation and the fit have in common.
DESIGNS = {
    "normal": (300, {"mean_coef": APART, "variance": [1, 2]}, {}),
    "short": (60, {"mean_coef": APART, "variance": 1}, {}),
    "persistent": (400, {"mean_coef": APART | {"ar1": 0.9}, "variance": 1}, {"ar": 1}),
    "Student-t": (300, {"mean_coef": APART, "variance": 1, "nu": 4}, {"family": "student_t"}),
    "Poisson": (200, {"mean_coef": RATES}, {"family": "poisson"}),
    "negative binomial": (300, {"mean_coef": RATES, "alpha": 3}, {"family": "negative_binomial"}),
    "Bernoulli": (500, {"mean_coef": {"intercept": [-2, 2]}}, {"family": "bernoulli"}),
    "gamma": (300, {"mean_coef": RATES, "alpha": 2}, {"family": "gamma"}),
    "short panel": (600, {"mean_coef": APART, "variance": 1}, {"groups": [4] * 150}),
    "small panel": (200, {"mean_coef": RATES}, {"family": "poisson", "groups": [20] * 10}),
}


def is_warned(design: str, seed: int) -> bool:
    n_rows, truth, options = DESIGNS[design]
    X = pd.DataFrame(np.random.default_rng(seed).normal(size=(n_rows, 2)), columns=["a", "b"])
    y, _ = nhpg.simulate(X, transition_coef=MOVES, random_seed=seed, **truth, **options)
    with pm.Model(), warnings.catch_warnings(record=True, action="always") as heard:
        hmm = nhpg.NHHMM("y", y, X, **options)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        hmm.results(pm.sample(200, tune=200, chains=1, random_seed=seed, **quiet))
    return any(warning.category is nhpg.MisfitWarning for warning in heard)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for design in DESIGNS:
        n_warned = sum(is_warned(design, seed) for seed in seeds)
        print(f"{design}: {n_warned} of {len(seeds)}", flush=True)


if __name__ == "__main__":
    main()
