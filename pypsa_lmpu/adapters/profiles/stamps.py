"""Read the times of a table as clock times and UTC offsets."""

from __future__ import annotations

import math
import re
from functools import lru_cache

import pandas as pd

from pypsa_lmpu.adapters.profiles.axis import Axis
from pypsa_lmpu.adapters.profiles.clock_changes import Zone
from pypsa_lmpu.adapters.profiles.dates import read_dates
from pypsa_lmpu.adapters.profiles.ends import (
    interval_lengths,
    marks_ends,
    marks_starts,
    spans_days_by_ends,
    with_closing_midnights,
)
from pypsa_lmpu.adapters.profiles.numbering import place_intervals
from pypsa_lmpu.adapters.profiles.spellings import (
    DAY_SECONDS,
    STAMP,
    UTC_HEADING,
    ZONE_HOURS,
    seconds_of,
)
from pypsa_lmpu.adapters.profiles.table import Table

_RANGE_LIKE = re.compile(r" \d\d?:\d\d-\d\d?:\d\d$")
_MAYBE_ENDS = (
    "The profile's days close with 24:00 or 00:00, so its times may mark the ends of intervals. "
    "They are read as starts; if they are ends, head their column 'Interval ending'."
)


def read_stamps(
    table: Table, axis: Axis, date_format: str | None, zone: Zone | None, ends: bool
) -> pd.DataFrame:
    """Read when each row's interval starts.

    The columns are the `stamp` as written, the `clock` time, its `offset` in minutes or NaN,
    the `lead` of the stamp over the clock, and any `fault` to refuse or `caution` to warn of.
    """
    dates, range_ends, seconds, offsets = [], [], [], []
    heading_zone = UTC_HEADING.search(axis.heading)
    # "GMT/BST" names a zone with two offsets.
    if "bst" in axis.heading.casefold():
        heading_zone = None
    for row, stamp in enumerate(axis.stamps):
        parts = STAMP.fullmatch(stamp)
        second = seconds_of(parts["time"] or "0:00") if parts else None
        if parts is None or second is None:
            raise table.error(
                row, f"{stamp!r} is not a date and time. Correct it, or delete the row."
            )
        named = parts["own_zone"] or parts["zone"] or (heading_zone and heading_zone[0])
        dates.append(parts["date"])
        range_ends.append(parts["until"])
        seconds.append(second)
        offsets.append(_offset_minutes(named) if named else math.nan)
    within_days = axis.numbering is not None or len(set(seconds)) > 1
    days = read_dates(table, dates, date_format, range_ends if within_days else None)
    clock = pd.DatetimeIndex(days).as_unit("ns") + pd.to_timedelta(seconds, unit="s")
    _refuse_false_offsets(table, axis.stamps, offsets)
    rows = pd.DataFrame({"stamp": axis.stamps, "clock": clock, "offset": offsets})
    rows = rows.assign(lead=pd.Timedelta(0), fault="", caution="")
    if axis.numbering:
        rows["stamp"] = dates
        for column in axis.numbering.columns:
            rows["stamp"] += [f", {column.heading} {cell}" for cell in column.cells]
        return place_intervals(rows, axis.numbering, None if heading_zone else zone)
    closes_days = DAY_SECONDS in seconds and 0 not in seconds
    unsaid = closes_days and not marks_starts(axis.heading) and spans_days_by_ends(clock)
    # A range begins with its start, whatever its heading says of the end.
    if (ends or unsaid or marks_ends(axis.heading)) and not any(range_ends):
        if clock.nunique() < 2:
            raise table.error(
                0,
                f"{axis.stamps[0]!r} ends an interval, and no other time shows how long it is. "
                "Join the files into one.",
            )
        clock = with_closing_midnights(clock)
        lead = interval_lengths(clock)
        return rows.assign(clock=clock - lead, lead=lead)
    in_doubt = closes_days or not with_closing_midnights(clock).equals(clock)
    return rows.assign(caution=_MAYBE_ENDS) if in_doubt else rows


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
