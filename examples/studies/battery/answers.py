"""What a sampler must get right: inclusion probabilities, and the weights of the modes.

A mode is the part of the posterior below a valley in some quantity. So that every problem has an
answer, the log-likelihood is cut at its median if nothing has a valley.
"""

import json
from pathlib import Path

import numpy as np
from scipy import ndimage

from battery import tempered_smc
from battery.posterior import Posterior
from battery.problems import Problem

FILE = Path(__file__).with_name("answers.json")
N_PARTICLES, N_MOVES = 4_000, 20
FEWEST_RUNS, MOST_RUNS, WANTED_ERROR = 4, 16, 0.01
# A valley parts two modes if it is under half as high as the peaks, with 2% of the draws beyond it.
_DEEPEST_SADDLE, _SMALLEST_SHARE = 0.5, 0.02


def valleys(summaries: dict[str, np.ndarray]) -> dict[str, float]:
    """Return the deepest valley of each quantity that has one."""
    cuts = {}
    for name, values in summaries.items():
        if values.dtype == bool:
            continue
        counts, edges = np.histogram(values, 100, np.quantile(values, [0.002, 0.998]))
        density = ndimage.gaussian_filter1d(counts.astype(float), 2) + 1
        left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        below = np.cumsum(counts) / counts.sum()
        inside = np.minimum(below, 1 - below) > _SMALLEST_SHARE
        depth = np.where(inside, density / np.minimum(left, right), np.inf)
        if depth.min() < _DEEPEST_SADDLE:
            cuts[name] = round(float(edges[depth.argmin() + 1]), 3)
    return cuts or {"log-likelihood": round(float(np.median(summaries["log-likelihood"])), 3)}


def shares(summaries: dict[str, np.ndarray], cuts: dict[str, float]) -> dict[str, float]:
    """Return the inclusion probabilities, and the share of the draws below each valley."""
    included = {name: own.mean() for name, own in summaries.items() if own.dtype == bool}
    return included | {name: np.mean(summaries[name] < cut) for name, cut in cuts.items()}


def find_answer(problem: Problem) -> dict:
    """Make independent runs until their mean is precise; its errors come from their spread."""
    posterior, runs, evidence = Posterior(problem), [], []
    for seed in range(MOST_RUNS):
        draws, log_evidence = tempered_smc.sample(posterior, N_PARTICLES, N_MOVES, seed)
        runs.append(posterior.summaries(draws))
        evidence.append(log_evidence)
        if len(runs) >= FEWEST_RUNS:
            cuts = valleys({name: np.concatenate([run[name] for run in runs]) for name in runs[0]})
            found = [shares(run, cuts) for run in runs]
            by_name = {name: np.array([own[name] for own in found]) for name in found[0]}
            errors = {name: own.std(ddof=1) / np.sqrt(own.size) for name, own in by_name.items()}
            if max(errors.values()) < WANTED_ERROR:
                break
    return {
        "runs": len(runs),
        "log_evidence": np.round([np.mean(evidence), np.std(evidence, ddof=1)], 2).tolist(),
        "cuts": cuts,
        "shares": {n: np.round([own.mean(), errors[n]], 3).tolist() for n, own in by_name.items()},
    }


def read_answers() -> dict[str, dict]:
    return json.loads(FILE.read_text(encoding="utf-8"))


def write_answers(answers: dict[str, dict]) -> None:
    lines = [f"  {json.dumps(name)}: {json.dumps(answer)}" for name, answer in answers.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
