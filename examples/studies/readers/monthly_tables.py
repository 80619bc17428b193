"""Read a monthly table as its publisher wrote it, or as a spreadsheet saved it again."""

import calendar
import codecs
import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".zip"}

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "."}
_MISSING_CODES = {-99.99, -999.0}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}([{groups}]\d{{3}})+|\d+|(?=[{mark}]\d))([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, groups in {".": ", '", ",": ". '"}.items()
}
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None})


class DataError(ValueError):
    """A file that cannot be read with certainty."""


@dataclass
class Sheet:
    """Rows of cells, and where they came from."""

    source: str
    rows: list[list]

    def header_row(self, column: str) -> int | None:
        """Return the position of the first row that names this column."""
        named = (at for at, row in enumerate(self.rows) if _key(column) in map(_key, row))
        return next(named, None)


def read_sheets(name: str, content: bytes) -> Iterator[Sheet]:
    """Yield the sheets in a text file, a workbook, or a zip archive of those."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if not content.startswith(b"PK\x03\x04"):
        yield Sheet(name, _split(name, _decode(content)))
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile:
        raise DataError(f"{name} is damaged or incomplete. Download it again.") from None
    if "xl/workbook.xml" in archive.namelist():
        import openpyxl

        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True):
            sheet.reset_dimensions()
            rows = [[_clean(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
            width = max(map(len, rows), default=0)
            padded = [row + [""] * (width - len(row)) for row in rows]
            yield Sheet(f"{name}, sheet {sheet.title}", padded)
    else:
        for member in archive.namelist():
            if is_table(Path(member)):
                yield from read_sheets(f"{member} in {name}", archive.read(member))


def is_table(path: Path) -> bool:
    """Tell tables from other files, and from the hidden ones that office programs leave."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$"))


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and on the column names, which is all that is read.
        return content.decode("cp1252", "replace")


def _split(name: str, text: str) -> list[list]:
    lines = re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))
    # Decimal commas may outnumber the delimiters, so the comma comes last.
    common = (mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines))
    delimiter = next(common, ",")
    try:
        # Line by line, so that a stray quote in the notes cannot swallow the table.
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines
        ]
    except csv.Error as error:
        raise DataError(f"{name} is not a CSV file ({error}).") from None
    return [[_clean(cell) for cell in row] for row in rows]


def _clean(cell):
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return cell
    text = unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES).strip()
    return text.removeprefix("=").strip("\"'\ufeff ")


def _key(cell) -> str:
    return re.sub(r"[\s_-]", "", str(cell)).lower()


def _month(cell, where: str) -> pd.Period | None:
    """Return the month in a row's first cell, or None for a note or a year."""
    if isinstance(cell, datetime.date):
        return pd.Period(year=cell.year, month=cell.month, freq="M")
    text = re.sub(r"^(\d{1,3})[,. '](\d{3})(?!\d)", r"\1\2", str(cell))
    text = re.sub(r"^(\d{4}|\d{6})[.,]0+$", r"\1", text)
    # FRED-MD dates each month by its first day, so the other number is the month in either order.
    text = re.sub(r"^(?:0?1[/.](\d\d?)|(\d\d?)[/.]0?1)[/.](\d{4})$", r"\3-\1\2", text)
    found = re.fullmatch(r"(\d{4})(\d\d)", text) or re.fullmatch(
        r"(\d{4})[-/](\d\d?)(?:[-/]\d\d?(?:[ T]00:00(?::00)?)?)?", text
    )
    if found and 1 <= int(found[2]) <= 12:
        return pd.Period(year=int(found[1]), month=int(found[2]), freq="M")
    named = "|".join([r"\w{3}", *calendar.month_name[1:]])
    like_a_date = re.fullmatch(rf"((\d\d?[- ])?({named})[- ])?\d[\d\s.,/:E+-]*", text)
    if re.fullmatch(r"\d{4}", text) or not like_a_date:
        return None
    raise DataError(
        f"{where}: {cell!r} is not a month such as 192607. Use the monthly file, and keep its "
        "first column as plain numbers: a date such as 01/07/26 can be read in several ways."
    )


def _number(cell, mark: str) -> float | None:
    """Return a cell's value under one decimal mark, or None if it is no number."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else None
    if cell.lower() in _MISSING:
        return np.nan
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", cell.lower())
    digits = text.removesuffix("%").strip()
    if not _NUMBER[mark].fullmatch(digits):
        return None
    value = float(re.sub(rf"[^\de+\-{mark}]", "", digits).replace(mark, "."))
    return value / 100 if text.endswith("%") else value


def _decimal_mark(source: str, cells: list[tuple[int, object]]) -> str:
    """Find the one decimal mark under which the cells are numbers."""
    only, unclear = {}, None
    for line, cell in cells:
        point, comma = _number(cell, "."), _number(cell, ",")
        if (point is None) != (comma is None):
            only.setdefault("." if comma is None else ",", f"{cell!r} on line {line}")
        elif point is not None and point != comma and not np.isnan(point):
            unclear = unclear or f"{cell!r} on line {line}"
    if len(only) == 2:
        cause = f"mixes decimal points ({only['.']}) and decimal commas ({only[',']})"
    elif unclear and not only:
        cause = f"does not show whether {unclear} has a decimal mark or a thousands separator"
    else:
        return next(iter(only), ".")
    raise DataError(f"{source} {cause}. Download it again, or save it with one plain format.")


def read_months(sheet: Sheet, columns: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    """Return a sheet's monthly rows, with NaN for missing values.

    ``columns`` gives the names that each wanted column may have. The first marks the header.
    """
    top = sheet.header_row(next(iter(columns)))
    header = [_key(cell) for cell in sheet.rows[top]]
    positions = {}
    for column, aliases in columns.items():
        found = [at for at, name in enumerate(header) if name in map(_key, (column, *aliases))]
        if len(found) != 1:
            raise DataError(
                f"{sheet.source}, line {top + 1}: the header must name {column} once, and does "
                f"so {len(found)} times. Keep the columns as they were published."
            )
        positions[column] = found[0]
    month_at = _month_column(sheet, top, header)
    width = max(month_at, *(at for at, name in enumerate(header) if name)) + 1

    rows: dict[pd.Period, tuple[int, list]] = {}
    for line, row in enumerate(sheet.rows[top + 1 :], top + 2):
        where = f"{sheet.source}, line {line}"
        month = _month(row[month_at], where) if len(row) > month_at else None
        if month is None:
            continue
        if month in rows:
            raise DataError(
                f"{where}: {month} is on line {rows[month][0]} too. Keep one row for each month."
            )
        if any(cell != "" for cell in row[width:]):
            raise DataError(
                f"{where} has more cells than the header. A comma inside a number may have split "
                "it; save the file with quotes or semicolons."
            )
        # The cells of a short row may have moved, so none of them counts.
        rows[month] = line, row if len(row) >= width else [""] * width

    cells = [(line, row[at]) for line, row in rows.values() for at in positions.values()]
    mark = _decimal_mark(sheet.source, cells)
    values = []
    for line, cell in cells:
        value = _number(cell, mark)
        if value is None:
            raise DataError(f"{sheet.source}, line {line}: {cell!r} is not a number. Restore it.")
        values.append(np.nan if value in _MISSING_CODES else value)
    index = pd.PeriodIndex(list(rows), freq="M")
    return pd.DataFrame(np.reshape(values, (-1, len(columns))), index, list(columns)).sort_index()


def _month_column(sheet: Sheet, top: int, header: list[str]) -> int:
    for name in ("yyyymm", "date", "sasdate", "month"):
        if name in header:
            return header.index(name)
    # French leaves the column unnamed, and a spreadsheet may have put others before it.
    for row in sheet.rows[top + 1 : top + 6]:
        for at, cell in enumerate(row):
            if re.fullmatch(r"\d{6}", str(cell)):
                return at
    return 0
