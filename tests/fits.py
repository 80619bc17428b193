"""Short fits through the public names, with what they warn of."""

import warnings
from typing import NamedTuple

import numpy as np
import pymc as pm

import pymc_nhpg as nhpg
from tests.chains import sample, short_search


class Fit(NamedTuple):
    hmm: nhpg.NHHMM
    results: nhpg.Results
    means: dict
    warnings: list

    def said(self, category=Warning):
        return " ".join(str(w.message) for w in self.warnings if issubclass(w.category, category))


def declare(*data, **options):
    return nhpg.NHHMM("y", *data, model=pm.Model(), **options)


def fit_with_full_search(*data, draws=200, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hmm = declare(*data, **options)
        idata = sample(draws, draws // 2, chains=1, model=hmm.model)
        results = hmm.results(idata)
    means = {n[2:]: idata.posterior[n].mean(("chain", "draw")).values for n in hmm.parameter_names}
    return Fit(hmm, results, means, [w for w in caught if "pymc_nhpg" in w.category.__module__])


fit = short_search(fit_with_full_search)


def two_regimes(rng, n_rows, leave):
    return (rng.random(n_rows) < leave).cumsum() % 2


def one_way(rng, n_paths, n_rows, chance):
    """Return paths that begin in state 0, and may move once to state 1."""
    steps = rng.random((n_paths, n_rows)) < chance
    steps[:, 0] = False
    return np.minimum(steps.cumsum(axis=1), 1)
