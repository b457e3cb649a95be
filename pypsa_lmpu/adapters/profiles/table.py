"""Find the headings and the data among a file's rows."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from pypsa_lmpu.adapters.profiles.cells import SAMPLE_ROWS, Row
from pypsa_lmpu.adapters.profiles.spellings import DATE, is_number, is_time, tells_time
from pypsa_lmpu.util.errors import InputError

UNIT = re.compile(r"[(\[]?(?:[kmg]wh?|p\.?u\.?|%|-)[)\]]?", re.IGNORECASE)


class Column(NamedTuple):
    """A heading and the cells under it."""

    heading: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Columns of equal length, and where in the file each of their rows is."""

    path: Path
    places: list[str]
    columns: list[Column]

    def error(self, row: int, message: str) -> InputError:
        """Make an error that points at a row."""
        return InputError(f"{self.places[row]}: {message}")


def find_table(path: Path, rows: list[Row]) -> Table:
    """Set titles and notes aside, and turn a table whose times run across."""
    direction = "row"
    if (top := _row_of_times(rows)) is not None:
        rows, direction = _transposed(path, rows[top:]), "column"
    time_column = _time_column(path, rows)
    first = _first_data_row(rows, time_column)
    headings = _headings(rows[:first])
    data = [row for row in rows[first:] if row.cells != headings and not _is_note(row)]
    if len(data) < 2:
        raise InputError(f"{path} has fewer than two rows of data, so it has no time step.")
    if headings:
        _refuse_overflow(path, data, len(headings))
    columns = zip_longest(headings, *(row.cells for row in data), fillvalue="")
    return Table(
        path,
        places=[f"{path}, {direction} {row.number}" for row in data],
        columns=[Column(column[0], list(column[1:])) for column in columns if any(column)],
    )


def _row_of_times(rows: list[Row]) -> int | None:
    """Find a row that holds more times of day than there are rows with a time."""
    counts = [sum(map(is_time, row.cells)) for row in rows[:SAMPLE_ROWS]]
    most = max(counts)
    return counts.index(most) if most > max(2, sum(map(bool, counts))) else None


def _transposed(path: Path, rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not _is_note(row) or len(row.cells) > 1]
    _refuse_overflow(path, rows[1:], len(rows[0].cells))
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [Row(number, list(cells)) for number, cells in enumerate(columns, 1) if any(cells)]


def _time_column(path: Path, rows: list[Row]) -> int:
    counts = Counter(
        position
        for row in rows[:SAMPLE_ROWS]
        for position, cell in enumerate(row.cells)
        if tells_time(cell)
    )
    if not counts:
        raise InputError(
            f"{path}: no column holds dates or times; row {rows[-1].number} reads "
            f"{' '.join(rows[-1].cells)[:80]!r}. Write times like 2024-01-31 13:00, and "
            "separate columns with commas, semicolons or tabs."
        )
    return counts.most_common(1)[0][0]


def _first_data_row(rows: list[Row], time_column: int) -> int:
    def when(index: int) -> str:
        cells = rows[index].cells if index < len(rows) else []
        return cells[time_column] if time_column < len(cells) else ""

    def has_number(index: int) -> bool:
        return any(map(is_number, rows[index].cells))

    # A title may hold a date too, but has neither a number beside it nor a date below.
    starts = (
        index
        for index in range(len(rows))
        if tells_time(when(index)) and (has_number(index) or tells_time(when(index + 1)))
    )
    first = next(starts, len(rows))
    # Data with a mistyped time must be reported, not taken for the headings.
    while first > 0 and has_number(first - 1):
        above = rows[first - 2].cells if first > 1 else []
        under_headings = _filled(above) >= max(2, _filled(rows[first - 1].cells))
        if not (under_headings or when(first - 1)[:1].isdigit()):
            break
        first -= 1
    return first


def _headings(preamble: list[Row]) -> list[str]:
    """Take the last row above the data, joined to the one before if it gives units."""
    rows = [row.cells for row in preamble if not _is_note(row)]
    if not rows:
        return preamble[-1].cells if preamble and len(preamble[-1].cells) > 1 else []
    if len(rows) > 1 and any(map(UNIT.fullmatch, rows[-1])):
        return [" ".join(pair).strip() for pair in zip_longest(*rows[-2:], fillvalue="")]
    return rows[-1]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_note(row: Row) -> bool:
    """Tell whether a row is a remark in its first cell, with no time and no value."""
    remark = row.cells[0]
    if not remark or any(row.cells[1:]):
        return False
    return not (remark[0].isdigit() or DATE.match(remark))


def _refuse_overflow(path: Path, rows: list[Row], width: int) -> None:
    """Refuse a row with cells to spare: an unquoted comma has split one and moved the rest."""
    shortest = min((len(row.cells) for row in rows), default=0)
    for row in rows:
        if any(row.cells[width:]) or len(row.cells) > max(width, shortest):
            raise InputError(
                f"{path}, row {row.number}: {len(row.cells)} cells ({row.cells[:8]}) stand under "
                f"{width} headings. Quote numbers that hold a comma, or add the missing heading."
            )
