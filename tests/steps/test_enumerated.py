"""Chains against posteriors summed over every path and every model."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, short_search
from tests.exact import PRIORS, enumerate_posterior, over_models, transition_evidence

BY_STATE = {"mean_intercept_loc": np.array([0.0, 1.0]), "variance_scale": np.array([0.6, 1.5])}
CASES = {
    "two": (2, 9, {}, None),
    "three": (3, 7, {}, None),
    "uneven": (2, 9, BY_STATE, [0.8, 0.2]),
}


@functools.cache
def problem(case):
    n_states, n_rows, changes, initial = CASES[case]
    rng = np.random.default_rng(3)
    X = rng.normal(0.5, size=(n_rows, 3))
    X[:, 1] += X[:, 0]
    y = 0.7 * X[:, 0] + 2 * (X[:, 2] > 0.5) + rng.normal(0, 0.5, n_rows)
    transition, priors = [1, 2] if n_states == 2 else [2], PRIORS | changes
    with pm.Model():
        hmm = nhpg.NHHMM(
            "h",
            y,
            X,
            n_states=n_states,
            lag=0,
            mean=["x0", "x1"],
            transition=[f"x{i}" for i in transition],
            initial_probs=initial,
            priors=nhpg.Priors(**priors, autoscale=False),
        )
    return hmm, enumerate_posterior(y, X[:, :2], X[:, transition], n_states, priors, initial)


def check(case, steps, length, tune=0):
    hmm, exact = problem(case)
    draws = run_steps(hmm.model, steps, length, tune=tune)
    states, resolves = draws["h_states"], 3 / np.sqrt(length)
    assert_mean(draws["h_mean_included"], exact.mean_included, resolves=resolves)
    assert_mean(draws["h_transition_included"], exact.transition_included, resolves=resolves)
    assert_mean(states[:, :, None] == states[:, None, :], exact.together, resolves=resolves)
    if case == "uneven":
        assert_mean(states, exact.states[:, 1], resolves=resolves)
    return draws


@pytest.mark.parametrize(
    ("case", "length"),
    [
        ("three", 5_000),
        *(pytest.param(case, 30_000, marks=pytest.mark.slow) for case in ("two", "three")),
    ],
)
def test_paper_scheme(case, length):
    check(case, problem(case)[0].steps("paper"), length, tune=50)


@pytest.mark.parametrize(
    ("case", "length"),
    [
        ("three", 2_000),
        *(pytest.param(case, 5_000, marks=pytest.mark.slow) for case in CASES),
    ],
)
def test_auto_scheme(case, length):
    check(case, problem(case)[0].steps(), length, tune=60)


@pytest.mark.parametrize("case", ["two", pytest.param("uneven", marks=pytest.mark.slow)])
@short_search
def test_steps_that_rest_between_draws(case):
    steps = problem(case)[0].steps()
    marginal = steps[-2] = nhpg.MarginalMoves(binding=steps[0].binding, moves=["flip"])
    regression = next(step for step in steps if type(step) is nhpg.RegressionGibbs)
    begin, move, moves = marginal._begin, regression.move, []

    def begin_resting():
        begin()
        marginal.warmup.gibbs_interval = 3

    marginal._begin = begin_resting
    regression.move = lambda point: moves.append(1) or move(point)
    check(case, steps, 9_000)
    assert len(moves) == pytest.approx(3_000, abs=5)


@pytest.mark.parametrize("case", ["two", pytest.param("three", marks=pytest.mark.slow)])
@short_search
def test_sweeps_in_reverse_order(case):
    steps = [step for step in problem(case)[0].steps() if type(step) is not nhpg.MarginalMoves]
    check(case, steps[::-1], 4_000, tune=50)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["three", "uneven"])
@pytest.mark.parametrize(
    ("move", "helpers"),
    [
        ("jump", [nhpg.RegressionGibbs, nhpg.PolyaGammaGibbs, nhpg.ReversibleJump]),
        ("hamiltonian", [nhpg.ReversibleJump]),
        ("flip", [nhpg.RegressionGibbs, nhpg.PolyaGammaGibbs]),
    ],
)
def test_each_marginal_move_alone(case, move, helpers):
    """The local moves get only the helpers that they need to reach everywhere.

    Jumps need all three: a few percent of these posteriors lies in tails that no Gaussian covers.
    ``test_invariance`` tries them with no helper at all.
    """
    model = problem(case)[0].model
    steps = [
        *(step(model=model) for step in helpers),
        nhpg.MarginalMoves(model=model, moves=[move]),
    ]
    # Only the helpers reach those tails, and so seldom that a short run understates its error.
    draws = check(case, steps, 15_000 if move == "jump" else 7_000, tune=250)
    # The check's power rests on the accepted moves of a draw, which has several rounds.
    assert (draws[f"h_{move}_accept"] * draws["h_rounds"]).mean() > 0.02


@pytest.mark.parametrize("scheme", [pytest.param("paper", marks=pytest.mark.slow), "auto"])
def test_three_states_switch_all_destinations_at_once(scheme):
    """The data pin a path that seldom stays, so the destinations' odds depend on each other."""
    rng = np.random.default_rng(5)
    x, path = rng.normal(size=(25, 1)), np.zeros(25, int)
    for t in range(1, 25):
        leaves = x[t, 0] + rng.normal(0, 1.2) > -0.6
        path[t] = (path[t - 1] + leaves * rng.integers(1, 3)) % 3
    fields = PRIORS | {
        "transition_scale": 3.0,
        "transition_intercept_loc": 1.0,
        "transition_loc": 0,
    }
    _, exact = over_models(
        lambda terms: transition_evidence(x, path[None], 3, terms, fields, log2_points=17), 1, 0.6
    )
    pinning = {"mean_intercept_loc": [0, 100, 200], "mean_intercept_scale": 0.1, "autoscale": False}
    with pm.Model() as model:
        y, priors = 100.0 * path + rng.normal(size=25), nhpg.Priors(**fields | pinning)
        hmm = nhpg.NHHMM("h", y, x, n_states=3, lag=0, mean=[], priors=priors)
    steps = [step for step in hmm.steps(scheme) if type(step) is not nhpg.MarginalMoves]
    draws = run_steps(
        model, steps, 6_000, tune=20, point=model.initial_point() | {"h_states": path}
    )
    assert (draws["h_states"] == path).all()
    assert_mean(draws["h_transition_included"], exact[0], resolves=0.025)


@functools.cache
def two_modes():
    """One state holds either tight cluster, and the other all the rest."""
    rng = np.random.default_rng(0)
    y = np.array([3, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, -3.0]) + rng.normal(0, 0.002, 12)
    priors = PRIORS | {"variance_shape": 0.5, "variance_scale": 1e-5, "mean_intercept_scale": 200.0}
    priors["mean_intercept_loc"] = 0.35
    none = np.empty((12, 0))
    with pm.Model():
        hmm = nhpg.NHHMM("h", y, priors=nhpg.Priors(**priors, autoscale=False))
    return hmm, enumerate_posterior(y, none, none, 2, priors).together[0, 1]


@pytest.mark.parametrize("tight", [pytest.param(slice(1, 6), marks=pytest.mark.slow), slice(6, 11)])
def test_one_chain_weighs_two_separate_modes(tight):
    hmm, weight = two_modes()
    assert 0.1 < min(weight, 1 - weight) < 0.4
    start = hmm.model.initial_point()
    start["h_states"] = start["h_states"].copy()
    start["h_states"][tight] = 1

    def in_mode(scheme, draws):
        states = run_steps(hmm.model, hmm.steps(scheme), draws, tune=250, point=start)["h_states"]
        return states[:, 0] == states[:, 1]

    assert abs(in_mode("paper", 500).mean() - (tight.start > 1)) < 0.02
    assert_mean(in_mode("auto", 2_500), weight, resolves=0.02)
