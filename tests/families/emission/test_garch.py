"""Switching GARCH, against a recursion in NumPy, published fits, and ``arch``."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.distributions.garch_op import VarianceRatios
from pymc_nhpg.families.priors.garch_weights import CONCENTRATION, CONCENTRATION_LEFT
from pymc_nhpg.sampler.target.marginal_density import log_posterior
from tests.chains import sample, short_search
from tests.enumeration import Enumeration
from tests.fits import declare
from tests.reference_data import reference
from tests.results.forecast.made_up import assert_means_agree, with_draws

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")

MEANS, SCALES, NU = np.array([0.3, -0.5]), np.array([0.5, 2.0]), 9.0
ARCH, ASYMMETRY, GARCH = np.array([[0.3, 0.05], [-0.08, 0.8], [0.5, 0.4]])
LEVELS, LOGITS = SCALES * NU / (NU - 2), np.array([-1.5, -1.0])
VALUES = {"variance": SCALES, "arch": ARCH, "asymmetry": ASYMMETRY, "garch": GARCH, "nu": NU}
VALUES |= {"mean_coef": MEANS[:, None], "transition_coef": LOGITS[:, None]}
GJR = {"volatility": "gjr", "noise": "student_t"}


def following(h, errors):
    """Move the variances, whose last axis is the states, past a row."""
    pushes = (ARCH + ASYMMETRY * (errors < 0)) * errors**2
    pushes = np.where(np.isnan(errors), (ARCH + ASYMMETRY / 2) * h, pushes)
    return LEVELS * (1 - ARCH - ASYMMETRY / 2 - GARCH) + pushes + GARCH * h


def variances(errors, starts=()):
    h = [LEVELS]
    for t, row in enumerate(errors):
        h.append(LEVELS if t + 1 in starts else following(h[-1], row))
    return np.array(h)


def step(state, h, rng):
    """Move many paths on by one row."""
    state = np.where(rng.random(state.size) < special.expit(LOGITS[state]), 1 - state, state)
    scale = np.sqrt(h[np.arange(state.size), state] * (NU - 2) / NU)
    y = MEANS[state] + scale * rng.standard_t(NU, state.size)
    return state, following(h, y[:, None] - MEANS), y


def features(paths):
    """Return bounded functions of (path, step) that feel each weight."""
    size, down = np.tanh(paths**2 / 4), paths < 0
    return np.c_[np.tanh(paths), size, size[:, 1:] * size[:, :-1], size[:, 1:] * down[:, :-1]]


def series(n_rows, missing=()):
    y = pd.Series(1.5 * np.random.default_rng(0).normal(size=n_rows))
    return y.mask(y.index.isin(missing))


def test_the_likelihood_follows_the_recursion_through_gaps_groups_and_a_variance_equation():
    y, w, offset = series(11, [3, 4]), np.sin(np.arange(11)), np.cos(np.arange(11))
    options = {"variance": ["w"], "mean": [], "transition": [], "lag": 0, "offset": offset}
    options |= {"groups": [6, 5], "select": False, **GJR}
    X, values = pd.DataFrame({"w": w}), VALUES | {"variance_coef": [0.6]}
    shrink = np.exp(-0.3 * (w - w.mean()))[:, None]
    errors = ((y - offset).to_numpy()[:, None] - MEANS) * shrink
    scale = np.sqrt(variances(errors, [6])[:-1] * (NU - 2) / NU)
    density = np.nan_to_num(stats.t.logpdf(errors, NU, 0, scale) + np.log(shrink))
    paths = Enumeration(np.tile(LOGITS[:, None], 11), density.T, [0, 6], np.full(2, 0.5))

    results = with_draws(y, X, values=values, **options)
    assert results.log_likelihood().sum() == pytest.approx(special.logsumexp(paths.log_joint()))
    hmm = nhpg.NHHMM("h", y, X, model=pm.Model(), **options)
    states = np.arange(11, dtype=np.int8) % 2
    point = {f"h_{name}": np.array(own) for name, own in values.items()} | {"h_states": states}
    logp = hmm.model.compile_logp(hmm.model["h"], sum=False, mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(logp[0], density[np.arange(11), states])


@pytest.mark.parametrize("volatility", ["garch", "gjr"])
def test_the_weights_have_a_dirichlet_prior(volatility):
    model, is_gjr = declare(series(9), volatility=volatility).model, volatility == "gjr"
    names = ["arch", "asymmetry", "garch"][:: 2 - is_gjr]
    weights = [model[f"y_{name}"] for name in names]
    law = stats.dirichlet([*(CONCENTRATION[name] for name in names), CONCENTRATION_LEFT])

    def shares(*own):
        own = [own[0] / 2, (own[0] + own[1]) / 2, own[2]] if is_gjr else own
        return np.array([*own, 1 - sum(own)])

    draws = shares(*(d.ravel() for d in pm.draw(weights, 1500, random_seed=0, mode="FAST_COMPILE")))
    assert (draws > 0).all()
    assert_means_agree(np.r_[draws, draws**2].T, np.r_[law.mean(), law.var() + law.mean() ** 2])
    logp, start = model.compile_logp(weights, mode="FAST_COMPILE"), model.initial_point()
    point = start | {f"y_{name}": VALUES[name] for name in names}
    expected = law.logpdf(shares(*(VALUES[name] for name in names))).sum() - 2 * is_gjr * np.log(4)
    assert logp(point) == pytest.approx(expected)
    assert logp(point | {"y_garch": np.array([0.95, 0.5])}) == -np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"variance": ["w"], "ar": 1, "groups": [30, 23], **GJR},
        {"volatility": "garch", "switching_variance": False, "priors": nhpg.Priors.conjugate()},
        {"priors": nhpg.Priors(nu=5, resolution=0.5), "shared": ["intercept"], **GJR},
    ],
)
@short_search
def test_the_gradient_equals_finite_differences(options):
    X = pd.DataFrame({"w": np.sin(np.arange(53))})
    target = declare(series(53, [7, 40]), X, **options).steps("paper")[0].target
    theta = np.random.default_rng(0).normal(0, 0.3, target.layout.term_of.size)
    gradient, included = np.empty(theta.size), target.offered
    log_posterior(target.posterior, theta, included, gradient)
    ends = [
        [target.log_density(theta + sign * change, included) for sign in (1, -1)]
        for change in 1e-5 * np.eye(theta.size)
    ]
    np.testing.assert_allclose(gradient, np.subtract(*np.transpose(ends)) / 2e-5, atol=1e-6)


@pytest.mark.slow
def test_the_operation_and_its_slopes_run_in_the_numba_back_end():
    rng, rows = np.random.default_rng(0), (pt.constant(np.array([n])) for n in (2, 0))
    errors, weights = pt.dmatrices("errors", "weights")
    total = (VarianceRatios()(errors, weights, *rows) ** 2).sum()
    graph = [errors, weights], [total, *pt.grad(total, [errors, weights])]
    given = rng.normal(size=(2, 6)), rng.random((2, 4))
    both = (pytensor.function(*graph, mode=mode)(*given) for mode in ("NUMBA", "FAST_COMPILE"))
    for compiled, plain in zip(*both, strict=True):
        np.testing.assert_allclose(compiled, plain)


@short_search
def test_a_jittered_start_keeps_the_recursion_stationary():
    y, _ = nhpg.simulate(n_rows=600, mean_coef=0, variance=1, arch=0.15, garch=0.84, random_seed=0)
    model = declare(y, n_states=1, volatility="gjr", marginalize=True).model
    start = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
    free = np.array([start(seed)["y_garch_free__"] for seed in range(30)])
    assert (np.abs(free) <= 1).all()


def test_forecasts_have_the_variances_of_the_recursion_and_match_a_simulation():
    y, rng, size = series(20, [15, 19]), np.random.default_rng(1), 60_000
    results = with_draws(y, n_draws=4, values=VALUES, **GJR)
    forecast = results.forecast(4, paths=size // 4, random_seed=0)
    h, last = variances(y.to_numpy()[:, None] - MEANS)[-1], results.state_probabilities().iloc[-1]
    path = forecast["y"].values[0, 0]
    expected = [h := h if t < 0 else following(h, path[t] - MEANS) for t in range(-1, 3)]
    np.testing.assert_allclose(forecast["mixture_scale"][0, 0] ** 2 * NU / (NU - 2), expected)

    state, h, paths = rng.choice(2, size, p=last), np.tile(expected[0], (size, 1)), []
    for _ in range(4):
        state, h, values = step(state, h, rng)
        paths.append(values)
    assert_means_agree(features(forecast["y"].values[0]), features(np.transpose(paths)))
    assert np.isfinite(results.forecast(5_000, paths=5, random_seed=0)["y"]).all()


def test_simulate_and_prior_draws_match_it_too():
    rng, size = np.random.default_rng(1), 20_000
    h, paths, stays = np.tile(LEVELS, (size, 1)), [], special.expit(-LOGITS)
    # One move from these chances leads to an even start.
    state = 1 * (rng.random(size) > (stays[1] - 0.5) / (stays.sum() - 1))
    for _ in range(3):
        state, h, values = step(state, h, rng)
        paths.append(values)
    expected = features(np.transpose(paths))
    y, _ = nhpg.simulate(n_rows=3 * size, groups=np.arange(size).repeat(3), random_seed=0, **VALUES)
    assert_means_agree(features(y.to_numpy().reshape(-1, 3)), expected)

    model = declare(series(6_000), groups=[3] * 2_000, **GJR).model
    fixed = pm.do(model, {f"y_{name}": np.array(own) for name, own in VALUES.items()})
    drawn = pm.draw(fixed["y"], random_seed=0, mode="FAST_COMPILE")
    assert_means_agree(features(drawn.reshape(-1, 3)), expected)


def test_new_rows_continue_the_recursion(tmp_path):
    y = series(30, [12, 22])
    whole, first = (with_draws(own, values=VALUES, **GJR) for own in (y, y[:20]))
    first.save(tmp_path / "fit.nc")
    first = nhpg.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(first.append(y[20:]).log_likelihood(), whole.log_likelihood())
    scores = nhpg.score(first.rolling_forecast(y[20:], random_seed=0), y, pointwise=True)
    expected = -whole.log_likelihood()[0, 0, 20:].to_series().drop(22)
    np.testing.assert_allclose(scores["log_score"].dropna(), expected)

    chances, h = whole.state_probabilities("predicted"), variances(y.to_numpy()[:, None] - MEANS)
    variance = (chances * (h[:-1] + MEANS**2)).sum(axis=1) - (chances @ MEANS) ** 2
    np.testing.assert_allclose(whole.conditional_volatility(), np.sqrt(variance))
    below = (chances * stats.t.cdf(y.to_numpy()[:, None], NU, MEANS, np.sqrt(h[:-1] * 7 / 9))).T
    np.testing.assert_allclose(whole.residuals(), special.ndtri(below.sum(skipna=False)))


def test_given_values_are_weighed_under_the_recursion():
    y = series(24)
    whole, first = (with_draws(own, n_draws=50, values=VALUES, **GJR) for own in (y, y[:20]))
    forecast = first.forecast(4, given=y[20:], random_seed=0)
    expected = whole.log_likelihood()[0, 0, 20:].sum().item()
    assert forecast.attrs["given_log_density"] == pytest.approx(expected, abs=0.02)


def test_what_cannot_have_a_recursion_is_refused():
    y = series(20)
    for options, message in (
        ({"volatility": "egarch"}, "volatility must be 'garch', 'gjr' or None"),
        ({"volatility": "garch", "family": "gamma"}, "volatility= .* not family='gamma'"),
        ({"priors": nhpg.Priors(nu=2), **GJR}, "nu=2 gives it none"),
    ):
        with pytest.raises(ValueError, match=message):
            declare(y.abs(), **options)
    with pytest.raises(ValueError, match="not several responses"):
        declare(pd.DataFrame({"a": y, "b": y**2}), volatility="garch")
    with pytest.raises(ValueError, match=r"garch must be at least 0, and keep .* below 1"):
        nhpg.simulate(n_rows=5, mean_coef=0, variance=1, arch=0.5, garch=0.5)
    with pytest.raises(ValueError, match=r"'h_asymmetry' must be at least -arch"):
        with_draws(y, values=VALUES | {"asymmetry": -0.2}, **GJR)
    hmm = declare(y, **GJR)
    with pytest.raises(ValueError, match=r"initvals: 'y_garch' holds 0\.6, but must be at least"):
        hmm.steps("paper")[0].step(hmm.model.initial_point() | {"y_arch": np.array([0.7, 0.1])})
    plain = nhpg.NHHMM("h", y, noise="student_t", model=pm.Model())
    with pytest.raises(ValueError, match="hold 'h_arch', but the noise is student_t, with no such"):
        plain.results(with_draws(y, values=VALUES, **GJR).idata)


def smi():
    table, models = reference("smi")
    return table["ret"], models["gjr_student"]


def test_the_likelihood_of_the_swiss_market_index():
    y, model = smi()
    own = {name: np.array(value) for name, value in model["recomputed"]["uniform_start"].items()}
    values = {"arch": own["alpha1"], "asymmetry": own["alpha2"], "garch": own["beta"]}
    level = own["alpha0"] / (1 - own["alpha1"] - own["alpha2"] / 2 - own["beta"])
    values |= {"variance": level * (1 - 2 / own["nu"]), "nu": own["nu"], "mean_coef": 0.0}
    values["transition_coef"] = special.logit([[1 - own["p11"]], [own["p21"]]])
    fit = with_draws(y, values=values, **GJR).log_likelihood().sum()
    assert fit == pytest.approx(-3352.613, abs=0.01)


@pytest.mark.slow
@pytest.mark.study
def test_a_default_fit_holds_the_published_estimates():
    (y, model), quantiles = smi(), [0.025, 0.975]
    hmm = declare(y, **GJR)
    results = hmm.results(sample(1000, 1000, model=hmm.model))
    assert results.diagnose().converged
    own = {n[2:]: v.values for n, v in results.idata.posterior.data_vars.items()}
    left = 1 - own["arch"] - own["asymmetry"] / 2 - own["garch"]
    leave = special.expit(own["transition_coef"][..., 0])
    draws = {"alpha0": own["variance"] / (1 - 2 / own["nu"][..., None]) * left, "nu": own["nu"]}
    draws |= {"alpha2": own["asymmetry"], "beta": own["garch"]}
    for name, values in (draws | {"p11": 1 - leave[..., 0], "p21": leave[..., 1]}).items():
        low, high = np.quantile(values, quantiles, axis=(0, 1))
        assert np.all((low < model["published"][name]) & (model["published"][name] < high)), name


@pytest.mark.slow
def test_one_state_agrees_with_arch():
    arch, y = pytest.importorskip("arch"), smi()[0]
    peer = arch.arch_model(y, o=1, dist="t").fit(disp="off", cov_type="classic")
    hmm = declare(y, n_states=1, **GJR)
    own = sample(500, 300, model=hmm.model).posterior
    names = {"mu": "mean_coef", "alpha[1]": "arch", "gamma[1]": "asymmetry", "beta[1]": "garch"}
    for theirs, ours in (names | {"nu": "nu"}).items():
        draws, error = own[f"y_{ours}"].values, peer.std_err[theirs]
        assert abs(draws.mean() - peer.params[theirs]) < 0.6 * error, theirs
        assert draws.std() == pytest.approx(error, rel=0.25), theirs
