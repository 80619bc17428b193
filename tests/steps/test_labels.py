"""One numbering of the states across draws and chains."""

import numpy as np
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps

X = np.random.default_rng(0).normal(size=(300, 1))


def chains(mean_coef, variance, scheme="paper", n_chains=6, **options):
    moves = np.full((len(variance) * (len(variance) - 1), 2), [-3.0, 0.0])
    y, _ = nhpg.simulate(
        X, mean_coef=np.array(mean_coef), variance=variance, transition_coef=moves, random_seed=1
    )
    hmm = nhpg.NHHMM("h", y, X, n_states=len(variance), model=pm.Model(), **options)
    steps = hmm.steps(scheme)
    runs = [run_steps(hmm.model, steps, 40, tune=80, seed=seed) for seed in range(n_chains)]
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


@pytest.mark.parametrize(("order", "sign"), [("auto", 1), ("mean", 1), ("variance", -1)])
def test_order_picks_the_quantity_that_ascends(order, sign):
    draws = chains([[0, 0], [8, 0]], [2.0, 0.5], order=order)
    assert (sign * np.diff(draws["h_mean_coef"][:, :, 0]) > 6).all()
    assert (sign * np.diff(draws["h_variance"]) < 0).all()


def test_auto_takes_the_variance_where_the_means_are_alike():
    assert (np.diff(chains([[0.1, 0], [0, 0]], [0.2, 6.0])["h_variance"]) > 0).all()


def numbers_given(y, n_states=2):
    """Return the number that the automatic order gives each row."""
    return (
        nhpg.NHHMM("h", y, n_states=n_states, model=pm.Model()).steps("paper")[-1].pivot.argmax(0)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shift", "calm_state"), [(1.55, 1), (0.0, 0), (-1.55, 0)])
def test_auto_numbers_all_samples_of_one_process_alike(shift, calm_state):
    calm = np.arange(400) // 25 % 2 == 1
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(size=400)
        found = numbers_given(np.where(calm, shift + noise, 2 * noise))
        assert round(found[calm].mean()) == calm_state


def test_auto_warns_where_another_sample_could_be_numbered_otherwise():
    calm, noise = np.arange(400) // 25 % 2 == 1, np.random.default_rng(0).normal(size=400)
    for rows in (calm, ~calm):
        noise[rows] = (noise[rows] - noise[rows].mean()) / noise[rows].std()
    with pytest.warns(UserWarning, match="Pass order='mean' or order='variance'"):
        numbers_given(np.where(calm, 0.5 * 5**0.5 + noise, 3 * noise))


def test_auto_takes_the_variance_only_among_states_whose_means_are_close():
    regime = np.arange(600) // 50 % 3
    y = np.take([0, 0, -30], regime) + np.take([4, 1, 2], regime) * np.resize(X, 600)
    assert np.mean(numbers_given(y, 3) == 2 - regime) > 0.9


def test_restrict_orders_the_states_once_their_priors_are_alike():
    y, priors = 6.0 * (np.arange(300) // 30 % 2) + X[::-1, 0], nhpg.Priors(mean_loc={"x0": [-1, 1]})
    fixed = nhpg.NHHMM("h", y, X, priors=priors, model=pm.Model()).restrict(
        ([], []), model=pm.Model()
    )
    for seed in range(4):
        levels = run_steps(fixed.model, fixed.steps("paper"), 5, tune=30, seed=seed)["h_mean_coef"]
        assert (np.diff(levels[:, :, 0]) > 5).all()


def test_labels_hold_where_only_the_slopes_differ():
    slopes = chains([[0, -2], [0, 2]], [1.0, 1.0])["h_mean_coef"][:, 0, 1]
    assert np.ptp(np.sign(slopes)) == 0


def test_three_states_take_their_paths_and_moves_with_them():
    draws = chains([[6, 0], [0, 0], [3, 0]], [0.3] * 3, "auto", n_chains=2)
    assert np.abs(draws["h_mean_coef"][:, :, 0] - [0, 3, 6]).max() < 0.5
    assert (draws["h_states"] != draws["h_states"][0]).mean() < 0.01


def test_no_order_leaves_the_chains_as_drawn():
    assert np.ptp(chains([[0, 0], [8, 0]], [1.0, 1.0], order=None)["h_mean_coef"][:, 0, 0]) > 6


def test_priors_by_state_decide_the_labels_themselves():
    priors = nhpg.Priors(mean_intercept_loc=[1, -1], mean_intercept_scale=1.0)
    draws = chains([[0, 0], [8, 0]], [1.0, 1.0], "auto", n_chains=3, priors=priors)
    assert (np.diff(draws["h_mean_coef"][:, :, 0]) < -6).all()
    with pytest.warns(UserWarning, match="order='mean' has no effect"):
        nhpg.NHHMM("h", X[:, 0], priors=priors, order="mean", model=pm.Model())


def test_the_transition_update_is_blind_to_the_labels():
    """Renumbering between draws is valid only so. Here two destinations are exact twins."""
    hmm = nhpg.NHHMM("h", X[:12, 0], n_states=3, priors=nhpg.Priors.paper(), model=pm.Model())
    step = nhpg.PolyaGammaGibbs(model=hmm.model, rng=0)
    path = np.array([0, 1, 0, 2] * 3, np.int8)
    point = hmm.model.initial_point() | {
        "h_states": path,
        "h_transition_coef": np.full((6, 1), -5.0),
    }
    step.binding.started = True
    moves = np.array([step.step(point)[0]["h_transition_coef"][:2, 0] for _ in range(1_000)])
    assert_mean(moves[:, 0] - moves[:, 1], 0.0)
