"""At given parameters: the results, the moves and the model, against paths and statsmodels."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.target.marginal_density import log_posterior
from tests.chains import assert_mean, short_search
from tests.effects.panels import made_up
from tests.effects.test_effect_density import bound
from tests.expanded.paths import AGE, CASES, Tiny, X, Y

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")


def enumerated(case):
    tiny = CASES[case]
    paths, values = tiny.paths(), tiny.parameters()
    if tiny.n_states == 1:
        return tiny, values, paths, sum(tiny.of_values(paths, tiny.y, **values))
    return tiny, values, paths, tiny.log_joint(paths, values)


@pytest.mark.parametrize("case", CASES)
def test_the_results_are_those_of_the_sum_over_paths(case):
    tiny, values, paths, joint = enumerated(case)
    results, weight = tiny.results(values), special.softmax(joint)
    assert results.log_likelihood().sum().item() == pytest.approx(special.logsumexp(joint))
    smoothed = np.tensordot(weight, np.eye(tiny.n_states)[paths], 1)
    np.testing.assert_allclose(results.state_probabilities(), smoothed, atol=1e-12)
    np.testing.assert_array_equal(results.most_likely_states(), paths[joint.argmax()])

    def runs(paths):
        return np.c_[paths, (paths[:, 2:] == paths[:, 1:-1]) & (paths[:, 2:] == paths[:, :-2])]

    assert_mean(runs(tiny.results(values, 4_000).sample_states(0).values[0]), weight @ runs(paths))


def test_the_residuals_and_the_volatility_mix_over_the_earlier_states():
    tiny = Tiny(max_duration=3, ar=(1, 2))
    paths, values = tiny.paths(), tiny.parameters()
    weight = special.softmax(
        sum(tiny.of_moves(paths, **values)) + sum(tiny.of_values(paths, tiny.y[:-1], **values))
    )
    (mean, scale), results = tiny.laws(paths, 7, tiny.y, **values), tiny.results(values)
    below = weight @ stats.norm.cdf(tiny.y[7], mean, scale)
    assert results.residuals().iloc[-1] == pytest.approx(stats.norm.ppf(below))
    variance = weight @ (mean**2 + scale**2) - (weight @ mean) ** 2
    assert results.conditional_volatility().iloc[-1] == pytest.approx(np.sqrt(variance))
    assert results.state_probabilities("predicted").iloc[-1, 1] == pytest.approx(
        weight @ paths[:, 7]
    )


def assert_the_moves_have_the_results_likelihood_and_its_gradient(hmm):
    binding, draw = bound(hmm)
    target, theta, included = binding.target, draw.theta, draw.included
    values = {role: binding.value_of(draw, role) for role in binding.names if role != "states"}
    ours = target.draw_states(draw, np.random.default_rng(0)).log_likelihood + binding.log_jacobian
    assert ours == pytest.approx(made_up(hmm, 1, **values).log_likelihood().sum().item())

    def density(theta, gradient=np.empty(0)):  # noqa: B008
        return log_posterior(target.posterior, theta, included, gradient)

    density(theta, gradient := np.empty(theta.size))
    steps = 1e-6 * np.eye(theta.size)
    differences = [(density(theta + step) - density(theta - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, differences, atol=1e-4, rtol=1e-5)
    if binding.effects:
        effects, steps = draw.effects.values, 1e-6 * np.eye(draw.effects.values.size)
        ends = [[target.evaluate(theta, included, effects + s).fit for s in (d, -d)] for d in steps]
        by_value = target.at(draw).by_value
        np.testing.assert_allclose(by_value, -np.diff(ends)[:, 0] / 2e-6, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if case != "one state"])
def test_the_moves_have_that_likelihood_and_its_gradient(case):
    assert_the_moves_have_the_results_likelihood_and_its_gradient(CASES[case].declare())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"volatility": "gjr", "transition": [AGE, "ar1"]},
        {"family": "categorical", "mean": [], "transition": [AGE]},
        {"mean": "x + (1 | g)", "transition": f"{AGE} + (1 | g)", "ar": 1, "ar_form": "deviation"},
        {"initial_probs": "stationary", "shared": ["ar1"], "ar": 2, "ar_form": "deviation"},
    ],
)
def test_so_they_do_beside_other_options(options):
    y, table = np.tile(Y, 4), pd.DataFrame({"x": np.tile(X["x"], 4), "g": np.arange(44) // 11})
    y = np.sign(y) if "family" in options else y + np.sin(np.arange(44))
    hmm = nhpg.NHHMM("h", y, table, groups="g", select=False, model=pm.Model(), **options)
    assert_the_moves_have_the_results_likelihood_and_its_gradient(hmm)


@pytest.mark.parametrize("case", ["three durations", "skipped lags", "both"])
def test_the_model_has_that_density_in_both_forms(case):
    tiny, values, paths, joint = enumerated(case)
    point, model = {f"h_{role}": own for role, own in values.items()}, tiny.declare().model
    logp = model.compile_logp([model["h"], model["h_states"]], mode="FAST_COMPILE")
    for n in np.argsort(-joint)[:60:6]:
        assert logp(point | {"h_states": paths[n].astype(np.int8)}) == pytest.approx(joint[n])

    # With an indicator, the variables have no transforms.
    model = tiny.declare(marginalize=True, select="mean").model
    rest, total = {"h_mean_included": np.ones(1, int)}, model.logp([model["h"]])
    wrt = [model.rvs_to_values[model[name]] for name in point]
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    weights = np.linspace(0.5, 2, sum(tiny.groups))
    weighed = model.logp([model["h"]], sum=False)[0] @ weights
    found = model.compile_fn([total, weighed, pm.pytensorf.gradient(weighed, wrt)], **options)
    value, _, gradient = found(point | rest)
    assert value == pytest.approx(special.logsumexp(joint))
    direction = np.random.default_rng(0).normal(size=gradient.size)
    parts = np.split(direction, np.cumsum([own.size for own in point.values()])[:-1])
    ends = [
        found(
            rest
            | {
                n: v + step * d.reshape(v.shape)
                for (n, v), d in zip(point.items(), parts, strict=True)
            }
        )[1]
        for step in (1e-6, -1e-6)
    ]
    assert gradient @ direction == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("case", ["three durations", "durations"])
def test_the_model_draws_paths_from_their_law_given_the_known_states(case):
    tiny = CASES[case]
    paths, values, model = tiny.paths(), tiny.parameters(), tiny.declare().model
    weight = special.softmax(sum(tiny.of_moves(paths, **values)))
    fixed = pm.do(model, {f"h_{role}": own for role, own in values.items()})
    drawn = pm.draw(fixed["h_states"], 1_500, random_seed=0, mode="FAST_COMPILE")

    def stays(paths):
        return np.c_[paths, paths[:, 1:] == paths[:, :-1]]

    assert_mean(stays(drawn), weight @ stays(paths))


@pytest.mark.parametrize("switches", [False, True])
@pytest.mark.parametrize("varies", [False, True])
def test_hamiltons_form_is_statsmodels_markov_autoregression(switches, varies):
    rng, order = np.random.default_rng(0), 4
    y, table = (
        rng.normal(size=60) + 2 * (np.arange(60) // 7 % 2),
        pd.DataFrame(rng.normal(size=(60, 2)), columns=["u", "v"]),
    )
    lags = rng.normal(0, 0.2, (1 + switches, order)) + np.zeros((2, 1))
    moving = np.array([[-1.5, 0.8 * varies], [-2.0, -0.6 * varies]])
    peer = MarkovAutoregression(
        y,
        2,
        order,
        exog=table[["u"]],
        exog_tvtp=np.c_[np.ones(60), table["v"]],
        switching_ar=switches,
    )
    given = np.empty(peer.k_params)
    for k in range(2):  # its logits are those of arriving in state 0
        given[peer.parameters[k, "regime_transition"]] = moving[k] * (2 * k - 1)
        given[peer.parameters[k, "exog"]] = 2.0 * k, 0.4
        given[peer.parameters[k, "autoregressive"]] = lags[k]
    given[peer.parameters["variance"]] = 0.8
    expected = peer.smooth(given, cov_type="none")

    options = {"mean": ["u"], "transition": ["v"], "initial_probs": "stationary", "select": False}
    hmm = nhpg.NHHMM(
        "h", y, table, ar=order, ar_form="deviation", lag=0, model=pm.Model(), **options
    )
    coef = np.c_[[0.0, 2.0], lags, [0.4, 0.4]]
    results = made_up(hmm, 1, mean_coef=coef, variance=0.8, transition_coef=moving)
    np.testing.assert_allclose(results.log_likelihood()[0, 0, order:], expected.llf_obs)
    smoothed = results.state_probabilities()[order:]
    np.testing.assert_allclose(smoothed, expected.smoothed_marginal_probabilities, atol=1e-10)


def test_an_outlier_loses_no_state_that_cannot_be_reached_again():
    y, options = np.r_[0.0, 60.0, np.zeros(100)], {"moves": "forward", "transition": [AGE]}
    hmm = nhpg.NHHMM("h", y, select=False, model=pm.Model(), **options)
    values = {"mean_coef": [[0.0], [20.0]], "variance": 1.0, "transition_coef": [-3.0, 0.5]}
    assert made_up(hmm, 1, **values).state_probabilities()[0].min() > 0.999


def test_an_earlier_rows_deviation_needs_that_rows_predictors():
    y = pd.Series(np.r_[np.nan, Y[1:]])
    with pytest.warns(nhpg.DataWarning, match="Trimmed 1 leading row"):
        hmm = nhpg.NHHMM("h", y, X, ar=2, ar_form="deviation", select=False, model=pm.Model())
    by_row = made_up(hmm, 1).log_likelihood()[0, 0].to_series()
    assert by_row.index[0] == 1
    assert by_row.index[by_row != 0][0] == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ar_form": "hamilton"}, "ar_form must be 'intercept' or 'deviation'"),
        ({"n_states": 3, "ar": 7}, r"3 states with ar_form='deviation' up to lag 7 need 6,561 "),
        (
            {"ar": 6, "transition": [AGE]},
            "limit for 44 rows is 2,500. Lower n_states or ar or max_",
        ),
        ({"family": "gamma"}, "ar_form='deviation' takes one normal or Student-t response"),
        ({"volatility": "garch"}, "volatility= .* under ar_form='deviation'"),
        ({"mean": ["recent_level"]}, "'recent_level' .* under ar_form='deviation'"),
        ({"priors": nhpg.Priors(mean_scale={"ar1": 0}, mean_loc=0.5)}, "fixed only at 0"),
        ({"transition": [AGE], "initial_probs": "stationary"}, "'stationary' .* 'time_in_state'"),
        ({"transition": [AGE], "max_duration": 1}, "max_duration must be at least 2"),
        ({"max_duration": 10}, "max_duration bounds the term 'time_in_state'"),
        ({"transition": f"x:{AGE}"}, "can only be a term by itself"),
        ({"mean": [AGE]}, AGE),
    ],
)
@short_search
def test_what_has_no_meaning_or_is_too_large_is_refused(options, message):
    y, table = np.exp(np.tile(Y, 4)), pd.DataFrame({"x": np.tile(X["x"], 4)})
    with pytest.raises(ValueError, match=message):
        nhpg.NHHMM("h", y, table, model=pm.Model(), **{"ar": 1, "ar_form": "deviation"} | options)


def test_three_states_may_have_four_lags():
    hmm = nhpg.NHHMM("h", Y, n_states=3, ar=4, ar_form="deviation", model=pm.Model())
    assert np.isfinite(made_up(hmm, 1).log_likelihood()).all()
