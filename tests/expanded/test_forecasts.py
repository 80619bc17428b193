"""Forecasts, simulated series and the summaries of stays, against sums and loops written apart."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean
from tests.effects.panels import made_up
from tests.expanded.paths import AGE, Tiny, X, Y

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
STRONG = {"transition_coef": np.array([[-2.0, 2.5, 0.4], [0.8, -2.0, -0.3]])}


def ahead(tiny, values, n_steps, given=np.nan):
    """Return the weights of all paths, and the mean of y along each.

    Given the path y is Gaussian, so missing values are found by conditioning.
    """
    paths, seen = tiny.paths(n_steps), np.r_[tiny.y, np.zeros(n_steps) + given]
    lead, size = max(tiny.ar, default=0), seen.size
    # Each row as a constant plus loadings on all rows' noise.
    rows = np.zeros((size, 1 + size, len(paths)))
    rows[:lead, 0] = seen[:lead, None]
    for t in range(lead, size):
        zero, scale = tiny.laws(paths, t, 0 * rows[:, 0], **values)
        rows[t] = [
            tiny.laws(paths, t, rows[:, n], **values)[0] - zero * (n > 0) for n in range(1 + size)
        ]
        rows[t, 1 + t] = scale
    mean, loadings = rows[:, 0].T, rows[:, 1:].transpose(2, 0, 1)
    cov, at = loadings @ loadings.mT, np.flatnonzero(~np.isnan(seen))[lead:]
    errors, among = seen[at] - mean[:, at], cov[:, at[:, None], at]
    solved = np.linalg.solve(among, errors[..., None])[..., 0]
    logs = (
        sum(tiny.of_moves(paths, **values))
        - ((errors * solved).sum(1) + np.linalg.slogdet(among)[1]) / 2
    )
    return paths, special.softmax(logs), mean + np.einsum("ptn,pn->pt", cov[:, :, at], solved)


@pytest.mark.parametrize(
    ("ar", "missing", "given"),
    [
        ((), (), None),
        ((1, 2), (), None),
        pytest.param((1, 2), (5,), None, marks=pytest.mark.slow),
        pytest.param((1, 2), (), [np.nan, np.nan, 3.0], marks=pytest.mark.slow),
    ],
)
def test_paths_go_on_from_the_filtered_age_and_deviations(ar, missing, given):
    tiny = Tiny(2, 4, ar, (7,), missing)
    values = tiny.parameters() | STRONG
    values["mean_coef"][:, 1 : 1 + len(ar)] = np.array([[0.7, -0.3], [0.5, 0.3]])[:, : len(ar)]
    paths, weight, means = ahead(tiny, values, 3, np.nan if given is None else given)
    # A draw's paths share their values in a gap.
    options = {"paths": 1 if missing or given else 8, "given": given}
    results = tiny.results(values, 2_000 if missing or given else 1_000)
    forecast = results.forecast(3, X[7:10], random_seed=0, **options)
    assert_mean(forecast["states"][0], weight @ paths[:, 7:], resolves=0.02)
    assert_mean(forecast["y"][0], weight @ means[:, 7:], resolves=0.06)
    if given is None:
        assert_mean(forecast["state_probability"][0, ..., 1], weight @ paths[:, 7:])


@pytest.mark.parametrize("ar", [(), (1, 2)])
def test_one_step_forecasts_have_the_filters_density(ar):
    tiny, new = Tiny(2, 4, ar, (7,)), {"y": Y[7:], "X": X[7:], "groups": 0}
    # Under Hamilton's form each draw picks the earlier states, so only their average is exact.
    results = tiny.results(tiny.parameters() | STRONG, 2_000 if ar else 1)
    forecast = results.rolling_forecast(**new, conditional=True, random_seed=0)
    appended = results.append(**new)
    densities = stats.norm.pdf(Y[7:, None], forecast["mixture_loc"], forecast["mixture_scale"])
    found = (forecast["mixture_weight"] * densities).sum("state")[0]
    expected = np.exp(appended.log_likelihood()[0, 0, 7:]).values
    assert_mean(found, expected, resolves=0.005) if ar else np.testing.assert_allclose(
        found[0], expected
    )
    predicted = appended.state_probabilities("predicted")[7:]
    np.testing.assert_allclose(forecast["state_probability"][0, 0], predicted)


def test_simulated_series_have_the_hazards_and_the_deviations():
    moving, lags = {"intercept": [-3.0, -1.0], AGE: [1.2, -0.5]}, np.array([0.7, -0.4])
    given = {"mean_coef": {"intercept": [1, 6], "ar1": lags}, "transition_coef": moving}
    options = {"ar": 1, "ar_form": "deviation", "max_duration": 5, "random_seed": 0}
    y, states = (
        own.to_numpy() for own in nhpg.simulate(n_rows=40_000, variance=1, **given, **options)
    )
    deviations = y - np.array([1, 6])[states]
    errors = deviations[1:] - lags[states[1:]] * deviations[:-1]
    assert_mean(np.c_[errors, errors**2, errors * (np.diff(states) != 0)], [0, 1, 0], resolves=0.01)
    spent = pd.Series(states).groupby(np.cumsum(np.diff(states, prepend=0) != 0)).cumcount() + 1
    for state, age in np.ndindex(2, 7):
        leaves = (np.diff(states) != 0)[(states[:-1] == state) & (spent[:-1] == age + 1)]
        logit = moving["intercept"][state] + moving[AGE][state] * np.log(min(age + 1, 5))
        assert_mean(leaves, special.expit(logit), resolves=0.03)


def test_stays_and_long_run_shares_are_those_of_the_expanded_chain():
    tiny = Tiny(3, 4, groups=(6,), moves=((0, 1), (1, 0), (1, 2), (2, 0)))
    values, ages = tiny.parameters(), np.arange(1, 5)
    results, at = tiny.results(values), pd.DataFrame({"x": [0.5]})
    odds = np.tile(np.eye(3), (4, 1, 1))
    odds[:, *np.transpose(tiny.pairs)] = np.exp(
        np.c_[np.ones(4), np.log(ages), [0.5] * 4] @ values["transition_coef"].T
    )
    matrices = odds / odds.sum(axis=2, keepdims=True)
    found = results.transition_matrices({"x": [0.5] * 5, AGE: [*ages, 9]})
    np.testing.assert_allclose(found, matrices[[0, 1, 2, 3, 3]])

    staying = np.einsum("akk->ka", matrices)[:, np.minimum(np.arange(2_000), 3)]
    lasting = np.cumprod(np.c_[np.ones(3), staying[:, :-1]], axis=1)
    laws = results.duration_probabilities(at, longest=9)
    assert laws.dims == ("row", "state", "duration")
    np.testing.assert_allclose(laws.sel(duration=range(1, 10))[0], (lasting * (1 - staying))[:, :9])
    np.testing.assert_allclose(results.expected_durations(at)[0], lasting.sum(axis=1))
    chain = np.zeros((3, 4, 3, 4))
    for age, i, j in np.ndindex(4, 3, 3):
        chain[i, age, j, min(age + 1, 3) * (i == j)] = matrices[age, i, j]
    shares = np.linalg.matrix_power(chain.reshape(12, 12), 2**14)[0].reshape(3, 4).sum(axis=1)
    np.testing.assert_allclose(results.stationary_probabilities(at)[0], shares)

    filtered = results.state_probabilities("filtered").to_numpy()
    onward = np.einsum("ti,tij->tj", filtered[:-1], results.transition_matrices()[1:])
    np.testing.assert_allclose(onward, results.state_probabilities("predicted")[1:])
    for table, message in (({"x": [0]}, "a column of that name"), ({"x": [0], AGE: [0]}, "from 1")):
        with pytest.raises(ValueError, match=message):
            results.transition_matrices(table)
    assert nhpg.plot_transitions(results, AGE).get_xlabel() == AGE
    assert nhpg.plot_stationary(results).get_xlabel() == "x"
    plt.close("all")


def test_a_markov_chains_stays_are_geometric():
    results = made_up(nhpg.NHHMM("h", Y, model=pm.Model()), 2, transition_coef=[[-1.0], [0.5]])
    expected = stats.geom.pmf(np.arange(1, 31), special.expit([[[-1.0], [0.5]]]))
    np.testing.assert_allclose(results.duration_probabilities(), expected)


def test_a_shock_fades_by_the_lags_of_the_states_that_follow():
    # Both states last just one row, or else for good.
    options = {"ar": 1, "ar_form": "deviation", "transition": [AGE], "select": False}
    hmm = nhpg.NHHMM(
        "h", np.tile([0.0, 5.0], 10) + np.sin(np.arange(20)), model=pm.Model(), **options
    )
    values = {"mean_coef": [[0, 0.9], [5, 0.5]], "variance": 1.0, "transition_coef": [30.0, -99.0]}
    found = made_up(hmm, 1, **values).impulse_responses(3, switching=True).squeeze()
    np.testing.assert_allclose(found, np.cumprod([[1, 0.5, 0.9, 0.5], [1, 0.9, 0.5, 0.9]], axis=1))
