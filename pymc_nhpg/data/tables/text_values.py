"""Why a column of text is no column of numbers, and the steps that would make it one."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.messages import listing, show

_MINUS = "\u2212\u2012\u2013\u2014\u2010\u2011"
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪¢]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR)"
_SPACES = " \t\u00a0\u202f\u2009'\u2019"
_NUMBER = re.compile(
    rf"[\s(+{_MINUS}-]*{_CURRENCY}?[\s(+{_MINUS}-]*"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,{_SPACES}]*[0-9])?\.?)(?:[eE][+{_MINUS}-]?[0-9]+)?"
    rf"[\s)]*(?:%|{_CURRENCY})?[\s){_MINUS}-]*"
)
# Digits that make sense if the point, or the comma, is the decimal mark.
_WITH_POINT = r"(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?"
_WITH_COMMA = r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d+)?"
_MOST_CODES = 5

Step = tuple[str, str]


def looks_numeric(text: pd.Series) -> np.ndarray:
    """Tell which pieces of text are numbers as some spreadsheet or country writes them."""
    matches = (_NUMBER.fullmatch(item) for item in text)
    return np.array([bool(m and _marks(_digits(m))) for m in matches], dtype=bool)


def holds_words(text: pd.Series, n_numbers: int) -> bool:
    """Tell categories from numbers with a few codes for missing values among them."""
    numeric = looks_numeric(text)
    n_numbers += int(numeric.sum())
    if not n_numbers:
        return not text.str.fullmatch(r"\W?\d+[.,]\d+\s?\w{1,3}").all()
    return n_numbers < len(text) / 2 and text[~numeric].nunique() > _MOST_CODES


def number_advice(text: pd.Series, source: str, where: Callable[[int], str]) -> str:
    """Return an example of what is wrong with numbers held as text, and how to convert them all.

    Parameters
    ----------
    text : Series
        The column's text, under its positions.
    source : str
        Python for the column.
    where : callable
        Names the row at a position.
    """

    def example(among: Any) -> str:
        row = text.index[np.argmax(among)]
        return f"{show(text[row])} at {where(row)}"

    numeric = looks_numeric(text)
    numbers, codes = text[numeric], text[~numeric].unique().tolist()
    damaged = ~numeric & text.str.contains(r"\d") & ~text.str.startswith("#")
    if damaged.any() or len(codes) > _MOST_CODES:
        return (
            f"{example(damaged if damaged.any() else ~numeric)}, which is no plain number. Write "
            "such values out in full, without units or marks, and unknown ones as NaN."
        )
    # A zero is the same in percent.
    percent = numbers[numbers.str.contains("[1-9]")].str.contains("%")
    if percent.any() and not percent.all():
        return (
            f"{example(text.str.contains('%'))}. Only some have a percent sign, so their scale is "
            "unclear. Write them all in one unit, without the sign."
        )
    digits = [_digits(_NUMBER.fullmatch(item)) for item in numbers]
    marks = {".", ","}.intersection(*map(_marks, digits))
    if not marks:
        return (
            f"{example(text.str.contains(','))}. Some have a decimal comma and some a decimal "
            "point. Write them all with a point, and without separators of thousands."
        )

    # The value that stopped the user's parser says more than the first one does.
    fault = example(pd.to_numeric(text, errors="coerce").isna())
    remedies = {mark: _remedy(numbers, codes, mark, source) for mark in marks}
    if len(marks) == 2 and any("," in item for item in digits):
        advice = (
            f"If the comma separates thousands, {remedies['.']}. "
            f"If it is a decimal comma, {remedies[',']}."
        )
    elif "." in marks:
        advice = f"To get numbers, {remedies['.']}."
    else:
        advice = f"They have a decimal comma, or points between thousands: {remedies[',']}."
    if codes:
        advice += f" That takes {listing(codes)} for a missing value."
    return f"{fault}. {advice}" + (" The values stay in percent." if percent.any() else "")


def _digits(match: Any) -> str:
    return re.sub(f"[{_SPACES}]", "", match["digits"])


def _marks(digits: str) -> set[str]:
    """Return the decimal marks under which these digits are a number."""
    patterns = {".": _WITH_POINT, ",": _WITH_COMMA}
    return {mark for mark, pattern in patterns.items() if re.fullmatch(pattern, digits)}


def _remedy(numbers: pd.Series, codes: list[str], decimal: str, source: str) -> str:
    steps = _steps(numbers, decimal)
    code = source + (f".mask(lambda v: v.isin({codes!r}))" if codes else "")
    code += "".join(f".replace({old!r}, {new!r}, regex=True)" for old, new in steps)
    # read_csv's thousands="." would also turn dates such as 31.01.2020 into numbers.
    options = {("[,]", ""): "thousands=','", (",", "."): "decimal=','"}
    remedy = f"convert the column with `pd.to_numeric({code})`"
    if (steps or codes) and all(step in options for step in steps):
        given = [options[step] for step in steps] + [f"na_values={codes!r}"] * bool(codes)
        remedy += f", or read the file with `pd.read_csv(..., {', '.join(given)})`"
    return remedy


def _steps(numbers: pd.Series, decimal: str) -> list[Step]:
    """Return the replacements, by regular expression, that leave plain numbers."""
    steps: list[Step] = []

    def add(old: str, new: str) -> None:
        nonlocal numbers
        if not (changed := numbers.str.replace(old, new, regex=True)).equals(numbers):
            steps.append((old, new))
            numbers = changed

    def seen(pattern: str) -> list[str]:
        return sorted(set(re.findall(pattern, "\n".join(numbers))))

    if dashes := seen(f"[{_MINUS}]"):
        add(f"[{''.join(dashes)}]", "-")
    if codes := seen("[A-Z]{3}|[A-Z]{1,2}(?=[$])"):
        add("|".join(sorted(codes, key=len, reverse=True)), "")
    if clutter := seen(rf"[^0-9eE(\n{decimal}+-]"):
        add(f"[{''.join(clutter)}]", "")
    # Accountants write a loss in parentheses, or with its sign behind it.
    add("-?[(]-?", "-")
    add("^(.+)-$", r"-\1")
    add(",", ".")
    return steps
