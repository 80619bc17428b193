"""A small series with a weekday, and quick fits of it."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg
from tests.chains import sample

DAYS = ["Mon", "Tue", "Wed"]


def data(n_rows=90, seed=0):
    rng, index = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=n_rows)
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "w": rng.uniform(1, 3, n_rows)}, index)
    X["day"] = pd.Categorical(np.resize(DAYS, n_rows), DAYS)
    X.iloc[:2, 0] = [-4.0, 4.0]
    states = pd.Series(np.arange(n_rows) >= n_rows // 2, index).astype(int)
    effect = (1.5 * (X["day"] == "Tue") + 0.3 * X["x"] ** 2).shift(fill_value=0)
    return 6 * states + effect + rng.normal(0, 0.4, n_rows), X, states


def declare(y, X=None, kind=nhpg.NHHMM, **options):
    with pm.Model():
        return kind("h", y, X, **options)


def fit(hmm, draws=30, tune=20, scheme="paper"):
    idata = sample(draws, tune, model=hmm.model, step=hmm.steps(scheme), chains=1, quiet=True)
    return hmm._unchecked_results(idata)
