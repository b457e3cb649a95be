"""Find the columns that say when."""

from __future__ import annotations

import re
from typing import NamedTuple

from pypsa_lmpu.adapters.profiles import spellings
from pypsa_lmpu.adapters.profiles.cells import SAMPLE_ROWS
from pypsa_lmpu.adapters.profiles.ends import marks_ends
from pypsa_lmpu.adapters.profiles.numbering import (
    Numbering,
    find_numbering,
    holds_hours,
    numbers_periods,
)
from pypsa_lmpu.adapters.profiles.spellings import STAMP, UTC_HEADING, ZONE, seconds_of, words
from pypsa_lmpu.adapters.profiles.table import Column, Table

_OF_THE_RECORD = re.compile(
    r"publish|evaluated|generated|created|updated?|issued?|changed|modified", re.IGNORECASE
)
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$", re.IGNORECASE)


class Axis(NamedTuple):
    """Each row's date and time as one text, and the numbered intervals that follow it, if any."""

    heading: str
    stamps: list[str]
    numbering: Numbering | None
    columns: list[Column]


def holds_dates(column: Column) -> bool:
    """Tell whether a column holds dates, with or without times of day."""
    sample = [cell for cell in column.cells[:SAMPLE_ROWS] if cell]
    return sum(map(spellings.is_stamp, sample)) > len(sample) / 3


def holds_times(column: Column) -> bool:
    """Tell whether a column holds times of day alone."""
    sample = [cell for cell in column.cells[:SAMPLE_ROWS] if cell]
    return sum(map(spellings.is_time, sample)) > len(sample) / 3


def tells_when(column: Column) -> bool:
    """Tell whether a column is about time rather than a series."""
    return any(holds(column) for holds in (holds_dates, holds_times, holds_hours, _holds_zones))


def has_times(column: Column) -> bool:
    """Tell whether a column of dates gives a time of day other than midnight."""
    stamps = map(STAMP.fullmatch, dict.fromkeys(column.cells))
    return any(stamp and stamp["time"] and seconds_of(stamp["time"]) for stamp in stamps)


def is_timed(columns: list[Column]) -> bool:
    """Tell whether any of the columns divides the day."""
    return any(
        holds_times(column) or holds_hours(column) or numbers_periods(column) or has_times(column)
        for column in columns
    )


def find_axis(table: Table, prefer_utc: bool) -> Axis:
    """Join the date, the time of day and the zone, where they have a column each."""
    columns = sorted(table.columns, key=lambda column: marks_ends(column.heading))
    dated = [column for column in columns if holds_dates(column)]
    own = [column for column in dated if not _OF_THE_RECORD.search(column.heading)]
    parts, numbering = _time_parts(table, columns, own or dated, prefer_utc)
    if own and not numbering and len(parts) == 1 and not has_times(parts[0]):
        parts, numbering = _time_parts(table, columns, dated, prefer_utc)
    used = [*parts, *(numbering.columns if numbering else [])]
    heading = " ".join(part.heading for part in used)
    for column in used:
        if "" in column.cells:
            row = column.cells.index("")
            raise table.error(row, "the time is blank. Fill it in, or delete the row.")
    texts = [part.cells for part in parts]
    if len(used) > 1:
        texts[0] = [_MIDNIGHT.sub("", cell) for cell in texts[0]]
    if numbering:
        texts.append(["0:00"] * len(table.places))
    if not _has_zone(parts[0]) and not UTC_HEADING.search(heading):
        texts += [column.cells for column in columns if _holds_zones(column)][:1]
    stamps = [" ".join(cells).strip() for cells in zip(*texts, strict=True)]
    return Axis(heading, stamps, numbering, used)


def _time_parts(
    table: Table, columns: list[Column], dated: list[Column], prefer_utc: bool
) -> tuple[list[Column], Numbering | None]:
    if timed := [column for column in dated if has_times(column)]:
        # UTC needs no guess at the file's clock, nor at the order of a repeated hour.
        exact = [
            column
            for column in timed
            if prefer_utc
            and (UTC_HEADING.search(column.heading) or _has_zone(column))
            and "" not in column.cells
            and len(set(column.cells)) > len(set(timed[0].cells)) / 2
        ]
        return (exact or timed)[:1], None
    if times := [column for column in columns if holds_times(column)]:
        return [dated[0], times[0]], None
    return dated[:1], find_numbering(table, columns, dated[0])


def _has_zone(column: Column) -> bool:
    match = STAMP.fullmatch(column.cells[0])
    return bool(match and match["zone"])


def _holds_zones(column: Column) -> bool:
    # A bare "+1" or "-50" is a value unless the heading says otherwise.
    headed = {"offset", "timezone", "tz", "utc"}.intersection(words(column.heading))
    return all(
        ZONE.fullmatch(cell) and (headed or re.search("[:A-Z]", cell)) for cell in column.cells
    )
