"""Quantiles, shortfalls and the tests of their coverage."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, special, stats

import pymc_nhpg as nhpg
from tests.families import laws
from tests.families.laws import CONTINUOUS, PARAMETERS, SIZE, law
from tests.results.forecast.made_up import tables, with_draws

FAMILIES = laws.FAMILIES + laws.DERIVED
LEVELS = [0.001, 0.05, 0.3, 0.5, 0.8, 0.99]
ETA = np.array([[0.2, 1.5], [-0.6, 2.2]])  # (draw, state)


def mixture(family):
    """Return a one-step forecast, its weights, and its components as SciPy has them."""
    y, size = 1.0 * (tables(20)[0]["out"] > 0), 12 if family in SIZE else 1
    y = special.expit(tables(20)[0]["out"]) if family in CONTINUOUS else y
    values = dict(PARAMETERS.get(family, {}))
    if family in FAMILIES:
        frozen = law(family, ETA, size, **{name: np.array(own) for name, own in values.items()})
    else:
        y, values = tables(20)[0]["out"], {"variance": [0.5, 2.0], "nu": 3.0}
        frozen = stats.t(3 if family == "student_t" else np.inf, ETA, np.sqrt([0.5, 2.0]))
    values |= {"mean_coef": ETA[..., None], "transition_coef": -0.5}
    sizes = {SIZE[family]: size} if family in SIZE else {}
    forecast = with_draws(y, n_draws=2, values=values, family=family, **sizes).forecast()
    return forecast, forecast["mixture_weight"].to_numpy()[0, :, 0] / 2, frozen


@pytest.mark.parametrize("family", ["normal", "student_t", *laws.EVERY])
def test_one_step_agrees_with_quadrature(family):
    forecast, weights, frozen = mixture(family)

    def cdf(x):
        return np.sum(weights * frozen.cdf(x)) * (x >= 0 or family not in FAMILIES)

    found = nhpg.quantiles(forecast, LEVELS)
    assert found.dims == ("time", "quantile")
    shortfalls = nhpg.expected_shortfall(forecast, LEVELS).to_numpy()[0]
    for q, x, shortfall in zip(LEVELS, found.to_numpy()[0], shortfalls, strict=True):
        assert cdf(x - 1e-7 * max(abs(x), 1e-7)) < q <= cdf(x) + 1e-10
        if hasattr(frozen, "pmf"):
            counts = np.arange(3000)
            upper = np.array([*map(cdf, counts[:2500]), *[1.0] * 500])
            ends = (0, q) if q <= 0.5 else (q, 1)
            expected = counts @ np.diff(np.r_[0, upper].clip(*ends)) / np.ptp(ends)
        elif q <= 0.5:
            expected = x - integrate.quad(cdf, 0 if family in FAMILIES else -np.inf, x)[0] / q
        else:
            expected = x + integrate.quad(
                lambda u: 1 - cdf(u), x, 1 if family == "beta" else np.inf
            )[0] / (1 - q)
        assert shortfall == pytest.approx(expected, rel=1e-5, abs=1e-9)


def of_draws(values, horizon=1):
    """Return a forecast without a mixture, from (draw, time)."""
    time = np.arange(values.shape[1])
    coords = {
        "time": time,
        "origin": ("time", time - horizon),
        "horizon": ("time", 0 * time + horizon),
    }
    return xr.Dataset({"y": (("chain", "draw", "time"), values[None])}, coords)


def test_a_forecast_without_a_mixture_goes_by_its_draws():
    forecast = of_draws(np.arange(1.0, 11)[:, None])
    np.testing.assert_allclose(nhpg.quantiles(forecast, [0.25, 0.8]), [[3, 8]])
    np.testing.assert_allclose(nhpg.expected_shortfall(forecast, [0.25, 0.8]), [[4.5 / 2.5, 9.5]])
    for q in (0, 5, [], "low", [[0.1]]):
        with pytest.raises(ValueError, match="q must be probabilities"):
            nhpg.quantiles(forecast, q)


def standard_normal(n_rows, horizon=1):
    return of_draws(stats.norm.ppf([[0.05], [0.95]]).repeat(n_rows, axis=1), horizon)


def test_the_table_and_its_power():
    y = np.zeros(400)
    y[100:120], y[::10] = -2.0, 3.0
    table = nhpg.coverage_test(standard_normal(400), y, [0.05, 0.95])
    assert table["breaches"].tolist() == [18, 40]
    np.testing.assert_allclose(table["expected"], 20)
    limit = stats.norm.ppf(0.05)
    loss = np.where(y < limit, 0.95 * (limit - y), 0.05 * (y - limit)).mean()
    assert table["quantile_loss"][0.05] == pytest.approx(loss)
    counts = np.arange(401)
    ratio = special.rel_entr(counts, 20) + special.rel_entr(400 - counts, 380)
    exact = stats.binom.pmf(counts, 400, 0.05)[ratio >= ratio[18]].sum()
    assert table["kupiec_p"][0.05] == pytest.approx(exact, abs=0.02)
    assert table["kupiec_p"][0.95] < 0.001
    assert (table.loc[0.05, ["independence_p", "christoffersen_p"]] < 0.001).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one step", "overlapping", "counts"])
def test_the_tests_hold_their_size(case, monkeypatch):
    monkeypatch.setattr("pymc_nhpg.evaluation.coverage_tests._N_SIMULATIONS", (199, 199))
    rng, horizon, n_runs = np.random.default_rng(0), 5 if case == "overlapping" else 1, 200
    forecast = standard_normal(150, horizon)
    if case == "counts":
        counts = pd.Series(rng.poisson(3.0, 50))
        fit = with_draws(counts[:10], values={"mean_coef": np.log(3)}, n_states=1, family="poisson")
        forecast = fit.rolling_forecast(counts[10:])
    tables = []
    for _ in range(n_runs):
        y = np.convolve(rng.normal(size=149 + horizon), np.ones(horizon), "valid") / horizon**0.5
        y, q = (rng.poisson(3.0, 40), 0.4) if case == "counts" else (y, 0.05)
        tables.append(nhpg.coverage_test(forecast, y, q, random_seed=rng))
    n_rejected = (pd.concat(tables).filter(like="_p") <= 0.1).sum()
    assert (n_rejected <= stats.binom.ppf(0.999, n_runs, 0.1)).all()
    assert (n_rejected >= 3).all()
