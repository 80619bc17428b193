"""The kinds of label that users put on rows, columns and groups."""

import datetime as dt
import uuid
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

SIZE = 12


def dates(start="2024-03-08", **options):
    return pd.date_range(start, periods=SIZE, **options)


STEPS = np.arange(SIZE)
TEXT = [f"día {step:02}" for step in STEPS]
WEEK = np.busdaycalendar("Sun Mon Tue Wed Thu", ["2024-03-12", "2024-03-27"])
INDEXES = {
    "range": pd.RangeIndex(SIZE),
    "stepped_range": pd.RangeIndex(1900, 1900 + 5 * SIZE, 5, name="year"),
    "integers": pd.Index(STEPS**2 + 2**60, name=("a", 1)),
    "small_integers": pd.Index(STEPS.astype(np.uint8), name=0),
    "nullable_integers": pd.Index(STEPS, dtype="Int32"),
    "floats": pd.Index(STEPS / 3),
    "month_ends": dates(freq="ME", name="month"),
    "nanoseconds": dates(freq="7ns"),
    "uneven_dates": pd.DatetimeIndex(np.datetime64("2020-01-01", "ms") + STEPS**3 * 10**8),
    "old_dates": dates("1066-01-01", freq="YS", unit="s"),
    "late_dates": dates("2500-01-01", freq="W-WED", unit="us"),
    "zoned_hours": dates("2024-11-02 20:00", freq="h", tz="America/New_York"),
    "zoneinfo_days": dates(tz=ZoneInfo("America/Chicago")),
    "utc": dates(freq="15min", tz="UTC"),
    "fixed_offset": dates(tz=dt.timezone(dt.timedelta(hours=5.5))),
    "holidays": dates(freq=pd.offsets.CDay(holidays=["2024-03-12", "2024-03-27"])),
    "own_week": dates(freq=pd.offsets.CDay(calendar=WEEK)),
    "opening_hours": dates(freq=pd.offsets.BusinessHour(start="10:00", end="14:00")),
    "every_other_month": dates(freq=pd.DateOffset(months=2)),
    "fiscal_quarters": pd.period_range("1900Q1", periods=SIZE, freq="Q-MAR"),
    "double_weeks": pd.period_range("2000-01-01", periods=SIZE, freq="2W"),
    "durations": pd.timedelta_range("0s", periods=SIZE, freq="90min", unit="s"),
    "text": pd.Index(TEXT),
    "string_type": pd.Index(TEXT, dtype="string"),
    "text_dates": dates(freq="MS").strftime("%Y-%m"),
    "date_objects": pd.Index(dates(freq="B").date),
    "datetime_objects": pd.Index(dates(tz="Asia/Tokyo").to_pydatetime(), dtype=object),
    "categories": pd.CategoricalIndex(TEXT, ["unused", *TEXT], ordered=True),
    "date_categories": pd.CategoricalIndex(dates()),
    "intervals": pd.interval_range(0, SIZE, closed="left"),
}
# pandas 2 cannot use the zones of dateutil 4, or make dates of periods before 1678.
if not pd.__version__.startswith("2."):
    INDEXES["old_periods"] = pd.period_range("1500", periods=SIZE, freq="Y")
    INDEXES["dateutil_days"] = dates(tz="dateutil/Europe/London")
COLUMNS = {
    "integer": [3, 1],
    "tuple": [("rate", 1), ("rate", 2)],
    "mixed": [0.5, "0"],
    "odd": ['é/ "x"', pd.Timestamp("2000-01-01", tz="Europe/Paris")],
}
GROUPS = {
    "text": ["us", "eu"],
    "integer": [7, 3],
    "boolean": [True, False],
    "mixed": [1, "1"],
    "tuple": [("us", 1), ("us", 2)],
    "date": [dt.date(1600, 1, 1), dt.date(2000, 1, 1)],
    "period": list(pd.period_range("2000", periods=2, freq="Y")),
    "object": [uuid.UUID(int=1), Decimal("1.10")],
}


def halves(pair):
    return pd.Series([label for label in pair for _ in range(SIZE // 2)], name="place")


KINDS = {
    **{f"{name}_index": {"index": index} for name, index in INDEXES.items()},
    **{f"{name}_columns": {"columns": columns} for name, columns in COLUMNS.items()},
    **{f"{name}_groups": {"groups": halves(pair)} for name, pair in GROUPS.items()},
    "category_groups": {"groups": halves("ba").astype("category"), "index": INDEXES["zoned_hours"]},
}
