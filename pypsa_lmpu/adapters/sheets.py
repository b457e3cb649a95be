"""A table with one row of headings, however a spreadsheet or a person has saved it."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.profiles.cells import Row, trim
from pypsa_lmpu.adapters.profiles.encodings import decode
from pypsa_lmpu.adapters.profiles.spellings import StoredNumber
from pypsa_lmpu.adapters.profiles.values import read_number
from pypsa_lmpu.util.errors import InputError

IsHeading = Callable[[str], bool]

# What programs write for a missing value. A spreadsheet's "#N/A" is a failed formula instead.
MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>"}
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 30
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|somme|suma)\W*", re.I)
_MAYBE_NO_POINT = re.compile(r",|\.\d{3}(?!\d)")
# A cell after the first, and so no date, whose mark cannot be one between thousands.
_DECIMAL = {
    mark: re.compile(
        rf"[;\t|] *-?(?:\d+[{mark}](?:\d\d?|\d{{4,}})|0[{mark}]\d+) *(?:[;\t|]|$)", re.MULTILINE
    )
    for mark in ".,"
}


def tidy(cell: str) -> str:
    """Drop the differences that do not show: outer spaces, and how accents and spaces are coded."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", trim(cell))


@lru_cache(maxsize=2**16)
def loosely(name: str) -> str:
    """Reduce a name to what survives retyping, and a spreadsheet that takes it for a number."""
    name = " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())
    whole = re.fullmatch(r"0*(\d+)(?:[.,]00?)?", name)
    return whole[1] if whole else name


def heading_key(heading: str) -> str:
    """Reduce a heading to its letters and digits, so that "P Nom" is "p_nom"."""
    return re.sub(r"[\W_]+", "", loosely(heading))


def matcher(names: Iterable[str], key: Callable[[str], str] = loosely) -> Callable[[str], str]:
    """Make a function that returns the one name that a cell stands for, or else the cell."""
    exact = set(names)
    alike: dict[str, list[str]] = {}
    for name in exact:
        alike.setdefault(key(name), []).append(name)

    def match(cell: str) -> str:
        found = [cell] if cell in exact else alike.get(key(cell), [])
        return found[0] if len(found) == 1 else tidy(cell)

    return match


def among(headings: Iterable[str]) -> IsHeading:
    """Make the test of whether a cell is one of these headings."""
    keys = set(map(heading_key, headings)) - {""}
    return lambda cell: heading_key(cell) in keys


@dataclass(frozen=True)
class Sheet:
    """Headings and the cells under them as written, by line number and column position."""

    name: str
    headings: list[str]
    cells: pd.DataFrame
    delimiter: str = ","

    def error(self, line: object, column: int, problem: str) -> InputError:
        """Make an error that points at a cell."""
        heading = tidy(self.headings[column])
        under = f" under {heading!r}" if heading else ""
        cell = tidy(self.cells.at[line, column])
        return InputError(f"{self.name}, line {line}: {cell!r}{under} {problem}")

    def numbers(self, column: int, others: Iterable[int] = ()) -> tuple[pd.Series, pd.Series]:
        """Return a column's values, and which cells are no numbers.

        Where the column fits both decimal marks, the numbers in the columns `others` decide.
        """
        cells = self.cells[column]
        if not any(map(_MAYBE_NO_POINT.search, cells)):
            return self._read(cells, ".")
        readings = {mark: self._read(cells, mark) for mark in ".,"}
        point, comma = readings.values()
        failed = {mark: int(bad.sum()) for mark, (_, bad) in readings.items()}
        differ = point[0].notna() & comma[0].notna() & ~np.isclose(point[0], comma[0], 1e-9, 0)
        if failed["."] != failed[","] or not differ.any():
            return readings[min(failed, key=failed.__getitem__)]
        marks = self._marks(others)
        if not marks and self.delimiter == "," and not cells[differ].str.contains(",").any():
            marks = {"."}
        if len(marks) == 1:
            return readings[marks.pop()]
        line = differ.idxmax()
        raise self.error(
            line,
            column,
            f"can be read as {point[0][line]:g} or as {comma[0][line]:g}. Save the file with "
            "commas between the columns, decimal points, and no mark between thousands.",
        )

    def _marks(self, columns: Iterable[int]) -> set[str]:
        """Return the decimal marks that some cell of these columns can only be read with."""
        return {mark for column in columns for mark in self._marks_by_column[column]}

    @cached_property
    def _marks_by_column(self) -> dict[int, set[str]]:
        def only_marks(cells: pd.Series) -> set[str]:
            distinct = map(tidy, set(cells))
            fits = ([m for m in ".," if read_number(cell, m) is not None] for cell in distinct)
            return {marks[0] for marks in fits if len(marks) == 1}

        return {column: only_marks(cells) for column, cells in self.cells.items()}

    @staticmethod
    def _read(cells: pd.Series, mark: str) -> tuple[pd.Series, pd.Series]:
        read = [_number(cell, mark) for cell in cells]
        bad = pd.Series([value is None for value in read], cells.index, dtype=bool)
        values = pd.Series(read, cells.index, dtype=float)
        if mark == ".":  # to the last digit as pandas, and so PyPSA, reads them
            plain = pd.to_numeric(cells, errors="coerce").astype(float)
            values = plain.where(plain.notna() & ~bad, values)
        return values, bad


def _number(cell: str, mark: str) -> float | None:
    if isinstance(cell, StoredNumber):
        return float(cell)
    cell = tidy(cell)
    if cell in MISSING:
        return math.nan
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if cell[0] == "-" else math.inf
    value = read_number(cell, mark)
    # A dash is a gap in a demand file, but a zero in a spreadsheet's accounting format.
    return None if value is None or math.isnan(value) else value


@dataclass(frozen=True)
class Text:
    """A CSV file below its headings, which is split into cells only on demand."""

    name: str
    headings: list[str]
    body: str
    delimiter: str
    first_line: int

    def sheet(self) -> Sheet:
        """Split every cell."""
        reader = csv.reader(io.StringIO(self.body), delimiter=self.delimiter, skipinitialspace=True)
        rows, line = [], self.first_line
        try:
            for cells in reader:
                if any(cell.count("\n") and self.delimiter in cell for cell in cells):
                    self._refuse_open_quote()
                rows.append(Row(line, cells))
                line = self.first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.name}, line {line}: {error}. Repair the line.") from None
        return _sheet(self.name, self.headings, rows, self.delimiter)

    def _refuse_open_quote(self) -> None:
        lines = self.body.split("\n")
        if self.body.count('"') % 2:
            line = self.first_line + next(
                at for at, each in enumerate(lines) if each.count('"') % 2
            )
            raise InputError(f"{self.name}, line {line}: a quotation mark is not closed. Close it.")

    def plain_numbers(self, labels: Sequence[int] = ()) -> pd.DataFrame | None:
        """Read a large file quickly, if all but its columns of `labels` are beyond doubt."""
        marks = [mark for mark in ".," if mark != self.delimiter and mark in self.body]
        decimal = marks[0] if marks else "."
        in_doubt = self.delimiter != "," and marks and not _DECIMAL[decimal].search(self.body)
        if in_doubt or len(marks) > 1:
            return None
        try:
            # pandas would only warn as it cuts a row that is longer than the headings.
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                rows = pd.read_csv(
                    io.StringIO(self.body),
                    sep=self.delimiter,
                    decimal=decimal,
                    names=range(len(self.headings)),
                    dtype=dict.fromkeys(labels, object),
                    index_col=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=MISSING,
                    low_memory=False,
                )
        except (ValueError, pd.errors.ParserWarning):
            return None
        rows = rows.dropna(how="all")
        if any(dtype.kind not in "iuf" for at, dtype in rows.dtypes.items() if at not in labels):
            return None
        return rows.fillna(dict.fromkeys(labels, ""))


def read_text(path: Path, is_heading: IsHeading) -> Text:
    """Find the delimiter and the headings: the first line in which a known one stands apart."""
    text = decode(path, path.read_bytes())
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = list(islice(io.StringIO(text), _MOST_TITLE_LINES))
    filled = [at for at, line in enumerate(lines) if line.strip() and not line.startswith("sep=")]
    if not filled:
        raise InputError(f"{path.name} cannot be read: it is empty. Fill it, or delete it.")

    def split(at: int, mark: str) -> list[str]:
        return next(csv.reader([lines[at]], delimiter=mark, skipinitialspace=True))

    def fit(at: int, mark: str) -> tuple[int, int]:
        cells = split(at, mark)
        return sum(map(is_heading, cells)), len(cells)

    try:
        known = (at for at in filled if any(fit(at, mark)[0] for mark in _DELIMITERS))
        top = next(known, filled[0])
        delimiter = max(_DELIMITERS, key=lambda mark: fit(top, mark))
    except csv.Error as error:
        raise InputError(f"{path.name} cannot be read as CSV: {error}. Repair it.") from None
    stream = io.StringIO(text[sum(map(len, lines[:top])) :])
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    headings = _without_blank_end(next(reader))
    return Text(path.name, headings, stream.read(), delimiter, top + reader.line_num + 1)


def sheet_of_rows(name: str, rows: list[Row], is_heading: IsHeading) -> Sheet:
    """Find the headings among the rows of a workbook's sheet."""
    known = (
        at for at, row in enumerate(rows[:_MOST_TITLE_LINES]) if any(map(is_heading, row.cells))
    )
    top = next(known, 0)
    headings = _without_blank_end([str(cell) for cell in rows[top].cells] if rows else [""])
    # Text in a workbook shows no delimiter that could tell its decimal mark.
    return _sheet(name, headings, rows[top + 1 :], "")


def _without_blank_end(headings: list[str]) -> list[str]:
    return headings[: max((at for at, each in enumerate(headings) if each.strip()), default=0) + 1]


def _sheet(name: str, headings: list[str], rows: list[Row], delimiter: str) -> Sheet:
    width = len(headings)
    rows = [row for row in rows if "".join(row.cells).strip(" \t\xa0`\x1a")]
    for row in rows:
        if any(map(str.strip, row.cells[width:])):
            raise InputError(
                f"{name} cannot be read: line {row.number} has {len(row.cells)} cells under "
                f"{width} headings. Quote numbers that hold a comma, or add the missing heading."
            )
    padded = [(row.cells + [""] * width)[:width] for row in rows]
    cells = pd.DataFrame(padded, [row.number for row in rows], range(width), dtype=object)
    sheet = Sheet(name, headings, cells, delimiter)
    _refuse_totals(sheet)
    return sheet


def _refuse_totals(sheet: Sheet) -> None:
    """Refuse a last row that is called a total, and holds the sum of a column."""
    cells = sheet.cells
    if len(cells) < 2:
        return
    called = [at for at, cell in cells.iloc[-1].items() if _TOTAL.fullmatch(tidy(cell))]
    for column in cells if called else ():
        for mark in ".,":
            *above, last = (_number(cell, mark) or 0.0 for cell in cells[column])
            if last and math.isclose(np.nansum(above), last, rel_tol=1e-4):
                raise sheet.error(cells.index[-1], called[0], "is a row of totals. Delete it.")
