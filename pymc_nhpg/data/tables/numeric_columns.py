"""One column read as floats, or refused with the cause and the remedy."""

import datetime
import decimal
import numbers
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_nhpg.data.messages import listing, place, show
from pymc_nhpg.data.size_limits import MAX_MAGNITUDE
from pymc_nhpg.data.tables.containers import as_series
from pymc_nhpg.data.tables.table import column_name
from pymc_nhpg.data.tables.text_values import holds_words, looks_numeric, number_advice
from pymc_nhpg.data.time.date_spellings import parse_time

_DATES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)
Where = Callable[[int], str]


def read_numbers(
    column: pd.Series, where: Where, source: str, *, predictor: bool = False
) -> NDArray[np.float64]:
    """Return a fresh float64 copy of a column, with NaN for whatever is missing.

    Parameters
    ----------
    column : Series
        A column of X has its label as its name.
    where : callable
        Names the row at a position.
    source : str
        Python for the column, for the remedy in a message.
    predictor : bool
        Whether the column is one of X. Otherwise `source` is its argument's name.
    """
    response = "" if predictor else source
    what = response or f"Column {column_name(column.name)!r} of X"
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    elif fault := _fault(column, where, source, response):
        raise ValueError(f"{what} {fault}")
    else:
        items, present = column.to_numpy(dtype=object), column.notna().to_numpy()
        values = np.full(len(items), np.nan)
        values[present] = items[present].astype(np.float64)

    wild = np.flatnonzero(np.abs(values) > MAX_MAGNITUDE)
    if wild.size and np.isinf(values[wild[0]]):
        raise ValueError(
            f"{what} is infinite at {where(wild[0])}, and every value must be finite. "
            "The usual cause is a division by zero or the log of zero."
        )
    if wild.size:
        raise ValueError(
            f"{what} is {values[wild[0]]:g} at {where(wild[0])}, and the limit is "
            f"{MAX_MAGNITUDE:g}. Rescale it, or use NaN if that is a code for a missing value."
        )
    return values


def read_series(argument: str, y: Any) -> pd.Series:
    """Return a float64 copy of one series, with NaN for missing values.

    It keeps the user's index. Input without one gets a RangeIndex from zero.
    """
    series = as_series(argument, y)
    values = read_numbers(series, lambda row: place(row, series.index), argument)
    return pd.Series(values, index=series.index, name=series.name)


def _fault(column: pd.Series, where: Where, source: str, response: str) -> str | None:
    """Say what a column holds besides numbers, and what to do about it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"is categorical. {_category_advice(column, response)}"
    items = pd.Series(column.to_numpy(dtype=object), dtype=object).dropna()
    row = next((row for row, item in items.items() if not isinstance(item, _NUMBERS)), None)
    if row is None:
        return None
    if isinstance(items[row], _DATES):
        return _date_advice(column, response)
    if not isinstance(items[row], str | bytes):
        return (
            f"holds {items[row]!r} ({type(items[row]).__name__}) at {where(cast(int, row))}, "
            "and only real numbers are taken."
        )
    text = _text_among(items)
    if _holds_dates(text):
        return _date_advice(column, response)
    if holds_words(text, len(items) - len(text)):
        example = show(text.iloc[0])
        advice = _category_advice(column, response)
        return f"holds text, such as {example}, so it is categorical. {advice}"
    return f"holds numbers as text, such as {number_advice(text, f'pd.Series({source})', where)}"


def is_words(column: pd.Series) -> bool:
    """Tell whether a column holds text that is neither numbers nor dates."""
    items = column.dropna().astype(object)
    text = _text_among(items)
    return len(text) > 0 and not _holds_dates(text) and holds_words(text, len(items) - len(text))


def _text_among(items: pd.Series) -> pd.Series:
    is_text = np.array([isinstance(item, str | bytes) for item in items], bool)
    return items[is_text].map(str).astype(object)


def _holds_dates(text: pd.Series) -> bool:
    return bool(looks_numeric(text[:1000]).mean() < 0.5 and parse_time(pd.Index(text)) is not None)


def _category_advice(column: pd.Series, response: str) -> str:
    levels = column.dropna().unique().tolist()
    as_numbers = all(isinstance(level, _NUMBERS) for level in levels)
    if response and as_numbers:
        return f"If its categories are amounts, use `{response}.astype(float)`."
    if response:
        return (
            f"The model explains a series of numbers, and {response} has the values "
            f"{listing(levels, most=4)}. Pass the amounts that they describe as {response}."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "The fit took it as numbers. If the categories are amounts, use astype(float)."
    return (
        "To offer it as one term, name it in mean= or transition=, or in pandas use "
        f"`X = X.astype({{{column.name!r}: 'category'}})`. Or leave the column out, by naming the "
        "other predictors in mean= and transition=."
    )


def _date_advice(column: pd.Series, response: str) -> str:
    if response:
        return f"holds dates or times, not numbers. Pass the column of values as {response}."
    return (
        "holds dates or times, not numbers. Name the predictors in mean= and transition=, or in "
        f"pandas take y and X from `table.set_index({column.name!r})`."
    )
