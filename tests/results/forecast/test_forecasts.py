import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_nhpg import score, simulate
from pymc_nhpg.results.forecast import forecasts
from tests.enumeration import log_matrices
from tests.results.handmade import (
    enumerate_paths,
    make_data,
    make_results,
    make_structure,
    random_parameters,
)

N = 8000
STICKY = {
    "mean_coef": np.array([[-1, 0.7, -0.3, 1, 0], [2, -0.4, 0.2, 0, -1]]),
    "variance": np.array([0.4, 1.5]),
    "transition_coef": np.array([[-1.5, 1, 0], [-1, 0, -1]]),
    "nu": np.inf,
}


def exact_future(y, X, origin, steps):
    """Under STICKY, the rows after `origin` are a mixture of normal vectors, one for each path."""
    structure = make_structure(y[: origin + 1], X[: origin + 1], ar=2)
    now = enumerate_paths(structure, **STICKY).probabilities("filtered")[-1]
    terms = np.c_[np.ones(steps), X[origin : origin + steps]]
    matrices = np.exp(log_matrices(STICKY["transition_coef"] @ terms.T, 2))
    paths = np.array(list(itertools.product([0, 1], repeat=steps)))
    weights, means, covariances = [], [], []
    for path in paths:
        moves = matrices[np.arange(1, steps), path[:-1], path[1:]]
        weights.append(now @ matrices[0][:, path[0]] * moves.prod())
        coef = STICKY["mean_coef"][path]
        system = np.eye(steps + 2)
        for t in range(steps):
            system[t + 2, [t + 1, t]] = -coef[t, 1:3]
        solve = np.linalg.inv(system)[2:]
        inputs = (coef[:, [0, 3, 4]] * terms).sum(axis=1)
        means.append(solve @ np.r_[y.iloc[origin - 1 : origin + 1], inputs])
        covariances.append(solve[:, 2:] * STICKY["variance"][path] @ solve[:, 2:].T)
    return paths, np.array(weights), np.array(means), np.array(covariances)


def assert_follows(values, weights, means, variances):
    def cdf(x):
        return stats.norm.cdf(x[:, None], means, np.sqrt(variances)) @ weights

    assert stats.kstest(np.ravel(values), cdf).pvalue > 1e-3


def assert_row_is_exact(row, future, step, outcome):
    paths, weights, means, covariances = future
    mean, variance = means[:, step], covariances[:, step, step]
    assert_allclose(row["state_probability"][0, 0, 0], np.bincount(paths[:, step], weights))
    assert_follows(row["y"], weights, mean, variance)
    components = stats.norm.pdf(outcome, row["mixture_loc"], row["mixture_scale"])
    by_draw = (row["mixture_weight"].values * components).sum(axis=-1)
    density = weights @ stats.norm.pdf(outcome, mean, np.sqrt(variance))
    found = np.exp(-score(row, [outcome])["log_score"])
    assert_allclose(found, density, atol=4 * by_draw.std() / np.sqrt(N))


@pytest.fixture(scope="module")
def sticky():
    y, X = make_data(12)
    return y, X, make_results(make_structure(y[:8], X[:8], ar=2), (1, N), **STICKY)


def test_joint_paths_agree_with_enumeration(sticky):
    y, X, results = sticky
    forecast = results.forecast(4, X[8:11], random_seed=0)
    future = paths, weights, means, covariances = exact_future(y, X, 7, 4)
    for step in range(4):
        assert_row_is_exact(forecast.isel(time=[step]), future, step, 0.5)
    # The sum over the steps is right only if they depend on one another as they should.
    assert_follows(forecast["y"].sum("time"), weights, means.sum(1), covariances.sum((1, 2)))
    codes = np.ravel_multi_index(forecast["states"].values[0].T, (2,) * 4)
    assert stats.chisquare(np.bincount(codes, minlength=len(paths)), N * weights).pvalue > 1e-3
    assert forecast.indexes["time"].equals(y.index[8:])
    assert (forecast["origin"] == y.index[7]).all()
    assert forecast["horizon"].values.tolist() == [1, 2, 3, 4]


def test_rolling_forecasts_agree_with_enumeration(sticky):
    y, X, results = sticky
    forecast = results.rolling_forecast(y[8:], X[8:], horizon=3, conditional=True, random_seed=0)
    assert_array_equal(forecast["origin"], y.index[5:9])
    for row in (0, 3):
        assert_row_is_exact(forecast.isel(time=[row]), exact_future(y, X, 5 + row, 3), 2, -1.0)


def test_a_missing_own_lag_is_simulated_and_a_later_known_one_is_used(sticky):
    y, X, results = sticky
    gappy = y[8:].copy()
    gappy.iloc[0] = np.nan
    forecast = results.rolling_forecast(gappy, X[8:], random_seed=0)
    assert_row_is_exact(forecast.isel(time=[1]), exact_future(y, X, 7, 3), 1, 0.0)
    assert_follows(forecast["y"][..., 2], *exact_after_gaps(y, X, [1], 2))


def exact_after_gaps(y, X, seen, step):
    """Return the mixture that a row after the sample follows, given those that were seen."""
    _, weights, means, covariances = exact_future(y, X, 7, step + 1)
    values, parts = y.to_numpy()[8:][seen], []
    for weight, mean, cov in zip(weights, means, covariances, strict=True):
        of_seen = cov[np.ix_(seen, seen)]
        gain = np.linalg.solve(of_seen, cov[seen, step])
        weight *= stats.multivariate_normal.pdf(values, mean[seen], of_seen)
        loc = mean[step] + gain @ (values - mean[seen])
        parts.append((weight, loc, cov[step, step] - gain @ cov[seen, step]))
    weights, means, variances = np.transpose(parts)
    return weights / weights.sum(), means, variances


@pytest.mark.parametrize(
    "seen",
    [pytest.param([3], marks=pytest.mark.slow), [1, 3], pytest.param([2], marks=pytest.mark.slow)],
    ids=["ends it", "every other", "inside"],
)
def test_values_after_a_gap_inform_the_missing_lags_and_the_state(seen):
    y, X = make_data(14)
    y.iloc[8:] += 2.0
    gappy = y.where(np.isin(np.arange(14) - 8, seen) | (np.arange(14) < 8))
    fits = [make_structure(gappy[:n], X[:n], ar=2) for n in (8, 12)]
    before, across = (make_results(fit, (1, N), **STICKY) for fit in fits)
    rolling = before.rolling_forecast(gappy[8:], X[8:], random_seed=0)["y"]
    paths = across.forecast(2, X[12:13], random_seed=0)["y"]
    for values, step in ((rolling[..., 4], 4), (paths[..., 0], 4), (paths[..., 1], 5)):
        assert_follows(values, *exact_after_gaps(y, X, seen, step))


def test_a_value_after_a_gap_informs_the_lag_under_heavy_tails():
    y, coef = np.array([0.3, -0.2, 0.5, 0.1, np.nan, 4.0]), np.array([[0.0, 1.2, -0.8]])
    structure = make_structure(y, n_states=1, ar=2, nu=3.0)
    forecast = make_results(structure, (1, N), mean_coef=coef, variance=1.0).forecast(random_seed=0)
    missing = np.linspace(-30, 30, 301)
    weight = stats.t.pdf(missing - 1.2 * 0.1 + 0.8 * 0.5, 3)
    weight *= stats.t.pdf(4.0 - 1.2 * missing + 0.8 * 0.1, 3)

    def cdf(x):
        return stats.t.cdf(x[:, None] - 1.2 * 4.0 + 0.8 * missing, 3) @ weight / weight.sum()

    assert stats.kstest(forecast["y"].values.ravel(), cdf).pvalue > 1e-3


def test_a_sample_that_ends_in_a_missing_value_forecasts_across_it():
    y, X = make_data(9)
    y.iloc[8] = np.nan
    forecast = make_results(make_structure(y, X, ar=2), (1, N), **STICKY).forecast(random_seed=0)
    assert_row_is_exact(forecast, exact_future(y, X, 7, 2), 1, 0.0)


@pytest.mark.parametrize(
    "options",
    [{"n_states": 1, "ar": 1}, {"n_states": 3, "nu": None}, {"lag": 0, "ar": 1}, {"lag": 3}],
)
def test_one_step_log_score_is_the_likelihood_of_the_longer_sample(options):
    y, X = make_data(30)
    whole = make_structure(y, X, **options)
    values = random_parameters(whole, draws=(2, 4))
    results = make_results(make_structure(y[:20], X[:20], **options), (2, 4), **values)
    forecast = results.rolling_forecast(y[20:], X[20:], conditional=options.get("lag") == 0)
    density = np.exp(make_results(whole, (2, 4), **values).log_likelihood()).mean(("chain", "draw"))
    assert_allclose(score(forecast, y, pointwise=True)["log_score"], -np.log(density[-10:]))


@pytest.mark.parametrize("nu", [np.inf, 4.0])
@pytest.mark.parametrize("horizon", [1, 6])
def test_intervals_cover_as_they_claim(horizon, nu):
    truth = STICKY | {"nu": nu}
    X = make_data(2050, index=pd.RangeIndex(2050))[1]
    y, _ = simulate(X, ar=2, random_seed=1, **truth)
    results = make_results(make_structure(y[:50], X[:50], ar=2, nu=nu), (1, 200), **truth)
    forecast = results.rolling_forecast(
        y[50:], X[50:], horizon=horizon, conditional=True, random_seed=2
    )
    scores = score(forecast, y)
    # Four standard errors, allowing for overlapping horizons.
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.035)
    assert scores["coverage_50"] == pytest.approx(0.5, abs=0.055)


@pytest.mark.parametrize("change", [1.0, 1e4, np.nan], ids=["mild", "extreme logits", "missing"])
@pytest.mark.parametrize("n_states", [2, 3])
def test_later_rows_change_no_bit_of_earlier_forecasts(n_states, change):
    y, X = make_data(60)
    structure = make_structure(y[:20], X[:20], ar=2, n_states=n_states, nu=None)
    results = make_results(structure, (2, 10), **random_parameters(structure, draws=(2, 10)))
    before = results.rolling_forecast(y[20:], X[20:], random_seed=3)
    y.iloc[45:] += change
    X.iloc[45:] += np.nan_to_num(change)
    after = results.rolling_forecast(y[20:], X[20:], random_seed=3)
    assert after.isel(time=slice(26)).identical(before.isel(time=slice(26)))
    assert (after["y"][..., 26] != before["y"][..., 26]).all()
    assert np.isfinite(after["y"]).all()


def test_seeds():
    results = make_results(make_structure(*make_data(8), ar=2), (2, 5), **STICKY)
    first = results.forecast(random_seed=1)
    assert first.identical(results.forecast(random_seed=np.random.default_rng(1)))
    assert not first["y"].equals(results.forecast(random_seed=2)["y"])
    assert np.unique(first["y"]).size == 10


@pytest.mark.parametrize(("lag", "horizon"), [(1, 2), (0, 1), (2, 3)])
def test_predictors_unknown_at_the_origin_need_consent(lag, horizon):
    y, X = make_data(14)
    results = make_results(make_structure(y[:10], X[:10], lag=lag))
    with pytest.raises(ValueError, match=r"'a', 'b' .*conditional=True"):
        results.rolling_forecast(y[10:], X[10:], horizon=horizon)
    with pytest.raises(TypeError, match="conditional must be True or False"):
        results.rolling_forecast(y[10:], X[10:], horizon=horizon, conditional="no")
    plain = make_results(make_structure(y[:10], X[:10], lag=lag, mean=[], transition=[]))
    assert plain.rolling_forecast(y[10:], horizon=horizon).sizes["time"] == 4


def test_a_horizon_within_the_lag_uses_nothing_after_its_origin():
    y, X = make_data(20)
    structure = make_structure(y[:10], X[:10], lag=2, ar=1)
    results = make_results(structure, **random_parameters(structure))
    before = results.rolling_forecast(y[10:], X[10:], horizon=2, random_seed=0)["y"]
    y.iloc[14:], X.iloc[14:] = 3.0, 3.0
    after = results.rolling_forecast(y[10:], X[10:], horizon=2, random_seed=0)["y"]
    assert (before == after).values.ravel().tolist() == [True] * 6 + [False] * 4


def test_the_scenario_must_have_the_rows_that_the_steps_need():
    y, X = make_data(20)
    results = make_results(make_structure(y[:10], X[:10], ar=2), **STICKY)
    with pytest.raises(ValueError, match=r"3 rows that follow the sample, in the columns 'a', 'b'"):
        results.forecast(4)
    with pytest.raises(ValueError, match=r"3 rows .* it has 2"):
        results.forecast(4, X[10:12])
    with pytest.raises(ValueError, match=r"3 rows .* it has 4"):
        results.forecast(4, X[10:14].to_numpy())
    with pytest.raises(ValueError, match="Leave X out"):
        results.forecast(1, X[10:11].to_numpy())
    with pytest.raises(ValueError, match="overlap"):
        results.forecast(4, X[9:12])
    with pytest.raises(ValueError, match="steps must be at least 1"):
        results.forecast(0)
    expected = results.forecast(4, X[10:13], random_seed=0)
    for scenario in (X[10:14], X[10:13].to_numpy(), X[10:13][["b", "a"]]):
        assert results.forecast(4, scenario, random_seed=0).identical(expected)
    assert results.forecast(1, X[10:10], random_seed=0).identical(expected.isel(time=[0]))


def test_forecasts_without_own_lags_to_start_from_are_refused():
    results = make_results(make_structure([1.0, 2, 4], ar=1))
    with pytest.raises(ValueError, match="horizon=4 reaches back"):
        results.rolling_forecast([1.0, 2, 3], horizon=4)
    without_lags = make_results(make_structure([1.0, 2, 4]))
    origin = without_lags.rolling_forecast([1.0, 2, 3], horizon=4)["origin"]
    assert_array_equal(origin, [np.nan, 0, 1])


def test_a_forecast_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="thin the draws"):
        make_results(make_structure([1.0, 2, 4]), (4, 1000)).forecast(100_000)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_long_gap_is_simulated_once(monkeypatch, horizon):
    y, simulate, simulated = make_data(30)[0], forecasts.simulate_paths, []

    def counting(rng, paths, *model):
        simulated.append((paths[:, 3] - paths[:, 0]).sum())
        return simulate(rng, paths, *model)

    monkeypatch.setattr(forecasts, "simulate_paths", counting)
    structure = make_structure(y, n_states=1, ar=1)
    results = make_results(structure, (1, 2_000), mean_coef=[1, 0.9], variance=1)
    forecast = results.rolling_forecast(np.full(100, np.nan), horizon=horizon, random_seed=0)
    assert max(simulated) < 100 + 4 * horizon
    decay, drawn = 0.9 ** np.arange(horizon, 101), forecast["y"][0, :, horizon - 1 :]
    np.testing.assert_allclose(drawn.mean("draw"), 10 + decay * (y.iloc[-1] - 10), atol=0.2)
    np.testing.assert_allclose(drawn.var("draw"), (1 - decay**2) / 0.19, rtol=0.12)
