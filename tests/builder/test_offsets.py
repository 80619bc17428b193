"""Offsets: what is taken, what it means in a fit and on new rows, and the priors beside it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special

import pymc_nhpg as nhpg
from pymc_nhpg.diagnostics import ess
from tests.chains import MOST_ERRORS, sample, short_search
from tests.composed_models import FAMILIES, TOBIT, cases, declare, two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")
slow = pytest.mark.slow
PLAIN = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
Y, X, STATES = two_regimes(60)
DATED = pd.period_range("2001-01", periods=60, freq="M")
BOTH = pd.DataFrame({"a": Y, "b": X["z"]})
RAMP = np.arange(60.0) / 10


def hmm_of(y=Y, X=X, **options):
    return nhpg.NHHMM(
        "h", y, X, model=pm.modelcontext(pm.Model.get_context(False) or pm.Model()), **options
    )


def held(hmm, equation="mean"):
    name = f"h_{equation}_offset"
    return hmm.model[name].eval(mode="FAST_COMPILE"), hmm.model.named_vars_to_dims[name]


def quick_fit(hmm, draws=30, tune=0, scheme="paper"):
    own = (
        [pm.Slice(hmm.model["b"], model=hmm.model, **PLAIN)] if "b" in hmm.model.named_vars else []
    )
    return hmm.results(sample(draws, tune, model=hmm.model, step=[*own, *hmm.steps(scheme)]))


@pytest.mark.parametrize("symbolic", [False, True])
def test_each_row_keeps_its_own_value_whatever_is_trimmed_or_lagged(symbolic):
    y = Y.mask(Y.index.isin([0, 1, 30]))
    with pm.Model():
        offset = RAMP + 0 * pm.Normal("b") if symbolic else np.where(RAMP, RAMP, np.nan)
        with pytest.warns(nhpg.DataWarning, match="Trimmed"):
            hmm = hmm_of(y, lag=2, groups=[30, 30], offset=offset)
    np.testing.assert_array_equal(held(hmm)[0], RAMP[np.r_[4:30, 33:60]])
    assert ("h_mean_offset" in hmm.parameter_names) == symbolic


@pytest.mark.parametrize(
    ("y", "offset", "dims"),
    [
        (Y, 2.0, ()),
        (Y, np.outer(RAMP, [1, 2]), ("h_state",)),
        (BOTH, RAMP, ()),
        (BOTH, np.outer(RAMP, [1, 2]), ("h_response",)),
        (BOTH, np.ones((60, 2, 2)), ("h_state", "h_response")),
        ([Y[:30], Y[30:]], [RAMP[:30], RAMP[30:]], ()),
    ],
)
def test_the_shapes_that_are_taken(y, offset, dims):
    values, found = held(hmm_of(y, None, offset=offset))
    assert found == ("h_time", *dims)
    assert np.array_equal(
        values, np.broadcast_to(offset if np.ndim(offset) != 2 or dims else RAMP, values.shape)
    )


def test_named_columns_go_by_their_names():
    offset = {
        "mean": pd.DataFrame({"b": RAMP, "a": 0.0}),
        "transition": pd.DataFrame({"1->0": RAMP, "0->1": 0.0}),
    }
    hmm = hmm_of(BOTH, None, offset=offset)
    for equation in offset:
        np.testing.assert_array_equal(held(hmm, equation)[0], np.outer(RAMP, [0, 1]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"offset": RAMP[1:]}, r"shape \(59,\).*each of 60 rows.*\(60, 2\) by state"),
        ({"offset": np.ones((60, 3))}, r"shape \(60, 3\)"),
        ({"offset": np.ones((60, 2, 2))}, r"shape \(60, 2, 2\)"),
        ({"offset": {"transition": np.ones((2, 60))}}, r"offset\['transition'\].*by move"),
        ({"offset": {"variance": RAMP}}, "key 'variance'"),
        ({"offset": {"transition": RAMP}, "n_states": 1}, "no moves"),
        ({"offset": np.where(RAMP == 2, np.nan, RAMP)}, r"missing \(NaN\) at row 20"),
        ({"offset": np.where(RAMP == 2, np.inf, RAMP)}, "row 20"),
        ({"offset": "z"}, r"Pass X\['z'\]"),
        ({"y": Y.set_axis(DATED), "X": None, "offset": pd.Series(RAMP, DATED + 1)}, "indexes"),
        ({"y": BOTH, "X": None, "offset": BOTH.rename(columns={"b": "c"})}, "the responses are"),
        ({"y": BOTH, "X": None, "offset": BOTH[["a"]]}, "the responses are"),
        ({"offset": {"transition": np.outer(RAMP, [1, 2])}, "moves": ["1->0", "0->1"]}, "order"),
        ({"offset": pm.Normal.dist() * RAMP}, "offset: the random variable"),
        ({"marginalize": "yes"}, "marginalize must be"),
    ],
)
def test_a_bad_offset_is_refused_by_name(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hmm_of(**options)


def test_an_expression_is_checked_too():
    with pm.Model():
        b = pm.Normal("b")
        with pytest.raises(ValueError, match=r"shape \(59,\)"):
            hmm_of(offset=b * RAMP[1:])
        with pytest.raises(ValueError, match="not finite at row 20"):
            hmm_of(offset=b * np.where(RAMP == 2, np.nan, RAMP))


def test_an_offset_by_state_tells_the_states_apart():
    with pytest.warns(UserWarning, match="no effect"):
        assert (
            not hmm_of(offset=np.outer(RAMP, [0, 1]), order="mean")
            .steps("paper")[0]
            .target.symmetric
        )
    assert hmm_of(offset=np.outer(RAMP, [1, 1])).steps("paper")[0].target.symmetric


@short_search
def test_under_the_default_priors_a_given_offset_is_the_same_as_taking_it_off():
    plain, shifted = quick_fit(hmm_of()), quick_fit(hmm_of(Y + 1e3 * RAMP, offset=1e3 * RAMP))
    for name in ("h_mean_coef", "h_variance", "h_states"):
        np.testing.assert_allclose(
            shifted.idata.posterior[name], plain.idata.posterior[name], atol=1e-6
        )
    np.testing.assert_allclose(shifted.residuals(), plain.residuals(), atol=1e-6)
    with pytest.raises(ValueError, match=r"other data.*offset"):
        hmm_of(Y + 1e3 * RAMP, offset=RAMP).results(shifted.idata)


def test_under_the_beta_family_that_is_done_on_the_log_odds():
    plain = hmm_of(special.expit(Y), family="beta")._declaration
    shifted = hmm_of(
        special.expit(Y + RAMP - RAMP.mean()), family="beta", offset=RAMP - RAMP.mean()
    )
    expected = plain.prior.defaults["mean_scale"]
    np.testing.assert_allclose(
        shifted._declaration.prior.defaults["mean_scale"], expected, rtol=0.02
    )


@pytest.mark.parametrize("family", [*FAMILIES, "tobit"])
@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_every_familys_default_prior_is_finite_beside_an_offset(family):
    declaration = declare(family, 240)._declaration
    assert np.isfinite(declaration.prior.defaults["mean_scale"]).all()
    assert np.isfinite(declaration.units["mean"].outcome_centre).all()


@short_search
def test_so_is_a_logarithm_the_same_as_an_exposure():
    counts, exposure = np.floor(np.exp(Y / 2 + RAMP)), np.exp(RAMP)
    given = {"exposure": exposure}, {"offset": RAMP}
    fits = [quick_fit(hmm_of(counts, family="negative_binomial", **own), 5) for own in given]
    np.testing.assert_allclose(*(own.idata.posterior["h_mean_coef"] for own in fits), atol=1e-6)


@slow
@pytest.mark.parametrize(
    ("equation", "marginal"),
    [
        ("mean", False),
        ("transition", True),
        pytest.param("mean", True, marks=pytest.mark.study),
        pytest.param("transition", False, marks=pytest.mark.study),
    ],
)
def test_a_learned_offset_gives_the_posterior_of_its_column(equation, marginal):
    y, X, _ = two_regimes(100, gap=2.0)
    X["w"] = 0.3 * np.random.default_rng(1).normal(size=100) + np.linspace(-1, 1, 100)
    scales = {"mean_scale": 1.0, "transition_scale": 1.0, "transition_intercept_scale": 2.0}
    options = {
        "lag": 0,
        "priors": nhpg.Priors.paper(**scales),
        "mean": ["x", "z"],
        "transition": [],
    }
    if equation == "transition":
        y, options["moves"] = y.iloc[np.argsort(_.to_numpy(), kind="stable")].to_numpy(), "forward"
    with pm.Model():
        terms = {equation: [*options[equation], "w"], "shared": ["w"] * (equation == "mean")}
        column = quick_fit(hmm_of(y, X, keep=["w"], **options | terms), 2_000, 100, "auto")
    with pm.Model():
        offset = {equation: pm.Normal("b") * X["w"].to_numpy()}
        hmm = hmm_of(y, X, offset=offset, marginalize=marginal, **options)
        learned = hmm.results(sample(2_000, 300))

    def described(results, slope):
        posterior = results.idata.posterior
        others = [posterior[f"h_{name}"].values[:, :, 0] for name in ("variance", "mean_included")]
        others += [
            posterior["h_mean_included"].values[..., 1],
            posterior["h_transition_coef"].values[..., 0, 0],
        ]
        return np.stack([slope, slope**2, *others], axis=2)

    slope = column.idata.posterior[f"h_{equation}_coef"].values[..., 0, -1]
    both = described(column, slope), described(learned, learned.idata.posterior["b"].values)
    error = np.hypot(
        *(own.std(axis=(0, 1)) / np.sqrt(np.fmax(ess(own).to_numpy(), 1)) for own in both)
    )
    gap = np.abs(both[0].mean(axis=(0, 1)) - both[1].mean(axis=(0, 1)))
    assert (gap < MOST_ERRORS * error + 1e-3).all()
    assert error[0] < 0.07 * slope.std()


@slow
@pytest.mark.parametrize("ar", [0, 1])
def test_the_defaults_stay_sensible_where_the_offset_explains_nearly_all(ar):
    y, X, states = two_regimes(300, seed=2)
    y, w = y + 0.25 * X["z"], 20 + np.sin(np.arange(300) / 25)
    with pm.Model():
        hmm = hmm_of(y + 500 * w, X, lag=0, ar=ar, offset=pm.Normal("b", 0, 1_000) * w)
    model, scale = hmm.model, hmm.steps("paper")[0].target.prior.scale
    in_units_of_y = scale * hmm._declaration.units["mean"].outcome_spread
    assert 0.2 < in_units_of_y[2 + ar] < 2.0
    intercepts = pm.draw(model["h_mean_coef"], 500, random_seed=0, mode="FAST_COMPILE")[:, 0]
    at_average = intercepts @ hmm._structure.mean.matrix.mean(axis=0)
    truth = states.mean() * 3
    assert abs(at_average.mean() - truth) < 2 * at_average.std()


@pytest.mark.study
@slow
def test_regimes_and_a_weak_predictor_show_around_a_steep_smooth_trend():
    y, X, states = two_regimes(300, seed=2)
    time = np.linspace(-1, 1, 300)
    with pm.Model():
        process = pm.gp.HSGP(
            [12], c=1.5, cov_func=100**2 * pm.gp.cov.ExpQuad(1, 0.5), parametrization="centered"
        )
        trend = process.prior("trend", time[:, None])
        hmm = hmm_of(
            y + 0.25 * X["z"] + 100 * np.sin(2 * time), X, lag=0, offset=trend - trend.mean()
        )
        results = hmm.results(sample(200, 300))
    assert (results.most_likely_states() == states).mean() > 0.95
    assert results.inclusion_probabilities()["mean"].min() > 0.9
    variances = results.idata.posterior["h_variance"].mean(["chain", "draw"])
    np.testing.assert_allclose(variances, [0.5, 1.0], rtol=0.35)


@pytest.fixture(scope="module")
@short_search
def learned():
    with pm.Model():
        b = pm.Normal("b", 1, 0.2)
        offset = {"mean": b * RAMP[:50], "transition": np.outer(X["z"][:50], [1, -1])}
        hmm = hmm_of((Y + RAMP)[:50], X[:50], ar=1, transition=["x"], offset=offset)
    return hmm, quick_fit(hmm, 300, 60)


def later_offsets(results):
    drawn = results.idata.posterior["b"] * xr.DataArray(RAMP[50:], dims="time")
    return {"mean": drawn, "transition": np.outer(X["z"][50:], [1, -1])}


def test_new_rows_pair_each_draw_with_its_own_offset(learned):
    results, y = learned[1], Y + RAMP
    posterior, offset = results.idata.posterior, later_offsets(learned[1])
    forecast = results.rolling_forecast(y[50:], X[50:], offset=offset, random_seed=0)
    columns = np.column_stack([np.ones(10), y[49:59], X[49:59]])
    expected = (posterior["h_mean_coef"].values @ columns.T).mT + offset["mean"].values[..., None]
    np.testing.assert_allclose(forecast["mixture_loc"], expected)
    assert np.isfinite(nhpg.score(forecast, y)).all()

    logits = posterior["h_transition_coef"].values @ columns[:, [0, 2]].T + offset["transition"].T
    matrices = results.transition_matrices(X[49:59], offset=offset["transition"], by_draw=True)
    np.testing.assert_allclose(matrices.values[..., [0, 1], [1, 0]], special.expit(logits).mT)
    durations = results.expected_durations(X[49:59], offset=offset, by_draw=True)
    np.testing.assert_allclose(durations, 1 / special.expit(logits).mT)
    filtered = results.state_probabilities("filtered", y=y[50:], X=X[50:], offset=offset).to_numpy()
    predicted = forecast["state_probability"].mean(["chain", "draw"]).values
    np.testing.assert_allclose(
        results.state_probabilities("predicted", y=y[50:], X=X[50:], offset=offset), predicted
    )
    assert np.abs(filtered - predicted).max() > 0.05

    plain = offset | {"mean": offset["mean"].values}
    path = results.forecast(10, X[50:59], offset=plain, random_seed=0)
    np.testing.assert_allclose(path["mixture_loc"].isel(time=0), expected[:, :, 0])
    chosen = results.rolling_forecast(y[50:], X[50:], offset=offset, using="most_probable")
    assert np.isin(chosen["mixture_loc"], forecast["mixture_loc"]).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mean": None}, r"need offset=\{'mean': ...\}"),
        ({"transition": None}, r"need offset=\{'transition': ...\}"),
        ({"mean": RAMP}, r"shape \(60,\).*10 rows"),
        ({"mean": np.full(10, np.nan)}, "missing"),
        ({"mean": xr.DataArray(np.zeros((2, 7, 10)), dims=["chain", "draw", "t"])}, "300 draws"),
        ({"mean": pm.Normal.dist()}, "no PyMC expression"),
    ],
)
def test_new_rows_need_their_offsets(learned, change, words):
    results = learned[1]
    with pytest.raises((ValueError, TypeError), match=words):
        results.forecast(10, X[50:59], offset=later_offsets(results) | change)


def test_a_fit_is_saved_restricted_summarised_and_drawn(learned, tmp_path):
    hmm, results = learned
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["h_log_likelihood"]
    )
    results.save(tmp_path / "fit.nc")
    given = {"steps": 10, "X": X[50:59], "offset": later_offsets(results), "random_seed": 0}
    xr.testing.assert_identical(
        nhpg.load(tmp_path / "fit.nc").forecast(**given), results.forecast(**given)
    )
    assert results.summary().index[-1] == "b"
    assert "learned, in the mean" in repr(results)
    assert nhpg.plot_transitions(results, "x").lines
    with pm.Model():
        pm.Normal("b", 5, 1e-9)
        restricted = hmm.restrict(([], []))
    np.testing.assert_allclose(held(restricted)[0], 5 * RAMP[1:50])


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
@pytest.mark.parametrize(
    "case", cases(quick=["mixed"], studies=(*FAMILIES[2:], "tobit", "track", "common"))
)
@short_search
def test_the_results_of_every_option_read_the_offsets_as_the_steps_do(case, tmp_path):
    results = quick_fit(declare(case, 40, learned=True), 10, 0)
    results.save(tmp_path / "fit.nc")
    results = nhpg.load(tmp_path / "fit.nc", family=TOBIT if case == "tobit" else None)
    np.testing.assert_allclose(
        results.log_likelihood().sum("time"), results.idata.sample_stats["h_log_likelihood"]
    )
    if case in ("categorical", "von_mises", "track"):  # their values do not rise with an offset
        return
    offset = dict.fromkeys(results.structure.design.with_offset, 0.0)
    given = {"X": pd.DataFrame({"u": [0.0], "v": 0.0}), "groups": 1, "random_seed": 0}
    low, high = (results.forecast(offset=offset | {"mean": own}, **given) for own in (-2.0, 2.0))
    assert high["y"].mean() > low["y"].mean()


@short_search
def test_a_gap_in_the_lags_is_crossed_with_the_offset():
    y = (Y + 100 * RAMP).mask(Y.index == 48)
    with pytest.warns(nhpg.DataWarning, match="own lag"):
        results = quick_fit(hmm_of(y[:50], None, ar=2, offset=100 * RAMP[:50]))
    forecast = results.forecast(offset=500.0, random_seed=0)
    assert abs(forecast["y"].mean() - y[50]) < 5


def test_simulated_data_have_the_offset():
    given = {
        "mean_coef": {"intercept": [0, 3]},
        "variance": 1,
        "transition_coef": {"intercept": -2},
    }
    plain, shifted = (
        nhpg.simulate(n_rows=60, offset=own, random_seed=0, **given) for own in (None, RAMP)
    )
    np.testing.assert_allclose(shifted.y - plain.y, RAMP)
    pushed = {"transition": np.outer(np.ones(60), [50, -50])}
    assert nhpg.simulate(n_rows=60, offset=pushed, random_seed=0, **given).states[1:].all()


@short_search
def test_backtests_and_comparisons_pass_it_on():
    y, quiet = Y + 100 * RAMP, {"progressbar": False, "random_seed": 0}
    quiet["sample_kwargs"] = {"draws": 30, "tune": 0}
    given = {"start": 50, "refit_every": 5, "scheme": "paper", **quiet}
    forecast = nhpg.backtest(y, X, offset=100 * RAMP, **given)
    np.testing.assert_allclose(
        forecast["y"] - 100 * RAMP[50:], nhpg.backtest(Y, X, **given)["y"], atol=1e-6
    )
    with pytest.raises(ValueError, match="pass it to backtest itself"):
        nhpg.backtest(y, X, model_kwargs={"offset": RAMP}, **given)
    candidates = {"with": {"offset": 100 * RAMP[:50]}, "without": {}}
    comparison = nhpg.compare_models(
        y[:50], candidates=candidates, model_kwargs={"n_states": 1}, **quiet
    )
    assert comparison.table.index[0] == "with"
    comparison.table["weight"] = 0.5
    assert comparison.rolling_forecast(y[50:], offset=100 * RAMP[50:]).sizes["time"] == 10
    assert comparison.forecast(2, offset=500.0).sizes["time"] == 2
    with pytest.raises(ValueError, match="fitted without one"):
        comparison["without"].forecast(offset=1.0)
