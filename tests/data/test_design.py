import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_nhpg as nhpg
from pymc_nhpg.data import size_limits as limits
from pymc_nhpg.data.build_design import build_design

quick = settings(derandomize=True, deadline=None, max_examples=80, database=None)


@quick
@given(
    lengths=st.lists(st.integers(5, 9), min_size=1, max_size=3),
    ar=st.integers(0, 3),
    lag=st.integers(0, 3),
    mean=st.sets(st.sampled_from("abc")),
    transition=st.sets(st.sampled_from("abc")),
    holes=st.sets(st.integers(1, 26), max_size=3),
)
def test_the_design_is_what_shifting_each_group_gives(lengths, ar, lag, mean, transition, holes):
    groups = np.repeat(np.arange(len(lengths)), lengths)
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(len(groups), 4)), columns=[*"yabc"])
    age = table.groupby(groups).cumcount()
    table.loc[table.index.isin(holes) & (table.index > 3) & (age > 0), "y"] = np.nan
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An own lag of y is missing")
        design = build_design(
            table["y"],
            table[[*"abc"]],
            mean=mean,
            transition=transition,
            ar=ar,
            lag=lag,
            groups=groups,
        )

    by_group = table.groupby(groups)
    own = {f"ar{k}": by_group["y"].shift(k) for k in range(1, ar + 1)}
    modelled = age >= max(ar, lag if mean | transition else 0)
    terms = by_group.shift(lag).assign(intercept=1.0, y=table["y"], **own)[modelled]
    assert design.terms["mean"].labels == ("intercept", *own, *sorted(mean))
    assert design.terms["transition"].labels == ("intercept", *sorted(transition))
    np.testing.assert_array_equal(design.rows, terms.index)
    np.testing.assert_array_equal(design.y, terms["y"])
    np.testing.assert_array_equal(design.mean_matrix, terms[list(design.terms["mean"].labels)])
    np.testing.assert_array_equal(
        design.matrix("transition"), terms[list(design.terms["transition"].labels)]
    )
    np.testing.assert_array_equal(design.observed, terms[["y", *own]].notna().all(axis=1))
    first = np.unique(groups[modelled], return_index=True)[1]
    np.testing.assert_array_equal(design.starts, first)


@quick
@given(
    cells=st.lists(
        st.tuples(
            *[st.one_of(*[st.floats(-9, 9)] * 3, st.floats(), st.sampled_from([None, "."]))] * 2
        ),
        max_size=6,
    ),
    ar=st.integers(0, 2),
)
def test_any_table_is_refused_or_gives_finite_terms(cells, ar):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            design = build_design([y for y, _ in cells], [x for _, x in cells], ar=ar)
        except ValueError as error:
            refusal = str(error)
        else:
            refusal = None
    if refusal is not None:
        assert {"y", "X"} & set(refusal.replace(":", " ").split())
        return
    assert design.observed.any()
    assert np.isfinite(design.mean_matrix[design.observed] ** 2).all()
    assert np.isfinite(design.matrix("transition") ** 2).all()


def test_the_design_and_the_users_data_do_not_share_memory(data):
    y, X = data[0].to_numpy(copy=True), data[1].to_numpy(copy=True)
    design = build_design(y, X, ar=1)
    y[:], X[:] = 0, 0
    np.testing.assert_array_equal(design.y, data[0].iloc[1:])
    np.testing.assert_array_equal(design.matrix("transition")[:, 1:], data[1].iloc[:-1])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(design)).y, design.y)


def test_a_restricted_design_keeps_its_rows(data):
    design = build_design(*data, lag=3, transition=["rate"])
    bare = design.restricted({"mean": [], "transition": []})
    assert bare.index.equals(design.index)
    assert bare.mean_matrix.shape == bare.matrix("transition").shape == (27, 1)
    with pytest.raises(ValueError, match="transition names 'spread'"):
        design.restricted({"transition": ["spread"]})


def test_leading_gaps_are_trimmed_with_a_message(data):
    y, X = data[0].diff(), data[1].assign(smooth=data[1]["rate"].rolling(4).mean())
    with pytest.warns(UserWarning, match="3 leading rows.*y, column 'smooth'.*2000-04-01") as seen:
        design = build_design(y, X, ar=1)
    assert seen[0].filename == __file__
    clean = build_design(y.iloc[3:], X.iloc[3:], ar=1)
    np.testing.assert_array_equal(design.mean_matrix, clean.mean_matrix)
    assert design.index.equals(clean.index)


def test_each_group_is_trimmed_by_itself(data):
    y, X = data
    groups = np.repeat([0, 1], 15)
    with pytest.warns(UserWarning, match="4 leading rows"):
        design = build_design(y, X.groupby(groups).shift(2), groups=groups)
    np.testing.assert_array_equal(design.y, y.iloc[np.r_[3:15, 18:30]])
    assert list(design.starts) == [0, 12]


@pytest.mark.parametrize(("row", "date"), [(7, "2000-08-01"), (28, "2002-05-01")])
def test_a_later_gap_in_x_names_the_column_and_the_date(data, row, date):
    y, X = data
    X.iloc[row, 1] = np.nan
    with pytest.raises(ValueError, match=f"'spread' of X is missing.*{date}"):
        build_design(y, X)


def test_rows_whose_own_lags_are_missing_are_reported(data):
    y, X = data
    y.iloc[10] = np.nan
    assert list(np.flatnonzero(~build_design(y, X, lag=0).observed)) == [10]
    with pytest.warns(UserWarning, match="missing in 2 rows, first at 2000-12-01"):
        design = build_design(y, X, ar=2)
    assert list(design.rows[~design.observed]) == [10, 11, 12]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, X: (y * 0 + 2, X), "y is constant"),
        (lambda y, X: ([0.3, 0.1 + 0.2] * 15, X), "y is constant"),
        (lambda y, X: (y * np.nan, X), "no values in y"),
        (lambda y, X: (y.where(np.arange(30) % 2 == 0), X), "No row can be fitted"),
        (lambda y, X: (y, X.assign(empty=np.nan)), "no values in column 'empty'"),
        (lambda y, X: (y * 1e-200, X), "y varies by less"),
        (lambda y, X: (y, X * 1e-200), "'rate'.*varies by less"),
        (lambda y, X: (y.iloc[:1], X.iloc[:1]), "too short.*at least 2"),
        (lambda y, X: (y, X.assign(intercept=1)), "'intercept'.*reserved"),
        (lambda y, X: (y, X.assign(ar1=y)), "'ar1'.*reserved"),
        (lambda y, X: (y, X.set_axis([1, "1", "a"], axis=1)), "duplicate column names: '1'"),
    ],
)
def test_data_that_cannot_be_fitted(data, change, message):
    with pytest.raises(ValueError, match=message):
        build_design(*change(*data), ar=1)


@pytest.mark.parametrize("layout", ["%Y%m", "%Y%m%d"])
def test_dates_written_as_numbers_are_noticed(data, layout):
    y, X = data
    with pytest.warns(UserWarning, match=r"'when' of X looks like dates.*\(200001"):
        build_design(y, X.assign(when=X.index.strftime(layout).astype(int)))
    build_design(y, X.assign(payrolls=200_001 + 7 * np.arange(30)))


def test_y_may_be_a_predictor_only_with_a_lag(data):
    y, X = data
    assert "vol" in build_design(y, X.join(y)).terms["mean"].labels
    with pytest.raises(ValueError, match="'vol' of X is y itself"):
        build_design(y, X.join(y), lag=0)


def test_constant_and_duplicate_columns_are_kept_with_a_warning(data):
    y, X = data
    with pytest.warns(UserWarning, match="constant in column 'const'"):
        assert "const" in build_design(y, X.assign(const=1)).terms["mean"].labels
    with pytest.warns(UserWarning, match="'copy' equals 'rate'"):
        assert "copy" in build_design(y, X.assign(copy=X["rate"])).terms["mean"].labels


@pytest.mark.parametrize("n_rows", [2, 3])
def test_tiny_series_with_more_predictors_than_rows_are_valid(data, n_rows):
    design = build_design(data[0].iloc[:n_rows], data[1].iloc[:n_rows], ar=1)
    assert design.mean_matrix.shape == (n_rows - 1, 5)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"ar": -1}, ValueError),
        ({"ar": 1.5}, TypeError),
        ({"ar": True}, TypeError),
        ({"lag": -1}, ValueError),
        ({"lag": 10**9}, ValueError),
    ],
)
def test_bad_lags(data, options, error):
    with pytest.raises(error, match=f"^{next(iter(options))} "):
        build_design(*data, **options)


def test_limits_refuse_only_what_is_far_beyond_real_use():
    limits.check_size(100_000, 200, ar=12)
    with pytest.raises(ValueError, match="rows, and the limit"):
        build_design(np.zeros(limits.MAX_ROWS + 1, dtype=np.int8))
    with pytest.raises(ValueError, match="predictors, and the limit"):
        build_design([1, 2, 4], np.zeros((3, limits.MAX_PREDICTORS + 1)))
    with pytest.raises(ValueError, match="exceed the limit"):
        build_design(np.arange(200_000), ar=limits.MAX_LAG)


def test_a_constant_column_of_the_variance_equation_is_named():
    X = pd.DataFrame({"flat": np.ones(20), "x": np.arange(20.0) % 3})
    with pytest.warns(nhpg.DataWarning, match="constant in column 'flat'"):
        build_design(
            np.sin(np.arange(20)), X, mean=[], transition=[], variance="recent_change + flat + x"
        )
