import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.new_rows import read_new_rows, read_predictors
from pymc_nhpg.results.forecast.extended_sample import extend

ALL = ("rate", "spread", "growth")


@pytest.fixture
def design(data):
    return build_design(data[0].iloc[:20], data[1].iloc[:20], ar=1)


@pytest.fixture
def new(data):
    return data[0].iloc[20:].copy(), data[1].iloc[20:].copy()


def test_columns_are_matched_by_name(design, new):
    y, X = new
    table = read_new_rows(design, y, X.iloc[:, ::-1].assign(note="text"), needed=ALL)
    np.testing.assert_array_equal(table.X, X)
    assert table.columns == ALL
    assert table.index.equals(y.index)


def test_only_needed_columns_are_required(design, new):
    y, X = new
    table = read_new_rows(design, y, X[["spread"]], needed=["spread"])
    np.testing.assert_array_equal(table.select(["spread"]), X[["spread"]])
    with pytest.raises(ValueError, match="missing column 'rate', 'growth'"):
        read_new_rows(design, y, X[["spread"]], needed=ALL)
    with pytest.raises(ValueError, match="2 unnamed columns"):
        read_new_rows(design, y, X.to_numpy()[:, :2], needed=ALL[:2])
    with pytest.raises(ValueError, match="X is needed"):
        read_new_rows(design, y, None, needed=ALL)


def test_unlabelled_rows_continue_the_sample(design, new):
    y, X = new
    for pair in [(y.to_numpy(), X.to_numpy()), (None, X.reset_index(drop=True))]:
        table = read_new_rows(design, *pair, needed=ALL)
        assert table.index.equals(y.index)
        np.testing.assert_array_equal(table.X, X)


def test_one_row_may_be_flat(design, new):
    row = new[1].iloc[0]
    for X in [row, row.rename(None), row.to_dict(), row.tolist(), row.to_numpy()]:
        table = read_new_rows(design, None, X, needed=ALL)
        np.testing.assert_array_equal(table.X, [row])
        assert list(table.index) == [row.name]


def test_y_may_be_missing_and_x_only_where_it_drives_nothing(design, new):
    y, X = new
    y.iloc[[0, 4]] = np.nan
    X.iloc[-1] = np.nan
    np.testing.assert_array_equal(read_new_rows(design, y, X, needed=ALL).y, y)
    assert np.isfinite(
        extend(design, read_new_rows(design, y, X, needed=ALL), ALL, None).design.matrix(
            "transition"
        )
    ).all()
    X.iloc[0, 1] = np.nan
    with pytest.raises(ValueError, match=r"'spread' of X is missing.*2001-09-01"):
        extend(design, read_new_rows(design, y, X, needed=ALL), ALL, None)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000", periods=30, freq="MS"),
        pd.DatetimeIndex(pd.date_range("2000", periods=30, tz="Europe/Paris").tolist()),
        pd.period_range("2000", periods=30, freq="Q"),
        pd.date_range("2000", periods=30, freq="MS").strftime("%d/%m/%Y"),
        pd.date_range("1999-05", periods=30, freq="MS").strftime("%Y%m").astype(int),
        pd.RangeIndex(30),
    ],
)
def test_overlap_and_skipped_dates_are_noticed(data, index):
    y = data[0].set_axis(index)
    design = build_design(y.iloc[:20])
    assert read_new_rows(design, y.iloc[20:], None, needed=()).index.equals(index[20:])
    for start in (0, 19):
        with pytest.raises(ValueError, match="overlap the sample"):
            read_new_rows(design, y.iloc[start:], None, needed=())
    with pytest.warns(UserWarning, match="skip dates"):
        read_new_rows(design, y.iloc[21:], None, needed=())


def test_without_labels_the_values_show_an_overlap(data):
    y = data[0].to_numpy()
    design = build_design(y[:20])
    assert list(read_new_rows(design, pd.Series(y[20:]), None, needed=()).index) == [*range(20, 30)]
    with pytest.warns(UserWarning, match="seem to overlap.*position 14"):
        read_new_rows(design, y[14:], None, needed=())


def test_another_kind_of_index_is_refused(design, new):
    with pytest.raises(ValueError, match=r"holds periods.*sample dates"):
        read_new_rows(design, new[0].to_period("M"), None, needed=())


def test_predictor_values_need_no_order(design, data):
    X = data[1].iloc[[5, 2, 2]]
    np.testing.assert_array_equal(read_predictors(design, X, needed=ALL).X, X)
    np.testing.assert_array_equal(read_predictors(design, X.mean(), needed=ALL).X, [X.mean()])


def test_new_rows_follow_their_own_group(data, design):
    y, _ = data
    sample = pd.concat({"a": y.iloc[:10], "b": y.iloc[:20]}, names=["firm"])
    grouped = build_design(sample, ar=1, groups="firm")

    def read(y, groups=None):
        return read_new_rows(grouped, y, None, groups=groups, needed=())

    later = pd.concat({"b": y.iloc[20:23], "a": y.iloc[10:12]}, names=["firm"])
    assert read(later).labels.equals(later.index)
    assert read(later.to_numpy(), [*"bbbaa"]).labels.equals(later.index)
    assert list(read(y.iloc[10:12], "a").groups) == ["a", "a"]
    with pytest.raises(ValueError, match=r"overlap.*2001-08-01 of group 'b'"):
        read(y.iloc[10:12], "b")
    with pytest.raises(ValueError, match="need groups="):
        read(y.iloc[20:])
    with pytest.warns(UserWarning, match="no group 'c'.*new sequence"):
        assert read(y.iloc[:3], "c").index.equals(y.index[:3])
    with pytest.raises(ValueError, match=r"no group 'c'.*more than 1 row"):
        read(y.iloc[:1], "c")
    with pytest.raises(ValueError, match="no end to forecast from"):
        read_new_rows(grouped, None, data[1], groups="c", needed=())
    with pytest.raises(ValueError, match="fitted without groups"):
        read_new_rows(design, y.iloc[20:], None, groups="a", needed=())
