"""Check that compare_models finds the number of states, and pool the paper's volatility data.

python examples/studies/study_choice.py [FOLDER] [--series 20]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from readers.goyal_french import WHERE_TO_GET, DataError, load_volatility
from study_volatility import HELD_OUT, least_squares_scores

import pymc_nhpg as nhpg


def recovery(n_states: int, seed: int) -> dict:
    """Compare the defaults on 300 rows, whose states lie four noise deviations apart."""
    X = pd.DataFrame(np.random.default_rng(seed).normal(size=(300, 2)), columns=["a", "b"])
    y, _ = nhpg.simulate(
        X,
        mean_coef={"intercept": 4.0 * np.arange(n_states), "a": 0.5},
        variance=1,
        transition_coef={"intercept": -3, "b": 0.5} if n_states > 1 else None,
        random_seed=seed,
    )
    comparison = nhpg.compare_models(y, X, random_seed=seed, progressbar=False)
    true = comparison.table.loc[
        [n for n, fit in comparison.items() if fit.structure.n_states == n_states]
    ]
    return {
        "states": n_states,
        "best": (true["difference"] == 0).any(),
        "within one standard error": (true["difference"] <= true["std_error"]).any(),
    }


def volatility(table: pd.DataFrame) -> None:
    y, X = table["log_rv"], table.drop(columns="log_rv")
    comparison = nhpg.compare_models(
        y[:-HELD_OUT], X[:-HELD_OUT], model_kwargs={"ar": 1}, random_seed=1
    )
    forecast = comparison.rolling_forecast(y[-HELD_OUT:], X[-HELD_OUT:], random_seed=1)
    print(comparison)
    print(
        f"\nCRPS for 2008 to 2015: {nhpg.score(forecast, y)['crps']:.4f}; the paper's best: 0.1971"
    )
    print(f"Least squares: {least_squares_scores(y, X)['crps']:.4f}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", nargs="*", help="the volatility downloads, or their folder")
    parser.add_argument("--series", type=int, default=20, help="for each number of states")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nhpg.ConvergenceWarning)
    try:
        if options.data:
            volatility(load_volatility(options.data))
    except DataError as error:
        sys.exit(str(error))
    if rows := [recovery(k, seed) for k in (1, 2, 3) for seed in range(options.series)]:
        print(f"How often in {options.series} series the true number is")
        print(pd.DataFrame(rows).groupby("states").sum())


if __name__ == "__main__":
    main()
