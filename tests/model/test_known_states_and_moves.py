import itertools
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.datasets import nile

import pymc_nhpg as nhpg
from pymc_nhpg.model.relabellings import Relabellings
from pymc_nhpg.model.transitions import Transitions
from tests.chains import assert_mean, sample
from tests.model.known_models import data, declare, fit

NAN = np.nan
CYCLE = ["0->1", "1->2", "2->0"]


def test_the_nile_falls_in_1899():
    table = nile.load_pandas().data
    hmm = declare(pd.Series(table["volume"].to_numpy(), table["year"].astype(int)), moves="forward")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = hmm.results(sample(400, 200, model=hmm.model))
        path, durations = results.most_likely_states(), results.expected_durations()
        shares, matrices = results.stationary_probabilities(), results.transition_matrices()
        assert results.diagnose().converged
    assert path.idxmax() == results.state_probabilities()[1].gt(0.5).idxmax() == 1899
    assert hmm.model.coords["h_move"] == ("0->1",)
    assert (durations[:, 1] == np.inf).all()
    assert np.isfinite(durations[:, 0]).all()
    assert (matrices[:, 1] == [0, 1]).all()
    assert (shares == [0, 1]).all()


def test_results_of_one_draw_are_sums_over_the_possible_paths():
    y, X, _ = data(12)
    y, X, known = y[:7].mask(np.arange(7) == 3), X[["x"]][:7], [NAN, 0, NAN, 2, NAN, NAN, NAN]
    hmm = declare(
        y[:5], X[:5], n_states=3, lag=0, mean=[], known_states=known[:5], moves=CYCLE, select=False
    )
    results = fit(hmm, draws=1)
    draw = {name: values.to_numpy()[0, 0] for name, values in results.idata.posterior.items()}
    leave = 1 / (1 + np.exp(-np.column_stack([np.ones(7), X]) @ draw["h_transition_coef"].T))
    emission = stats.norm.logpdf(
        y.to_numpy()[:, None], draw["h_mean_coef"][:, 0], draw["h_variance"] ** 0.5
    )

    def joint(n):
        paths = np.array(list(itertools.product(range(3), repeat=n)))
        paths = paths[
            (paths[:, 1] == 0) & (paths[:, 3] == 2) & (np.diff(paths) % 3 < 2).all(axis=1)
        ]
        chance = leave[np.arange(1, n), paths[:, :-1]]
        moving = np.log(np.where(np.diff(paths), chance, 1 - chance)).sum(axis=1)
        return paths, moving + np.nansum(emission[np.arange(n), paths], axis=1) - np.log(3)

    paths, density = joint(5)
    smoothed = np.einsum("p,ptk->tk", np.exp(density - logsumexp(density)), np.eye(3)[paths])
    np.testing.assert_allclose(results.state_probabilities(), smoothed, atol=1e-12)
    np.testing.assert_allclose(results.log_likelihood().sum(), logsumexp(density))
    np.testing.assert_allclose(results.idata.sample_stats["h_log_likelihood"], logsumexp(density))
    np.testing.assert_array_equal(results.most_likely_states(), paths[density.argmax()])
    paths, density = joint(7)
    later = results.most_likely_states(y=y[5:], X=X[5:])
    np.testing.assert_array_equal(later, paths[density.argmax(), 5:])
    assert later.index.equals(y.index[5:])


@pytest.mark.parametrize("every", [1, 30])
def test_known_states_fix_the_numbering(every):
    y, X, states = data()
    known = (1 - states).where(np.arange(90) % every == 10 % every)
    hmm = declare(y, X, known_states=known, mean="day + I(x**2)", transition=[])
    results = hmm.results(sample(150, 100, model=hmm.model))
    first = int(every > 1)  # a labelled first row has a state
    assert (results.most_likely_states() == 1 - states[first:]).all()
    known = known[first:]
    for kind in ("smoothed", "filtered"):
        assert (results.state_probabilities(kind)[1] == known)[known.notna()].all()


def test_states_that_are_not_known_are_still_put_in_order():
    rng = np.random.default_rng(0)
    truth = np.tile(np.repeat([0, 1, 2], 12), 3)
    y, known = np.array([0, 20, 10])[truth] + rng.normal(size=108), np.where(truth == 1, 1, NAN)
    hmm = declare(y, n_states=3, known_states=known, order="mean")
    coef = sample(40, 40, model=hmm.model, chains=4).posterior["h_mean_coef"]
    assert (abs(coef[..., 0] - [0, 20, 10]) < 2).all()


def test_prior_draws_are_given_the_known_states():
    hmm = declare(
        np.arange(6.0) ** 0.5, n_states=3, moves=CYCLE, known_states=[NAN, NAN, NAN, 2, NAN, NAN]
    )
    fixed = pm.do(hmm.model, {"h_transition_coef": np.array([[-1.0], [0.5], [0.0]])})
    states = pm.draw(fixed["h_states"], 1_500, random_seed=0, mode="FAST_COMPILE")
    leave = 1 / (1 + np.exp([1.0, -0.5, 0.0]))
    step = np.diag(1 - leave) + np.roll(np.diag(leave), 1, axis=1)
    powers = [np.linalg.matrix_power(step, n) for n in range(4)]
    exact = [powers[t].sum(axis=0) * powers[3 - t][:, 2] for t in range(4)] + [
        powers[1][2],
        powers[2][2],
    ]
    assert_mean(np.eye(3)[states], exact / np.sum(exact, axis=1, keepdims=True))


def test_a_known_state_informs_a_forecast_across_a_gap():
    y, _, states = data()
    y.iloc[-3:], known = NAN, states.astype(float)
    known.iloc[-3:] = 0
    forecast = fit(declare(y, ar=1, known_states=known), draws=100).forecast(random_seed=0)
    assert forecast["state_probability"].sel(state=0).mean() > 0.8


def test_a_backtest_reads_no_later_known_state():
    y, _, states = data()
    options = {"start": y.index[70], "refit_every": 20, "scheme": "paper", "random_seed": 0}
    options |= {"sample_kwargs": {"draws": 6, "tune": 2, "chains": 1}, "progressbar": False}
    first = nhpg.backtest(y, known_states=1 - states, **options)
    second = nhpg.backtest(
        y, model_kwargs={"known_states": (1 - states).where(y.index < y.index[70])}, **options
    )
    assert first.equals(second)
    assert first["state_probability"].sel(state=0).mean() > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known_states": [0, 1]}, "known_states has 2 values for 6 rows"),
        ({"known_states": [0, -1, 0, 0, 0, 0]}, "is -1 at row 1.*use NaN"),
        ({"known_states": [0, 0, 0.5, 0, 0, 0]}, "is 0.5 at row 2"),
        (
            {"known_states": [0, NAN, 1, NAN, 0, 1], "moves": "forward"},
            "is 0 at row 4.*state 1 at row 2",
        ),
        ({"known_states": [1, *[NAN] * 5], "moves": "forward"}, "is 1 at row 0.*first state"),
        (
            {"known_states": [NAN, 0, 2, 2, 2, 2], "moves": CYCLE, "n_states": 3},
            "is 2 at row 2.*1 move",
        ),
        ({"moves": "backward"}, "moves must be 'forward'"),
        ({"moves": ["0-1"]}, "moves holds '0-1'"),
        ({"moves": (0, 1)}, "moves holds 0"),
        ({"moves": ["0->2"]}, "states run from 0 to 1"),
        ({"moves": ["0->0"]}, "staying is always allowed"),
        ({"moves": ["0->1", (0, 1)]}, "more than once"),
        ({"moves": []}, "moves is empty"),
        ({"moves": ["1->0"], "initial_probs": [1, 0]}, "to state 1"),
        (
            {"moves": ["1->0", "0->1"], "priors": nhpg.Priors(transition_intercept_loc=[0, 1])},
            "that order",
        ),
    ],
)
def test_bad_knowledge(options, message):
    with pytest.raises(ValueError, match=message):
        declare(np.arange(6.0) ** 0.5, **options)


def test_each_sequence_starts_afresh():
    y, known = np.arange(6.0) ** 0.5, [0, 1, 1, 0, NAN, 1]
    hmm = declare(y, groups=[3, 3], known_states=known, moves="forward")
    assert hmm._structure.is_possible(hmm.model.initial_point()["h_states"]).all()
    with pytest.raises(ValueError, match="in keeping with known_states"):
        sample(2, 0, model=hmm.model, initvals={"h_states": np.array([0, 1, 0, 0, 0, 1])})


def test_other_knowledge_is_another_fit():
    y, _, states = data()
    idata = fit(declare(y, known_states=states, moves=["0->1"])).idata
    with pytest.raises(ValueError, match="other data"):
        declare(y, known_states=states.where(y > 1), moves=["0->1"]).results(idata)
    with pytest.raises(ValueError, match="another model"):
        declare(y, known_states=states).results(idata)


@pytest.mark.parametrize("seed", range(40))
def test_relabellings_are_all_that_keep_the_knowledge(seed):
    rng = np.random.default_rng(seed)
    shifts = [(k, (k + 1) % 4) for k in range(4)]
    ladder = [pair for k in range(3) for pair in ((k, k + 1), (k + 1, k))]
    allowed = [
        Transitions(4, tuple(shifts)).allowed,
        Transitions(4, tuple(ladder)).allowed,
        np.eye(4, dtype=bool) | (rng.random((4, 4)) < 0.9),
    ][seed % 3]
    fixed, score = rng.random(4) < 0.1, rng.normal(size=(4, 4))
    valid = [
        labels
        for labels in map(np.array, itertools.permutations(range(4)))
        if (allowed[np.ix_(labels, labels)] == allowed).all()
        and (labels == np.arange(4))[fixed].all()
    ]
    best = max(valid, key=lambda labels: score[np.arange(4), labels].sum())
    np.testing.assert_array_equal(
        Relabellings.keeping(allowed, fixed * np.cumsum(fixed)).best(score), best
    )


@pytest.mark.parametrize(
    "options", [{}, {"moves": CYCLE}, {"moves": ["0->1", "0->2"], "initial_probs": [0.7, 0.3, 0]}]
)
def test_stationary_probabilities_are_the_limit_of_the_chain(options):
    y, X, _ = data(30)
    results = fit(declare(y, X, n_states=3, select=False, **options), draws=8)
    limit = results.transition_matrices(X[:4], by_draw=True).to_numpy()
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=-1, keepdims=True)
    expected = results.structure.first_state.probs @ limit
    np.testing.assert_allclose(
        results.stationary_probabilities(X[:4], by_draw=True), expected, atol=1e-9
    )
    shares = results.stationary_probabilities()
    np.testing.assert_allclose(shares[-29:][:4], expected.mean(axis=(0, 1)), atol=1e-9)
    assert shares.coords.equals(results.expected_durations().coords)


def test_simulate_makes_only_allowed_moves():
    options = {"mean_coef": [0.0], "variance": 1, "n_rows": 300, "random_seed": 0}
    _, states = nhpg.simulate(moves=CYCLE, transition_coef=[-1.0], **options)
    assert set(np.diff(states) % 3) == {0, 1}
    _, states = nhpg.simulate(moves="forward", transition_coef=[-3.0, -3.0], **options)
    assert states.drop_duplicates().tolist() == [0, 1, 2]
    assert states.is_monotonic_increasing


def test_a_move_that_is_made_once_is_rarer_in_a_longer_series():
    y = np.random.default_rng(0).normal(size=3_000)
    hmm = declare(y, n_states=3, moves=["0->1", "1->2", "2->1"])
    loc = hmm.model["h_transition_coef"].owner.inputs[1].data
    np.testing.assert_allclose(loc[:, 0], [-np.log(1_000), -2, -2])
