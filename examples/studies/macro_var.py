"""Score a two-state VAR(2) on three monthly US series against a one-state one.

    python examples/studies/macro_var.py FRED_MD.csv [--responses INDPRO PAYEMS] [--predictors]

Both are fitted to 2004, and forecast 2005 to 2019 one step ahead. Each response is in its own
standard deviations, since the energy score adds them up. Lower is better.
"""

import argparse
import logging
import sys
import time
from pathlib import Path

import pandas as pd
import pymc as pm
from readers.fred_md import WHERE_TO_GET, DataError, load_problem

import pymc_nhpg as nhpg


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path, help="FRED-MD, in levels")
    parser.add_argument("--responses", nargs="+", default=["INDPRO", "PAYEMS", "CPIAUCSL"])
    parser.add_argument("--predictors", action="store_true", help="offer the panel's other series")
    parser.add_argument("--cores", type=int, help="chains to run at once")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    try:
        problems = [load_problem(options.file, name, 2019) for name in options.responses]
    except DataError as error:
        sys.exit(str(error))
    logging.getLogger("pymc").setLevel(logging.ERROR)
    y = pd.concat([own for own, _ in problems], axis=1)
    y /= y[:"2004"].std()
    X = problems[0][1].drop(columns=y.columns, errors="ignore")
    X = X if options.predictors else X[[]]

    forecasts = []
    for n_states in (2, 1):
        began = time.perf_counter()
        with pm.Model():
            hmm = nhpg.NHHMM("macro", y[:"2004"], X[:"2004"], ar=2, n_states=n_states)
            quietly = {"progressbar": False, "compute_convergence_checks": False}
            idata = pm.sample(chains=4, cores=options.cores, random_seed=options.seed, **quietly)
        seconds, results = time.perf_counter() - began, hmm.results(idata)
        report = results.diagnose()
        print(
            f"{n_states} state(s): {seconds:.0f} s, r-hat {report.table['r_hat'].max():.3f}, "
            f"ESS {report.table['ess'].min():.0f}, rarest state "
            f"{results.state_probabilities().mean().min():.2f}, converged {report.converged}"
        )
        forecasts.append(results.rolling_forecast(y["2005":], X["2005":], random_seed=options.seed))
    table = nhpg.compare_forecasts(*forecasts, y)
    print(table.rename(columns={"first": "two states", "second": "one state"}).round(3))


if __name__ == "__main__":
    main()
