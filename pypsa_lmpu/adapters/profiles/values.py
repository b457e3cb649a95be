"""Read a column of numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re

from pypsa_lmpu.adapters.profiles.spellings import StoredNumber
from pypsa_lmpu.adapters.profiles.table import Column, Table

MISSING = {
    "", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "nd",
}  # fmt: skip


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?"
    scientific = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|{scientific})")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def read_values(table: Table, column: Column, decimal: str | None) -> list[float]:
    """Read every cell with one decimal mark: the given one, or the only one that fits."""
    readings = {
        mark: [read_number(cell, mark) for cell in column.cells] for mark in decimal or _PATTERNS
    }
    mark = min(readings, key=lambda mark: readings[mark].count(None))
    best = readings[mark]
    if None in best:
        row = best.index(None)
        raise table.error(
            row,
            f"{column.cells[row]!r} under {column.heading!r} is not a number with "
            f"<<decimal={mark!r}>>. Correct the cell, or blank it and pass <<gaps=>>.",
        )
    if all(None not in reading for reading in readings.values()) and decimal is None:
        for row, (point, comma) in enumerate(zip(readings["."], readings[","], strict=True)):
            if point != comma and column.cells[row].casefold() not in MISSING:
                raise table.error(
                    row,
                    f"{column.cells[row]!r} can be read two ways. Pass <<decimal='.'>> for "
                    f"{point:g} or <<decimal=','>> for {comma:g}.",
                )
    return [value for value in best if value is not None]


def read_number(cell: str, decimal: str) -> float | None:
    """Read a cell: NaN where it says that the value is missing, None where it is no number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    if cell.casefold() in MISSING:
        return math.nan
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^-+\deE{decimal}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None
