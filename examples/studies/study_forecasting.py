"""Backtest the chance of a recession within a year, and the S&P 500's Value-at-Risk.

python examples/studies/study_forecasting.py [recession] [risk] [--panel FRED_MD.csv] [--quick]

The first needs FRED-MD. The second takes its prices from the arch package.
"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import statsmodels.api as sm
import xarray as xr
from arch import arch_model
from arch.data import sp500
from readers.fred_md import WHERE_TO_GET, load_problem
from readers.monthly_tables import DataError

import pymc_nhpg as nhpg

# The NBER's peaks and troughs. A recession runs from the month after a peak to the trough.
CYCLES = {
    "1960-04": "1961-02",
    "1969-12": "1970-11",
    "1973-11": "1975-03",
    "1980-01": "1980-07",
    "1981-07": "1982-11",
    "1990-07": "1991-03",
    "2001-03": "2001-11",
    "2007-12": "2009-06",
    "2020-02": "2020-04",
}
YEAR, DELAY = 12, 12  # the latter is how many months pass before a month's label is known
LEVELS = [0.01, 0.05]
RETURNS = {"noise": "student_t", "variance": ["recent_change"], "shared": ["intercept"]}


def in_recession(months: pd.PeriodIndex) -> pd.Series:
    spells = [(months > peak) & (months <= trough) for peak, trough in CYCLES.items()]
    return pd.Series(np.any(spells, axis=0) * 1.0, months)


def pandemic(panel: Path, options: dict) -> None:
    """Date the recessions by the growth of jobs, whose fall in April 2020 dwarfs all others."""
    y = load_problem(panel, "PAYEMS", 2022)[0]
    labels, rows = in_recession(y.index), {}
    for noise in ("normal", "student_t"):
        with pm.Model(), warnings.catch_warnings(action="ignore", category=nhpg.DataWarning):
            hmm = nhpg.NHHMM("jobs", y, noise=noise, switching_variance=False, order="mean")
            low = hmm.results(pm.sample(random_seed=1, **options)).state_probabilities()[0]
        earlier = low[:"2019"].groupby(labels).mean()
        rows[noise] = {"expansions": earlier[0], "recessions": earlier[1], "April": low["2020-04"]}
    print("The low state's mean probability up to 2019, and that in April 2020")
    print(pd.DataFrame(rows).T.round(2), end="\n\n", flush=True)


def recession_chances(y, labels, origins, transition, options) -> pd.Series:
    """Fit up to the first origin, and then take in one month at a time."""
    sample = y[: origins[0]]
    known = labels[sample.index].where(sample.index <= origins[0] - DELAY)
    with pm.Model():
        hmm = nhpg.NHHMM(
            "us", sample, ar=1, noise="student_t", transition=transition, known_states=known
        )
        results = hmm.results(pm.sample(random_seed=1, **options))
    chances = {}
    for origin in origins:
        if origin > origins[0]:
            results = results.append(y[origin:origin])
        states = results.forecast(YEAR, paths=8, random_seed=1)["states"]
        chances[origin] = float((states == 1).any("time").mean())
    return pd.Series(chances)


def recession(panel: Path, quick: bool, options: dict) -> None:
    jobs, others = load_problem(panel, "PAYEMS", 2022)
    y = pd.DataFrame({"jobs": jobs, "output": others["INDPRO"], "spread": others["T10YFFM"]})
    labels = in_recession(y.index)
    happened = labels.rolling(YEAR).max().shift(-YEAR)
    origins = y["1979-12" : "1980-05" if quick else "2021-12"].index
    parts = []
    for begin in range(0, len(origins), 5 * YEAR):
        own = origins[begin : begin + 5 * YEAR]
        seen = happened[: own[0] - YEAR - DELAY]
        spread = sm.add_constant(y["spread"])
        columns = {
            "the spread drives the moves": recession_chances(
                y, labels, own, ["ar1_spread"], options
            ),
            "constant moves": recession_chances(y, labels, own, [], options),
            "probit on the spread": sm.Probit(seen, spread.loc[seen.index])
            .fit(disp=0)
            .predict(spread.loc[own]),
            "the share so far": pd.Series(seen.mean(), own),
        }
        parts.append(pd.DataFrame(columns))
    chances, outcome = pd.concat(parts), happened[origins]
    losses, expanding = chances.sub(outcome, axis=0) ** 2, labels[origins] == 0
    table = {
        "Brier score": losses.mean(),
        "in expansions": losses[expanding].mean(),
        "mean if one came": chances[outcome == 1].mean(),
        "mean if none came": chances[outcome == 0].mean(),
    }
    print(
        f"\nA recession within a year, which followed {outcome.sum():.0f} of {len(origins)} origins"
    )
    print(pd.DataFrame(table).round(3).to_string())


def garch_forecast(y, first, refit_every, horizon, asymmetric, n_paths) -> xr.Dataset:
    """Return sums of so many days from arch's model, refitted when ours is."""
    form, parts = {"o": int(asymmetric), "dist": "t"}, []
    for begin in range(first, len(y), refit_every):
        fitted = arch_model(y[: begin - horizon + 1], **form).fit(disp="off")
        nu, rng = fitted.params["nu"], np.random.default_rng(begin)
        # One day ahead, evenly spaced quantiles leave no simulation error.
        even = fitted.model.distribution.ppf((np.arange(n_paths) + 0.5) / n_paths, [nu])[:, None]

        def noise(shape, nu=nu, rng=rng, even=even):
            return even if horizon == 1 else rng.standard_t(nu, shape) * np.sqrt(1 - 2 / nu)

        end = min(begin + refit_every, len(y))
        for low in range(begin, end, 25):
            model = arch_model(y[: min(low + 25, end) - horizon], **form).fix(fitted.params)
            simulated = model.forecast(
                horizon=horizon,
                start=low - horizon,
                method="simulation",
                simulations=n_paths,
                rng=noise,
            )
            parts.append(simulated.simulations.values.sum(axis=2).astype(np.float32))
    coords = {
        "time": y.index[first:].to_numpy(),
        "origin": ("time", y.index[first - horizon : -horizon]),
        "horizon": ("time", np.full(len(y) - first, horizon)),
    }
    draws = ("chain", "draw", "time"), np.concatenate(parts).T[None]
    return xr.Dataset({"y": draws}, coords, {"cumulative": 1})


def risk(quick: bool, options: dict) -> None:
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    y, n_days, refit_every, n_paths = (y[:530], 30, 30, 200) if quick else (y, 3000, 500, 20_000)
    for horizon in (1, 10):
        forecasts = {
            "two states": lambda horizon=horizon: nhpg.backtest(
                y,
                start=y.index[-n_days],
                refit_every=refit_every,
                horizon=horizon,
                cumulative=True,
                paths=1 if horizon == 1 else n_paths // (2 * options["draws"]),
                model_kwargs=RETURNS,
                sample_kwargs={name: options[name] for name in ("draws", "tune")},
                random_seed=1,
                progressbar=False,
            )
        }
        for name, asymmetric in (("GARCH-t", False), ("GJR-t", True)):
            given = y, len(y) - n_days, refit_every, horizon, asymmetric, n_paths
            forecasts[name] = lambda given=given: garch_forecast(*given)
        tables = {name: nhpg.coverage_test(make(), y, LEVELS) for name, make in forecasts.items()}
        print(f"\nValue-at-Risk of the S&P 500 over {horizon} days, from {y.index[-n_days]:%Y-%m}")
        print(pd.concat(tables).round(4).to_string(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help="recession, risk, or by default both")
    parser.add_argument("--panel", type=Path, help="FRED-MD, in levels")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    studies = arguments.studies or ["recession", "risk"]
    if set(studies) - {"recession", "risk"} or ("recession" in studies and not arguments.panel):
        parser.error("name risk, or recession with --panel")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", nhpg.MisfitWarning)
    length = 20 if arguments.quick else 500
    options = {"draws": length, "tune": length, "chains": 2, "cores": 1, "progressbar": False}
    if "recession" in studies:
        unchecked = options | {"compute_convergence_checks": False}
        try:
            pandemic(arguments.panel, unchecked)
            recession(arguments.panel, arguments.quick, unchecked)
        except DataError as error:
            sys.exit(str(error))
    if "risk" in studies:
        risk(arguments.quick, options)


if __name__ == "__main__":
    main()
