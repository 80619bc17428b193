"""Measure the sampler against its peers, against its floor, and on large problems.

    python examples/benchmarks/benchmark_speed.py [SECTION ...] [--quick] [--data FOLDER]

The peers need ``pip install ".[benchmark]"``. Times are wall times, so run nothing beside it.
"""

import argparse
import importlib.metadata
import importlib.util
import itertools
import logging
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import benchmark_effects as effects
import benchmark_garch as garch
import benchmark_peers as peers
import numpy as np
import pandas as pd
import pymc as pm
from polyagamma import random_polyagamma
from pymc.step_methods.compound import BlockedStep, StepMethodState

import pymc_nhpg as nhpg

sys.path.append(str(Path(__file__).parents[1] / "studies"))  # whose problems these are
import paper_simulations as simulations
from readers.goyal_french import WHERE_TO_GET, DataError, load_volatility

PARAMETERS = ("variance", "mean_coef", "transition_coef")
AGE = "time_in_state"
RELEVANT = {"mean": simulations.MEAN_PREDICTORS, "transition": simulations.TRANSITION_PREDICTORS}
QUIETLY = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}

# Run in a new interpreter. It prints the seconds for importing PyMC, to the first draw, and in all.
FIRST_RUN = """
import time
began = time.perf_counter()
import pymc as pm
imported = time.perf_counter()
import sys
import numpy as np
import pymc_nhpg as nhpg
data, stamps = np.load(sys.argv[1]), []
with pm.Model():
    nhpg.NHHMM("y", data[:, 0], data[:, 1:])
    pm.sample(chains=1, random_seed=0, progressbar=False, compute_convergence_checks=False,
              callback=lambda **_: stamps.append(time.perf_counter()))
print(imported - began, stamps[0] - imported, time.perf_counter() - imported)
"""


def declare(y, X, **options) -> nhpg.NHHMM:
    return nhpg.NHHMM("y", y, X, model=pm.Model(), **options)


def sample(hmm: nhpg.NHHMM, tune: int, draws: int, seed: int = 0, scheme=None, **options):
    """Return one chain's trace and the seconds for the whole call."""
    began = time.perf_counter()
    if scheme:
        options["step"] = hmm.steps(scheme)
    idata = pm.sample(draws, tune=tune, model=hmm.model, random_seed=seed, **QUIETLY, **options)
    return idata, time.perf_counter() - began


def seconds_a_draw(hmm: nhpg.NHHMM, tune: int, draws: int, **options) -> tuple[float, float]:
    """Return the mean time of a kept draw, and the time of the whole call."""
    stamps = []
    options["callback"] = lambda **_: stamps.append(time.perf_counter())
    _, seconds = sample(hmm, tune, draws, **options)
    return (stamps[-1] - stamps[-draws]) / (draws - 1), seconds


def show(rows: list[dict] | pd.DataFrame) -> None:
    table = pd.DataFrame(rows)
    digits = {"float_format": lambda value: f"{value:,.{0 if abs(value) >= 100 else 2}f}"}
    print(table.to_string(index=False, na_rep="", **digits), flush=True)


def poisson_counts(rows: int = 1_400) -> tuple[pd.Series, pd.DataFrame, dict]:
    """Return counts whose rate and moves each have predictors, and the model that they follow."""
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 4)), columns=list("abcd"))
    y, _ = nhpg.simulate(
        X,
        family="poisson",
        mean_coef={"intercept": [1, 2], "a": [0.3, -0.2], "b": [0.2, 0.3], "c": [-0.3, 0.1]},
        transition_coef={"intercept": -2, "a": [1, -1], "d": [-1, 0.5]},
        random_seed=0,
    )
    return y, X, {"family": "poisson", "mean": ["a", "b", "c"], "transition": ["a", "d"]}


def several_responses(rows: int = 1_400, size: int = 3) -> tuple[pd.DataFrame, pd.DataFrame, dict]:
    """Return correlated responses whose means and moves have predictors, and their model."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    coef = rng.normal(0, 0.5, (2, size, 5)) * [0, 1, 1, 1, 0]
    coef[1, :, 0] = 1.0
    y, _ = nhpg.simulate(
        X,
        mean_coef=coef,
        variance=[[1.0], [2.0]] * np.ones(size),
        correlation=[0.2, 0.6],
        transition_coef={"intercept": -2, "a": [1, -1], "d": [-1, 0.5]},
        random_seed=0,
    )
    return y, X, {"mean": ["a", "b", "c"], "transition": ["a", "d"]}


def fixed_models(options):
    """Yield each problem's title, data, model and variance prior."""
    data = simulations.fixed_model(0)
    yield "The paper's fixed model", data.y, data.X, RELEVANT, 0.1
    if options.quick:
        return
    if options.data:
        table = load_volatility(options.data).iloc[:-96]
        X = (table - table.mean()) / table.std()
        median = {"ar": 1, "mean": ["MKT", "DEF"], "transition": ["EP", "DEF"]}
        yield "Volatility, the paper's median model", table["log_rv"], X, median, 0.15
    else:
        print("The volatility problem is left out: it needs --data.")
    data = simulations.three_state_model(0)
    yield "Three states", data.y, data.X, RELEVANT | {"n_states": 3}, 0.1
    yield "Poisson counts", *poisson_counts(), 0.1
    yield "Three responses", *several_responses(), 0.1


def our_run(hmm: nhpg.NHHMM, tune: int, draws: int, seed: int, scheme=None) -> peers.Run:
    return as_run(*sample(hmm, tune, draws, seed, scheme))


def marginal_run(y, X, model: dict, tune: int, draws: int, seed: int) -> peers.Run:
    """Run nutpie on the marginal form. The search for the best mode counts as sampling."""
    import nutpie

    began = time.perf_counter()
    hmm = declare(y, X, marginalize=True, **model)
    declared = time.perf_counter()
    compiled = nutpie.compile_pymc_model(hmm.model)
    compiling = time.perf_counter() - declared
    options = {"chains": 1, "seed": seed, "progress_bar": False, "adaptation": "low_rank"}
    idata = nutpie.sample(compiled, draws=draws, tune=tune, **options)
    return as_run(idata, time.perf_counter() - began - compiling, compiling)


def as_run(idata, *seconds: float) -> peers.Run:
    names = [name for name in PARAMETERS if f"y_{name}" in idata.posterior]
    kept = {name: idata.posterior[f"y_{name}"].values[0] for name in names}
    if "y_correlation" in idata.posterior:
        matrices = idata.posterior["y_correlation"].values[0]
        kept["correlation"] = matrices[..., *np.tril_indices(matrices.shape[-1], -1)]
    return peers.Run(kept, *seconds)


def describe(sampler: str, runs: list[peers.Run], reference: peers.Run) -> dict:
    def flat(run):
        parts = [run.draws[name] for name in reference.draws]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    sizes = np.array([nhpg.diagnostics.ess(flat(run)[None]).min() for run in runs])
    tails = [nhpg.diagnostics.ess(flat(run)[None], method="tail").min() for run in runs]
    seconds, ours = np.array([run.seconds for run in runs]), flat(reference)
    gaps = [np.abs(flat(run).mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0) for run in runs]
    return {
        "sampler": sampler,
        "runs": len(runs),
        "compile s": runs[0].compile_seconds or np.nan,
        "sample s": np.median(seconds),
        "least ESS": np.median(sizes),
        "tail ESS": np.median(tails),
        "ESS/s": np.median(sizes / seconds),
        "tail/s": np.median(tails / seconds),
        "lowest": np.min(sizes / seconds),
        "highest": np.max(sizes / seconds),
        "gap": np.max(gaps),
    }


def against_peers(options) -> None:
    """Compare the smallest bulk ESS a second, warm-up included; medians over seeds.

    The gap is the largest distance of a posterior mean from ours, in posterior standard deviations.
    """
    tune, draws, seeds = (200, 300, [1]) if options.quick else (1000, 5000, [1, 2, 3])
    installed = {name for name in ("numpyro", "statsmodels") if importlib.util.find_spec(name)}
    if absent := {"numpyro", "statsmodels"} - installed:
        print(f"Left out, as they are not installed: {', '.join(sorted(absent))}.")
    for number, (title, y, X, model, vague) in enumerate(fixed_models(options)):
        priors = nhpg.Priors.paper(variance_shape=vague, variance_scale=vague)
        hmm = declare(y, X, select=False, priors=priors, **model)
        reference = our_run(hmm, tune, draws, 0)  # which also loads the compiled kernels
        problem = as_problem(y, X, model, reference, vague)
        runs = {"pm.sample()": []}
        for seed in seeds:  # in turns, so that a slow spell of the machine hits both
            runs["pm.sample()"].append(our_run(hmm, tune, draws, seed))
            if "numpyro" in installed:
                peer = peers.numpyro_nuts(problem, tune, draws, seed)
                runs.setdefault("NumPyro", []).append(peer)
        runs['steps("paper")'] = [our_run(hmm, tune, draws, seeds[0], "paper")]
        table = pd.DataFrame([describe(name, found, reference) for name, found in runs.items()])
        table["ours / this"] = table["ESS/s"].iloc[0] / table["ESS/s"]
        table["in the tail"] = table["tail/s"].iloc[0] / table.pop("tail/s")
        with_compiling = table["least ESS"] / (table["sample s"] + table["compile s"])
        table["with compile"] = table["ESS/s"].iloc[0] / with_compiling
        print(f"\n{title}: {len(problem.y):,} rows, {tune:,} + {draws:,} draws")
        show(table)
        if "statsmodels" in installed and number == 0:
            seconds, mean_coef = peers.statsmodels_fit(problem)
            ours = reference.draws["mean_coef"]
            gap = np.max(np.abs(mean_coef - ours.mean(axis=0)) / ours.std(axis=0))
            print(f"statsmodels' maximum likelihood: {seconds:.2f} s, gap in the mean {gap:.2f}")


def with_garch(options) -> None:
    """Do the same for a GJR-GARCH with Student-t noise and two states, on 2,500 rows."""
    if options.quick or not importlib.util.find_spec("numpyro"):
        return print("Left out: it needs NumPyro, and a few minutes.")
    y, names = garch.returns(), (*PARAMETERS, *garch.WEIGHTS, "nu")
    beside_numpyro(
        declare(y, None, **garch.MODEL), names, partial(garch.GarchProblem, y.to_numpy())
    )


def beside_numpyro(hmm: nhpg.NHHMM, names, problem_at, draws: int = 5000) -> None:
    def ours(seed: int, n_draws: int = draws) -> peers.Run:
        idata, seconds = sample(hmm, 1000, n_draws, seed)
        return peers.Run({name: idata.posterior[f"y_{name}"].values[0] for name in names}, seconds)

    reference = ours(0, 1000)
    problem = problem_at({name: np.median(own, axis=0) for name, own in reference.draws.items()})
    pairs = [(ours(seed), peers.numpyro_nuts(problem, 1000, draws, seed)) for seed in (1, 2, 3)]
    runs = dict(zip(("pm.sample()", "NumPyro"), zip(*pairs, strict=True), strict=True))
    table = pd.DataFrame([describe(name, found, reference) for name, found in runs.items()])
    show(table.assign(**{"ours / this": table["ESS/s"].iloc[0] / table["ESS/s"]}))


def with_effects(options) -> None:
    """Do the same for 200 groups of 50 rows, with intercepts by group in both equations.

    Then give the cost of a draw at ten times the groups.
    """
    if options.quick or not importlib.util.find_spec("numpyro"):
        return print("Left out: it needs NumPyro, and a few minutes.")
    y, X = effects.panel()
    problem_at = partial(effects.PanelProblem, y.to_numpy())
    beside_numpyro(declare(y, X, **effects.MODEL), effects.NAMES, problem_at, draws=2000)
    rows = []
    for n_groups in (200, 2000):
        each, whole = seconds_a_draw(declare(*effects.panel(n_groups), **effects.MODEL), 100, 100)
        rows.append({"groups": n_groups, "ms a draw": 1e3 * each, "s for 100 + 100 draws": whole})
    show(rows)


def under_nutpie(options) -> None:
    """Compare the marginal form with filters that are written in PyTensor, all under nutpie.

    Each runs in a new interpreter with an empty cache of PyTensor's, and is then compiled again.
    """
    if options.quick or not importlib.util.find_spec("nutpie"):
        return print("Left out: it needs nutpie, and compiles for minutes.")
    _, y, X, model, vague = next(fixed_models(options))
    fixed = model | {
        "select": False,
        "priors": nhpg.Priors.paper(variance_shape=vague, variance_scale=vague),
    }
    reference = our_run(declare(y, X, **fixed), 1000, 5000, 0)
    problem = as_problem(y, X, model, reference, vague)
    runs = {
        "marginalize=True": partial(marginal_run, y, X, fixed),
        "a scan": partial(peers.pymc_nutpie, problem, multiply=peers.by_pytensor_scan),
        "products in pairs": partial(peers.pymc_nutpie, problem, multiply=peers.in_pairs),
    }
    rows = []
    for name, run in runs.items():
        with new_interpreters() as pool:
            first, again = pool.map(run, [1000, 10], [5000, 10], [1, 1])
        rows.append(describe(name, [first], reference) | {"again, s": again.compile_seconds})
    show(pd.DataFrame(rows).drop(columns=["runs", "lowest", "highest"]))
    with new_interpreters() as pool:
        seconds = pool.submit(peers.least_compile_seconds).result()
    print(f"A plain linear regression compiles in {seconds:.0f} s.")


@contextmanager
def new_interpreters():
    """Yield a pool that starts one for each task, with a common and empty cache of PyTensor's."""
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, PYTENSOR_FLAGS=f"base_compiledir={cache}"),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        yield pool


def as_problem(y, X, model: dict, reference: peers.Run, vague: float) -> peers.Problem:
    ones, own_lags = np.ones(len(y)), [y] * model.get("ar", 0)
    return peers.Problem(
        y.to_numpy()[1:],
        np.column_stack([ones, *own_lags, X[list(model["mean"])]])[:-1],
        np.column_stack([ones, X[list(model["transition"])]])[:-1],
        {name: values.mean(axis=0) for name, values in reference.draws.items()},
        vague,
    )


class Idle(BlockedStep):
    """A step that changes nothing, which leaves the cost of ``pm.sample`` itself."""

    _state_class = StepMethodState

    def __init__(self, vars, model):
        self.vars, self.rng = vars, np.random.default_rng(0)

    def __new__(cls, vars, model):
        return object.__new__(cls)

    def step(self, point):
        return point, []


def against_the_floor(options) -> None:
    """Time a draw on the paper's selection problem, against a Pólya-Gamma sweep plus pm.sample."""
    data, draws = simulations.uncertain_model(0), 300 if options.quick else 3000
    hmm = declare(data.y, data.X, priors=nhpg.Priors.paper())
    leaving = data.truth.transitions(data.X)[data.states.index, data.states, 1 - data.states]
    logits = np.log(leaving) - np.log1p(-np.minimum(leaving, 1 - 1e-16))
    rng, repeats = np.random.default_rng(0), []
    for _ in range(1 if options.quick else 3):
        began = time.perf_counter()
        for _ in range(draws):
            random_polyagamma(1.0, logits, random_state=rng, disable_checks=True)
        times = {"Pólya-Gamma sweep": (time.perf_counter() - began) / draws}
        idle = Idle(hmm.model.value_vars, hmm.model)
        times["pm.sample, idle"] = seconds_a_draw(hmm, 0, draws, step=idle)[0]
        times["floor"] = sum(times.values())
        for scheme in ("paper", "holmes_held", "auto"):
            times[f'steps("{scheme}")'] = seconds_a_draw(hmm, draws // 3, draws, scheme=scheme)[0]
        repeats.append(times)
    times = pd.DataFrame(repeats).median()
    show([{"": n, "µs a draw": 1e6 * t, "floors": t / times["floor"]} for n, t in times.items()])


def many_states(n_states: int) -> simulations.Truth:
    rng = np.random.default_rng(0)
    mean_coef = np.outer(np.arange(n_states), [0, 1, 0, 0]) + rng.normal(0, 0.3, (n_states, 4))
    slopes = rng.normal(0, 0.5, (n_states * (n_states - 1), 3))
    intercepts = -3 - slopes @ [4, 3, -5]
    return simulations.Truth(mean_coef, np.ones(n_states), np.column_stack([intercepts, slopes]))


def with_size(options) -> None:
    """Time plain pm.sample() with selection and default priors, as the problem grows."""
    tune, draws = (20, 20) if options.quick else (200, 200)
    sizes = [(1_000, 9, 2), (10_000, 9, 2), (100_000, 9, 2), (2_000, 200, 2), (2_000, 9, 6)]
    sizes = [(300, 9, 2), (3_000, 9, 2), (300, 30, 2)] if options.quick else sizes
    rows = []
    for n_rows, predictors, n_states in sizes:
        truth = simulations.TWO_STATES if n_states == 2 else many_states(n_states)
        small = simulations.draw(truth, 9, 0, 200, 0)
        sample(declare(small.y, small.X, n_states=n_states), tune, 2)  # loads the kernels
        data = simulations.draw(truth, predictors, 0, n_rows, 0)
        hmm = declare(data.y, data.X, n_states=n_states)
        each, whole = seconds_a_draw(hmm, tune, draws, var_names=hmm.parameter_names)
        row = {"rows": n_rows, "predictors": predictors, "states": n_states}
        row |= {"ms a draw": 1e3 * each, f"s for {tune} + {draws}": whole}
        if rows and rows[-1]["rows"] * 10 == n_rows:
            before = list(rows[-1].values())
            row |= {"growth, draw": 1e3 * each / before[3], "growth, call": whole / before[4]}
        rows.append(row)
    show(rows)


def with_durations(options) -> None:
    """Time a draw with time_in_state, on 1,000 rows of two states, as max_duration doubles."""
    given = {"mean_coef": [0, 3], "variance": 1, "transition_coef": {"intercept": -4, AGE: 1}}
    y, rows = nhpg.simulate(n_rows=1_000, random_seed=0, **given).y, []
    tune, draws, sizes = (20, 20, [30]) if options.quick else (100, 200, [30, 60, 120, 240])
    for size in sizes:
        hmm = declare(y, None, transition=[AGE], max_duration=size)
        each = seconds_a_draw(hmm, tune, draws, step=hmm.steps(most_rounds=1))[0]
        rows.append({"max_duration": size, "ms a draw": 1e3 * each})
    show(rows)


def with_responses(options) -> None:
    """Time plain pm.sample() with selection and default priors, on several responses."""
    tune, draws = (20, 20) if options.quick else (500, 500)
    sizes = [(140, 3)] if options.quick else [(1_400, 3), (1_400, 10), (14_000, 3)]
    sample(declare(*several_responses(100)[:2]), tune, 2)  # loads the kernels
    rows = []
    for n_rows, size in sizes:
        hmm = declare(*several_responses(n_rows, size)[:2])
        each, whole = seconds_a_draw(hmm, tune, draws, var_names=hmm.parameter_names)
        rows.append({"rows": n_rows, "responses": size, "ms a draw": 1e3 * each})
        rows[-1][f"s for {tune} + {draws}"] = whole
    show(rows)


def switching_var(size: int, variance: float = 4.0, rows: int = 600) -> pd.DataFrame:
    """Return correlated responses that follow their own and their neighbours' last values."""
    noise, _ = nhpg.simulate(
        n_rows=rows,
        mean_coef=np.multiply.outer([0.0, 1.0], np.ones((size, 1))),
        variance=[[1.0], [variance]] * np.ones(size),
        correlation=[0.2, 0.6],
        transition_coef={"intercept": -3},
        random_seed=0,
    )
    y = noise.to_numpy().copy()
    for t in range(2, rows):
        y[t] += 0.4 * y[t - 1] + 0.2 * np.roll(y[t - 1], 1) - 0.1 * y[t - 2]
    return pd.DataFrame(y, columns=noise.columns)


def with_lags(options) -> None:
    """Fit a VAR(2) of ten responses by four default chains, and time the first draw of thirty.

    With a variance of 2, the second regime is too faint to pay for a state's parameters.
    """
    (few, many), draws = ((2, 3), 20) if options.quick else ((10, 30), 1000)
    sample(declare(switching_var(few, rows=100), None, ar=2), 20, 2)  # loads the kernels
    rows = []
    for variance, seed in itertools.product((4, 2), (1,) if options.quick else (1, 2, 3)):
        hmm, began = declare(switching_var(few, variance), None, ar=2), time.perf_counter()
        chains = QUIETLY | {"chains": 4, "cores": 1, "random_seed": seed}
        idata = pm.sample(draws, tune=draws, model=hmm.model, **chains)
        seconds = time.perf_counter() - began
        with warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
            table = hmm.results(idata).diagnose().table
        worst = {"r-hat": f"{table['r_hat'].max():.3f}", "ESS": table["ess"].min()}
        rows.append({"responses": few, "variance": variance, "seconds": seconds} | worst)
    show(rows)
    began = time.perf_counter()
    sample(declare(switching_var(many), None, ar=2), 0, 1)
    print(f"{many} responses give a draw after {time.perf_counter() - began:.1f} s.")


def memory(options) -> None:
    """Find the most that Python and NumPy hold during pm.sample, in MB."""
    n_rows, counts = (2_000, (20, 200)) if options.quick else (20_000, (100, 1000))
    data = simulations.fixed_model(0, rows=n_rows)
    hmm = declare(data.y, data.X, select=False, **RELEVANT)
    sample(hmm, 10, 2)
    rows = []
    for label, var_names in (("hmm.parameter_names", hmm.parameter_names), ("all", None)):
        rows.append({"rows": n_rows, "var_names": label})
        for draws in counts:
            tracemalloc.start()
            sample(hmm, 10, draws, var_names=var_names)
            rows[-1][f"{draws} draws"] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    show(rows)


def start_up(options) -> None:
    """Count the seconds in a new interpreter, for one chain on the selection problem."""
    data = simulations.uncertain_model(0)
    with tempfile.TemporaryDirectory() as name:
        folder, package = Path(name), Path(nhpg.__file__).parent
        np.save(folder / "data.npy", np.column_stack([data.y, data.X]))
        here = {"PYTHONPATH": str(package.parent)}
        empty = here | {
            "NUMBA_CACHE_DIR": str(folder / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
        }
        # A file where each cache folder would go stops even a user who may write anywhere.
        copy = folder / "installed" / package.name
        shutil.copytree(package, copy, ignore=shutil.ignore_patterns("__pycache__"))
        for source in list(copy.rglob("__init__.py")):
            (source.parent / "__pycache__").touch()
        (folder / "cache").mkdir()
        (folder / "cache" / "numba").touch()
        read_only = {
            "PYTHONPATH": str(copy.parent),
            "NUMBA_CACHE_DIR": "",
            "XDG_CACHE_HOME": str(folder / "cache"),
        }
        cases = {"empty caches": empty, "warm caches": empty, "read-only install": read_only}
        rows = []
        for case, variables in ({"caches as found": here} if options.quick else cases).items():
            command = [sys.executable, "-c", FIRST_RUN, "data.npy"]
            done = subprocess.run(
                command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"The run with {case} failed:\n{done.stderr}")
            headings = ("import pymc", "from there to the first draw", "to the last")
            seconds = map(float, done.stdout.splitlines()[-1].split())
            rows.append({"": case} | dict(zip(headings, seconds, strict=True)))
    show(rows)


SECTIONS = {
    "peers": against_peers,
    "garch": with_garch,
    "effects": with_effects,
    "nutpie": under_nutpie,
    "floor": against_the_floor,
    "size": with_size,
    "durations": with_durations,
    "responses": with_responses,
    "lags": with_lags,
    "memory": memory,
    "startup": start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=WHERE_TO_GET, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small runs, only to see it work")
    parser.add_argument("--data", nargs="+", help="the volatility downloads, or their folder")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if options.data:
        try:
            load_volatility(options.data)
        except DataError as error:
            sys.exit(str(error))
    logging.getLogger("pymc").setLevel(logging.ERROR)
    packages = [
        n for n in ("pymc", "numba", "numpyro", "jax", "nutpie") if importlib.util.find_spec(n)
    ]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"Python {platform.python_version()}, {versions}; {machine}")
    for name in options.sections or SECTIONS:
        summary = "\n".join(
            line.strip() for line in SECTIONS[name].__doc__.splitlines() if line.strip()
        )
        print(f"\n== {name} ==\n{summary}", flush=True)
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
