"""The paper's study of the S&P 500's monthly realized volatility, 1926 to 2015.

python examples/studies/study_volatility.py FOLDER [--quick] [--priors default]
"""

import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import scoringrules
import study_report as report
from readers.goyal_french import WHERE_TO_GET, DataError, load_volatility
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.baselines import CSS, HHMM

HELD_OUT = 96
QUICK = report.Effort(tune=10, draws=40, chains=1, seeds=1)
FULL = report.Effort(tune=1000, draws=1000, chains=2, seeds=3)
PRIORS = {
    "paper": nhpg.Priors.paper(variance_shape=0.15, variance_scale=0.15),
    "default": nhpg.Priors(),
    "conjugate": nhpg.Priors.conjugate(),
}
# The published schemes get this many times the draws, which are cheaper and worth less.
LONGER = 10
# The builder, its own lags and its scheme.
MODELS = {
    "NHPG0": (nhpg.NHHMM, 0, None),
    "NHPG1": (nhpg.NHHMM, 1, None),
    "NHPG2": (nhpg.NHHMM, 2, None),
    "NHPG3": (nhpg.NHHMM, 3, None),
    "NHPG1, paper's steps": (nhpg.NHHMM, 1, "paper"),
    "M&D": (nhpg.NHHMM, 1, "holmes_held"),
    "HHMM": (HHMM, 1, None),
    "CSS": (CSS, 1, None),
}


def least_squares_scores(y: pd.Series, X: pd.DataFrame) -> dict:
    """Score the normal forecasts of a regression on one own lag and all columns of X."""
    design, outcome = np.column_stack([np.ones(len(y)), y, X])[:-1], y.to_numpy()[1:]
    coef, squares, rank, _ = np.linalg.lstsq(design[:-HELD_OUT], outcome[:-HELD_OUT])
    scale = np.sqrt(squares.item() / (len(outcome) - HELD_OUT - rank))
    errors = (outcome - design @ coef)[-HELD_OUT:]
    return {
        "crps": scoringrules.crps_normal(errors, 0.0, scale).mean(),
        "mafe": stats.foldnorm.mean(np.abs(errors) / scale, scale=scale).mean(),
        "msfe": np.mean(errors**2) + scale**2,
    }


def replicate(fit: report.Fit, y: pd.Series, X: pd.DataFrame):
    """Draw the sample beside the series that one draw of NHPG1's states and parameters gives."""
    draw = fit.thinned.idata.posterior.isel(chain=0, draw=-1)
    states = fit.thinned.sample_states(0).to_numpy()[0, -1]
    design = np.column_stack([np.ones(len(y)), y, X])[:-1]
    means = (design * draw["log_rv_mean_coef"].to_numpy()[states]).sum(axis=1)
    values = np.random.default_rng(0).normal(means, draw["log_rv_variance"].values[states] ** 0.5)
    figure, ax = plt.subplots(figsize=(11, 3.6), layout="constrained")
    ax.plot(y.index[1::5], y.iloc[1::5], label="observed")
    ax.plot(y.index[1::5], values[::5], color="0.5", linewidth=1, label="replicated by NHPG1")
    ax.set(ylabel="log realized volatility", title="Every fifth month")
    ax.legend(ncols=2, frameon=False)
    return figure


def main() -> None:
    parser = report.command_line(__doc__, WHERE_TO_GET)
    parser.add_argument("data", nargs="*", help="the downloads, or their folder")
    parser.add_argument("--priors", choices=PRIORS, default="paper")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS, metavar="NAME")
    options = parser.parse_args()
    if not options.data:
        parser.error(f"name the folder that holds the data.\n{WHERE_TO_GET}")
    try:
        table = load_volatility(options.data)
    except DataError as error:
        sys.exit(str(error))
    effort = report.begin(options, QUICK, FULL)
    print(f"The paper's steps and M&D run {LONGER} times as long. Priors: {options.priors}.")

    y, X = table["log_rv"], table.drop(columns="log_rv")
    sample, held_out = slice(-HELD_OUT), slice(-HELD_OUT, None)
    X = (X - X[sample].mean()) / X[sample].std()
    records, inclusion, priors = [], {}, PRIORS[options.priors]
    for name in options.models:
        (builder, ar, scheme), by_seed = MODELS[name], []
        times = LONGER if scheme else 1
        length = replace(effort, tune=times * effort.tune, draws=times * effort.draws)
        for seed in range(effort.seeds):
            hmm = builder("log_rv", y[sample], X[sample], ar=ar, priors=priors, model=pm.Model())
            fit = report.fit(hmm, scheme, y[held_out], X[held_out], length, seed)
            records.append({"model": name, **fit.scores, "PSRF": fit.psrf})
            by_seed.append(fit.results.inclusion_probabilities().dropna(axis=1))
            if name == "NHPG1" and seed == 0:
                path = options.figures / "volatility_states.png"
                report.save(nhpg.plot_states(fit.thinned).figure, path)
                path = options.figures / "volatility_replicate.png"
                report.save(replicate(fit, y[sample], X[sample]), path)
        inclusion[name] = pd.concat(by_seed).groupby(level=0, sort=False)
    records.append({"model": "least squares", **least_squares_scores(y, X)})
    records.append({"model": "AR(1)", **least_squares_scores(y, X[[]])})

    means = pd.concat({name: seeds.mean() for name, seeds in inclusion.items()}, axis=1)
    for equation in means.columns.unique(1):
        part = means.xs(equation, axis=1, level=1).rename_axis(None).T
        report.table(f"Inclusion in the {equation} equation, mean over seeds", part.round(2))
    medians = (means >= 0.5).apply(lambda chosen: report.names(chosen.index[chosen])).unstack()
    medians["widest gap between seeds"] = pd.Series(
        {name: (seeds.max() - seeds.min()).max(axis=None) for name, seeds in inclusion.items()}
    ).round(2)
    report.table("Median models", medians.loc[list(inclusion)])
    report.table(
        "Forecasts of 96 months, and the largest PSRF of the log-likelihood and indicators",
        report.over_seeds(records, {"CRPS": 3, "MAFE": 3, "MSFE": 3, "PSRF": 2}),
    )


if __name__ == "__main__":
    main()
