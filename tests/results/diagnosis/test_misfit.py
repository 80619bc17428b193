"""A model that does not fit gets a warning with its remedy, and one that does gets none."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pymc_nhpg as nhpg
from tests.fits import fit, one_way, two_regimes

RNG = np.random.default_rng(0)
COUNTS, NOISE = RNG.negative_binomial(2, 2 / 202, 300), RNG.normal(size=512)
OVERLAPPING = np.convolve(NOISE, np.ones(12), "valid")
PANEL = (3 * one_way(RNG, 300, 4, 0.3) + RNG.normal(size=(300, 4))).ravel()
SHARES = RNG.binomial(200, RNG.beta(5, 5, 300))
TWO = pd.DataFrame({"rate": NOISE[:300], "cases": COUNTS})
MISFITS = {
    "overdispersed": (COUNTS, {"family": "poisson"}, "more than.*family='negative_binomial'"),
    "binomial": (SHARES, {"family": "binomial", "trials": 200}, "more than.*exposure="),
    "underdispersed": (RNG.binomial(20, 0.9, 300), {"family": "poisson"}, "less than.*'binomial'"),
    "one response": (TWO, {"family": {"rate": "normal", "cases": "poisson"}}, "'cases' varies"),
    "overlapping": (OVERLAPPING, {}, "autocorrelated.*at lag 1.*overlap"),
    "seasonal": (lfilter([1], [1, *[0] * 11, -0.6], NOISE), {"ar": 1}, "at lag 12.*ar=12"),
    "slow": (NOISE + 0.5 * np.sin(np.arange(512) / 40), {"n_states": 1}, "lags 1 to 24 together"),
    "first states": (PANEL, {"groups": [4] * 300}, r"about \[(1.0|0.9).*initial_probs='learned'"),
    "forced start": (
        (4 * (np.arange(60) % 2)[:, None] + RNG.normal(size=(60, 5))).ravel(),
        {"groups": [5] * 60, "initial_probs": [0.99, 0.01]},
        r"initial_probs says \[0.99, 0.01\]",
    ),
}


@pytest.mark.parametrize("name", MISFITS)
def test_a_misfit_gets_one_warning_that_names_the_remedy(name):
    y, options, words = MISFITS[name]
    found = fit(y, draws=60, **options)
    with pytest.warns(nhpg.MisfitWarning, match=words) as caught:
        found.hmm.results(found.results.idata)
    [warning] = [str(w.message) for w in caught if w.category is nhpg.MisfitWarning]
    report = found.results.diagnose()
    assert warning in report.findings
    assert (~report.fit["passed"]).sum() == 1
    assert not report.fits
    assert not repr(report).startswith("The chains agree")


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (COUNTS, {"family": "negative_binomial"}),
        (PANEL, {"groups": [4] * 300, "initial_probs": [1, 0]}),
        (RNG.poisson(np.where(two_regimes(RNG, 600, 0.05), 12, 3)), {"family": "poisson"}),
        # These misfits are beyond chance, and too small to matter.
        (lfilter([1], [1, -0.1], RNG.normal(size=5000)), {"n_states": 1}),
        (RNG.negative_binomial(20, 0.8, 5000), {"family": "poisson", "n_states": 1}),
        (
            (4 * (np.arange(400) // 50 % 2) + RNG.normal(size=(12, 400))).ravel(),
            {"groups": [400] * 12},
        ),
    ],
)
def test_a_model_that_fits_well_enough_gets_no_warning(y, options):
    found = fit(y, draws=60, **options)
    assert not found.said(nhpg.MisfitWarning)
    assert found.results.diagnose().fit["passed"].all()


def test_residuals_of_different_sequences_are_not_paired():
    steps = np.random.default_rng(1).normal(size=301)
    y = np.column_stack([steps[:-1], steps[1:]]).ravel()  # each begins where the last has ended
    assert not fit(y, groups=[2] * 300, n_states=1, draws=20).said(nhpg.MisfitWarning)
    assert "autocorrelated" in fit(y, n_states=1, draws=20).said(nhpg.MisfitWarning)


def test_a_change_point_fit_is_not_told_to_use_even_initial_probs(monkeypatch):
    # This is about the remedy. The share of traded draws lies too near its bound to rely on.
    monkeypatch.setattr("pymc_nhpg.results.diagnosis.diagnosis_report._OFTEN_TRADED", 0.0)
    rng = np.random.default_rng(10)
    found = fit(np.r_[rng.normal(0, 1, 50), rng.normal(3, 1, 50)], n_states=3, moves="forward")
    advice = found.results._examiner.blended_states()
    assert "try fewer states, or label" in advice
    assert "initial_probs" not in advice
