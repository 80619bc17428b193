"""Impulse responses and variance decompositions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from statsmodels.tsa.api import VAR

import pymc_nhpg as nhpg
from tests.chains import sample
from tests.results.forecast.made_up import Var, tables, with_draws, with_random_draws

Y = tables(200)[0]


def test_a_fit_of_one_state_under_wide_priors_agrees_with_statsmodels():
    rng, y = np.random.default_rng(0), np.zeros((1500, 2))
    for t in range(2, len(y)):
        y[t] = Var.lags[0] @ y[t - 1] - 0.2 * y[t - 2] + rng.multivariate_normal([0, 0], Var.cov[0])
    y = pd.DataFrame(y, columns=["out", "rate"])
    with pm.Model():
        hmm = nhpg.NHHMM("h", y, n_states=1, ar=2, priors=nhpg.Priors(mean_scale=10))
        results = hmm.results(sample(300, 50, step=hmm.steps("paper")))
    peer = VAR(y).fit(2)
    for ours, theirs in (
        (results.impulse_responses(6), peer.irf(6).orth_irfs),
        (results.variance_decomposition(6), peer.fevd(7).decomp.swapaxes(0, 1)),
    ):
        assert ours.dims == ("chain", "draw", "state", "step", "response", "shock")
        gap = abs(ours.median(("chain", "draw"))[0] - theirs)
        assert (gap <= 0.3 * ours.std(("chain", "draw"))[0] + 1e-12).all()


def test_skipped_lags_and_heavy_tails():
    values = {"mean_coef": [0.0, 0.5, -0.3], "variance": 2.0, "nu": 4.0}
    results = with_draws(Y["out"], values=values, n_states=1, ar=[1, 3], noise="student_t")
    expected = 2 * np.array([1, 0.5, 0.25, 0.125 - 0.3, 0.0625 - 0.3])
    np.testing.assert_allclose(results.impulse_responses(4).squeeze(), expected)


@pytest.mark.parametrize("feeds_back", [False, True])
def test_with_switching_it_is_the_gap_between_shocked_and_other_paths(feeds_back):
    results, n = Var.results(Y, 300 if feeds_back else 1, feeds_back=feeds_back), 200_000
    ours = results.impulse_responses(3, switching=True)[0]
    chances = results.state_probabilities()[:-1].to_numpy()
    for k, shock in np.ndindex(2, 2):
        weights, ends = chances[:, k] / chances[:, k].sum(), []
        for size in (0, 1):
            rng, rows = np.random.default_rng(0), []
            y = Y[1:-1].to_numpy()[rng.choice(len(weights), n, p=weights)]
            state, y = np.full(n, k), y + size * np.linalg.cholesky(Var.cov[k])[:, shock]
            for _ in range(4):
                rows.append(y)
                state, y = Var.step(state, y, rng, feeds_back=feeds_back)
            ends.append(np.stack(rows, axis=1))
        gaps, own = ends[1] - ends[0], ours[:, k, :, :, shock].to_numpy()
        error = np.sqrt(gaps.var(axis=0) / n + own.var(axis=0) / len(own))
        assert (abs(own.mean(axis=0) - gaps.mean(axis=0)) < 4.5 * error + 1e-9).all()
        assert error.max() < 0.01


def test_an_explosive_state_is_named():
    coef = np.zeros((20, 2, 2, 3))
    coef[:5, 1, 0, 1] = 1.05
    values = {"mean_coef": coef, "variance": 1.0, "correlation": np.eye(2)}
    results = with_draws(Y, n_draws=20, values=values, ar=1)
    with pytest.warns(RuntimeWarning, match=r"explosive in many draws: state 1 in 25%\."):
        results.impulse_responses(2)
    assert any("explosive" in finding for finding in results.diagnose().findings)


def test_counts_are_refused():
    y = Y.assign(rate=(Y["rate"] > 0) * 1.0)
    results = with_random_draws(y, ar=1, family={"out": "normal", "rate": "bernoulli"})
    with pytest.raises(ValueError, match="'rate' has family='bernoulli'"):
        results.impulse_responses(2)
    with pytest.raises(ValueError, match="given sets 'rate'"):
        results.forecast(given={"rate": [1.0]})


def test_the_plot_has_a_panel_for_each_pair_and_a_line_for_each_state():
    results = Var.results(Y, 3)
    responses, axes = results.impulse_responses(5), nhpg.plot_impulse_responses(results, 5)
    assert (axes[1, 0].get_ylabel(), axes[0, 1].get_title()) == ("rate", "shock to rate")
    expected = responses.sel(state=1, response="rate", shock="out")[0, 0]
    np.testing.assert_allclose(axes[1, 0].lines[-1].get_ydata(), expected)
    assert nhpg.plot_impulse_responses(responses.sel(shock="rate", state=0)).shape == (2, 1)
    plt.close("all")
