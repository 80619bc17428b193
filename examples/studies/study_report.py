"""What the three studies share: their command line, one timed fit, and the report's parts."""

import argparse
import logging
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

import pymc_nhpg as nhpg

SCORES = {"crps": "CRPS", "mafe": "MAFE", "msfe": "MSFE"}
_FORECAST_DRAWS = 4000


@dataclass(frozen=True)
class Effort:
    """How long each model is sampled, and for how many seeds."""

    tune: int
    draws: int
    chains: int
    seeds: int


def command_line(description: str, epilog: str = "") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, epilog=epilog, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="short chains, only to see it work")
    for name, meaning in {
        "tune": "warm-up draws a chain",
        "draws": "kept draws a chain",
        "chains": "chains a fit",
        "seeds": "repetitions, with the seeds 0, 1, ...",
    }.items():
        parser.add_argument(f"--{name}", type=count, help=meaning)
    parser.add_argument("--figures", type=Path, default="figures", help="the folder to draw into")
    return parser


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def begin(options: argparse.Namespace, quick: Effort, full: Effort) -> Effort:
    """Settle the effort and say what it is."""
    setting = vars(quick if options.quick else full)
    effort = Effort(**{name: getattr(options, name) or value for name, value in setting.items()})
    options.figures.mkdir(parents=True, exist_ok=True)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(
        f"Seeds: {effort.seeds}. Chains: {effort.chains}, each of {effort.tune:,} warm-up and "
        f"{effort.draws:,} kept draws.",
        flush=True,
    )
    return effort


@dataclass
class Fit:
    """A sampled model, its one-step forecasts of the held-out rows, and its cost in CPU time."""

    results: nhpg.Results
    thinned: nhpg.Results
    forecast: xr.Dataset
    scores: pd.Series
    seconds: float
    psrf: float


def sample(hmm: nhpg.NHHMM, scheme: str | None, effort: Effort, seed: int):
    """Sample with a scheme of ``hmm.steps``, or with plain ``pm.sample()`` for None."""
    return pm.sample(
        effort.draws,
        tune=effort.tune,
        chains=effort.chains,
        cores=1,
        step=scheme and hmm.steps(scheme),
        var_names=hmm.parameter_names,
        model=hmm.model,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )


def compile_for(hmm: nhpg.NHHMM, scheme: str | None) -> None:
    """Run a short chain, so that the next one's time holds no compiling."""
    sample(hmm, scheme, Effort(tune=500, draws=10, chains=1, seeds=1), 0)


def fit(hmm: nhpg.NHHMM, scheme: str | None, y_test, X_test, effort: Effort, seed: int) -> Fit:
    began = time.process_time()
    idata = sample(hmm, scheme, effort, seed)
    seconds = time.process_time() - began

    stride = max(1, effort.chains * effort.draws // _FORECAST_DRAWS)
    # The tables report how well the chains agree.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results = hmm.results(idata)
        thinned = hmm.results(idata.isel(draw=slice(None, None, stride)))
    forecast = thinned.rolling_forecast(y_test, X_test, random_seed=seed)
    scores = nhpg.score(forecast, y_test)[list(SCORES)]
    label_free = [idata.sample_stats[f"{hmm.name}_log_likelihood"]]
    label_free += [idata.posterior[n] for n in hmm.parameter_names if n.endswith("_included")]
    psrf = nhpg.diagnostics.psrf(xr.merge(label_free), [values.name for values in label_free])
    return Fit(results, thinned, forecast, scores, seconds, psrf.max())


def table(title: str, rows: pd.DataFrame) -> None:
    print(f"\n{title}\n{rows.to_string(na_rep='-')}", flush=True)


def spread(values: pd.Series, digits: int) -> str:
    """Write the mean over seeds, with the range where the seeds differ."""
    mean, low, high = (f"{v:,.{digits}f}" for v in (values.mean(), values.min(), values.max()))
    return "-" if values.isna().all() else mean if low == high else f"{mean} ({low} to {high})"


def over_seeds(records: list[dict], columns: dict[str, int]) -> pd.DataFrame:
    """Summarise records by their ``model``; ``columns`` gives each figure's decimals."""
    groups = pd.DataFrame(records).rename(columns=SCORES).groupby("model", sort=False)
    cells = {name: groups[name].apply(spread, digits) for name, digits in columns.items()}
    return pd.DataFrame(cells).rename_axis(None)


def names(columns) -> str:
    return " ".join(columns) or "none"


def predictive_densities(fits: dict[str, Fit], y_test: pd.Series, steps: list[int]):
    """Draw each model's predictive density at some of the held-out rows, counted from 1."""
    figure, axes = plt.subplots(1, len(steps), figsize=(11, 3.6), layout="constrained")
    for ax, step in zip(axes, steps, strict=True):
        rows = {name: fit.forecast.isel(time=step - 1) for name, fit in fits.items()}
        outcome = y_test.iloc[step - 1]
        ends = [*(np.quantile(row["y"], [0.002, 0.998]) for row in rows.values()), [outcome] * 2]
        grid = xr.DataArray(np.linspace(np.min(ends) - 1, np.max(ends) + 1, 300), dims="grid")
        for (name, row), style in zip(rows.items(), ["-", "--", ":", "-."], strict=False):
            parts = xr.apply_ufunc(stats.norm.pdf, grid, row["mixture_loc"], row["mixture_scale"])
            density = (parts * row["mixture_weight"]).sum("state").mean(["chain", "draw"])
            ax.plot(grid, density, style, label=name)
        ax.plot(outcome, 0, "k*", markersize=11, clip_on=False, zorder=3, label="outcome")
        ax.set(title=f"Held-out row {step}", xlabel="y", ylim=(0, None))
    axes[0].set_ylabel("predictive density")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def save(figure, path: Path) -> None:
    figure.savefig(path, dpi=130, bbox_inches="tight")
    plt.close(figure)
    print(f"Drew {path}", flush=True)
