import itertools

import numpy as np
import paper_simulations
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.baselines import BASAD
from pymc_nhpg.baselines.slab_step import _old_rows
from pymc_nhpg.model.variable_names import every_move
from tests.chains import assert_mean, run_steps, sample
from tests.exact import PRIORS, mean_evidence, transition_evidence

# The chains of `fit` are too short for their log-likelihoods to agree.
pytestmark = pytest.mark.filterwarnings("ignore:The chains of")

Y = np.array([-0.6, -0.4, 3.4, -0.5, 1.4, -2.4, -0.4, 1.9])
X = np.array([[0.3], [-1.1], [1.6], [1.2], [0.9], [-1.4], [1.5], [0.8]])
SCALES = {"mean": (0.4, 3.0), "transition": (0.5, 3.0)}
PATHS = np.array(list(itertools.product([0, 1], repeat=len(Y))))
FLAGS = np.array(list(itertools.product([0, 1], repeat=2)))


def tiny(**options):
    defaults = {"lag": 0, "priors": nhpg.Priors(**PRIORS, autoscale=False), "model": pm.Model()}
    return BASAD("h", Y, X, **defaults | options)


def joint_with_flags(equation, evidence):
    """Return log p(this equation's data, flags) at [path, flags]."""
    chance = 1 - np.sqrt(1 - PRIORS[f"{equation}_inclusion"])
    columns = []
    for flags in FLAGS:
        scale = np.array(SCALES[equation])[flags, None]
        priors = PRIORS | {f"{equation}_scale": scale, f"{equation}_loc": 0.0}
        columns.append(evidence(priors) + stats.bernoulli.logpmf(flags, chance).sum())
    return np.column_stack(columns)


@pytest.mark.slow
def test_it_has_the_enumerated_posterior():
    joint = {
        "mean": joint_with_flags("mean", lambda p: mean_evidence(Y, X, PATHS, 2, [0, 1], p)),
        "transition": joint_with_flags(
            "transition", lambda p: transition_evidence(X, PATHS, 2, [0, 1], p)
        ),
    }
    weight = special.softmax(sum(special.logsumexp(table, axis=1) for table in joint.values()))
    hmm = tiny(mean_scales=SCALES["mean"], transition_scales=SCALES["transition"])
    draws = run_steps(hmm.model, hmm.steps(), 8000, tune=100)
    states = draws["h_states"]
    for equation, table in joint.items():
        given_path, drawn = special.softmax(table, axis=1), draws[f"h_{equation}_slab"][..., 0]
        assert_mean(drawn.any(axis=1), weight @ given_path @ FLAGS.any(axis=1), resolves=0.025)
        # Whether the state that a row is in uses the slab does not depend on the labels.
        exact = weight @ np.take_along_axis(given_path @ FLAGS, PATHS, axis=1)
        assert_mean(np.take_along_axis(drawn, states, axis=1), exact, resolves=0.025)


@pytest.mark.slow
def test_three_states_have_the_enumerated_posterior():
    y, x = Y[:5], X[:5]
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    flags = np.array(list(itertools.product([0, 1], repeat=3)))
    chance, joint = 1 - (1 - PRIORS["mean_inclusion"]) ** (1 / 3), []
    for row in flags:
        priors = PRIORS | {"mean_scale": np.array(SCALES["mean"])[row, None], "mean_loc": 0.0}
        evidence = mean_evidence(y, x, paths, 3, [0, 1], priors)
        joint.append(evidence + stats.bernoulli.logpmf(row, chance).sum())
    weight = special.softmax(np.array(joint) + transition_evidence(x, paths, 3, [0, 1], PRIORS))
    exact = np.einsum("fp,fpt->t", weight, flags[:, paths])

    options = {"n_states": 3, "select": "mean", "mean_scales": SCALES["mean"], "lag": 0}
    options["priors"] = nhpg.Priors(**PRIORS, autoscale=False)
    hmm = BASAD("h", y, x, model=pm.Model(), **options)
    draws = run_steps(hmm.model, hmm.steps(), 4000, tune=100)
    in_slab = np.take_along_axis(draws["h_mean_slab"][..., 0], draws["h_states"], axis=1)
    assert_mean(in_slab, exact, resolves=0.04)


def test_a_draw_and_its_mirror_image_come_out_with_the_same_labels():
    hmm = tiny(mean_scales=(1e-3, 10.0), transition_scales=(1e-3, 10.0))
    draw = {
        "h_variance": np.array([0.1, 0.3]),
        "h_mean_coef": np.array([[-0.5, 0.0], [0.3, 1.9]]),
        "h_transition_coef": np.array([[0.2, 1.0], [-0.3, 0.0]]),
    }
    mirror, start = {name: value[::-1] for name, value in draw.items()}, hmm.model.initial_point()
    step = hmm.steps(disperse=False)[-1]
    step.set_rng(np.random.default_rng(0))
    points = [step.step(start | values)[0] for values in (draw, mirror)]
    np.testing.assert_allclose(*(point["h_variance"] for point in points))
    for point, name in itertools.product(points, ["h_mean", "h_transition"]):
        assert np.array_equal(point[f"{name}_slab"], point[f"{name}_coef"][:, 1:] != 0)


def test_indicators_follow_their_moves_among_three_states():
    old = [
        every_move(3)[row] for row in _old_rows("transition", np.array([2, 0, 1]), every_move(3))
    ]
    assert old == [(2, 0), (2, 1), (0, 2), (0, 1), (1, 2), (1, 0)]


def test_the_default_prior_is_the_published_one():
    model = tiny(priors=nhpg.Priors.paper(mean_inclusion=0.75)).model
    point = model.initial_point() | {
        "h_variance": np.array([0.5, 2.0]),
        "h_mean_coef": np.array([[1.0, 0.2], [-1.0, 0.7]]),
        "h_mean_slab": np.array([[0], [1]]),
        "h_transition_coef": np.array([[1.0, 0.2], [-1.0, 0.7]]),
        "h_transition_slab": np.array([[1], [0]]),
    }
    spread = Y.var(ddof=1)
    variances = {
        "h_mean_coef": [[0.5 * 100, 0.5 * spread / 80], [2 * 100, 2 * spread * np.log(8)]],
        "h_transition_coef": [[100, 1], [100, 1 / 8]],
    }
    expected = 2 * np.log(0.5) + sum(
        stats.norm.logpdf(point[name], 0, np.sqrt(v)).sum() for name, v in variances.items()
    )
    logp = model.logp([model[name] for name in [*variances, "h_mean_slab"]])
    compiled = model.compile_fn(
        logp, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    assert compiled(point) == pytest.approx(expected)


@pytest.fixture(scope="module")
def fit():
    data = paper_simulations.uncertain_model(0, rows=400, predictors=5)
    with pm.Model():
        hmm = BASAD("h", data.y, data.X)
        idata = sample(200, 150, chains=3, var_names=hmm.parameter_names)
    return data, hmm, idata


def test_plain_sampling_selects_and_labels_all_chains_alike(fit):
    data, hmm, idata = fit
    results, posterior = hmm.results(idata), idata.posterior
    assert results.median_model().mean == ("X1", "X2", "X3")
    moving = results.inclusion_probabilities()["transition"]
    assert moving[["X1", "X2", "X4"]].min() > 0.95
    # A long run gives X3 0.41, and one this short has a Monte Carlo error of 0.07.
    assert moving[["X3", "X5"]].max() < 0.7
    in_any = posterior["h_mean_slab"].max("h_state").mean(["chain", "draw"])
    np.testing.assert_allclose(results.inclusion_probabilities()["mean"], in_any)
    by_chain = posterior["h_mean_coef"].sel(h_mean_term="X2").mean("draw")
    np.testing.assert_allclose(by_chain, [data.truth.mean_coef[:, 2]] * 3, atol=0.3)


def test_the_median_model_forecasts_with_its_spikes(fit):
    data, hmm, idata = fit
    results = hmm.results(idata)
    forecast = results.rolling_forecast(data.y_test, data.X_test, using="median", random_seed=0)
    assert nhpg.score(forecast, data.y_test)["crps"] < 1.15 * data.true_scores()["crps"]
    with pytest.raises(ValueError, match="X5"):
        results.rolling_forecast(data.y_test, data.X_test.drop(columns="X5"), using="median")


def test_restricting_gives_an_ordinary_model(fit):
    _, hmm, idata = fit
    restricted = hmm.restrict(hmm.results(idata).median_model(), model=pm.Model())
    assert restricted.parameter_names == ["h_variance", "h_mean_coef", "h_transition_coef"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean_scales": (1.0, 0.1)}, "0 < spike < slab"),
        ({"transition_scales": 1.0}, "transition_scales"),
        ({"shared": ["x0"]}, "state by state"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tiny(**options)


@pytest.mark.slow
def test_indicators_cannot_go_to_another_step():
    with tiny().model as model, pytest.raises(ValueError, match="sampled apart"):
        sample(step=pm.BinaryGibbsMetropolis([model["h_mean_slab"]]))
