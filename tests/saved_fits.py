"""Fits of every option and kind of label, to save in one process and load in another.

`python -m tests.saved_fits write FOLDER` saves them, each beside its answers, and `check FOLDER...`
asks the loaded fits the same questions. CI runs the two under different versions of PyMC.
"""

import json
import sys
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_nhpg as nhpg
from tests.chains import sample
from tests.results import handmade, labels

N_ROWS = 24


def every_option():
    y, X = handmade.make_data(N_ROWS, columns=[*"abcd"])
    y.iloc[7] = np.nan
    share = pm.Beta("share", 1, 1, dims="column")
    priors = nhpg.Priors(mean_inclusion=share, nu=pm.Gamma("tails", 8, 1))
    options = {"mean": [*"abc"], "transition": [*"ab"], "keep": {"mean": ["c"]}, "shared": ["c"]}
    options |= {"ar": 1, "lag": 2, "switching_variance": False, "noise": "student_t"}
    options |= {"n_states": 3, "initial_probs": [0.5, 0.3, 0.2], "groups": np.arange(N_ROWS) // 12}
    return nhpg.NHHMM("h", y, X, priors=priors, **options)


def nested_basad():
    with pm.Model("us"):
        return nhpg.baselines.BASAD("h", *handmade.make_data(N_ROWS))


def annual_css():
    years = pd.date_range("1659", periods=N_ROWS, freq="YS", unit="s")
    y, X = handmade.make_data(N_ROWS, index=years)
    return nhpg.baselines.CSS("h", y, X, noise="student_t", priors=nhpg.Priors(nu=5))


def bare_hhmm():
    return nhpg.baselines.HHMM("h", handmade.make_data(N_ROWS)[0].to_numpy(), noise="student_t")


def with_offsets():
    y, X = handmade.make_data(N_ROWS)
    ramp = np.linspace(-1, 1, N_ROWS)
    offset = {"mean": pm.Normal("share") * ramp, "transition": np.outer(ramp, [1, -1])}
    return nhpg.NHHMM("h", y, X, offset=offset, marginalize=True)


def with_lags():
    y, X = handmade.make_data(N_ROWS)
    terms = {"mean": {"series": ["b"], "a": []}, "transition": ["ar2_a"], "ar": [1, 3]}
    return nhpg.NHHMM("h", X[["a"]].assign(series=y), X[["b"]], **terms)


def with_levels():
    y, X = handmade.make_data(N_ROWS)
    table = pd.DataFrame({"turn": np.arctan(y), "answer": np.resize(["no", "yes", "n/a"], N_ROWS)})
    family = {"turn": "von_mises", "answer": "categorical"}
    return nhpg.NHHMM("h", table, X, family=family, initial="a")


def with_effects():
    y, X = handmade.make_data(N_ROWS)
    X = X.assign(g=3 * np.arange(N_ROWS) // N_ROWS)
    return nhpg.NHHMM("h", y, X, groups="g", mean="(1 | g)", transition="s(a)")


def with_expanded_states():
    options = {"ar": 2, "ar_form": "deviation", "transition": ["time_in_state"], "max_duration": 4}
    return nhpg.NHHMM("h", *handmade.make_data(N_ROWS), **options)


MODELS = (every_option, nested_basad, annual_css, bare_hhmm, with_offsets, with_lags, with_levels)
MODELS += (with_effects, with_expanded_states)
MODELS = {f.__name__: f for f in MODELS}


def declare(name):
    with pm.Model(coords={"column": pd.period_range("2000", periods=2, freq="Y")}):
        return MODELS[name]()


def fit(name):
    hmm = declare(name)
    own = [rv for rv in hmm.model.free_RVs if rv.name in ("share", "tails")]
    plain = {"model": hmm.model, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    steps = [pm.Slice(own, blocked=True, **plain)] if own else []
    return hmm.results(sample(10, 0, model=hmm.model, step=[*hmm.steps("paper"), *steps]))


def labelled(index=None, columns=("a", "b"), groups=None):
    """Return made-up draws for data with these labels."""
    y, X = handmade.make_data(labels.SIZE, columns=columns, index=index)
    structure = handmade.make_structure(y, X, select=True, groups=groups)
    values = handmade.random_parameters(structure, draws=(2, 3))
    return handmade.make_results(structure, (2, 3), **values)


def label_answers(results):
    """Return the answers that carry the user's labels."""
    offset = dict.fromkeys(results.structure.design.with_offset, 0.5)
    return {
        "states": results.state_probabilities(),
        "inclusion": results.inclusion_probabilities(),
        "forecast": results.forecast(offset=offset, random_seed=1),
    }


def answers(results):
    diagnosis = results.diagnose()
    return label_answers(results) | {
        "text": pd.Series([repr(results), repr(results.median_model()), *diagnosis.findings]),
        "diagnosis": diagnosis.table[["chain 0", "chain 1"]],
        "summary": results.summary()[["mean", "note"]],
        "models": results.model_probabilities(),
        "path": results.most_likely_states(),
        "paths": results.sample_states(1),
        "transitions": results.transition_matrices(),
        "likelihood": results.log_likelihood(),
        "residuals": results.residuals(),
    }


def as_lists(found):
    """Return the numbers of all answers, and all else in them as text, which any version reads."""
    numbers, text = [], []
    for answer in found.values():
        if isinstance(answer, xr.DataArray | xr.Dataset):
            variables = answer.to_dataset() if isinstance(answer, xr.DataArray) else answer
            parts = [variables[name].to_numpy().ravel() for name in sorted(variables.variables)]
        else:
            table = pd.DataFrame(answer)
            parts = [table.index, table.columns, *(column for _, column in table.items())]
        for part in map(pd.Index, parts):
            if part.dtype == float:
                numbers += part.tolist()
            else:
                text += map(str, part)
    return {"numbers": numbers, "text": text}


def ask(name, results):
    return as_lists(answers(results) if name in MODELS else label_answers(results))


def write(folder, fits):
    folder.mkdir(parents=True, exist_ok=True)
    for name, results in fits.items():
        results.save(folder / f"{name}.nc")
        (folder / f"{name}.json").write_text(json.dumps(ask(name, results)))


def check(folder, tolerance):
    files = sorted(folder.glob("*.nc"))
    assert {file.stem for file in files} >= set(MODELS), f"{folder} lacks some fits"
    for file in files:
        expected = json.loads(file.with_suffix(".json").read_text())
        reopened = [nhpg.load(file)]
        if tolerance and file.stem in MODELS:
            reopened.append(declare(file.stem).results(az.from_netcdf(file)))
        for results in reopened:
            found = ask(file.stem, results)
            np.testing.assert_array_equal(found["text"], expected["text"], err_msg=str(file))
            np.testing.assert_allclose(
                found["numbers"], expected["numbers"], tolerance, tolerance, err_msg=str(file)
            )
    print(f"{len(files)} fits from {folder.name} give the same answers.")


def main(command, *folders):
    warnings.simplefilter("ignore", UserWarning)  # the chains are short, and the data odd
    for folder in map(Path, folders):
        if command == "write":
            fits = {name: fit(name) for name in MODELS}
            write(folder, fits | {name: labelled(**kind) for name, kind in labels.KINDS.items()})
        else:
            # Other versions of NumPy, SciPy and Numba round differently.
            check(folder, {"check": 1e-9, "check-exactly": 0.0}[command])


if __name__ == "__main__":
    main(*sys.argv[1:])
