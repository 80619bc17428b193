import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.build_design import build_design


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.iloc[2:], "y has 30 rows and X has 28.*2000-03-01.*align"),
        (lambda X: X.to_numpy()[2:], "y has 30 rows and X has 28"),
        (lambda X: X.shift(1, freq="MS"), "different indexes.*2000-01-01.*2000-02-01"),
        (lambda X: X.iloc[::-1], "same labels in another order"),
        (lambda X: X.reset_index(drop=True), "different indexes.*datetime64.*int64"),
        (lambda X: X.tz_localize("UTC"), "different indexes.*UTC"),
        (lambda X: X.to_period("M"), "different indexes.*period"),
    ],
)
def test_y_and_x_must_share_their_rows(data, change, message):
    y, X = data
    with pytest.raises(ValueError, match=message):
        build_design(y, change(X))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda dates: dates,
        lambda dates: dates.to_period("M"),
        lambda dates: dates.date,
        lambda dates: dates.astype("timestamp[us][pyarrow]"),
        lambda dates: dates.strftime("%Y-%m-%d"),
        lambda dates: dates.strftime("%d/%m/%Y"),
        lambda dates: dates.strftime("%m/%d/%y"),
        lambda dates: dates.strftime("%b %Y"),
        lambda dates: dates.strftime("%YM%m"),
        lambda dates: dates.year * 100 + dates.month,
        lambda dates: dates.year + dates.month / 12,
        lambda dates: pd.RangeIndex(len(dates)),
    ],
)
def test_rows_must_run_forward_whatever_the_labels(data, relabel):
    y = data[0].set_axis(relabel(data[0].index))
    assert build_design(y).index.equals(y.index)
    with pytest.raises(ValueError, match=r"newest first.*sort_index"):
        build_design(y.iloc[::-1])
    with pytest.raises(ValueError, match="repeated labels"):
        build_design(y.iloc[[0, 1, 1, 2]])


def test_shuffled_rows_and_missing_dates_are_named(data):
    y, _ = data
    with pytest.raises(ValueError, match="2000-02-01 comes after 2000-03-01"):
        build_design(y.iloc[[0, 2, 1, 3]])
    with pytest.raises(ValueError, match="missing label at position 29"):
        build_design(y.set_axis(y.index[:-1].append(pd.DatetimeIndex([pd.NaT]))))


def test_labels_that_tell_no_time_are_taken_in_the_order_given():
    design = build_design(pd.Series([1.0, 4.0, 2.0], ["t9", "t10", "end"]))
    assert list(design.index) == ["t9", "t10", "end"]
    assert list(design.time) == [0, 1, 2]


def test_a_hole_in_the_calendar_is_noticed_but_a_holiday_is_not(data):
    y, _ = data
    with pytest.warns(UserWarning, match="skips dates.*2000-05-01 and 2000-07-01"):
        build_design(y.drop(y.index[5]))
    build_design(y.set_axis(pd.bdate_range("2020", periods=32).delete([7, 8])))


@pytest.fixture
def panel(data):
    y, X = data
    dates = y.index[:18].append(y.index[:12])
    return y.set_axis(dates), X.set_axis(dates), ["b"] * 18 + ["a"] * 12


def test_groups_come_as_labels_a_column_or_an_index_level(panel):
    y, X, labels = panel
    levels = pd.MultiIndex.from_arrays([y.index, labels], names=["date", "firm"])
    for design in [
        build_design(y, X, groups=labels),
        build_design(y, X, groups=pd.Series(labels, y.index, dtype="category")),
        build_design(y, X.assign(firm=labels), groups="firm"),
        build_design(y.set_axis(levels), X.set_axis(levels), groups="firm"),
        build_design(y.set_axis(levels), X.set_axis(levels), groups=labels),
    ]:
        assert list(design.starts) == [0, 17]
        assert design.offered["mean"] == ("rate", "spread", "growth")
        assert design.index[17] == ("a", pd.Timestamp("2000-02-01"))
        assert list(design.time) == [*range(1, 18), *range(19, 30)]
        np.testing.assert_array_equal(design.mean_matrix[17, 1:], X.iloc[18])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (None, "repeated labels.*groups="),
        (["a", "b"] * 15, "contiguous.*'a' comes back at 2000-03-01"),
        (["a"] * 29, "y and groups differ in length"),
        (["a"] * 18 + [None] * 12, "groups is missing at 2000-01-01"),
        (list(range(30)), "too short in group 0"),
        ([18, 11], "As lengths they add up to 29"),
        (["a"] * 19 + ["b"] * 11, "index of group 'a' has repeated"),
        ("firm", "neither a column of X nor a level"),
        (pd.Series([0] * 18 + [1] * 12, range(30, 0, -1)), "y and groups have different indexes"),
    ],
)
def test_bad_groups(panel, groups, message):
    with pytest.raises(ValueError, match=message):
        build_design(*panel[:2], groups=groups)


def test_a_multiindex_needs_groups(panel):
    y, _, labels = panel
    with pytest.raises(ValueError, match=r"MultiIndex.*groups="):
        build_design(y.set_axis(pd.MultiIndex.from_arrays([labels, y.index])))
