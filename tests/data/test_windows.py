import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_nhpg.data.backtest_windows import plan_windows, shared_calendar
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.tables.aligned_rows import align_rows
from pymc_nhpg.data.tables.groups import split_rows
from pymc_nhpg.data.tables.row_order import check_order


def plan(y, start, refit_every=5, horizon=1, length=None, groups=None, X=None):
    design = build_design(y, X, ar=1, mean=[], transition=[], groups=groups)
    rows = split_rows(align_rows(y, X), groups)
    calendar = shared_calendar(design.table, rows, check_order(rows), start)
    return plan_windows(
        design, calendar, start=start, refit_every=refit_every, horizon=horizon, length=length
    )


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    spans=st.lists(st.tuples(st.integers(0, 18), st.integers(2, 12)), max_size=3),
    start=st.integers(6, 19),
    refit_every=st.integers(1, 7),
    horizon=st.integers(1, 3),
    length=st.none() | st.integers(3, 9),
)
def test_each_row_is_forecast_once_from_a_fit_that_ends_by_its_origin(
    spans, start, refit_every, horizon, length
):
    times = [np.arange(first, first + n) for first, n in [(0, 20), *spans]]
    groups = np.repeat(np.arange(len(times)), [len(t) for t in times])
    time = np.concatenate(times)
    y = pd.Series(np.random.default_rng(0).normal(size=len(time)), pd.Index(time, name="t"))
    windows = plan(y, start, refit_every, horizon, length, groups)

    has_lag = np.diff(groups, prepend=-1) == 0
    forecast = np.sort(np.concatenate([window.targets for window in windows]))
    np.testing.assert_array_equal(forecast, np.flatnonzero(has_lag & (time >= start)))
    for window in windows:
        if not len(window.fitted):
            continue
        assert time[window.fitted].max() <= time[window.targets].min() - horizon
        assert np.ptp(time[window.fitted]) < (length or np.inf)
        assert set(window.targets) <= set(window.filtered)
        seen = np.sort(np.concatenate([window.fitted, window.filtered]))
        for group in np.unique(groups[seen]):
            rows = seen[groups[seen] == group]
            assert len(rows) > 1
            assert (np.diff(rows) == 1).all()


def test_windows_expand_or_slide(data):
    expanding = plan(data[0], "2001-09")
    assert [(w.fitted[0], w.fitted[-1]) for w in expanding] == [(0, 19), (0, 24)]
    sliding = plan(data[0], "2001-09", horizon=2, length=12)
    assert [(w.fitted[0], w.fitted[-1]) for w in sliding] == [(7, 18), (12, 23)]
    assert sliding[1].description == "2002-02-01 to 2002-06-01 (fitted on 2001-01-01 to 2001-12-01)"


@pytest.mark.parametrize(
    ("relabel", "start"),
    [
        (lambda dates: dates, "2002"),
        (lambda dates: dates, pd.Timestamp("2001-12-15")),
        (lambda dates: dates.tz_localize("Asia/Tokyo"), "2002-01-01"),
        (lambda dates: dates.to_period("M"), "2002-01"),
        (lambda dates: dates.to_period("M"), pd.Period("2002-01")),
        (lambda dates: dates.astype(str), "2002-01-01"),
        (lambda dates: dates.strftime("%d/%m/%Y"), "01/01/2002"),
        (lambda dates: dates.strftime("%b-%y"), "Jan-02"),
        (lambda dates: dates.strftime("%b-%y"), "2002"),
        (lambda dates: dates, "2002 Q1"),
        (lambda dates: pd.RangeIndex(100, 130), 124),
        (lambda dates: [f"t{i}" for i in range(30)], "t24"),
    ],
)
def test_start_is_a_label(data, relabel, start):
    y = data[0].set_axis(relabel(data[0].index))
    assert plan(y, start)[0].targets[0] == 24


def test_stacked_groups_without_dates_count_from_their_own_starts(data):
    y = data[0].reset_index(drop=True).mask(lambda y: y.index == 18)
    with pytest.warns(UserWarning, match="Trimmed 1 leading"):
        [window] = plan(y, 10, refit_every=9, groups=[18, 12])
    assert list(window.targets) == [*range(10, 18), 27, 28]
    assert list(window.fitted) == [*range(10), *range(18, 27)]
    with pytest.raises(ValueError, match=r"row number within each group.*from 0 to 17"):
        plan(y.fillna(0), 25, groups=[18, 12])


def test_a_column_of_dates_is_the_calendar_of_groups(data):
    dates = data[0].index[:18].append(data[0].index[6:18]).strftime("%d/%m/%Y")
    y, X = data[0].to_numpy(), {"date": dates}
    [window] = plan(y, "01/04/2001", groups=[18, 12], X=X)
    assert list(window.targets) == [15, 16, 17, 27, 28, 29]
    with pytest.raises(ValueError, match="must be a date of column 'date'"):
        plan(y, 15, groups=[18, 12], X=X)
    months = pd.Series(y, pd.Index([*range(18), *range(6, 18)], name="month"))
    assert list(plan(months, 15, groups=[18, 12], X=X)[0].targets) == list(window.targets)


@pytest.mark.parametrize("start", [24, "2002-01"])
def test_one_sequence_with_a_column_of_dates_starts_at_a_row_or_a_date(data, start):
    table = data[0].reset_index()
    assert plan(table["vol"], start, X=table)[0].targets[0] == 24


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (20, "must be a label"),
        ("soon", "must be a label"),
        (None, "must be a label"),
        ("2030", "nothing to forecast"),
        ("2000-02", "nothing to fit"),
    ],
)
def test_bad_starts(data, start, message):
    with pytest.raises(ValueError, match=message):
        plan(data[0], start)
