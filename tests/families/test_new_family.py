"""A family that the package has never heard of."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_nhpg as nhpg
from pymc_nhpg.families import Family, Parameter
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, ShiftedGamma
from pymc_nhpg.numerics import callbacks
from tests.chains import sample


@dataclass(frozen=True)
class Laplace(Family):
    name = "laplace"
    parameters = (Parameter("scale", "scale"),)

    @callbacks.log_density
    def log_density(data, eta, parameters, out):
        for k in range(eta.shape[0]):
            scale = parameters[k, 0]
            for t in range(eta.shape[1]):
                z = (data[0, t] - eta[k, t]) / scale
                layers = -abs(z) - np.log(2 * scale), np.sign(z) / scale, scale**-2, abs(z) - 1
                for layer in range(out.shape[0]):
                    out[layer, k, t] = layers[layer]
        return 0.0

    @callbacks.random_draw
    def random_draw(rng, eta, parameters, size):
        return rng.laplace(eta, parameters[0])

    def complete_prior(self, design, request, units):
        law = ShiftedGamma(2.0, 1.0, start=1.0, source=request.source)
        return FamilyPrior(laws={"scale": law}, scaled_terms=np.zeros_like(request.shared))

    def distribution(self, eta, size, scale):
        return pm.Laplace.dist(eta, scale)

    def partial_means(self, y, eta, size, *parameters):
        (below, above), [scale] = self.tails(y, eta, size, *parameters), parameters
        lower = np.where(y < eta, below * (y - scale), eta - above * (y + scale))
        return lower, eta - lower

    def tails(self, y, eta, size, scale):
        return stats.laplace.cdf(y, eta, scale), stats.laplace.sf(y, eta, scale)


def test_it_samples_forecasts_scores_and_is_saved(tmp_path):
    rng, regime = np.random.default_rng(0), np.arange(700) // 35 % 2
    X = rng.normal(size=(700, 2))
    truth = stats.laplace(6.0 * regime + X[:, 0], np.take([0.5, 1.0], regime))
    y = truth.rvs(random_state=rng)
    with pm.Model():
        hmm = nhpg.NHHMM("h", y[:490], X[:490], family="laplace", lag=0)
        results = hmm.results(sample(200, 100))
        replicates = pm.draw(hmm.model["h"], random_seed=0, mode="FAST_COMPILE")
    assert replicates.shape == (490,)
    assert results.diagnose().converged
    assert results.median_model().mean == ("x0",)
    summary = results.summary().loc[["h_scale[0]", "h_scale[1]", "h_mean_coef[1, intercept]"]]
    assert (abs(summary["mean"] - [0.5, 1, 6]) < 4 * summary["sd"]).all()
    assert stats.kstest(results.residuals(), "norm").pvalue > 0.01

    results.save(tmp_path / "fit.nc")
    forecast = nhpg.load(tmp_path / "fit.nc").rolling_forecast(
        y[490:], X[490:], conditional=True, random_seed=0
    )
    scores = nhpg.score(forecast, y[490:])
    # Not knowing when the regime changes costs about (1 + log 35) / 35 a row.
    assert scores["log_score"] == pytest.approx(0.13 - truth.logpdf(y)[490:].mean(), abs=0.06)
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.07)
