"""Find the columns that say when, and read them as clock times and UTC offsets."""

from __future__ import annotations

import math
import re
from functools import lru_cache

import pandas as pd

from pypsa_lmpu.adapters.profiles import spellings
from pypsa_lmpu.adapters.profiles.cells import SAMPLE_ROWS
from pypsa_lmpu.adapters.profiles.dates import read_dates
from pypsa_lmpu.adapters.profiles.regular import usual_step
from pypsa_lmpu.adapters.profiles.spellings import STAMP, ZONE, ZONE_HOURS, words
from pypsa_lmpu.adapters.profiles.table import Column, Table
from pypsa_lmpu.errors import warn

_DAY_SECONDS = 24 * 3600
_HOUR_HEADING = re.compile(
    r"(\w+ )?(hour|hr|he)( (of day|end|ending|start|beginning|local|utc|gmt|\d+))*"
)
_END_WORDS = {"end", "ending", "he"}
_UTC_HEADING = re.compile(
    r"(?:(?<![a-z])(?:UTC|GMT)|(?:UTC|GMT)(?![a-z]))(?: ?[+-] ?\d[\d:]*)?", re.IGNORECASE
)
_RANGE_LIKE = re.compile(r" \d\d?:\d\d-\d\d?:\d\d$")


def holds_dates(column: Column) -> bool:
    """Tell whether a column holds dates, with or without times of day."""
    sample = [cell for cell in column.cells[:SAMPLE_ROWS] if cell]
    return sum(map(spellings.is_stamp, sample)) > len(sample) / 3


def holds_times(column: Column) -> bool:
    """Tell whether a column holds times of day alone."""
    sample = [cell for cell in column.cells[:SAMPLE_ROWS] if cell]
    return sum(map(spellings.is_time, sample)) > len(sample) / 3


def tells_when(column: Column) -> bool:
    """Tell whether a column is part of the time axis rather than a series."""
    return any(holds(column) for holds in (holds_dates, holds_times, _holds_hours, _holds_zones))


def read_stamps(table: Table, date_format: str | None) -> pd.DataFrame:
    """Read each row's `stamp` as written, its `clock` time and its `offset` in minutes, or NaN."""
    heading, stamps = _stamp_column(table)
    dates, seconds, offsets = [], [], []
    heading_zone = _UTC_HEADING.search(heading)
    for row, stamp in enumerate(stamps):
        parts = STAMP.fullmatch(stamp)
        second = _seconds(parts["time"] or "0:00") if parts else None
        if parts is None or second is None:
            raise table.error(
                row, f"{stamp!r} is not a date and time. Correct it, or delete the row."
            )
        zone = parts["zone"] or (heading_zone and heading_zone[0])
        dates.append(parts["date"])
        seconds.append(second)
        offsets.append(_offset_minutes(zone) if zone else math.nan)
    days = pd.DatetimeIndex(read_dates(table, dates, date_format)).as_unit("ns")
    clock = days + pd.to_timedelta(seconds, unit="s")
    _refuse_false_offsets(table, stamps, offsets)
    if _marks_ends(heading) and clock.nunique() > 1:
        clock -= usual_step(clock)
    elif _DAY_SECONDS in seconds and 0 not in seconds:
        warn(
            f"{table.path} has 24:00 and no 00:00, so its times may mark the ends of intervals. "
            "They are read as starts; if they are ends, head their column 'Interval ending'."
        )
    return pd.DataFrame({"stamp": stamps, "clock": clock, "offset": offsets})


def _stamp_column(table: Table) -> Column:
    """Join the date, the time of day and the zone, where they have a column each."""
    columns = sorted(table.columns, key=lambda column: _marks_ends(column.heading))
    dated = [column for column in columns if holds_dates(column)]
    parts = [column for column in dated if _has_times(column)][:1]
    if not parts:
        times = [column for column in columns if holds_times(column)] or [
            _hours_as_times(table, column) for column in columns if _holds_hours(column)
        ]
        days = [re.sub(r"[ T]0?0:00(:00)?$", "", cell) for cell in dated[0].cells]
        parts = [Column(dated[0].heading, days), *times[:1]] if times else dated[:1]
    heading = " ".join(part.heading for part in parts)
    for row, cell in enumerate(parts[-1].cells):
        if not cell:
            raise table.error(row, "the time is blank. Fill it in, or delete the row.")
    has_zone = (match := STAMP.fullmatch(parts[0].cells[0])) and match["zone"]
    if not has_zone and not _UTC_HEADING.search(heading):
        parts += [column for column in columns if _holds_zones(column)][:1]
    rows = zip(*(part.cells for part in parts), strict=True)
    return Column(heading, [" ".join(cells).strip() for cells in rows])


def _has_times(column: Column) -> bool:
    stamps = map(STAMP.fullmatch, column.cells)
    return any(stamp and stamp["time"] and _seconds(stamp["time"]) for stamp in stamps)


def _marks_ends(heading: str) -> bool:
    named = set(words(heading))
    return bool(named & _END_WORDS) and not named & {"start", "begin", "beginning"}


def _holds_hours(column: Column) -> bool:
    if not _HOUR_HEADING.fullmatch(" ".join(words(column.heading))) or not any(column.cells):
        return False
    return all(re.fullmatch(r"[012]?\d(\.0)?", cell) for cell in column.cells if cell)


def _holds_zones(column: Column) -> bool:
    # A bare "+1" or "-50" is a value unless the heading says otherwise.
    headed = {"offset", "timezone", "tz", "utc"}.intersection(words(column.heading))
    return all(
        ZONE.fullmatch(cell) and (headed or re.search("[:A-Z]", cell)) for cell in column.cells
    )


def _hours_as_times(table: Table, column: Column) -> Column:
    """Spell numbered hours as the times they start at: markets count 0 to 23, or 1 to 24."""
    hours = [int(float(cell)) for cell in column.cells if cell]
    from_one = _marks_ends(column.heading) or max(hours) >= 24
    from_zero = 0 in hours or {"beginning", "start"}.intersection(words(column.heading))
    if from_one == bool(from_zero):
        raise table.error(
            0,
            f"hours under {column.heading!r} run from {min(hours)} to {max(hours)}, so the first "
            "of a day is unclear. Head them 'Hour ending' (1 to 24) or 'Hour beginning' (0 to 23).",
        )
    times = [cell and f"{int(float(cell)) - from_one}:00" for cell in column.cells]
    zone = _UTC_HEADING.search(column.heading)
    return Column(zone[0] if zone else "", times)


@lru_cache(maxsize=2048)
def _seconds(time: str) -> float | None:
    """Count the seconds since midnight; None where no clock shows this time."""
    digits = re.match(r"(\d\d?)[:.h]?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)?", time, re.IGNORECASE)
    if digits is None:
        return None
    hour, minute, second = (float(part.replace(",", ".")) for part in digits.groups("0"))
    if half := re.search("[ap]", time.lower()):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total = hour * 3600 + minute * 60 + second
    return total if minute < 60 and second < 60 and total <= _DAY_SECONDS else None


@lru_cache(maxsize=64)
def _offset_minutes(zone: str) -> float:
    digits = re.search(r"([+-]) ?(\d\d?):?(\d\d)?$", zone)
    if digits is None:
        return 60 * ZONE_HOURS.get(zone.upper(), math.nan)
    sign, hours, minutes = digits.groups("0")
    return (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)


def _refuse_false_offsets(table: Table, stamps: list[str], offsets: list[float]) -> None:
    """Refuse offsets that no place has, such as the second half of "13:00-14:00"."""
    range_like = set()
    for row, (stamp, offset) in enumerate(zip(stamps, offsets, strict=True)):
        if _RANGE_LIKE.search(stamp):
            range_like.add(offset)
        # A place has two offsets at most: its winter's and its summer's.
        if abs(offset) > 14 * 60 or len(range_like) > 2:
            raise table.error(
                row,
                f"{stamp!r} does not end in a plausible UTC offset. If it is a range of times, "
                "write it with spaces, as 13:00 - 14:00.",
            )
