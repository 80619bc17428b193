"""Time each method of `Results` on 4,000 draws of a series of 1,000 rows, and measure its memory.

    python examples/benchmarks/benchmark_results.py [--states 3] [--noise student_t]

Seconds are the best of three calls, with the kernels compiled. Memory is the most that one call
allocates at a time, its result included. The exit status is 1 if a method passes 3 s or 1 GB.
"""

import argparse
import logging
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

MOST_SECONDS, MOST_MEGABYTES = 3.0, 1000.0
NEW_ROWS = 100


def simulated(n_rows: int, n_states: int) -> tuple[pd.Series, pd.DataFrame]:
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 9))).add_prefix("x")
    y, _ = nhpg.simulate(
        X,
        mean_coef={"intercept": 4 * np.arange(n_states), "ar1": 0.3, "x0": 1, "x1": -1},
        variance=1,
        transition_coef={"intercept": -2.5, "x2": np.resize([1.5, -1.5], n_states**2 - n_states)},
        ar=1,
        nu=8,
        random_seed=rng,
    )
    return y, X


def calls(hmm: nhpg.NHHMM, idata, y: pd.Series, X: pd.DataFrame) -> dict[str, Callable]:
    """Return a normal fit's methods, with their arguments. `y` and `X` are new rows."""
    results = hmm.results(idata)
    forecast = results.rolling_forecast(y, X)
    public = [name for name in vars(nhpg.Results) if not name.startswith("_")]
    required = {"append": (y, X), "apply": (y, X)}
    required |= dict.fromkeys(["impulse_responses", "variance_decomposition"], (12,))
    return {
        "hmm.results(idata)": lambda: hmm.results(idata),
        **{
            f"{name}()": partial(getattr(results, name), *required.get(name, ()))
            for name in public
            if name not in ("rolling_forecast", "save", "category_probabilities")
        },
        "save()": lambda: save(results),
        "state_probabilities('filtered')": lambda: results.state_probabilities("filtered"),
        "transition_matrices(by_draw=True)": lambda: results.transition_matrices(by_draw=True),
        f"forecast({len(y)}, X)": lambda: results.forecast(len(y), X[:-1]),
        f"rolling_forecast, {len(y)} rows": lambda: results.rolling_forecast(y, X),
        "rolling_forecast, horizon=6": lambda: results.rolling_forecast(
            y, X, horizon=6, conditional=True
        ),
        f"score, {len(y)} rows": lambda: nhpg.score(forecast, y),
    }


def save(results: nhpg.Results) -> None:
    with tempfile.TemporaryDirectory() as folder:
        results.save(f"{folder}/fit.nc")


def measure(call: Callable, repeats: int) -> dict[str, float]:
    call()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": min(seconds), "MB": peak / 1e6}


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--states", type=int, default=2)
    parser.add_argument("--noise", choices=["normal", "student_t"], default="normal")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=4000, help="over all four chains")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args(argv)

    n_fitted = options.rows + 1
    y, X = simulated(n_fitted + NEW_ROWS, options.states)
    logging.getLogger("pymc").setLevel(logging.WARNING)
    with pm.Model():
        hmm = nhpg.NHHMM(
            "y", y[:n_fitted], X[:n_fitted], n_states=options.states, ar=1, noise=options.noise
        )
        idata = pm.sample(
            options.draws // 4,
            tune=200,
            chains=4,
            cores=1,
            var_names=hmm.parameter_names,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        methods = calls(hmm, idata, y[n_fitted:], X[n_fitted:])
        table = pd.DataFrame({name: measure(c, options.repeats) for name, c in methods.items()}).T

    print(
        f"{options.draws:,} draws, {options.rows:,} rows, {options.states} states, "
        f"{options.noise} noise, 9 predictors\n"
    )
    print(table.to_string(formatters={"seconds": "{:.3f}".format, "MB": "{:.1f}".format}))
    every_path = options.draws * options.rows * options.states * 8 / 1e6
    print(f"\nHolding the state probabilities of every draw would take {every_path:.0f} MB.")
    over = table.index[(table["seconds"] > MOST_SECONDS) | (table["MB"] > MOST_MEGABYTES)]
    print(f"Over {MOST_SECONDS:g} s or {MOST_MEGABYTES:g} MB: {', '.join(over) or 'none'}")
    return int(len(over) > 0)


if __name__ == "__main__":
    sys.exit(main())
