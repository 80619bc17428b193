"""A term from the past of y that the package has never heard of."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics import callbacks
from tests.chains import sample, short_search
from tests.fits import declare, two_regimes


@short_search
@pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
def test_it_samples_forecasts_and_is_saved_in_every_equation(monkeypatch, tmp_path):
    class Drawdown(PastTerm):
        """How far y lies below a peak that decays, in the sample's deviations."""

        labels, first_memory = ("drawdown",), np.zeros(2)

        def __init__(self, sample):
            self.settings = np.array([np.nanstd(sample.y)])

        @callbacks.advance
        def advance(memory, values, settings):
            if not np.isnan(values[0]):
                memory[1] = max(0.9 * memory[1], values[0])
                memory[0] = (memory[1] - values[0]) / settings[0]
            return 0.0

    def by_hand(values):
        peak, column = 0.0, [0.0]
        for value in values[:-1]:
            peak = peak if np.isnan(value) else max(0.9 * peak, value)
            column.append(column[-1] if np.isnan(value) else (peak - value) / np.nanstd(y))
        return np.array(column)

    rng = np.random.default_rng(0)
    y = 3.0 * two_regimes(rng, 150, 0.1) + rng.normal(size=150)
    y[40] = np.nan
    by_row = {name: kind for name, kind in EQUATIONS.items() if not kind.by_sequence}
    for kind in by_row.values():
        monkeypatch.setitem(kind.built_in, "drawdown", Drawdown)
    hmm = declare(y, **{name: ["drawdown"] for name in by_row}, select=False)
    idata = sample(20, 20, chains=1, model=hmm.model)
    hmm.results(idata).save(tmp_path / "fit.nc")
    results, draws = nhpg.load(tmp_path / "fit.nc"), idata.posterior.isel(chain=0)

    # As a column of X, the same values give the same likelihood.
    X = pd.DataFrame({"given": by_hand(y)})
    twin = declare(y, X, lag=0, variance=["given"], select=False)
    renamed = {name: (draws[name].dims, draws[name].values) for name in hmm.parameter_names}
    same = twin.results(make_trace(posterior=xr.Dataset(renamed).expand_dims(chain=1)))
    np.testing.assert_allclose(results.log_likelihood(), same.log_likelihood(), rtol=1e-9)
    np.testing.assert_allclose(
        idata.sample_stats["y_log_likelihood"], same.log_likelihood().sum("time"), rtol=1e-9
    )

    # Each path feeds its own values back.
    forecast = results.forecast(6, random_seed=0).isel(chain=0)
    for n in range(20):
        path, draw = forecast.isel(draw=n), draws.isel(draw=n)
        term = by_hand(np.r_[y, path["y"]])[-6:]
        columns, states = np.array([np.ones(6), term]), path["states"].values
        np.testing.assert_allclose(path["mixture_loc"].T, draw["y_mean_coef"].values @ columns)
        factor = np.exp(draw["y_variance_coef"].item() * (term - by_hand(y).mean()))
        np.testing.assert_allclose(path["mixture_scale"] ** 2, np.outer(factor, draw["y_variance"]))
        logits = (draw["y_transition_coef"].values @ columns)[states[:-1], np.arange(1, 6)]
        leaving = path["mixture_weight"].values[np.arange(1, 6), 1 - states[:-1]]
        np.testing.assert_allclose(leaving, special.expit(logits))
