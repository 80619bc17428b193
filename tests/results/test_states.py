import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from pymc_nhpg import simulate
from tests.enumeration import log_matrices
from tests.reference_data import reference
from tests.results.handmade import (
    enumerate_paths,
    make_data,
    make_results,
    make_structure,
    noise,
    random_parameters,
)
from tests.statsmodels_peer import smooth_with_statsmodels

CASES = {
    "one state": {"n_states": 1, "ar": 1},
    "two states": {"initial": [0.8, 0.2]},
    "three states, lag 0, Student-t": {"n_states": 3, "lag": 0, "nu": 4.0},
    "own lags, learned nu": {"ar": 2, "nu": None},
    "groups": {"ar": 1, "groups": list("ppppqqqq")},
}


@pytest.fixture(scope="module", params=CASES.values(), ids=CASES)
def case(request):
    y, X = make_data(8)
    y.iloc[-1] = np.nan
    structure = make_structure(y, X, **request.param)
    values = random_parameters(structure, draws=(2, 3))
    each = [
        {name: value[at] if np.ndim(value) else value for name, value in values.items()}
        for at in np.ndindex(2, 3)
    ]
    exact = [enumerate_paths(structure, **draw) for draw in each]
    return make_results(structure, (2, 3), **values), each, exact


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_state_probabilities_average_the_exact_ones(case, kind):
    results, _, exact = case
    found = results.state_probabilities(kind)
    assert_allclose(found, np.mean([e.probabilities(kind) for e in exact], axis=0), atol=1e-12)
    assert found.index.equals(results.structure.design.index)


def test_log_likelihood_of_each_draw(case):
    results, _, exact = case
    found = results.log_likelihood()
    assert found.dims == ("chain", "draw", "time")
    assert_allclose(found.values.reshape(6, -1), [e.pointwise() for e in exact], atol=1e-11)
    assert (found[..., -1] == 0).all()


def test_most_likely_states_equal_brute_force(case):
    results, each, exact = case
    for draw, paths in zip(each, exact, strict=True):
        found = make_results(results.structure, **draw).most_likely_states()
        assert_array_equal(found, paths.best_path())


def test_most_likely_states_follow_the_heavier_mode():
    structure = make_structure([-5.0, -5, 5, 5, -5])
    mean_coef = np.array([[[-5.0], [5]]] * 3 + [[[9.0], [-9]]] * 2)
    results = make_results(structure, (1, 5), mean_coef=mean_coef, transition_coef=0)
    assert results.most_likely_states().tolist() == [0, 0, 1, 1, 0]


def test_residuals_are_quantiles_of_the_predictive_mixture(case):
    results, each, exact = case
    design = results.structure.design
    below = [
        paths.probabilities("predicted")
        * noise(d["nu"], design.mean_matrix @ d["mean_coef"].T, d["variance"]).cdf(
            design.y[:, None]
        )
        for d, paths in zip(each, exact, strict=True)
    ]
    assert_allclose(results.residuals(), special.ndtri(np.mean(below, axis=0).sum(axis=1)))


def test_residuals_of_the_true_model_are_white_and_normal():
    truth = {"mean_coef": [[0, 0.5], [3, 0.2]], "variance": [1, 3], "transition_coef": [[-2], [-1]]}
    y, _ = simulate(n_rows=4000, ar=1, nu=5, random_seed=0, **truth)
    residuals = make_results(make_structure(y, ar=1, nu=5.0), **truth).residuals()
    assert stats.kstest(residuals, "norm").pvalue > 1e-3
    assert abs(residuals.autocorr()) < 3.3 / np.sqrt(4000)


def test_residuals_keep_their_precision_in_both_tails():
    results = make_results(make_structure([-20.0, 20, 500], n_states=1), mean_coef=0)
    assert_allclose(results.residuals(), [-20, 20, 37.5], rtol=1e-3)


def test_sampled_states_follow_each_draw():
    structure = make_structure(*make_data(6), n_states=3)
    values = random_parameters(structure, draws=(2, 1))
    results = make_results(structure, (2, 3000), **values)
    paths = results.sample_states(random_seed=1)
    assert (paths.dims, paths.dtype) == (("chain", "draw", "time"), np.int8)
    assert paths.equals(results.sample_states(random_seed=1))
    for chain in range(2):
        draw = {name: v[chain, 0] if np.ndim(v) else v for name, v in values.items()}
        shares = (paths.values[chain, :, :, None] == np.arange(3)).mean(axis=0)
        expected = enumerate_paths(structure, **draw).probabilities("smoothed")
        assert_allclose(shares, expected, atol=4 * 0.5 / np.sqrt(3000))


@pytest.mark.parametrize("n_states", [2, 3])
def test_equals_statsmodels(n_states):
    y, X = make_data(300)
    values = random_parameters(make_structure(y, X, n_states=n_states))
    terms = np.c_[np.ones(299), X[:-1]]
    coefficients = values["mean_coef"], values["variance"], values["transition_coef"]
    peer, initial = smooth_with_statsmodels(y.to_numpy()[1:], terms, terms, *coefficients)
    results = make_results(make_structure(y, X, n_states=n_states, initial=initial), **values)
    close = {"rtol": 0, "atol": 1e-8}
    for kind in ("smoothed", "filtered", "predicted"):
        expected = getattr(peer, f"{kind}_marginal_probabilities")
        assert_allclose(results.state_probabilities(kind), expected, **close)
    assert_allclose(results.log_likelihood().sum(), peer.llf, **close)
    assert_allclose(results.transition_matrices(), peer.regime_transition.T, **close)


def test_signs_and_timing_reproduce_the_likelihood_of_depmixs4():
    table, fits = reference("speed")
    fit = fits["pacc"]
    logits, response = fit["logit_to_state2"], fit["NOT_PUBLISHED"]
    coef = pd.DataFrame(logits).to_numpy().T * [[1], [-1]]
    X = (table[["Pacc"]] - table["Pacc"].mean()) / table["Pacc"].std()
    # Its first row, which is only a lag here, is known to be in the second state.
    first = stats.norm.logpdf(table["rt"][0], response["mean"][1], response["sd"][1])
    leaving = special.expit(coef[1] @ [1, X["Pacc"][0]])
    results = make_results(
        make_structure(table["rt"], X, mean=[], initial=[leaving, 1 - leaving]),
        mean_coef=np.c_[response["mean"]],
        variance=np.square(response["sd"]),
        transition_coef=coef,
    )
    assert_allclose(first + results.log_likelihood().sum(), fit["loglik"], atol=0.005)


@pytest.mark.parametrize("kind", ["smoothed", "filtered"])
def test_state_probabilities_of_new_rows(kind):
    y, X = make_data(30)
    whole = make_structure(y, X, ar=2)
    values = random_parameters(whole)
    results = make_results(make_structure(y[:20], X[:20], ar=2), **values)
    expected = make_results(whole, **values).state_probabilities(kind)[-10:]
    pd.testing.assert_frame_equal(results.state_probabilities(kind, y=y[20:], X=X[20:]), expected)
    with pytest.raises(ValueError, match="need their y"):
        results.state_probabilities(X=X[20:])
    with pytest.raises(ValueError, match="kind must be"):
        results.state_probabilities("smooth")


def test_transition_matrices_and_durations_over_the_sample(case):
    results, each, _ = case
    terms, n_states = results.structure.design.matrix("transition"), results.structure.n_states
    expected = np.exp([log_matrices(d["transition_coef"] @ terms.T, n_states) for d in each])
    assert_allclose(results.transition_matrices(), expected.mean(axis=0))
    by_draw = results.transition_matrices(by_draw=True)
    assert by_draw.dims == ("chain", "draw", "time", "from_state", "to_state")
    assert_allclose(by_draw.values.reshape(expected.shape), expected)
    with np.errstate(divide="ignore"):
        durations = 1 / (1 - np.diagonal(expected, axis1=2, axis2=3))
    assert_allclose(results.expected_durations(), np.median(durations, axis=0))
    assert_allclose(results.expected_durations(by_draw=True)[1, 0], durations[3])


def test_transitions_at_given_values_match_columns_by_name():
    structure = make_structure(*make_data(8), transition=["b"])
    results = make_results(structure, transition_coef=[[-1, 2], [0, -1]])
    X = pd.DataFrame({"b": [0.5, -40], "a": [9, 9]}, index=["calm", "wild"])
    matrices = results.transition_matrices(X)
    leaving = special.expit(-0.5)
    assert_allclose(matrices.sel(row="calm"), [[0.5, 0.5], [leaving, 1 - leaving]])
    assert_allclose(results.expected_durations(X).sel(row="wild"), [1 + np.exp(81), 1])
    assert_allclose(results.expected_durations({"b": 0.5}), [[2, 1 / leaving]])
    with pytest.raises(ValueError, match="missing column 'b'"):
        results.transition_matrices(X[["a"]])


@pytest.mark.parametrize(
    "method", ["state_probabilities", "most_likely_states", "residuals", "transition_matrices"]
)
def test_summaries_do_not_hold_every_draws_path(method):
    structure = make_structure(*make_data(1000, index=pd.RangeIndex(1000)))
    values = random_parameters(structure)
    getattr(make_results(structure, **values), method)()
    results = make_results(structure, (1, 600), **values)
    tracemalloc.start()
    getattr(results, method)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * 1000  # less than one byte for each draw and row
