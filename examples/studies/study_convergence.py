"""Check that runs agree across seeds, the search's among them, and from a start in either mode.

python examples/studies/study_convergence.py FOLDER [--priors paper] [--seeds 5] [--states 3]
python examples/studies/study_convergence.py --panel FRED_MD.csv [--targets UNRATE:1st-diff]

The first fits the volatility data, and the second the macro panel.
"""

import argparse
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from readers.fred_md import TARGETS, load_problem
from readers.goyal_french import WHERE_TO_GET, DataError, load_volatility

import pymc_nhpg as nhpg

PRIORS = {
    "default": nhpg.Priors(),
    "paper": nhpg.Priors.paper(variance_shape=0.15, variance_scale=0.15),
}


def run(hmm, label, options, seed, start=None):
    """Print one line on a run of four chains, and return its results."""
    began = time.perf_counter()
    idata = pm.sample(
        options.draws,
        tune=options.draws,
        chains=4,
        cores=options.cores,
        step=hmm.steps(search_seed=seed - 1),
        model=hmm.model,
        initvals=start,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    seconds = time.perf_counter() - began
    with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        results = hmm.results(idata)
    report = results.diagnose()
    spare = any("spare" in finding for finding in report.findings)
    print(
        f"{hmm.name}, {label}: {seconds:.0f} s, r-hat {report.table['r_hat'].max():.3f}, "
        f"ESS {report.table['ess'].min():.0f}, {'quiet' if report.converged else 'warns'}"
        + ", a state seems spare"
        * spare,
        flush=True,
    )
    return results


def draw_from_mode(results, market_in_mean):
    """Return a draw to start from: with MKT in the mean, or without it."""
    posterior = results.idata.posterior
    included = posterior["vol_mean_included"].sel(vol_mean_candidate="MKT").to_numpy()
    chain, draw = np.argwhere(included == market_in_mean)[-1]
    return {name: values.to_numpy()[chain, draw] for name, values in posterior.data_vars.items()}


def problems(options):
    """Return each problem's name, data and number of own lags."""
    found = []
    if options.data:
        X = load_volatility(options.data).iloc[:-96]
        y = X.pop("log_rv")
        found.append(("vol", y, (X - X.mean()) / X.std(), 1))
    for target in options.targets if options.panel else ():
        y, X = load_problem(options.panel, target, 2004)
        found.append((y.name, y, X, 2))
    return found


def compare_runs(hmm, options):
    seeds = range(1, options.seeds + 1)
    runs = [run(hmm, f"seed {seed}", options, seed) for seed in seeds]
    if hmm.name == "vol" and options.states == 2 and not options.no_starts:
        for seed, mode in enumerate(("persistent", "brief"), seeds.stop):
            start = draw_from_mode(runs[0], market_in_mean=mode == "persistent")
            runs.append(run(hmm, f"from the {mode} mode", options, seed, start))
    if len(runs) == 1:
        return
    inclusion = pd.concat([results.inclusion_probabilities().stack() for results in runs], axis=1)
    gap = np.nanmax(np.ptp(inclusion.to_numpy(), axis=1))
    print(f"{hmm.name}: the widest gap in an inclusion probability is {gap:.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", nargs="*", help="the downloads, or their folder")
    parser.add_argument("--panel", type=Path, help="FRED-MD, in levels")
    parser.add_argument("--targets", nargs="+", default=TARGETS, help="others as UNRATE:1st-diff")
    parser.add_argument("--states", type=int, default=2)
    parser.add_argument("--cores", type=int, default=2, help="chains to run at once")
    parser.add_argument("--priors", choices=PRIORS, default="default")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=2000, help="and as many for tuning")
    parser.add_argument("--no-starts", action="store_true", help="leave out the given starts")
    options = parser.parse_args()
    if not (options.data or options.panel):
        parser.error("name the volatility downloads, or --panel, or both")
    try:
        found = problems(options)
    except DataError as error:
        sys.exit(str(error))
    logging.getLogger("pymc").setLevel(logging.ERROR)
    model = {"n_states": options.states, "priors": PRIORS[options.priors]}
    for name, y, X, ar in found:
        compare_runs(nhpg.NHHMM(name, y, X, ar=ar, model=pm.Model(), **model), options)


if __name__ == "__main__":
    main()
