"""What the search finds, and what the report says of it."""

import numpy as np
import pymc as pm
import pytest
from scipy import signal
from scipy.special import expit

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.sampler.tuning import warmup
from pymc_nhpg.sampler.tuning.gaussian_approximation import fit_gaussian
from pymc_nhpg.sampler.tuning.starting_points import random_start, split_and_merge
from pymc_nhpg.sampler.tuning.warmup import autocorrelation_time
from pymc_nhpg.steps.step_schemes import build_steps
from tests.chains import assert_mean, run_steps, sample

X = np.random.default_rng(0).normal(size=(400, 2))
Y, STATES = nhpg.simulate(
    X,
    mean_coef={"intercept": [0, 20]},
    variance=1.0,
    transition_coef={"intercept": -1, "x0": 1},
    random_seed=0,
)


def search_of(y, X=None, search_seed=None, **options):
    hmm = nhpg.NHHMM("h", y, X, model=pm.Model(), **options)
    return hmm.steps("paper", search_seed=search_seed)[0].binding.search


@pytest.mark.parametrize("n_states", [3, 4])
def test_a_rare_start_gives_one_state_few_rows(n_states):
    rng, target = np.random.default_rng(0), search_of(X[:, 0], X[::-1], n_states=n_states).target

    def smallest_shares(turn):
        starts = [random_start(target, rng, 2 * n + turn) for n in range(32)]
        return [np.bincount(s.states, minlength=n_states).min() / target.n_rows for s in starts]

    rare, plain = smallest_shares(1), smallest_shares(0)
    assert 0.01 < np.median(rare) < 0.08
    assert np.median(plain) > 0.1


def test_a_split_and_merge_frees_a_doubled_state_for_a_missed_regime():
    rng, regime = np.random.default_rng(0), np.arange(400) // 25 % 3
    target = search_of(30.0 * regime + X[:, 0], n_states=3).target
    stuck = random_start(target, rng)
    stuck.states = np.where(regime == 0, np.arange(400) % 2, 2).astype(np.int8)
    for _ in range(5):
        target.regression.update(target, stuck, rng)
    children = [split_and_merge(target, stuck, rng).states for _ in range(20)]
    # Each state's commonest regime tells whether all three have a state.
    found = [
        {np.bincount(regime[s == k], minlength=1).argmax() for k in range(3)} for s in children
    ]
    assert np.mean([len(regimes) == 3 for regimes in found]) > 0.15


def test_twelve_far_apart_states_are_found_and_numbered_by_their_means():
    regime = np.arange(600) // 10 % 12
    y = 100.0 * regime + np.random.default_rng(0).normal(size=600)
    pivot = nhpg.NHHMM("h", y, n_states=12, model=pm.Model()).steps("paper")[-1].pivot
    assert (pivot.argmax(axis=0) == regime).all()


@pytest.mark.parametrize("n_states", [3, 6])
def test_more_states_get_enough_starts_to_reach_a_rare_mode_and_no_more(n_states, monkeypatch):
    monkeypatch.setattr(constants, "CHEAP", 0)
    regime = np.arange(400) // 10 % n_states
    search = search_of(100.0 * regime + X[:, 0], n_states=n_states)
    assert len(search.modes) == 1
    assert 100 < search.n_starts < 140


@pytest.mark.slow
@pytest.mark.parametrize(("variance", "has_two"), [(1.0, False), (5.0, True)])
def test_a_large_state_is_left_empty_unless_the_data_need_it(variance, has_two):
    """A state of 265 parameters raises the likelihood of any rows by far more than the margin."""
    rng, regime = np.random.default_rng(0), np.arange(600) // 50 % 2
    y = rng.normal(size=(600, 10)) * np.sqrt(np.where(regime, variance, 1.0))[:, None]
    [mode] = search_of(y, ar=2, select=False).modes
    fewest = mode.probabilities.sum(axis=1).min()
    assert fewest > 270 if has_two else fewest < 3


def test_the_search_has_a_seed_of_its_own():
    first, again, other = (search_of(Y, X, seed).modes[0].draw.theta for seed in (None, None, 1))
    assert (first == again).all()
    assert (first != other).any()
    with pytest.raises(TypeError, match="search_seed must be an integer"):
        search_of(Y, X, "1")


@pytest.mark.slow
def test_a_gaussian_covers_the_terms_that_its_draws_leave_out():
    """The data pin the states, so each move is a plain logit, whose covariance is known."""
    search = search_of(Y, X, mean=[], priors=nhpg.Priors.paper())
    [mode] = search.modes
    assert mode.sample.included[:, search.target.selectable[TRANSITION].terms[-1]].mean() < 0.1
    [system] = fit_gaussian(search.target, mode.sample).systems
    covariance = np.linalg.inv(system[:, :-1])
    centre, states = covariance @ system[:, -1], mode.probabilities.argmax(axis=0)
    for state, at in enumerate(search.target.layout.at[TRANSITION]):
        design = np.column_stack([np.ones(len(X)), X])[1:-1][states[:-1] == state]
        chance = expit(design @ centre[at])
        expected = np.linalg.inv(design.T * (chance * (1 - chance)) @ design)
        # 80 draws give a standard deviation to about 8%.
        np.testing.assert_allclose(covariance[at, at] ** 0.5, np.diag(expected) ** 0.5, rtol=0.3)


def test_the_longest_autocorrelation_time_is_found():
    noise = np.random.default_rng(0).normal(size=(40_000, 2))
    draws = np.column_stack([noise[:, 0], signal.lfilter([1], [1, -0.9], noise[:, 1])])
    # That of the second column is 19, of which a tenth lies beyond the cut.
    assert autocorrelation_time(draws, 0.15) == pytest.approx(17, rel=0.15)


@pytest.mark.parametrize("limit", [{}, {"most_rounds": 3}])
def test_chains_that_never_mix_make_as_many_rounds_as_the_limit(limit, monkeypatch):
    turns = []
    monkeypatch.setattr(warmup, "autocorrelation_time", lambda draws, sd: turns.append(1) or 1e9)
    monkeypatch.setattr(constants, "FIRST_WINDOW", 10)
    hmm = nhpg.NHHMM("h", Y[:60], model=pm.Model())
    search = hmm.steps("paper")[0].binding.search
    monkeypatch.setattr(type(search), "modes", search.modes * 2)
    rounds = run_steps(hmm.model, hmm.steps(**limit), 1)["h_rounds"]
    assert (rounds[0], len(turns) // 2) == ((3, 2) if limit else (48, 4))
    with pytest.raises(ValueError, match="most_rounds"):
        hmm.steps(most_rounds=0)


@pytest.mark.parametrize(("scale", "expected"), [(1.5, 10), (10.0, 30)])
def test_a_wide_prior_makes_more_rounds_among_several_modes(scale, expected, monkeypatch):
    monkeypatch.setattr(warmup, "autocorrelation_time", lambda draws, sd: 60.0)
    for name, value in {"FIRST_WINDOW": 10, "CHEAP": 1, "MOST_BATCHES": 1}.items():
        monkeypatch.setattr(constants, name, value)
    search = search_of(Y[:60], X[:60], priors=nhpg.Priors(transition_scale=scale))
    search.modes = search.modes * 2
    monkeypatch.setattr(warmup.Warmup, "_refit", lambda self, rng: self.pilot)
    assert warmup.Warmup.shared(search, search.target, ["flip"], 48).n_rounds == expected


def diagnose(y, **options):
    hmm = nhpg.NHHMM("h", y, model=pm.Model(), **options)
    # Tuning aims at an ESS that suits the bound on r-hat at the default number of draws.
    return hmm.results(sample(1_000, 300, chains=4, model=hmm.model)).diagnose()


def test_a_clear_fit_reports_its_coverage_and_nothing_else():
    report = diagnose(Y)
    [(found_by, n_starts, share)] = report.search.to_numpy()
    assert share == 1
    assert n_starts / 3 < found_by <= n_starts
    assert not report.findings


@pytest.mark.slow
@pytest.mark.parametrize(("y", "n_states"), [(X[:, 0], 2), (Y, 3)], ids=["one regime", "two"])
@pytest.mark.study
def test_a_spare_state_mixes_and_is_named(y, n_states):
    report = diagnose(y, n_states=n_states)
    assert report.converged
    assert [text for text in report.findings if "spare" in text and f"={n_states - 1}" in text]


def two_ways_to_part_three_levels():
    """The middle level is as far from the one as from the other, so two states have two modes."""
    noise = np.random.default_rng(0).normal(size=20)
    y = np.r_[noise - 12, noise, -noise, 12 - noise]
    y = np.r_[y, y[::-1]]  # each state is left once, so that the modes have the same mass
    return nhpg.NHHMM("h", y, switching_variance=False, model=pm.Model())


def test_each_chain_finds_a_mode_that_the_shared_search_has_missed():
    hmm, lower_shares = two_ways_to_part_three_levels(), []
    binding = hmm.steps("paper")[0].binding
    assert len(binding.search.modes) == 2
    del binding.search.modes[1:], binding.search._settled[1:]
    steps = build_steps(binding, "auto")
    for seed in range(3):
        draws = run_steps(hmm.model, steps, 400, tune=200, seed=seed)
        lower_shares.append((draws["h_states"] == 0).mean(axis=1))
        assert (draws["h_mode"] == -1).any()
    assert_mean(np.concatenate(lower_shares) < 0.5, 0.5, resolves=0.05)


def test_a_term_that_seldom_changes_gets_more_of_the_flips():
    [step] = [s for s in nhpg.NHHMM("h", Y, X, model=pm.Model()).steps() if hasattr(s, "warmup")]
    (slow, quick, *settled), rng = step.target.candidates, np.random.default_rng(0)
    included = np.ones((400, step.target.offered.size), bool)
    included[:, slow], included[:, quick] = np.arange(400) // 50 % 2, rng.random(400) < 0.5
    step.warmup._choose_effort([(0, flags, rng.normal(size=4), 1) for flags in included])
    offers = step.warmup.rounds.offers
    assert offers[slow] > 4 * offers[quick] >= 4 * offers[settled].max() > 1
    assert offers[step.target.candidates].mean() == pytest.approx(1)
