"""Build the paper's volatility data from the files that Goyal and French publish."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from readers.monthly_tables import DataError, Sheet, is_table, read_months, read_sheets

WHERE_TO_GET = """\
Put these three downloads in one folder, under any names:
  Welch and Goyal's predictor data, as the workbook or its monthly sheet in CSV, from
    https://sites.google.com/view/agoyal145
  the monthly "Fama/French 3 Factors" and "Short-Term Reversal Factor", as CSV, zipped or not, from
    https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/data_library.html"""

# Each source's columns, with their other names. The first column identifies the source.
_SOURCES = {
    "Goyal's monthly predictors": {
        "svar": (),
        "Index": ("price",),
        **dict.fromkeys(["D12", "E12", "tbl", "AAA", "BAA", "lty", "infl", "ltr"], ()),
    },
    "French's three factors": {"Mkt-RF": (), "SMB": (), "HML": ()},
    "French's short-term reversal factor": {"ST_Rev": ()},
}
_IN_PERCENT = ["Mkt-RF", "SMB", "HML", "ST_Rev"]
_FRACTIONS = ["svar", "tbl", "AAA", "BAA", "lty", "infl", "ltr"]
_POSITIVE = ["svar", "Index", "D12", "E12"]
_AVERAGED = ["tbl", "ltr"]
# The published files have at least this many decimals. A spreadsheet saves only those it shows.
_DECIMALS = {"svar": 7, "D12": 2, "E12": 2}
_DECIMALS |= dict.fromkeys(_FRACTIONS[1:], 4) | dict.fromkeys(_IN_PERCENT, 2)

Paths = str | os.PathLike | Sequence[str | os.PathLike]


def load_volatility(paths: Paths, start: str = "1926-12", end: str = "2015-12") -> pd.DataFrame:
    """Return ``log_rv`` and the paper's 13 predictors, unscaled, indexed by month start.

    ``paths`` is a folder, or a list of files and folders. Files are known by their contents.
    Raises ``DataError`` where one is absent, ambiguous or lacks a month from start to end.
    """
    months = pd.period_range(start, end, freq="M")
    if months.empty:
        raise DataError(f"start ({start}) must not come after end ({end}).")
    sheets = _read_all(paths)
    raw = pd.concat([_source(name, sheets, months) for name in _SOURCES], axis=1).sort_index()
    relative = raw[_AVERAGED] - raw[_AVERAGED].rolling(12).mean()
    raw = raw.loc[months]
    table = pd.DataFrame(
        {
            "log_rv": np.log(raw["svar"]) / 2,
            "DP": np.log(raw["D12"] / raw["Index"]),
            "EP": np.log(raw["E12"] / raw["Index"]),
            "MKT": raw["Mkt-RF"] / 100,
            "SMB": raw["SMB"] / 100,
            "HML": raw["HML"] / 100,
            "STR": raw["ST_Rev"] / 100,
            "TBL": raw["tbl"],
            "RTB": relative["tbl"].loc[months],
            "LTR": raw["ltr"],
            "RBR": relative["ltr"].loc[months],
            "TMS": raw["lty"] - raw["tbl"],
            "DEF": raw["BAA"] - raw["AAA"],
            "INF": raw["infl"],
        }
    )
    return table.set_axis(months.to_timestamp().rename("date"))


def _read_all(paths: Paths) -> list[Sheet]:
    files = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not path.exists():
            raise DataError(f"{path} does not exist.\n{WHERE_TO_GET}")
        inside = sorted(path.iterdir()) if path.is_dir() else []
        files += [file for file in inside if file.is_file() and is_table(file)]
        files += [path] if path.is_file() else []
    return [sheet for file in files for sheet in read_sheets(file.name, file.read_bytes())]


def _source(name: str, sheets: list[Sheet], months: pd.PeriodIndex) -> pd.DataFrame:
    """Return one source's checked columns, with the earlier months that the averages need."""
    columns = _SOURCES[name]
    marker = next(iter(columns))
    # Goyal's quarterly and annual sheets have the same predictors.
    matching = [
        sheet
        for sheet in sheets
        if sheet.header_row(marker) is not None
        and all(sheet.header_row(period) is None for period in ("yyyyq", "yyyy"))
    ]
    if not matching:
        seen = "; ".join(sheet.source for sheet in sheets) or "no tables"
        raise DataError(
            f"Found no file with {name}: none has a monthly column {marker}. Looked at: {seen}.\n"
            + WHERE_TO_GET
        )
    first, *others = (_checked(sheet, columns, months) for sheet in matching)
    for sheet, other in zip(matching[1:], others, strict=True):
        if not np.allclose(first, other, rtol=1e-6, atol=1e-9, equal_nan=True):
            raise DataError(
                f"{matching[0].source} and {sheet.source} both hold {name}, with different "
                "values. Keep one of them, or name the files to use."
            )
    return first


def _checked(sheet: Sheet, columns: dict, months: pd.PeriodIndex) -> pd.DataFrame:
    table = read_months(sheet, columns)
    checked = {}
    for column in columns:
        first = months[0] - (11 if column in _AVERAGED else 0)
        values = table[column].reindex(pd.period_range(first, months[-1]))
        if problem := _problem(column, values):
            raise DataError(f"{sheet.source}: {column} {problem}")
        checked[column] = values
    return pd.DataFrame(checked)


def _problem(column: str, values: pd.Series) -> str | None:
    if (missing := values.index[~np.isfinite(values)]).size:
        return (
            f"has no value for {missing[0]}: the row is absent or short, or the cell is empty. "
            f"That holds for {missing.size} of the months from {values.index[0]} to "
            f"{values.index[-1]}. Use the complete monthly file, or a shorter period."
        )
    largest, long_enough = values.abs().max(), len(values) >= 60
    if column in _FRACTIONS and largest > 0.5:
        return f"reaches {largest:g}, but is published as a fraction. Undo any change of units."
    if column in _IN_PERCENT and (largest > 100 or (long_enough and largest < 1)):
        return f"reaches {largest:g}, but is published in percent. Undo any change of units."
    decimals = _DECIMALS.get(column)
    if decimals and long_enough and np.allclose(values, values.round(decimals - 1), 0, 1e-12):
        return (
            f"is rounded to fewer than {decimals} decimals. A spreadsheet saves only the digits "
            "that it shows: show more before saving, or use the file as downloaded."
        )
    if column in _POSITIVE and values.min() <= 0:
        return f"is {values.min():g} in {values.idxmin()}, which has no logarithm. Restore it."
    return None
