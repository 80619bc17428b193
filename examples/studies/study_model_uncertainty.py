"""The paper's simulation with nine candidate predictors: selection, forecasts and hidden states.

python examples/studies/study_model_uncertainty.py [--quick]
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import paper_simulations as simulations
import pymc as pm
import study_report as report

import pymc_nhpg as nhpg
from pymc_nhpg.baselines import BASAD, HHMM

QUICK = report.Effort(tune=50, draws=150, chains=1, seeds=1)
FULL = report.Effort(tune=1000, draws=2500, chains=2, seeds=5)
MODELS = {
    "NHPG": (nhpg.NHHMM, None),
    "NHPG, paper's steps": (nhpg.NHHMM, "paper"),
    "M&D": (nhpg.NHHMM, "holmes_held"),
    "HHMM": (HHMM, None),
    "BASAD": (BASAD, None),
}


def hidden_states(data: simulations.Simulation, drawn: pd.Series, rows: int = 150):
    """Draw the start of the series over its true states and one drawn path."""
    if (drawn != data.states).mean() > 0.5:
        drawn = 1 - drawn
    figure, (top, bottom) = plt.subplots(
        2, sharex=True, figsize=(11, 4), height_ratios=[3, 1], layout="constrained"
    )
    top.plot(data.y.iloc[1 : rows + 1], "k.:", linewidth=0.8)
    bottom.plot(data.states.iloc[:rows], "x", label="true state")
    bottom.plot(drawn.iloc[:rows], "k.", markersize=3, label="one drawn path")
    wrong = (drawn != data.states).sum()
    top.set(ylabel="y", title=f"The first {rows} rows; the path misses {wrong} of {len(drawn):,}")
    bottom.set(xlabel="row", ylabel="state", yticks=[0, 1], ylim=(-0.3, 1.3))
    bottom.legend(loc="center right", ncols=2, frameon=False)
    return figure


def main() -> None:
    options = report.command_line(__doc__).parse_args()
    effort, records = report.begin(options, QUICK, FULL), []
    thousands = effort.chains * (effort.tune + effort.draws) / 1000
    for seed in range(effort.seeds):
        data, fits = simulations.uncertain_model(seed), {}
        truth = data.true_scores()
        for name, (builder, scheme) in MODELS.items():
            hmm = builder("y", data.y, data.X, priors=nhpg.Priors.paper(), model=pm.Model())
            if seed == 0 and not options.quick:
                report.compile_for(hmm, scheme)
            fit = fits[name] = report.fit(hmm, scheme, data.y_test, data.X_test, effort, seed)
            median, paths = fit.results.median_model(), fit.thinned.sample_states(seed)
            records.append(
                {
                    "model": name,
                    **fit.scores,
                    "CRPS / true": fit.scores["crps"] / truth["crps"],
                    "mean": report.names(median.mean),
                    "transition": report.names(median.transition),
                    "wrong states": float(nhpg.diagnostics.state_loss(paths, data.states).mean()),
                    "PSRF": fit.psrf,
                    "CPU s / 1000 draws": fit.seconds / thousands,
                }
            )
            if seed == 0 and name == "NHPG":
                drawn = pd.Series(np.asarray(paths[0, -1]), data.states.index)
                report.save(hidden_states(data, drawn), options.figures / "uncertainty_states.png")
        records.append(
            {
                "model": "true model",
                **truth,
                "CRPS / true": 1.0,
                "mean": report.names(simulations.MEAN_PREDICTORS),
                "transition": report.names(simulations.TRANSITION_PREDICTORS),
            }
        )
        if seed == 0:
            del fits["NHPG, paper's steps"]
            figure = report.predictive_densities(fits, data.y_test, [15, 75, 85])
            report.save(figure, options.figures / "uncertainty_forecasts.png")

    medians = pd.DataFrame(records).groupby(["model", "mean", "transition"], sort=False).size()
    medians = medians.rename("seeds").reset_index(["mean", "transition"]).rename_axis(None)
    report.table("Median models", medians.loc[[*MODELS, "true model"]])
    scores = {"CRPS": 2, "CRPS / true": 3, "MAFE": 2, "MSFE": 1}
    report.table(
        "Forecasts of 96 rows: mean (range) over seeds", report.over_seeds(records, scores)
    )
    sampled = [record for record in records if record["model"] in MODELS]
    chains = {"wrong states": 1, "PSRF": 2, "CPU s / 1000 draws": 2}
    report.table(
        "Wrong states a draw, the largest PSRF of the log-likelihood and indicators, and cost",
        report.over_seeds(sampled, chains),
    )


if __name__ == "__main__":
    main()
