import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_nhpg.data.time.calendars import continue_index, leaves_gap
from pymc_nhpg.data.time.timeline import stored_time


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    start=st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2030").date()),
    freq=st.sampled_from(["15min", "h", "D", "B", "W-FRI", "MS", "ME", "BME", "QS", "QE", "YE"]),
    zone=st.sampled_from([None, "America/New_York", "Asia/Tokyo"]),
    n=st.integers(14, 40),
    stated=st.booleans(),
)
def test_regular_dates_continue_with_or_without_a_stated_frequency(start, freq, zone, n, stated):
    dates = pd.date_range(start, periods=n + 4, freq=freq, tz=zone)
    past = dates[:n] if stated else pd.DatetimeIndex(dates[:n].tolist())
    assert list(continue_index(past, 4)) == list(dates[n:])
    assert not leaves_gap(past, dates[n:])
    assert leaves_gap(past, dates[n + 1 :])


def dates(*labels):
    return pd.to_datetime(list(labels))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(5), [5, 6]),
        (pd.Index([1990, 1995, 2000]), [2005, 2010]),
        (pd.Index([7]), [8, 9]),
        (pd.Index([199912, 200001, *range(200002, 200012)]), [200012, 200101]),
        (pd.Index([0.5, 1.0]), [1.5, 2.0]),
        (pd.Index(["a", "b"]), [2, 3]),
        (
            pd.period_range("2000Q3", periods=2, freq="Q"),
            pd.period_range("2001Q1", periods=2, freq="Q"),
        ),
        (pd.to_timedelta([0, 2], unit="s"), pd.to_timedelta([4, 6], unit="s")),
        (pd.bdate_range("2024-06-24", "2024-07-12").delete(8), dates("2024-07-15", "2024-07-16")),
        (dates("2024-01-15", "2024-02-15", "2024-03-15"), dates("2024-04-15", "2024-05-15")),
        (dates("2024-01-31", "2024-02-29"), dates("2024-03-31", "2024-04-30")),
        (dates("2024-01-31", "2024-02-29", "2024-03-28"), dates("2024-04-30", "2024-05-31")),
        (dates("2024-01-02", "2024-02-01", "2024-04-01"), dates("2024-05-01", "2024-06-03")),
        (pd.Index(["2024-01", "2024-02", "2024-03"]), dates("2024-04-01", "2024-05-01")),
        (dates("2024-01-05"), dates("2024-01-06", "2024-01-07")),
    ],
)
def test_other_labels_continue(index, expected):
    following = continue_index(index.rename("when"), 2)
    assert list(following) == list(expected)
    assert following.name == "when"


def test_a_holiday_after_trading_days_is_no_gap_but_a_week_is():
    days = pd.bdate_range("2023-01-02", "2024-05-24")
    past = days.delete([10, 35, 105, 175, 255, 270])
    assert not leaves_gap(past, dates("2024-05-28"))
    assert leaves_gap(past, dates("2024-06-03"))


def test_stored_time_is_naive_timestamps_or_integers():
    # The hour from one o'clock comes twice on this night.
    night = pd.date_range("2024-11-03", periods=4, freq="h", tz="America/New_York")
    assert stored_time(night).equals(pd.date_range("2024-11-03 04:00", periods=4, freq="h"))
    quarters = pd.period_range("2000Q1", periods=2, freq="Q")
    assert stored_time(quarters).equals(dates("2000-01-01", "2000-04-01"))
    integers = stored_time(pd.Index([3, 9], dtype="Int32"))
    assert (list(integers), integers.dtype) == ([3, 9], np.int64)
    assert list(stored_time(pd.Index([0.5, 0.75]))) == [0, 1]
