"""The cost of a survey panel beside hmmlearn's EM, of a derived family, and of many responses.

Each figure is CPU time on one core, after a short run that compiles what it needs.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

import pymc_nhpg as nhpg


def timed_fit(*data, draws=1_000, chains=4, **options):
    """Return the results of a default fit, and its seconds from the declaration on."""
    begin = time.process_time()
    with pm.Model():
        hmm = nhpg.NHHMM("y", *data, **options)
        settings = {"cores": 1, "quiet": True, "compute_convergence_checks": False}
        idata = pm.sample(draws, tune=draws, chains=chains, random_seed=1, **settings)
    return hmm.results(idata), time.process_time() - begin


def survey(file: Path) -> None:
    """Fit three states to the RLMS panel, by our sampler and by EM from ten starts."""
    from hmmlearn.hmm import CategoricalHMM

    table = pd.read_csv(file)
    options = {"family": "categorical", "n_states": 3, "initial_probs": "learned"}
    timed_fit(table["satisfaction"][:700], groups=table["id"][:700], draws=50, chains=1, **options)
    results, seconds = timed_fit(table["satisfaction"], groups=table["id"], **options)
    best = results.log_likelihood().sum("time").max().item()
    print(f"ours: {seconds:.1f} s, best draw {best:.1f}, converged {results.diagnose().converged}")

    codes = pd.factorize(table["satisfaction"], sort=True)[0][:, None]
    lengths, begin, found = table.groupby("id").size().to_numpy(), time.process_time(), []
    for seed in range(10):
        peer = CategoricalHMM(3, n_iter=1_000, random_state=seed, implementation="scaling")
        found.append(peer.fit(codes, lengths).score(codes, lengths))
    seconds = time.process_time() - begin
    print(f"hmmlearn: {seconds:.1f} s, log-likelihoods {np.sort(found)[::-1].round(1)}")


def restated_poisson() -> None:
    """Time ``Family`` against the compiled Poisson, with selection among four predictors."""
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(1_400, 4)), columns=[*"abcd"])
    truth = {"mean_coef": {"intercept": [0.5, 2], "a": 0.3}, "transition_coef": {"intercept": -3}}
    y = nhpg.simulate(X, family="poisson", random_seed=0, **truth).y
    for family in ("poisson", nhpg.Family("restated", pm.Poisson.dist, link="log")):
        first = timed_fit(y[:100], X[:100], family=family, draws=50, chains=1)[1]
        print(f"{family!r}: {timed_fit(y, X, family=family)[1]:.1f} s, after {first:.1f} s")


def many_responses() -> None:
    """Time one chain of 300 + 300 draws on independent counts, one of which is always zero."""
    rng, states = np.random.default_rng(0), np.arange(1_000) // 25 % 2
    for n_responses in (10, 30, 100, 300):
        rates = rng.lognormal(0, 0.5, (2, n_responses)) * (np.arange(n_responses) < n_responses - 1)
        seconds = timed_fit(rng.poisson(rates[states]), family="poisson", draws=300, chains=1)[1]
        print(f"{n_responses} responses: {seconds:.1f} s, {seconds / n_responses:.2f} s each")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rlms", type=Path, help="a CSV file with the columns id and satisfaction")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with threadpool_limits(1):
        if arguments.rlms:
            survey(arguments.rlms)
        restated_poisson()
        many_responses()
