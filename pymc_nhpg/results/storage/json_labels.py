"""Single labels as JSON, and back: numbers, text, dates, and the zones and frequencies of dates.

A value that JSON lacks is written as ``{kind: content}``. Only the kinds listed here are ever
built from a file.
"""

import datetime as dt
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd

from pymc_nhpg.data.tables.table import Ordered


class UnstorableError(TypeError):
    """A value that no file can hold. Its one argument is that value."""


def write_label(label: Any) -> Any:
    """Return a label in a form that JSON can hold."""
    if label is None or type(label) in (str, int, float, bool):
        return label
    for name, kind in _KINDS.items():
        if isinstance(label, kind.type):
            return {name: kind.write(label)}
    # Members of an IntEnum or a StrEnum equal their plain values.
    if isinstance(label, str | int | float):
        return label
    raise UnstorableError(label)


def read_label(written: Any) -> Any:
    """Return the label that ``write_label`` was given."""
    if not isinstance(written, dict):
        return written
    [(name, content)] = written.items()
    return _KINDS[name].read(content)


def _write_all(labels: Any) -> list:
    return [write_label(label) for label in labels]


def _read_all(written: list) -> list:
    return [read_label(label) for label in written]


def _write_numpy(value: np.generic) -> list:
    plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
    if isinstance(plain.item(), np.generic):
        raise UnstorableError(value)
    return [value.dtype.str, write_label(plain.item())]


def _read_numpy(content: list) -> Any:
    dtype, value = np.dtype(content[0]), read_label(content[1])
    text = isinstance(value, str | bytes)
    if np.ndim(value) or dtype.itemsize > 16 + (4 * len(value) if text else 0):
        raise ValueError(f"{content[0]!r} is no type of one such label.")
    return np.array(value).astype(dtype)[()]


def _write_zone(zone: Any) -> list:
    """Return the library that made a time zone, and its name or its fixed offset."""
    library = type(zone).__module__.partition(".")[0]
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if library == "dateutil" and (file := getattr(zone, "_filename", None) or name):
        # Only the zone's name means the same on another machine.
        name = file.rpartition("zoneinfo/")[2]
    if name and not name.startswith("/"):
        return [library, name]
    if (offset := zone.utcoffset(None)) is None:
        raise UnstorableError(zone)
    return ["offset", offset.total_seconds()]


def _read_zone(content: list) -> Any:
    library, name = content
    if library == "offset":
        return dt.timezone(dt.timedelta(seconds=name))
    zone = zoneinfo.ZoneInfo(name)  # this also refuses whatever is no name of a zone
    if library != "zoneinfo":
        # pandas picks pytz for a name in just the versions that install it. pandas 2 cannot use
        # the zones of dateutil 4.
        with suppress(AttributeError):
            spelled = f"dateutil/{name}" if library == "dateutil" else name
            return pd.Timestamp("2001-01-10 12:00").tz_localize(spelled).tz
    return zone


def _read_timestamp(content: list) -> pd.Timestamp:
    instant, zone = _read_all(content)
    stamp = pd.Timestamp(instant)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _write_datetime(moment: dt.datetime) -> list:
    return [moment.isoformat(), write_label(moment.tzinfo)]


def _read_datetime(content: list) -> dt.datetime:
    moment, zone = dt.datetime.fromisoformat(content[0]), read_label(content[1])
    return moment if zone is None else moment.astimezone(zone)


def _write_offset(offset: Any) -> list:
    """Return a frequency's class and arguments; its text leaves out holidays and opening hours."""
    name = type(offset).__name__
    if getattr(pd.offsets, name, None) is not type(offset):
        raise UnstorableError(offset)
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    return [name, {key: write_label(value) for key, value in arguments.items()}]


def _read_offset(content: list) -> Any:
    kind = getattr(pd.offsets, content[0])
    if not issubclass(kind, pd.offsets.BaseOffset):
        raise ValueError(f"{content[0]!r} is no frequency.")
    return kind(**{key: read_label(value) for key, value in content[1].items()})


class _Kind(NamedTuple):
    type: Any
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


# Files hold these names. A subclass comes before its base.
_KINDS = {
    "ordered": _Kind(Ordered, _write_all, lambda items: Ordered(_read_all(items))),
    "tuple": _Kind(tuple, _write_all, lambda items: tuple(_read_all(items))),
    "list": _Kind(list, _write_all, _read_all),
    "frozenset": _Kind(frozenset, _write_all, lambda items: frozenset(_read_all(items))),
    "numpy": _Kind(np.generic, _write_numpy, _read_numpy),
    "bytes": _Kind(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Kind(Decimal, str, Decimal),
    "fraction": _Kind(Fraction, lambda f: f.as_integer_ratio(), lambda c: Fraction(c[0], c[1])),
    "uuid": _Kind(UUID, str, UUID),
    "na": _Kind(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": _Kind(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": _Kind(pd.Timestamp, lambda t: _write_all([t.asm8, t.tz]), _read_timestamp),
    "datetime": _Kind(dt.datetime, _write_datetime, _read_datetime),
    "date": _Kind(dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": _Kind(dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": _Kind(
        pd.Timedelta, lambda t: _write_numpy(t.asm8), lambda c: pd.Timedelta(_read_numpy(c))
    ),
    "timedelta": _Kind(
        dt.timedelta, lambda t: [t.days, t.seconds, t.microseconds], lambda c: dt.timedelta(*c)
    ),
    "period": _Kind(
        pd.Period, lambda p: [p.ordinal, p.freqstr], lambda c: pd.Period(ordinal=c[0], freq=c[1])
    ),
    "interval": _Kind(
        pd.Interval,
        lambda i: _write_all([i.left, i.right, i.closed]),
        lambda content: pd.Interval(*_read_all(content)),
    ),
    "zone": _Kind(dt.tzinfo, _write_zone, _read_zone),
    "offset": _Kind(pd.offsets.BaseOffset, _write_offset, _read_offset),
    "calendar": _Kind(
        np.busdaycalendar,
        lambda days: [days.weekmask.tolist(), days.holidays.astype(str).tolist()],
        lambda content: np.busdaycalendar(*content),
    ),
}
