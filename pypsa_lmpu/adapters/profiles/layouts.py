"""Rearrange reports, split dates and hours across the page into rows that each have a time."""

from __future__ import annotations

import re
from pathlib import Path

from pypsa_lmpu.adapters.profiles.axis import holds_dates, is_timed
from pypsa_lmpu.adapters.profiles.cells import SAMPLE_ROWS, Row
from pypsa_lmpu.adapters.profiles.spellings import calendar_positions, is_stamp, words
from pypsa_lmpu.adapters.profiles.table import UNIT, Column, Table
from pypsa_lmpu.util.errors import InputError

# ISO-NE and AEMO begin each row with its kind: comment, heading (H or I), data or trailer.
_TAGS = {"C", "H", "I", "D", "T"}
_HOUR_ACROSS = re.compile(r"(?:he|h|hr|hour|hourending)?(\d\d?)")


def without_report_rows(path: Path, rows: list[Row]) -> list[Row]:
    """Keep the headings and the data of a report whose rows are tagged with their kind."""
    heads = [row for row in rows if row.cells[0] in ("H", "I")]
    data = [row for row in rows if row.cells[0] == "D"]
    tagged = all(row.cells[0] in _TAGS for row in rows)
    if not (tagged and heads and data) or any(map(is_stamp, heads[0].cells)):
        return rows
    above = [row for row in heads if row.number < data[0].number] or heads[:1]
    for row in heads:
        if all(row.cells != head.cells for head in above):
            raise InputError(
                f"{path}, row {row.number}: a second table begins. Save the one to read alone."
            )
    units = [row for row in above[1:2] if any(map(UNIT.fullmatch, row.cells))]
    return [above[0], *units, *data]


def with_joined_dates(rows: list[Row]) -> list[Row]:
    """Make one column of dates from a year, a month and a day, unless the rows have one."""
    for top, head in enumerate(rows[:SAMPLE_ROWS]):
        if positions := calendar_positions(head.cells):
            sample = rows[top + 1 : top + SAMPLE_ROWS]
            if sum(any(map(is_stamp, row.cells)) for row in sample) > len(sample) / 2:
                break
            return [_join_date(row, positions) for row in rows[top:]]
    return rows


def _join_date(row: Row, positions: list[int]) -> Row:
    if len(row.cells) <= max(positions) or not any(row.cells[1:]):
        return row
    cells = list(row.cells)
    parts = [re.sub(r"[.,]0+$", "", cells[position]) for position in positions]
    is_heading = not parts[0][:1].isdigit() and calendar_positions(cells)
    for position in positions:
        cells[position] = ""
    cells[min(positions)] = "Date" if is_heading else "-".join(part.zfill(2) for part in parts)
    return Row(row.number, cells)


def with_hours_down(table: Table, name: str | None) -> Table:
    """Give each hour a row where each has a column, unless one of them is asked for by name."""
    matches = [_HOUR_ACROSS.fullmatch("".join(words(each.heading))) for each in table.columns]
    pairs = list(zip(matches, table.columns, strict=True))
    hours = sorted((int(match[1]), column) for match, column in pairs if match)
    others = [column for match, column in pairs if not match]
    numbers = [hour for hour, _ in hours]
    named = name is not None and any(words(name) == words(each.heading) for each in table.columns)
    if named or numbers not in (list(range(24)), list(range(1, 25)), list(range(1, 26))):
        return table
    if is_timed(others) or not any(map(holds_dates, others)):
        return table
    if len(hours) == 25:
        extra = hours.pop()[1]
        for row, cell in enumerate(extra.cells):
            if cell:
                raise table.error(
                    row,
                    f"{extra.heading!r} may be the repeated hour or the day's last. Give each "
                    "hour a row, in order of time.",
                )
    columns = [
        Column(each.heading, [cell for cell in each.cells for _ in hours]) for each in others
    ]
    by_day = zip(*(column.cells for _, column in hours), strict=True)
    return Table(
        table.path,
        [f"{place}, under {column.heading!r}" for place in table.places for _, column in hours],
        [
            *columns,
            Column("Hour", [str(hour) for _ in table.places for hour, _ in hours]),
            Column("value", [cell for day in by_day for cell in day]),
        ],
    )
