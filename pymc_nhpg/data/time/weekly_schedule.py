"""The week that daily or faster data keep: the days with rows, and the times of those rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
# Markets change their days and hours, so only the latest days with rows count.
_DAYS_FOR_WEEK = 130
_DAYS_FOR_HOURS = 20
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Week:
    """When rows are due, by the clock on the wall.

    Attributes
    ----------
    days : ndarray (7,) of bool
        Which days have rows, from Monday.
    times : ndarray of timedelta64
        The times of day, in order. Daily data have one.
    due : ndarray (7, times) of bool
        Which of those times each day has; a Saturday may end at noon.
    """

    days: NDArray[np.bool_]
    times: NDArray[np.timedelta64]
    due: NDArray[np.bool_]

    @classmethod
    def of(cls, wall: pd.DatetimeIndex) -> Self | None:
        """Return the week of naive dates in order; None if they are slower, or follow none."""
        dates = wall.normalize().unique()[-_DAYS_FOR_WEEK:]
        if len(dates) < 2 or np.median(np.diff(dates) / _DAY) > 5:
            return None
        recent = wall[wall >= dates[-_DAYS_FOR_HOURS:][0]]
        times = _usual_times(recent)
        if times is None:
            return None
        days = _open_days(dates, nights=_has_nights(times))
        plain = dates.to_numpy().astype("M8[D]")
        if np.mean(np.busday_count(plain[:-1], plain[1:], weekmask=days.tolist()) <= 1) < 0.6:
            return None
        return cls(days, times, days[:, None] & _hours_by_day(recent, times))

    @property
    def closes(self) -> bool:
        """Whether there are nights or weekends, and so presumably holidays."""
        return not self.days.all() or _has_nights(self.times)

    def after(self, last: pd.Timestamp, steps: int) -> pd.DatetimeIndex:
        """Return at least `steps` times at which rows are due after `last`."""
        n_days = int(self.days.sum()) * (steps // int(self.due.sum()) + 2)
        offset = pd.offsets.CustomBusinessDay(weekmask=self.days.tolist())
        days = pd.date_range(last.normalize(), periods=n_days, freq=offset, unit=last.unit)
        due = pd.DatetimeIndex((days.to_numpy()[:, None] + self.times)[self.due[days.day_of_week]])
        # A daily row may have come earlier in the day than usual.
        return due[(due if len(self.times) > 1 else due.normalize()) > last]

    def rows_missed(self, wall: pd.DatetimeIndex) -> NDArray[np.int64]:
        """Count the rows that were due between each time and the next."""
        days = wall.to_numpy().astype("M8[D]")
        whole = np.busday_count(days[:-1], days[1:], weekmask=self.days.tolist())
        if len(self.times) == 1:
            return whole - 1
        return whole * len(self.times) + np.diff(np.searchsorted(self.times, _clock(wall))) - 1


def _clock(wall: pd.DatetimeIndex) -> NDArray[np.timedelta64]:
    return (wall - wall.normalize()).to_numpy()


def _has_nights(times: NDArray[np.timedelta64]) -> bool:
    pauses = np.diff(times, append=times[0] + _DAY)
    return bool(pauses.max() > pauses.min())


def _usual_times(wall: pd.DatetimeIndex) -> NDArray[np.timedelta64] | None:
    """Return the times of day that at least half of the days have."""
    clock, dates = _clock(wall), wall.normalize()
    times, seen = np.unique(clock, return_counts=True)
    days = dates.unique()
    if len(wall) < 1.2 * len(days):
        return times[[np.argmax(seen)]]
    # The first day may begin late, and the last may not be over.
    chances = len(days) - (times < clock[0]).astype(int) - (times > clock[-1])
    usual = times[2 * seen >= chances]
    repeated = (seen > 1).any() or (len(days) == 2 and len(np.unique(np.diff(wall))) <= 3)
    if len(usual) < 2 or not repeated or np.isin(clock, usual).mean() < 0.5:
        return None
    # Sessions stamped in UTC move by an hour when the market's clocks change.
    for day in days[:-3:-1]:
        latest = clock[dates == day]
        if np.array_equal(np.diff(latest), np.diff(usual)):
            return latest
    return usual


def _open_days(dates: pd.DatetimeIndex, *, nights: bool) -> NDArray[np.bool_]:
    seen = np.bincount(dates.day_of_week, minlength=7)
    days = 3 * seen >= seen.max()
    if (dates[-1] - dates[0]).days >= 21:
        return days
    # A short sample has passed some days once or never, so custom decides those.
    chances = np.bincount(pd.date_range(dates[0], dates[-1]).day_of_week, minlength=7)
    weekend = (
        [_FRIDAY, _SATURDAY] if days[_SUNDAY] and not days[_SATURDAY] else [_SATURDAY, _SUNDAY]
    )
    rests = np.isin(np.arange(7), weekend) & (nights or bool((chances > seen)[weekend].any()))
    return days | ((chances <= 1) & ~rests)


def _hours_by_day(wall: pd.DatetimeIndex, times: NDArray[np.timedelta64]) -> NDArray[np.bool_]:
    """Find the days of the week that always begin late or end early."""
    due = np.ones((7, len(times)), dtype=bool)
    for day in range(7):
        own = wall[wall.day_of_week == day]
        clock = _clock(own)
        if len(times) > 1 and own.normalize().nunique() > 1:
            hours = (times >= clock.min()) & (times <= clock.max())
            cut_short = own[0] == wall[0] and own[-1] == wall[-1] and own.normalize().nunique() == 2
            if 0 < hours.mean() < 0.95 and not cut_short and np.isin(clock, times).all():
                due[day] = hours
    return due
