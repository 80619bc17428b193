"""The report and the warning, on draws whose faults are put there by hand."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace, trace_group
from pymc_nhpg.results.diagnosis.diagnosis_report import Examiner
from pymc_nhpg.results.diagnosis.misfit import Misfit
from tests.chains import sample
from tests.results.handmade import make_posterior

SHAPE = (4, 400)
X = np.random.default_rng(0).normal(size=(120, 1))
Y = np.repeat([0.0, 4, 8], 40) + np.random.default_rng(1).normal(size=120)
LOW, HIGH = ([0, 6], [1, 5]), ([2, 8], [5, 1])  # two ways to merge three levels into two states


@pytest.fixture(autouse=True)
def chains_alone(monkeypatch):
    """These draws are made by hand, and fit badly on purpose. ``test_misfit`` has that side."""
    monkeypatch.setattr(Examiner, "misfit", Misfit([]))


@pytest.fixture(scope="module")
def hmm():
    return nhpg.NHHMM("h", Y, X, transition=[], model=pm.Model())


def trace(hmm, high, first=LOW, second=HIGH, logit=-4):
    rng, high = np.random.default_rng(2), np.broadcast_to(high, SHAPE)[..., None]
    mean_coef = np.zeros((*SHAPE, 2, 2))
    mean_coef[..., 0] = np.where(high, second[0], first[0]) + rng.normal(0, 0.15, (*SHAPE, 2))
    posterior = make_posterior(
        hmm._structure,
        SHAPE,
        mean_coef=mean_coef,
        variance=np.where(high, second[1], first[1]) * rng.lognormal(0, 0.1, (*SHAPE, 2)),
        transition_coef=rng.normal(logit, 0.3, (*SHAPE, 2, 1)),
        mean_included=high if second is HIGH else 0,
    )
    return make_trace(posterior=posterior)


def quiet_diagnosis(hmm, idata):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return hmm.results(idata).diagnose()


def test_chains_that_agree_raise_nothing(hmm):
    report = quiet_diagnosis(hmm, trace(hmm, False))
    assert (report.converged, report.findings, report.modes.shape[1]) == (True, (), 1)
    assert report.table["r_hat"].max() < 1.02
    assert report.table["ess"].min() > 1_000


def test_chains_in_different_modes_get_one_warning_and_a_report(hmm):
    with pytest.warns(nhpg.ConvergenceWarning, match="chains of 'h' disagree") as caught:
        report = hmm.results(trace(hmm, np.arange(4)[:, None] == 3)).diagnose()
    assert len(caught) == 1
    assert not report.converged
    assert report.table.loc["x0 in the mean", "r_hat"] > 1.5
    assert report.modes.loc["share of draws"].tolist() == [0.75, 0.25]
    assert report.modes.loc["share in chain 3"].tolist() == [0, 1]
    assert "They differ on x0 in the mean" in " ".join(repr(report).split())


@pytest.mark.parametrize(("statistic", "advised"), [("h_charts", False), ("h_mean_accept", True)])
def test_the_default_steps_are_advised_only_if_others_were_used(hmm, statistic, advised):
    posterior = trace_group(trace(hmm, np.arange(4)[:, None] == 3), "posterior")
    statistics = xr.Dataset({statistic: (("chain", "draw"), np.ones(SHAPE))})
    with pytest.warns(nhpg.ConvergenceWarning) as caught:
        hmm.results(make_trace(posterior=posterior, sample_stats=statistics))
    assert ("plain pm.sample()" in str(caught[0].message)) == advised


def test_modes_that_every_chain_visits_are_described_without_alarm(hmm):
    high = np.random.default_rng(3).random(SHAPE) < 0.3
    report = quiet_diagnosis(hmm, trace(hmm, high))
    assert report.converged
    assert report.modes.loc["share of draws", 1] == pytest.approx(high.mean())


def test_saturated_transitions_warn_only_beside_several_modes(hmm):
    assert quiet_diagnosis(hmm, trace(hmm, False, logit=-12)).converged
    with pytest.warns(nhpg.ConvergenceWarning, match="Such modes are narrow"):
        hmm.results(trace(hmm, np.random.default_rng(3).random(SHAPE) < 0.3, logit=-12))


def test_swapped_labels_are_no_disagreement(hmm):
    swapped = tuple(values[::-1] for values in LOW)
    report = quiet_diagnosis(hmm, trace(hmm, np.arange(4)[:, None] > 1, second=swapped))
    assert report.converged
    assert [text for text in report.findings if "number the states differently" in text]


@pytest.mark.parametrize(
    ("found_by", "words"), [(5, None), (1, "only one start found"), (0, "only during sampling")]
)
def test_regimes_that_the_search_all_but_missed_are_reported(hmm, found_by, words):
    other = np.broadcast_to(np.arange(400) % 4 == 0, SHAPE)
    reported = {"h_mode": other * (1 if found_by else -1), "h_starts": np.full(SHAPE, 16)}
    reported["h_mode_starts"] = np.where(other, found_by, 9)
    statistics = xr.Dataset({name: (("chain", "draw"), v) for name, v in reported.items()})
    posterior = trace_group(trace(hmm, False), "posterior")
    report = quiet_diagnosis(hmm, make_trace(posterior=posterior, sample_stats=statistics))
    assert report.search.to_numpy().tolist() == [[9, 16, 0.75], [found_by, 16, 0.25]]
    said = [text for text in report.findings if "search_seed" in text]
    assert [words in text and "25%" in text for text in said] == [True] * bool(words)


def test_a_nearly_empty_state_is_named(hmm):
    report = quiet_diagnosis(hmm, trace(hmm, False, first=([4, 100], [12, 1])))
    assert [text for text in report.findings if "nearly empty" in text and "n_states=1" in text]


def test_indicators_left_to_a_generic_step_get_a_warning(hmm):
    with hmm.model:
        ours = [step for step in hmm.steps("paper") if type(step) is not nhpg.ReversibleJump]
        generic = pm.BinaryGibbsMetropolis(
            [hmm.model["h_mean_included"]], compile_kwargs={"mode": "FAST_COMPILE"}
        )
        start = {"h_mean_coef": np.array([[0, 0.1], [6, 0.1]])}
        idata = sample(20, 0, step=[*ours, generic], initvals=start)
    with pytest.warns(nhpg.ConvergenceWarning, match="no step of pymc_nhpg sampled it"):
        hmm.results(idata)


def test_regimes_that_are_certain_in_all_but_one_draw_raise_nothing():
    certain = nhpg.NHHMM("h", Y + 20 * (np.arange(120) >= 40), X, transition=[], model=pm.Model())
    idata = trace(certain, False, first=([0, 26], [1, 5]))
    idata.posterior["h_variance"].values[0, 0] = 70.0
    assert quiet_diagnosis(certain, idata).converged
