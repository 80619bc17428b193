"""The paper's simulation with known predictors: forecasts, and the samplers' efficiency.

python examples/studies/study_fixed_model.py [--quick]
"""

import paper_simulations as simulations
import pymc as pm
import study_report as report

import pymc_nhpg as nhpg
from pymc_nhpg import diagnostics

QUICK = report.Effort(tune=50, draws=600, chains=1, seeds=1)
FULL = report.Effort(tune=1000, draws=25_000, chains=1, seeds=3)
SCHEMES = {"NHPG": None, "NHPG, paper's steps": "paper", "M&D": "holmes_held", "HHMM": None}


def declare(name: str, data: simulations.Simulation) -> nhpg.NHHMM:
    options = {"mean": simulations.MEAN_PREDICTORS, "select": False, "model": pm.Model()}
    options["priors"] = nhpg.Priors.paper()
    if name == "HHMM":
        return nhpg.baselines.HHMM("y", data.y, data.X, **options)
    return nhpg.NHHMM("y", data.y, data.X, transition=simulations.TRANSITION_PREDICTORS, **options)


def efficiency(fit: report.Fit) -> dict:
    idata = fit.results.idata
    passed = diagnostics.stratified_test(idata)["passed"]
    return {
        "least ESS": diagnostics.ess(idata).min(),
        "mESS": diagnostics.multivariate_ess(idata),
        "PSRF": diagnostics.psrf(idata).max(),
        "passed": passed.sum(),
        "of": len(passed),
        "CPU s": fit.seconds,
        "least ESS / s": diagnostics.effective_sample_rate(idata, seconds=fit.seconds),
        "mESS / s": diagnostics.effective_sample_rate(
            idata, seconds=fit.seconds, multivariate=True
        ),
    }


def main() -> None:
    options = report.command_line(__doc__).parse_args()
    effort, records = report.begin(options, QUICK, FULL), []
    for seed in range(effort.seeds):
        data, fits = simulations.fixed_model(seed), {}
        truth = data.true_scores()
        for name, scheme in SCHEMES.items():
            hmm = declare(name, data)
            if seed == 0 and not options.quick:
                report.compile_for(hmm, scheme)
            fit = report.fit(hmm, scheme, data.y_test, data.X_test, effort, seed)
            relative = {"CRPS / true": fit.scores["crps"] / truth["crps"]}
            records.append({"model": name, **fit.scores, **relative, **efficiency(fit)})
            fits[name] = fit
        records.append({"model": "true model", **truth, "CRPS / true": 1.0})
        if seed == 0:
            del fits["NHPG, paper's steps"]
            figure = report.predictive_densities(fits, data.y_test, [15, 85, 100])
            report.save(figure, options.figures / "fixed_model_forecasts.png")

    sampled = [record for record in records if record["model"] in SCHEMES]
    scores = {"CRPS": 2, "CRPS / true": 3, "MAFE": 2, "MSFE": 1}
    report.table(
        "Forecasts of 100 rows: mean (range) over seeds", report.over_seeds(records, scores)
    )
    quality = {"least ESS": 0, "mESS": 0, "PSRF": 3, "passed": 1, "of": 0}
    report.table("Sample quality, and the stratified test", report.over_seeds(sampled, quality))
    rates = {"CPU s": 1, "least ESS / s": 0, "mESS / s": 0}
    report.table("Efficiency in CPU time, warm-up included", report.over_seeds(sampled, rates))


if __name__ == "__main__":
    main()
