import numpy as np
import pandas as pd
import pytest

from pymc_nhpg import DataWarning
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.time.calendars import continue_index, leaves_gap, skips


def days(weekmask, n=60, start="2024-01-07"):
    return pd.DatetimeIndex(pd.bdate_range(start, periods=n, freq="C", weekmask=weekmask).values)


def bars(on, *sessions, freq="30min"):
    parts = [pd.timedelta_range(f"{a}:00", f"{b}:00", freq=freq) for a, b in sessions]
    return pd.DatetimeIndex((on.values[:, None] + np.concatenate(parts)).ravel())


WEEKDAYS = days("1111100")
HOURS = pd.date_range("2024-01-07 17:00", periods=24 * 70, freq="h")
SINCE_SUNDAY = (HOURS - HOURS[0]) % pd.Timedelta(days=7)
SIX_DAYS = bars(days("1111110"), ("09:00", "16:00"), freq="h")
CALENDARS = {
    "Sunday to Thursday": days("1111001"),
    "six days": days("1111110"),
    "Saturday to Wednesday": days("1110011"),
    "three days": days("1010100"),
    "twice a month": pd.DatetimeIndex(pd.date_range("2020", periods=30, freq="SMS").values),
    "closing times": days("1111001") + pd.Timedelta(hours=16),
    "coded": days("1111001").strftime("%Y%m%d").astype(int),
    "daily periods": WEEKDAYS.to_period("D"),
    "one session": bars(WEEKDAYS, ("09:30", "15:30")),
    "eight hours": bars(WEEKDAYS, ("08:00", "15:00"), freq="h"),
    "lunch": bars(WEEKDAYS, ("09:00", "11:00"), ("12:30", "15:00")),
    "every day's daylight": bars(days("1111111"), ("06:00", "18:00"), freq="2h"),
    "short Saturdays": SIX_DAYS[(SIX_DAYS.day_of_week < 5) | (SIX_DAYS.hour < 13)],
    "currencies": HOURS[pd.Timedelta(days=5) > SINCE_SUNDAY],
    "spring": bars(WEEKDAYS, ("09:30", "15:30")).tz_localize("America/New_York"),
    "autumn": days("1111001", start="2024-09-01").tz_localize("Europe/Berlin"),
}


@pytest.mark.parametrize("share", [0.5, 0.61, 0.75])
@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_goes_on_as_it_was(name, share):
    whole = CALENDARS[name]
    n = int(share * len(whole))
    past, future = whole[:n], whole[n:]
    assert list(continue_index(past, len(future))) == list(future)
    assert not leaves_gap(past, future)
    assert leaves_gap(past, future[len(future) * 2 // 3 :])
    build_design(pd.Series(np.sin(np.arange(len(whole))), whole))


@pytest.mark.parametrize("n_days", [2, 3, 5, 6, 10])
def test_a_few_sessions_show_the_calendar(n_days):
    whole = CALENDARS["lunch"]
    assert list(continue_index(whole[: 11 * n_days], 70)) == list(whole[11 * n_days :][:70])


def test_the_night_after_a_single_session_is_no_gap():
    whole = CALENDARS["one session"]
    assert not leaves_gap(whole[:13], whole[13:])
    assert leaves_gap(whole[:13], whole[130:])


def test_holidays_half_days_and_absent_bars_change_nothing():
    whole = CALENDARS["lunch"]
    past = whole[:440].delete(np.r_[110:121, 300:308, 333, 350, 407])
    assert list(continue_index(past, 60)) == list(whole[440:500])
    assert not len(skips(past))
    assert not leaves_gap(past, whole[451:])
    assert leaves_gap(past, whole[445:])
    assert leaves_gap(past, whole[495:])


def test_sessions_in_utc_follow_their_latest_hours():
    whole = CALENDARS["spring"].tz_convert("UTC")
    n = 13 * 47
    assert list(continue_index(whole[:n], 40)) == list(whole[n : n + 40])


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2024-03-08 02:30", ["09 02:30-0500", "10 03:30-0400", "11 02:30-0400"]),
        ("2024-11-01 01:30", ["02 01:30-0400", "03 01:30-0400", "04 01:30-0500"]),
        ("2024-11-03 00:00", ["04 00:00-0500", "05 00:00-0500", "06 00:00-0500"]),
    ],
)
def test_days_keep_their_time_through_a_change_of_clocks(last, expected, stated):
    past = pd.date_range(end=last, periods=30, tz="America/New_York")
    past = past if stated else past.delete(4)
    assert list(continue_index(past, 3).strftime("%d %H:%M%z")) == expected


@pytest.mark.parametrize("first", ["2024-03-27", "2024-10-23"])
@pytest.mark.parametrize("absent", [[], [5, 40]])
def test_hours_pass_in_real_time_through_a_change_of_clocks(first, absent):
    whole = pd.date_range(first, periods=130, freq="h", tz="Europe/Berlin")
    past = pd.DatetimeIndex(whole[:80].delete(absent).tolist())
    assert list(continue_index(past, 50)) == list(whole[80:])


def test_weeks_return_to_their_day_after_a_holiday():
    fridays = pd.date_range(end="2024-04-12", periods=20, freq="W-FRI")
    past = fridays[:-3].append(pd.DatetimeIndex(["2024-03-28"]))
    assert list(continue_index(past, 2)) == list(fridays[-2:])


@pytest.mark.parametrize("name", ["six days", "coded", "daily periods", "lunch", "currencies"])
def test_a_hole_of_weeks_is_reported(name):
    whole = CALENDARS[name]
    index = whole[: len(whole) // 3].append(whole[-len(whole) // 3 :])
    with pytest.warns(DataWarning, match="skips dates in 1 place"):
        build_design(pd.Series(np.sin(np.arange(len(index))), index))


def test_closures_and_irregular_events_are_no_holes():
    assert not len(skips(WEEKDAYS.delete(np.r_[20:27])))
    assert not len(skips(HOURS.delete(np.r_[100:124])))
    assert list(skips(HOURS.delete(np.r_[100:400]))) == [100]
    waits = np.random.default_rng(0).exponential(5, size=2000).cumsum()
    assert not len(skips(pd.Timestamp("1990") + pd.to_timedelta(waits, "D")))


def weeks(*lengths):
    return [100 * year + week + 1 for year, n in lengths for week in range(n)]


@pytest.mark.parametrize(
    ("past", "expected"),
    [
        (weeks((2017, 52), (2018, 52)), [201901, 201902]),
        (weeks((2018, 52)), [201901, 201902]),
        (weeks((2019, 52), (2020, 52)), [202053, 202101]),
        (weeks((2014, 53), (2015, 52)), [201601, 201602]),
        (weeks((2013, 52), (2014, 53)), [201501, 201502]),
        (weeks((2014, 52), (2015, 52), (2020, 52)), [202101, 202102]),
        (weeks((2018, 52))[::2], [201901, 201903]),
        (range(201801, 201813), [201901, 201902]),
        ([201703, 201706, 201709, 201712], [201803, 201806]),
        ([20173, 20174, 20181, 20182, 20183], [20184, 20191]),
        ([201703, 201704, 201801, 201802, 201803], [201804, 201901]),
        (range(20180220, 20180229), [20180301, 20180302]),
        (range(2018360, 2018366), [2019001, 2019002]),
        (range(2018123118, 2018123124), [2019010100, 2019010101]),
        ([201850.0, 201851.0, 201852.0], [201901, 201902]),
        ([2017.12, *np.arange(201801, 201813) / 100], [2019.01, 2019.02]),
        ([2018.25, 2018.5, 2018.75], [2019.0, 2019.25]),
        (range(1990, 2013), [2013, 2014]),
        (range(200000, 200053), [200053, 200054]),
        ([180010, 180030, 180050], [180070, 180090]),
    ],
)
def test_times_written_as_numbers_turn_with_the_year(past, expected):
    past = pd.Index(past)
    assert list(continue_index(past, 2)) == expected
    assert not leaves_gap(past, pd.Index(expected))
    build_design(pd.Series(np.sin(np.arange(len(past))), past))


def test_only_week_53_may_be_absent_before_new_rows():
    assert not leaves_gap(pd.Index(weeks((2020, 52))), pd.Index([202101]))
    assert leaves_gap(pd.Index(weeks((2017, 52), (2018, 52))), pd.Index([201902]))


@pytest.mark.parametrize("freq", ["MS", "QS"])
@pytest.mark.parametrize("as_column", [False, True])
def test_months_that_were_read_as_days_are_named(freq, as_column):
    text = pd.date_range("2018", periods=30, freq=freq).strftime("%d/%m/%Y")
    y, dates = np.sin(np.arange(30)), pd.to_datetime(text)
    data = (y, pd.DataFrame({"date": dates})) if as_column else (pd.Series(y, dates),)
    with pytest.warns(DataWarning, match=r"swapped.* 01/0[24]/2018 as .*dayfirst=True") as heard:
        build_design(*data, mean=[], transition=[])
    assert len(heard) == 1
    build_design(pd.Series(y, pd.to_datetime(text, dayfirst=True)))


def test_swapped_days_are_not_to_be_sorted():
    dates = pd.to_datetime(WEEKDAYS.strftime("%d/%m/%Y"), format="mixed")
    with pytest.raises(ValueError, match=r"not in time order.*swapped.*dayfirst=True"):
        build_design(pd.Series(np.sin(np.arange(60)), dates))


def test_the_same_days_of_each_year_are_not_called_swapped():
    dates = pd.DatetimeIndex([f"{y}-01-{day}" for y in (2020, 2021, 2022) for day in range(1, 9)])
    with pytest.warns(DataWarning, match="skips dates"):
        build_design(pd.Series(np.sin(np.arange(24)), dates))
