"""The spacing of one sequence's times: what comes next, and what counts as a hole."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.frequencies import to_offset

from pymc_nhpg.data.time.date_codes import coded_dates, continue_weeks, read_codes, write_codes
from pymc_nhpg.data.time.date_spellings import month_numbers
from pymc_nhpg.data.time.timeline import as_dates, as_time, swap_day_and_month, ticks
from pymc_nhpg.data.time.weekly_schedule import Week

# In days from one row to the next. Markets close for up to 13, as at the lunar new year; data
# that know no weekend get the length of a long one.
_LONGEST_CLOSURE = 13.5
_LONGEST_PAUSE = 4.5
# How many working days before new rows may be holidays, as from Christmas Eve to Boxing Day.
_HOLIDAYS_IN_A_ROW = 3
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """Return the `steps` labels that follow those of one sequence.

    Dates go on at their frequency, stated or evident, or else on the days of the week and at the
    times of day that they keep; future holidays are unknown. So do dates written as numbers. Other
    uneven labels go on by their median step, and those that tell no time by row numbers.
    """
    time: Any = as_time(index)
    ahead = np.arange(1, steps + 1)
    if time is None:
        return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
    if isinstance(time, pd.DatetimeIndex):
        following: Any = _continue_dates(time, steps)
    elif isinstance(time, pd.PeriodIndex):
        following = _continue_periods(time, steps)
    elif (coded := _continue_codes(time, steps)) is not None:
        following = coded
    elif time.is_monotonic_increasing or time.is_monotonic_decreasing:
        unit = _DAY if isinstance(time, pd.TimedeltaIndex) else 1
        following = pd.Index(time[-1] + ahead * _median_step(time, unit))
    else:
        # The row numbers of a table that was sorted. Any other number might be one of its rows.
        following = pd.Index(min(time.min(), 0) - ahead)
    return following.rename(index.name)


def skips(dates: pd.DatetimeIndex) -> NDArray[np.intp]:
    """Return the positions of the rows after a hole that no night, weekend or holiday explains."""
    wall = dates.tz_localize(None)
    days = np.diff(wall.to_numpy()) / np.timedelta64(1, "D")
    if len(days) < 2 or days.max() < _LONGEST_PAUSE or are_swapped_months(dates):
        return np.empty(0, dtype=np.intp)
    usual = np.median(days)
    if usual >= 7 and np.mean(np.abs(days / usual - 1) < 0.2) > 0.75:
        longest = 1.7 * usual
    elif (week := Week.of(wall)) is not None:
        # A market that once rested at weekends may since have ceased to.
        rested = week.closes or np.mean(days > 1.5) > 0.05
        longest = _LONGEST_CLOSURE if rested else _LONGEST_PAUSE
    else:
        longest = max(_LONGEST_CLOSURE, 10 * np.quantile(days, 0.9, method="lower"))
    return np.flatnonzero(days > longest) + 1


def are_swapped_months(dates: pd.DatetimeIndex) -> bool:
    """Tell whether rising dates are months that were read as days, as 01/02 for 2 January."""
    turns = np.diff(dates.year) > 0
    if dates.day.max() > 12 or turns.all() or not turns.any():
        return False
    if dates.month.nunique() > 1 or (months := month_numbers(swap_day_and_month(dates))) is None:
        return False
    return bool(np.median(np.diff(months)[turns]) == np.median(np.diff(months)[~turns]))


def leaves_gap(before: Any, after: Any) -> bool:
    """Tell whether the times `after` begin later than the spacing of those `before` can explain."""
    if len(before) < 2:
        return False
    if isinstance(before, pd.DatetimeIndex) and before.tz is not None:
        after = after.tz_convert(before.tz)
    if after[0] <= continue_index(before, 1)[0]:
        return False
    if before.dtype.kind == "i" and (weeks := continue_weeks(before, 2)) is not None:
        # Not all calendars agree on which years have a week 53.
        return bool(weeks[0] % 100 != 53 or after[0] > weeks[1])
    time = before.append(after[:1])
    if (dates := as_dates(time)) is not None:
        wall = dates.tz_localize(None)
        if wall[-2] - wall[0] < _DAY / 2 and wall[-1].time() == wall[0].time():
            # One session, and then the opening of another.
            return wall[-1] - wall[0] > _LONGEST_PAUSE * _DAY
        if _frequency(before if isinstance(before, pd.DatetimeIndex) else wall[:-1]) is not None:
            return True
        if (week := Week.of(wall[:-1])) is not None:
            return _misses_rows(week, wall)
        time = dates
    steps = np.diff(ticks(time))
    return bool(steps[-1] > 1.2 * _longest_usual(steps[:-1]))


def _longest_usual(steps: NDArray) -> float:
    # A closure or a hole somewhere in the past does not excuse one at its end.
    return np.quantile(steps, 0.99, method="lower")


def _misses_rows(week: Week, wall: pd.DatetimeIndex) -> bool:
    """Tell whether the last step passes over more than holidays, or than is usual."""
    missed = week.rows_missed(wall)
    if missed[-1] <= max(_longest_usual(missed[:-1]), 0):
        return False
    days = wall.normalize()
    clock = wall - days
    # From a time at which days end to one at which they begin. Half days end early.
    nights = np.flatnonzero(days[1:-1] != days[:-2])
    overnight = clock[-2] in clock[nights] and clock[-1] in clock[nights + 1]
    holidays = missed[-1] // len(week.times)
    return not (
        week.closes and overnight and days[-1] > days[-2] and holidays <= _HOLIDAYS_IN_A_ROW
    )


def _median_step(time: Any, default: Any) -> Any:
    if len(time) < 2:
        return default
    return (time[1:] - time[:-1]).sort_values()[(len(time) - 2) // 2]


def _frequency(dates: pd.DatetimeIndex) -> Any:
    """Return the offset that leads from each date to the next, if there is one."""
    if dates.freq is not None or len(dates) < 3:
        return dates.freq
    wall, steps = dates.tz_localize(None), (dates[1:] - dates[:-1]).unique()
    if len(steps) == 1 and (steps[0] % _DAY or len(np.unique(np.diff(wall))) > 1):
        # As hours, since a day is counted by the clock on the wall.
        return to_offset(steps[0]) if steps[0] % _HOUR else pd.offsets.Hour(steps[0] // _HOUR)
    # pandas would take any session of eight hours for one from nine to five.
    if steps.min() < _DAY - _HOUR:
        return None
    with warnings.catch_warnings():
        # pandas announces a change from text to offsets, and to_offset takes both.
        warnings.filterwarnings("ignore", ".*infer_freq")
        inferred = pd.infer_freq(wall)
    if inferred is None and steps.min() >= 12 * _DAY and steps.max() <= 18 * _DAY:
        twice = (pd.offsets.SemiMonthBegin(), pd.offsets.SemiMonthEnd())
        return next((offset for offset in twice if all(map(offset.is_on_offset, wall))), None)
    return None if inferred is None else to_offset(inferred)


def _continue_codes(time: Any, steps: int) -> pd.Index | None:
    """Continue numbers such as 201952, 20191231 or 2019.12; None if they are no such codes."""
    if time.dtype.kind not in "if" or len(time) < 2 or not (np.diff(time) > 0).all():
        return None
    scale = next((s for s in (1, 10, 100) if (np.round(time * s) / s == time).all()), None)
    if scale is None or not 0 < time[0] < time[-1] < (1e12 if scale == 1 else 1e4):
        return None
    codes = pd.Index(np.round(time * scale), np.int64)
    # Decimals are fractions of a year, unless they jump at its end.
    if (dates := read_codes(codes) if scale == 1 else coded_dates(codes)) is not None:
        ahead: Any = write_codes(_continue_dates(dates, steps), codes)
    elif scale > 1 or (ahead := continue_weeks(codes, steps)) is None:
        return None
    return ahead if time.dtype.kind == "i" else ahead / scale


def _continue_periods(periods: Any, steps: int) -> pd.PeriodIndex:
    gaps = np.diff(ticks(periods))
    if len(np.unique(gaps)) > 1 and Week.of(periods.to_timestamp()) is not None:
        return _continue_dates(periods.to_timestamp(), steps).to_period(periods.freq)
    step = gaps.min() if len(gaps) else periods.freq.n
    ordinals = ticks(periods)[-1] + step * np.arange(1, steps + 1)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq)


def _continue_dates(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    """Go on in real time if the rows come round the clock, and else by the clock on the wall."""
    frequency, wall = _frequency(dates), dates.tz_localize(None)
    week = Week.of(wall) if frequency is None else None
    if frequency is None:
        step = _median_step(wall, _DAY)
        round_the_clock = step < _DAY if week is None else step <= _HOUR and not week.closes
        frequency = to_offset(step) if round_the_clock else None
    if isinstance(frequency, pd.offsets.Tick) and not isinstance(frequency, pd.offsets.Day):
        return _run(dates[-1], frequency, steps)
    if frequency is not None:
        ahead = _run(wall[-1], frequency, steps)
    elif week is not None:
        # With a day to spare for the times that a change of clocks leaves out.
        ahead = week.after(wall[-1], steps + len(week.times))
    else:
        ahead = _continue_uneven(wall, steps)
    ahead = ahead.as_unit(dates.unit)
    if dates.tz is not None:
        first_of_two = np.ones(len(ahead), dtype=bool)
        ahead = ahead.tz_localize(dates.tz, ambiguous=first_of_two, nonexistent=_HOUR)
        ahead = ahead[ahead > dates[-1]].unique().sort_values()
    return ahead[:steps]


def _run(last: pd.Timestamp, frequency: Any, steps: int) -> pd.DatetimeIndex:
    return pd.date_range(last + frequency, periods=steps, freq=frequency, unit=last.unit)


def _continue_uneven(wall: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    """Continue dates that are weeks or months apart, with some absent or moved by holidays."""
    last, months = wall[-1], month_numbers(wall)
    if months is None:
        step = _median_step(wall, _DAY)
        if not step % (7 * _DAY):
            usual = np.bincount(wall.day_of_week).argmax()
            last += _DAY * ((usual - last.day_of_week + 3) % 7 - 3)
        return _run(last, to_offset(step), steps)
    n = int(np.diff(months).min())
    if wall.is_month_end.all():
        return _run(last, pd.offsets.MonthEnd(n), steps)
    if wall.day.min() == wall.day.max() or 7 < last.day < 24:
        return pd.DatetimeIndex([last + pd.DateOffset(months=n * k) for k in range(1, steps + 1)])
    # The first or last trading day of each month.
    offset = pd.offsets.BMonthBegin if last.day <= 7 else pd.offsets.BMonthEnd
    anchor = offset().rollback(last) if last.day <= 7 else offset().rollforward(last)
    return pd.DatetimeIndex([anchor + offset(n * k) for k in range(1, steps + 1)])
