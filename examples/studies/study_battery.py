"""Compare plain pm.sample() with the battery's answers, or find those answers again."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
from battery import answers, problems
from battery.posterior import Posterior

import pymc_nhpg as nhpg

TOLERANCE = 0.05


def declare(problem: problems.Problem) -> nhpg.NHHMM:
    fields = {
        name: value
        for name, value in problem.priors.items()
        if problem.has_variance or not name.startswith("variance")
    }
    nu = problems.NU if problem.family == "student_t" else None
    with warnings.catch_warnings(action="ignore", category=nhpg.DataWarning):
        return nhpg.NHHMM(
            "y",
            problem.y,
            problem.X if problem.X.size else None,
            lag=0,
            mean=problem.mean,
            transition=problem.transition,
            keep=problem.keep,
            family=problem.family,
            n_states=problem.n_states,
            shared=problem.shared,
            switching_variance=problem.switching_variance,
            priors=nhpg.Priors(**fields, nu=nu, autoscale=False),
            model=pm.Model(),
        )


def as_points(posterior: Posterior, idata) -> np.ndarray:
    """Return the draws as the battery lays them out."""
    problem, draws = posterior.problem, idata.posterior

    def columns(variable):
        return np.moveaxis(variable.values.reshape(-1, *variable.shape[2:]), 0, -1)

    points = np.empty((posterior.size, draws.sizes["chain"] * draws.sizes["draw"]))
    for name, at in (("mean", posterior.mean_at), ("transition", posterior.move_at)):
        terms = {f"y_{name}_term": ["intercept", *getattr(problem, name)]}
        points[at] = columns(draws[f"y_{name}_coef"].sel(terms))
    if posterior.spread_at.size:
        spread = draws["y_variance" if problem.has_variance else "y_alpha"]
        points[posterior.spread_at] = np.log(columns(spread))
    return points


def gaps(problem: problems.Problem, answer: dict, seed: int, **options) -> dict[str, float]:
    """Fit once, and return by how much each share exceeds the answer."""
    hmm, posterior = declare(problem), Posterior(problem)
    quietly = {"progressbar": False, "compute_convergence_checks": False, "quiet": True}
    idata = pm.sample(
        model=hmm.model, random_seed=seed, cores=1, **quietly | {"chains": 4} | options
    )
    with np.errstate(all="ignore"):
        found = answers.shares(posterior.summaries(as_points(posterior, idata)), answer["cuts"])
    return {name: found[name] - share for name, (share, _) in answer["shares"].items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds fred_md.csv and the reference series")
    parser.add_argument("--problems", nargs="+", help="by default all")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--answers", action="store_true", help="find the answers, and store them")
    arguments = parser.parse_args()
    battery = problems.load(arguments.folder)
    for name in arguments.problems or battery:
        began = time.process_time()
        if arguments.answers:
            answer = answers.find_answer(battery[name])
            answers.write_answers(answers.read_answers() | {name: answer})
            print(f"{name}: {answer}, in {time.process_time() - began:.0f} s")
            continue
        answer = answers.read_answers()[name]
        fits = [gaps(battery[name], answer, seed) for seed in range(arguments.seeds)]
        worst = [max(own.items(), key=lambda pair: abs(pair[1])) for own in fits]
        n_passed = sum(abs(gap) <= TOLERANCE for _, gap in worst)
        what, gap = max(worst, key=lambda pair: abs(pair[1]))
        seconds = (time.process_time() - began) / len(fits)
        print(f"{name}: {n_passed} of {len(fits)} pass, {seconds:.0f} s each; {what} {gap:+.3f}")


if __name__ == "__main__":
    main()
