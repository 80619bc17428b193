"""Time written as text. pandas parses it; this chooses the one layout that all labels share."""

import datetime
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_SUMMARY = (
    r"(?i)[\W\d]*(?:grand |sub-?)?"
    r"(?:totals?|sum|mean|average|avg|median|ytd|source|notes?|copyright)(?:[\s:.].*)?"
)
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
_ZONED = rf"^(.*{_CLOCK}) ?(?=[ZUG+-])(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$"
_TIMED = rf"^(.*?)(?:[T\s,_]+({_CLOCK})(?: [A-Z]{{1,3}}T)?)?$"
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_FILLER = (
    r"\b(?:ST|ND|RD|TH|OF|FY|(?:MON|TUES?|WED(?:NES)?|THU(?:RS?)?|FRI|SAT(?:UR)?|SUN)(?:DAY)?)\b"
)
_MONTHS = "JAN(?:UARY)?|FEB(?:RUARY)?|MAR(?:CH)?|APR(?:IL)?|MAY|JUNE?|JULY?|AUG(?:UST)?"
_MONTHS += "|SEP(?:T|TEMBER)?|OCT(?:OBER)?|NOV(?:EMBER)?|DEC(?:EMBER)?"

# Layouts of a label's words, under the pattern that they must have. Of two that fit equally well
# the earlier wins, so the month comes before the day unless the dates show otherwise.
_LAYOUTS = {
    r"\d{4} \w+ \d+": ("%Y %m %d", "%Y %b %d"),
    r"\w+ \w+ \d{4}": ("%m %d %Y", "%d %m %Y", "%d %b %Y", "%b %d %Y"),
    rf"{_YEAR} \w+": ("%Y %m", "%Y %b", "%G %V", "%Y %j"),
    r"\w+ \d{4}": ("%m %Y", "%b %Y"),
    r"\d{4} M \d+": ("%Y M %m",),
    r"M \d+ \d{4}": ("M %m %Y",),
    r"\d{4} W \d+(?: \d)?": ("%G W %V", "%G W %V %u", "%Y W %W"),
    r"W \d+ \d{4}": ("W %V %G",),
    r"\w+ \w+ \d\d?": ("%m %d %y", "%d %m %y", "%d %b %y", "%b %d %y", "%y %m %d", "%y %b %d"),
    r"\w{1,3} \w{1,3}": ("%b %y", "%y %b", "%m %y", "%b %d", "%d %b", "%m %d", "%d %m"),
    r"\d{8}": ("%Y%m%d",),
}
_QUARTERS = (
    r"(?P<year>\d{4}|\d\d) Q 0?(?P<n>[1-4])",
    r"Q (?P<n>[1-4]) (?P<year>\d{4}|\d\d)",
    r"(?P<n>[1-4]) Q (?P<year>\d{4}|\d\d)",
)
_HALVES = (r"(?P<year>\d{4}) [HS] (?P<n>[12])", r"[HS] (?P<n>[12]) (?P<year>\d{4})")
# Tried, in turn, on labels whose offset from UTC changes.
_ZONES = {
    "America": ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax", "Sao_Paulo", "Santiago"),
    "Europe": ("London", "Berlin", "Helsinki", "Moscow"),
    "Asia": ("Jerusalem", "Tehran"),
    "Africa": ("Cairo",),
    "Australia": ("Sydney", "Adelaide"),
    "Pacific": ("Auckland",),
}


class _Reading(NamedTuple):
    time: Any
    layout: str = ""


def sums_up(labels: pd.Index) -> np.ndarray:
    """Tell which labels are such as "Total" or "Source: ...", which spreadsheets add."""
    return np.array([bool(re.fullmatch(_SUMMARY, str(label))) for label in labels], dtype=bool)


def parse_time(text: pd.Index) -> pd.Index | None:
    """Return text as dates, periods or numbers; None unless most of it shares one layout.

    A label that does not fit that layout is missing in the result.
    """
    codes, distinct = pd.factorize(text.to_numpy(dtype=object))
    # A few labels show quickly that a long column holds no time at all.
    if len(distinct) > 500 and parse_time(pd.Index(distinct[:100])) is None:
        return None
    labels = pd.Series(distinct, dtype=object).str.strip()
    labels = labels[labels.str.contains(r"\d")]
    time = _read_zoned(labels) if 2 * len(labels) > len(distinct) else None
    if time is None:
        return None
    return pd.Index(pd.Series(time, labels.index).reindex(codes)).rename(text.name)


def pandas_format(text: pd.Index, time: pd.Index) -> str | None:
    """Return a format with which `pd.to_datetime` puts the text in the order of `time`."""
    layouts = list(_guesses(text[0].strip()))
    gaps = re.split(r"[A-Za-z]+|\d+", text[0], maxsplit=3)
    for layout in sum(_LAYOUTS.values(), ()):
        if len(fields := layout.split()) == len(gaps) - 1:
            spelled = gaps[0] + "".join(map(str.__add__, fields, gaps[1:]))
            layouts += [spelled, spelled.replace("%b", "%B")]
    for layout in [*layouts, "mixed"]:
        dates = _to_datetime(text, layout)
        if not dates.hasnans and dates[time.argsort()].is_monotonic_increasing:
            return layout if dates.nunique() == time.nunique() else None
    return None


def month_numbers(dates: pd.DatetimeIndex) -> np.ndarray | None:
    """Return each date's month as a count, if the dates lie whole months apart."""
    if len(dates) < 2:
        return None
    months = np.asarray(dates.year * 12 + dates.month, dtype=np.int64)
    same_part = np.ptp(dates.day) <= 7
    return months if same_part and (np.diff(months) > 0).all() else None


def _read_zoned(labels: pd.Series) -> pd.Index | None:
    """Read labels that may end in an offset from UTC, and keep their local time."""
    if not re.match(_ZONED, labels.iloc[0]):
        return _read(labels)
    wall, sign, hours, minutes = (part for _, part in labels.str.extract(_ZONED).items())
    local = _read(wall.astype(object).where(wall.notna(), ""))
    if not isinstance(local, pd.DatetimeIndex):
        return None
    ahead = 60 * hours.astype(float).fillna(0) + minutes.astype(float).fillna(0)
    offsets = pd.to_timedelta(ahead.where(sign != "-", -ahead).to_numpy(), unit="min")
    instants = (local - offsets).tz_localize("UTC")
    if offsets.nunique() > 1:
        for zone in (f"{area}/{city}" for area, cities in _ZONES.items() for city in cities):
            if (instants.tz_convert(zone).tz_localize(None) == local)[local.notna()].all():
                return instants.tz_convert(zone)
    return instants.tz_convert(datetime.timezone(offsets[instants.argmax()]))


def _read(labels: pd.Series) -> pd.Index | None:
    readings = []
    for reading in _readings(labels):
        unread = reading.time.isna().mean()
        # Nothing can rival a layout that fits all labels and has no day and month to confuse.
        if not unread and reading.layout[:2] in ("", "%Y", "%G"):
            return reading.time
        if unread < 0.4:
            readings.append(reading)
    if not readings:
        return None
    shortest = min(map(_span, readings))
    # Hours of 01/02 and then of 02/02 are a day apart, and not a month.
    time, layout = min(readings, key=lambda r: (*_doubt(r), _span(r) > 2 * shortest))
    if layout and not re.search("%[YyG]", layout):
        return None
    # Two short numbers, as in 03-12, need be no date at all.
    return None if layout == "%m %y" and _disorder(time) else time


def _disorder(time: pd.Index) -> int:
    """Count the steps against the main direction, up to where the labels are plainly shuffled."""
    time = time.dropna()
    back = int((time[1:] < time[:-1]).sum())
    return min(back, len(time) - 1 - back, 1 + len(time) // 10)


def _span(reading: _Reading) -> int:
    time = reading.time
    return (time.max() - time.min()).days if isinstance(time, pd.DatetimeIndex) else 0


def _doubt(reading: _Reading) -> tuple:
    time = reading.time.dropna().unique()
    # 01/02/2000, 01/03/2000, ... is in order either way; a steady step then decides.
    monthly = isinstance(time, pd.DatetimeIndex) and month_numbers(time.sort_values()) is not None
    unusual = reading.layout.startswith("%y") or not re.search("%[YyG]", reading.layout)
    backward = time.is_monotonic_decreasing
    return -len(time), _disorder(time), unusual, backward, not monthly


def _readings(labels: pd.Series) -> Iterator[_Reading]:
    """Yield each way to read the labels, the cheap and the certain ones first."""
    first, typical = labels.iloc[0], labels.iloc[len(labels) // 2]
    if re.fullmatch(r"\d{1,18}", typical):
        whole = labels.str.fullmatch(r"[0-9]{1,18}")
        yield _Reading(pd.Index(labels[whole].astype(np.int64).reindex(labels.index)))
        return
    if len(labels) > 1 and re.fullmatch(rf"(?:FY ?)?{_YEAR}(?:[-/]\d\d|[-/]{_YEAR})?", typical):
        years = labels.str.extract(r"^(?:FY ?)?(\d{4})(?:[-/](?:\d\d)?(\d\d))?$").astype(float)
        # A fiscal year, such as 2019/20, goes by the year in which it begins.
        if (years[0].notna() & (years[1].isna() | ((years[0] + 1) % 100 == years[1]))).all():
            yield _Reading(pd.Index(years[0].astype(np.int64)))
    if not re.search(r"\d\W*[QqMmWw]\d", first):
        for layout in _guesses(first):
            yield _Reading(_to_datetime(labels, layout), layout)
    if re.match(r"\d{4}-\d\d-\d\d", typical):
        # Midnight is often written without its time, and a week as its first and last day.
        yield _Reading(_to_datetime(labels.str.replace(r"/\d{4}-.*", "", regex=True), "ISO8601"))
    if re.fullmatch(rf"{_YEAR}\.\d+", typical) and not _count_months(labels):
        yield _Reading(pd.Index(pd.to_numeric(labels, errors="coerce")))
        return
    yield from _word_readings(labels)


def _count_months(labels: pd.Series) -> bool:
    """Tell 1990.01 and 1990.4, which count months or quarters, from fractions such as 1990.25."""
    counts = (r"\d{4}\.(?:0[1-9]|1[0-2])", r"\d{4}\.(?:[1-9]|1[0-2])")
    return any(labels.str.fullmatch(pattern).all() for pattern in counts)


def _word_readings(labels: pd.Series) -> Iterator[_Reading]:
    """Read labels by their words and numbers, whatever stands between those."""
    parts = labels.str.upper().str.extract(_TIMED, flags=re.DOTALL)
    codes, days = pd.factorize(parts[0].to_numpy(dtype=object))
    words = pd.Series([_words(day) for day in days], dtype=object)
    typical = words.iloc[len(words) // 2]
    if len(words) > 4 and words.str.fullmatch(rf"{_YEAR} 0?[1-4]").all():
        words = words.str.replace(" ", " Q ")
        typical = words.iloc[0]
    for pattern in (*_QUARTERS, *_HALVES):
        if re.fullmatch(pattern, typical):
            found = words.str.extract(f"^{pattern}$")
            months = (found["n"].astype(float) - 1) * (3 if pattern in _QUARTERS else 6) + 1
            text = found["year"] + " " + months.map("{:.0f}".format)
            dates = _read_layout(text, "%Y %m" if re.search(r"\d{4}", typical) else "%y %m")[codes]
            yield _Reading(dates.to_period("Q") if pattern in _QUARTERS else dates)
            return
    times = _times_of_day(parts[1])
    for pattern, layouts in _LAYOUTS.items():
        if re.fullmatch(pattern, typical):
            text = words.where(words.str.fullmatch(pattern), "")
            for layout in layouts:
                yield _Reading(_read_layout(text, layout)[codes] + times, layout)


def _words(label: str) -> str:
    words = " ".join(re.findall(r"[0-9]+|[^\W\d_年月日년월일]+", label))
    words = re.sub(rf"\b(?:{_MONTHS})\b", lambda name: name[0][:3], re.sub(_FILLER, "", words))
    return " ".join(re.sub(r"\b(?:QUARTER|QTR|WEEK|WK)\b", lambda unit: unit[0][0], words).split())


def _times_of_day(clock: pd.Series) -> pd.TimedeltaIndex:
    codes, distinct = pd.factorize(clock.astype(object).where(clock.notna(), "0:00"))
    times = _to_datetime(pd.Index([f"2000-01-01 {time}" for time in distinct]), "mixed")
    return (times.tz_localize(None) - pd.Timestamp("2000-01-01"))[codes]


def _read_layout(words: pd.Series, layout: str) -> pd.DatetimeIndex:
    if re.search("%[VW]", layout) and "%u" not in layout:
        # A week goes by its Monday.
        words, layout = words + " 1", layout + (" %u" if "%V" in layout else " %w")
    if not re.search("%[YyG]", layout):
        words, layout = words + " 2000", layout + " %Y"
    dates = _to_datetime(words, layout)
    return _settle_century(dates) if "%y" in layout and dates.notna().any() else dates


def _settle_century(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Undo the jump from 2068 to 1969 that pandas puts among years of two digits."""
    years = np.unique(dates.dropna().year)
    gaps = np.diff(years, append=years[0] + 100)
    if gaps.max() == gaps[-1]:
        return dates
    return dates.where(~(dates.year > years[np.argmax(gaps)]), dates - pd.DateOffset(years=100))


def _guesses(label: str) -> Iterator[str]:
    for dayfirst in (False,) if label[:4].isdigit() else (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            layout = guess_datetime_format(label, dayfirst=dayfirst)
        if layout is not None and "%Y" in layout:
            yield layout


def _to_datetime(text: Any, layout: str) -> pd.DatetimeIndex:
    values = np.asarray(text, dtype=object)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            dates = pd.to_datetime(values, format=layout, errors="coerce", utc="%z" in layout)
            return pd.DatetimeIndex(dates)
        except (ValueError, re.error):
            return pd.DatetimeIndex([pd.NaT] * len(values))
