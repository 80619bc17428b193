import numpy as np
import pandas as pd
import pytest

from pymc_nhpg import DataWarning
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.outliers import find_wild, notice_wild_outcomes, notice_wild_predictors
from pymc_nhpg.data.tied_values import find_resolution, notice_point_mass

RNG = np.random.default_rng(0)
NOISE, ON = RNG.normal(size=500), np.arange(500) // 50 % 2 == 1
LEVEL = (300 + 0.2 * NOISE.cumsum()).round(1)
ORDINARY = {
    "normal": NOISE,
    "heavy tails": RNG.standard_t(3, 500),
    "trend": np.exp(0.02 * np.arange(500) + 0.01 * NOISE),
    "off or on": np.where(ON, 120 + 5 * NOISE, 0.04 * NOISE),
    "a rare regime": NOISE + 100 * (abs(np.arange(500) - 250) < 4),
    "a rare dummy": 1.0 * (np.arange(500) == 7),
    "coarse": (0.6 * NOISE).round(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ar", [0, 2])
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_series_raise_nothing(name, ar):
    design = build_design(ORDINARY[name], ar=ar)
    notice_wild_outcomes(design)
    notice_point_mass(design, None)


@pytest.mark.parametrize(
    ("base", "planted"),
    [
        (NOISE, {3: 99}),
        (NOISE, {0: -9999, 40: -9999, 41: -9999, 499: 1e30}),
        (4 + 0.003 * np.arange(500) + 0.001 * NOISE, {250: 0}),
    ],
)
def test_wild_values_are_found(base, planted):
    values = base.copy()
    values[100], values[list(planted)] = np.nan, list(planted.values())
    assert np.flatnonzero(find_wild(values)).tolist() == list(planted)


def test_a_wild_predictor_is_named_with_its_date():
    dates = pd.date_range("2000", periods=500)
    X = pd.DataFrame({"rate": np.where(np.arange(500) == 31, -999, NOISE[::-1])}, dates)
    with pytest.warns(DataWarning, match="'rate' of X has a wild value: -999 at 2000-02-01"):
        notice_wild_predictors(build_design(pd.Series(NOISE, dates), X))


@pytest.mark.parametrize(
    ("y", "ar", "step"),
    [
        (NOISE, 0, 0),
        ((4 * NOISE).round() / 4, 0, 0.25),
        (np.pi * NOISE.round() + np.e, 0, np.pi),
        (np.diff(LEVEL), 0, 0.1),
        (np.diff((LEVEL - 280).astype(np.float32)), 0, 0.1),
        (np.diff(np.log(LEVEL)), 0, 0.1 / 300),
        (np.log(LEVEL), 1, 0.1 / 300),
        (np.where(np.arange(500) % 100, NOISE.round(), NOISE), 0, 1),
    ],
    ids=["exact", "quarters", "units", "changes", "single", "log changes", "log level", "strays"],
)
def test_the_resolution_is_found(y, ar, step):
    assert find_resolution(build_design(y, ar=ar)) == pytest.approx(step, rel=0.03)


def test_coarse_rounding_of_large_values_leaves_a_tight_regime_alone():
    y = np.where(ON, (120 + 5 * NOISE).round(), 0.04 * NOISE)
    assert find_resolution(build_design(y)) < 0.04


@pytest.mark.parametrize(
    ("y", "ar", "said"),
    [
        (np.where(np.arange(500) % 5, NOISE, 0), 0, "y is exactly 0 in 100 of 500"),
        (np.where(np.arange(500) % 4, NOISE.round(2), 0), 0, "y is exactly 0 in"),
        (np.where(ON, 120 + 5 * NOISE, 0), 0, "y is exactly 0 in 250"),
        (np.minimum(NOISE, 1.0), 0, "y is exactly 1 in"),
        (np.where(np.arange(500) % 5, NOISE, 0).cumsum(), 1, "The change in y is exactly 0"),
    ],
    ids=["zeros", "among rounded values", "apart", "censored", "filled forward"],
)
def test_a_point_mass_is_named_and_gets_a_floor(y, ar, said):
    design = build_design(y, ar=ar)
    with pytest.warns(DataWarning, match=said):
        notice_point_mass(design, None)
    assert 0 < find_resolution(design) < 0.25 * np.std(y[y != 0] if not ar else np.diff(y))


@pytest.mark.filterwarnings("error")
def test_giving_the_resolution_settles_a_point_mass():
    notice_point_mass(build_design(np.where(np.arange(500) % 5, NOISE, 0)), 0.2)


def growth(level, how):
    return 100 * (np.diff(np.log(level)) if how == "log" else np.diff(level) / level[:-1])


@pytest.mark.parametrize("how", ["log", "percent"])
def test_growth_rates_of_a_rounded_index_have_the_step_of_their_repeats(how):
    """The first years have one more digit, and so the finest steps around the tied zeros."""
    rng = np.random.default_rng(0)
    level = 30 * np.exp(np.cumsum(rng.normal(0.3, 0.2, 500)) / 100)
    rounded = np.r_[level[:70].round(2), level[70:].round(1)]
    steps = 100 * 0.1 / rounded[70:]
    assert steps.min() < find_resolution(build_design(growth(rounded, how), ar=2)) < steps.max()
    assert find_resolution(build_design(growth(level, how), ar=2)) == 0
