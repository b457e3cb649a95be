"""Turn a text file or a workbook into numbered rows of trimmed cells."""

from __future__ import annotations

import csv
import datetime as dt
import io
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import pandas as pd

from pypsa_lmpu.adapters.profiles.encodings import RESAVE, decode
from pypsa_lmpu.adapters.profiles.spellings import StoredNumber, calendar_positions, tells_time
from pypsa_lmpu.util.errors import InputError, listed

SAMPLE_ROWS = 500

# The comma comes last, to lose ties: it also turns up inside dates and numbers.
_DELIMITERS = "\t;|,"
# A typeset minus becomes a hyphen, and invisible marks go.
_PLAIN = str.maketrans("\u2212", "-", "\ufeff\u200b\u200e\u200f\x1a")


class Row(NamedTuple):
    """The cells of a row, and its number as an editor shows it."""

    number: int
    cells: list[str]


def read_rows(path: Path, sheet: str | None) -> list[Row]:
    """Read the rows that are not blank, telling a workbook from text by its content."""
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, content, sheet)
    else:
        rows = _text_rows(path, decode(path, content))
    if not rows:
        raise InputError(f"{path} is empty.")
    return rows


def trim(cell: str) -> str:
    """Drop invisible marks and spare spaces."""
    return " ".join(cell.translate(_PLAIN).split())


def _text_rows(path: Path, text: str) -> list[Row]:
    lines = io.StringIO(text, newline=None).readlines()
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(lines[:SAMPLE_ROWS], mark))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, number = [], 1
    try:
        for cells in reader:
            if _count_timed(lines[number : reader.line_num], delimiter):
                raise csv.Error("the rows below it fall inside a quoted cell")
            rows.append(Row(number, [trim(cell) for cell in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Close the quotation mark.") from error
    return [row for row in rows if any(row.cells)]


def _fit(lines: list[str], delimiter: str) -> tuple[bool, int]:
    """Rate a delimiter by the headings of a calendar, then by the times, that it sets apart."""
    has_calendar = any(calendar_positions(line.split(delimiter)) for line in lines)
    return has_calendar, _count_timed(lines, delimiter)


def _count_timed(lines: list[str], delimiter: str) -> int:
    """Count the lines in which a delimiter sets a date or a time apart."""
    split = (line.split(delimiter) for line in lines if delimiter in line)
    return sum(any(tells_time(trim(cell).strip('"')) for cell in cells) for cells in split)


def workbook_sheets(path: Path, content: bytes) -> dict[str, list[Row]]:
    """Read the rows of each sheet that are not blank."""
    import openpyxl  # Slow to import, and most profiles are text.

    try:
        with warnings.catch_warnings():
            # Its notices are about styles and extensions, which do not bear on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (BadZipFile, KeyError, OSError, ParseError, ValueError) as error:
        raise InputError(f"{path} is not a readable workbook ({error}). {RESAVE}") from error
    return {page.title: _sheet_rows(page.values) for page in book.worksheets}


def _workbook_rows(path: Path, content: bytes, sheet: str | None) -> list[Row]:
    sheets = workbook_sheets(path, content)
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path} has no <<sheet={sheet!r}>>. It has {listed(sheets, 20)}.")
        return sheets[sheet]
    timed = [title for title, rows in sheets.items() if _holds_times(rows)]
    if len(timed) > 1:
        raise InputError(
            f"{path} has series on sheets {listed(timed, 20)}. Pick one with <<sheet=>>."
        )
    return sheets[timed[0]] if timed else max(sheets.values(), key=len, default=[])


def _holds_times(rows: list[Row]) -> bool:
    times = (cell for row in rows[:SAMPLE_ROWS] for cell in row.cells if tells_time(cell))
    calendars = (calendar_positions(row.cells) for row in rows[:SAMPLE_ROWS])
    return len(list(islice(times, 2))) == 2 or any(calendars)


def _sheet_rows(values: Iterable[Iterable[object]]) -> list[Row]:
    rows = (Row(number, list(map(_as_text, cells))) for number, cells in enumerate(values, 1))
    return [row for row in rows if any(row.cells)]


def _as_text(value: object) -> str:
    """Spell a workbook's cell. Times are rounded, as filling down leaves them milliseconds off."""
    if isinstance(value, dt.datetime):
        return pd.Timestamp(value).round("s").isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.time):
        value = pd.Timedelta(value.isoformat())
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else trim(str(value))
