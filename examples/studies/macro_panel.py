"""Judge the defaults on six monthly US series, and on Hamilton's quarterly GNP growth.

    python examples/studies/macro_panel.py FRED_MD.csv [--pool] [--years 1989 2004]

Each series is fitted once, and then forecast one step ahead. Scores are set against those of the
rivals in macro_rivals.py: the CRPS as a ratio, and the log score as a difference. Lower is better.
--pool judges the pool of compare_models instead, on one core.
"""

import argparse
import ast
import importlib.resources
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from macro_rivals import RIVALS
from readers.fred_md import TARGETS, WHERE_TO_GET, WIDE_TARGETS, DataError, load_problem
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.compat import pointwise_scores
from pymc_nhpg.evaluation.candidate_models import stacking_weights

PRIORS = {"default": nhpg.Priors(), "conjugate": nhpg.Priors.conjugate()}
GNP_LAST_FITTED = 1974


def hamilton_gnp() -> pd.Series:
    """Return the growth of US real GNP in percent, which statsmodels keeps among its tests."""
    folder = importlib.resources.files("statsmodels") / "tsa" / "regime_switching" / "tests"
    module = ast.parse((folder / "test_markov_autoregression.py").read_text(encoding="utf-8"))
    assignments = (node for node in module.body if isinstance(node, ast.Assign))
    values = next(ast.literal_eval(n.value) for n in assignments if n.targets[0].id == "rgnp")
    return pd.Series(values, pd.period_range("1951Q2", periods=len(values), freq="Q"), name="GNP")


def judge(y: pd.Series, X: pd.DataFrame | None, n_fitted: int, ar: int, options) -> dict:
    """Fit, forecast, and return one row of the table."""
    past, future = (None, None) if X is None else (X[:n_fitted], X[n_fitted:])
    model = {"n_states": options.states, "ar": ar, "priors": PRIORS[options.priors]}
    began = time.perf_counter()
    with pm.Model():
        hmm = nhpg.NHHMM(y.name, y[:n_fitted], past, **model)
        idata = pm.sample(
            options.draws,
            tune=options.draws,
            chains=options.chains,
            cores=options.cores,
            var_names=hmm.parameter_names,
            random_seed=options.seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    seconds = time.perf_counter() - began
    with warnings.catch_warnings(action="ignore"):  # the table has what they would say
        results = hmm.results(idata)
    report = results.diagnose()
    row = {"converged": report.converged, "r-hat": report.table["r_hat"].max(), "seconds": seconds}
    row |= {"fits": report.fits, "rarest state": results.state_probabilities().mean().min()}
    forecast = results.rolling_forecast(y[n_fitted:], future, random_seed=options.seed)
    return row | against_rivals(forecast, y, fit_rivals(y, X, n_fitted))


def judge_pool(y: pd.Series, X: pd.DataFrame | None, n_fitted: int, ar: int, options) -> dict:
    """Do the same for the default pool, and for that of its one-state candidates alone."""
    past, future = (None, None) if X is None else (X[:n_fitted], X[n_fitted:])
    given = {"ar": ar} | ({} if options.priors == "default" else {"priors": PRIORS[options.priors]})
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        comparison = nhpg.compare_models(
            y[:n_fitted], past, model_kwargs=given, random_seed=options.seed, progressbar=False
        )
    table, seconds = comparison.table, time.process_time() - began
    row = {"converged": table["converged"].all(), "seconds": seconds, "best": table.index[0]}
    row["disagree"] = "; ".join(table.index[~table["converged"]])
    forecast = comparison.rolling_forecast(y[n_fitted:], future, random_seed=options.seed)
    row |= against_rivals(forecast, y, rivals := fit_rivals(y, X, n_fitted))

    single = [name for name, fit in comparison.items() if fit.structure.n_states == 1]
    row["weight of one state"] = table.loc[single, "weight"].sum()
    with warnings.catch_warnings(action="ignore"):  # ArviZ's doubts are in the table
        densities = [pointwise_scores(comparison[name].loo())[0] for name in single]
    n_common = min(map(len, densities))
    table["weight"] = 0.0
    table.loc[single, "weight"] = stacking_weights(np.array([own[-n_common:] for own in densities]))
    forecast = comparison.rolling_forecast(y[n_fitted:], future, random_seed=options.seed)
    alone = against_rivals(forecast, y, rivals)
    return row | {f"{name}, one state": alone[name] for name in ("CRPS / GARCH", "log - GARCH")}


def fit_rivals(y: pd.Series, X: pd.DataFrame | None, n_fitted: int) -> dict:
    return {name: rival(y, X, n_fitted) for name, rival in RIVALS.items()}


def against_rivals(forecast, y: pd.Series, rivals: dict) -> dict:
    """Return the scores. Against a rival whose fit is broken, they count as no better than its."""
    crps, log_score = nhpg.score(forecast, y)[["crps", "log_score"]]
    row = {"CRPS": crps, "log score": log_score}
    for name, theirs in rivals.items():
        ratio, gap = crps / theirs.crps, log_score - theirs.log_score
        if not theirs.is_sound:
            ratio, gap = max(1.0, ratio), max(0.0, gap)
        row |= {f"CRPS / {name}": ratio, f"log - {name}": gap}
    return row


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path, help="FRED-MD, in levels")
    parser.add_argument("--targets", nargs="+", default=TARGETS, help="others as UNRATE:1st-diff")
    parser.add_argument(
        "--years",
        nargs=2,
        type=int,
        default=(2004, 2019),
        metavar=("FITTED", "SCORED"),
        help="the last year fitted, and the last one scored",
    )
    parser.add_argument("--wide", action="store_true", help="39 other series, to 1989 and 2004")
    parser.add_argument("--states", type=int, default=2)
    parser.add_argument("--pool", action="store_true", help="judge compare_models")
    parser.add_argument("--priors", choices=PRIORS, default="default")
    parser.add_argument("--draws", type=int, default=1000, help="and as many for tuning")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--cores", type=int, help="chains to run at once")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(argv)
    if options.wide:
        options.targets, options.years = WIDE_TARGETS, (1989, 2004)
    last_fitted, last_scored = options.years
    if not 1962 <= last_fitted < last_scored:
        parser.error("--years needs a year from 1962 on, and then a later one")
    try:
        problems = [load_problem(options.file, name, last_scored) for name in options.targets]
    except DataError as error:
        sys.exit(str(error))
    logging.getLogger("pymc").setLevel(logging.ERROR)

    fits = [(y, X, int((y.index.year <= last_fitted).sum()), 2) for y, X in problems]
    gnp = hamilton_gnp()
    fits.append((gnp, None, int((gnp.index.year <= GNP_LAST_FITTED).sum()), 0))
    print(f"Fitted to {last_fitted} and scored to {last_scored}, with two own lags.")
    print(f"GNP has none, and is fitted to {GNP_LAST_FITTED} and scored to 1984.")
    method = judge_pool if options.pool else judge
    show(pd.DataFrame([method(*fit, options) for fit in fits], [fit[0].name for fit in fits]))


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format="%.3f"), end="\n\n")
    panel = table.drop("GNP", errors="ignore")
    for rival in (name.removeprefix("CRPS / ") for name in table if name.startswith("CRPS / ")):
        print(
            f"Against {rival}, without GNP: CRPS {stats.gmean(panel[f'CRPS / {rival}']):.3f} times "
            f"(geometric mean), log score {panel[f'log - {rival}'].mean():+.3f} (mean)"
        )
    print(f"All chains agree on {panel['converged'].sum()} of {len(panel)} series.", flush=True)


if __name__ == "__main__":
    main()
