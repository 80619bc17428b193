"""How errors and warnings about data name things."""

import datetime
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import pandas as pd

_PACKAGE = str(Path(__file__).parents[1])
_SUBJECT = ContextVar("subject", default="")


class DataWarning(UserWarning):
    """Something in the user's data that is usable, but may not be what they meant."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_SUBJECT.get() + message, category, stacklevel=level)


@contextmanager
def about(response: str | None) -> Iterator[None]:
    """Name one of several responses in the warnings and errors that call it ``y``."""
    token = _SUBJECT.set("" if response is None else f"For the response {response!r}: ")
    try:
        yield
    except ValueError as error:
        error.args = (f"{_SUBJECT.get()}{error}",)
        raise
    finally:
        _SUBJECT.reset(token)


def show(label: object) -> str:
    """Return a label as a user would write it."""
    if isinstance(label, pd.Timestamp) and label.time() == datetime.time():
        return str(label.date())
    if isinstance(label, tuple):
        return f"({', '.join(map(show, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label)


def listing(labels: Iterable[object], most: int = 8) -> str:
    """Return the first few labels, and how many more there are."""
    labels = list(labels)
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(show, labels[:most])) + rest


def count(n: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def place(row: int, index: pd.Index, groups: pd.Index | None = None) -> str:
    """Return where a row is: its date or number, and its group."""
    label = show(index[row])
    if pd.api.types.is_numeric_dtype(index.dtype):
        label = f"row {label}"
    return label if groups is None else f"{label} of group {show(groups[row])}"
