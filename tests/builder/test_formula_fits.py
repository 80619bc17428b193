import json
import pickle

import formulaic
import h5netcdf
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.data.build_design import build_design
from tests.model.known_models import DAYS, data, declare, fit

# The chains are short on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

FORMULA = "day + I(x**2) + bs(x, df=4) + day:center(w)"


@pytest.fixture(scope="module")
def fitted():
    y, X, _ = data()
    hmm = declare(y[:-9], X[:-9], mean=FORMULA, transition="day + np.log(w)", ar=1)
    return hmm, fit(hmm), y[-9:], X[-9:].assign(w=2.0)


@pytest.mark.parametrize(
    "formula",
    [
        FORMULA,
        "day * x",
        "day:x + {w ** 2 - x}",
        "C(day, contr.sum) + poly(x, 3) + scale(np.log(w))",
        "C(day, Treatment('Wed')) + cr(x, df=4, constraints='center') + cc(w, df=3)",
        "I(x > 0) + np.where((x > 0) & (day == 'Tue'), w, -1) + np.sin(2 * np.pi * w)",
        "C(day, levels=['Wed', 'Tue', 'Mon']) + I(1 * (x > 0) + (w > 2))",
    ],
)
def test_columns_are_those_of_formulaic_and_then_lagged(formula):
    y, X, _ = data()
    design = build_design(y, X, mean=formula, transition=formula, lag=2)
    expected = np.array(formulaic.model_matrix(formula, X), float)[:-2]
    np.testing.assert_allclose(design.mean_matrix, expected, atol=1e-12)
    np.testing.assert_array_equal(design.matrix("transition"), design.mean_matrix)


def test_a_formula_and_its_columns_by_hand_give_one_posterior():
    y, X, _ = data()
    by_hand = pd.DataFrame({"t": X["day"] == "Tue", "d": X["day"] == "Wed", "s": X["x"] ** 2})
    first = fit(declare(y, X, mean="day + I(x**2)", transition="day", select=False), scheme="auto")
    second = fit(declare(y, by_hand, transition=["t", "d"], select=False), scheme="auto")
    np.testing.assert_allclose(first.log_likelihood(), second.log_likelihood(), rtol=1e-9)
    for name in ("h_mean_coef", "h_transition_coef", "h_variance"):
        np.testing.assert_allclose(
            first.idata.posterior[name], second.idata.posterior[name], rtol=1e-9
        )


def test_terms_go_by_the_users_text(fitted):
    hmm, results, *_ = fitted
    table = results.inclusion_probabilities()
    terms = ["day", "I(x**2)", "bs(x, df=4)", "day:center(w)"]
    assert list(table["mean"].dropna().index) == terms
    assert list(table["transition"].dropna().index) == ["day", "np.log(w)"]
    assert list(hmm.model.coords["h_mean_candidate"]) == terms
    assert hmm.model.coords["h_mean_term"][:5] == (
        "intercept",
        "ar1",
        "day[T.Tue]",
        "day[T.Wed]",
        "I(x**2)",
    )
    assert "day" in results.median_model().mean
    assert "I(x**2)" in repr(hmm)
    assert "h_mean_coef[0, day[T.Tue]]" in results.summary().index


def test_keep_shared_and_priors_take_terms():
    y, X, _ = data()
    priors = nhpg.Priors(
        mean_scale={"day": 3.0, "day[T.Wed]": 4.0}, mean_inclusion={"I(x ** 2)": 0.2}
    )
    hmm = declare(
        y, X, mean="day + I(x**2) + w", keep="day", shared=["day", "I(x ** 2)"], priors=priors
    )
    tensors = hmm._prior_tensors.tensors
    np.testing.assert_array_equal(tensors["mean_scale"].data[0, 1:3], [3, 4])
    np.testing.assert_array_equal(tensors["mean_inclusion"].data, [0.2, 0.5])
    coef = fit(hmm).idata.posterior["h_mean_coef"].to_numpy()
    np.testing.assert_array_equal(coef[:, :, 0, 1:4], coef[:, :, 1, 1:4])
    assert coef[..., 1:3].all()


def test_new_rows_get_the_training_levels_and_transforms(fitted):
    _, results, y, X = fitted
    whole = results.rolling_forecast(y, X, random_seed=0)
    changed = X.assign(day=X["day"].astype(str))
    changed.iloc[4:, :2] = 1.0
    early = results.rolling_forecast(y, changed, random_seed=0)
    xr.testing.assert_equal(early["mixture_loc"][:, :, :5], whole["mixture_loc"][:, :, :5])
    spec = formulaic.model_matrix(FORMULA, data()[1][:-9]).model_spec
    row = np.insert(np.array(spec.get_model_matrix(X), float)[2], 1, y.iloc[2])
    coef = results.idata.posterior["h_mean_coef"].to_numpy()
    np.testing.assert_allclose(whole["mixture_loc"][:, :, 3], coef @ row)


def test_an_unseen_level_is_named(fitted):
    _, results, y, X = fitted
    X = X.assign(day=["Mon", "Tue", "Sun", *DAYS * 2])
    with pytest.raises(ValueError, match=r"'day' has the unseen level 'Sun' at 2020-03-24"):
        results.rolling_forecast(y, X)
    with pytest.raises(ValueError, match="unseen level 'Sun'"):
        results.transition_matrices({"day": "Sun", "w": 2})


@pytest.mark.filterwarnings("ignore:X is constant")
def test_listed_levels_may_come_later():
    y, X, _ = data()
    X["month"] = X.index.month
    results = fit(
        declare(y[:50], X[:50], mean="C(month, levels=[1, 2, 3])", transition=[], select=False)
    )
    assert results.structure.design.terms["mean"].labels[-1].endswith("[T.3]")
    assert np.isfinite(results.rolling_forecast(y[50:], X[50:])["y"]).all()


def test_a_spline_is_held_beyond_its_range(fitted):
    _, results, y, X = fitted
    with pytest.warns(nhpg.DataWarning, match="held constant beyond its range of -4 to 4"):
        results.rolling_forecast(y, X.assign(x=5.0))


def test_a_backtest_learns_transforms_from_its_window():
    y, X, _ = data()
    X["day"] = X["day"].cat.as_ordered()
    options = {
        "start": y.index[70],
        "refit_every": 10,
        "model_kwargs": {"mean": "day + scale(x) + bs(w, df=4)", "transition": "I(day > 'Mon')"},
        "sample_kwargs": {"draws": 6, "tune": 2, "chains": 1},
        "scheme": "paper",
        "random_seed": 0,
        "progressbar": False,
    }
    later = X.copy()
    later.iloc[75:, :2] *= 1.7
    first, second = (nhpg.backtest(y, own, **options)["y"] for own in (X, later))
    xr.testing.assert_equal(first[..., :6], second[..., :6])
    assert not first[..., 6:].equals(second[..., 6:])


def test_restrict_keeps_the_coding(fitted):
    hmm, _, y, X = fitted
    with pm.Model():
        small = hmm.restrict((["day:center(w)"], []))
    old, new = hmm._structure.design, small._structure.design
    np.testing.assert_array_equal(new.mean_matrix[:, 2:], old.mean_matrix[:, -3:])
    assert np.isfinite(fit(small).rolling_forecast(y, X[["day", "w"]])["y"]).all()


def test_text_is_categorical_only_where_named():
    y, X, _ = data()
    X = X.astype({"day": str})
    with pytest.raises(ValueError, match=r"'day' of X holds text.*name it in mean="):
        build_design(y, X)
    for mean in ("day", ["day"], "1 + day"):
        assert build_design(y, X, mean=mean, transition=[]).terms["mean"].labels[1:] == (
            "day[T.Tue]",
            "day[T.Wed]",
        )
    with pytest.raises(ValueError, match="numbers as text"):
        build_design(y, X.astype({"x": str}), mean="x + day")
    codes = X.assign(day=np.resize(["01", "02"], 90))
    assert build_design(y, codes, mean="C(day)", transition=[]).terms["mean"].labels[1:] == (
        "C(day)[T.02]",
    )


def test_a_categorical_column_is_coded_against_its_first_level():
    y, X, _ = data()
    order = ["Wed", "Sun", "Mon", "Tue"]
    X["day"] = X["day"].cat.set_categories(order)
    foreign = pl.DataFrame({"day": pl.Series(list(X["day"]), dtype=pl.Enum(order))})
    for table in (X[["day"]], foreign):
        assert build_design(y, table).terms["transition"].labels[1:] == ("day[T.Mon]", "day[T.Tue]")


def test_names_of_columns_keep_their_meaning():
    y, X, _ = data()
    X = X.set_axis(["a + b", 1, "the day"], axis=1)
    assert build_design(y, X, mean="a + b").terms["mean"].labels == ("intercept", "a + b")
    design = build_design(
        y, X, mean="`a + b`:`1` + log(`1`) + C(`the day`)", transition=". - `the day`"
    )
    assert design.offered["mean"] == ("log(`1`)", "C(`the day`)", "a + b:1")
    assert design.offered["transition"] == ("a + b", "1")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dya + x", "names 'dya'.*Did you mean 'day'"),
        ("log(z)", "names 'z'"),
        ("x w", "no column of X, and no formula"),
        ("y ~ x", "just a right-hand side"),
        ("x - 1", "always has one"),
        ("lag(x)", "cannot hold 'lag"),
        ("I(x - x.mean())", "cannot hold 'x.mean"),
        ("np.cumsum(x)", "cannot hold 'np.cumsum"),
        ("scale(x, _state=1)", "cannot hold"),
        ("2:x", "reads no column"),
        ("np.log(x)", r"'np.log\(x\)' is nan at 2020-01-01"),
        ("np.log(day)", r"cannot compute 'np.log\(day\)'"),
        ("C(x > 9)", "it has 1 level"),
        ("C(day, levels=['Mon', 'Tue'])", "unseen level 'Wed' at 2020-01-03"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=f"mean.*{message}"):
        build_design(*data()[:2], mean=formula)


def test_a_missing_level_is_refused_with_its_row():
    y, X, _ = data()
    X.iloc[7, 2] = np.nan
    with pytest.raises(ValueError, match=r"'day' of X is missing.*2020-01-08"):
        build_design(y, X)


def test_a_fit_reopens_with_its_formula(fitted, tmp_path):
    _, results, y, X = fitted
    results.save(tmp_path / "fit.nc")
    loaded = nhpg.load(tmp_path / "fit.nc")
    for other in (loaded, pickle.loads(pickle.dumps(results))):
        xr.testing.assert_identical(
            *(r.rolling_forecast(y, X, random_seed=1) for r in (results, other))
        )


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "I(np.save({path!r}, x))",
        "x.tofile({path!r})",
        "I([open({path!r}, 'w') for _ in x])",
    ],
)
def test_loading_runs_no_code_from_a_formula(fitted, tmp_path, code):
    path, trace = tmp_path / "fit.nc", tmp_path / "ran.npy"
    fitted[1].save(path)
    with h5netcdf.File(path, "a") as file:
        attrs, text = file["pymc_nhpg"].attrs, json.dumps(code.format(path=str(trace)))[1:-1]
        attrs["declaration"] = attrs["declaration"].replace("I(x**2)", text)
    with pytest.raises(ValueError, match="a formula cannot hold"):
        nhpg.load(path)
    assert not trace.exists()


def test_simulate_takes_a_formula():
    _, X, _ = data()
    coef = {"day[T.Wed]": 2.0, "I(x**2)": 1.0}
    y, _ = nhpg.simulate(X, mean="day + I(x**2)", mean_coef=coef, variance=1e-20)
    np.testing.assert_allclose(y[1:], (2 * (X["day"] == "Wed") + X["x"] ** 2)[:-1], atol=1e-8)
