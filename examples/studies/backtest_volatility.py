"""Backtest monthly realized volatility with yearly refits, and choose a model without hindsight.

python examples/studies/backtest_volatility.py DATA [--quick]

All candidates run under the paper's sampling scheme, which is quick. The one with the lowest CRPS
before 2008 is then backtested on 2008 to 2015 with the default sampler, which searches for modes.
DATA is the folder of downloads described below, or the CSV file that goyal_french.py writes.
"""

import argparse
import itertools
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
from readers.goyal_french import WHERE_TO_GET, load_volatility
from readers.monthly_tables import DataError

import pymc_nhpg as nhpg

CHOOSING, TESTING = slice(None, "2007-12"), slice("2008-01", "2015-12")
PAPER_CRPS = 0.1971
OPTIONS = ("n_states", "ar", "noise")
# One state with normal noise is the linear model average.
FULL = {
    "candidates": list(itertools.product([1, 2, 3], [1, 3], ["normal", "student_t"])),
    "start": "1998-01",
    "refit_every": 12,
    "sample_kwargs": {"draws": 700, "tune": 300},
}
QUICK = {
    "candidates": [(1, 1, "normal"), (2, 1, "normal")],
    "start": "2000-01",
    "refit_every": 96,
    "sample_kwargs": {"draws": 200, "tune": 40},
}


def read_data(path):
    if path.is_file():
        with path.open("rb") as file:
            if b"log_rv" in file.readline():
                return pd.read_csv(path, index_col="date", parse_dates=True)
    return load_volatility(path)


def describe(candidate):
    return ", ".join(f"{name}={value!r}" for name, value in zip(OPTIONS, candidate, strict=True))


def run_backtest(y, X, candidate, **options):
    print(describe(candidate), file=sys.stderr)
    with warnings.catch_warnings():
        # The tables count these windows.
        warnings.simplefilter("ignore", nhpg.ConvergenceWarning)
        model_kwargs = dict(zip(OPTIONS, candidate, strict=True))
        forecast = nhpg.backtest(y, X, model_kwargs=model_kwargs, **options)
    if failed := forecast.attrs["failed_windows"]:
        sys.exit(f"The candidates cannot be compared without these windows:\n{failed}")
    return forecast


def print_scores(title, forecasts, y):
    """Print a row for each candidate, and return their CRPS before 2008."""
    rows = {}
    for candidate, forecast in forecasts.items():
        scores = nhpg.score(forecast, y, pointwise=True)
        converged = forecast["converged"].groupby("window").all()
        rows[candidate] = {
            **dict(zip(OPTIONS, candidate, strict=True)),
            "crps before 2008": scores.loc[CHOOSING, "crps"].mean(),
            **scores.loc[TESTING, ["crps", "log_score", "coverage_90"]].mean(),
            "fits converged": f"{int(converged.sum())}/{converged.size}",
        }
    table = pd.DataFrame(rows.values()).dropna(axis=1)
    print(title, table.to_string(index=False, float_format="{:.4f}".format), "", sep="\n")
    return {candidate: row["crps before 2008"] for candidate, row in rows.items()}


def study(y, X, *, candidates, start, **options):
    forecasts = {
        candidate: run_backtest(y, X, candidate, start=start, scheme="paper", **options)
        for candidate in candidates
    }
    title = "The paper's scheme. Scores are for 2008 to 2015 unless stated."
    earlier = print_scores(title, forecasts, y)
    chosen = min(candidates, key=earlier.get)
    linear = min((c for c in candidates if (c[0], c[2]) == (1, "normal")), key=earlier.get)
    print(f"Chosen before 2008: {describe(chosen)}\n")

    final = {
        candidate: run_backtest(y, X, candidate, start=TESTING.start, **options)
        for candidate in dict.fromkeys([chosen, linear])
    }
    print_scores("The default sampler, 2008 to 2015.", final, y)
    print(f"CRPS: {nhpg.score(final[chosen], y)['crps']:.4f}; the paper's best: {PAPER_CRPS}")
    if chosen != linear:
        crps = nhpg.compare_forecasts(final[chosen], final[linear], y).loc["crps"]
        print(
            f"Less that of the linear model average with ar={linear[1]}: "
            f"{crps['difference']:+.4f} (standard error {crps['std_error']:.4f})"
        )


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--quick", action="store_true", help="two candidates, few short fits")
    parser.add_argument("--workers", type=int, help="processes; 2 by default, and 1 if quick")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args(arguments)
    try:
        X = read_data(given.data).loc[: TESTING.stop]
    except DataError as error:
        sys.exit(str(error))
    y = X.pop("log_rv")

    workers = given.workers or (1 if given.quick else 2)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, spawn) if workers > 1 else nullcontext() as pool:
        setting = QUICK if given.quick else FULL
        study(y, X, executor=pool, random_seed=given.seed, **setting)


if __name__ == "__main__":
    main()
