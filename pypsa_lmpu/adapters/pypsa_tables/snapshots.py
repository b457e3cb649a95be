"""The table of snapshots and their weightings."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from pypsa_lmpu.adapters.profiles.spellings import is_stamp
from pypsa_lmpu.adapters.pypsa_tables import columns, times
from pypsa_lmpu.adapters.pypsa_tables.store import Page
from pypsa_lmpu.adapters.sheets import Sheet, among, tidy
from pypsa_lmpu.util.errors import InputError, listed, warn

LEVELS = ("period", "timestep", "snapshot")
_WEIGHTINGS = ("objective", "stores", "generators")
# The days from 1970 to 2100, as spreadsheets count them.
_SERIAL_DATES = (25_569, 73_051)
_REWRITE = "Write the times year first, as 2030-01-31 13:00."


@dataclass(frozen=True)
class Snapshots:
    """The table for PyPSA, and the labels in its first column, by which series name their rows."""

    table: pd.DataFrame
    labels: list[str]

    @property
    def times(self) -> pd.Index:
        """The snapshots, without their investment periods."""
        return pd.Index(self.table["timestep" if "timestep" in self.table else "snapshot"])


def read_snapshots(page: Page) -> Snapshots:
    """Return the snapshots, with all three weightings."""
    known = [*LEVELS, *_WEIGHTINGS, "weightings", "name"]
    sheet = page.sheet(among(known))
    if sheet.cells.empty:
        raise InputError(f"{sheet.name} has no rows. Add the snapshots.")
    found = columns.attributes(sheet, known)
    dated = [at for at, cell in sheet.cells.iloc[0].items() if is_stamp(tidy(cell))]
    named = [found.index(level) for level in ("timestep", "snapshot") if level in found]
    column = [*named, *dated, 0][0]
    if found[column] in ("period", *_WEIGHTINGS, "weightings"):
        raise InputError(f"{sheet.name} has no column 'snapshot'. Add it.")
    table = {"timestep" if "period" in found else "snapshot": _labels(sheet, column)}
    if "period" in found:
        table["period"] = _filled(sheet, found.index("period"), []).astype(int)

    given = {name: found.index(name) for name in (*_WEIGHTINGS, "weightings") if name in found}
    weights = {name: _filled(sheet, at, list(given.values())) for name, at in given.items()}
    table |= {name: weights.get(name, weights.get("weightings", 1.0)) for name in _WEIGHTINGS}
    lacking = [name for name in _WEIGHTINGS if name not in given and "weightings" not in given]
    unread = [name for at, name in enumerate(found) if at not in (0, column) and name not in known]
    if lacking and (given or unread):
        warn(
            f"{sheet.name} has the column {listed([*given, *unread])} but not {listed(lacking)}, "
            "so each snapshot counts as one hour there. Give all three weightings under these "
            "headings."
        )
    frame = pd.DataFrame(table, sheet.cells.index).reset_index(drop=True)
    return Snapshots(frame, sheet.cells[0].map(tidy).tolist())


def _filled(sheet: Sheet, column: int, others: list[int]) -> pd.Series:
    values = columns.numbers(sheet, column, others)
    if values.isna().any():
        raise sheet.error(values.isna().idxmax(), column, "is no number. Fill it in.")
    return values


def _labels(sheet: Sheet, column: int) -> pd.Series:
    """Return times, whole numbers or text."""
    cells = sheet.cells[column].map(tidy)
    if (cells == "").any():
        raise sheet.error((cells == "").idxmax(), column, "is no snapshot. Fill it in.")
    if cells.map(is_stamp).any():
        return pd.Series(_times(sheet, column, cells.tolist()), cells.index)
    values, bad = sheet.numbers(column)
    if not bad.any():
        if values.between(*_SERIAL_DATES).all():
            problem = f"looks like a date that a spreadsheet shows as a number. {_REWRITE}"
            raise sheet.error(cells.index[0], column, problem)
        return values.astype(int) if (values % 1 == 0).all() else values
    if column and cells.iloc[0] != "now":
        with suppress(ValueError):  # PyPSA takes months and hours such as "2030-01" as times too
            return pd.to_datetime(cells, format="mixed")
    return cells


def _times(sheet: Sheet, column: int, labels: list[str]) -> pd.DatetimeIndex:
    lines = sheet.cells.index
    if not (found := times.readings(labels)):
        line = lines[times.first_unreadable(labels)]
        raise sheet.error(line, column, f"is no time in the format of the others. {_REWRITE}")
    if zoned := [line for line, each in zip(lines, labels, strict=True) if times.has_offset(each)]:
        problem = "has a time zone, which PyPSA's snapshots cannot have. Write UTC, with no zone."
        raise sheet.error(zoned[0], column, problem)
    if len(found) == 1:
        return found[0]
    at = int((found[0] != found[1]).argmax())
    # Hours that run on evenly through midnight are all but proof. Whole days may be months.
    even = [each for each in found if each.diff()[1:].nunique() == 1]
    even = [each for each in even if pd.Timedelta(0) < each[1] - each[0] < pd.Timedelta(days=1)]
    if len(even) != 1:
        meanings = " or as ".join(f"{each[at]:%d %B %Y}" for each in found[:2])
        raise sheet.error(lines[at], column, f"can be read as {meanings}. {_REWRITE}")
    warn(
        f"{sheet.name}, line {lines[at]}: {labels[at]!r} is read as {even[0][at]:%d %B %Y}, since "
        f"only then are the snapshots evenly spaced. {_REWRITE}"
    )
    return even[0]
